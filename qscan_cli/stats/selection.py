"""From windows to regions."""

from collections.abc import Iterable

import numpy as np

from qscan_cli.arrays import Array

TIE = 1e-10  # statistics this close, relative to their size, differ by rounding alone


def best_first(statistics: Array, starts: Array, lengths: Array) -> Array:
    """The order of selection: ties go to the earlier start, and then to the shorter window."""
    order = np.argsort(-statistics)
    ranked = statistics[order]
    apart = -np.diff(ranked, prepend=ranked[:1]) > TIE * np.maximum(1, np.abs(ranked))
    tied = np.flatnonzero(~(apart & np.append(apart[1:], True)))
    order[tied] = order[tied][np.lexsort((lengths[order[tied]], starts[order[tied]], np.cumsum(apart)[tied]))]
    return order


def select(statistics: Array, starts: Array, lengths: Array, lmax: int, overlap: float) -> Array:
    """Indexes of the windows that become regions, best first. `starts` never falls."""
    from qscan_cli.kernels.greedy import keep_best

    if not len(starts):
        return np.empty(0, np.int64)
    order = best_first(statistics, starts, lengths)
    # Close the gaps that no window bridges, so that memory follows the windows and not the genome.
    packed = np.cumsum(np.minimum(np.diff(starts, prepend=starts[0]), lmax))
    return order[keep_best(packed[order], lengths[order], int(packed[-1]) + lmax, lmax, overlap)]


def just_below(level: float) -> float:
    """A floor that keeps whatever ties with this level."""
    return level - 1e-7 * max(1.0, abs(level))


def top_floor(pieces: Iterable[tuple[int, int, Array]], wanted: int, lmax: int) -> float:
    """A level that the `wanted` best regions will reach, whatever else is scanned.

    Each piece is (run, first start, the best statistic of each start). Take windows whose starts lie
    2·Lmax apart. No window overlaps two of them, so each is a region or loses to a better region of its own.
    """
    peaks = []
    for run, first, best in pieces:
        cells = np.concatenate([best, np.full(-len(best) % lmax, -np.inf)]).reshape(-1, lmax)
        starts = first + np.arange(len(cells)) * lmax + cells.argmax(axis=1)
        peaks += [(value, run, start) for value, start in zip(cells.max(axis=1).tolist(), starts.tolist(), strict=True)]
    taken: dict[tuple[int, int], int] = {}
    for value, run, start in sorted(peaks, reverse=True):
        cell = start // (2 * lmax)
        if all(abs(start - taken.get((run, near), -np.inf)) >= 2 * lmax for near in (cell - 1, cell, cell + 1)):
            taken[run, cell] = start
            if len(taken) == wanted:
                return value
    return -np.inf


def starts_above(best: Array, floor: float, gap: int) -> list[tuple[int, int]]:
    """Ranges of starts that hold every window at or above the floor; those closer than `gap` are joined."""
    starts = np.flatnonzero((best >= floor) & (best > -np.inf))
    groups = np.split(starts, np.flatnonzero(np.diff(starts) > gap) + 1) if len(starts) else []
    return [(int(group[0]), int(group[-1]) + 1) for group in groups]
