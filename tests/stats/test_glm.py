"""The fit of a trait."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.stats.glm import LOG_LINEAR, LOGISTIC, fit_with_statsmodels, newton_predictor
from qscan_cli.stats.scores import MANY_ROWS, tall_qr
from tests import reference
from tests.helpers import SCAN, Cohort, fails, table
from tests.strategies import seeds


@pytest.mark.parametrize("transform", ["inverse-normal", "residual-inverse-normal"])
def test_transforms(cohort, transform):
    y = cohort.traits["gaussian"] = np.exp(cohort.traits["gaussian"]).round(1)  # with ties
    plain = reference.Scan(cohort.write(), "gaussian")
    ranks = stats.rankdata(y if transform == "inverse-normal" else (y - plain.mu).round(9))
    cohort.traits["gaussian"] = stats.norm.ppf((ranks - 3 / 8) / (len(y) + 1 / 4))
    expected = max(reference.Scan(cohort, "gaussian").windows("q", 4, 12).values())
    assert table(f"{SCAN} --transform {transform}")["statistic"].max() == pytest.approx(expected)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("kind", ["shares", "powers"])
def test_correlated_covariates_fit_like_an_orthogonal_basis_of_them(family, kind):
    cohort, rng = Cohort(3, n=1500, m=60).write(family), np.random.default_rng(0)
    columns = (
        rng.dirichlet([9, 3, 1], 1500).round(5)
        if kind == "shares"
        else rng.integers(1940, 1970, (1500, 1)) ** np.array([1, 2, 3])
    )
    found = []
    for matrix in (columns, np.linalg.qr(columns - columns.mean(axis=0))[0]):
        cohort.table("c.tsv", a=matrix[:, 0], b=matrix[:, 1], c=matrix[:, 2])
        found.append(table(f"{SCAN} --family {family}")["statistic"].tolist())
    assert found[0] == pytest.approx(found[1], rel=1e-5)


def test_a_number_that_separates_the_zero_counts(cohort):
    y = cohort.write("poisson").traits["poisson"]
    cohort.table("c.tsv", marker=np.where(y == 0, np.arange(120) % 4 * 1.5, 0))
    fails(f"{SCAN} --family poisson", "covariate marker separates the zero counts")


@given(seeds, st.sampled_from(["binomial", "poisson"]), st.integers(0, 4), st.sampled_from([-3, 0, 2]))
def test_newtons_method_fits_as_statsmodels_does(seed, family, covariates, intercept):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(600), rng.normal(size=(600, covariates))])
    link = LOGISTIC if family == "binomial" else LOG_LINEAR
    mean = link.mean(design @ [intercept, *rng.normal(0, 0.4, covariates)])
    y = (rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)).astype(float)
    basis, triangle = np.linalg.qr(design)
    expected, _ = fit_with_statsmodels(y, basis, triangle, [], link)
    np.testing.assert_allclose(newton_predictor(y, basis * np.sqrt(600), link), expected, atol=1e-8)


def test_newtons_method_gives_up_under_separation():
    x = np.linspace(-1, 1, 50)
    assert newton_predictor((x > 0).astype(float), np.column_stack([np.ones(50), x / x.std()]), LOGISTIC) is None


def test_the_qr_of_many_rows_is_one():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(MANY_ROWS + 777, 6)) @ np.triu(np.ones((6, 6))) * [1, 1, 1e-6, 1, 1e3, 1]
    columns[2000:, 3] = 0  # as for a small category, which most blocks lack
    basis, triangle = tall_qr(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=1e-13)
    np.testing.assert_allclose(basis @ np.triu(triangle), columns, rtol=1e-8, atol=1e-12)
