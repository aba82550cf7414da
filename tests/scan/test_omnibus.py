"""--statistic omnibus, and the columns that describe a region."""

from itertools import islice, product
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from tests import reference
from tests.helpers import (
    SCAN,
    TABLES,
    THRESHOLD,
    Cohort,
    RelatedCohort,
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

OMNIBUS = "--statistic omnibus"


def by_rank(regions):
    return regions.sort_values("region", key=lambda keys: keys.str[1:].astype(int))


def with_trait(cohort, trait):
    """Writes the cohort, and returns the trait's family."""
    if trait == "skewed":
        cohort.traits["gaussian"] = np.exp(stats.zscore(cohort.traits["gaussian"]) / 2).round(4)
    family = "gaussian" if trait == "skewed" else trait
    cohort.write(family)
    return family


def each_corrected_trait(test):
    for trait, related in product(("binomial", "poisson", "skewed"), (False, True)):
        test = example(
            seed=3, trait=trait, null="resample", related=related, annotated=False, overlap=0, top=4, batch=40
        )(test)
    return test


@settings(max_examples=16)
@each_corrected_trait
@given(
    seed=seeds,
    trait=families | st.just("skewed"),
    null=st.sampled_from(["resample", "gaussian"]),
    related=st.booleans(),
    annotated=st.booleans(),
    overlap=st.sampled_from([0, 0, 0.5]),
    top=st.integers(1, 8),
    batch=st.integers(1, 120),
)
def test_against_brute_force(seed, trait, null, related, annotated, overlap, top, batch):
    cohort = (RelatedCohort if related else Cohort)(seed, m=100)
    family = with_trait(cohort, trait)
    model = fitted_model(family, kinship=("k.tsv",) * related)
    plain = (
        reference.MixedScan(cohort, family, cohort.k, model.heritability) if related else reference.Scan(cohort, family)
    )
    plain = plain.for_the_omnibus(family, model.fit) if null == "resample" else plain
    options = f"{OMNIBUS} --family {family} --null {null} --overlap {overlap} --top {top}"
    with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
        ok(f"{SCAN} {options} -o out" + " --kinship k.tsv" * related + " --annotate W" * annotated)

    residuals, null_maxima, own, windows = pseudo_residuals(model, null, 0, 99).T * model.residual_sd, [], {}, {}
    tests = reference.omnibus_tests(plain, 4, 12, {"W": cohort.scores} if annotated else {})
    for name, (kind, weights, *lengths) in tests.items():
        observed, maxima = plain.weighted(weights).windows_and_null_maxima(kind, *lengths, residuals)
        null_maxima.append(maxima)
        scaled = reference.on_one_scale(np.array(list(observed.values())), maxima, plain.least_unit(kind))
        for (window, value), combined in zip(observed.items(), scaled, strict=True):
            if combined > windows.get(window, -np.inf) + 1e-9:
                windows[window], own[window] = combined, (name, value)
    combined = reference.combined_null_maxima(null_maxima, [plain.least_unit(kind) for kind, *_ in tests.values()])
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], combined, rtol=1e-4, atol=1e-4)

    found, threshold = by_rank(frame("out.regions.tsv")), np.sort(combined)[94]
    ranked = reference.select(windows, overlap, tie_order=lambda window: (window[1] * (":" in own[window][0]), window))
    expected = list(islice(ranked, len(found) + 1))
    assert len(found) == max(top, sum(value > threshold for *_, value in expected))
    for row, (start, length, value) in zip(found.itertuples(), expected, strict=False):
        assert (row.start, row.n_variants, row.test) == (plain.pos[start], length, own[start, length][0])
        assert (row.statistic, row.threshold) == pytest.approx((value, threshold), rel=1e-4, abs=1e-4)
        assert row.test_statistic == pytest.approx(own[start, length][1], rel=1e-6, abs=1e-6)
        assert row.significant == (row.p_fwer <= 0.05) == (value > threshold)
        if plain.kappas is not None:
            expected = plain.weighted(tests[row.test][1]).corrected_skat_and_burden(np.arange(start, start + length))
            assert (row.p_skat, row.p_burden) == pytest.approx(expected, rel=1e-5, abs=0)


