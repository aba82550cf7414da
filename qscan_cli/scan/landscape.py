"""The landscape: for each bin of 10 kb, its best statistic and which variants it kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.variants import Variants
from qscan_cli.stats.threshold import Scale

BIN_BASES = 10_000
PARTS_TO_JOIN = 256


@dataclass(frozen=True)
class Landscape:
    """One row for each bin with kept variants."""

    segment: Array  # int32
    bin: Array  # int32: POS // BIN_BASES
    n_variants: Array  # uint32
    checksum: Array  # uint32: it tells whether a calibration had these very variants
    best: Array  # float32 (bins, tests): of the windows that start in the bin

    @classmethod
    def empty(cls, n_tests: int) -> "Landscape":
        numbers, counts = np.empty(0, np.int32), np.empty(0, np.uint32)
        return cls(numbers, numbers, counts, counts, np.empty((0, n_tests), np.float32))

    @classmethod
    def join(cls, parts: Sequence["Landscape"]) -> "Landscape":
        """In order, with one row for a bin that several have."""
        whole = Landscape(
            *(np.concatenate(columns) for columns in zip(*(part._columns() for part in parts), strict=True))
        )
        keys = whole.segment.astype(np.int64) << 32 | whole.bin
        order = np.argsort(keys, kind="stable")
        whole, firsts = whole[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
        return Landscape(
            whole.segment[firsts],
            whole.bin[firsts],
            np.add.reduceat(whole.n_variants, firsts, dtype=np.uint32),
            np.add.reduceat(whole.checksum, firsts, dtype=np.uint32),
            np.maximum.reduceat(whole.best, firsts),
        )

    def __len__(self) -> int:
        return len(self.bin)

    def __getitem__(self, rows: Array) -> "Landscape":
        return Landscape(*(column[rows] for column in self._columns()))

    def _columns(self) -> tuple[Array, ...]:
        return self.segment, self.bin, self.n_variants, self.checksum, self.best

    def kept_by_segment(self, n_segments: int) -> Array:
        return np.bincount(self.segment, self.n_variants, n_segments).astype(np.int64)

    def combined(self, scales: Sequence[Scale]) -> "Landscape":
        """With one column: the best of all the tests."""
        best = np.max([scale.combined(own) for scale, own in zip(scales, self.best.T, strict=True)], axis=0)
        return replace(self, best=best[:, None])

    def with_best(self, best_by_start: Sequence[Array]) -> "Landscape":
        """From each test's best statistic at each of these bins' variants."""
        firsts = np.cumsum(self.n_variants, dtype=np.int64) - self.n_variants
        best = [np.maximum.reduceat(each, firsts) for each in best_by_start]
        return replace(self, best=np.column_stack(best).astype(np.float32))


class GrowingLandscape:
    """Small parts are joined as they come, since each costs far more than its few bins."""

    def __init__(self, first: Landscape) -> None:
        self._joined, self._recent = [first], list[Landscape]()

    def add(self, part: Landscape) -> None:
        self._recent.append(part)
        if len(self._recent) == PARTS_TO_JOIN:
            self._joined.append(Landscape.join(self._recent))
            self._recent = []

    def whole(self) -> Landscape:
        return Landscape.join([*self._joined, *self._recent])


def bins_of(segment: int, variants: Variants, weights: Sequence[Array]) -> Landscape:
    """The bins of these variants, as yet without statistics. `weights` has each test's."""
    firsts = np.flatnonzero(np.diff(variants.pos // BIN_BASES, prepend=-1))
    return Landscape(
        np.full(len(firsts), segment, np.int32),
        (variants.pos[firsts] // BIN_BASES).astype(np.int32),
        np.diff(firsts, append=len(variants)).astype(np.uint32),
        np.add.reduceat(_hashes(variants, weights), firsts).astype(np.uint32),
        np.full((len(firsts), len(weights)), -np.inf, np.float32),
    )


def _hashes(variants: Variants, weights: Sequence[Array]) -> Array:
    """Of each variant's position, count and weights. Saved scans hold sums of these, so the formula is fixed."""
    rounded_weights = sum(np.round(64 * np.log2(each + 1e-60)).astype(np.int64) for each in weights)
    packed = ((variants.pos << 32) + np.round(variants.mac).astype(np.int64) + 1_000_003 * rounded_weights).view(
        np.uint64
    )
    return ((packed ^ (packed >> 29)) * np.uint64(0x9E3779B97F4A7C15)) >> 32
