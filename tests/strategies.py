"""What the property-based tests vary."""

import numpy as np
from hypothesis import strategies as st

seeds, kinds = st.integers(0, 10_000), st.sampled_from("qmz")
families = st.sampled_from(["gaussian", "binomial", "poisson"])
# Of one segment's variants: some share a position, and some lie far apart.
_gaps = st.sampled_from([0, 1, 1, 2, 3, 7, 20, 70])
positions = (
    st.integers(1, 60).flatmap(lambda n: st.lists(_gaps, min_size=n, max_size=n)).map(lambda gaps: 1 + np.cumsum(gaps))
)
