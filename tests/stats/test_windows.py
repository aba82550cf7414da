"""Every window's statistic, against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.scores import scores_of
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
