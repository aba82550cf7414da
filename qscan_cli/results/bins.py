"""Fixed genomic bins: the best statistic in each for the landscape, and which variants it kept."""

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.genotypes.block import Variants

BIN_BASES = 10_000
BIN = np.dtype([("run", "<i4"), ("bin", "<i4"), ("variants", "<u4"), ("checksum", "<u4"), ("best", "<f4")])


def bins_of(run: int, variants: Variants) -> tuple[Array, Array]:
    """The bins of these variants, and the variant at which each begins."""
    pos = variants.pos
    starts = np.flatnonzero(np.diff(pos // BIN_BASES, prepend=-1))
    # Saved scans hold this checksum of positions, counts and weights, so its formula is fixed.
    weights = np.round(64 * np.log2(variants.weights + 1e-60)).astype(np.int64)
    marks = ((pos << 32) + np.round(variants.mac).astype(np.int64) + 1_000_003 * weights).view(np.uint64)
    marks = (marks ^ (marks >> 29)) * np.uint64(0x9E3779B97F4A7C15)
    bins = np.empty(len(starts), BIN)
    bins["run"], bins["bin"], bins["best"] = run, pos[starts] // BIN_BASES, -np.inf
    bins["variants"] = np.diff(starts, append=len(pos))
    bins["checksum"] = np.add.reduceat(marks >> 32, starts).astype(np.uint32)
    return bins, starts


def join_bins(pieces: list[Array]) -> Array:
    """One row for each run and bin, in order."""
    bins = np.concatenate([np.empty(0, BIN), *pieces])
    keys = bin_keys(bins)
    order = np.argsort(keys, kind="stable")
    bins, starts = bins[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
    joined = bins[starts]
    for name, combine in (("variants", np.add), ("checksum", np.add), ("best", np.maximum)):
        joined[name] = combine.reduceat(bins[name], starts, dtype=BIN[name].type)
    return joined


def bin_keys(bins: Array) -> Array:
    return bins["run"].astype(np.int64) << 32 | bins["bin"]
