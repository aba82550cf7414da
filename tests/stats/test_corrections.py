"""The corrected statistics and the long windows against their definitions, and their pruning against no pruning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan.maxima import Cutoffs, _factor, _tabled_cutoff
from qscan_cli.kernels.scan.statistics import DEVIANCE, deviance_cutoff
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats import cumulants, window_tests
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Fit
from qscan_cli.stats.layouts import Doublings, Runs
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.replicates import empty_tile
from qscan_cli.stats.scores import Band, Projection
from qscan_cli.stats.windows import deviance
from tests.strategies import seeds

N = 400
LAYOUTS = [Runs(1, 1), Runs(1, 5), Runs(6, 40), Doublings(100, 500, 3)]


def plain_deviance(s, gamma):
    s, gamma = np.longdouble(s), np.longdouble(gamma)
    x = 1 + gamma * s
    if abs(gamma * s) < 1e-5:
        return float(s**2 * (1 - gamma * s / 3))
    return float(2 * (x * np.log1p(gamma * s) - gamma * s) / gamma**2 if x > 0 else s**2 + 1 / gamma**2)


class Disease:
    """Rare variants with some LD, risks that vary widely, and the scores of LANES sets of cases."""

    def __init__(self, seed, log_odds, p=90):
        rng = np.random.default_rng(seed)
        self.g = rng.binomial(2, 0.1 * rng.random(p) ** 4, (N, p)).astype(float)
        self.g[rng.integers(N, size=p), np.arange(p)] = 1
        self.g[:, 1::7] = self.g[:, :-1:7]
        self.pos = np.sort(rng.integers(1, 1500, p))
        self.weights = rng.random(p) * (rng.random(p) > 0.2)
        x = np.column_stack([np.ones(N), rng.normal(size=N)])
        self.mu = 1 / (1 + np.exp(-x @ [log_odds, rng.choice([0, 1.5])]))
        self.v = self.mu * (1 - self.mu)
        projection = Projection.of(x, self.v)
        cases = rng.random((LANES, N)) < self.mu
        self.scores = (projection.remove_covariates(cases - self.mu) @ self.g).T.astype(np.float32)
        self.sigma = projection.remove_covariates(self.g.T * self.v) @ self.g
        self.model = NullModel(Fit(family_named("binomial"), projection, self.mu, cases[0] - self.mu))

    def windows(self, statistic, layout):
        g = sparse.csr_array(self.g.T)
        carriers = Carriers(g.indptr.astype(np.int64), g.indices.astype(np.int32), g.data)
        band = self.model.band(carriers, layout.reach.variants)
        band = Band(band.values, band.unadjusted, self.model.cumulants(carriers))
        test = window_tests.Test("any", statistic, window_tests.Weighting(), layout)
        return test.windows(band, self.weights, self.pos, len(self.pos))

    def plain(self, statistic, rows, with_ld):
        w, v = self.weights[rows], self.v
        g, scores = self.g[:, rows] * w, self.scores[rows, 0] * w
        sigma = self.sigma[rows, rows] * np.outer(w, w)
        sigma = sigma if with_ld else np.diag(np.diag(sigma))
        if not w.any():
            return -np.inf
        k2, k3, k4 = v @ g**2, (v * (1 - 2 * self.mu)) @ g**3, (v * (1 - 6 * v)) @ g**4
        k6 = (v * (1 - 30 * v + 120 * v**2)) @ g**6
        if statistic == "m":
            return plain_deviance(scores.sum() / np.sqrt(sigma.sum()), k3.sum() / k2.sum() ** 1.5)
        second, third = 2 * np.trace(sigma @ sigma), 8 * np.trace(sigma @ sigma @ sigma)
        second = max(second + k4.sum(), second / 10)
        third = max(third + np.sum(k6 + 12 * k4 * k2 + 10 * k3**2), third / 100)
        nu, q = 8 * second**3 / third**2, (scores @ scores - np.trace(sigma)) / np.sqrt(second)
        a = np.sqrt(2 / (9 * nu))
        return (np.cbrt(1 + q * np.sqrt(2 / nu)) - 1) / a + min(a, 1)

    def plain_windows(self, layout):
        """Gives the (first, stop) of each."""
        p = len(self.pos)
        if isinstance(layout, Runs):
            return [(s, s + n) for s in range(p) for n in range(layout.lmin, layout.lmax + 1) if s + n <= p]
        places = [(start, start + bases) for bases in (100, 200, 400) for start in range(1, 1500, bases // 4)]
        spans = [tuple(np.searchsorted(self.pos, place)) for place in places]
        return [(a, b) for a, b in spans if a > 0 and np.count_nonzero(self.weights[a:b]) >= layout.lmin]


log_odds = st.sampled_from([-7, -4.5, -2, 0, 4])


@pytest.mark.bounds
@settings(max_examples=24)
@given(seeds, log_odds, st.sampled_from("mz"), st.sampled_from(LAYOUTS))
def test_corrected_statistics_are_those_of_the_method(seed, log_odds, statistic, layout):
    disease = Disease(seed, log_odds, p=60)
    windows = disease.windows(statistic, layout)
    found = windows.statistics(disease.scores[:, 0] * disease.weights)
    firsts, lengths = (np.broadcast_to(own, found.shape)[found > -np.inf] for own in (windows.firsts, windows.lengths))
    expected = [
        (first, stop, value)
        for first, stop in disease.plain_windows(layout)
        if (value := disease.plain(statistic, slice(first, stop), isinstance(layout, Runs))) > -np.inf
    ]
    found = sorted(zip(firsts, firsts + lengths, found[found > -np.inf], strict=True))
    np.testing.assert_allclose(found, sorted(expected), rtol=1e-6, atol=1e-6)


@pytest.mark.bounds
@settings(max_examples=60)
@given(seeds, log_odds, st.sampled_from("mz"), st.sampled_from(LAYOUTS), st.sampled_from([-np.inf, 4, 12, 40]))
def test_pruning_loses_no_corrected_window(seed, log_odds, statistic, layout, typical):
    disease = Disease(seed, log_odds)
    scores = disease.scores * np.float32(
        np.random.default_rng(seed).choice([1, 2, -2], LANES)
    )  # also far in both tails
    windows = disease.windows(statistic, layout)
    weighted = scores * disease.weights[:, None]
    best = np.array([windows.statistics(column).max() for column in weighted.T.copy()])
    np.testing.assert_allclose(windows.best_by_start(weighted).max(axis=0), best, rtol=1e-9)
    tile = empty_tile(len(scores))
    tile[:] = scores
    for maxima in (np.full(LANES, -np.inf), best - 1e-4 * np.abs(best)):
        windows.null_search(disease.weights, typical)(tile, maxima)
        np.testing.assert_allclose(maxima, best, rtol=1e-9)


@pytest.mark.parametrize("gamma", [-30, -3, -0.4, -0.3, -1e-2, -1e-5, 0, 1e-5, 1e-2, 0.3, 3, 30])
def test_the_deviance_and_its_cut_off(gamma):
    for s in (0.01, 1, 3, 5, 40):
        assert deviance(np.array(s), np.array(gamma)) == pytest.approx(plain_deviance(s, gamma), rel=1e-9)
        exact = optimize.brentq(lambda own, level=s * s: plain_deviance(own, gamma) - level, 0, 1e6)
        assert exact / 4 < deviance_cutoff.py_func(gamma, s) <= exact * (1 + 1e-9)


@pytest.mark.parametrize("gamma", np.linspace(-1.5, 1.5, 41))
def test_a_tabled_cutoff_never_passes_over_a_deviance_at_any_level(gamma, monkeypatch):
    monkeypatch.setattr("qscan_cli.kernels.scan.maxima.deviance_cutoff", deviance_cutoff.py_func)
    reference = 18.0
    cuts = Cutoffs(None, None, None, 1.0, reference, 0.0, 0.0)
    tabled = _tabled_cutoff.py_func(DEVIANCE, gamma, reference)
    for level in reference * np.geomspace(0.01, 5, 80):
        assert plain_deviance(tabled * _factor.py_func(DEVIANCE, level, cuts), gamma) <= level * (1 + 1e-9)
    assert plain_deviance(tabled, gamma) > 0.6 * reference


def test_alike_carriers_have_the_cumulants_of_a_binomial():
    risk, carriers, dose = 0.03, 7, 0.5
    chances = stats.binom.pmf(np.arange(carriers + 1), carriers, risk)
    centred = dose * (np.arange(carriers + 1) - carriers * risk)
    expected = cumulants.from_central_moments((chances @ centred[:, None] ** cumulants.ORDERS)[None])
    found = cumulants.of_alike_carriers(cumulants.of_cases(np.array([risk])), np.array([carriers]), expected[:, 0])
    np.testing.assert_allclose(found, expected)
    histogram = cumulants.of_histogram(np.array([97, 0, 0, 3]))
    np.testing.assert_allclose(cumulants.of_alike_carriers(histogram, np.array([carriers]), expected[:, 0]), expected)
