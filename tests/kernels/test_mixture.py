"""The tail of a mixture of chi-squares, against closed forms and integration."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.kernels.scan.mixture import mixture_tails

TAILS = np.array([0.999, 0.9, 0.5, 0.1, 1e-3, 1e-10, 1e-50, 1e-150, 1e-300])


@pytest.mark.parametrize("df", [1, 2, 3, 10, 200, 5000])
def test_equal_eigenvalues_give_a_chi_square(df):
    points = stats.chi2.isf(TAILS, df)
    np.testing.assert_allclose(mixture_tails(np.full(df, 0.3), 0.3 * points), TAILS, rtol=1e-4)


@settings(max_examples=40)
@given(st.lists(st.integers(-600, 0), min_size=1, max_size=40, unique=True), st.floats(-3, 3.1))
def test_paired_eigenvalues_give_a_sum_of_exponentials(exponents, size):
    values = np.sort(10.0 ** (np.array(exponents) / 100))
    x = values[-1] * 10**size
    with mpmath.workdps(200):
        exact = sum(
            mpmath.exp(-x / (2 * mpmath.mpf(a))) * mpmath.fprod(a / (mpmath.mpf(a) - b) for b in values if b != a)
            for a in values
        )
    assert mixture_tails(np.repeat(values, 2), np.array([x]))[0] == pytest.approx(float(exact), rel=1e-4, abs=0)


@pytest.mark.parametrize(("small", "df"), [(0.5, 1), (0.01, 199), (1e-4, 30), (0.002, 3000)])
@pytest.mark.parametrize("x", [0.7, 3, 9, 50, 1300])
def test_one_large_eigenvalue_against_integration(small, df, x):
    def integrand(u):  # u is the large term's normal variable
        return 2 * mpmath.npdf(u) * mpmath.gammainc(df / 2, max(0, (x - u * u) / small / 2), regularized=True)

    bulk = (x - small * (df + k * (2 * df) ** 0.5) for k in (200, 40, 12, 6, 3, 1, 0, -1, -3, -6))
    cuts = sorted({0, x**0.5, *(value**0.5 for value in bulk if 0 < value < x)})
    with mpmath.workdps(20):
        scale = mpmath.erfc((x / 2) ** 0.5)
        exact = scale * (1 + mpmath.quad(lambda u: integrand(u) / scale, cuts, maxdegree=5))
    assert mixture_tails(np.array([small] * df + [1]), np.array([float(x)]))[0] == pytest.approx(
        float(exact), rel=1e-3, abs=0
    )
