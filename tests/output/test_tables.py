"""The tables and the log."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    SCAN,
    TABLES,
    frame,
    ok,
    snapshot,
    table,
)

pytestmark = pytest.mark.usefixtures("cohort")
HEADERS = {
    "regions": "trait chrom start end n_variants statistic threshold p_fwer significant region first_variant "
    "last_variant p_skat p_burden lead_variant lead_p genes test test_statistic log10_bf mac beta_burden "
    "se_burden p_tail shadow_of",
    "threshold": "trait family scan null alpha threshold threshold_low threshold_high replicates n_samples "
    "n_variants n_windows lmin lmax asymptotic_bound max_statistic p_fwer n_cases heritability inflation",
    "null": "trait replicate max_statistic",
    "variants": "trait region variant id effect_allele maf mac score variance beta se p weight n_case_alleles",
    "sliding": "trait chrom start end n_variants mac p_skat p_burden threshold significant",
    "stepwise": "trait chrom start end region statistic conditional_statistic threshold independent shadow_of",
}


def test_files_and_columns():
    before = snapshot()
    printed = ok(SCAN).stdout
    assert snapshot() == before
    assert ok(f"{SCAN} -q -o new/folder/out").output == ""
    ok(f"sliding --vcf g.vcf {TABLES} -o new/folder/out")
    ok(f"stepwise new/folder/out.qscan --vcf g.vcf {TABLES} -o new/folder/out")
    os.chdir("new/folder")
    others = ["regions.bed", "qscan", "log", "sliding.log", "stepwise.log"]
    assert set(os.listdir()) == {f"out.{name}.tsv" for name in HEADERS} | {f"out.{name}" for name in others}
    for name, header in HEADERS.items():
        assert list(frame(f"out.{name}.tsv")) == header.split()
    assert Path("out.regions.tsv").read_text() == printed
    log = Path("out.log").read_text()
    for part in (
        "qscan 1.",
        "Command: qscan scan",
        "--seed 0",
        "column IID",
        "y: gaussian",
        "relatives",
        "it covers",
        "peak memory",
    ):
        assert part in log
    assert b"s0001" not in Path("out.qscan").read_bytes()


def test_nothing_found(cohort):
    cohort.table("p.tsv", y=np.arange(120) * 37 % 120)
    result = ok(f"{SCAN} --top 0")
    assert result.stdout.split() == HEADERS["regions"].split()
    assert re.search(r"no significant region; the best is chr\d:\d+-\d+ \(q = .*, p_fwer", result.stderr)


def test_a_given_threshold():
    ok(f"{SCAN} --threshold 2 --top 0 -o out")
    regions = frame("out.regions.tsv")
    assert regions["p_fwer"].isna().all() and (regions["statistic"] > 2).all() and len(regions) > 1
    assert frame("out.null.tsv").empty
    bed = [line.split("\t") for line in Path("out.regions.bed").read_text().splitlines()]
    assert [row[:4] for row in bed] == [
        [r.chrom, str(r.start - 1), str(r.end), f"y:{r.region}"] for r in regions.itertuples()
    ]


@pytest.mark.skipif(not shutil.which("bedtools"), reason="bedtools is not installed")
def test_bedtools_takes_the_bed_file(cohort):
    cohort.table("p.tsv", **{"LDL (mg/dl)": cohort.traits["gaussian"], "b": cohort.traits["binomial"]})
    ok(f"{SCAN} --threshold 1 -o out")
    command = "bedtools intersect -sorted -u -a out.regions.bed -b g.vcf"
    assert subprocess.check_output(command.split()) == Path("out.regions.bed").read_bytes() != b""


def test_names_stay_text(cohort):
    names = ["=cmd|' /C calc'!A0", 'a "b", $c_1$', "../../up", "bell\x07"]
    cohort.table("p.tsv", **dict.fromkeys(names, cohort.traits["gaussian"]))
    ok(f"{SCAN} --top 1 --threshold 99 --plot -o folder/out")
    assert frame("folder/out.regions.tsv")["trait"].tolist() == [
        "'" + names[0],
        names[1],
        names[2],
        "bell\\x07",
    ]
    drawn = [path.name for path in Path("folder").glob("*.png")]
    assert len(drawn) == 8 and all(re.fullmatch(r"out\.[\w-]+\.(landscape|R1)\.png", name) for name in drawn)
    assert len(table(f"{SCAN} --top 1 --threshold 99", "--pheno-name", names[1])) == 1
