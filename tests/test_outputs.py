"""The files and the log, calibrations, and what a run may never do to earlier results."""

import gzip
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    DATA,
    QSCAN,
    SCAN,
    SMALL,
    TABLES,
    assert_same,
    fails,
    frame,
    ok,
    process,
    results,
    table,
)

pytestmark = pytest.mark.usefixtures("cohort")
THRESHOLD = f"threshold --vcf g.vcf {TABLES} {SMALL}"
HEADERS = {
    "regions": "trait chrom start end n_variants statistic threshold p_fwer significant region first_variant "
    "last_variant p_skat p_burden lead_variant lead_p genes",
    "threshold": "trait family scan null alpha threshold threshold_low threshold_high replicates n_samples "
    "n_variants n_windows lmin lmax asymptotic_bound max_statistic p_fwer",
    "null": "trait replicate max_statistic",
    "variants": "trait region variant id effect_allele maf mac score variance beta se p",
    "sliding": "trait chrom start end n_variants mac p_skat p_burden threshold significant",
    "stepwise": "trait chrom start end region statistic conditional_statistic threshold independent shadow_of",
}


def snapshot():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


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


def test_threshold_reveals_nothing_and_calibrates_a_scan():
    ok(f"{SCAN} --seed 5 -o direct")
    log = ok(f"{THRESHOLD} --seed 5 --alpha 0.05 --alpha 0.01 -o cal").stderr
    rows = frame("cal.threshold.tsv")
    assert rows["alpha"].tolist() == [0.05, 0.01] and rows[["max_statistic", "p_fwer"]].isna().all(axis=None)
    assert "region" not in log
    ok(f"{SCAN} --calibration cal.threshold.qscan -o out")
    assert results("out") == results("direct")
    part = table(f"{SCAN} --calibration direct.qscan --region chr1:5000-")
    assert set(part["threshold"]) == {rows["threshold"][0]}


def test_calibrations_that_do_not_fit(cohort):
    ok(f"{THRESHOLD} --region chr1 -o cal")
    command = f"{SCAN} --calibration cal.threshold.qscan"
    Path("one.txt").write_text("s0001\n")
    cohort.table("other.tsv", y=-cohort.traits["gaussian"], z=cohort.traits["gaussian"])
    for options, cause in [
        ("", "does not cover this run's variants at chr2"),
        ("--pheno other.tsv --pheno-name y", "the values of the trait y"),
        ("--pheno other.tsv --pheno-name z", "another trait"),
        ("--remove one.txt", "the samples"),
        ("--covar-name age", "the covariates"),
        ("--categorical sex", "the covariates"),
        ("--transform inverse-normal", "--transform"),
        ("--statistic m", "--statistic (q and m)"),
        ("--weights beta:1,25", "--weights"),
        ("--seed 3", "--seed"),
    ]:
        fails(f"{command} {options}", cause)
    cohort.pos += 1
    cohort.write()
    fails(f"{command} --region chr1", "does not cover")


