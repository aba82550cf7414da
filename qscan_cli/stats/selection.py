"""From windows to regions."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.greedy import keep_best
from qscan_cli.stats.layouts import Reach

ROUNDING = 1e-10  # statistics this close, relative to their size (or to 1), are tied
FLOOR_MARGIN = 1e-7  # likewise; well beyond any tie
SLAB_WINDOWS = 500_000
SAMPLED_IN_A_SLAB = 1000


def best_first(statistics: Array, tie_order: Array) -> Array:
    """Returns the order of selection. Among ties, the lowest `tie_order` comes first."""
    order = np.argsort(-statistics)
    ranked = statistics[order]
    begins_group = -np.diff(ranked, prepend=np.inf) > ROUNDING * np.maximum(1, np.abs(ranked))
    ends_group = np.roll(begins_group, -1)
    tied = np.flatnonzero(~(begins_group & ends_group))
    order[tied] = order[tied][np.lexsort((tie_order[order[tied]], np.cumsum(begins_group)[tied]))]
    return order


class Contenders(NamedTuple):
    """Windows of one test. `firsts` and `lengths` broadcast to the shape of `statistics`."""

    firsts: Array  # among the segment's kept variants
    lengths: Array
    statistics: Array  # -inf where there is no window
    shortest_first: bool = False  # among ties


class Selected(NamedTuple):
    statistic: float
    first: int
    length: int
    source: int  # the number of its Contenders


def select_in_slabs(sources: Sequence[Contenders], floor: float, overlap: float) -> Iterator[Selected]:
    """Gives each window at or above the floor that becomes a region, best first. Of ties, the earlier window wins,
    then the shorter one, then the earlier source; but see `shortest_first`.

    The sources lie close together. Their windows are ranked a slab of statistics at a time, from the top,
    so that a long run of significant windows takes little memory beyond the statistics themselves.
    """
    origin = min(int(source.firsts.min()) for source in sources)
    longest = max(int(source.lengths.max()) for source in sources)
    span = max(int(source.firsts.max()) for source in sources) + 1 + longest - origin
    ends, cover = np.zeros((2, span), np.int64)
    shortest_first = np.array([source.shortest_first for source in sources])
    floor = max(floor, -np.finfo(float).max)
    for top, bottom in pairwise([np.inf, *_slab_levels([source.statistics for source in sources], floor), floor]):
        in_slab = [_between(source, number, bottom, top) for number, source in enumerate(sources)]
        statistics, firsts, lengths, owners = map(np.concatenate, zip(*in_slab, strict=True))
        firsts -= origin
        keys = lengths * shortest_first[owners], firsts, lengths, owners
        order = best_first(statistics, np.ravel_multi_index(keys, (longest + 1, span, longest + 1, len(sources))))
        for i in order[keep_best(firsts[order], lengths[order], ends, cover, longest, overlap)].tolist():
            yield Selected(float(statistics[i]), origin + int(firsts[i]), int(lengths[i]), int(owners[i]))


def _between(source: Contenders, number: int, bottom: float, top: float) -> list[Array]:
    """Returns the columns of Selected for the windows from `bottom` to below `top`."""
    chosen = np.nonzero((source.statistics >= bottom) & (source.statistics < top))
    columns = np.broadcast_arrays(source.statistics, source.firsts, source.lengths, number)
    return [column[chosen] for column in columns]


def _slab_levels(tables: Sequence[Array], floor: float) -> list[float]:
    """Returns falling levels above the floor, about SLAB_WINDOWS apart, none of which parts tied windows."""
    if sum(table.size for table in tables) <= SLAB_WINDOWS:
        return []
    step = max(1, SLAB_WINDOWS // SAMPLED_IN_A_SLAB)
    sample = np.sort(np.concatenate([table.ravel()[::step] for table in tables]))[::-1]
    levels: list[float] = []
    for level in sample[SLAB_WINDOWS // step :: SLAB_WINDOWS // step].tolist():
        level = min(level, *levels[-1:], np.inf)
        while level > floor:
            tie = 2 * ROUNDING * max(1.0, abs(level))
            level = just_below(level)
            if not any(((table > level - tie) & (table < level + tie)).any() for table in tables):
                break
        if level > floor:
            levels.append(level)
    return levels


def just_below(level: float) -> float:
    """Returns a floor that keeps whatever ties with this level."""
    return level - FLOOR_MARGIN * max(1.0, abs(level))


class BestByStart(NamedTuple):
    """The best statistic of each of some consecutive starts."""

    segment: int
    first: int  # the first start's index among the segment's kept variants
    best: Array
    pos: Array  # of the starts, and of the further variants that their windows hold


class _Peak(NamedTuple):
    segment: int
    start: int
    pos: int
    clear_start: int  # a later peak that lies at or beyond both of these shares no rival with it
    clear_pos: int

    def is_clear_of(self, later: "_Peak") -> bool:
        return self.segment != later.segment or (later.start >= self.clear_start and later.pos >= self.clear_pos)


def top_floor(seen: Iterable[BestByStart], wanted: int, reach: Reach) -> float:
    """Returns a level that the `wanted` best regions will reach, whatever else is scanned with this reach.

    Take windows that lie twice the reach apart. No window overlaps two of them, so each is a region or loses
    to a better region of its own.
    """
    peaks: list[tuple[Any, ...]] = []
    for segment, first, best, pos in seen:
        cells = np.concatenate([best, np.full(-len(best) % reach.variants, -np.inf)]).reshape(-1, reach.variants)
        starts = np.arange(len(cells)) * reach.variants + cells.argmax(axis=1)
        stops = reach.stops(pos, starts)
        clear = first + stops + reach.variants, pos[np.minimum(stops, len(pos)) - 1] + reach.bases
        columns = best[starts], np.full(len(starts), segment), first + starts, pos[starts], *clear
        peaks += zip(*(column.tolist() for column in columns), strict=True)
    taken: list[_Peak] = []
    for value, *place in sorted(peaks, reverse=True):
        at = bisect(taken, peak := _Peak(*place))
        if all(a.is_clear_of(b) for a, b in pairwise([*taken[at - 1 : at], peak, *taken[at : at + 1]])):
            taken.insert(at, peak)
            if len(taken) == wanted:
                return value
    return -np.inf


def starts_above(seen: BestByStart, floor: float, reach: Reach, flank: int = 0) -> list[tuple[int, int]]:
    """Returns ranges of starts that hold every window at or above the floor, and a flank on each side. Ranges
    within reach of each other are joined."""
    starts = np.flatnonzero((seen.best >= floor) & (seen.best > -np.inf))
    gaps = np.flatnonzero(starts[1:] > reach.stops(seen.pos, starts[:-1]) + 2 * flank)
    groups = np.split(starts, gaps + 1) if len(starts) else []
    return [(max(0, int(group[0]) - flank), min(len(seen.best), int(group[-1]) + 1 + flank)) for group in groups]
