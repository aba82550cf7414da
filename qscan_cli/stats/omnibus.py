"""The tests of --statistic omnibus. Each is best at one kind of signal."""

from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Variants
from qscan_cli.kernels.scan.statistics import M, Z
from qscan_cli.stats.weights import Weighting, beta_density
from qscan_cli.stats.window_tests import Test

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
