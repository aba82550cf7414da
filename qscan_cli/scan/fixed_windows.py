"""Windows of a fixed length in bases, cut from a stream of kept variants."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.scores.batching import USUAL_BATCH, Pending


@dataclass(frozen=True)
class Grid:
    """Window k covers the positions k·step + 1 to k·step + window."""

    window: int
    step: int

    def start(self, k: Array | int) -> Array:
        return np.asarray(k) * self.step + 1

    def first_holding(self, pos: Array) -> Array:
        return np.maximum(0, -((self.window - pos) // self.step))

    def last_holding(self, pos: Array) -> Array:
        return (pos - 1) // self.step


class FixedWindows(NamedTuple):
    """Some variants of one segment, and the windows that lie whole in them."""

    segment: int
    block: FilteredBlock
    start_pos: Array
    low: Array  # its variants in the block, from `low` to before `high`
    high: Array


class WindowCutter:
    """Hands out each window that holds a variant, once no more can come."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._pending = grid, Pending()
        self._segment = self._next_window = self._new_variants = self._new_carriers = 0

    def add(self, segment: int, block: FilteredBlock) -> Iterator[FixedWindows]:
        if segment != self._segment:
            yield from self.finish()
            self._segment = segment
        self._pending.add(block)
        self._new_variants += len(block)
        self._new_carriers += block.carriers.n_entries
        if self._new_variants >= USUAL_BATCH.starts or self._new_carriers >= USUAL_BATCH.carriers:
            joined = self._pending.joined()
            yield from self._cut(joined, stop=int(self._grid.first_holding(joined.pos[-1])))
            rest = joined[int(np.searchsorted(joined.pos, self._grid.start(self._next_window))) :]
            _check_size(rest.chrom, rest.pos[:1], np.array([len(rest)]))
            self._pending.add(rest)

    def finish(self) -> Iterator[FixedWindows]:
        if self._pending.variants:
            joined = self._pending.joined()
            yield from self._cut(joined, stop=int(self._grid.last_holding(joined.pos[-1])) + 1)
        self._next_window = 0

    def _cut(self, block: FilteredBlock, stop: int) -> Iterator[FixedWindows]:
        """The windows before number `stop`."""
        grid, lasts = self._grid, self._grid.last_holding(block.pos)
        # Each variant brings the windows that hold it, but not the variant before it.
        firsts = np.maximum(grid.first_holding(block.pos), np.concatenate([[0], lasts[:-1] + 1]))
        firsts = np.maximum(firsts, self._next_window)
        brought = np.maximum(0, np.minimum(lasts + 1, stop) - firsts)
        starts = grid.start(np.repeat(firsts - (np.cumsum(brought) - brought), brought) + np.arange(brought.sum()))
        self._pending, self._next_window = Pending(), max(self._next_window, stop)
        self._new_variants = self._new_carriers = 0
        if len(starts):
            low, high = np.searchsorted(block.pos, starts), np.searchsorted(block.pos, starts + grid.window)
            _check_size(block.chrom, starts, high - low)
            yield FixedWindows(self._segment, block, starts, low, high)


def _check_size(chrom: str, starts: Array, sizes: Array) -> None:
    if sizes.max(initial=0) > limits.WINDOW_VARIANTS:
        raise QscanError(
            f"the window at {chrom}:{starts[np.argmax(sizes)]} has over {limits.WINDOW_VARIANTS:,} variants, "
            "which is the limit: lower --window"
        )
