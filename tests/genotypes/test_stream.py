"""From files of any format to kept variants."""

from pathlib import Path

import numpy as np
import pytest

from tests import reference
from tests.helpers import (
    FORMATS,
    REST,
    SCAN,
    SMALL,
    TABLES,
    Cohort,
    compress,
    edit,
    fails,
    ok,
    results,
    set_cell,
    table,
    to_bcf,
)

pytestmark = pytest.mark.usefixtures("cohort")


@pytest.mark.parametrize(
    "source",
    [
        "--vcf {}/split.vcf.gz",
        "--vcf {}/cohort.bcf",
        "--pfile {}/cohort",
        "--pfile {}/packed.pgen",
        "--bfile {}/split",
        "--vcf {}/dosage.vcf.gz --field DS",
    ],
)
def test_one_cohort_in_every_format(source):
    """The files were made by bcftools and plink2; `split` is after `bcftools norm -m-`."""
    rest = f"--pheno {FORMATS}/pheno.tsv --covars {FORMATS}/covars.tsv {SMALL} --top 30"
    ok(f"scan --vcf {FORMATS}/cohort.vcf.gz {rest} -o expected")
    ok(f"scan {source.format(FORMATS)} {rest} -o out")
    assert results("out") == results("expected")


def test_every_record_is_accounted_for(cohort):
    rare = reference.Scan(cohort, "gaussian").kept
    for j, allele in zip(rare, ["*", "<*>", "<NON_REF>", "<DEL>"], strict=False):
        set_cell(j, 4, allele)
    set_cell(rare[4], 6, "low")
    edit("g.vcf", "\nchr2", "\nchr2\t1\t.\tA\t.\t.\t.\t.\tGT" + "\t0/0" * 120 + "\nchr2")
    log = ok(SCAN).stderr
    assert "Records: 151 read" in log
    assert f"{len(rare) - 4} of 151 variants kept; 4 with ALT *, <*>, <NON_REF> or .; 1 failed FILTER;" in log
    assert f"{len(rare) - 3} of 151 variants kept" in ok(f"{SCAN} --keep-filtered").stderr


def test_filters(cohort):
    kept, _, _ = reference.minor_doses(cohort.doses, 0.1, min_mac=3, max_missing=0.01)
    assert table(f"threshold --vcf g.vcf {TABLES} {SMALL} --max-maf 0.1 --min-mac 3 --max-missing 0.01")["n_variants"][
        0
    ] == len(kept)


def test_several_files(cohort):
    expected, second = ok(SCAN).stdout, np.flatnonzero(cohort.chrom == "chr2")
    Path("part10.vcf").write_text(cohort.vcf(range(40)))  # one chromosome may go on in the next file
    Path("part2.vcf").write_text(cohort.vcf(range(40, second[0]), order=range(119, -1, -1)))
    Path("part1.vcf").write_text(cohort.vcf(second))
    assert ok(f"scan --vcf part*.vcf {REST}").stdout == expected
    assert ok(f"scan --vcf part1.vcf --vcf part10.vcf --vcf part2.vcf {REST}").stdout == expected
    Path("part1.vcf").write_text(cohort.vcf(second, order=range(119)))
    fails(f"scan --vcf part*.vcf {REST}", "different sets of samples", "s0119")
    fails(f"scan --vcf none*.vcf {REST}", "no file matches")


@pytest.mark.parametrize("kind", ["plain", "tbi", "csi", "bcf"])
def test_regions(kind):
    cohort = Cohort(1, step=9000).write()
    path = "g.vcf" if kind == "plain" else to_bcf() if kind == "bcf" else compress(csi=kind == "csi")
    low, high = cohort.pos[[20, 60]]
    Path("cut.vcf").write_text(
        cohort.vcf(np.flatnonzero((cohort.chrom == "chr2") | ((cohort.pos >= low) & (cohort.pos <= high))))
    )
    ok(f"scan --vcf cut.vcf {REST} -o expected")
    ok(f"scan --vcf {path} {REST} --region 2 --region 1:{low:,}-{high} -o out")
    assert results("out") == results("expected")
    fails(f"scan --vcf {path} {REST} --region 7", "chromosome 7", "chr1, chr2")


def test_windows_do_not_span_two_regions(cohort):
    edge, command = cohort.pos[35], f"threshold --vcf g.vcf {TABLES} {SMALL}"
    first, second = f"--region chr1:1-{edge}", f"--region chr1:{edge + 1}-"
    windows = [
        table(f"{command} {regions}")["n_windows"][0] for regions in (first, second, f"{first} {second}", "--region 1")
    ]
    assert windows[0] + windows[1] == windows[2] < windows[3]
    fails(f"{command} {first} --region 1:{edge}-{edge + 9}", "overlaps", status=2)
    fails(f"{command} --region 1:9-3", "ends before", status=2)


def test_short_chromosomes(cohort):
    Path("g.vcf").write_text(cohort.vcf(range(np.argmax(cohort.chrom == "chr2") + 3)))
    assert "Warning: y: skipped for having fewer than --lmin 4 variants: chr2" in ok(SCAN).stderr
    fails(f"{SCAN} --lmin 100 --lmax 100", "no window is left", "--lmin 100")
    Path("g.vcf").write_text(cohort.vcf([]))
    fails(SCAN, "no window is left")


def test_a_variant_in_two_files_gets_a_warning(cohort):
    Path("a.vcf").write_text(cohort.vcf(range(41)))
    Path("b.vcf").write_text(cohort.vcf(range(40, 150)))
    assert "come again 1 time," in ok(f"scan --vcf a.vcf --vcf b.vcf {REST}").stderr
    assert "come again" not in ok(SCAN).stderr


def test_files_may_differ_in_samples_that_are_not_analysed(cohort):
    first, second = (np.flatnonzero(cohort.chrom == chrom) for chrom in ("chr1", "chr2"))
    Path("a.vcf").write_text(cohort.vcf(first, order=range(119, 0, -1)))
    Path("b.vcf").write_text(cohort.vcf(second, order=range(118)))
    Path("keep.txt").write_text("\n".join(cohort.ids[1:118]))
    command = f"scan --vcf a.vcf --vcf b.vcf {REST}"
    fails(command, "a.vcf lacks 1 of those analysed (s0000)", "--keep")
    assert ok(f"{command} --keep keep.txt").stdout == ok(f"{SCAN} --keep keep.txt").stdout


def test_files_that_overlap_or_are_out_of_order(cohort):
    for name, rows in (("a", range(40)), ("b", range(25, 60)), ("c", range(45, 60))):
        Path(f"{name}.vcf").write_text(cohort.vcf(rows))
    fails(
        f"scan --vcf a.vcf --vcf b.vcf {REST}", f"a.vcf and b.vcf overlap within chr1:{cohort.pos[25]}-{cohort.pos[39]}"
    )
    fails(f"scan --vcf c.vcf --vcf a.vcf {REST}", "c.vcf and a.vcf", "give the files in order")
