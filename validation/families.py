"""Heritable traits in cohorts with relatives."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.limits import DEFAULT_KINSHIP_CUTOFF
from qscan_cli.base.settings import Settings
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.scan.report import make_report
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import Planter, draw_covariates
from qscan_cli.stats.kinship import Kinship
from validation.cell import Result
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.null_traits import Maker, Rng

HERITABILITY, HOUSEHOLD = 0.6, 0.2  # shares of the liability's variance
AFFECTED_FAMILIES = 100
LEVELS = (0.05, 0.01, 0.001)
Link = Callable[[Array, Array], Array]  # (the covariates' part, a standard normal liability) -> the trait


def _cases(share: float) -> Link:
    def link(linear: Array, liability: Array) -> Array:
        risk = liability + special.ndtri(share) + (linear - linear.mean()) / 2
        return (risk >= np.quantile(risk, 1 - share)).astype(float)

    return link


TRAITS: dict[str, tuple[str, Link]] = {
    "normal": ("gaussian", np.add),
    "skewed": ("gaussian", lambda linear, liability: linear + np.exp(liability)),
    "counts": ("poisson", lambda linear, liability: stats.poisson.ppf(special.ndtr(liability), np.exp(linear - 0.5))),
    "3% cases": ("binomial", _cases(0.03)),
    "20% cases": ("binomial", _cases(0.2)),
}
WITH_A_RARE_DISEASE = TRAITS | {"0.2% cases": ("binomial", _cases(0.002))}  # which only a large cohort can have


class Families:
    def __init__(self, genotypes: Genotypes, kinship_file: str) -> None:
        self.genotypes = genotypes
        self.n = genotypes.n
        self.kinship_file = kinship_file
        people = Genotyped(genotypes.samples, genotypes.fids)
        self.relatives = read_relatives([kinship_file], DEFAULT_KINSHIP_CUTOFF, people, np.ones(self.n, bool))
        self._root = Kinship.of(self.relatives.pairs, self.relatives.diagonal).power(HERITABILITY, 0.5)
        self._labels = self.relatives.pairs.pedigree_labels(self.n)

    def liability(self, rng: Rng, household: bool = False) -> Array:
        """A household is a whole family, however distant its members."""
        own, share = self._root.times(rng.standard_normal((1, self.n)))[0], HOUSEHOLD * household
        return (1 - share) ** 0.5 * own + share**0.5 * rng.standard_normal(self.n)[self._labels]

    def heritable(self, kind: str, household: bool = False, with_kinship: bool = True) -> Maker:
        family, link = WITH_A_RARE_DISEASE[kind]

        def make(n: int, traits: int, rng: Rng) -> Drawn:
            x = draw_covariates(n, rng)
            values = [link(0.5 * x.sum(axis=1), self.liability(rng, household)) for _ in range(traits)]
            return Drawn(family, x, values, self.kinship_file if with_kinship else None)

        return make

    def affected_siblings(self, with_kinship: bool) -> Maker:
        """For a cohort of nuclear families: some families' children are the cases, the others' parents the controls."""
        first, second, _ = self.relatives.pairs
        is_child = np.bincount(np.concatenate([first, second]), minlength=self.n) == 3

        def make(n: int, traits: int, rng: Rng) -> Drawn:
            affected = np.isin(self._labels, rng.choice(self._labels.max() + 1, AFFECTED_FAMILIES, replace=False))
            kinship = self.kinship_file if with_kinship else None
            analysed = np.flatnonzero(affected == is_child)
            return Drawn("binomial", draw_covariates(n, rng), [affected.astype(float)] * traits, kinship, analysed)

        return make

    def families_and_others(self) -> list[Array]:
        has_relatives = np.bincount(self._labels)[self._labels] > 1
        return [np.flatnonzero(has_relatives), np.flatnonzero(~has_relatives)]

    def unrelated(self) -> Array:
        """As many samples without a relative among them as taking those with the fewest relatives first gives."""
        first, second, _ = self.relatives.pairs
        kept = np.zeros(self.n, bool)
        for sample in np.argsort(np.bincount(np.concatenate([first, second]), minlength=self.n), kind="stable"):
            kept[sample] = not kept[np.concatenate([second[first == sample], first[second == sample]])].any()
        return np.flatnonzero(kept)


def power(families: Families, scenario: Scenario, settings: Settings, seed: int) -> Result:
    """The share of planted regions that are found, in the same traits, with --kinship and without the relatives."""
    rng = np.random.default_rng(seed)
    genotypes = families.genotypes
    unrelated = families.unrelated()
    genetic, signals = Planter(genotypes, genotypes.intervals).plant(scenario, rng)
    x = draw_covariates(families.n, rng)
    found = {"kinship": 0, "dropped": 0}
    for signal in signals:
        y = genetic[signal.trait] + 0.5 * x.sum(axis=1) + families.liability(rng)
        ways = Drawn("gaussian", x, [y], families.kinship_file), Drawn("gaussian", x, [y], analysed=unrelated)
        for way, drawn in zip(found, ways, strict=True):
            (trait,) = make_report(genotypes.scan(genotypes.prepare(drawn, with_new_seed(settings, rng)))).traits
            found[way] += any(signal.interval.overlaps(region.interval) for region in trait.significant)
    detection = {way: count / len(signals) for way, count in found.items()}
    return {"traits": len(signals), "samples": families.n, "unrelated": len(unrelated), "detection": detection}


def single_variants(families: Families, kind: str, traits: int, seed: int) -> Result:
    """The share of null variants, of at least 10 minor alleles, whose own p-value is below each level."""
    rng = np.random.default_rng(seed)
    below = np.zeros(len(LEVELS))
    tests = 0
    for _ in range(traits):
        analysis = families.genotypes.prepare(families.heritable(kind)(families.n, 1, rng), Settings())
        blocks = [block for _, (block,) in families.genotypes.stream(analysis)]
        carriers = Carriers.join([block.carriers for block in blocks])
        (group,) = analysis.groups
        variances = group.band(carriers, 1).variances()
        model = analysis.traits[0].model
        p = model.fit.family.test_variants(model, carriers, group.scores(carriers)[:, 0], variances).p
        p = p[np.concatenate([block.mac for block in blocks]) >= 10]
        below += (p[:, None] < LEVELS).sum(axis=0)
        tests += len(p)
    return {"tests": tests, "shares": dict(zip(map(str, LEVELS), below / tests, strict=True))}
