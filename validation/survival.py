"""Times to an event, without a signal and with one."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import Settings
from qscan_cli.scan.report import make_report
from qscan_cli.simulate.signals import draw_covariates
from validation.cell import Result
from validation.families import Families
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.null_traits import Rng

SHAPE = 5  # of the ages at onset, which are Weibull's
AS_TIMES, AS_CASES = "as times", "as cases and controls"
SETTINGS = Settings(statistic="omnibus", replicates=99)
STRETCH, MOST_MAC, STRENGTH = 100, 20, 40  # of a signal: its variants, the alleles of a causal one, and its χ²


@dataclass(frozen=True)
class FollowUps:
    """A covariate predicts the onset, and everyone is last seen between the ages of 45 and 85."""

    event_share: float
    censoring: float = 0  # the years that each unit of that covariate takes off the follow-up
    in_whole_years: bool = False
    delayed_entry: bool = False  # then the old carry more rare alleles


class Traits:
    def __init__(self, people: Genotypes | Families, kind: FollowUps) -> None:
        self._families = people if isinstance(people, Families) else None
        self.genotypes = self._families.genotypes if self._families else people
        self._kind = kind
        self.variants = self.genotypes.rare_variants()
        alleles = np.bincount(self.variants.carriers.samples, self.variants.carriers.doses, self.genotypes.n)
        self._load = special.ndtri(stats.rankdata(alleles) / (len(alleles) + 1))

    def log_hazard_ratio(self, carriers: int) -> float:
        """Finds that at which the carriers' expected events, were they rare, have the signal's strength as deviance."""
        expected = carriers * self._kind.event_share
        return optimize.brentq(lambda beta: 2 * expected * (np.exp(beta) * (beta - 1) + 1) - STRENGTH, 0, 20)

    def make(self, n: int, traits: int, rng: Rng, log_hazards: Array | float = 0) -> Drawn:
        assert traits == 1
        kind, x = self._kind, draw_covariates(n, rng)
        entries = 40 + 30 * special.ndtr(0.9 * self._load + 0.44 * rng.standard_normal(n))
        ends = entries + rng.uniform(5, 15, n) if kind.delayed_entry else rng.uniform(45, 85, n)
        ends = np.maximum(ends - kind.censoring * x[:, 0], 1)
        starts = entries * kind.delayed_entry
        risks = np.exp(x @ [0.7, 0.3] + log_hazards)
        waits = -special.log_ndtr(-self._families.liability(rng)) if self._families else rng.exponential(size=n)
        exposures = risks * (ends**SHAPE - starts**SHAPE)
        log_rate = optimize.brentq(lambda log: -np.expm1(-np.exp(log) * exposures).mean() - kind.event_share, -60, 0)
        onsets = (starts**SHAPE + waits / (np.exp(log_rate) * risks)) ** (1 / SHAPE)
        times = np.minimum(onsets, ends)
        return Drawn(
            "auto",
            x,
            [np.floor(times) if kind.in_whole_years else times],
            self._families and self._families.kinship_file,
            events=[(onsets <= ends).astype(int)],
            entries=entries if kind.delayed_entry else None,
        )


def detection(traits: Traits, seed: int, each: int = 300) -> Result:
    """The rarest variants of a stretch raise the hazard. The same data are scanned in both ways, at α = 0.01."""
    rng = np.random.default_rng(seed)
    genotypes, variants = traits.genotypes, traits.variants
    found, wrong = Counter[str](), Counter[str]()
    for _ in range(each):
        causal = rng.integers(len(variants) - STRETCH) + np.arange(STRETCH)
        causal = causal[variants.mac[causal] <= MOST_MAC]
        burden = np.bincount(variants.carriers[causal].samples, minlength=genotypes.n)
        times = traits.make(genotypes.n, 1, rng, burden * traits.log_hazard_ratio(np.count_nonzero(burden)))
        settings = with_new_seed(replace(SETTINGS, alpha=(0.01,)), rng)
        for way, drawn in {AS_TIMES: times, AS_CASES: Drawn("binomial", times.covariates, times.events)}.items():
            (report,) = make_report(genotypes.scan(genotypes.prepare(drawn, settings))).traits
            first, last = variants.pos[causal[[0, -1]]]
            if hits := [own for own in report.significant if own.interval.start <= last and first <= own.interval.end]:
                found[way] += 1
                wrong[way] += not hits[0].variants.beta[hits[0].lead] > 0
    return {
        "traits": each,
        **{
            key: {"burden": {way: counts[way] / each for way in (AS_TIMES, AS_CASES)}}
            for key, counts in (("found", found), ("wrong_sign", wrong))
        },
    }
