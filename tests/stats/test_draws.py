"""The pseudo-residuals."""

import numpy as np
import pytest

from qscan_cli.stats.null.resample import pareto_cases
from tests import reference
from tests.helpers import (
    Cohort,
    fitted_model,
    pseudo_residuals,
)


@pytest.mark.parametrize("null", ["gaussian", "resample"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_null_scores_have_the_covariance_of_the_scores(family, null):
    plain = reference.Scan(Cohort(4, n=400, m=30, effect=0).write(family), family)
    model = fitted_model(family)
    residuals = pseudo_residuals(model, null, 0, 20_000) * model.fit.residual_sd
    assert np.abs(residuals @ plain.x).max() < 1e-8
    expected = plain.sigma * (model.fit.dispersion if null == "resample" else 1)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((np.cov((residuals @ plain.g).T) - expected) / scale).max() < 0.06


def test_permuted_residuals_keep_their_size(cohort):
    model = fitted_model("gaussian")
    sizes = np.sum(pseudo_residuals(model, "resample", 0, 50) ** 2, axis=1)
    np.testing.assert_allclose(sizes, np.sum(model.residuals**2))


def test_draws_follow_a_variance_that_changes_with_the_covariates():
    cohort = Cohort(4, n=2000, m=10, effect=0)
    wide = cohort.x[:, 1] == 1
    cohort.traits["gaussian"] = np.random.default_rng(0).normal(0, np.where(wide, 2, 1))
    cohort.write()
    residuals = pseudo_residuals(fitted_model("gaussian"), "resample", 0, 200)
    assert residuals[:, wide].std() / residuals[:, ~wide].std() == pytest.approx(2, rel=0.1)


def test_drawn_cases_keep_their_number_and_their_chances():
    mu = np.linspace(0.01, 0.39, 100)
    cases = pareto_cases(np.random.default_rng(0).random((20_000, 100)), mu)
    assert (cases.sum(axis=1) == 20).all()
    assert np.abs(cases.mean(axis=0) - mu).max() < 0.015
