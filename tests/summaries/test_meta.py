"""`meta` against a study's own scan, and against a dense reference."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from qscan_cli.output.saved_scan import load
from qscan_cli.summaries import union, writer
from tests import reference
from tests.helpers import (
    IN_FAMILIES,
    SIMULATED,
    Cohort,
    assert_same,
    fails,
    frame,
    ok,
    results,
    rows_of,
    table,
    write_rows,
)
from tests.summaries.studies import WINDOWS, Meta, part_of, summarise, summarize_command, three_studies

ALL = f"meta a.qsum b.qsum c.qsum {WINDOWS} --top 4"
OF_WINDOWS = ["trait", "chrom", "start", "end", "n_variants", "statistic", "p_skat", "p_burden", "log10_bf", "mac"]
OF_VARIANTS = ["trait", "variant", "id", "effect_allele", "maf", "mac", "score", "variance"]


def assert_columns_agree(first, second, columns):
    assert len(first)
    pd.testing.assert_frame_equal(first[columns], second[columns], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("inputs", [SIMULATED, IN_FAMILIES], ids=["unrelated", "families"])
def test_one_summary_gives_the_regions_of_its_own_scan(inputs):
    ok(f"summarize {inputs} --pheno-name ldl,disease -o one")
    for options in ("--threshold 6", "--statistic m --threshold 15", "--statistic z --weights beta:1,25 --threshold 4"):
        ok(f"scan {inputs} --pheno-name ldl,disease {options} --top 2 -o own")
        ok(f"meta one.qsum {options} --top 2 -o meta")
        own, meta = ({name: frame(text) for name, text in results(prefix).items()} for prefix in ("own", "meta"))
        assert_columns_agree(own["regions"], meta["regions"], [*OF_WINDOWS, "beta_burden", "se_burden"])
        assert_columns_agree(own["variants"], meta["variants"], OF_VARIANTS)
        assert_columns_agree(own["threshold"], meta["threshold"], ["n_samples", "n_variants", "n_windows", "n_cases"])
        assert_columns_agree(
            *(tables["variants"].query("trait == 'ldl'") for tables in (own, meta)), ["beta", "se", "p"]
        )
        if inputs == SIMULATED:  # alike carriers stand in for the real ones
            binary = [np.log10(tables["variants"].query("trait == 'disease'")["p"]) for tables in (own, meta)]
            assert np.quantile(np.abs(binary[0] - binary[1]) / np.maximum(1, -binary[0]), 0.95) < 0.1


def test_the_tests_of_the_omnibus_agree_on_their_own_scales(cohort):
    summarise("a", cohort)
    ok(f"scan --vcf a.vcf --pheno a.p.tsv --covars a.c.tsv {WINDOWS} --statistic omnibus -o own")
    ok(f"meta a.qsum {WINDOWS} --statistic omnibus -o meta")
    own, meta = (load(f"{prefix}.qscan").gathered["y"].landscape.best for prefix in ("own", "meta"))
    assert own.shape[1] == 4
    np.testing.assert_allclose(meta, own, rtol=1e-5, atol=1e-6)


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["gaussian", "binomial"]),
    st.sampled_from("qmz"),
    st.sampled_from([24, 31, 400]),
    st.sampled_from([7, 8192]),
)
def test_several_studies_agree_with_the_dense_reference(seed, family, kind, band, in_a_frame):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "SITES_IN_A_FRAME", in_a_frame)
        patch.setattr(union, "SITES_AT_A_TIME", in_a_frame)
        studies, beta = three_studies(seed, family, f"--band {band}"), (1, 25) if seed % 2 else None
        ok(f"{ALL} --statistic {kind} {'--weights beta:1,25' if beta else ''} -o out")
    dense, regions = Meta(studies, family, beta=beta), frame("out.regions.tsv")
    windows, names = dense.windows(kind, 4, 12), [studies[0].name(j) for j in dense.kept]
    summary = frame("out.threshold.tsv").iloc[0]
    assert (summary.n_variants, summary.n_windows, summary.n_samples) == (len(names), len(windows), 360)
    assert summary.max_statistic == pytest.approx(max(windows.values()), rel=1e-6)
    variants = frame("out.variants.tsv")
    for region in rows_of(regions):
        listed = set(variants["variant"][variants["region"] == region.region])
        own = [j for j, name in enumerate(names) if name in listed]
        assert len(own) == region.n_variants and region.mac == dense.mac[own].sum()
        if own == list(range(own[0], own[-1] + 1)):  # at one position, the order is that of the largest study
            assert region.statistic == pytest.approx(windows[own[0], len(own)], rel=1e-6, abs=1e-8)
        scores, variances = (
            matrix[:, names.index(region.lead_variant)] for matrix in (dense.study_scores, dense.study_variances)
        )
        has = variances > 1e-9
        assert region.directions == "".join(np.where(has, np.where(scores < 0, "-", "+"), "?"))
        cochran = np.sum(scores[has] ** 2 / variances[has]) - scores.sum() ** 2 / variances.sum()
        expected = stats.chi2.sf(cochran, has.sum() - 1) if has.sum() > 1 else np.nan
        assert np.isnan(region.p_heterogeneity) == np.isnan(expected)
        if family == "gaussian":
            assert region.p_heterogeneity == pytest.approx(expected, rel=1e-5, nan_ok=True)
    rows = [names.index(name) for name in variants["variant"]]
    np.testing.assert_allclose(variants["maf"], dense.maf[rows], rtol=1e-8)
    if family == "gaussian":
        information = dense.study_variances.sum(axis=0)[rows]
        np.testing.assert_allclose(variants["beta"], dense.study_scores.sum(axis=0)[rows] / information, atol=1e-7)
        np.testing.assert_allclose(variants["se"], information**-0.5, rtol=1e-6)


@pytest.mark.parametrize(("family", "tolerance"), [("binomial", 1e-5), ("gaussian", 0.02)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_corrected_omnibus_agrees_with_the_dense_reference(seed, family, tolerance):
    """A summary has a continuous trait's residuals only as a histogram."""
    studies = three_studies(seed, family)
    if family == "gaussian":
        for name, study in zip("abc", studies, strict=True):
            study.traits[family] = np.exp(stats.zscore(study.traits[family]) / 2).round(4)
            summarise(name, study)
    ok(f"{ALL} --statistic omnibus --top 20 -o out")
    dense = Meta(studies, family).corrected()
    tests, names = reference.omnibus_tests(dense, 4, 12, {}), [studies[0].name(j) for j in dense.kept]
    regions, variants = frame("out.regions.tsv"), frame("out.variants.tsv").groupby("region")["variant"]
    assert regions["test"].nunique() >= 3
    for region in rows_of(regions):
        own = np.array([names.index(name) for name in variants.get_group(region.region)])
        kind, weights, *_ = tests[region.test]
        weighted = dense.weighted(weights)
        expected = weighted.statistic(kind, own, weighted.scores[own], weighted.sigma[np.ix_(own, own)])
        assert region.test_statistic == pytest.approx(expected, rel=tolerance)
        p_values = np.log([(region.p_skat, region.p_burden), weighted.corrected_skat_and_burden(own)])
        np.testing.assert_allclose(*p_values, rtol=2 * tolerance, atol=tolerance)


