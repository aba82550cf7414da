"""Small studies that share some of their variants, and their meta-analysis by brute force."""

import copy
from pathlib import Path

import numpy as np
from scipy import stats

from tests import reference
from tests.helpers import Cohort, ok

WINDOWS = "--lmin 4 --lmax 12 --replicates 99 --max-maf 0.2"


def part_of(cohort, samples, variants=None):
    """With only the variants that it carries, as a study's own calling gives."""
    part = copy.copy(cohort)
    part.ids, part.x, part.doses = [cohort.ids[k] for k in samples], cohort.x[samples], cohort.doses[:, samples].copy()
    part.traits = {family: values[samples] for family, values in cohort.traits.items()}
    if variants is not None:
        part.doses[~variants] = 0
    return part


def summarise(name, study, family="gaussian", options="", edit=lambda text: text, **more_traits):
    Path(f"{name}.vcf").write_text(edit(study.vcf(np.flatnonzero(np.nansum(study.doses, axis=1) > 0))))
    study.table(f"{name}.p.tsv", y=study.traits[family], **more_traits)
    study.table(f"{name}.c.tsv", age=study.x[:, 0], sex=study.x[:, 1])
    return ok(f"{summarize_command(name)} {options} -o {name}")


def summarize_command(name):
    return f"summarize --vcf {name}.vcf --pheno {name}.p.tsv --covars {name}.c.tsv --max-maf 0.2"


def three_studies(seed=1, family="gaussian", options="", m=150, **cohort_options):
    """a.qsum, b.qsum and c.qsum: of unlike sizes and scales, and each without some of the variants."""
    cohort, rng = Cohort(seed, n=360, m=m, **cohort_options), np.random.default_rng(seed)
    studies = [part_of(cohort, own, rng.random(m) < 0.85) for own in np.split(np.arange(360), [110, 270])]
    for name, study, scale in zip("abc", studies, (1, 1.3, 0.8), strict=True):
        study.traits["gaussian"] = (study.traits["gaussian"] * scale).round(4)
        summarise(name, study, family, options)
    return studies


def cumulants_of_alike_carriers(study, family):
    """Each score as the sum over c carriers, whose one dose gives it its variance."""
    squares = study.g**2
    c = (squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0))[:, None]
    if family == "binomial":
        of_one = reference.cumulants_of_cases(study.mu @ squares / squares.sum(axis=0))
    else:
        of_one = reference.cumulants_of_values(study.y - study.mu)[None]
    return c * of_one * (study.before[:, None] / (c * of_one[:, :1])) ** (reference.ORDERS / 2)


class Meta(reference.Scan):
    """U = Σ U_k/φ_k and Σ = Σ Σ_k/φ_k², over all the studies' variants."""

    def __init__(self, studies, family, min_mac=1, beta=None):
        m = len(studies[0].pos)
        u, sigma, before = np.zeros((len(studies), m)), np.zeros((len(studies), m, m)), np.zeros(m)
        mac, people, leaves, minor = np.zeros(m), np.zeros(m), np.zeros(m, bool), np.zeros((len(studies), m))
        kappas = np.zeros((m, 4))
        for k, study in enumerate(studies):
            own, called = reference.Scan(study, family), np.sum(~np.isnan(study.doses), axis=1)
            phi, frequency = own.variance[0] if family == "gaussian" else 1, np.nanmean(study.doses, axis=1) / 2
            u[k, own.kept], sigma[k][np.ix_(own.kept, own.kept)] = own.scores / phi, own.sigma / phi**2
            before[own.kept] += own.before / phi**2
            kappas[own.kept] += cumulants_of_alike_carriers(own, family) / phi**reference.ORDERS
            mac[own.kept] += own.mac
            people += np.where(np.isin(np.arange(m), own.kept), called, len(study.ids))
            leaves |= np.minimum(frequency, 1 - frequency) >= 0.2
            minor[k, own.kept] = np.sign(frequency[own.kept] - 0.5)
        leaves |= (minor > 0).any(axis=0) & (minor < 0).any(axis=0)
        # Variants at one position come in the order of the largest study that kept each.
        largest = np.max((minor != 0) * [[len(study.ids)] for study in studies], axis=0)
        order = np.lexsort((-largest, studies[0].pos, studies[0].chrom))
        self.kept = kept = order[(~leaves & (mac >= min_mac))[order]]
        self.chrom, self.pos = studies[0].chrom[kept], studies[0].pos[kept]
        self.mac, self.maf = mac[kept], mac[kept] / (2 * people[kept])
        self.study_scores, self.study_variances = u[:, kept], np.diagonal(sigma, axis1=1, axis2=2)[:, kept]
        weights = stats.beta.pdf(self.maf, *beta) if beta else np.ones(len(kept))
        self.scores, self.before = u.sum(axis=0)[kept] * weights, before[kept] * weights**2
        self.sigma = sigma.sum(axis=0)[np.ix_(kept, kept)] * np.outer(weights, weights)
        self.g = np.empty((0, len(kept)))
        self._kappas = kappas[kept] * weights[:, None] ** reference.ORDERS

    def corrected(self):
        return self.with_cumulants(self._kappas, self.before)
