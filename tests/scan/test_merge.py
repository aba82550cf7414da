"""What merges, and what is refused."""

import shutil
from pathlib import Path

import pytest

from tests.helpers import SCAN, SMALL, TABLES, chunk_files, fails, ok, results, run_chunks


def test_separate_chromosomes_and_calibrations_merge(cohort):
    ok(f"{SCAN} -o whole")
    ok(f"{SCAN} --region chr2 -o two")
    ok("merge two.qscan -o merged", *run_chunks(f"{SCAN} --region chr1", 3))
    assert results("merged") == results("whole")
    calibrate = f"threshold --vcf g.vcf {TABLES} {SMALL}"
    run_chunks(calibrate, 2, "t")
    assert ok("merge t.threshold.*-of-2.qscan").stdout == ok(calibrate).stdout
    fails("merge two.qscan t.threshold.1-of-2.qscan", "the command (scan and threshold)")
    fails("merge two.qscan -o two", "two.qscan is an input")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--seed 1", "--seed (0 and 1)"),
        ("--lmax 13", "--lmax (12 and 13)"),
        ("--covar-name age", "the covariates"),
        ("--remove one.txt", "the samples of y (120 and 119)"),
        ("--pheno other.tsv", "the values of the trait y"),
        ("--pheno named.tsv", "their traits (y, z in only one)"),
        ("--region chr1:1-9000", "overlap"),
    ],
)
def test_merge_refuses_other_analyses(cohort, options, cause):
    Path("one.txt").write_text("s0001\n")
    cohort.table("other.tsv", y=-cohort.traits["gaussian"])
    cohort.table("named.tsv", z=cohort.traits["gaussian"])
    ok(f"{SCAN} --region chr1 -o a")
    ok(f"{SCAN} --region chr2 {options} -o b")
    fails("merge a.qscan b.qscan -o merged", "a.qscan", "b.qscan", cause)
    assert not list(Path().glob("merged*"))


def test_merge_names_missing_repeated_and_damaged_chunks(cohort):
    files = run_chunks(SCAN, 8)
    fails(f"merge {files[1]} {files[5]} {files[6]}", "5 of the 8 chunks", "--array=1,3-5,8")
    fails(f"merge {' '.join(files)} {files[2]}", "both are chunk 3")
    fails(f"merge {' '.join(files + run_chunks(SCAN, 2))}", "into 8 and into 2")
    for command in (f"plot {files[0]} -o x", f"{SCAN} --calibration {files[0]}"):
        fails(command, "chunk 1 of 8", "qscan merge")
    whole = Path(files[3]).read_bytes()
    for data in (whole[:-30], whole[:3000] + bytes([whole[3000] ^ 1]) + whole[3001:], b""):
        Path(files[3]).write_bytes(data)
        fails(f"merge {' '.join(files)}", files[3], "damaged")


def test_disorder_across_chunks_is_found(cohort):
    Path("g.vcf").write_text(cohort.vcf([*range(30), *range(100, 150), *range(30, 60)]))
    fails(f"{SCAN} --chunks 40 -o a", "comes back")
    Path("g.vcf").write_text(cohort.vcf([*range(30, 60), *range(30)]))
    fails(f"{SCAN} --chunks 200 -o b", "not sorted")


def test_a_copy_of_the_genotypes_is_the_same_file(cohort):
    shutil.copy("g.vcf", "staged.vcf")
    ok(f"{SCAN} --chunk 1/2 -o c")
    ok(f"scan --vcf staged.vcf {TABLES} {SMALL} --top 3 --chunk 2/2 -o c")
    assert ok("merge", *chunk_files(2)).stdout == ok(SCAN).stdout
