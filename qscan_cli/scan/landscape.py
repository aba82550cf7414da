"""The landscape: for each bin of 10 kb, its best statistic and which variants it kept."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.variants import Variants
from qscan_cli.files.archive import FolderReader, FolderWriter
from qscan_cli.scan.gathering import Gatherer, Placement, Scanned, WindowedBatch

BIN_BASES = 10_000
PARTS_TO_JOIN = 256
# `bin` is POS // BIN_BASES. The checksum tells whether a calibration had these very variants.
BIN = np.dtype([("segment", "<i4"), ("bin", "<i4"), ("variants", "<u4"), ("checksum", "<u4")])


class Landscape(Gatherer):
    """It has a row for each bin with kept variants, in order once it is finished."""

    def __init__(self, n_tests: int) -> None:
        self.bins = np.empty(0, BIN)
        self.best = np.empty((0, n_tests), np.float32)  # of the windows that start in each bin
        self._recent: list[tuple[Array, Array]] = []

    def add(self, scanned: Scanned) -> None:
        bins = scanned.windowed.once(bins_of)
        firsts = scanned.windowed.once(_firsts_of_bins)
        best = [np.maximum.reduceat(by_start[:, scanned.column], firsts) for by_start in scanned.windowed.best]
        self._append(bins, np.column_stack(best).astype(np.float32))

    def merge(self, part: Self, placement: Placement) -> None:
        bins = part.bins.copy()
        bins["segment"] += placement.first_segment
        self._append(bins, part.best)

    def _append(self, bins: Array, best: Array) -> None:
        """Small parts are joined as they come, since each costs far more than its few bins."""
        self._recent.append((bins, best))
        self.nbytes += bins.nbytes + best.nbytes
        if len(self._recent) == PARTS_TO_JOIN:
            self._concatenate()

    def _concatenate(self) -> None:
        self.bins = np.concatenate([self.bins, *(bins for bins, _ in self._recent)])
        self.best = np.concatenate([self.best, *(best for _, best in self._recent)])
        self._recent = []

    def finish(self) -> None:
        self._concatenate()
        self.bins, order, firsts = joined_bins(self.bins)
        self.best = np.maximum.reduceat(self.best[order], firsts)

    def save(self, folder: FolderWriter) -> None:
        folder.array("bins", BIN, [self.bins])
        folder.array("landscape", "<f4", [self.best])

    def load(self, folder: FolderReader) -> None:
        self.bins = folder.array("bins", BIN)
        self.best = folder.array("landscape", "<f4", (len(self.bins), self.best.shape[1]))

    def kept_by_segment(self, n_segments: int) -> Array:
        return np.bincount(self.bins["segment"], self.bins["variants"], n_segments).astype(np.int64)


def joined_bins(bins: Array) -> tuple[Array, Array, Array]:
    """Sorts the rows, and joins those of one bin. Also returns their order, and where each bin begins in it."""
    keys = bins["segment"].astype(np.int64) << 32 | bins["bin"]
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    joined = bins[order[firsts]]
    for column in ("variants", "checksum"):
        joined[column] = np.add.reduceat(bins[column][order], firsts, dtype=np.uint32)
    return joined, order, firsts


def _firsts_of_bins(windowed: WindowedBatch) -> Array:
    return np.flatnonzero(np.diff(windowed.batch.variants.pos[windowed.own] // BIN_BASES, prepend=-1))


def bins_of(windowed: WindowedBatch) -> Array:
    variants = windowed.batch.variants[windowed.own]
    firsts = windowed.once(_firsts_of_bins)
    bins = np.empty(len(firsts), BIN)
    bins["segment"] = windowed.batch.segment
    bins["bin"] = variants.pos[firsts] // BIN_BASES
    bins["variants"] = np.add.reduceat(windowed.counts, firsts, dtype=int)
    bins["checksum"] = np.add.reduceat(_hashes(variants, [own[windowed.own] for own in windowed.weights]), firsts)
    return bins


def _hashes(variants: Variants, weights: Sequence[Array]) -> Array:
    """Hashes each variant's position, count and weights. Saved scans hold sums of these, so the formula is fixed."""
    rounded_weights = sum(np.round(64 * np.log2(of_test + 1e-60)).astype(np.int64) for of_test in weights)
    packed = (variants.pos << 32) + np.round(variants.mac).astype(np.int64) + 1_000_003 * rounded_weights
    packed = packed.view(np.uint64)
    return ((packed ^ (packed >> 29)) * np.uint64(0x9E3779B97F4A7C15)) >> 32
