"""Log odds and log rates from scores alone, against fits to the genotypes."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special, stats

from qscan_cli.stats.effects import burden_effect, study_effects
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Observations
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.scores import scores_of
from tests import reference
from tests.stats.test_rebuilt_null import carriers_of

N = 8000
DESIGNS = {  # each variant's alleles, and the effect of one
    "rare": ([1] * 8 + [2, 2, 4, 8], 3),
    "risk": ([5, 10, 20, 40, 100], 1),
    "protective": ([20, 40, 100, 200], -1.5),
    "dense": ([1] * 30 + [20] * 10 + [300] * 5, 0.3),
    "in LD": ([30] * 4, 0.7),
    "all cases": ([1] * 6 + [2, 4], 30),
}


def study(family, design, mean, spread):
    """Gives y, X and G. `spread` is the standard deviation of the covariate's effect."""
    rng, (alleles, effect) = np.random.default_rng(0), DESIGNS[design]
    x = np.column_stack([np.ones(N), rng.normal(size=N)])
    g = np.column_stack([np.bincount(rng.choice(2 * N, mac, replace=False) // 2, minlength=N) for mac in alleles])
    if design == "in LD":
        g[:, 1:3] = g[:, :1]
    inverse = special.expit if family == "binomial" else np.exp
    intercept = optimize.brentq(lambda value: inverse(value + spread * x[:, 1]).mean() - mean, -20, 20)
    mu = inverse(intercept + spread * x[:, 1] + effect * g.sum(axis=1))
    return 1.0 * (rng.binomial(1, mu) if family == "binomial" else rng.poisson(mu)), x, 1.0 * g


def estimates(family, y, x, g, dispersion=1, has_risks=True):
    """Gives the effect of the burden, and the single variants' tests."""
    model, carriers = NullModel(family_named(family).fit(Observations(y, x, ["x"] * (x.shape[1] - 1)))), carriers_of(g)
    band, scores = model.band(carriers, g.shape[1]), scores_of(carriers, [model.residuals])[:, 0]
    tests = model.fit.family.test_variants(model, carriers, scores, band.variances())
    info = SimpleNamespace(family=family, residual_sd=1, dispersion=dispersion)
    risks = tests.risk if has_risks else np.full(len(scores), np.nan)
    return burden_effect(info, band, scores, g.sum(axis=0), risks, np.arange(len(scores))), tests


@pytest.mark.parametrize(("spread", "tolerance"), [(0, 0.05), (1.5, 0.25)])
@pytest.mark.parametrize("mean", [0.01, 0.1, 0.5])
@pytest.mark.parametrize(
    ("family", "design"),
    [*(("binomial", name) for name in DESIGNS), *(("poisson", name) for name in DESIGNS if name != "all cases")],
)
def test_effects_are_near_firths_fit_to_the_genotypes(family, design, mean, spread, tolerance):
    y, x, g = study(family, design, mean, spread)
    burden, variants = estimates(family, y, x, g)
    beta, se = reference.firth_effect(y, x, g.sum(axis=1), family)
    assert burden.beta == pytest.approx(beta, rel=tolerance) and burden.se == pytest.approx(se, rel=0.05 + tolerance)
    beta, se = reference.firth_effect(y, x, g[:, -1], family)
    assert variants.beta[-1] == pytest.approx(beta, rel=0.05, abs=0.2 * se)


def test_singletons_keep_their_own_risks():
    y, x, _ = study("binomial", "rare", 0.02, 2)
    singletons = np.eye(N, 40, -1000)
    y[1000:1040] = np.random.default_rng(0).random(40) < special.expit(-2 + 2 * x[1000:1040, 1])
    beta, _ = reference.firth_effect(y, x, singletons.sum(axis=1), "binomial")
    assert estimates("binomial", y, x, singletons)[0].beta == pytest.approx(beta, rel=0.05)


def test_overdispersion_widens_the_error_alone():
    y, x, g = study("poisson", "risk", 0.5, 0)
    plain, _ = estimates("poisson", y, x, g)
    assert estimates("poisson", y, x, g, dispersion=4)[0] == pytest.approx((plain.beta, 2 * plain.se))


def test_a_variant_that_is_a_covariate_adds_nothing():
    y, x, g = study("binomial", "risk", 0.05, 0)
    x = np.column_stack([x, g[:, -1]])
    without, _ = estimates("binomial", y, x, g[:, :-1])
    assert estimates("binomial", y, x, g)[0] == pytest.approx(without, rel=0.01)
    assert math.isnan(estimates("binomial", y, x, g[:, -1:])[0].beta)


def test_without_the_risks_the_effect_is_one_step():
    y, x, g = study("binomial", "rare", 0.01, 0)
    mu, variance = reference.null_model(y, x, "binomial")
    burden = g.sum(axis=1)
    left = burden - x @ np.linalg.solve(x.T * variance @ x, x.T * variance @ burden)
    information = variance @ left**2
    expected = burden @ (y - mu) / information, information**-0.5
    assert estimates("binomial", y, x, g, has_risks=False)[0] == pytest.approx(expected)


def of_studies(carriers, cases, risks):
    carriers, cases, risks = np.array([carriers, cases, risks], float)
    studies = [SimpleNamespace(column=k) for k in (*range(len(carriers)), None)]
    info = SimpleNamespace(family="binomial", residual_sd=1, dispersion=1, studies=studies)
    return study_effects(info, np.array([cases - carriers * risks, carriers * risks * (1 - risks), carriers, risks]))


def test_each_studys_effect_adds_half_a_case_and_half_a_control():
    found = of_studies([12, 5, 0], [4, 5, 0], [0.02, 0.3, 0.5])
    expected = np.log([4.5 / 8.5, 5.5 / 0.5]) - special.logit([0.02, 0.3])
    np.testing.assert_allclose([effect.beta for effect in found.effects], [*expected, np.nan, np.nan])
    assert found.effects[0].se == pytest.approx((12 * 4.5 * 8.5 / 13**2) ** -0.5)


def test_heterogeneity_is_the_ratio_of_the_likelihoods():
    carriers, cases, risks = [30, 12, 50], [9, 1, 40], np.array([0.02, 0.1, 0.4])

    def deviance(mu):
        return -2 * stats.binom.logpmf(cases, carriers, mu).sum()

    shared = optimize.minimize_scalar(lambda beta: deviance(special.expit(special.logit(risks) + beta))).fun
    expected = stats.chi2.sf(shared - deviance(np.divide(cases, carriers)), 2)
    assert of_studies(carriers, cases, risks).p_heterogeneity == pytest.approx(expected, rel=1e-6)
    assert of_studies([1, 1], [1, 1], [0.005, 0.4]).p_heterogeneity > 0.99
    assert math.isnan(of_studies([3, 0], [1, 0], [0.1, 0.1]).p_heterogeneity)
