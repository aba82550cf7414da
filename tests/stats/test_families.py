"""What a family says of its draws, against the draws."""

import math
from unittest import mock

import numpy as np
import pytest

from qscan_cli.stats.families import AUTO, CHOICES
from tests.helpers import Cohort, fitted_model

ORDERS = np.array([2, 3, 4, 6])
KINDS = [*(name for name in CHOICES if name != AUTO), "unequal spread", "few values", "overdispersed"]


def model_of(kind):
    cohort, rng = Cohort(4, n=300, m=10, effect=0), np.random.default_rng(0)
    age, wide = cohort.x[:, 0] - 50, cohort.x[:, 1] == 1
    family, y = {
        "gaussian": ("gaussian", 0.1 * age + rng.gamma(3, size=300)),
        "unequal spread": ("gaussian", (rng.gamma(3, size=300) - 3) * np.where(wide, 3, 1)),
        "few values": ("gaussian", cohort.traits["poisson"]),
        "overdispersed": ("poisson", rng.poisson(rng.gamma(2, np.exp(0.08 * age)))),
        "cox": ("auto", np.minimum(onsets := rng.exponential(np.exp(-0.05 * age)), 1)),
    }.get(kind) or (kind, cohort.traits[kind])
    cohort.traits[family] = y
    cohort.write(family)
    if kind == "cox":
        cohort.table("p.tsv", y=y, event=(onsets < 1) * 1)
    model = fitted_model(family, survival=("y,event",) * (kind == "cox"))
    assert (model.fit.strata is not None) == (kind in ("poisson", "cox", "few values", "overdispersed"))
    assert model.fit.has_unequal_spread or kind not in ("unequal spread", "overdispersed")
    return model


def before_the_covariates(model, replicates):
    """Draws (replicates, n) values of y − μ."""
    with mock.patch.multiple(model, pseudo_residuals=np.asarray, rescaled_pseudo_residuals=np.asarray):
        return model.fit.family.resample(model, 0, range(replicates))


def cumulants_of(values, chances=None):
    """Gives (samples, ORDERS) from (values, samples), by the general recurrence from moments."""
    moments, power = [], np.ones(values.shape)
    for _ in range(max(ORDERS) + 1):
        moments.append(np.average(power, axis=0, weights=chances))
        power = power * values
    cumulants = [np.zeros(values.shape[1])]
    for n in range(1, len(moments)):
        cumulants.append(moments[n] - sum(math.comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(1, n)))
    return np.column_stack(cumulants)[:, ORDERS]


@pytest.mark.parametrize("kind", KINDS)
def test_cumulants_are_those_of_many_draws(kind):
    """The standard errors come from 40 parts of the draws. Every sample must fit, and so must their mean."""
    model = model_of(kind)
    drawn = before_the_covariates(model, 20_000)
    units = drawn.std(axis=0)[:, None] ** ORDERS
    errors = (cumulants_of(drawn) - model.fit.family.cumulants(model.fit)) / units
    parts = np.array([cumulants_of(part) for part in np.split(drawn, 40)]) / units
    assert np.abs(errors / (parts.std(axis=0) / np.sqrt(40))).max() < 6
    assert (np.abs(errors.mean(axis=0)) < 0.005 + 0.01 * np.abs(parts).mean(axis=(0, 1))).all()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "binomial"])
def test_a_permuted_residual_has_exactly_the_cumulants_of_its_stratum(kind):
    model = model_of(kind)
    fit, (drawn,) = model.fit, before_the_covariates(model, 1)
    strata = np.split(fit.strata.order, fit.strata.starts[1:-1]) if fit.strata else [np.arange(len(drawn))]
    found = fit.family.cumulants(fit)
    for members in strata:
        possible = np.outer(drawn[members] / fit.spread[members], fit.spread[members])
        np.testing.assert_allclose(found[members], cumulants_of(possible), rtol=1e-8, atol=1e-9)


def test_a_status_has_exactly_the_cumulants_of_its_chance():
    fit = model_of("binomial").fit
    expected = cumulants_of(np.array([-fit.mu, 1 - fit.mu]), np.array([1 - fit.mu, fit.mu]))
    np.testing.assert_allclose(fit.family.cumulants(fit), expected, rtol=1e-8, atol=1e-12)
