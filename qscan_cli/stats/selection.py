"""From windows to regions."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.greedy import keep_best

ROUNDING = 1e-10  # statistics this close, relative to their size (or to 1), are tied
FLOOR_MARGIN = 1e-7  # likewise; well beyond any tie


def best_first(statistics: Array, tie_order: Array) -> Array:
    """The order of selection. Among ties, the lowest `tie_order` comes first."""
    order = np.argsort(-statistics)
    ranked = statistics[order]
    begins_group = -np.diff(ranked, prepend=np.inf) > ROUNDING * np.maximum(1, np.abs(ranked))
    ends_group = np.append(begins_group[1:], True)
    group, tied = np.cumsum(begins_group), np.flatnonzero(~(begins_group & ends_group))
    order[tied] = order[tied][np.lexsort((tie_order[order[tied]], group[tied]))]
    return order


def select(statistics: Array, starts: Array, lengths: Array, lmax: int, overlap: float) -> Array:
    """Indexes of the windows that become regions, best first. `starts` never falls."""
    if not len(starts):
        return np.empty(0, np.int64)
    order = best_first(statistics, starts * (lmax + 1) + lengths)  # the earlier start, then the shorter window
    # Close the gaps that no window bridges, so that memory follows the windows and not the genome.
    packed = np.cumsum(np.minimum(np.diff(starts, prepend=starts[0]), lmax))
    return order[keep_best(packed[order], lengths[order], int(packed[-1]) + lmax, lmax, overlap)]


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


def starts_above(best: Array, floor: float, gap: int) -> list[tuple[int, int]]:
    """Ranges of starts that hold every window at or above the floor; those closer than `gap` are joined."""
    starts = np.flatnonzero((best >= floor) & (best > -np.inf))
    groups = np.split(starts, np.flatnonzero(np.diff(starts) > gap) + 1) if len(starts) else []
    return [(int(group[0]), int(group[-1]) + 1) for group in groups]
