"""The pseudo-residuals, and the threshold that their maxima give."""

import numpy as np
import pytest
from scipy import stats

from qscan_cli.kernels import random
from qscan_cli.stats import threshold
from qscan_cli.stats.draws import Draws, draw_cases
from tests import reference
from tests.helpers import Cohort, table
from tests.test_brute_force import product_model


@pytest.mark.parametrize("null", ["gaussian", "resample"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_null_scores_have_the_covariance_of_the_scores(family, null):
    plain = reference.Scan(Cohort(4, n=400, m=30, effect=0).write(family), family)
    model = product_model(family)
    residuals = Draws(model, null, 0, 1, keep=False).residuals(0, 20_000) * model.scale
    assert np.abs(residuals @ plain.x).max() < 1e-8
    expected = plain.sigma * (model.dispersion if null == "resample" else 1)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((np.cov((residuals @ plain.g).T) - expected) / scale).max() < 0.06


def test_permuted_residuals_keep_their_size(cohort):
    model = product_model("gaussian")
    sizes = np.sum(Draws(model, "resample", 0, 1, keep=False).residuals(0, 50) ** 2, axis=1)
    np.testing.assert_allclose(sizes, np.sum(model.residuals**2))


def test_draws_follow_a_variance_that_changes_with_the_covariates():
    cohort = Cohort(4, n=2000, m=10, effect=0)
    wide = cohort.x[:, 1] == 1
    cohort.traits["gaussian"] = np.random.default_rng(0).normal(0, np.where(wide, 2, 1))
    cohort.write()
    residuals = Draws(product_model("gaussian"), "resample", 0, 1, keep=False).residuals(0, 200)
    assert residuals[:, wide].std() / residuals[:, ~wide].std() == pytest.approx(2, rel=0.1)


def test_drawn_cases_keep_their_number_and_their_chances():
    mu = np.linspace(0.01, 0.39, 100)
    cases = draw_cases(np.random.default_rng(0).random((20_000, 100)), mu)
    assert (cases.sum(axis=1) == 20).all()
    assert np.abs(cases.mean(axis=0) - mu).max() < 0.015


def test_streams_are_splitmix64():
    """Chunks merge only if every release draws the same numbers."""

    def mix(state, step):
        x = (state + (step + 1) * 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    out = np.empty((2, 5))
    random.uniforms(7, 3, out)
    assert out.tolist() == [[((mix(mix(mix(7, 0), b), i) >> 12) + 0.5) / 2**52 for i in range(5)] for b in (3, 4)]


def test_all_permutations_are_equally_likely():
    out = np.empty((24_000, 4))
    random.permutations(0, 0, np.arange(4.0), out)
    _, counts = np.unique(out, axis=0, return_counts=True)
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("replicates", "alpha", "rank"), [(19, 0.05, 19), (2000, 0.05, 1901), (99, 0.07, 93), (999, 0.01, 990)]
)
def test_p_fwer_is_at_most_alpha_exactly_above_the_threshold(replicates, alpha, rank):
    maxima = np.random.default_rng(0).permutation(replicates) + 1.0
    assert threshold.threshold(maxima, alpha) == rank
    assert threshold.p_fwer(maxima, rank + 0.1) <= alpha < threshold.p_fwer(maxima, rank + 1e-7)
    assert threshold.exceeds(rank + 0.1, rank) and not threshold.exceeds(rank + 1e-7, rank)
    assert threshold.p_fwer(maxima, 1e9) == 1 / (replicates + 1)


def test_monte_carlo_interval():
    low, high = threshold.threshold_interval(np.arange(1.0, 2001), 0.05)
    below = stats.binom(2000, 0.95)
    assert 0.95 <= below.cdf(high - 1) - below.cdf(low - 1) < 0.965
    assert np.isnan(threshold.threshold_interval(np.arange(19.0), 0.05)[1])


def test_asymptotic_bound():
    gamma = np.log(300_000 * 160 / 0.05)
    expected = (2 * gamma) ** 0.5 + 2**0.5 * gamma / (40 * np.log(300_000)) ** 0.25
    assert threshold.asymptotic_bound(300_000, 40, 200, 0.05) == pytest.approx(expected)


@pytest.mark.parametrize("cases", range(9, 15))
def test_replicates_that_tie_with_the_data_count(cases):
    """One window of 60 singletons and no covariates: p_fwer is a hypergeometric tail, ties included."""
    cohort = Cohort(0, n=400, m=60, chromosomes=["chr1"])
    cohort.doses = np.eye(60, 400)
    cohort.traits["binomial"] = 1.0 * np.isin(np.arange(400), [*range(4), *range(404 - cases, 400)])
    cohort.write("binomial")
    found = table("scan --vcf g.vcf --pheno p.tsv --lmin 60 --lmax 60 --top 1 --replicates 9999")
    assert found["p_fwer"][0] == pytest.approx(stats.hypergeom.sf(3, 400, 60, cases), abs=0.012)
