"""The whole tuned path against the definitions."""

from dataclasses import replace
from itertools import islice
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.genotypes.vcf.source import VcfSource
from qscan_cli.output.saved_scan import load
from qscan_cli.run.job import Job, Runner, scan_header
from qscan_cli.scan.regions import select_regions
from qscan_cli.scores.analysis import prepare_analysis
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.threshold import Scale, threshold
from tests import reference
from tests.helpers import (
    REST,
    SCAN,
    TABLES,
    Cohort,
    compress,
    fitted_model,
    frame,
    ok,
    pseudo_residuals,
    results,
    table,
)
from tests.strategies import families, kinds, seeds


@pytest.mark.bounds
@settings(max_examples=60)
@given(
    seed=seeds,
    kind=kinds,
    family=families,
    null=st.sampled_from(["resample", "gaussian"]),
    lmin=st.integers(1, 10),
    more=st.integers(0, 35),
    beta=st.sampled_from([None, (1, 25), (0.5, 0.5)]),
    info=st.booleans(),
    overlap=st.sampled_from([0, 0, 0.3, 0.5, 1]),
    top=st.integers(1, 6),
    batch=st.integers(1, 120),
    block=st.integers(1, 60),
)
def test_null_maxima_and_regions(seed, kind, family, null, lmin, more, beta, info, overlap, top, batch, block):
    plain = reference.Scan(Cohort(seed).write(family), family, beta=beta, info=info)
    options = f"--family {family} --statistic {kind} --null {null} --lmin {lmin} --lmax {lmin + more} --seed {seed}"
    options += f" --overlap {overlap} --top {top}" + (" --weight-info W" if info else "")
    options += " --weights beta:{},{}".format(*beta) if beta else ""
    with (
        mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch),
        mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", block),
    ):
        ok(f"{SCAN} {options} -o out")

    model = fitted_model(family)
    residuals = pseudo_residuals(model, null, seed, 99).T * model.fit.residual_sd
    windows, maxima = plain.windows_and_null_maxima(kind, lmin, lmin + more, residuals)
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], maxima, rtol=2e-5, atol=2e-5)

    (summary,) = frame("out.threshold.tsv").itertuples()
    assert summary.n_windows == len(windows)
    assert summary.threshold == pytest.approx(np.sort(maxima)[94], rel=2e-5)
    found = frame("out.regions.tsv").sort_values("region", key=lambda keys: keys.str[1:].astype(int))
    expected = list(islice(reference.select(windows, overlap), len(found) + 1))
    assert len(found) == min(len(expected), max(top, sum(value > summary.threshold for *_, value in expected)))
    for row, (start, length, value) in zip(found.itertuples(), expected, strict=False):
        assert (row.chrom, row.start, row.n_variants) == (plain.chrom[start], plain.pos[start], length)
        assert row.statistic == pytest.approx(value, rel=1e-6, abs=1e-6)
        assert (
            row.significant
            == (row.p_fwer <= 0.05)
            == (row.statistic > summary.threshold + 1e-5 * max(1, abs(row.statistic)))
        )


@pytest.mark.parametrize("kind", "qmz")
def test_pruning_loses_nothing_at_the_default_lengths(kind):
    """Over a thousand samples and weights of every size, which the float32 bounds must survive."""
    cohort = Cohort(3, n=1100, m=330, chromosomes=["chr1"])
    cohort.scores = 2.0 ** np.repeat([10, -30, 0], 110)
    cohort.write()
    cohort.scores = np.float32([float(f"{score:g}") for score in cohort.scores]).astype(float)
    plain = reference.Scan(cohort, "gaussian", info=True)
    ok(f"{SCAN} --statistic {kind} --lmin 40 --lmax 90 --weight-info W -o out")
    model = fitted_model("gaussian")
    residuals = pseudo_residuals(model, "resample", 0, 99).T * model.fit.residual_sd
    _, maxima = plain.windows_and_null_maxima(kind, 40, 90, residuals)
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], maxima, rtol=2e-5)


def test_a_signal_thousands_of_variants_long():
    cohort = Cohort(5, n=60, m=4000, chromosomes=["chr1"], missing=0)
    carriers = np.argsort(cohort.traits["gaussian"])[-4:]
    cohort.traits["gaussian"][carriers] += 6
    cohort.doses[:3500, carriers] = 1
    cohort.write()
    found = table(f"scan --vcf g.vcf {TABLES} --max-maf 0.2 --threshold 5")
    assert found["n_variants"].sum() > 1800
    assert (found["start"].to_numpy()[1:] >= found["end"].to_numpy()[:-1]).all()
    ok(f"scan --vcf g.vcf {TABLES} --max-maf 0.2 --threshold 5 -o out")
    gathered = load("out.qscan").gathered["y"]
    stored = sum(len(stretch.variants) for stretch in gathered.candidates[0].stretches)
    assert stored <= gathered.landscape.bins["variants"].sum() + 199  # one band, not one for each window


