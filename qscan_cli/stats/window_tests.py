"""A Test is a statistic and a weighting over a layout of windows. Each --statistic is a list of them.

Saved scans store these records, so a field's meaning never changes, and a new field's default changes nothing.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy import special

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Variants
from qscan_cli.stats.layouts import AnyLayout, Doublings, OfSets, Reach, Runs
from qscan_cli.stats.scores import Band
from qscan_cli.stats.sets import Sets, SetWindows
from qscan_cli.stats.windows import Windows

SMALLEST_WEIGHT, LARGEST_WEIGHT = 1e-40, 1e40  # sixth powers must stay in range
LONG_MAX_MAF = 0.01
SHORTEST_PART = 8
TESTS_OF_A_MASK = 6


class Weighting(Struct, frozen=True):
    """The weights that multiply the columns of G: the product of these factors. None is negative."""

    by_info: bool = False  # the value of --weight-info
    beta: tuple[float, float] | None = None  # the density of this Beta distribution at the MAF
    added_to_mac: float | None = None  # 1/√(MAC + this), where MAC counts as at least 1
    least_mac: float = 0  # 0 for a variant with fewer minor alleles
    annotation: int | None = None  # the value of the settings' annotation with this number, or 0 without one
    max_maf: float = 1  # 0 for a variant with this MAF or more

    def __call__(self, variants: Variants) -> Array:
        weights = variants.info_weight.astype(float) if self.by_info else np.ones(len(variants))
        if self.beta:
            weights = _times_beta_density(weights, variants, *self.beta)
        if self.added_to_mac is not None:
            weights /= np.sqrt(np.maximum(variants.mac, 1) + self.added_to_mac)
        weights *= (variants.mac >= self.least_mac) & (variants.maf < self.max_maf)
        if self.annotation is not None:
            weights *= np.nan_to_num(variants.annotations[:, self.annotation])
        return weights


def _times_beta_density(weights: Array, variants: Variants, a: float, b: float) -> Array:
    maf = variants.maf
    product = weights * np.exp((a - 1) * np.log(maf) + (b - 1) * np.log1p(-maf) - special.betaln(a, b))
    if (j := first_marked((weights != 0) & ((product > LARGEST_WEIGHT) | (product < SMALLEST_WEIGHT)))) is not None:
        raise QscanError(
            f"--weights beta:{a:.15g},{b:.15g} gives {variants.name(j)} the weight {product[j]:.1e}, "
            "outside the limits of 1e-40 and 1e40; choose a flatter shape or lower --max-maf"
        )
    return product


class Test(Struct, frozen=True):
    """A scan runs a list of these on the same scores and null scores."""

    name: str  # in regions.tsv
    statistic: Literal["q", "m", "z"]
    weighting: Weighting
    layout: AnyLayout
    flank: int = 0  # so many variants are kept on each side of a candidate, for its close-up

    @property
    def is_annotated(self) -> bool:
        return self.weighting.annotation is not None

    @property
    def is_long(self) -> bool:
        """Whether its windows reach beyond the band, so that their Σ is not at hand."""
        return self.layout.reach.bases > 0

    def windows(self, band: Band, weights: Array, pos: Array, n_starts: int, sets: Sets | None = None) -> Windows:
        weighted = band.narrowed(self.layout.reach.variants).weighted(weights)
        if isinstance(self.layout, OfSets):
            assert sets
            return SetWindows(self.statistic, weighted, sets, self.layout.spans_of)
        return self.layout.windows(self.statistic, weighted, pos, n_starts)


def widest_reach(tests: Iterable[Test]) -> Reach:
    return Reach(*map(max, zip(*(test.layout.reach for test in tests), strict=True)))


def chosen_weighting(settings: Settings) -> Weighting:
    return Weighting(by_info=bool(settings.weight_info), beta=settings.beta_shape)


def one_test(settings: Settings) -> list[Test]:
    """Defines --statistic q, m and z."""
    statistic: Literal["q", "m", "z"] = settings.statistic  # type: ignore[assignment]
    return [Test(statistic, statistic, chosen_weighting(settings), Runs(settings.lmin, settings.lmax))]


def three_tests(layout: AnyLayout) -> list[Test]:
    """Each is best at one kind of signal."""
    return [
        Test("dispersion", "z", Weighting(beta=(1, 25)), layout),
        Test("ultra-rare", "z", Weighting(added_to_mac=0), layout),
        Test("burden", "m", Weighting(added_to_mac=5), layout),
    ]


def of_genes(settings: Settings) -> list[Test]:
    """Gives each mask its TESTS_OF_A_MASK."""
    return [
        replace(test, name=f"{prefix}{test.name}:{mask.name}", weighting=replace(test.weighting, annotation=k))
        for k, mask in enumerate(settings.annotations)
        for prefix, layout in (("", OfSets()), ("part-", OfSets(SHORTEST_PART)))
        for test in three_tests(layout)
    ]


def omnibus(settings: Settings) -> list[Test]:
    of_windows = three_tests(Runs(settings.lmin, settings.lmax))
    single = Test("single", "m", Weighting(least_mac=10), Runs(1, 1), flank=20)  # for one variant, m is U²/Σ_jj
    annotated = [
        replace(test, name=f"{test.name}:{annotation.name}", weighting=replace(test.weighting, annotation=k))
        for k, annotation in enumerate(settings.annotations)
        for test in of_windows
    ]
    long = []
    if settings.long:
        grids = Doublings(limits.SHORTEST_LONG, settings.long, settings.lmin)
        long = [
            Test(f"long-{test.name}", test.statistic, replace(test.weighting, max_maf=LONG_MAX_MAF), grids)
            for test in of_windows[1:]
        ]
    return [*of_windows, single, *annotated, *long]
