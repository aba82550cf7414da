"""From windows to regions."""

from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.stats import selection
from tests import reference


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
