"""Every command with --kinship."""

from dataclasses import replace
from itertools import islice
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.output.saved_scan import load, save
from tests import reference
from tests.helpers import (
    IN_FAMILIES,
    SCAN,
    TABLES,
    THRESHOLD,
    RelatedCohort,
    assert_same,
    edit,
    fails,
    fitted_model,
    frame,
    ok,
    pseudo_residuals,
    results,
    rows_of,
    run_chunks,
    table,
    write_rows,
)
from tests.strategies import families, kinds, seeds

KIN = "--kinship k.tsv"


@pytest.fixture
def related():
    return RelatedCohort(1).write()


def dense(cohort, family, **options):
    """With the product's ξ, which has a test of its own."""
    share = fitted_model(family, kinship=("k.tsv",)).heritability
    return reference.MixedScan(cohort, family, cohort.k, share, **options)


@pytest.mark.bounds
@settings(max_examples=25)
@given(seeds, kinds, families, st.sampled_from(["resample", "gaussian"]), st.booleans(), st.integers(1, 120))
def test_windows_and_null_maxima_are_the_dense_ones(seed, kind, family, null, weighted, batch):
    plain = dense(RelatedCohort(seed).write(family), family, beta=(1, 25) if weighted else None)
    options = f"--family {family} --statistic {kind} --null {null}" + " --weights beta:1,25" * weighted
    with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
        ok(f"{SCAN} {KIN} {options} -o out")
    model = fitted_model(family, kinship=("k.tsv",))
    residuals = pseudo_residuals(model, null, 0, 99).T * model.residual_sd
    windows, maxima = plain.windows_and_null_maxima(kind, 4, 12, residuals)
    np.testing.assert_allclose(frame("out.null.tsv")["max_statistic"], maxima, rtol=2e-5, atol=2e-5)
    found = frame("out.regions.tsv").sort_values("region", key=lambda keys: keys.str[1:].astype(int))
    assert len(found) >= 3
    expected = islice(reference.select(windows), len(found))
    for row, (start, length, value) in zip(found.itertuples(), expected, strict=True):
        assert (row.start, row.n_variants) == (plain.pos[start], length)
        assert row.statistic == pytest.approx(value, rel=1e-6, abs=1e-6)


def test_single_variants_of_a_gaussian_trait_have_the_estimates_of_generalised_least_squares(related):
    plain = dense(related, "gaussian")
    ok(f"{SCAN} {KIN} -o out")
    for row in rows_of(frame("out.variants.tsv")):
        j = list(plain.kept).index(int(row.id.removeprefix("rs")))
        score, variance = plain.scores[j], plain.sigma[j, j]
        expected = plain.phi * score / variance, plain.phi / variance**0.5, stats.chi2.sf(score**2 / variance, 1)
        assert (row.beta, row.se, row.p) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_without_a_related_pair_the_scan_is_that_of_unrelated_samples(related, family):
    related.write(family)
    write_rows("k.tsv", ["ID1", "ID2", "Kinship"], ["s0001", "s0002", 0.01], ["s0003", "stranger", 0.25])
    ok(f"{SCAN} --family {family} -o without")
    assert "all count as unrelated" in ok(f"{SCAN} --family {family} {KIN} -o with").stderr
    assert results("with") == results("without")


def test_each_trait_has_the_kinship_of_its_own_samples(related):
    fewer = np.where(np.arange(120) % 5, related.traits["gaussian"], np.nan)
    related.table("p.tsv", whole=related.traits["gaussian"], fewer=fewer, cases=related.traits["binomial"])
    ok(f"{SCAN} {KIN} --threads 2 -o all")
    Path("gone.txt").write_text("\n".join(related.ids[::5]))
    for name, options in (("whole", ""), ("fewer", "--remove gone.txt"), ("cases", "")):
        ok(f"{SCAN} {KIN} --pheno-name {name} {options} -o one")
        for kind, text in results("one").items():
            assert text.splitlines()[1:] == [
                each for each in results("all")[kind].splitlines() if each.startswith(name)
            ]