def log10_p_of_unlike_effects(y, x, doses, study):
    """The ratio of the likelihoods of one effect and of one for each study, on the pooled genotypes."""
    covariates = [study * column[:, None] for column in (np.ones(len(y)), *x.T)]
    with warnings.catch_warnings(action="ignore"):  # of separation, where the deviance still converges
        one, each = (
            sm.GLM(y, np.column_stack([*covariates, tested]), sm.families.Binomial()).fit().deviance
            for tested in (doses, study * doses[:, None])
        )
    return np.log10(stats.chi2.sf(one - each, study.shape[1] - 1))


@pytest.mark.parametrize(("prevalence", "per_year"), [(0.03, 0.02), (0.3, 0.02), (0.5, 0), (0.15, 0.06)])
def test_a_binary_traits_variants_are_close_to_those_of_the_pooled_genotypes(prevalence, per_year):
    # Of each variant: the cases and controls among its carriers in the first study, and in the second.
    carriers = [(6, 0, 6, 0), (1, 0, 1, 0), (2, 0, 9, 0), (5, 5, 4, 8), (0, 9, 0, 14), (8, 0, 0, 12), (1, 0, 1, 30)]
    carriers += [(20, 60, 3, 90), (12, 40, 15, 50)]
    cohort, rng = Cohort(2, n=3000, m=len(carriers), chromosomes=["chr1"], missing=0), np.random.default_rng(2)
    second = np.arange(3000) >= 1400
    y = rng.random(3000) < special.expit(special.logit(prevalence) + per_year * (cohort.x[:, 0] - 50) + 0.3 * second)
    cohort.traits["binomial"], cohort.pos, cohort.doses[:] = y * 1.0, 100 * np.arange(1, len(carriers) + 1), 0
    groups = y & ~second, ~y & ~second, y & second, ~y & second
    for doses, numbers in zip(cohort.doses, carriers, strict=True):
        for group, number in zip(groups, numbers, strict=True):
            doses[rng.choice(np.flatnonzero(group), number, replace=False)] = 1
    for name, own in (("a", ~second), ("b", second)):
        summarise(name, part_of(cohort, np.flatnonzero(own)), "binomial")
    cohort.write("binomial").table("study.tsv", second=second * 1)
    singly = "--lmin 1 --lmax 1 --threshold -100"
    ok(f"scan --vcf g.vcf --pheno p.tsv --covars c.tsv --covars study.tsv {singly} -o pooled")
    ok(f"meta a.qsum b.qsum {singly} -o meta")
    pooled, meta = (frame(f"{prefix}.variants.tsv").sort_values("variant") for prefix in ("pooled", "meta"))
    assert len(meta) == len(pooled) == len(carriers)
    found = np.log10(frame("meta.regions.tsv").sort_values("start")["p_heterogeneity"])
    study = np.column_stack([~second, second])
    expected = [log10_p_of_unlike_effects(y * 1.0, cohort.x, doses, study) for doses in cohort.doses]
    np.testing.assert_allclose(np.log10(meta["p"]), np.log10(pooled["p"]), rtol=0.05, atol=0.05)
    np.testing.assert_allclose(meta["beta"], pooled["beta"], rtol=0.05, atol=0.05)
    np.testing.assert_allclose(meta["se"], pooled["se"], rtol=0.05)
    np.testing.assert_allclose(found, expected, rtol=0.2, atol=0.05)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_order_of_the_studies_and_the_threads_change_nothing(family, monkeypatch):
    monkeypatch.setattr("qscan_cli.summaries.pooling.MOST_OF_A_STUDY", 30)
    three_studies(family=family)
    ok(f"{ALL} --statistic omnibus -o given")
    ok(f"meta c.qsum b.qsum a.qsum {WINDOWS} --top 4 --statistic omnibus --threads 2 -o reversed")
    given, other = results("given"), results("reversed")
    first, second = frame(given.pop("regions")), frame(other.pop("regions"))
    assert given == other and list(first["directions"]) == list(second["directions"].str[::-1])
    assert_columns_agree(first, second, [name for name in first if name != "directions"])


