"""Whether single variants' scores are larger than the null replicates', which shows confounding.

Rare variants' scores are not χ² even under the null, so the replicates stand in for that distribution.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.histogram import STEPS_IN_ONE, count_z_scores

# Saved scans hold the counts, so the classes and bins are fixed.
MAC_CLASSES = (0, 3, 10, 100)  # the least minor allele count of each
LEAST_MAC = 10  # of the variants that `inflation` is taken from
BIN_STEPS = np.array([*range(30), 30, 33, 36, 40, 45, 50, 60, 75, 100, 150])  # where each begins; the last is open
COUNTED_REPLICATES = 64  # the first so many: one tile

ALARMING = 1.05
BY_CHANCE = 0.01
POINTS_IN_A_DECADE = 8

_BIN_OF_STEP = (np.searchsorted(BIN_STEPS, np.arange(BIN_STEPS[-1] + 1), "right") - 1).astype(np.uint8)


@dataclass(frozen=True)
class ZCounts:
    """The |z| of single variants, with a column for each trait or replicate. Counts of different variants add."""

    counts: Array  # uint32 (classes, columns, bins)
    capped_sums: Array  # int64 (classes, columns): of z², as the kernel caps and scales it

    @classmethod
    def empty(cls, columns: int) -> "ZCounts":
        shape = len(MAC_CLASSES), columns
        return cls(np.zeros((*shape, len(BIN_STEPS)), np.uint32), np.zeros(shape, np.int64))

    @classmethod
    def of(cls, scores: Array, columns: int, variances: Array, mac: Array) -> "ZCounts":
        """Counts the first `columns` of (variants, any), in as many rows as there are `variances`."""
        counted = cls.empty(columns)
        scales = np.divide(1, np.sqrt(variances), out=np.zeros(len(variances)), where=variances > 0)
        classes = np.searchsorted(MAC_CLASSES, np.round(mac), "right") - 1
        scores = np.ascontiguousarray(scores, np.float32)
        count_z_scores(scores, scales, classes, _BIN_OF_STEP, counted.counts, counted.capped_sums)
        return counted

    def __add__(self, other: "ZCounts") -> "ZCounts":
        return ZCounts(self.counts + other.counts, self.capped_sums + other.capped_sums)

    def column(self, k: int) -> "ZCounts":
        return ZCounts(self.counts[:, k : k + 1], self.capped_sums[:, k : k + 1])

    def beside(self, other: "ZCounts") -> "ZCounts":
        return ZCounts(np.hstack([self.counts, other.counts]), np.hstack([self.capped_sums, other.capped_sums]))


class Inflation(NamedTuple):
    ratio: float  # NaN without variants that are common enough
    is_alarming: bool


class QqCurve(NamedTuple):
    """Quantiles of |z| in one class of allele count, from the median up."""

    least_mac: int
    most_mac: int | None
    n_variants: int
    observed: Array
    expected: Array  # the replicates' median
    low: Array  # and the range that holds 95% of them
    high: Array


def inflation(counted: ZCounts) -> Inflation:
    """Divides the trait's mean capped z² by the replicates'. The trait is the first column."""
    observed, *replicates = counted.capped_sums[np.array(MAC_CLASSES) >= LEAST_MAC].sum(axis=0).tolist()
    if not sum(replicates):
        return Inflation(math.nan, False)
    ratio, size = observed / float(np.mean(replicates)), len(replicates)
    if ratio <= ALARMING or size < 2:
        return Inflation(ratio, False)
    roots = np.cbrt(replicates)  # a sum of squares is nearly normal on this scale
    allowed = special.stdtrit(size - 1, 1 - BY_CHANCE) * roots.std(ddof=1) * np.sqrt(1 + 1 / size)
    return Inflation(ratio, bool(np.cbrt(observed) - roots.mean() > allowed))


def qq_curves(counted: ZCounts) -> list[QqCurve]:
    """Makes a curve for each class that has variants. The trait is the first column."""
    curves = []
    for least, beyond, counts in zip(MAC_CLASSES, [*MAC_CLASSES[1:], None], counted.counts, strict=True):
        if n := int(counts[0].sum()):
            points = 1 + math.ceil(POINTS_IN_A_DECADE * math.log10(n))
            ranks = np.unique(np.round(np.geomspace(1, (n + 1) / 2, points)))[::-1]  # 1 is the largest
            observed, *replicates = (_quantiles(column, n - ranks + 0.5) for column in counts)
            low, expected, high = np.quantile(replicates, [0.025, 0.5, 0.975], axis=0)
            curves.append(QqCurve(max(1, least), beyond and beyond - 1, n, observed, expected, low, high))
    return curves


def _quantiles(counts: Array, below: Array) -> Array:
    """Finds the |z| with so many variants below it, as if they lay evenly in each bin; in the last, at its edge."""
    edges = np.append(BIN_STEPS, BIN_STEPS[-1]) / STEPS_IN_ONE
    return np.interp(below, np.concatenate([[0], np.cumsum(counts)]), edges)
