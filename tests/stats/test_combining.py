"""The one scale of several tests."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.stats.threshold import combine, exceeds, threshold
from tests import reference
from tests.strategies import seeds


@given(seeds, st.integers(2, 5), st.integers(9, 60))
def test_each_replicate_is_scaled_by_the_others(seed, tests, replicates):
    maxima = np.random.default_rng(seed).gumbel(5, 2, (tests, replicates))
    scales, combined = combine(maxima)
    np.testing.assert_allclose(combined, reference.combined_null_maxima(maxima), atol=1e-9)
    np.testing.assert_allclose(
        [each.combined_value(9) for each in scales], [reference.on_one_scale(9, x) for x in maxima]
    )


@given(seeds, st.integers(19, 60), st.integers(1, 6), st.sampled_from([0.05, 0.2, 0.5]))
def test_what_ties_with_a_tests_own_threshold_never_passes(seed, replicates, levels, alpha):
    maxima = np.random.default_rng(seed).integers(0, levels, (2, replicates)) ** 2 + 3.0
    scales, combined = combine(maxima)
    assert np.isfinite(combined).all()
    for scale, own in zip(scales, maxima, strict=True):
        assert not exceeds(scale.combined_value(threshold(own, alpha)), threshold(combined, alpha))


def test_a_test_without_windows_or_with_tied_maxima_leaves_the_others_their_threshold():
    sound = np.random.default_rng(0).gumbel(5, 1, (2, 999))
    nearly_all_tied = 7 + 50.0 * (np.arange(999) % 15 == 0) + 1e-7 * np.arange(999) / 999
    expected = threshold(combine(sound).null_maxima, 0.05)
    for odd in (np.full(999, -np.inf), np.full(999, 7.0), nearly_all_tied):
        scales, combined = combine(np.vstack([sound, odd]))
        assert expected <= (found := threshold(combined, 0.05)) < max(1.001, 1.001 * expected)
        assert exceeds(scales[2].combined_value(100), found)