def test_the_split_into_chromosomes_changes_nothing():
    three_studies()
    ok(f"{ALL} --statistic omnibus -o whole")
    for chrom in ("chr1", "chr2"):
        for name in "abc":
            ok(f"{summarize_command(name)} --region {chrom} -o {name}.{chrom}")
        ok(f"{ALL} --statistic omnibus --region {chrom} -o region.{chrom}")
        ok(f"meta ?.{chrom}.qsum {WINDOWS} --top 4 --statistic omnibus -o own.{chrom}")
    log = ok(f"meta a.chr2.qsum b.qsum c.chr*.qsum a.chr1.qsum {WINDOWS} --top 4 --statistic omnibus -o files").stderr
    assert "Study 1: a, from a.chr2.qsum, a.chr1.qsum" in log and "Study 4" not in log
    assert results("files") == results("whole")
    for prefix in ("region", "own"):
        ok(f"merge {prefix}.chr2.qscan {prefix}.chr1.qscan -o merged")
        assert results("merged") == results("whole")
    ok(f"meta a.chr2.qsum b.chr2.qsum {WINDOWS} --top 4 --statistic omnibus -o fewer")
    fails("merge own.chr1.qscan fewer.qscan", "the studies of y")


def test_no_window_spans_the_border_between_two_files_of_a_study():
    study = Cohort(3, chromosomes=["chr1"])
    summarise("a", study)
    regions = f"--region chr1:1-{study.pos[70]}", f"--region chr1:{study.pos[70] + 1}-999999"
    for k, region in enumerate(regions):
        ok(f"{summarize_command('a')} {region} -o part{k}")
    rest = f"{WINDOWS} --threshold 1"
    own = table(f"scan --vcf a.vcf --pheno a.p.tsv --covars a.c.tsv {' '.join(regions)} {rest}")
    assert_columns_agree(own, table(f"meta part1.qsum part0.qsum {rest}"), OF_WINDOWS)
    assert_columns_agree(own, table(f"meta a.qsum {' '.join(regions)} {rest}"), OF_WINDOWS)