@settings(max_examples=10)
@given(seeds, families, st.sampled_from([OMNIBUS, "--weights beta:1,25"]))
def test_the_bayes_factor_and_the_burden_are_unweighted(seed, family, options):
    plain = reference.Scan(Cohort(seed).write(family), family)
    ok(f"{SCAN} {options} --family {family} -o out")
    phi, dispersion = plain.variance[0] if family == "gaussian" else 1, fitted_model(family).dispersion
    variants = frame("out.variants.tsv").groupby("region")["id"]
    for row in rows_of(frame("out.regions.tsv")):
        own = np.searchsorted(plain.kept, variants.get_group(row.region).str[2:].astype(int))
        scores, sigma = plain.scores[own], plain.sigma[np.ix_(own, own)]
        evidence = reference.log10_bayes_factor(scores / np.sqrt(phi * dispersion), sigma / phi)
        burden = phi * scores.sum() / sigma.sum(), phi * np.sqrt(dispersion / sigma.sum())
        assert row.log10_bf == pytest.approx(evidence, rel=1e-6, abs=1e-8)
        if family == "gaussian":
            assert (row.beta_burden, row.se_burden) == pytest.approx(burden, rel=1e-6, abs=1e-8)
        else:
            doses = plain.g[:, own].sum(axis=1)
            beta, se = reference.firth_effect(plain.y, plain.x, doses, family)
            assert row.beta_burden == pytest.approx(beta, abs=se)
            assert row.se_burden == pytest.approx(se * np.sqrt(dispersion), rel=0.35)
        assert row.mac == plain.mac[own].sum()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("options", [f"{OMNIBUS} --mask chosen=W:1", f"{OMNIBUS} --annotate W", "--weight-info W"])
def test_a_region_is_described_by_the_variants_that_its_test_weighed(family, options):
    """Those of weight 0 lie between the others, and have more carriers and the other sign."""
    cohort, rng = Cohort(3, n=900, m=60, chromosomes=("chr1",), missing=0), np.random.default_rng(0)
    cohort.pos = 100 * np.arange(1, 61)
    cohort.doses = rng.binomial(1, 0.004, (60, 900)).astype(float)
    cohort.doses[range(60), range(60)] = 1
    cohort.scores = np.zeros(60)
    weighed, others = np.arange(20, 32, 2), np.array([23, 27])
    cohort.scores[weighed] = cohort.scores[[2, 3, 50, 51]] = 1
    cohort.doses[others] = rng.binomial(1, 0.08, (2, 900))
    y = 2.5 * cohort.doses[weighed].sum(axis=0) - 0.7 * cohort.doses[others].sum(axis=0) + rng.normal(size=900)
    cohort.traits[family] = y.round(4) if family == "gaussian" else 1.0 * (y > 1)
    plain = reference.Scan(cohort.write(family), family)
    ok(f"{SCAN} {options} --top 1 -o out")
    (row,) = frame("out.regions.tsv").query("region == 'R1'").itertuples()
    variants = frame("out.variants.tsv").query("region == 'R1'")
    inside = variants["id"].str[2:].astype(int).to_numpy()
    own = inside[cohort.scores[inside] > 0]
    assert np.isin(others, inside).all() and plain.scores[others].sum() < 0

    phi = plain.variance[0] if family == "gaussian" else 1
    scores, sigma = plain.scores[own], plain.sigma[np.ix_(own, own)]
    assert row.mac == cohort.doses[own].sum()
    assert row.log10_bf == pytest.approx(reference.log10_bayes_factor(scores / np.sqrt(phi), sigma / phi), rel=1e-6)
    lead = variants[np.isin(inside, own)].sort_values("p").iloc[0]
    assert (row.lead_variant, row.lead_p) == (lead["variant"], lead["p"])
    if family == "gaussian":
        expected = pytest.approx((phi * scores.sum() / sigma.sum(), phi / np.sqrt(sigma.sum())), rel=1e-6)
    else:
        expected = pytest.approx(reference.firth_effect(plain.y, plain.x, plain.g[:, own].sum(axis=1), family), rel=0.1)
    assert (row.beta_burden, row.se_burden) == expected and row.beta_burden > 2
    assert table("merge out.qscan").equals(frame("out.regions.tsv"))


def test_a_stronger_variant_of_weight_0_is_not_the_lead(cohort):
    command = f"{SCAN} --lmin 12 --top 99 --overlap 0.9 --threshold 99"
    strongest = table(command).sort_values("lead_p")["lead_variant"].iloc[0]
    cohort.scores = np.array([float(cohort.name(j) != strongest) for j in range(150)])
    cohort.write()
    ok(f"{command} --weight-info W -o out")
    assert strongest in set(frame("out.variants.tsv")["variant"]) - set(frame("out.regions.tsv")["lead_variant"])


