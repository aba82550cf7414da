"""The compact forms of the draws, against the same draws in float64."""

from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import TABLED
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.case_draws import ListedCases, TabledCases
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Fit, Observations
from qscan_cli.stats.integer_draws import (
    LARGEST_IN_A_TABLE,
    IntegerTile,
    RoundedDraws,
    ShiftedNormals,
    ShiftedResiduals,
    largest_integer,
)
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import FloatDraws, NullScorer, PseudoResiduals
from qscan_cli.stats.registry import chosen_null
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
TWO_TILES = range(2 * LANES)


@contextmanager
def in_small_cohorts(lists_cases=False):
    with (
        mock.patch("qscan_cli.stats.draws.FEWEST_SAMPLES", 0),
        mock.patch("qscan_cli.stats.integer_draws.FEWEST_EXCHANGED", LANES),
        mock.patch("qscan_cli.stats.families.binomial.are_few_enough", return_value=lists_cases),
    ):
        yield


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


def null_scores(form, g, seed, replicates=2 * LANES):
    carriers, model = carriers_of(g), form.model
    scorer = NullScorer(carriers, model.band(carriers, 1).variances(), model.loadings(carriers))
    return np.hstack([tile.copy() for tile in PseudoResiduals(form, seed, replicates, keep=False).null_scores(scorer)])


def largest_error(found, g, plain):
    return (np.abs(found - g @ plain.T) / np.maximum(np.linalg.norm(g, axis=1), 1e-9)[:, None]).max() / plain.std()


def small_model(seed, kind, related):
    """Of the related cohort's samples, about a third have no relative."""
    cohort = (RelatedCohort if related else Cohort)(seed, n=500, m=10)
    if related:
        alone = np.arange(500) % 3 == 0
        cohort.k[alone], cohort.k[:, alone] = 0, 0
    cohort.traits["gaussian"] *= 1 + 2 * cohort.x[:, 1] * (kind == "unequal spread")
    family = "binomial" if kind == "binomial" else "gaussian"
    cohort.write(family)
    return fitted_model(family, kinship=("k.tsv",) * related)


def shifted_residuals(form, seed):
    """Gives the e that the tiles stand for, (replicates, n)."""
    drawn = np.empty((len(TWO_TILES), form.n_samples))
    for replicate in TWO_TILES:
        first, lane = replicate - replicate % LANES, replicate % LANES
        ring = form.ring(seed, range(first, first + LANES))
        drawn[replicate, form.in_ring] = ring[lane:][: len(form.in_ring)] * form.model.fit.spread[form.in_ring]
    if len(form.apart):
        drawn[:, form.apart] = form.of_those_apart(seed, TWO_TILES)
    return drawn


@pytest.mark.bounds
@settings(max_examples=24)
@given(seeds, st.sampled_from(["gaussian", "unequal spread"]), st.booleans(), st.sampled_from([0, 0.05, 0.5]))
def test_shifted_residuals_are_permutations_and_give_their_plain_scores(seed, kind, related, fractions):
    model, g = small_model(seed, kind, related), near_copies(np.random.default_rng(seed), 500, 60, fractions)
    with in_small_cohorts():
        form = RESAMPLE.form(model)
        drawn = shifted_residuals(form, seed)
    assert len(form.in_ring) >= LANES and bool(len(form.apart)) == related
    observed = np.sort(model.fit.residuals / model.fit.spread)
    np.testing.assert_allclose(np.sort(drawn / model.fit.spread), np.tile(observed, (len(drawn), 1)))
    assert largest_error(null_scores(form, g, seed), g, model.rescaled_pseudo_residuals(drawn)) < 0.02


def test_a_cohort_of_relatives_has_no_ring_and_the_likeness_of_the_plain_draws():
    cohort = RelatedCohort(3, n=300, m=10).write()
    model, g = fitted_model("gaussian", kinship=("k.tsv",)), near_copies(np.random.default_rng(3), 300, 60, 0)
    with mock.patch("qscan_cli.stats.draws.FEWEST_SAMPLES", 0):
        form = RESAMPLE.form(model)
    assert isinstance(form, ShiftedResiduals) and not len(form.in_ring)
    drawn = shifted_residuals(form, 3)
    assert largest_error(null_scores(form, g, 3), g, model.rescaled_pseudo_residuals(drawn)) < 0.02
    plain = model.shuffles(3, TWO_TILES, model.fit.residuals / model.fit.spread) * model.fit.spread
    pairs = np.triu(cohort.k, 1)
    likeness, expected = (np.mean(np.sum(own @ pairs * own, axis=1)) / np.sum(pairs**2) for own in (drawn, plain))
    assert expected > 0.2 and likeness == pytest.approx(expected, rel=0.15)