def test_annotations_weights_and_lists_come_from_files(cohort):
    summarise("a", cohort)
    rows = ([*cohort.name(j).split(":"), score] for j, score in enumerate(cohort.scores) if j % 7)
    write_rows("scores.tsv", ["chrom", "pos", "ref", "alt", "S"], *rows)
    write_rows("out.txt", *([f"rs{j}"] for j in range(0, 150, 7)))
    scan, meta = f"scan --vcf a.vcf --pheno a.p.tsv --covars a.c.tsv {WINDOWS}", f"meta a.qsum {WINDOWS}"
    own = table(f"{scan} --threshold 1 --weight-info W --exclude out.txt")
    weighted = f"{meta} --threshold 1 --weight-info S --annotation-file scores.tsv"
    assert_columns_agree(own, table(weighted), OF_WINDOWS)
    assert_columns_agree(*(table(f"{command} --threshold 1 --exclude out.txt") for command in (scan, meta)), OF_WINDOWS)
    for prefix, command in (("own", scan), ("meta", meta)):
        ok(f"{command} --statistic omnibus --annotate S --annotation-file scores.tsv -o {prefix}")
    own, found = (load(f"{prefix}.qscan").gathered["y"].landscape.best for prefix in ("own", "meta"))
    assert own.shape[1] == 7
    np.testing.assert_allclose(found, own, rtol=1e-5, atol=1e-6)
    fails(f"{meta} --weight-info T --annotation-file scores.tsv", "(--weight-info T) names a column")
    fails(f"{meta} --statistic omnibus --annotate W", "no INFO", "--annotation-file", status=2)


def test_it_calibrates_plots_and_names_genes():
    three_studies()
    write_rows("genes.bed", ["chr1", 0, 10**6, "FIRST"], ["chr2", 0, 10**6, "SECOND"])
    ok(f"meta a.qsum b.qsum c.qsum {WINDOWS} --top 1 --genes genes.bed --plot -o out")
    assert set(frame("out.regions.tsv")["genes"]) <= {"FIRST", "SECOND"}
    assert {"out.y.R1.forest.png", "out.y.R1.png", "out.y.qq.png"} <= {path.name for path in Path().glob("*.png")}
    ok("plot out.qscan --format svg --max-regions 1 -o again")
    assert "b (n = 160)" in Path("again.y.R1.forest.svg").read_text()
    ok(f"meta c.qsum a.qsum b.qsum {WINDOWS} --calibration out.qscan -o calibrated")
    assert_same({"null": results("out")["null"]}, results("calibrated"))
    fails(f"meta a.qsum b.qsum {WINDOWS} --calibration out.qscan", "the studies of y")
    fails("stepwise out.qscan --vcf a.vcf --pheno a.p.tsv", "qscan meta", "--condition")
    ok(f"scan --vcf a.vcf --pheno a.p.tsv {WINDOWS} --top 1 -o own")
    fails("merge own.qscan out.qscan", "genotypes and summaries")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_each_study_has_the_effect_of_the_regions_burden_there(family):
    studies = dict(zip("abc", three_studies(family=family, missing=0), strict=True))
    ok(f"meta a.qsum b.qsum c.qsum {WINDOWS} --top 3 --plot -o out")
    variants, found = frame("out.variants.tsv"), frame("out.studies.tsv")
    assert len(found) == 3 * len(frame("out.regions.tsv"))
    for region, rows in found.groupby("region"):
        for row in rows.itertuples():
            study = studies[row.study]
            plain = reference.Scan(study, family)
            own = np.isin([study.name(j) for j in plain.kept], variants[variants["region"] == region]["variant"])
            burden = plain.g[:, own].sum(axis=1)
            assert (row.n_variants, row.mac) == (own.sum(), burden.sum())
            if family == "gaussian":
                fit = sm.OLS(plain.y, np.column_stack([plain.x, burden])).fit()
                assert row.beta_burden == pytest.approx(fit.params[-1], rel=1e-3)
            else:
                beta, se = reference.firth_effect(plain.y, plain.x, burden, family)
                assert abs(row.beta_burden - beta) < se / 2
        if family == "gaussian":
            precisions = rows["se_burden"] ** -2
            q = precisions @ (rows["beta_burden"] - np.average(rows["beta_burden"], weights=precisions)) ** 2
            np.testing.assert_allclose(rows["p_heterogeneity"], stats.chi2.sf(q, 2), rtol=1e-5)


def test_it_does_not_scan_genes():
    three_studies()
    fails("meta a.qsum b.qsum --set-by SYMBOL", "does not scan genes", status=2)
