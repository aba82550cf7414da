"""Test, and the tests of each --statistic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Variants
from qscan_cli.kernels.scan import statistics
from qscan_cli.kernels.scan.statistics import M, Z
from qscan_cli.stats.scores import Band
from qscan_cli.stats.windows import WindowStatistics

Weighting = Callable[[Variants], Array]  # none of its weights is negative
SMALLEST, LARGEST = 1e-40, 1e40  # sixth powers of a weight must stay in range


@dataclass(frozen=True)
class ChosenWeights:
    """The Weighting of --weights and --weight-info."""

    settings: Settings

    def __call__(self, variants: Variants) -> Array:
        weights = variants.info_weight.astype(float) if self.settings.weight_info else np.ones(len(variants))
        if shape := self.settings.beta_shape:
            unweighted = weights == 0
            weights *= beta_density(variants.maf, *shape)
            self._check_range(variants, np.where(unweighted, 1.0, weights))
        return weights

    def _check_range(self, variants: Variants, weights: Array) -> None:
        extreme = (weights > LARGEST) | (weights < SMALLEST)
        if extreme.any():
            j = int(np.argmax(extreme))
            raise QscanError(
                f"--weights {self.settings.weights} gives {variants.name(j)} the weight {weights[j]:.1e}, "
                "outside the limits of 1e-40 and 1e40; choose a flatter shape or lower --max-maf"
            )


def beta_density(maf: Array, a: float, b: float) -> Array:
    return np.exp((a - 1) * np.log(maf) + (b - 1) * np.log1p(-maf) - special.betaln(a, b))


@dataclass(frozen=True)
class Test:
    """What a scan computes for each window. It runs a list of these on the same scores and null scores."""

    name: str  # in regions.tsv
    statistic: int  # Q, M or Z of kernels/scan/statistics.py
    weighting: Weighting
    lmin: int
    lmax: int
    flank: int = 0  # so many variants are kept on each side of a candidate, for its close-up
    is_annotated: bool = False

    def windows(self, weighted_band: Band, n_starts: int) -> WindowStatistics:
        """The band is as wide as this test's Lmax."""
        return WindowStatistics(self.statistic, weighted_band, n_starts, self.lmin)


def quadratic(settings: Settings) -> list[Test]:
    return [Test("q", statistics.Q, ChosenWeights(settings), settings.lmin, settings.lmax)]


def mean(settings: Settings) -> list[Test]:
    return [Test("m", statistics.M, ChosenWeights(settings), settings.lmin, settings.lmax)]


def quadratic_on_normal_scale(settings: Settings) -> list[Test]:
    return [Test("z", statistics.Z, ChosenWeights(settings), settings.lmin, settings.lmax)]


SINGLE_MAC = 10  # at least
SINGLE_FLANK = 20


def omnibus(settings: Settings) -> list[Test]:
    of_windows = [
        Test("dispersion", Z, _beta_1_25, settings.lmin, settings.lmax),
        Test("ultra-rare", Z, _equal_variances, settings.lmin, settings.lmax),
        Test("burden", M, _favouring_the_rarest, settings.lmin, settings.lmax),
    ]
    annotated = [
        replace(test, name=f"{test.name}:{each.name}", weighting=_Annotated(test.weighting, k), is_annotated=True)
        for k, each in enumerate(settings.annotations)
        for test in of_windows
    ]
    # For one variant, m is U²/Σ_jj.
    return [*of_windows, Test("single", M, _common_enough, 1, 1, flank=SINGLE_FLANK), *annotated]


def _beta_1_25(variants: Variants) -> Array:
    return beta_density(variants.maf, 1, 25)


def _equal_variances(variants: Variants) -> Array:
    return 1 / np.sqrt(np.maximum(variants.mac, 1))


def _favouring_the_rarest(variants: Variants) -> Array:
    return 1 / np.sqrt(np.maximum(variants.mac, 1) + 5)


def _common_enough(variants: Variants) -> Array:
    return (variants.mac >= SINGLE_MAC).astype(float)


@dataclass(frozen=True)
class _Annotated:
    weighting: Weighting
    annotation: int

    def __call__(self, variants: Variants) -> Array:
        return self.weighting(variants) * np.nan_to_num(variants.annotations[:, self.annotation])
