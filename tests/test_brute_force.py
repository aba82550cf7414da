"""The tuned path against the definitions."""

from itertools import islice
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from qscan_cli.results import saved
from qscan_cli.settings import Inputs, Settings
from qscan_cli.stats import selection
from qscan_cli.stats.draws import Draws
from qscan_cli.stats.windows import Covariance, Windows, scores_of
from qscan_cli.study import open_genotypes, prepare
from qscan_cli.workers import Workers
from tests import reference
from tests.helpers import SCAN, TABLES, Cohort, frame, ok, results, table

seeds, kinds = st.integers(0, 10_000), st.sampled_from("qmz")
families = st.sampled_from(["gaussian", "binomial", "poisson"])


def product_model(family, transform="none"):
    inputs, chosen = (
        Inputs(vcf=("g.vcf",), pheno="p.tsv", covars="c.tsv"),
        Settings(family=family, transform=transform),
    )
    return prepare(inputs, chosen, open_genotypes(inputs, chosen), Workers()).analyses[0].model


@pytest.mark.bounds
@settings(max_examples=25)
@given(seeds, kinds, families, st.integers(1, 12), st.integers(0, 30))
def test_every_windows_statistic(seed, kind, family, lmin, more):
    plain = reference.Scan(Cohort(seed, m=70, chromosomes=["chr1"]).write(family), family)
    model, g = product_model(family), sparse.csr_array(plain.g.T)
    carriers, p = (g.indptr.astype(np.int64), g.indices.astype(np.int32), g.data), g.shape[0]
    covariance = Covariance.of(carriers, np.ones(p), model.projection, lmin + more)
    windows = Windows(kind, covariance.band, covariance.unadjusted, p, lmin)
    scores = scores_of(carriers, [model.residuals])

    expected = np.full((p, more + 1), -np.inf)
    for (start, length), value in plain.windows(kind, lmin, lmin + more).items():
        expected[start, length - lmin] = value
    np.testing.assert_allclose(windows.statistics(scores[:, 0].copy()), expected, rtol=1e-6, atol=1e-6)
    for traits in (1, 70):  # one at a time, and vectorised over traits
        best = windows.best_by_start(np.repeat(scores, traits, axis=1))
        np.testing.assert_allclose(best, np.repeat(expected.max(axis=1)[:, None], traits, axis=1), rtol=1e-6, atol=1e-6)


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
        mock.patch("qscan_cli.sizing.BATCH_STARTS", batch),
        mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", block),
    ):
        ok(f"{SCAN} {options} -o out")

    model = product_model(family)
    residuals = Draws(model, null, seed, 99, keep=False).residuals(0, 99).T * model.scale
    maxima = np.max(list(plain.windows(kind, lmin, lmin + more, plain.g.T @ residuals).values()), axis=0)
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], maxima, rtol=2e-5, atol=2e-5)

    windows, (summary,) = plain.windows(kind, lmin, lmin + more), frame("out.threshold.tsv").itertuples()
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
    model = product_model("gaussian")
    residuals = Draws(model, "resample", 0, 99, keep=False).residuals(0, 99).T * model.scale
    maxima = np.max(list(plain.windows(kind, 40, 90, plain.g.T @ residuals).values()), axis=0)
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], maxima, rtol=2e-5)


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), min_size=1, unique=True),
    st.randoms(),
    st.floats(0, 1),
)
def test_rounding_does_not_decide_ties(windows, random, overlap):
    values = {window: random.choice([3.0, 5.0, 8.0]) for window in sorted(windows)}
    noisy = np.array([value * (1 + random.uniform(-1e-13, 1e-13)) for value in values.values()])
    starts, lengths = np.array(list(values)).T.copy()
    chosen = selection.select(noisy, starts, lengths, 9, overlap)
    assert [(starts[i], lengths[i]) for i in chosen] == [each[:2] for each in reference.select(values, overlap)]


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
    (tally,) = saved.load("out.qscan").tallies  # one band, not one for each window
    assert sum(len(stretch.band) for stretch in tally.stretches) <= tally.bins["variants"].sum() + 199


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


@pytest.mark.parametrize("transform", ["inverse-normal", "residual-inverse-normal"])
def test_transforms(cohort, transform):
    y = cohort.traits["gaussian"] = np.exp(cohort.traits["gaussian"]).round(1)  # with ties
    plain = reference.Scan(cohort.write(), "gaussian")
    ranks = stats.rankdata(y if transform == "inverse-normal" else (y - plain.mu).round(9))
    cohort.traits["gaussian"] = stats.norm.ppf((ranks - 3 / 8) / (len(y) + 1 / 4))
    expected = max(reference.Scan(cohort, "gaussian").windows("q", 4, 12).values())
    assert table(f"{SCAN} --transform {transform}")["statistic"].max() == pytest.approx(expected)


def test_result_is_the_same_for_any_block_size_or_threads(cohort):
    ok(f"{SCAN} -o whole")
    for size, threads in ((1, 1), (7, 3), (33, 2)):
        with (
            mock.patch("qscan_cli.sizing.BATCH_STARTS", size),
            mock.patch("qscan_cli.genotypes.vcf.PIECE_BYTES", size),
        ):
            ok(f"{SCAN} --threads {threads} -o cut")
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
    with mock.patch("qscan_cli.sizing.KEPT_DRAWS", 0), mock.patch("qscan_cli.sizing.BATCH_STARTS", 5):
        ok(f"{SCAN} --null {null} -o all")
    for name in ("t0", "t8", "binary", "fewer"):
        ok(f"{SCAN} --null {null} --pheno-name {name} -o one")
        for kind, text in results("one").items():
            assert text.splitlines()[1:] == [
                line for line in results("all")[kind].splitlines() if line.startswith(name)
            ]
