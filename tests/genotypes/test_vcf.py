"""VCF and BCF files as people bring them."""

import gzip
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests import reference
from tests.helpers import (
    REST,
    SCAN,
    bgzip,
    compress,
    edit,
    fails,
    ok,
    process,
    set_cell,
    table,
    to_bcf,
)

pytestmark = pytest.mark.usefixtures("cohort")


def calls(*texts):
    return lambda dose: texts[3 if np.isnan(dose) else int(dose)]


SAME = {
    "phased": lambda c: c.vcf(call=calls("0|0", "1|0", "1|1", ".|.")),
    "VCF 4.4's leading phase": lambda c: c.vcf(call=calls("|0|0", "/1|0", "|1|1", "./.")).replace("v4.2", "v4.4"),
    "VCF 4.5": lambda c: c.vcf().replace("v4.2", "v4.5"),
    "VCF 4.1": lambda c: c.vcf().replace("v4.2", "v4.1"),
    "other fields": lambda c: c.vcf(call=calls("0/0:31", "0/1:9", "1/1", "./.:."), fields="GT:DP"),
    "GT second": lambda c: c.vcf(call=calls("3:0/0", "9:0/1", "1:1/1", ".:./."), fields="DP:GT"),
    "a bare header": lambda c: "##fileformat=VCFv4.2\n#CHROM" + c.vcf().partition("#CHROM")[2],
    "CRLF and a BOM": lambda c: "\ufeff" + c.vcf().replace("\n", "\r\n"),
    "no last newline": lambda c: c.vcf().rstrip(),
    "blank lines": lambda c: c.vcf().replace("\nchr2", "\n\nchr2", 2) + "\n",
    "a dot": lambda c: c.vcf(call=calls("0/0", "0/1", "1/1", ".")),
    "half calls": lambda c: c.vcf(call=calls("0/0", "0/1", "1/1", "./1")),
    "haploid": lambda c: c.vcf(call=calls("0", "0/1", "1", ".")),
    "dosages": lambda c: c.vcf(call=calls("0", "1.0", "2", "."), fields="DS"),
    "undeclared dosages": lambda c: c.vcf(call=calls("0", "1", "2", "."), fields="DS").replace("ID=DS", "ID=XX"),
    "samples in another order": lambda c: c.vcf(order=np.random.default_rng(0).permutation(120)),
}


@pytest.mark.parametrize("reader", ["auto", "cyvcf2"])
@pytest.mark.parametrize("form", SAME)
def test_forms_that_give_the_same_result(cohort, form, reader):
    expected = ok(SCAN).stdout
    Path("g.vcf").write_bytes(SAME[form](cohort).encode())
    assert ok(f"{SCAN} --reader {reader}").stdout == expected


def test_containers_and_pipes():
    expected, text = ok(SCAN).stdout, Path("g.vcf").read_bytes()
    Path("plain.gz").write_bytes(gzip.compress(text))
    for path in ("plain.gz", compress(), to_bcf(), to_bcf(out="RAW.BCF", kind="u")):
        for options in ("", "--reader cyvcf2", "--threads 2"):
            assert ok(f"scan --vcf {path} {REST} {options}").stdout == expected
    for path in ("g.vcf", "g.vcf.gz", "g.bcf"):
        assert process(f"scan --vcf - {REST}", input=Path(path).read_bytes()).stdout.decode() == expected
    cut = process(f"scan --vcf - {REST}", input=bgzip(text)[:-28])
    assert cut.returncode == 1 and b"standard input is cut short" in cut.stderr


def test_fractional_dosages_are_exact(cohort):
    rng = np.random.default_rng(0)
    cohort.doses = np.clip(cohort.doses + rng.integers(0, 5, cohort.doses.shape) / 64, 0, 2)
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "./.:." if np.isnan(dose) else f"0/0:{dose}", fields="GT:DS"))
    expected = max(reference.Scan(cohort, "gaussian").windows("q", 4, 12).values())
    assert table(f"{SCAN} --field DS")["statistic"].max() == pytest.approx(expected, rel=1e-9)


def test_hard_calls_are_used_with_a_warning_when_there_are_dosages_too(cohort):
    expected = ok(SCAN).stdout
    Path("g.vcf").write_text(cohort.vcf(call=calls("0/0:0.1", "0/1:1", "1/1:2", "./.:1"), fields="GT:DS"))
    result = ok(SCAN)
    assert result.stdout == expected and "Warning: the genotypes also have dosages" in result.stderr


def test_haploid_dosages_are_doubled(cohort):
    expected = ok(SCAN).stdout
    for carrier in ("1:1", "1:2"):
        Path("g.vcf").write_text(cohort.vcf(call=calls("0:0", "0/1:1", carrier, ".:."), fields="GT:DS"))
        assert ok(f"{SCAN} --field DS").stdout == expected


@pytest.mark.parametrize("reader", ["auto", "cyvcf2"])
@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        (1, "1", "not sorted: chr1:1 comes after"),
        (1, "12a", "POS is not a whole number"),
        (1, "3000000000", "POS is outside"),
        (0, "chrX", "chromosome chr1 comes back"),
        (4, "C,", "empty allele"),
        (8, "DP", "FORMAT has no GT; the fields found are DP"),
        (20, "0/2", "s0011 has allele 2, which ALT lacks"),
        (20, "0/65537", "s0011, '0/65537', is not a genotype"),
        (20, "0/1/1", "s0011 has more than two alleles"),
        (20, "0/x", "s0011, '0/x', is not a genotype"),
        (20, "0/1:7", "more values than FORMAT"),
        (20, "", "empty column"),
        (20, None, "128 columns where the header has 129"),
        (20, "0/0\t0/0", "130 columns"),
        (20, "0/\0", "control characters"),
    ],
)
def test_damaged_records(column, text, cause, reader):
    set_cell(30, column, text)
    fails(f"{SCAN} --reader {reader}", "g.vcf", cause)


