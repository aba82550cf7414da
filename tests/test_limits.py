"""Wrong calls and input past the limits are refused at once."""

import gzip
import os
import resource
from pathlib import Path

import pytest

from qscan_cli import limits
from tests.helpers import COLUMNS, SCAN, TABLES, edit, fails, process, run

pytestmark = pytest.mark.usefixtures("cohort")
CAP = 2500 << 20


def under_a_cap(command):
    result = process(command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)), text=True)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--lmax 5001", "--lmax must be from 1 to 5,000"),
        ("--lmin 13", "above --lmax"),
        ("--replicates 1000001", "1,000,000"),
        ("--replicates 18", "at least 19"),
        ("--alpha 0.001", "at least 999"),
        ("--alpha nan", "--alpha"),
        ("--alpha 0.1 --alpha 0.2", "one --alpha"),
        ("--max-maf nan", "--max-maf"),
        ("--top 10001", "--top"),
        ("--threshold inf", "finite"),
        ("--threshold 5 --calibration x", "not both"),
        ("--weights beta:1", "beta:A,B"),
        ("--family poisson --transform inverse-normal", "gaussian traits"),
        ("--pfile x", "exactly one"),
        ("--plot", "needs --out"),
        ("-o folder/", "not a folder"),
    ],
)
def test_wrong_calls(options, cause):
    fails(f"{SCAN} {options}", cause, status=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o p.tsv/out", "cannot write"),
        ("--pheno-name typo", "typo"),
        ("--genes absent.bed", "absent.bed"),
        ("--keep absent", "absent"),
    ],
)
def test_checks_come_before_the_genotypes(options, cause):
    edit("g.vcf", "\nchr2", "\ndamaged")
    fails(f"{SCAN} {options}", cause)


def test_a_run_must_fit_its_job(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    fails(f"{SCAN} --replicates 1000000", "allows 0.5 GB", "lower --replicates")
    fails(f"{SCAN} --lmax 5000", "lower --lmax")


@pytest.mark.parametrize(
    ("option", "head", "piece", "cause"),
    [
        ("--pheno", b"IID\ty\n", b"x", "a line over the limit"),
        ("--pheno", b"IID\ty\n", b"a\t1\n", "5,000,000 rows"),
        ("--pheno", b"IID\ty\n", b"a" * 1023 + b"\n", "limit of 1024 MiB"),
        ("--vcf", b"##fileformat=VCFv4.2\n##", b"x", "header is over the limit"),
        ("--vcf", None, b"0/0\t", "a record over the limit"),
    ],
    ids=["line", "rows", "table", "header", "record"],
)
def test_endless_input(option, head, piece, cause):
    """Four gigabytes of text in a few megabytes of gzip."""
    head = head or Path("g.vcf").read_bytes()
    Path("big.gz").write_bytes(gzip.compress(head) + gzip.compress(piece * ((1 << 20) // len(piece))) * 4096)
    assert cause in under_a_cap(f"{SCAN} --pheno big.gz" if option == "--pheno" else f"scan --vcf big.gz {TABLES}")


def test_too_many_samples():
    Path("g.vcf").write_text(
        "##fileformat=VCFv4.2\n" + "\t".join([COLUMNS, *map(str, range(limits.SAMPLES + 1))]) + "\n"
    )
    assert "the limit is 2,000,000" in under_a_cap(SCAN)


@pytest.mark.parametrize(
    ("option", "columns", "cause"),
    [("--pheno", 100_001, "100,000"), ("--pheno", 10_001, "10,000"), ("--covars", 1001, "1,000")],
)
def test_too_many_columns(option, columns, cause):
    Path("wide.tsv").write_text("IID" + "".join(f"\tc{k}" for k in range(columns)) + "\ns0001" + "\t1" * columns + "\n")
    fails(f"{SCAN} {option} wide.tsv", "limit", cause)


def test_too_many_alleles_or_fields():
    edit("g.vcf", "\tA\tC\t", "\tA\t" + "C," * 1000 + "C\t")
    fails(SCAN, "1,001 ALT alleles")
    edit("g.vcf", "C," * 1000, "")
    edit("g.vcf", "\tGT\t", "\tGT" + ":X" * 100 + "\t")
    fails(SCAN, "101 fields")


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads as Linux does")
@pytest.mark.parametrize("threads", [1, 2])
def test_threads_are_a_true_cap(threads, monkeypatch):
    Path("sitecustomize.py").write_text(
        "import os, sys\n"
        "def count(event, args):\n"
        "    if event == 'open' and str(args[0]).endswith('.tmp'):\n"
        "        print(len(os.listdir('/proc/self/task')))\n"
        "sys.addaudithook(count)\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert max(map(int, process(f"{SCAN} --threads {threads} -o out").stdout.split())) == threads


@pytest.mark.parametrize("more", [["--covar", "p.tsv"], ["--keep", ""], ["--pheno-name", ""], ["--remove", " "]])
def test_no_input_is_dropped_in_silence(more):
    result = run(SCAN, *more)
    assert result.exit_code == 2 and ("more than once" if more[1] == "p.tsv" else "is empty") in result.stderr