def test_no_command_replaces_anothers_results():
    ok(f"{SCAN} -o scanned")
    ok(f"{THRESHOLD} -o cal")
    before = snapshot()
    fails(f"{THRESHOLD} -o scanned", "holds a scan")
    fails(f"{SCAN} -o cal", "holds the results of `qscan threshold`")
    fails(f"{SCAN} --covars scanned.null.tsv -o scanned", "is an input")
    fails(f"{SCAN} --calibration scanned.qscan --region chr1 -o scanned", "is an input")
    assert snapshot() == before
    ok(f"{SCAN} --calibration cal.threshold.qscan --chunk 1/1 -o cal")
    ok("merge cal.1-of-1.qscan -o cal")
    assert all(Path(name).read_bytes() == before[Path(name)] for name in ("cal.null.tsv", "cal.threshold.qscan"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_earlier_results(number, status):
    ok(f"{SCAN} -o out")
    before = snapshot()
    command = [*QSCAN, *f"scan --vcf - {TABLES} {SMALL} --threads 2 -o out".split()]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # tests run in the background pass on "ignore"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed) as running:
        running.stdin.write(Path("g.vcf").read_bytes()[:-500])
        running.stdin.flush()
        next(line for line in running.stderr if line.startswith(b"Settings"))
        running.send_signal(number)
        assert running.wait(60) == status and b"Traceback" not in running.stderr.read()
    assert snapshot() == before


def test_a_full_disk_leaves_earlier_results():
    ok(f"{SCAN} -o out")
    before, most = (
        snapshot(),
        os.path.getsize("out.qscan") // 2,
    )  # the tables fit, and the saved scan does not
    result = process(
        f"{SCAN} --seed 1 -o out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    )
    assert result.returncode == 1 and b"Error: cannot write out.qscan" in result.stderr
    assert snapshot() == before


def test_a_closed_pipe_is_silent():
    with subprocess.Popen([*QSCAN, *f"{SCAN} -q".split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stdout.close()
        assert running.stderr.read() == b"" and running.wait() == 0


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


GENE_FILES = {
    "a.tsv": "# genes\nchrom start end strand gene\n1 {0} {2} + IN\n1 {0} {1} - ALSO\n2 999999 1000100 + FAR\n",
    "a.bed": "track name=x\n1\t{0}\t{2}\tIN\n1\t{0}\t{1}\tALSO\nchr2\t999999\t1000100\tFAR\n",
    "a.gff3": """##gff-version 3
chr1|.|gene|{1}|{2}|.|+|.|ID=g1;Name=I%4E
chr1|.|mRNA|1|9999999|.|+|.|ID=t
chr1|.|ncRNA_gene|{1}|{1}|.|+|.|ID=ALSO
chr2|.|gene|1000000|1000100|.|+|.|Name=FAR
##FASTA
>x
""".replace("|", "\t"),
    "a.gtf.gz": """1|.|exon|{1}|{1}|.|+|.|gene_id "g1"; gene_name "IN";
1|.|exon|{2}|{2}|.|+|.|gene_id "g1";
1|.|exon|{1}|{1}|.|+|.|gene_id "ALSO";
2|.|exon|1000000|1000100|.|+|.|gene_id "FAR";
""".replace("|", "\t"),
}


@pytest.mark.parametrize("name", GENE_FILES)
def test_genes(name):
    command = f"{SCAN} --top 12"
    end = table(command).query("chrom == 'chr1'")["end"].max()
    text = GENE_FILES[name].format(end - 1, end, end + 1).encode("utf-16" if name == "a.bed" else "utf-8")
    Path(name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    found = table(f"{command} --genes {name}")
    assert found.query("chrom == 'chr1' and end == @end")["genes"].item() == "ALSO,IN"
    far = found.query("chrom == 'chr2'")
    assert far["genes"].tolist() == [f"FAR({1_000_000 - each}bp)" for each in far["end"]] != []
    ok(f"{command} --genes {name} --chunk 1/2 -o c")
    ok(f"{command} --genes {name} --chunk 2/2 -o c")
    assert table("merge c.*.qscan").equals(found)
    fails(f"{command} --genes p.tsv", "p.tsv, line 1", "not a line of BED")


def test_plots():
    Path("genes.bed").write_text("chr1\t1\t500000\tGENE\nchr2\t1\t500000\tGENE\n")
    ok(f"{SCAN} --plot --genes genes.bed -o out")
    ok(f"sliding --vcf g.vcf {TABLES} -o out")
    kinds = ["landscape", "null", "R1", "R2", "R3"]
    assert all(Path(f"out.y.{kind}.png").read_bytes().startswith(b"\x89PNG") for kind in kinds)
    ok("plot out.qscan --format pdf --max-regions 1 -o out")
    assert [Path(f"out.y.{kind}.pdf").exists() for kind in kinds] == [True, True, True, False, False]
    ok("plot out.qscan --format svg --sliding out.sliding.tsv -o out")
    assert "Fixed windows" in Path("out.y.landscape.svg").read_text() and "GENE" in Path("out.y.R1.svg").read_text()
    fails("plot out.qscan --sliding p.tsv -o out", "not a table from `qscan sliding`")
    ok(f"{SCAN} --top 0 --threshold 99 --plot -o out")  # no close-up of the earlier scan stays
    assert not list(Path().glob("out.y.R*.png"))


def test_the_saved_scan_of_format_1_still_opens():
    sample = DATA / "saved/v1"
    ok(f"merge {sample}.qscan -o out")
    assert_same(results("out"), results(sample), rtol=1e-6)
    ok(f"plot {sample}.qscan --max-regions 1 -o out")
    folder = DATA / "formats"
    command = (
        f"scan --vcf {folder}/cohort.vcf.gz --pheno {folder}/pheno.tsv --covars {folder}/covars.tsv {SMALL} --top 3"
    )
    ok(f"{command} --calibration {sample}.qscan -o calibrated")
    ok(f"{command} --chunk 2/2 -o new")  # and a chunk of it merges with one of today's
    ok(f"merge {sample}.1-of-2.qscan new.2-of-2.qscan -o mixed")
    for prefix in ("calibrated", "mixed"):
        assert frame(f"{prefix}.regions.tsv")["threshold"][0] == pytest.approx(
            frame("out.regions.tsv")["threshold"][0], rel=1e-5
        )


def test_a_newer_format_is_refused():
    with zipfile.ZipFile("new.qscan", "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "qscan saved scan", "version": 2, "written_by": "qscan 9"})
        )
    fails("merge new.qscan", "qscan 9", "upgrade")


def test_a_closed_log_does_not_cost_the_results():
    with subprocess.Popen([*QSCAN, *f"{SCAN} -o out".split()], stderr=subprocess.PIPE) as running:
        running.stderr.close()
        assert running.wait() == 0
    assert Path("out.regions.tsv").read_text() == ok(SCAN).stdout


def test_a_calibration_with_more_variants_cannot_be_verified(cohort):
    ok(f"{THRESHOLD} -o cal")
    assert "cannot be checked" not in ok(f"{SCAN} --calibration cal.threshold.qscan --region chr1:15000-45000").stderr
    Path("g.vcf").write_text(cohort.vcf(range(0, 150, 2)))
    assert "cannot be checked" in ok(f"{SCAN} --calibration cal.threshold.qscan").stderr