@pytest.mark.bounds
@settings(max_examples=10)
@given(seeds, st.booleans(), st.sampled_from([0, 0.05]))
def test_normal_draws_give_their_plain_scores(seed, related, fractions):
    model, g = small_model(seed, "gaussian", related), near_copies(np.random.default_rng(seed), 500, 60, fractions)
    with in_small_cohorts():
        form = chosen_null(Settings(null="gaussian")).form(model)
    assert type(form) is (RoundedDraws if related else ShiftedNormals)
    if related:
        plain = pseudo_residuals(model, "gaussian", seed, len(TWO_TILES))
    else:
        rings = [form.ring(seed, TWO_TILES[first:][:LANES]) for first in TWO_TILES[::LANES]]
        assert stats.kstest(np.concatenate(rings), "norm").pvalue > 1e-4
        places = form.rows.places[:500]
        assert sorted(places) == list(range(500))
        plain = model.pseudo_residuals(np.array([ring[places + lane] for ring in rings for lane in range(LANES)]))
    assert largest_error(null_scores(form, g, seed), g, plain) < 0.02


@pytest.mark.bounds
@settings(max_examples=24)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([0, 0.05]), st.sampled_from([1, 1 << 27]))
def test_cases_are_the_very_draws_of_the_plain_form(seed, related, listed, fractions, room):
    model, g = small_model(seed, "binomial", related), near_copies(np.random.default_rng(seed), 500, 60, fractions)
    with in_small_cohorts(listed):
        form = RESAMPLE.form(model)
    assert type(form) is (ListedCases if listed else FloatDraws if related else TabledCases) and form.version == 1
    with mock.patch("qscan_cli.stats.case_draws.MOST_SCORE_BYTES", room):
        found = null_scores(form, g, seed)
    assert largest_error(found, g, pseudo_residuals(model, "resample", seed, len(TWO_TILES))) < 1e-4


def test_lists_of_cases_go_on_beyond_their_first_part():
    model, g = small_model(1, "binomial", False), near_copies(np.random.default_rng(1), 500, 5, 0)
    with in_small_cohorts(lists_cases=True):
        found = null_scores(RESAMPLE.form(model), g, 1, 34 * LANES)
    assert largest_error(found, g, pseudo_residuals(model, "resample", 1, 34 * LANES)) < 1e-4


