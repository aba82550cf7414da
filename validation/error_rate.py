"""The family-wise error rate, measured on null traits."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest import mock

import numpy as np
from scipy import stats

from qscan_cli.base.settings import Settings
from qscan_cli.scan.result import ScanResult
from qscan_cli.stats.families import binomial
from qscan_cli.stats.threshold import exceeds, threshold
from validation.cell import Result
from validation.harness import Genotypes, with_new_seed
from validation.null_traits import Maker

ALPHAS = (0.05, 0.01)


def measure(
    genotypes: Genotypes,
    make: Maker,
    settings: Settings,
    traits: int,
    together: int,
    seed: int,
    bernoulli: bool = False,
) -> Result:
    """Scans `together` traits at a time, each run with its own seed. `bernoulli` swaps the product's
    draws of a fixed number of cases for independent ones."""
    alphas = [alpha for alpha in ALPHAS if alpha * (settings.replicates + 1) >= 1]
    rng = np.random.default_rng(seed)
    false = dict.fromkeys(alphas, 0)
    for _ in range(traits // together):
        analysis = genotypes.prepare(make(genotypes.n, together, rng), with_new_seed(settings, rng))
        with _independent_cases() if bernoulli else nullcontext():
            result = genotypes.scan(analysis)
        for trait in result.gathered:
            for alpha in alphas:
                false[alpha] += has_a_region(result, trait, alpha)
    # Traits that share a threshold share its Monte Carlo error: a beta-binomial, worth fewer traits.
    sharing = together if settings.null == "gaussian" else 1
    return {
        "traits": traits,
        "worth": traits / (1 + (sharing - 1) / (settings.replicates + 2)),
        "replicates": settings.replicates,
        "samples": genotypes.n,
        "variants": n_variants(result),
        "rates": {str(alpha): count / traits for alpha, count in false.items()},
    }


@contextmanager
def _independent_cases() -> Iterator[None]:
    """The compact draws, which a large cohort takes, would go round `pareto_cases`."""
    with (
        mock.patch.object(binomial, "pareto_cases", np.less),
        mock.patch.object(binomial.Binomial, "resample_compactly", return_value=None),
    ):
        yield


def n_variants(result: ScanResult) -> int:
    """Counts those that were kept for the first trait."""
    return int(result.kept_by_segment(result.header.traits[0].name).sum())


def has_a_region(result: ScanResult, trait: str, alpha: float) -> bool:
    scales, null_maxima = result.combined(trait)
    by_test = zip(scales, result.gathered[trait].candidates, strict=True)
    best = max(scale.combined_value(stretch.best.max()) for scale, own in by_test for stretch in own.stretches)
    return exceeds(best, threshold(null_maxima, alpha))


def interval(rate: float, n: float) -> tuple[float, float]:
    """Wilson's 95% interval."""
    z = 1.959964
    centre, half = rate + z * z / (2 * n), z * np.sqrt(rate * (1 - rate) / n + z * z / (4 * n * n))
    return max(0.0, (centre - half) / (1 + z * z / n)), (centre + half) / (1 + z * z / n)


def faults(result: Result, n_tests: int) -> list[str]:
    """The rate may not be significantly above α (one-sided, 1% over all the tests), nor below half of 0.05."""
    found, n = [], result["worth"]
    for alpha in ALPHAS:
        rate = result["rates"][str(alpha)]
        if rate > 0 and stats.beta.cdf(alpha, rate * n, n - rate * n + 1) < 0.01 / n_tests:
            found.append(f"FWER {rate:.4f} is above {alpha}")
    if result["rates"]["0.05"] < 0.025:
        found.append(f"FWER {result['rates']['0.05']:.4f} is below half of 0.05")
    return found
