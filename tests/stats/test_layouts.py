"""Where windows lie, against plain loops."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.stats.layouts import Grid, Reach
from tests import reference
from tests.strategies import positions

grids = st.builds(Grid, st.integers(1, 60), st.integers(1, 40))
reaches = st.builds(Reach, st.integers(1, 12), st.just(0) | st.integers(1, 60))


@settings(max_examples=300)
@given(positions, grids, st.data())
def test_a_grids_spans(pos, grid, data):
    """They need no variant beyond the reach of their starts."""
    n_starts = data.draw(st.integers(1, len(pos)))
    expected = [window for window in reference.grid_windows(pos, grid) if window[0] < n_starts]
    for known in (pos, pos[: reference.beyond_reach(pos, n_starts - 1, grid.reach)]):
        spans, first_pos = grid.placed_spans(known, n_starts)
        assert list(zip(*spans, first_pos, strict=True)) == expected
        np.testing.assert_array_equal(grid.spans(known, n_starts), spans)


@settings(max_examples=300)
@given(positions, reaches)
def test_what_a_start_reaches(pos, reach):
    stops = [reference.beyond_reach(pos, start, reach) for start in range(len(pos))]
    assert np.minimum(reach.stops(pos, np.arange(len(pos))), len(pos)).tolist() == stops


@settings(max_examples=300)
@given(positions, reaches)
def test_a_start_is_whole_when_no_later_variant_can_join_it(pos, reach):
    """No next variant is nearer than one at the last position."""
    longer = np.append(pos, pos[-1])
    stops = [reference.beyond_reach(longer, start, reach) for start in range(len(pos))]
    assert reach.whole_starts(pos) == sum(stop <= len(pos) for stop in stops)
