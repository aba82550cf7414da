"""Regions given other regions."""

from itertools import takewhile
from pathlib import Path
from unittest import mock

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
    TABLES,
    Cohort,
    fails,
    frame,
    ok,
    process,
    results,
    table,
)


@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.sampled_from("qmz"),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.booleans(),
    st.sampled_from(["bf", "statistic"]),
)
def test_stepwise_against_brute_force(seed, kind, family, weighted, order):
    cohort = Cohort(seed, n=300, m=100).write(family)
    plain = reference.Scan(cohort, family, beta=(1, 25) if weighted else None)
    ok(f"{SCAN} --statistic {kind} --family {family} --threshold 1 -o out" + " --weights beta:1,25" * weighted)
    found = table(f"stepwise out.qscan --vcf g.vcf {TABLES} --order {order}").set_index("region")
    ranked = list(enumerate(takewhile(lambda each: each[2] > 1, reference.select(plain.windows(kind, 4, 12))), 1))
    assert len(found) == len(ranked)
    if order == "bf":
        evidence = frame("out.regions.tsv").set_index("region")["log10_bf"]
        ranked.sort(key=lambda each: -round(evidence[f"R{each[0]}"], 8))
    regions = {f"R{rank}": list(range(start, start + length)) for rank, (start, length, _) in ranked}
    statistics = {f"R{rank}": value for rank, (*_, value) in ranked}

    def near(key, keys):
        return [each for each in keys if each != key and plain.chrom[regions[each][0]] == plain.chrom[regions[key][0]]]

    def given_those(key, keys):
        others = [j for each in near(key, keys) for j in regions[each]]
        return plain.conditional(kind, regions[key], others) if others else statistics[key]

    def in_turn(keys):
        """Each with the independent ones before it; and all those."""
        before, independent = {}, []
        for key in keys:
            before[key] = list(independent)
            independent += [key] * bool(given_those(key, independent) > 1)
        return before, independent

    before, independent = in_turn(regions)
    if order == "bf":
        last = []
        for key in independent[::-1]:
            last = [key] * bool(given_those(key, [each for each in independent if each not in last]) <= 1) + last
        before, independent = in_turn([key for key in regions if key not in last] + last)
    for key, earlier in before.items():
        row = found.loc[key]
        assert row["conditional_statistic"] == pytest.approx(given_those(key, earlier), rel=1e-5, abs=1e-5)
        assert row["independent"] == (key in independent)
        if key not in independent:
            assert row["shadow_of"] == min(near(key, earlier), key=lambda each: given_those(key, [each]))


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
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "." if np.isnan(dose) else str(dose), fields="DS"))
    known = "--condition rs1 --condition-file hits.vcf"
    ok(f"{SCAN} {known} --threshold 1 -o out")
    assert table(f"stepwise out.qscan --vcf g.vcf {TABLES} {known}")["independent"].any()


def test_only_regions_within_reach_cast_shadows():
    cohort = Cohort(0, n=300, m=40, chromosomes=["chr1"], missing=0)
    cohort.doses[20:] = cohort.doses[:20]  # a copy, 4 Mb on
    cohort.pos = np.concatenate([np.arange(1, 21), 4_000_000 + np.arange(1, 21)])
    cohort.write()
    ok(f"{SCAN} --region 1:1-100 --region 1:101- --threshold -9 --lmin 8 -o out")
    near = table(f"stepwise out.qscan --vcf g.vcf {TABLES}").query("start > 100")
    far = table(f"stepwise out.qscan --vcf g.vcf {TABLES} --reach 4000000").query("start > 100")
    assert near["independent"].all() and len(near) and not far["independent"].any()


@pytest.mark.parametrize("options", ["--threshold 1", "--statistic omnibus --annotate W --alpha 0.6 --chunks 3"])
def test_scan_and_stepwise_in_one_command(cohort, options):
    ok(f"{SCAN} {options} --stepwise --reach 20000 -o out")
    apart = ok(f"stepwise out.qscan --vcf g.vcf {TABLES} --reach 20000").stdout
    assert Path("out.stepwise.tsv").read_text() == apart and len(frame(apart)) > 1
    marked = frame("out.regions.tsv").query("significant == 1")
    assert list(map(str, marked["shadow_of"])) == list(map(str, frame(apart)["shadow_of"]))


def test_stepwise_in_one_command_cannot_read_a_pipe_again(cohort):
    result = process(f"scan --vcf - {TABLES} --stepwise -o out", input=Path("g.vcf").read_bytes())
    assert result.returncode == 2 and b"pipe" in result.stderr


def test_a_scan_is_kept_when_its_stepwise_fails(cohort):
    ok(f"{SCAN} --threshold 0 -o plain")
    with mock.patch("qscan_cli.base.limits.STEPWISE_VARIANTS", 1):
        fails(f"{SCAN} --threshold 0 --stepwise -o out", "the scan is saved", "lower --reach")
    assert results("out") == results("plain") and not Path("out.stepwise.tsv").exists()
