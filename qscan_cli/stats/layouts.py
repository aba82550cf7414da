"""Layouts: where a test's windows lie. Saved scans store these records, so a field's meaning never changes.

Each window belongs to one variant, its *start*, and depends on no variant before that. So batches, chunks and saved
candidates all find the same windows. A window's first variant is its start or a later one.
"""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from msgspec import Struct

from qscan_cli.base.arrays import Array
from qscan_cli.stats.scores import Band
from qscan_cli.stats.windows import CellWindows, ListedWindows, RunWindows, Spans, Windows


class Reach(NamedTuple):
    """A start's windows lie within so many variants from it, or under so many bases from the variant after it."""

    variants: int = 1
    bases: int = 0

    def stops(self, pos: Array, starts: Array) -> Array:
        """Returns, for each start, the index beyond the last variant within reach. It may be beyond `pos`."""
        stops = starts + self.variants
        if not self.bases:
            return stops
        return np.maximum(stops, np.searchsorted(pos, pos[np.minimum(starts + 1, len(pos) - 1)] + self.bases))

    def rows(self, pos: Array, first: int, beyond: int) -> slice:
        """Returns the variants that the starts from `first` to before `beyond` reach."""
        return slice(first, int(self.stops(pos, np.array(beyond - 1))))

    def whole_starts(self, pos: Array) -> int:
        """Counts the starts whose windows no later variant can join."""
        whole = len(pos) - self.variants + 1
        if self.bases:
            whole = min(whole, int(np.searchsorted(pos, pos[-1] - self.bases, "right")) - 1)
        return max(0, whole)


class Layout(Struct, frozen=True, tag=str.lower, tag_field="kind"):
    """With a reach in variants, the statistics allow for LD. With one in bases, the variances alone stand in for Σ."""

    @property
    def reach(self) -> Reach:
        raise NotImplementedError

    @property
    def fewest_variants(self) -> int:
        """A chromosome with fewer has no window."""
        return 1

    @property
    def can_be_cut_short(self) -> bool:
        """Whether `windows` leaves out those that the band is too narrow for."""
        return False

    def spans(self, pos: Array, n_starts: int) -> Spans:
        """Lists the windows of the first `n_starts` variants. `pos` goes on as far as they reach, or the segment."""
        raise NotImplementedError

    def windows(self, statistic: str, band: Band, pos: Array, n_starts: int) -> Windows:
        """The band is weighted, and as wide as the reach in variants."""
        spans = self.spans(pos, n_starts)
        in_reach = np.minimum(self.reach.stops(pos, spans.starts), len(pos))
        assert (spans.stops <= in_reach).all(), f"a window of {self} lies beyond its reach, or the last variant"
        return ListedWindows(statistic, band, spans, n_starts)


class Runs(Layout, frozen=True):
    """Every run of `lmin` to `lmax` consecutive variants. They are too many to list, and have kernels of their own."""

    lmin: int
    lmax: int

    @property
    def reach(self) -> Reach:
        return Reach(self.lmax)

    @property
    def fewest_variants(self) -> int:
        return self.lmin

    @property
    def can_be_cut_short(self) -> bool:
        return self.lmin < self.lmax

    def windows(self, statistic: str, band: Band, pos: Array, n_starts: int) -> Windows:
        return RunWindows(statistic, band, n_starts, self.lmin)


class Grid(Layout, frozen=True):
    """Window k covers the positions k·step + 1 to k·step + window. Its start is the last variant before it."""

    window: int
    step: int

    @property
    def reach(self) -> Reach:
        return Reach(bases=self.window)

    def spans(self, pos: Array, n_starts: int) -> Spans:
        return self.placed_spans(pos, n_starts)[0]

    def placed_spans(self, pos: Array, n_starts: int) -> tuple[Spans, Array]:
        """Lists the windows that hold a variant, with the position at which each begins."""
        following = pos[1 : n_starts + 1]
        lowest = np.maximum(-((self.window - following) // self.step), (pos[: len(following)] - 1) // self.step + 1)
        counts = np.maximum(0, (following - 1) // self.step + 1 - lowest)
        starts = np.repeat(np.arange(len(counts)), counts)
        numbers = (lowest - (np.cumsum(counts) - counts))[starts] + np.arange(len(starts))
        first_pos = numbers * self.step + 1
        return Spans(starts, starts + 1, np.searchsorted(pos, first_pos + self.window)), first_pos


class Doublings(Layout, frozen=True):
    """Grids of windows of `shortest` bases, twice as many, and so on up to `longest`, a quarter of their length apart.

    A window needs `lmin` variants with a weight.
    """

    shortest: int
    longest: int
    lmin: int

    @property
    def grids(self) -> list[Grid]:
        lengths = (self.shortest << k for k in range((self.longest // self.shortest).bit_length()))
        return [Grid(length, length // 4) for length in lengths]

    @property
    def reach(self) -> Reach:
        return self.grids[-1].reach

    @property
    def fewest_variants(self) -> int:
        return self.lmin

    def spans(self, pos: Array, n_starts: int) -> Spans:
        return Spans(*map(np.concatenate, zip(*(grid.spans(pos, n_starts) for grid in self.grids), strict=True)))

    def windows(self, statistic: str, band: Band, pos: Array, n_starts: int) -> Windows:
        spans = self.spans(pos, n_starts)
        weighed = np.append(0, np.cumsum(band.unadjusted > 0))
        is_full = weighed[spans.stops] - weighed[spans.firsts] >= self.lmin
        cells = (pos - 1) // self.grids[0].step
        edges = np.flatnonzero(np.diff(cells, prepend=-2, append=-2))
        return CellWindows(statistic, band, Spans(*(own[is_full] for own in spans)), n_starts, edges)


class OfSets(Layout, frozen=True):
    """The whole of each set; or with a `shortest`, its parts. A set of p variants has parts of p/√2, p/2, ... down to
    that many, a quarter of their length apart, the last of each length ending with the set."""

    shortest: int | None = None

    @property
    def reach(self) -> Reach:
        return Reach()

    def spans_of(self, size: int) -> tuple[Array, Array]:
        """Gives the firsts and the stops of the windows in a set of so many variants."""
        if self.shortest is None:
            return np.zeros(min(size, 1), int), np.full(min(size, 1), size)
        firsts, lengths = [np.empty(0, int)], [0]
        while (length := round(size / 2 ** (len(lengths) / 2))) >= self.shortest:
            firsts.append(np.append(np.arange(0, size - length, max(1, length // 4)), size - length))
            lengths.append(length)
        return np.concatenate(firsts), np.concatenate(firsts) + np.repeat(lengths, list(map(len, firsts)))


if TYPE_CHECKING:
    AnyLayout = Layout
else:  # msgspec needs the list of those that a saved scan may hold
    AnyLayout = reduce(or_, Layout.__subclasses__())
