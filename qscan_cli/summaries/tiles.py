"""Cuts the pooled variants into tiles: stretches of which every study has the whole covariance."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.summaries.pooling import PooledVariants

# A study's covariance is factored tile by tile, which takes the cube of its variants there.
MOST_OF_A_STUDY = 400  # or twice Lmax
MOST_STARTS = 4096
BEYOND = np.iinfo(np.int64).max // 2


class Tile(NamedTuple):
    """`first` and `n_starts` are as in ScoreBatch."""

    first: int
    n_starts: int
    variants: PooledVariants


def tiles(blocks: Iterable[PooledVariants], bands: Array, lmax: int) -> Iterator[Tile]:
    """Of one segment. Each starts Lmax − 1 before the end of the last. No window may reach beyond a band."""
    first, longest, waiting = 0, MOST_STARTS + lmax, list[PooledVariants]()
    for block in blocks:
        rest = PooledVariants.join([*waiting, block])
        while (length := _length(rest.rows[: longest + 1], bands, lmax, longest)) < len(rest):
            n_starts = length - lmax + 1
            assert n_starts > 0
            yield Tile(first, n_starts, rest[:length])
            first, rest = first + n_starts, rest[n_starts:]
        waiting = [rest]
    for rest in waiting:
        yield Tile(first, len(rest), rest)


def _length(rows: Array, bands: Array, lmax: int, longest: int) -> int:
    """Of the tile that begins with these. It is usually short, so it is looked for in ever longer stretches."""
    most, tried = max(MOST_OF_A_STUDY, 2 * lmax), 2 * MOST_OF_A_STUDY
    while True:
        some, has = rows[:tried], rows[:tried] >= 0
        spans = np.maximum.accumulate(some) - np.minimum.accumulate(np.where(has, some, BEYOND)) + 1
        fitting = int(((spans <= bands) & (np.cumsum(has, axis=0) <= most)).all(axis=1).sum())
        if fitting < tried:
            return min(fitting, longest)
        tried *= 2


def widest_spans(rows: Array, lmax: int) -> Array:
    """For each study, the most of its own variants that a window among these reaches over."""
    last = np.maximum.accumulate(rows)[min(lmax, len(rows)) - 1 :]
    first = np.minimum.accumulate(np.where(rows >= 0, rows, BEYOND)[::-1])[::-1]
    return np.maximum(0, (last - first[: len(last)] + 1).max(axis=0))
