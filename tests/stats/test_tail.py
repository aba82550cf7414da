"""P-values beyond the replicates."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special, stats

from qscan_cli.stats.threshold import Tail, combine, p_fwer
from tests.strategies import seeds

WINDOWS = 10_000


def maxima_of_z_and_chi_square(rng, replicates):
    """Two independent tests of WINDOWS independent windows."""
    one_window = -np.expm1(np.log(rng.random((2, replicates))) / WINDOWS)
    return np.array([-special.ndtri(one_window[0]), stats.chi2.isf(one_window[1], 1)])


@pytest.mark.parametrize("statistic", [4, 6])
def test_it_is_near_a_known_tail(statistic):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(40):
        maxima = maxima_of_z_and_chi_square(rng, 2000)
        combined = combine(maxima)
        z, chi_square = (scale.own_value(statistic) for scale in combined.scales)
        truth = WINDOWS * (stats.norm.sf(z) + stats.chi2.sf(chi_square, 1))
        assert truth < 1e-3
        ratios.append(Tail(maxima, combined, [True, False]).p(statistic) / truth)
    assert 0.7 < np.median(ratios) < 3


@settings(max_examples=20)
@given(seeds)
def test_it_is_p_fwer_where_that_is_precise_and_never_rises(seed):
    rng = np.random.default_rng(seed)
    maxima = maxima_of_z_and_chi_square(rng, rng.choice([99, 399, 400, 2000])).round(rng.choice([1, 9]))
    combined, statistics = combine(maxima), np.append(np.linspace(-3, 12, 150), 1e9)
    tail = Tail(maxima, combined, [True, False])
    found, counted = np.array([(tail.p(t), p_fwer(combined.null_maxima, t)) for t in statistics]).T
    replicates = maxima.shape[1]
    is_precise = (counted * (replicates + 1) > 20.5) | (replicates < 400)
    assert (found == counted)[is_precise].all() and (np.diff(found) <= 0).all()
    assert is_precise.all() or 0 < found[-1] < 1e-50
