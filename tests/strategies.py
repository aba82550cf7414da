"""What the property-based tests vary."""

from hypothesis import strategies as st

seeds, kinds = st.integers(0, 10_000), st.sampled_from("qmz")
families = st.sampled_from(["gaussian", "binomial", "poisson"])