@settings(max_examples=8)
@given(seeds, st.integers(2, 9), st.integers(0, 9), st.sampled_from([0.05, 0.4]))
def test_chunks_threads_and_calibrations_give_the_whole_run(seed, n, top, alpha):
    cohort = Cohort(seed).write()
    cohort.table("p.tsv", y=cohort.traits["gaussian"], cases=cohort.traits["binomial"])
    options = f"{OMNIBUS} --annotate W --mask big=W:2,8 --alpha {alpha}"
    ok(f"{SCAN} {options} --top {top} -o whole")
    parts = run_chunks(f"{SCAN} {options} --top {top} --threads 2", n)
    ok(f"merge {' '.join(parts)} -o merged")
    assert results("merged") == results("whole")
    ok(f"{THRESHOLD} {options} -o null")
    assert Path("null.null.tsv").read_text() == results("whole")["null"]
    assert ok(f"{SCAN} {options} --top {top} --calibration null.threshold.qscan").stdout == results("whole")["regions"]
    fails(f"{SCAN} {OMNIBUS} --annotate W --calibration null.threshold.qscan", "--mask (big=W:2,8 and none)")


def test_tests_without_windows_or_with_tied_maxima():
    cohort = Cohort(0, missing=0)
    cohort.doses = np.eye(120)[np.arange(150) % 7]  # singletons of a few people, so that the maxima take few values
    cohort.scores[:] = 0
    cohort.write("binomial")
    ok(f"scan --vcf g.vcf --pheno p.tsv --lmin 4 --lmax 4 --replicates 99 {OMNIBUS} --annotate W --top 2 --plot -o out")
    assert np.isfinite(frame("out.null.tsv")["max_statistic"]).all()
    assert len(found := frame("out.regions.tsv")) == 2 and not found["significant"].any()


def test_only_single_variants_where_no_window_fits(cohort):
    result = ok(f"{SCAN} {OMNIBUS} --lmin 150 --lmax 150")
    assert set(frame(result.stdout)["test"]) == {"single"} and "only single variants" in result.stderr


@pytest.mark.parametrize("trait", ["gaussian", "binomial", "poisson", "skewed"])
def test_stepwise_uses_each_regions_own_test_and_scale(trait):
    cohort = Cohort(1, chromosomes=["chr1"])
    family = with_trait(cohort, trait)
    model = fitted_model(family)
    plain = reference.Scan(cohort, family).for_the_omnibus(family, model.fit)
    tests = reference.omnibus_tests(plain, 4, 12, {"W": cohort.scores})
    ok(f"{SCAN} {OMNIBUS} --family {family} --annotate W --alpha 0.98 -o out")
    regions, variants = frame("out.regions.tsv").set_index("region"), frame("out.variants.tsv").groupby("region")["id"]
    found = table(f"stepwise out.qscan --vcf g.vcf {TABLES} --order statistic").set_index("region")
    first, second = regions.query("chrom == 'chr1'").sort_values("statistic").index[:-3:-1]
    given, own = (np.searchsorted(plain.kept, variants.get_group(key).str[2:].astype(int)) for key in (first, second))
    kind, weights, *lengths = tests[regions["test"][second]]
    weighted = plain.weighted(weights)
    residuals = pseudo_residuals(model, "resample", 0, 99).T * model.residual_sd
    _, null_maxima = weighted.windows_and_null_maxima(kind, *lengths, residuals)
    weights[given] = 1  # whatever their weight, they are conditioned on
    expected = reference.on_one_scale(
        plain.weighted(weights).conditional(kind, own, given), null_maxima, plain.least_unit(kind)
    )
    assert found["conditional_statistic"][first] == regions["statistic"][first]
    assert found["conditional_statistic"][second] == pytest.approx(expected, abs=1e-4)


def test_the_plots_name_each_regions_test(cohort):
    ok(f"{SCAN} {OMNIBUS} --alpha 0.9 -o out")
    ok("plot out.qscan --format svg --max-regions 1 -o out")
    tests = frame("out.regions.tsv").set_index("region")["test"]
    assert all(test in Path("out.y.landscape.svg").read_text() for test in tests)
    assert f"{tests['R1']} test" in Path("out.y.R1.svg").read_text()


@pytest.mark.parametrize("top", [0, 4])
def test_candidates_that_are_cut_short_give_the_same_results_from_a_smaller_file(top):
    Cohort(5, m=900, effect=0.5).write()
    scan = f"{SCAN} --statistic omnibus --lmax 60 --top {top} --mask high=W:8"
    ok(f"{scan} -o short")
    with mock.patch("qscan_cli.stats.layouts.Runs.can_be_cut_short", False):
        ok(f"{scan} -o whole")
    ok("merge short.qscan -o again")
    assert results("short") == results("whole") == results("again")
    assert Path("short.qscan").stat().st_size < 0.8 * Path("whole.qscan").stat().st_size
