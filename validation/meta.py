"""Meta-analysis: its error rate, and its power beside a scan of the pooled genotypes. The studies are parts of one
cohort, and each writes a real summary."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import FROM_SUMMARIES, Settings
from qscan_cli.run.meta import MetaInputs, MetaJob
from qscan_cli.scan.report import make_report
from qscan_cli.scan.result import ScanResult
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import draw_covariates, draw_trait
from validation import designs
from validation.cell import Result
from validation.error_rate import ALPHAS, has_a_region, n_variants
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.null_traits import Maker, Rng

STATISTICS = ("q", "omnibus")
NULL_REPLICATES, POWER_REPLICATES = 99, 255
CASE_SHARE, LOG_ODDS = 0.05, 3  # a binary trait's effects are so many times a continuous one's
Studies = Sequence[tuple[Array, Maker]]  # each one's samples, and how its trait is drawn


@contextmanager
def summarised(genotypes: Genotypes, studies: Sequence[Drawn]) -> Iterator[Callable[[Settings], ScanResult]]:
    """Gives a function that runs `meta` on them."""
    with tempfile.TemporaryDirectory() as folder:
        analyses = (genotypes.prepare(drawn, Settings()) for drawn in studies)
        inputs = MetaInputs([genotypes.summarise(own, Path(folder, f"{k}.qsum")) for k, own in enumerate(analyses)])
        yield lambda settings: MetaJob(inputs, replace(settings, null=FROM_SUMMARIES)).run()


def _own_trait(n: int, samples: Array, make: Maker, rng: Rng) -> Drawn:
    """Drawn for the study's samples alone, so that it has its own number of cases."""
    own = make(len(samples), 1, rng)
    covariates, values = np.zeros((n, own.covariates.shape[1])), np.zeros(n)
    covariates[samples], values[samples] = own.covariates, own.values[0]
    return Drawn(own.family, covariates, [values], analysed=samples)


def apart(n: int, studies: Studies) -> Callable[[Rng], list[Drawn]]:
    return lambda rng: [_own_trait(n, samples, make, rng) for samples, make in studies]


def split(n: int, parts: Sequence[Array], make: Maker) -> Callable[[Rng], list[Drawn]]:
    """One trait, drawn for the whole cohort."""

    def draw(rng: Rng) -> list[Drawn]:
        whole = make(n, 1, rng)
        return [replace(whole, analysed=samples) for samples in parts]

    return draw


def error_rates(
    genotypes: Genotypes,
    draw: Callable[[Rng], list[Drawn]],
    traits: int,
    seed: int,
    statistics: Sequence[str] = STATISTICS,
) -> Result:
    """Of each statistic, on the same traits."""
    rng = np.random.default_rng(seed)
    false = {statistic: dict.fromkeys(ALPHAS, 0) for statistic in statistics}
    for _ in range(traits):
        with summarised(genotypes, draw(rng)) as meta:
            for statistic, counts in false.items():
                result = meta(with_new_seed(Settings(statistic=statistic, replicates=NULL_REPLICATES), rng))
                (trait,) = result.gathered
                for alpha in ALPHAS:
                    counts[alpha] += has_a_region(result, trait, alpha)
    rates = {
        statistic: {"worth": traits, "rates": {str(alpha): count / traits for alpha, count in counts.items()}}
        for statistic, counts in false.items()
    }
    return {"traits": traits, "variants": n_variants(result), "statistics": rates}


def power(genotypes: Genotypes, design: designs.Design, family: str, statistic: str, traits: int, seed: int) -> Result:
    """The share of planted regions that three equal studies find, and that their pooled genotypes do."""
    rng = np.random.default_rng(seed)
    variants = genotypes.rare_variants()
    n = genotypes.n
    sequence = designs.Sequence(variants, np.empty(0))
    scenario = Scenario(family=family, case_share=CASE_SHARE)
    found = {"pooled": 0, "meta": 0}
    for _ in range(traits):
        causal = designs.choose_causal(sequence, design, rng)
        x = draw_covariates(n, rng)
        genetic = designs.genetic_values(variants, causal, design, n, rng) * (LOG_ODDS if family == "binomial" else 1)
        whole = Drawn(family, x, [draw_trait(genetic, x, scenario, rng)])
        settings = with_new_seed(Settings(statistic=statistic, replicates=POWER_REPLICATES), rng)
        with summarised(genotypes, [replace(whole, analysed=np.arange(k, n, 3)) for k in range(3)]) as meta:
            results = {"pooled": genotypes.scan(genotypes.prepare(whole, settings)), "meta": meta(settings)}
        true = Interval(variants.chrom, *variants.pos[causal[[0, -1]]].tolist())
        for way, result in results.items():
            found[way] += any(true.overlaps(region.interval) for region in make_report(result).traits[0].significant)
    return {"traits": traits, "detection": {way: count / traits for way, count in found.items()}}
