"""Known variants as covariates."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    DATA,
    SCAN,
    SMALL,
    TABLES,
    assert_same,
    compress,
    edit,
    fails,
    ok,
    process,
    results,
)


def common(cohort):
    return np.flatnonzero(np.abs(np.nanmean(cohort.doses, axis=1) - 0.6) < 0.2)[[0, -1]]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_conditioning_equals_adding_the_genotypes_as_covariates(cohort, family):
    first, last = common(cohort.write(family))
    filled = {f"v{j}": np.nan_to_num(cohort.doses[j], nan=np.nanmean(cohort.doses[j])) for j in (first, last)}
    cohort.table("more.tsv", **filled)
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
