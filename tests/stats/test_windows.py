"""Every window's statistic, against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.scores import Band, scores_of
from qscan_cli.stats.windows import ListedWindows, Spans
from tests import reference
from tests.helpers import Cohort, fitted_model
from tests.strategies import families, kinds, seeds


@pytest.mark.bounds
@settings(max_examples=25)
@given(seeds, kinds, families, st.integers(1, 12), st.integers(0, 30))
def test_every_windows_statistic(seed, kind, family, lmin, more):
    plain = reference.Scan(Cohort(seed, m=70, chromosomes=["chr1"]).write(family), family)
    model, g = fitted_model(family), sparse.csr_array(plain.g.T)
    carriers, p = Carriers(g.indptr.astype(np.int64), g.indices.astype(np.int32), g.data), g.shape[0]
    (test,) = chosen_tests(Settings(statistic=kind, lmin=lmin, lmax=lmin + more))
    windows = test.windows(model.band(carriers, lmin + more), np.ones(p), plain.pos, p)
    scores = scores_of(carriers, [model.residuals])

    expected = np.full((p, more + 1), -np.inf)
    for (start, length), value in plain.windows(kind, lmin, lmin + more).items():
        expected[start, length - lmin] = value
    np.testing.assert_allclose(windows.statistics(scores[:, 0].copy()), expected, rtol=1e-6, atol=1e-6)
    for traits in (1, 70):  # one at a time, and vectorised over traits
        best = windows.best_by_start(np.repeat(scores, traits, axis=1))
        np.testing.assert_allclose(best, np.repeat(expected.max(axis=1)[:, None], traits, axis=1), rtol=1e-6, atol=1e-6)
    unlike = np.random.default_rng(seed).normal(size=(p, 11))
    one_by_one = np.hstack([windows.best_by_start(column[:, None]) for column in unlike.T])
    np.testing.assert_allclose(windows.best_by_start(unlike), one_by_one, rtol=1e-12)


@pytest.mark.bounds
@pytest.mark.parametrize("width", [1, 9], ids=["independent", "with LD"])
@pytest.mark.parametrize("kind", "qmz")
@settings(max_examples=25)
@given(seed=seeds, n_windows=st.integers(0, 40))
def test_listed_windows_against_a_dense_loop(kind, width, seed, n_windows):
    """The windows come in any order. Some have no variance: the covariates explain them, or their weights are 0."""
    rng, m, n_starts = np.random.default_rng(seed), 30, 22
    g = rng.binomial(2, 0.2, (50, m))[:, np.sort(rng.integers(m, size=m))].astype(float)
    g[:, 10:14] = 1
    weights = rng.choice([0, 0.5, 1, 20], m)
    unadjusted, centred = np.sum((g * weights) ** 2, axis=0), (g - g.mean(axis=0) + 1e-9) * weights
    sigma = centred.T @ centred if width > 1 else np.diag(np.sum(centred**2, axis=0))
    starts = rng.integers(n_starts, size=n_windows)
    firsts = starts + rng.integers(3, size=n_windows)
    stops = np.minimum(
        m, firsts + rng.integers(1, 10 if width > 1 else m, size=n_windows) // rng.choice([1, 3], n_windows)
    )
    stops = np.maximum(stops, firsts + 1)
    windows = ListedWindows(
        kind, Band(reference.band_of(sigma, width), unadjusted), Spans(starts, firsts, stops), n_starts
    )
    unweighted = ((g - g.mean(axis=0)).T @ rng.normal(size=(50, LANES))).astype(np.float32)
    scores = unweighted * weights[:, None]

    expected, best = np.full((n_windows, LANES), -np.inf), np.full((n_starts, LANES), -np.inf)
    for k, rows in enumerate(map(slice, firsts, stops)):
        own = sigma[rows, rows]
        if (own.sum() if kind == "m" else np.trace(own)) > 1e-8 * unadjusted[rows].sum():
            expected[k] = reference.statistic(kind, scores[rows], own)
        best[starts[k]] = np.maximum(best[starts[k]], expected[k])
    assert windows.count == np.isfinite(expected[:, 0]).sum()
    assert (windows.firsts.tolist(), windows.lengths.tolist()) == (firsts.tolist(), (stops - firsts).tolist())
    np.testing.assert_allclose(windows.statistics(scores[:, 0]), expected[:, 0], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(windows.best_by_start(scores), best, rtol=1e-6, atol=1e-6)
    for replicates in (LANES, 35) if windows.count else ():  # the last tile may be short
        so_far = rng.choice([-np.inf, 1, 1e9], replicates)
        maxima = so_far.copy()
        windows.null_search(weights, 0.0)(unweighted, maxima)
        np.testing.assert_allclose(maxima, np.maximum(so_far, expected.max(axis=0)[:replicates]), rtol=1e-6, atol=1e-6)
