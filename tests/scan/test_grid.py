"""A scan whose tests have windows on a Grid beside those of Runs. It is patched in, so that it can be of any shape."""

from itertools import islice
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.output.saved_scan import load
from qscan_cli.stats.layouts import Grid
from qscan_cli.stats.window_tests import Test, Weighting
from tests import reference
from tests.helpers import (
    SCAN,
    TABLES,
    THRESHOLD,
    Cohort,
    changed_omnibus,
    fails,
    fitted_model,
    frame,
    ok,
    pseudo_residuals,
    results,
    rows_of,
    run_chunks,
    table,
)
from tests.strategies import families, seeds
from tests.summaries.studies import WINDOWS, summarise

OMNIBUS = f"{SCAN} --statistic omnibus"
kinds = st.sampled_from("mz")
# The variants are 1,350 bases apart on average, so a window holds from one to far more than --lmax.
grids = st.builds(Grid, st.sampled_from([1500, 9000, 40_000]), st.sampled_from([900, 2500, 12_000]))


def with_a_grid(kind, grid):
    return changed_omnibus(lambda tests: [*tests, Test("grid", kind, Weighting(), grid)])


def null_maxima(prefix):
    """Gives (tests, replicates), each on its test's own scale."""
    return load(f"{prefix}.qscan").gathered["y"].maxima.values


def grid_statistics(plain, kind, grid, scores):
    """Gives {(first, length): statistic}, with the variances alone for Σ."""
    found = {}
    for chrom in np.unique(plain.chrom):
        own = np.flatnonzero(plain.chrom == chrom)
        for _, first, stop, _ in reference.grid_windows(plain.pos[own], grid):
            rows = own[first:stop]
            found[rows[0], len(rows)] = plain.statistic(kind, rows, scores[rows], np.diag(np.diag(plain.sigma)[rows]))
    return found


@settings(max_examples=15)
@given(seeds, families, kinds, grids, st.sampled_from([0, 0, 0.5]), st.integers(1, 8), st.integers(1, 60))
def test_against_brute_force(seed, family, kind, grid, overlap, top, batch):
    plain = reference.Scan(Cohort(seed, m=100).write(family), family)
    with with_a_grid(kind, grid), mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
        ok(f"{OMNIBUS} --family {family} --overlap {overlap} --top {top} -o out")

    model = fitted_model(family)
    plain = plain.for_the_omnibus(family, model.fit)
    residuals = pseudo_residuals(model, "resample", 0, 99).T * model.residual_sd
    tests = reference.omnibus_tests(plain, 4, 12, {}).values()
    by_test = [
        plain.weighted(weights).windows_and_null_maxima(statistic, *lengths, residuals)
        for statistic, weights, *lengths in tests
    ]
    least_units = [plain.least_unit(own) for own in (*(test[0] for test in tests), kind)]
    drawn = np.max(list(grid_statistics(plain, kind, grid, plain.g.T @ residuals).values()), axis=0)
    by_test.append((grid_statistics(plain, kind, grid, plain.scores), drawn))
    np.testing.assert_allclose(null_maxima("out"), [maxima for _, maxima in by_test], rtol=2e-5, atol=2e-5)

    windows = {}
    for (observed, maxima), least in zip(by_test, least_units, strict=True):
        scaled = reference.on_one_scale(np.array([*observed.values()]), maxima, least)
        for window, value in zip(observed, scaled, strict=True):
            windows[window] = max(value, windows.get(window, -np.inf))
    threshold = np.sort(reference.combined_null_maxima([maxima for _, maxima in by_test], least_units))[94]
    found = frame("out.regions.tsv").sort_values("region", key=lambda keys: keys.str[1:].astype(int))
    expected = list(islice(reference.select(windows, overlap), len(found) + 1))
    assert len(found) == min(len(expected), max(top, sum(value > threshold for *_, value in expected)))
    for row, (first, length, value) in zip(rows_of(found), expected, strict=False):
        assert (row.chrom, row.start, row.n_variants) == (plain.chrom[first], plain.pos[first], length)
        assert (row.statistic, row.threshold) == pytest.approx((value, threshold), rel=1e-4, abs=1e-4)


@settings(max_examples=12)
@given(seeds, kinds, grids, st.integers(1, 40), st.integers(1, 40), st.integers(2, 12), st.integers(0, 8))
def test_any_batches_threads_and_chunks_give_the_whole_run(seed, kind, grid, batch, block, n_chunks, top):
    Cohort(seed).write()
    command = f"{OMNIBUS} --top {top} --alpha 0.3"
    with with_a_grid(kind, grid):
        ok(f"{command} -o whole")
        with (
            mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch),
            mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", block),
            mock.patch("qscan_cli.genotypes.stream.READ_ON_ROWS", block),
        ):
            ok(f"{command} -o batches")
            ok(f"{command} --threads 3 -o threads")
            chunks = run_chunks(command, n_chunks)
    ok("merge -o chunks", *chunks[::-1])  # from here on, only the files know of the grid
    ok("merge whole.qscan -o loaded")
    assert null_maxima("whole").shape == (5, 99) and np.isfinite(null_maxima("whole")).all()
    for prefix in ("batches", "threads", "chunks", "loaded"):
        np.testing.assert_array_equal(null_maxima(prefix), null_maxima("whole"), err_msg=prefix)
        assert results(prefix) == results("whole"), prefix
    assert load("loaded.qscan").header.tests[-1].layout == grid


