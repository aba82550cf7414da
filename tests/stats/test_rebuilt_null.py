"""The null of a meta-analysis, against plain inversion and dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import random
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.meta import StudyBatch, binary_tests, pool
from qscan_cli.stats.moments import case_shares, moments_of
from qscan_cli.stats.rebuilt_null import (
    BINS,
    MOST_CONVOLVED,
    BinomialSums,
    HistogramSums,
    StudyDraws,
    StudyFactor,
    histogram_of,
    null_scores,
)
from qscan_cli.stats.scores import Projection
from tests.damage import randoms
from tests.helpers import RelatedCohort, fitted_model

pytestmark = pytest.mark.bounds
MASK = 2**64 - 1


def plain_uniforms(stream, replicates):
    def mixed(step):
        x = (int(stream) + (step + 1) * 0x9E3779B97F4A7C15) & MASK
        x = ((x ^ x >> 30) * 0xBF58476D1CE4E5B9) & MASK
        x = ((x ^ x >> 27) * 0x94D049BB133111EB) & MASK
        return x ^ x >> 31

    return np.array([((mixed(step) >> 12) + 0.5) / 2**52 for step in replicates])


def drawn(sums, count, share=0.5, tiles=2, first=0):
    """Also the stream."""
    out, streams = np.empty((tiles, 1, LANES), np.float32), random.streams_of(np.uint64(count), np.ones(1, np.uint64))
    sums.draw(np.array([count]), np.array([share]), streams, first, out)
    return out.ravel().astype(float), streams[0]


@given(st.sampled_from([1, 2, 7, 300, 10**5, 2 * 10**6]), st.sampled_from([1e-9, 0.003, 0.2, 0.5, 0.999]))
def test_binomial_draws_are_those_of_plain_inversion(count, share):
    values, stream = drawn(BinomialSums(), count, share, first=640)
    cases = stats.binom.ppf(plain_uniforms(stream, range(640, 640 + len(values))), count, share)
    np.testing.assert_allclose(values, (cases - count * share) / np.sqrt(count * share * (1 - share)), 1e-6, 1e-6)


@settings(max_examples=25)
@given(randoms, st.sampled_from([1, 2, 3, 9, MOST_CONVOLVED]), st.sampled_from([0.1, 1, 1.5]))
def test_sums_from_a_histogram_are_those_of_plain_convolution(rng, count, skew):
    histogram = histogram_of(rng.lognormal(sigma=skew, size=2000))
    values, stream = drawn(HistogramSums(histogram), count)
    one, size = histogram / histogram.sum(), count * (BINS - 1) + 1
    chances = np.maximum(np.fft.irfft(np.fft.rfft(one, 2 * size) ** count)[:size], 0)
    mean = one @ np.arange(BINS)
    sd = np.sqrt(count * one @ (np.arange(BINS) - mean) ** 2)
    points = np.searchsorted(np.cumsum(chances), plain_uniforms(stream, range(len(values))))
    np.testing.assert_allclose(values, (points - count * mean) / sd, atol=1e-5 if count < 3 else 0.08)


def test_large_sums_keep_their_skewness():
    residuals = np.random.default_rng(0).lognormal(size=5000)
    values, _ = drawn(HistogramSums(histogram_of(residuals)), 100, tiles=8000)
    assert (values.mean(), values.var()) == pytest.approx((0, 1), abs=0.01)
    assert stats.skew(values) == pytest.approx(stats.skew(residuals) / 10, abs=0.03)


def carriers_of(g):
    return Carriers(np.cumsum([0, *np.count_nonzero(g, axis=0)]), np.nonzero(g.T)[1].astype(np.int32), g.T[g.T != 0])


def tile_of(g, x, mu, places=None, weight=1.0):
    carriers, variance = carriers_of(g), mu * (1 - mu)
    moments = moments_of(carriers, Projection.of(x, variance), g.shape[1])
    places = np.arange(g.shape[1]) if places is None else places
    return StudyBatch(places, moments, np.zeros(g.shape[1]), case_shares(carriers, mu), weight)


class UnitDraws:
    """Replicate r has 1 in column r, so the null scores are the factor itself."""

    def draw(self, counts, case_shares, streams, first, out):
        replicates = first + np.arange(len(out) * LANES).reshape(-1, 1, LANES)
        out[:, : len(counts)] = replicates == np.arange(len(counts))[:, None]


@given(randoms, st.integers(1, 4), st.sampled_from([0, 0.05]))
def test_the_pooled_band_and_the_null_scores_have_the_dense_covariance(rng, q, filled):
    n, m = rng.integers(15, 80), rng.integers(1, 70)
    g = rng.binomial(2, rng.choice([0.01, 0.1], m), (n, m)) + (rng.random((n, m)) < filled) * 0.013
    g[rng.integers(n, size=m), np.arange(m)] = 1
    g = g[:, np.sort(rng.integers(m, size=m))]  # some are in perfect LD
    x, mu = np.column_stack([np.ones(n), g[:, 0], rng.normal(size=(n, 2))])[:, :q], rng.uniform(0.1, 0.6, n)
    places = np.where(rng.random(m) < 0.8, rng.permutation(m + 5)[:m], -1)
    places[0], variance = m + 5, np.diag(mu * (1 - mu))
    projected = variance - variance @ x @ np.linalg.inv(x.T @ variance @ x) @ x.T @ variance
    used, expected = places >= 0, np.zeros((m + 6, m + 6))
    expected[np.ix_(places[used], places[used])] = 1.5**2 * g[:, used].T @ projected @ g[:, used]
    study = tile_of(g, x, mu, places, weight=1.5)
    np.testing.assert_allclose(
        pool([study, None], np.ones((m + 6, 2)), m + 6).band.upper_triangle(), np.triu(expected), atol=1e-7
    )
    factor = StudyFactor.of(study, study.placed(g.sum(axis=0), m + 6), np.arange(m + 6, dtype=np.uint64))
    scores = np.hstack([tile.copy() for tile in null_scores([(factor, StudyDraws(UnitDraws(), 0))], m + 6, 128)])
    sizes = 1.5 * study.placed(np.sqrt(study.moments.band.diagonal), m + 6)
    # A pivot of 10⁻⁶ is dropped, and with it up to 10⁻³ of a covariance. Only filled doses leave so small a one.
    assert (np.abs(scores @ scores.T - expected) <= (2e-3 if filled else 1e-5) * np.outer(sizes, sizes)).all()


@settings(max_examples=10)
@given(randoms)
def test_rounding_does_not_grow_in_a_small_study_with_filled_doses(rng):
    n, m = 100, 400
    g = rng.binomial(2, rng.choice([0.002, 0.01, 0.04], m), (n, m))
    g[rng.integers(n, size=m), np.arange(m)] = 1
    g = g[:, np.sort(rng.integers(m, size=m))]
    g = np.where((rng.random((n, m)) < 0.02) & (g == 0), g.mean(axis=0), g)
    study = tile_of(g, np.column_stack([np.ones(n), rng.normal(size=(n, 3))]), rng.uniform(0.01, 0.5, n))
    factor = StudyFactor.of(study, g.sum(axis=0), np.arange(m, dtype=np.uint64))
    scores = np.hstack([tile.copy() for tile in null_scores([(factor, StudyDraws(UnitDraws(), 0))], m, 448)])
    errors = np.triu(scores @ scores.T) - pool([study], np.ones((m, 1)), m).band.upper_triangle()
    sizes = study.moments.band.diagonal
    assert (np.abs(errors) <= 2e-3 * np.sqrt(np.outer(sizes, sizes))).all()


def test_a_variant_counts_only_the_carriers_that_it_adds():
    g = np.zeros((50, 5))
    g[:9, 0], g[:2, 1], g[0, 2], g[:2, 3], g[20, 4] = 1, 1, 1, 1, 2
    factor = StudyFactor.of(tile_of(g, np.ones((50, 1)), np.full(50, 0.1)), g.sum(axis=0), np.zeros(5, np.uint64))
    assert dict(zip(factor.targets.tolist(), factor.counts.tolist(), strict=False)) == {2: 1, 1: 1, 3: 0, 4: 1, 0: 7}


def test_relatives_count_for_fewer_carriers():
    cohort = RelatedCohort(2).write()
    model, g = fitted_model("gaussian", kinship=("k.tsv",)), np.nan_to_num(cohort.doses[cohort.doses[:, 0] > 0].T)
    values, vectors = np.linalg.eigh(cohort.k)
    r = model.heritability * (vectors * np.maximum(values, 0)) @ vectors.T + (1 - model.heritability) * np.eye(120)
    expected = (g**2).sum(axis=0) ** 2 / np.einsum("ij,ik,kj->j", g**2, r, g**2)
    assert model.heritability > 0.1
    np.testing.assert_allclose(model.moments(carriers_of(g), 5).effective_carriers, expected)


@pytest.mark.parametrize("carriers", [(1, 2), (4, 3), (60, 25)])
def test_a_binary_p_value_is_that_of_the_studies_binomials(carriers):
    shares, studies = (0.02, 0.3), []
    for count, share in zip(carriers, shares, strict=True):
        g = (np.arange(20_000) < count).astype(float)[:, None]
        studies.append(tile_of(g, np.ones((20_000, 1)), np.full(20_000, share)))
    chances = np.convolve(*(stats.binom.pmf(range(m + 1), m, f) for m, f in zip(carriers, shares, strict=True)))
    scores = np.arange(len(chances)) - np.dot(carriers, shares)
    observed = scores[np.argmin(np.abs(np.log(np.cumsum(chances[::-1])[::-1] / 1e-4)))]
    studies[0].scores[0] = observed
    mid_p = chances[np.abs(scores) > observed + 1e-9].sum() + chances[np.isclose(scores, observed)].sum() / 2
    (p,) = binary_tests(pool(studies, np.array([carriers], float), 1), slice(1)).p
    assert p == pytest.approx(mid_p, rel=1e-6 if sum(carriers) <= 10 else 0.3)