def test_the_replicates_of_one_ring_are_as_good_as_independent():
    """Neighbours in the order of the IDs carry each variant, which would tie the lanes if the places were in order."""
    rng, n, tiles = np.random.default_rng(0), 5000, 200
    form = RESAMPLE.form(NullModel(gaussian_fit(rng.standard_t(5, n), rng.normal(size=(n, 1)))))
    assert isinstance(form, ShiftedResiduals)
    g = (np.arange(n) // 50 == np.arange(100)[:, None]).astype(float)
    maxima = np.abs(null_scores(form, g, 0, tiles * LANES)).max(axis=0).reshape(tiles, LANES)
    assert abs(np.corrcoef(maxima[:, :-1].ravel(), maxima[:, 1:].ravel())[0, 1]) < 0.04
    in_the_tail = (maxima > np.quantile(maxima, 0.95)).sum(axis=1)
    assert 0.7 < in_the_tail.var() / (LANES * 0.05 * 0.95) < 1.3


def unprojected_scores(g, table):
    n = len(table)
    fit = Fit(family_named("gaussian"), Projection.of(np.ones((n, 1)), np.ones(n)), np.zeros(n), np.zeros(n))
    tile = IntegerTile(table.ravel(), np.ones(LANES, np.float32), np.zeros((1, LANES), np.float32))
    scorer = NullScorer(carriers_of(g), np.ones(len(g)), np.zeros((len(g), 1)))
    return next(RoundedDraws(NullModel(fit), draw=None).null_scores(scorer, [tile]))


@pytest.mark.bounds
@settings(max_examples=40)
@given(seeds, st.integers(1, 5000), st.integers(1, 50))
def test_sums_of_whole_doses_are_exact_in_any_batch(seed, n, m):
    rng = np.random.default_rng(seed)
    g = near_copies(rng, n, m, 0)
    table = rng.integers(-LARGEST_IN_A_TABLE, LARGEST_IN_A_TABLE + 1, (n, LANES), np.int16)
    integers = np.floor(table / 2**15 * 2047 + 0.5)
    for part in (g, g[m // 2 :]):
        np.testing.assert_array_equal(unprojected_scores(part, table), (part @ integers).astype(np.float32))


@pytest.mark.parametrize("n", [500_000, 2_000_000])
def test_the_largest_possible_sum_fits(n):
    """Every draw is the largest, and the minor allele has a frequency of a half."""
    table, g = np.full((n, LANES), LARGEST_IN_A_TABLE, np.int16), np.zeros((2, n))
    g[0, : n // 2], g[1] = 2, 1
    table[:, 1] *= -1
    np.testing.assert_allclose(unprojected_scores(g, table)[:, :2], np.array([[n, -n]] * 2) * largest_integer(n))


@pytest.mark.parametrize("kind", ["one huge outlier", "few values", "no covariates", "none of these"])
def test_draws_are_not_rounded_where_that_would_show(kind):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=5000), rng.normal(size=(5000, int(kind != "no covariates")))
    y[0] = 1e6 if kind == "one huge outlier" else 0
    model = NullModel(gaussian_fit(y.round() if kind == "few values" else y, x))
    assert bool(RESAMPLE.compact(model)) == (RESAMPLE.version(model) == TABLED) == (kind == "none of these")


@pytest.mark.parametrize("related", [False, True])
def test_cases_are_the_same_when_too_few_keys_fall_below_the_bound(related):
    model, g = small_model(3, "binomial", related), np.eye(500)[:20]
    with in_small_cohorts(lists_cases=True):
        form = RESAMPLE.form(model)
    expected = null_scores(form, g, 3)
    with mock.patch("qscan_cli.stats.families.binomial.SPARE_CANDIDATES", -1):
        np.testing.assert_array_equal(null_scores(form, g, 3), expected)


@pytest.mark.parametrize("statistic", ["q", "omnibus"])
@pytest.mark.parametrize(("family", "listed"), [("gaussian", False), ("binomial", False), ("binomial", True)])
def test_a_scan_keeps_its_null_and_does_not_move_with_chunks_or_threads(family, listed, statistic):
    Cohort(2, n=400, m=200).write(family)
    scan = f"{SCAN} --replicates 999 --statistic {statistic} --vcf {compress()}".replace("--vcf g.vcf ", "")
    ok(f"{scan} -o plain")
    with in_small_cohorts(listed):
        ok(f"{scan} -o whole")
        with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", 17):
            ok(f"{scan} --threads 2 -o threads")
        ok(f"merge {' '.join(run_chunks(scan, 3))} -o merged")
    assert results("whole") == results("threads") == results("merged")
    compact, plain = (frame(f"{prefix}.null.tsv")["max_statistic"] for prefix in ("whole", "plain"))
    assert (compact != plain).any(), "the draws were not compact"
    assert stats.ks_2samp(compact, plain, method="asymp").pvalue > 0.001
    assert family == "gaussian" or (compact - plain).abs().max() < 1e-4 * plain.abs().mean()


def test_older_draws_still_calibrate_but_do_not_merge_with_tabled_ones(cohort):
    ok(f"{THRESHOLD} -o old")
    old = run_chunks(SCAN, 2)
    with in_small_cohorts():
        assert "calibrate again" not in ok(f"{SCAN} --calibration old.threshold.qscan").stderr
        ok(f"merge {' '.join(old)} -o merged")
        Path(old[1]).unlink()
        ok(f"{SCAN} --chunk 2/2 -o c")
    fails(f"merge {' '.join(old)} -o mixed", "versions 1 and 4")
