"""From windows to regions."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.greedy import keep_best

ROUNDING = 1e-10  # statistics this close, relative to their size (or to 1), are tied
FLOOR_MARGIN = 1e-7  # likewise; well beyond any tie
SLAB_WINDOWS, SAMPLED_IN_A_SLAB = 500_000, 1000


def best_first(statistics: Array, tie_order: Array) -> Array:
    """The order of selection. Among ties, the lowest `tie_order` comes first."""
    order = np.argsort(-statistics)
    ranked = statistics[order]
    begins_group = -np.diff(ranked, prepend=np.inf) > ROUNDING * np.maximum(1, np.abs(ranked))
    ends_group = np.roll(begins_group, -1)
    group, tied = np.cumsum(begins_group), np.flatnonzero(~(begins_group & ends_group))
    order[tied] = order[tied][np.lexsort((tie_order[order[tied]], group[tied]))]
    return order


class StatisticsByStart(NamedTuple):
    first: int  # the first start's index among the segment's kept variants
    lmin: int
    statistics: Array  # [start, length − Lmin]; -inf where there is no window
    shortest_first: bool = False  # among ties


class Selected(NamedTuple):
    statistic: float
    start: int
    length: int
    table: int


def select_in_slabs(tables: Sequence[StatisticsByStart], floor: float, overlap: float) -> Iterator[Selected]:
    """Each window at or above the floor that becomes a region, best first. Of ties, the earlier start wins, then
    the shorter window, then the earlier table; but see `shortest_first`.

    The tables lie close together. Their windows are ranked a slab of statistics at a time, from the top,
    so that a long run of significant windows takes little memory beyond the tables themselves.
    """
    origin, lmax = min(each.first for each in tables), max(each.lmin + each.statistics.shape[1] - 1 for each in tables)
    span = max(each.first + len(each.statistics) for each in tables) + lmax - origin
    (reach, cover), shortest_first = np.zeros((2, span), np.int64), np.array([each.shortest_first for each in tables])
    floor = max(floor, -np.finfo(float).max)
    for top, bottom in pairwise([np.inf, *_slab_levels([each.statistics for each in tables], floor), floor]):
        columns = []
        for k, (first, lmin, table, _) in enumerate(tables):
            rows, beyond_lmin = np.nonzero((table >= bottom) & (table < top))
            columns.append((table[rows, beyond_lmin], first - origin + rows, lmin + beyond_lmin, np.full(len(rows), k)))
        statistics, starts, lengths, owners = map(np.concatenate, zip(*columns, strict=True))
        keys = lengths * shortest_first[owners], starts, lengths, owners
        order = best_first(statistics, np.ravel_multi_index(keys, (lmax + 1, span, lmax + 1, len(tables))))
        for i in order[keep_best(starts[order], lengths[order], reach, cover, lmax, overlap)].tolist():
            yield Selected(float(statistics[i]), origin + int(starts[i]), int(lengths[i]), int(owners[i]))


def _slab_levels(tables: Sequence[Array], floor: float) -> list[float]:
    """Falling levels above the floor, about SLAB_WINDOWS apart, none of which parts tied windows."""
    if sum(table.size for table in tables) <= SLAB_WINDOWS:
        return []
    step = max(1, SLAB_WINDOWS // SAMPLED_IN_A_SLAB)
    sample = np.sort(np.concatenate([table.ravel()[::step] for table in tables]))[::-1]
    levels: list[float] = []
    for level in sample[SLAB_WINDOWS // step :: SLAB_WINDOWS // step].tolist():
        level = min(level, *levels[-1:], np.inf)
        while level > floor:
            level, tie = just_below(level), 2 * ROUNDING * max(1.0, abs(level))
            if not any(((table > level - tie) & (table < level + tie)).any() for table in tables):
                break
        if level > floor:
            levels.append(level)
    return levels


def just_below(level: float) -> float:
    """A floor that keeps whatever ties with this level."""
    return level - FLOOR_MARGIN * max(1.0, abs(level))


class BestByStart(NamedTuple):
    """The best statistic of each of some consecutive starts."""

    segment: int
    first: int  # the first start's index among the segment's kept variants
    best: Array


def top_floor(seen: Iterable[BestByStart], wanted: int, lmax: int) -> float:
    """A level that the `wanted` best regions will reach, whatever else is scanned.

    Take windows whose starts lie 2·Lmax apart. No window overlaps two of them, so each is a region or loses
    to a better region of its own.
    """
    peaks = []
    for segment, first, best in seen:
        cells = np.concatenate([best, np.full(-len(best) % lmax, -np.inf)]).reshape(-1, lmax)
        starts = first + np.arange(len(cells)) * lmax + cells.argmax(axis=1)
        peaks += [
            (value, segment, start) for value, start in zip(cells.max(axis=1).tolist(), starts.tolist(), strict=True)
        ]
    taken: dict[tuple[int, int], int] = {}
    for value, segment, start in sorted(peaks, reverse=True):
        cell = start // (2 * lmax)
        if all(abs(start - taken.get((segment, near), -np.inf)) >= 2 * lmax for near in (cell - 1, cell, cell + 1)):
            taken[segment, cell] = start
            if len(taken) == wanted:
                return value
    return -np.inf


def starts_above(best: Array, floor: float, gap: int, flank: int = 0) -> list[tuple[int, int]]:
    """Ranges of starts that hold every window at or above the floor, and a flank on each side. Those closer than
    `gap` are joined."""
    starts = np.flatnonzero((best >= floor) & (best > -np.inf))
    groups = np.split(starts, np.flatnonzero(np.diff(starts) > gap + 2 * flank) + 1) if len(starts) else []
    return [(max(0, int(group[0]) - flank), min(len(best), int(group[-1]) + 1 + flank)) for group in groups]