def test_conditioning_is_adjusting_for_the_variant(related):
    j = int(np.argmax(np.nanvar(related.doses, axis=1) * ~np.isnan(related.doses).any(axis=1)))
    ok(f"{SCAN} {KIN} --condition rs{j} -o named")
    related.table("c.tsv", age=related.x[:, 0], sex=related.x[:, 1], known=related.doses[j])
    ok(f"{SCAN} {KIN} -o covariate")
    assert_same(results("named"), results("covariate"), rtol=1e-5)


def test_chunks_and_calibrations_need_the_same_kinship(related):
    ok(f"{SCAN} {KIN} -o whole")
    parts = run_chunks(f"{SCAN} {KIN}", 3)
    ok(f"merge {' '.join(parts)} -o merged")
    assert results("merged") == results("whole")
    ok(f"{THRESHOLD} {KIN} -o null")
    ok(f"{SCAN} {KIN} --calibration null.threshold.qscan -o calibrated")
    assert results("calibrated")["regions"] == results("whole")["regions"]
    edit("k.tsv", "0.25", "0.26")
    for other in ("", KIN, f"{KIN} --kinship-cutoff 0.2"):
        ok(f"{SCAN} {other} --chunk 2/3 -o c")
        fails(f"merge {' '.join(parts)}", "the kinship among the samples of y")
        fails(f"{SCAN} {other} --calibration null.threshold.qscan", "the kinship")
        fails(f"stepwise whole.qscan --vcf g.vcf {TABLES} {other}", "the kinship")


def test_fixed_windows_have_the_dense_burden(related):
    plain = dense(related, "gaussian")
    for row in rows_of(table(f"sliding --vcf g.vcf {TABLES} {KIN} --max-maf 0.2 --window 9000")):
        inside = np.flatnonzero((plain.chrom == row.chrom) & (plain.pos >= row.start) & (plain.pos <= row.end))
        burden = reference.statistic("m", plain.scores[inside], plain.sigma[np.ix_(inside, inside)])
        assert row.p_burden == pytest.approx(stats.chi2.sf(burden, 1), rel=1e-5)


def test_stepwise_conditions_on_the_dense_covariance(related):
    plain = dense(related, "gaussian")
    ok(f"{SCAN} {KIN} --threshold 0.5 -o out")
    found = table(f"stepwise out.qscan --vcf g.vcf {TABLES} {KIN} --order statistic").set_index("region")
    ranked = [list(range(start, start + length)) for start, length, _ in reference.select(plain.windows("q", 4, 12))]
    second = next(k for k, each in enumerate(ranked) if k and plain.chrom[each[0]] == plain.chrom[ranked[0][0]])
    expected = plain.conditional("q", ranked[second], ranked[0])
    assert found.loc[f"R{second + 1}", "conditional_statistic"] == pytest.approx(expected, rel=1e-5)


def test_the_summary_of_the_family_cohort():
    ok(f"scan {IN_FAMILIES} --replicates 99 -o out")
    summary = frame("out.threshold.tsv").set_index("trait")
    assert summary["heritability"]["ldl"] == pytest.approx(0.529, abs=1e-3)
    assert np.isnan(summary["n_cases"]["ldl"]) and summary["n_cases"]["disease"] == 236


def test_a_disease_without_related_cases_gets_no_warning_of_families(related):
    related.table("p.tsv", y=1.0 * ((related.k.sum(axis=1) == 1) & (np.arange(120) % 2 == 0)))
    log = ok(f"{SCAN} {KIN} -o out").stderr
    assert frame("out.threshold.tsv")["heritability"][0] < 0.25 and "more alike" not in log


def test_a_chunk_with_an_outdated_heritability_does_not_merge(related):
    first, second = run_chunks(f"{SCAN} {KIN}", 2)
    result = load(first)
    with open(first, "wb") as file:
        save(result.with_header(traits=[replace(result.header.traits[0], heritability=0.99)]), file)
    fails(f"merge {first} {second}", "the heritability of y")
