"""From windows to regions."""

from itertools import pairwise
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.stats import selection
from qscan_cli.stats.layouts import Grid, Reach, Runs
from tests import reference
from tests.strategies import positions, seeds


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), min_size=1, unique=True),
    st.randoms(),
    st.floats(0, 1),
)
def test_rounding_does_not_decide_ties(windows, random, overlap):
    values = {window: random.choice([3.0, 5.0, 8.0]) for window in sorted(windows)}
    table = np.full((61, 9), -np.inf)
    for (start, length), value in values.items():
        table[start, length - 1] = value * (1 + random.uniform(-1e-13, 1e-13))
    firsts = np.arange(61)[:, None]
    tables = [selection.Contenders(firsts[rows], np.arange(1, 10), table[rows]) for rows in (slice(30), slice(30, 61))]
    expected = [each[:2] for each in reference.select(values, overlap)]
    for slab in (1, 7, 10**6):
        with mock.patch("qscan_cli.stats.selection.SLAB_WINDOWS", slab):
            assert [each[1:3] for each in selection.select_in_slabs(tables, -np.inf, overlap)] == expected


layouts = st.builds(Runs, st.just(1), st.integers(1, 5)) | st.builds(Grid, st.integers(1, 25), st.integers(1, 6))


def windows_of(layout, pos):
    """Gives {(first, length): start}."""
    if isinstance(layout, Grid):
        return {(first, stop - first): start for start, first, stop, _ in reference.grid_windows(pos, layout)}
    return {(j, n): j for j in range(len(pos)) for n in range(1, min(layout.lmax, len(pos) - j) + 1)}


@settings(max_examples=300)
@given(positions, layouts, layouts, seeds)
def test_the_wanted_regions_reach_the_top_floor_whatever_rival_comes(pos, own, other, seed):
    """A few of one test's windows are seen, in stretches. Then any one window of either test turns out the best."""
    rng, reach = np.random.default_rng(seed), Reach(*map(max, own.reach, other.reach))
    starts = windows_of(own, pos)
    values = {window: rng.random() for window in starts if rng.random() < 8 / len(starts)}
    best = np.full(len(pos), -np.inf)
    for window, value in values.items():
        best[starts[window]] = max(best[starts[window]], value)
    edges = sorted({0, len(pos), *rng.integers(len(pos), size=rng.integers(6)).tolist()})
    seen = [
        selection.BestByStart(0, first, best[first:beyond], pos[own.reach.rows(pos, first, beyond)])
        for first, beyond in pairwise(edges)
    ]
    floors = [selection.top_floor(seen, wanted, reach) for wanted in range(1, 10)]
    assert floors[0] == best.max()
    for rival in [{}, *({window: 2.0} for window in starts | windows_of(other, pos))]:
        levels = [value for *_, value in reference.select(values | rival)] + [-np.inf] * len(floors)
        assert all(floor <= level for floor, level in zip(floors, levels, strict=False)), rival


def test_the_top_floor_counts_the_peaks_that_lie_far_enough_apart():
    best = np.full(100, -np.inf)
    best[[10, 14, 50, 90]] = 9, 8, 7, 6
    seen = [selection.BestByStart(0, 0, best, 100 * np.arange(1, 101))]

    def floors(seen, reach):
        return [selection.top_floor(seen, wanted, reach) for wanted in (1, 2, 3, 4)]

    assert floors(seen, Reach(2)) == floors(seen, Reach(bases=200)) == [9, 8, 7, 6]
    assert floors(seen, Reach(5)) == floors(seen, Reach(bases=500)) == [9, 7, 6, -np.inf]
    assert floors([*seen, seen[0]._replace(segment=1)], Reach(5)) == [9, 9, 7, 7]
