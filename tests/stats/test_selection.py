"""From windows to regions."""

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
    noisy = np.array([value * (1 + random.uniform(-1e-13, 1e-13)) for value in values.values()])
    starts, lengths = np.array(list(values)).T.copy()
    chosen = selection.select(noisy, starts, lengths, 9, overlap)
    assert [(starts[i], lengths[i]) for i in chosen] == [each[:2] for each in reference.select(values, overlap)]
