"""The names of chromosomes, and variants without a place."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

from qscan_cli.base.chromosomes import Chromosomes
from tests.helpers import REST, SCAN, compress, fails, ok, run_chunks, set_cell, table, to_bcf, write_rows
from tests.writers import to_bed, to_bgen, to_zarr


@pytest.mark.parametrize(
    ("present", "coded", "name", "meant"),
    [
        ("1 23 24 25 26", True, "chrX", "23"),
        ("1 23 24 25 26", True, "M", "26"),
        ("1 X", True, "23", "X"),
        ("1 23", False, "X", ""),
        ("23 X", True, "X", "X"),
        ("23 X", True, "23", "23"),
        ("23 29", True, "X", ""),
        ("chrM chrMT", False, "M", "chrM"),
        ("chrMT", False, "M", "chrMT"),
        ("X PAR1 XY", True, "x", "X"),
        ("01 10", True, "chr1", "01"),
        ("1 10", False, "01", "1"),
        ("001 023", True, "X", "023"),
        ("0X 010", True, "10", "010"),
    ],
)
def test_which_chromosome_a_name_means(present, coded, name, meant):
    chromosomes = Chromosomes(tuple(present.split()), coded)
    assert [chrom for chrom in present.split() if chromosomes.means(name, chrom)] == meant.split()


@pytest.mark.parametrize("par", ["25", "PAR1"])
def test_the_pseudo_autosomal_regions_count_as_x_but_for_region(cohort, par):
    command = f"scan --bfile {to_bed(cohort, chromosomes=np.where(cohort.chrom == 'chr1', par, '23'))} {REST}"
    only_x = ok(f"{command} --region chrX")
    assert f"Warning: --region X leaves out {par}," in only_x.stderr and f"y\t{par}\t" not in only_x.stdout
    fails(f"{command} --region X --region 23", "overlaps", status=2)
    Path("genes.bed").write_text("chrX\t0\t900000\tGENE\n")
    found = table(f"{command} --top 12 --genes genes.bed")
    assert set(found["chrom"]) == {par, "23"} and set(found["genes"]) == {"GENE"}
    on_x = cohort.name(7).replace("chr1", "X")
    Path("x.txt").write_text(on_x)
    assert ok(f"{command} --condition {on_x}").stdout == ok(f"{command} --condition rs7").stdout
    assert "; 1 in --exclude;" in ok(f"{command} --exclude x.txt").stderr


def test_genes_named_at_the_merge_know_the_codes(cohort):
    to_bed(cohort, chromosomes=np.where(cohort.chrom == "chr1", "23", "26"))
    Path("genes.bed").write_text("chrX\t0\t900000\tX\nchrM\t0\t900000\tM\n")
    ok(f"scan --bfile g {REST} --top 12 -o out")
    found = table("merge out.qscan --genes genes.bed")
    assert set(zip(found["chrom"], found["genes"], strict=True)) == {("23", "X"), ("26", "M")}


@pytest.mark.parametrize("kind", ["bed", "bgen", "vcf", "bcf", "zarr"])
def test_unplaced_variants_are_skipped_and_counted(cohort, kind):
    Path("placed.vcf").write_text(cohort.vcf(range(10, 150)))
    expected = ok(f"scan --vcf placed.vcf {REST}").stdout
    if kind in ("bed", "bgen"):
        cohort.chrom[:5], cohort.pos[:5], cohort.pos[5:10] = "0", [9, 7, 8, 1, 1], -3 if kind == "bed" else 0
        source = f"--bfile {to_bed(cohort)}" if kind == "bed" else f"--bgen {to_bgen(cohort)}"
    elif kind == "zarr":  # bio2zarr needs an index, which has no place for such records
        source = f"--zarr {to_zarr(compress())}"
        zarr.open_array("g.vcz/variant_position")[:10] = 0
        shutil.rmtree("g.vcz/region_index")
    else:
        for j in range(10):
            set_cell(j, 1, "0")
        source = f"--vcf {to_bcf(kind='u') if kind == 'bcf' else 'g.vcf'}"
    result = ok(f"scan {source} {REST}")
    assert result.stdout == expected and "150 read; 10 skipped as unplaced" in result.stderr


def test_a_negative_position_among_the_others(cohort):
    Path("placed.vcf").write_text(cohort.vcf([*range(30), *range(31, 150)]))
    set_cell(30, 1, "-1")
    assert ok(SCAN).stdout == ok(f"scan --vcf placed.vcf {REST}").stdout


@pytest.mark.parametrize(("padded", "plain"), [("01", "chr1"), ("023", "X")])
def test_a_padded_chromosome_meets_every_other_input(cohort, padded, plain):
    first = cohort.chrom == "chr1"
    cohort.chrom = np.where(first, plain, "7")
    write_rows("out.bed", [plain, 0, cohort.pos[12]])
    write_rows("out.txt", [cohort.name(20)], [cohort.name(21)])
    write_rows("genes.bed", [plain, 0, 10**6, "FIRST"], ["7", 0, 10**6, "SECOND"])
    scores = ([*cohort.name(j).split(":"), score] for j, score in enumerate(cohort.scores))
    write_rows("scores.tsv", ["chrom", "pos", "ref", "alt", "S"], *scores)
    command = (
        f"scan --bgen g.bgen {REST} --top 12 --exclude out.bed --exclude out.txt --genes genes.bed --region 7 "
        f"--region {plain} --condition {cohort.name(7)} --statistic omnibus --annotate S --annotation-file scores.tsv"
    )
    to_bgen(cohort)
    expected = re.sub(rf"\t{plain}(?=[\t:]\d)", f"\t{padded}", ok(command).stdout)
    assert "FIRST" in expected
    cohort.chrom = np.where(first, padded, "7")
    to_bgen(cohort)
    whole = ok(command)
    assert whole.stdout == expected and "Warning: --" not in whole.stderr
    assert ok("merge", *run_chunks(command, 3)).stdout == whole.stdout


@pytest.mark.parametrize("kind", ["bgen", "indexed bgen", "bim", "later in a bim", "vcf", "spaces in a vcf", "zarr"])
def test_a_blank_chromosome(cohort, kind):
    if "bgen" in kind:
        cohort.chrom[cohort.chrom == "chr2"] = ""
        source = f"--bgen {to_bgen(cohort)}"
        if kind == "bgen":
            Path("g.bgen.bgi").unlink()
    elif "bim" in kind:
        source = f"--bfile {to_bed(cohort, chromosomes=np.where(cohort.chrom == 'chr2', '', '1' * ('later' in kind)))}"
    elif kind == "zarr":
        source = f"--zarr {to_zarr(compress())}"
        zarr.open_array("g.vcz/contig_id")[1:2] = np.array([""], object)
    else:
        set_cell(30, 0, " " * ("spaces" in kind))
        source = "--vcf g.vcf"
    fails(f"scan {source} {REST}", "the chromosome is blank")