def test_windows_that_the_covariates_explain_are_skipped():
    cohort = Cohort(2, m=40, chromosomes=["chr1"], missing=0)
    cohort.doses[10:20] = np.arange(120) % 11 == 0
    cohort.write().table("c.tsv", known=cohort.doses[10] * 3.7, age=cohort.x[:, 0])
    plain = reference.Scan(cohort, "gaussian", x=np.column_stack([cohort.doses[10], cohort.x[:, 0]]))
    ok(f"{SCAN} -o out")
    (summary,), windows = frame("out.threshold.tsv").itertuples(), plain.windows("q", 4, 12)
    assert summary.n_windows == len(windows) < len(reference.Scan(cohort, "gaussian").windows("q", 4, 12))
    assert summary.max_statistic == pytest.approx(max(windows.values()))
    assert frame("out.null.tsv")["max_statistic"].max() < 20


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "bgzf"])
def test_result_is_the_same_for_any_batch_size_or_threads(cohort, packed):
    """The smallest parts of the file are shorter than a record, or than a compressed block."""
    ok(f"{SCAN} -o whole")
    command = f"scan --vcf {compress() if packed else 'g.vcf'} {REST}"
    for batch, task_bytes, threads in ((1, 1, 1), (7, 7, 3), (33, 400, 2)):
        with (
            mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch),
            mock.patch.multiple("qscan_cli.genotypes.vcf.source", TASK_BYTES=task_bytes, TASK_BYTES_PER_SAMPLE=0),
            mock.patch.object(VcfSource, "read", autospec=True, side_effect=VcfSource.read) as read,
        ):
            ok(f"{command} --threads {threads} -o cut")
        n_parts = sum(start < stop for call in read.call_args_list for start, stop in call.args[1])
        assert n_parts == 1 if threads == 1 else n_parts > 5
        assert results("cut") == results("whole")
    ok(f"{SCAN} --seed 1 -o other")
    assert results("other")["null"] != results("whole")["null"]


@pytest.mark.parametrize("null", ["resample", "gaussian"])
def test_each_trait_is_its_own_analysis(cohort, null):
    """Also when its draws are made again for each batch, to save memory."""
    rng = np.random.default_rng(0)
    traits = {f"t{k}": cohort.traits["gaussian"] + rng.normal(size=120).round(3) for k in range(9)}
    traits |= {
        "binary": cohort.traits["binomial"],
        "fewer": np.where(np.arange(120) % 7, traits["t0"], np.nan),
    }
    cohort.table("p.tsv", **traits)
    with mock.patch("qscan_cli.run.sizing.KEPT_DRAWS", 0), mock.patch("qscan_cli.run.sizing.BATCH_STARTS", 5):
        ok(f"{SCAN} --null {null} -o all")
    for name in ("t0", "t8", "binary", "fewer"):
        ok(f"{SCAN} --null {null} --pheno-name {name} -o one")
        for kind, text in results("one").items():
            assert text.splitlines()[1:] == [
                line for line in results("all")[kind].splitlines() if line.startswith(name)
            ]


@settings(max_examples=10)
@given(seeds, st.integers(1, 120))
def test_a_list_of_tests_gives_what_each_gives_alone(seed, batch):
    Cohort(seed).write()
    inputs = Inputs(GenotypeFiles("vcf", ("g.vcf",)), pheno=("p.tsv",))
    shared = Settings(max_maf=0.2, replicates=70, top=2)
    dataset = open_genotypes(inputs.genotypes, shared)
    analysis = prepare_analysis(inputs, shared, dataset)
    choices = [("q", "flat", 4, 12), ("m", "beta:1,25", 1, 1), ("z", "beta:1,25", 6, 30), ("q", "flat", 500, 500)]
    tests = [chosen_tests(Settings(statistic=s, weights=w, lmin=lmin, lmax=lmax))[0] for s, w, lmin, lmax in choices]

    def scan(tests):
        job = Job(replace(scan_header("scan", analysis), tests=tests), analysis)
        with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
            return Runner(job, dataset, dataset.ranges([])).whole().gathered["y"]

    def regions(gathered, k):
        level = threshold(gathered.maxima.values[k], shared.alpha[0])
        selected = select_regions([gathered.candidates[k]], [Scale()], level, shared)
        return [(window.order, window.statistic) for window in selected]

    together = scan(tests)
    assert together.maxima.values.shape == (4, 70) and together.tally.windows[3] == 0
    for k, test in enumerate(tests):
        alone = scan([test])
        np.testing.assert_array_equal(together.maxima.values[k], alone.maxima.values[0])
        np.testing.assert_array_equal(together.landscape.best[:, k], alone.landscape.best[:, 0])
        assert together.tally.windows[k] == alone.tally.windows[0]
        assert regions(together, k) == regions(alone, 0)
