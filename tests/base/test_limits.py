"""Input past the limits is refused."""

import gzip
import resource
from pathlib import Path

import pytest

from qscan_cli.base import limits
from tests.helpers import (
    COLUMNS,
    SCAN,
    TABLES,
    edit,
    fails,
    process,
    scan_of,
)

pytestmark = pytest.mark.usefixtures("cohort")
CAP = 2500 << 20


def under_a_cap(command):
    result = process(command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)), text=True)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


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
    assert cause in under_a_cap(scan_of("big.gz") if option == "--pheno" else f"scan --vcf big.gz {TABLES}")


def test_too_many_samples():
    Path("g.vcf").write_text(
        "##fileformat=VCFv4.2\n" + "\t".join([COLUMNS, *map(str, range(limits.SAMPLES + 1))]) + "\n"
    )
    assert "the limit is 2,000,000" in under_a_cap(SCAN)


@pytest.mark.parametrize(
    ("role", "columns", "cause"),
    [("pheno", 100_001, "100,000"), ("pheno", 10_001, "10,000"), ("covars", 1001, "1,000")],
)
def test_too_many_columns(role, columns, cause):
    Path("wide.tsv").write_text("IID" + "".join(f"\tc{k}" for k in range(columns)) + "\ns0001" + "\t1" * columns + "\n")
    fails(scan_of(**{role: "wide.tsv"}), "limit", cause)


def test_too_many_alleles_or_fields():
    edit("g.vcf", "\tA\tC\t", "\tA\t" + "C," * 1000 + "C\t")
    fails(SCAN, "1,001 ALT alleles")
    edit("g.vcf", "C," * 1000, "")
    edit("g.vcf", "\tGT\t", "\tGT" + ":X" * 100 + "\t")
    fails(SCAN, "101 fields")
