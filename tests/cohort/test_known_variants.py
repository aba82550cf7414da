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
    run,
    set_cell,
    write_rows,
)
from tests.writers import to_bgen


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


@pytest.mark.parametrize("source", ["--vcf g.vcf", "--vcf g.vcf.gz", "--vcf g.vcf --condition-file g.vcf.gz"])
@pytest.mark.parametrize(("shift", "ref", "alt"), [(0, "CAT", "TAT,C"), (2, "GGCA", "GGTA,G"), (0, "C", "T")])
def test_a_known_variant_in_another_spelling(cohort, source, shift, ref, alt):
    alone = np.flatnonzero((np.diff(cohort.pos)[:-1] > 0) & (cohort.doses[1:-1] == 1).any(axis=1)) + 1
    j = next(j for j in alone if np.nanstd(cohort.doses[j]) > 0.4)
    chrom, pos = cohort.chrom[j], cohort.pos[j]
    ok(f"{SCAN} --condition rs{j} -o expected")
    for column, text in ((1, str(pos - shift)), (3, ref), (4, alt), (7, ".")):
        set_cell(j, column, text)
    compress()
    command = f"scan {source} {TABLES} {SMALL} --top 3 --condition"
    for name in (f"{chrom}:{pos}:C:T", f"{chrom}:{pos - 1}:ACGG:ATGG"):
        log = ok(f"{command} {name} -o out").stderr
        assert f"Conditioning on 1 variant: {chrom}:{pos - shift}:{ref}:{alt.split(',')[0]}." in log
        assert results("out")["threshold"] == results("expected")["threshold"]
    message = run(f"{command} {chrom}:{pos + 1}:C:T").stderr
    assert "is not in" in message and ("give --condition-file" in message) != ("--condition-file" in source)


def test_of_two_spellings_the_one_that_was_named_counts(cohort):
    j = int(np.flatnonzero(np.diff(cohort.pos) == 0)[0])
    for line, ref, alt in ((j, "CAT", "TAT"), (j + 1, "C", "T")):
        set_cell(line, 3, ref)
        set_cell(line, 4, alt)
    site = f"{cohort.chrom[j]}:{cohort.pos[j]}"
    for alleles in ("CAT:TAT", "C:T"):
        assert f"1 variant: {site}:{alleles}." in ok(f"{SCAN} --condition {site}:{alleles}").stderr
    fails(f"{SCAN} --condition {site}:CA:TA", "ambiguous")


def test_a_condition_file_of_bgen_without_ids(cohort):
    def write_sample_file(ids):
        write_rows("other.sample", ["ID_1", "ID_2"], [0, 0], *([name, name] for name in ids))

    known = f"{SCAN} --condition rs{common(cohort)[0]}"
    command = f"{known} --condition-file {to_bgen(cohort, ids=False)}"
    write_sample_file(cohort.ids)
    fails(command, "holds no sample IDs", "give --condition-sample")
    fails(f"{command} --sample other.sample", "give --condition-sample", status=2)
    fails(f"{known} --condition-sample other.sample", "--condition-file", status=2)
    command += " --condition-sample other.sample"
    assert ok(command).stdout == ok(known).stdout
    ok(f"{command} --chunks 2 -o c")
    assert "2 of 2 are already done" in ok(f"{command} --chunks 2 -o c").stderr
    write_sample_file(cohort.ids[::-1])
    assert "0 of 2 are already done" in ok(f"{command} --chunks 2 -o c").stderr


@pytest.mark.parametrize("path", ["g.vcf", "g.vcf.gz"])
def test_skip_absent_leaves_out_and_counts_what_a_catalogue_has_beyond_the_genotypes(cohort, path):
    compress()
    scan = SCAN.replace("g.vcf", path)
    Path("known.txt").write_text(f"chr1:7:A:T\n{cohort.name(30)}\nchr9:7:A:T\n")
    fails(f"{scan} --condition-list known.txt", "chr9")
    skipping = ok(f"{scan} --condition-list known.txt --skip-absent")
    assert "2 of 3 listed variants are absent" in skipping.stderr
    assert skipping.stdout == ok(f"{scan} --condition {cohort.name(30)}").stdout != ok(scan).stdout
    fails(f"{scan} --condition-list known.txt --skip-absent --condition chr1:7:A:T", "chr1:7:A:T is not in")


def test_skip_absent_warns_where_it_leaves_nothing(cohort):
    Path("known.txt").write_text("chr1:7:A:T\nrs99999\n")
    assert "none of its variants" in ok(f"{SCAN} --condition-list known.txt --skip-absent").stderr
    fails(f"{SCAN} --skip-absent", "needs --condition-list", status=2)
