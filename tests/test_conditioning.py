"""Known variants as covariates, and regions given other regions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import reference
from tests.helpers import (
    DATA,
    SCAN,
    SIMULATED,
    SMALL,
    TABLES,
    Cohort,
    assert_same,
    compress,
    edit,
    fails,
    frame,
    ok,
    process,
    results,
    table,
)


def common(cohort):
    return np.flatnonzero(np.abs(np.nanmean(cohort.doses, axis=1) - 0.6) < 0.2)[[0, -1]]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_conditioning_equals_adding_the_genotypes_as_covariates(cohort, family):
    first, last = common(cohort.write(family))
    filled = {f"v{j}": np.nan_to_num(cohort.doses[j], nan=np.nanmean(cohort.doses[j])) for j in (first, last)}
    cohort.table("more.tsv", age=cohort.x[:, 0], sex=cohort.x[:, 1], **filled)
    command = f"scan {TABLES} {SMALL} --top 3 --family {family} --region chr1 --vcf"
    ok(f"{command} g.vcf --covars more.tsv -o expected")
    Path("list.txt").write_text(f"rs{first}\n{cohort.name(last)}\n")
    Path("hits.vcf").write_text(cohort.vcf([first, last], order=range(119, -1, -1)))
    for options, extra_pass in (
        (f"{compress()} --condition {cohort.name(first)[3:]} --condition {cohort.name(last)}", False),
        ("g.vcf.gz --condition-list list.txt", True),
        ("g.vcf --condition-list list.txt --condition-file hits.vcf", True),
    ):
        assert ("an extra pass" in ok(f"{command} {options} -o out").stderr) == extra_pass
        assert_same(results("out"), results("expected"), rtol=1e-5)


def test_conditioning_on_plink_files():
    folder = DATA / "formats"
    rest = f"--pheno {folder}/pheno.tsv {SMALL} --top 3 --condition rs1"
    expected = ok(f"scan --vcf {folder}/cohort.vcf.gz {rest}").stdout
    assert ok(f"scan --pfile {folder}/cohort {rest}").stdout == expected
    assert ok(f"scan --vcf {folder}/cohort.bcf {rest} --condition-file {folder}/split.bed").stdout == expected


def test_a_rare_variant_whose_carriers_are_all_cases(cohort):
    cohort.doses[0] = 0
    cohort.doses[0, np.flatnonzero(cohort.traits["binomial"])[:3]] = 1, 1, 2
    cohort.doses[0, -1] = np.nan
    cohort.write("binomial")
    assert "Warning: y: 3 samples left out" in ok(f"{SCAN} --condition rs0").stderr


def test_conditioning_errors(cohort):
    fails(f"{SCAN} --condition rs9999", "rs9999 is not in g.vcf")
    fails(f"{SCAN} --condition chr1:{cohort.pos[0]}:C:A", "is not in", "order of REF and ALT")
    fails(f"{SCAN} --condition rs1 --chunk 1/2 -o c", "CHROM:POS:REF:ALT", "--condition-file", status=2)
    piped = process(f"scan --vcf - {TABLES} --condition rs1", input=Path("g.vcf").read_bytes())
    assert piped.returncode == 2 and b"needs --condition-file" in piped.stderr
    edit("g.vcf", "\trs2\t", "\trs1\t")
    fails(f"{SCAN} --condition rs1", "ambiguous")


@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.sampled_from("qmz"),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.booleans(),
)
def test_stepwise_against_brute_force(seed, kind, family, weighted):
    cohort = Cohort(seed, n=300, m=100).write(family)
    plain = reference.Scan(cohort, family, beta=(1, 25) if weighted else None)
    ok(f"{SCAN} --statistic {kind} --family {family} --threshold 1 -o out" + " --weights beta:1,25" * weighted)
    found, independent = table(f"stepwise out.qscan --vcf g.vcf {TABLES}").set_index("region"), {}
    for rank, (start, length, value) in enumerate(reference.select(plain.windows(kind, 4, 12)), 1):
        if value <= 1:
            assert len(found) == rank - 1
            break
        region, row = list(range(start, start + length)), found.loc[f"R{rank}"]
        earlier = {key: each for key, each in independent.items() if plain.chrom[each[0]] == plain.chrom[start]}
        expected = plain.conditional(kind, region, np.concatenate(list(earlier.values()))) if earlier else value
        assert row["conditional_statistic"] == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert row["independent"] == (expected > 1)
        if expected > 1:
            independent[f"R{rank}"] = region
        else:
            assert row["shadow_of"] == min(earlier, key=lambda key: plain.conditional(kind, region, earlier[key]))


@pytest.mark.parametrize(
    ("trait", "family", "chrom"),
    [("ldl", "auto", "chr22"), ("disease", "auto", "chr22"), ("visits", "poisson", "chr21")],
)
def test_stepwise_leaves_the_planted_region(trait, family, chrom):
    assert "`qscan stepwise`" in ok(f"scan {SIMULATED} --pheno-name {trait} --family {family} -o out").stderr
    ok(f"stepwise out.qscan {SIMULATED} -o out")
    found = frame("out.stepwise.tsv").query("chrom == @chrom")
    truth = pd.read_csv(DATA / "simulated/truth.bed", sep="\t", names=["chrom", "start", "end", "trait"])
    (planted,), (kept,) = (
        truth.query("chrom == @chrom and trait == @trait").itertuples(),
        found.query("independent == 1").itertuples(),
    )
    assert len(found) > 1 and kept.start <= planted.end and planted.start < kept.end
    assert set(found["shadow_of"].dropna()) == {kept.region}


def test_stepwise_needs_the_inputs_of_the_scan(cohort):
    ok(f"{SCAN} --threshold 1 -o out")
    command = f"stepwise out.qscan --vcf g.vcf {TABLES}"
    fails(f"{command} --covar-name age", "the covariates")
    fails(f"{command} --max-maf 0.1", "--max-maf (0.2 and 0.1)")
    cohort.doses = cohort.doses[:, ::-1]
    cohort.write()
    fails(command, "not those of the saved scan")
    ok(f"{SCAN} --threshold 1000 -o none")
    assert table(f"stepwise none.qscan --vcf g.vcf {TABLES}").empty


def test_stepwise_after_dosages_conditioned_on_hard_calls(cohort):
    Path("hits.vcf").write_text(cohort.vcf())
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "." if np.isnan(dose) else str(dose), layout="DS"))
    known = "--condition rs1 --condition-file hits.vcf"
    ok(f"{SCAN} {known} --threshold 1 -o out")
    assert table(f"stepwise out.qscan --vcf g.vcf {TABLES} {known}")["independent"].any()
