"""What merges, and what is refused."""

import os
import shutil
from pathlib import Path

import numpy as np
import pysam
import pytest

from qscan_cli.output.saved_scan import load_header
from tests.helpers import (
    DATA,
    REST,
    SCAN,
    SIMULATED,
    SMALL,
    TABLES,
    Cohort,
    chunk_files,
    compress,
    edit,
    fails,
    frame,
    ok,
    results,
    run_chunks,
    scan_of,
    set_cell,
)
from tests.pins.release_1_0 import SAVED, SHORT, TINY
from tests.writers import to_bed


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


def test_merge_names_a_chromosome_whose_job_is_missing(cohort):
    ok(f"{SCAN} --region chr1:1-{cohort.pos[30]} -o first")
    ok(f"{SCAN} --region chr1:{cohort.pos[30] + 1}-9999999 -o second")
    ok(f"{SCAN} --region chr2 -o two")
    assert "Warning: no part covers chr2," in ok("merge first.qscan second.qscan").stderr
    assert "no part covers" not in ok("merge first.qscan second.qscan two.qscan").stderr
    assert "no part covers" not in ok("merge", *run_chunks(f"{SCAN} --region chr1", 2)).stderr


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (f"{SCAN} --seed 1", "--seed (0 and 1)"),
        (f"{SCAN} --lmax 13", "--lmax (12 and 13)"),
        (f"{SCAN} --covar-name age", "the covariates"),
        (f"{SCAN} --remove one.txt", "the samples of y (120 and 119)"),
        (scan_of("other.tsv"), "the values of the trait y"),
        (scan_of("named.tsv"), "their traits (y, z in only one)"),
        (f"{SCAN} --pheno named.tsv", "their traits (z in only one)"),
        (f"{SCAN} --region chr1:1-9000", "overlap"),
    ],
)
def test_merge_refuses_other_analyses(cohort, second, cause):
    Path("one.txt").write_text("s0001\n")
    cohort.table("other.tsv", y=-cohort.traits["gaussian"])
    cohort.table("named.tsv", z=cohort.traits["gaussian"])
    ok(f"{SCAN} --region chr1 -o a")
    ok(f"{second} --region chr2 -o b")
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


@pytest.mark.parametrize(("indexed", "fault"), [(2, "leave a gap"), (1, "overlap")])
def test_an_index_that_comes_or_goes_between_the_jobs(indexed, fault):
    cohort = Cohort(1, m=1500, chromosomes=["chr1"], step=300).write()
    command = f"scan --vcf {compress()} {REST} --region chr1:{cohort.pos[700]}-"
    ok(f"{command} --chunk {indexed}/2 -o c")
    ok(f"{command} --chunks 2 -o all")
    os.unlink("g.vcf.gz.tbi")
    ok(f"{command} --chunk {3 - indexed}/2 -o c")
    fails("merge c.*-of-2.qscan", f"c.1-of-2.qscan and c.2-of-2.qscan {fault}", "index changed between the jobs")
    expected = results("all")
    assert "differ in the genotypes or their index" in ok(f"{command} --chunks 2 -o all").stderr
    assert results("all") == expected


def test_a_change_that_the_files_signature_misses():
    cohort = Cohort(1, m=6000, chromosomes=["chr1"]).write()
    command = f"scan --bfile {to_bed(cohort)} {REST} -o c"
    ok(f"{command} --chunk 1/3")
    edit("g.bim", f"rs2000\t0\t{cohort.pos[2000]}\tC", f"rs2000\t0\t{cohort.pos[2000]}\tT")
    ok(f"{command} --chunk 2/3")
    ok(f"{command} --chunk 3/3")
    fails("merge c.*-of-3.qscan", "do not meet", cohort.name(2000))


def test_a_part_of_an_earlier_merge_is_not_merged_again(cohort):
    for name, rows in (("a", range(30)), ("b", range(35, 70))):
        Path(f"{name}.vcf").write_text(cohort.vcf(rows))
        ok(f"scan --vcf {name}.vcf {REST} -o {name}")
    ok("merge b.qscan a.qscan -o both")
    for name in "ab":
        fails(f"merge both.qscan {name}.qscan", "overlap")
    coded = to_bed(cohort, chromosomes=np.where(cohort.chrom == "chr1", "23", "2"))
    ok(f"scan --bfile {coded} {REST} --region X -o coded")
    Path("x.vcf").write_text(cohort.vcf().replace("\nchr1\t", "\nchrX\t"))
    ok(f"scan --vcf x.vcf {REST} --region X -o named")
    fails("merge coded.qscan named.qscan", "overlap")


def test_the_first_releases_draws_of_a_count():
    """They still calibrate, with a warning, but they never merge with today's."""
    command = f"scan {SIMULATED} --pheno-name visits --family poisson --statistic z --weights beta:1,25 --top 2"
    log = ok(f"{command} {SHORT} --calibration {SAVED}/weighted.qscan -o out").stderr
    assert "has since been corrected" in log
    ok(f"merge {SAVED}/weighted.qscan -o first")
    assert results("out")["null"] == results("first")["null"]
    ok(f"{command} --lmin 8 --lmax 20 --replicates 99 --region chr21:1-50000 -o new")
    fails("merge first.qscan new.qscan", "first.qscan and new.qscan differ in the draws for visits (versions 1 and 2")


def test_ft_sets_the_first_release_apart_only_where_it_fails_a_call():
    with pysam.BGZFile(str(DATA / "formats/cohort.vcf.gz")) as file:
        Path("g.vcf").write_bytes(file.read())
    command = f"scan {TINY} --top 2".replace(f"{DATA}/formats/cohort.vcf.gz", "g.vcf")
    for value, merges in (("PASS", True), ("low", False)):
        set_cell(149, 8, "GT:FT")
        set_cell(149, 9, f"0/1:{value}")
        ok(f"{command} --region chr2 -o new")
        if merges:
            ok(f"merge {SAVED}/chr1.qscan new.qscan")
            ok(f"{command} --region chr2 --calibration {SAVED}/chr2.qscan")
        else:
            fails(f"merge {SAVED}/chr1.qscan new.qscan", "--keep-failed-calls")
            fails(f"{command} --region chr2 --calibration {SAVED}/chr2.qscan", "--keep-failed-calls")
    ok(f"{command} --region chr2 --keep-failed-calls -o new")
    ok(f"merge {SAVED}/chr1.qscan new.qscan")
    stepwise = (
        f"stepwise {SAVED}/given.qscan --vcf g.vcf --pheno {DATA}/formats/pheno.tsv --covars {DATA}/formats/covars.tsv"
    )
    assert len(frame(ok(stepwise).stdout)) > 1
    fails(f"{stepwise} --covar-name age", "scan again")


def test_keep_failed_calls_is_no_difference_where_no_call_fails(cohort):
    ok(f"{SCAN} -o whole")
    ok(f"{SCAN} --region chr1 -o one")
    ok(f"{SCAN} --region chr2 --keep-failed-calls -o two")
    for parts in ("one.qscan two.qscan", "two.qscan one.qscan"):
        ok(f"merge {parts} -o merged")
        assert results("merged") == results("whole")
        assert load_header("merged.qscan").settings.keep_failed_calls
    expected = results("whole")["regions"]
    assert ok(f"{SCAN} --calibration merged.qscan").stdout == expected
    assert ok(f"{SCAN} --calibration whole.qscan --keep-failed-calls").stdout == expected
