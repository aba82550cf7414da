"""Draws as small integers, against the same draws in float64."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.draws import IntegerDraws, IntegerTile, largest_integer
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Fit, Observations
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import IntegerScorer, NullScorer, PseudoResiduals
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.replicates import empty_tile
from qscan_cli.stats.scores import Projection
from tests.helpers import (
    SCAN,
    THRESHOLD,
    Cohort,
    RelatedCohort,
    compress,
    fails,
    fitted_model,
    frame,
    ok,
    pseudo_residuals,
    results,
    run_chunks,
)
from tests.strategies import seeds

RESAMPLE = chosen_null(Settings())


def in_small_cohorts():
    return mock.patch("qscan_cli.stats.draws.FEWEST_SAMPLES", 0)


def carriers_of(g):
    rows = sparse.csr_array(g)
    return Carriers(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data)


def near_copies(rng, n, m, fractions):
    """(variants, samples), in LD."""
    g = rng.binomial(2, rng.choice([0.003, 0.05, 0.3], m)[:, None], (m, n)).astype(float)
    for j in np.flatnonzero(rng.random(m) < 0.6)[1:]:
        g[j] = np.where(rng.random(n) < 0.05, g[j], g[rng.integers(j)])
    return np.where(rng.random((m, n)) < fractions, rng.choice([1e-4, 0.02, 0.7, 1.5], (m, 1)), g)


def gaussian_fit(y, x):
    design = np.column_stack([np.ones(len(y)), x])
    return family_named("gaussian").fit(Observations(y, design, ["x"]))


@pytest.mark.bounds
@settings(max_examples=40)
@given(
    seeds,
    st.sampled_from(["gaussian", "unequal spread", "binomial"]),
    st.sampled_from(["resample", "gaussian"]),
    st.booleans(),
    st.sampled_from([0, 0.05]),
)
def test_null_scores_are_those_of_the_plain_draws(seed, kind, null, related, fractions):
    cohort, rng = (RelatedCohort if related else Cohort)(seed, n=300, m=10), np.random.default_rng(seed)
    family = "binomial" if kind == "binomial" else "gaussian"
    cohort.traits["gaussian"] *= 1 + 2 * cohort.x[:, 1] * (kind == "unequal spread")
    cohort.write(family)
    model, g = fitted_model(family, kinship=("k.tsv",) * related), near_copies(rng, 300, 60, fractions)
    with in_small_cohorts():
        draws = PseudoResiduals(model, chosen_null(Settings(null=null)), seed, 2 * LANES, keep=False)
    assert bool(draws.integers) == (family == "gaussian" or (null == "resample" and not related))
    scorer = NullScorer(carriers_of(g), model.band(carriers_of(g), 1).variances())
    found = np.hstack([tile.copy() for tile in scorer.null_scores(draws)])
    plain = pseudo_residuals(model, null, seed, 2 * LANES)
    errors = np.abs(found - g @ plain.T) / np.maximum(np.linalg.norm(g, axis=1), 1e-9)[:, None] / plain.std()
    assert errors.max() < (2e-5 if family == "binomial" else 0.02)


@pytest.mark.bounds
@settings(max_examples=40)
@given(seeds, st.integers(1, 5000), st.integers(1, 50))
def test_sums_of_whole_doses_are_exact_in_any_batch(seed, n, m):
    rng = np.random.default_rng(seed)
    g, tile = near_copies(rng, n, m, 0), empty_tile(n, np.int16)
    tile[:] = rng.integers(-2047, 2048, tile.shape)
    for part in (g, g[m // 2 :]):
        np.testing.assert_array_equal(unprojected_scores(part, tile), (part @ tile).astype(np.float32))


def unprojected_scores(g, tile):
    n, out = len(tile), empty_tile(len(g))
    fit = Fit(family_named("gaussian"), Projection.of(np.ones((n, 1)), np.ones(n)), np.zeros(n), np.zeros(n))
    scorer = IntegerScorer(carriers_of(g), np.ones(len(g)), IntegerDraws(fit, draw=None))
    scorer.score(IntegerTile(tile, np.ones(LANES, np.float32), np.zeros((1, LANES), np.float32)), out)
    return out


@pytest.mark.parametrize("n", [500_000, 2_000_000])
def test_the_largest_possible_sum_fits(n):
    """Every draw is the largest, and the minor allele has a frequency of a half."""
    tile, g = empty_tile(n, np.int16), np.zeros((2, n))
    tile[:], g[0, : n // 2], g[1] = largest_integer(n), 2, 1
    tile[:, 1] *= -1
    np.testing.assert_allclose(unprojected_scores(g, tile)[:, :2], np.array([[n, -n]] * 2) * largest_integer(n))


@pytest.mark.parametrize("kind", ["one huge outlier", "few values", "no covariates", "none of these"])
def test_draws_are_not_rounded_where_that_would_show(kind):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=5000), rng.normal(size=(5000, int(kind != "no covariates")))
    y[0] = 1e6 if kind == "one huge outlier" else 0
    model = NullModel(gaussian_fit(y.round() if kind == "few values" else y, x))
    assert bool(RESAMPLE.as_integers(model)) == (RESAMPLE.version(model) == 3) == (kind == "none of these")


def test_cases_are_the_same_when_too_few_keys_fall_below_the_bound(cohort):
    cohort.write("binomial")
    with in_small_cohorts():
        draws = RESAMPLE.as_integers(fitted_model("binomial"))
    expected = draws.draw(3, range(16))[0]
    with mock.patch("qscan_cli.stats.families.binomial.SPARE_CANDIDATES", -1):
        np.testing.assert_array_equal(draws.draw(3, range(16))[0], expected)


@pytest.mark.parametrize("statistic", ["q", "m", "omnibus"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_scan_moves_by_rounding_alone_and_not_with_chunks_or_threads(family, statistic):
    Cohort(2, n=400, m=200).write(family)
    scan = f"{SCAN} --statistic {statistic} --vcf {compress()}".replace("--vcf g.vcf ", "")
    ok(f"{scan} -o plain")
    with in_small_cohorts():
        ok(f"{scan} -o whole")
        with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", 17):
            ok(f"{scan} --threads 2 -o threads")
        ok(f"merge {' '.join(run_chunks(scan, 3))} -o merged")
    assert results("whole") == results("threads") == results("merged")
    moved = frame("whole.null.tsv")["max_statistic"] - (plain := frame("plain.null.tsv")["max_statistic"])
    assert moved.any(), "the draws were not integers"
    most = 1e-4 if family == "binomial" else 0.01
    assert moved.abs().max() < most * plain.abs().mean() and abs(moved.mean()) < 0.001 * plain.abs().mean()


def test_unrounded_draws_still_calibrate_but_do_not_merge_with_rounded_ones(cohort):
    ok(f"{THRESHOLD} -o old")
    old = run_chunks(SCAN, 2)
    with in_small_cohorts():
        assert "calibrate again" not in ok(f"{SCAN} --calibration old.threshold.qscan").stderr
        ok(f"merge {' '.join(old)} -o merged")
        Path(old[1]).unlink()
        ok(f"{SCAN} --chunk 2/2 -o c")
    fails(f"merge {' '.join(old)} -o mixed", "versions 1 and 3")
