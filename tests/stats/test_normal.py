"""The tables of the normal distribution, against scipy."""

import numpy as np
import pytest
from hypothesis import given
from scipy import special

from qscan_cli.stats.copula import FURTHEST_Z, TAIL, normal_cdf, normal_quantile
from tests.strategies import seeds


@pytest.mark.bounds
@given(seeds)
def test_the_tables_give_scipys_values(seed):
    z = np.random.default_rng(seed).normal(scale=2.5, size=(3, 500)).clip(-8, 8)
    z[0, :4] = -FURTHEST_Z, FURTHEST_Z, *special.ndtri([TAIL, 1 - TAIL])
    uniforms = special.ndtr(z)
    np.testing.assert_allclose(normal_cdf(z), uniforms, rtol=2e-6)
    np.testing.assert_allclose(normal_quantile(uniforms), special.ndtri(uniforms), rtol=0, atol=1e-6)