def test_bad_dosages(cohort):
    for text, cause in (
        ("2.5", "outside 0 to 2"),
        ("0.1,0.2", "one value for each"),
        ("x", "DS is not valid"),
    ):
        Path("g.vcf").write_text(cohort.vcf(call=calls("0", "1", "2", "."), fields="DS"))
        set_cell(30, 20, text)
        fails(SCAN, cause)


def test_unusable_files(cohort):
    shutil.copy("g.vcf", "copy.vcf")
    fails(f"{SCAN} --vcf ./g.vcf", "the same file is given twice")
    fails(f"{SCAN} --vcf copy.vcf", "g.vcf and copy.vcf overlap")
    fails(f"scan --vcf https://localhost/g.vcf {REST}", "is a URL")
    fails(f"scan --vcf absent.vcf {REST}", "absent.vcf: No such file")
    fails(f"scan --vcf p.tsv {REST}", "not a VCF or BCF")
    fails(f"scan --vcf . {REST}", "is a folder")
    edit("g.vcf", "s0007", "s0003")
    fails(SCAN, "'s0003' is repeated (samples 4 and 8)")
    Path("g.vcf").write_text(cohort.vcf(call=lambda _: "7:9", fields="DP:GQ"))
    fails(SCAN, "the fields found are DP, GQ")


def test_cut_and_corrupt_files_leave_earlier_results_alone():
    ok(f"{SCAN} -o out")
    before, text, packed = (
        {path: path.read_bytes() for path in Path().glob("out.*")},
        Path("g.vcf").read_bytes(),
        Path(compress()).read_bytes(),
    )
    boundary, middle = packed.index(packed[:16], len(packed) // 2), len(packed) // 2
    for data, cause in [
        (text[:-3], "cut short"),  # inside the last call
        (text[:-200], "cut short"),
        (text[:100], "cut short"),
        (packed[:boundary], "end marker is missing"),
        (packed[:middle], "cut short"),
        (gzip.compress(text)[:-20], "cut short"),
        (packed[: boundary + 40] + b"\xff" * 8 + packed[boundary + 48 :], "corrupt"),
        (Path(to_bcf()).read_bytes()[:-28], "cut short"),
        (b"", "is empty"),
    ]:
        Path("bad").write_bytes(data)
        fails(f"scan --vcf bad {REST} -o out", "bad", cause)
        assert {path: path.read_bytes() for path in Path().glob("out.*")} == before
    assert not list(Path().glob(".qscan*"))


@pytest.mark.parametrize("kind", ["gz", "bcf"])
def test_an_index_of_another_file(cohort, kind):
    path, index = (compress(), "g.vcf.gz.tbi") if kind == "gz" else (to_bcf(), "g.bcf.csi")
    stale = Path(index).read_bytes()
    Path("g.vcf").write_text(cohort.vcf(range(10, 150)))
    compress() if kind == "gz" else to_bcf()
    Path(index).write_bytes(stale)
    fails(f"scan --vcf {path} {REST} --region chr2", index, "does not fit")
    Path(index).write_bytes(bgzip(gzip.decompress(stale)[:60]))
    fails(f"scan --vcf {path} {REST} --region chr2", index, "damaged")


def test_a_corrupt_block_inside_a_region():
    packed = bytearray(Path(compress()).read_bytes())
    packed[packed.index(packed[:16], 3 * len(packed) // 4) + 40] ^= 0xFF
    Path("g.vcf.gz").write_bytes(packed)
    fails(f"scan --vcf g.vcf.gz {REST} --region chr2", "corrupt")


def test_info_scores(cohort):
    weighted, kept = f"{SCAN} --weight-info W", reference.Scan(cohort, "gaussian").kept
    expected = ok(weighted).stdout
    assert ok(f"scan --vcf {to_bcf()} {REST} --weight-info W").stdout == expected != ok(SCAN).stdout
    set_cell(kept[3], 7, "XW=3")
    assert "1 without a --weight-info score" in ok(weighted).stderr
    for text, cause in (("W=-1", "cannot be negative"), ("W=high", "not a number"), ("W=1,2", "2 values")):
        set_cell(kept[3], 7, text)
        fails(weighted, cause)
    set_cell(kept[3], 7, "W=-0.5")
    fails(f"scan --vcf {to_bcf()} {REST} --weight-info W", "cannot be negative")
    fails(f"{SCAN} --weight-info CADD", "no such INFO key; it has W")


@pytest.mark.parametrize("small_block", [0, 10**6])
def test_both_inflaters_read_alike_and_see_damage(small_block):
    expected, packed = ok(SCAN).stdout, bytearray(Path(compress()).read_bytes())
    with mock.patch("qscan_cli.files.streams.SMALL_BLOCK_BYTES", small_block):
        assert ok(f"scan --vcf g.vcf.gz {REST}").stdout == expected
        for at in (-34, -60):  # the last block's checksum, and its data
            damaged = packed.copy()
            damaged[at] ^= 1
            Path("bad.vcf.gz").write_bytes(damaged)
            fails(f"scan --vcf bad.vcf.gz {REST}", "bad.vcf.gz is c")