LONG = Grid(40_000, 5000)


@pytest.fixture
def long_signals():
    """Two signals on chr1, each of far more variants than --lmax, and a copy of the first that is its shadow."""
    cohort, rng = Cohort(0, n=600, m=260, chromosomes=["chr1"], missing=0), np.random.default_rng(0)
    cohort.pos = 1000 * np.arange(1, 261)
    cohort.doses = rng.binomial(2, 0.05, cohort.doses.shape).astype(float)
    cohort.doses[200:240] = np.where(rng.random((40, 600)) < 0.9, cohort.doses[20:60], cohort.doses[200:240])
    effects = 0.3 * cohort.doses[20:60].sum(axis=0) + 0.25 * cohort.doses[110:150].sum(axis=0)
    cohort.traits["gaussian"] = (effects + rng.normal(size=600)).round(4)
    return cohort.write()


@pytest.mark.parametrize("kind", "mz")
def test_stepwise_conditions_a_grids_regions(long_signals, kind):
    with changed_omnibus(lambda tests: [Test("grid", kind, Weighting(), LONG), tests[3]]):
        ok(f"{OMNIBUS} --stepwise --order statistic -o out")
    assert (
        ok(f"stepwise out.qscan --vcf g.vcf {TABLES} --order statistic").stdout == Path("out.stepwise.tsv").read_text()
    )
    regions = frame("out.regions.tsv").set_index("region")
    verdicts = frame("out.stepwise.tsv").set_index("region")
    assert (regions["test"][["R1", "R2"]] == "grid").all()

    plain = reference.Scan(long_signals, "gaussian")
    given, own = (
        np.flatnonzero((plain.pos >= regions["start"][key]) & (plain.pos <= regions["end"][key]))
        for key in ("R1", "R2")
    )
    cross, variance = (
        plain.sigma[np.ix_(own, given)].sum(axis=1),
        plain.sigma[np.ix_(given, given)].sum(),
    )  # of R1's burden
    scores = plain.scores[own] - cross * plain.scores[given].sum() / variance
    sigma = plain.sigma[np.ix_(own, own)] - np.outer(cross, cross) / variance
    expected = reference.on_one_scale(reference.statistic(kind, scores, np.diag(np.diag(sigma))), null_maxima("out")[0])
    assert verdicts["conditional_statistic"]["R1"] == regions["statistic"]["R1"]
    assert verdicts["conditional_statistic"]["R2"] == pytest.approx(expected, abs=1e-5)


def test_a_grids_regions_are_listed_judged_and_drawn(long_signals):
    with with_a_grid("m", LONG):
        ok(f"{OMNIBUS} --stepwise --plot -o out")
    regions = frame("out.regions.tsv").query("test == 'grid' and significant == 1")
    assert regions["start"].tolist() == [21_000, 111_000, 201_000] and (regions["n_variants"] == 40).all()
    assert regions[["p_skat", "log10_bf"]].isna().all(axis=None)  # they need all of Σ
    assert regions["beta_burden"][:2].tolist() == pytest.approx([0.3, 0.25], abs=0.04)
    verdicts = frame("out.stepwise.tsv").set_index("region").loc[regions["region"]]
    assert verdicts["independent"].tolist() == [1, 1, 0] and verdicts["shadow_of"].iloc[2] == verdicts.index[0]
    for kind in ("landscape", "null", "qq", *regions["region"]):
        assert Path(f"out.y.{kind}.png").read_bytes().startswith(b"\x89PNG")
    ok("plot out.qscan --format svg --max-regions 1 -o out")
    assert "grid test" in Path("out.y.R1.svg").read_text() and "R1" in Path("out.y.landscape.svg").read_text()


def test_a_calibration_brings_its_grid(long_signals):
    with with_a_grid("m", LONG):
        expected = table(OMNIBUS)
        ok(f"{THRESHOLD} --statistic omnibus -o null")
    assert table(f"{OMNIBUS} --calibration null.threshold.qscan").equals(expected) and "grid" in set(expected["test"])


def test_a_meta_analysis_refuses_a_grid(cohort):
    summarise("a", cohort)
    with with_a_grid("m", LONG):
        fails(f"meta a.qsum {WINDOWS} --statistic omnibus", "lack the covariances", "beyond --lmax", status=2)
