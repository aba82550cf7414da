"""The pseudo-residuals."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.stats.families.binomial import pareto_cases
from qscan_cli.stats.replicates import in_order_of, permutations
from qscan_cli.stats.spread import Strata, overdispersion
from tests import reference
from tests.helpers import (
    Cohort,
    fitted_model,
    pseudo_residuals,
)
from tests.strategies import seeds


@pytest.mark.parametrize("null", ["gaussian", "resample"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_null_scores_have_the_covariance_of_the_scores(family, null):
    plain = reference.Scan(Cohort(4, n=400, m=30, effect=0).write(family), family)
    model = fitted_model(family)
    residuals = pseudo_residuals(model, null, 0, 20_000) * model.fit.residual_sd
    assert np.abs(residuals @ plain.x).max() < 1e-8
    expected = plain.sigma * (model.fit.dispersion if null == "resample" else 1)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    if model.fit.strata and null == "resample":  # each sample then has the variance seen in its own stratum
        strata, spread = model.fit.strata, model.fit.spread
        together, exchanged = strata.means(np.eye(400)) > 0, model.residuals / spread
        members, seen = together.sum(axis=0), strata.means((exchanged - strata.means(exchanged)) ** 2)
        within = (np.eye(400) - together / members) * np.sqrt(np.outer(seen, seen)) * members / (members - 1)
        g = model.pseudo_residuals(np.diag(spread)) @ plain.g
        expected = g.T @ within @ g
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


@given(st.lists(st.tuples(st.integers(0, 200), st.sampled_from([1, 1, 1, 3, 25])), min_size=10), seeds)
def test_strata_hold_like_means_and_never_part_equal_ones(groups, seed):
    mu = np.random.default_rng(seed).permutation(np.repeat(*np.array(groups).T) / 7)
    strata = Strata.by(mu)
    members = np.split(strata.order, strata.starts[1:-1])
    assert sorted(strata.order) == list(range(len(mu))) and all(list(each) == sorted(each) for each in members)
    assert all(mu[a].max() < mu[b].min() for a, b in pairwise(members))
    assert all(len(each) < 50 or len(np.unique(mu[each])) <= 10 for each in members)
    shuffled = permutations(seed, range(3), np.arange(len(mu), dtype=float), strata)
    assert all(sorted(row[each]) == list(each) for row in shuffled for each in members)


def test_permutations_within_strata_are_equally_likely():
    strata = Strata(np.array([0, 2, 4, 1, 3]), np.array([0, 3, 5]))
    _, counts = np.unique(permutations(0, range(12_000), np.arange(5.0), strata), axis=0, return_counts=True)
    assert len(counts) == 12 and stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("transform", ["none", "residual-inverse-normal"])
def test_only_discrete_traits_get_strata(cohort, transform):
    assert fitted_model("gaussian", transform).fit.strata is None
    cohort.table("p.tsv", y=np.where(np.arange(120) < 12, 0, cohort.traits["gaussian"]))
    assert len(fitted_model("gaussian", transform).fit.strata) == 6


def test_within_strata_the_draws_still_follow_a_variance_that_the_mean_does_not_predict():
    cohort, rng = Cohort(4, n=4000, m=10, effect=0), np.random.default_rng(0)
    mean, wide = np.exp(1 + 0.05 * (cohort.x[:, 0] - 50)), cohort.x[:, 1] == 1
    cohort.traits["poisson"] = rng.poisson(np.where(wide, rng.gamma(mean / 3, 3), mean))  # four times the variance
    cohort.write("poisson")
    residuals = pseudo_residuals(fitted_model("poisson"), "resample", 0, 200)
    assert residuals[:, wide].std() / residuals[:, ~wide].std() == pytest.approx(2, rel=0.15)


def test_groups_whose_counts_differ_in_shape_never_share_a_stratum():
    cohort, rng = Cohort(4, n=3000, m=10, effect=0), np.random.default_rng(0)
    mean, wide = np.exp(-1.5 + 0.08 * (cohort.x[:, 0] - 50)), cohort.x[:, 1] == 1
    cohort.traits["poisson"] = rng.poisson(np.where(wide, rng.gamma(mean / 2, 2), mean))
    cohort.write("poisson")
    assert np.mean(np.isin(fitted_model("poisson").fit.strata.means(wide.astype(float)), (0, 1))) > 0.95


def test_a_counts_variance_may_grow_faster_than_its_mean():
    rng = np.random.default_rng(0)
    mu = np.exp(rng.normal(size=50_000))
    pearson = (rng.poisson(rng.gamma(2, mu / 2)) - mu) / np.sqrt(mu)
    np.testing.assert_allclose(overdispersion(pearson, mu) ** 2, (1 + mu / 2) / np.mean(1 + mu / 2), rtol=0.1)


@given(seeds, st.sampled_from([1, 2, 63, 64, 90, 3000]), st.booleans(), st.booleans())
def test_values_are_dealt_in_the_order_of_the_uniforms(seed, n, in_strata, crowded):
    rng = np.random.default_rng(seed)
    uniforms, values = rng.random((3, n)), rng.integers(0, 30, n).astype(float)
    uniforms *= 2.0**-45 if crowded else 1
    strata = Strata.by(rng.random(n)) if in_strata else Strata.of_all(n)
    for row, dealt in zip(uniforms, in_order_of(uniforms, values, strata), strict=True):
        for members in np.split(strata.order, strata.starts[1:-1]):
            np.testing.assert_array_equal(dealt[members][np.argsort(row[members])], np.sort(values[members]))
