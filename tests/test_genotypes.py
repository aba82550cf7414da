"""Genotype files as people bring them."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests import reference
from tests.helpers import (
    DATA,
    SCAN,
    SMALL,
    TABLES,
    Cohort,
    assert_same,
    bgzip,
    compress,
    edit,
    fails,
    ok,
    process,
    results,
    table,
    to_bcf,
)

pytestmark = pytest.mark.usefixtures("cohort")
REST = f"{TABLES} {SMALL} --top 3"
FORMATS = DATA / "formats"


def calls(*texts):
    return lambda dose: texts[3 if np.isnan(dose) else int(dose)]


def set_cell(line, column, text, path="g.vcf"):
    """`line` counts records from 0."""
    lines = Path(path).read_text().splitlines()
    at = line + sum(each.startswith("#") for each in lines)
    cells = lines[at].split("\t")
    cells[column : column + 1] = [text] if text is not None else []
    Path(path).write_text("\n".join([*lines[:at], "\t".join(cells), *lines[at + 1 :], ""]))


SAME = {
    "phased": lambda c: c.vcf(call=calls("0|0", "1|0", "1|1", ".|.")),
    "VCF 4.4's leading phase": lambda c: c.vcf(call=calls("|0|0", "/1|0", "|1|1", "./.")).replace("v4.2", "v4.4"),
    "VCF 4.5": lambda c: c.vcf().replace("v4.2", "v4.5"),
    "VCF 4.1": lambda c: c.vcf().replace("v4.2", "v4.1"),
    "other fields": lambda c: c.vcf(call=calls("0/0:31", "0/1:9", "1/1", "./.:."), layout="GT:DP"),
    "GT second": lambda c: c.vcf(call=calls("3:0/0", "9:0/1", "1:1/1", ".:./."), layout="DP:GT"),
    "a bare header": lambda c: "##fileformat=VCFv4.2\n#CHROM" + c.vcf().partition("#CHROM")[2],
    "CRLF and a BOM": lambda c: "\ufeff" + c.vcf().replace("\n", "\r\n"),
    "no last newline": lambda c: c.vcf().rstrip(),
    "blank lines": lambda c: c.vcf().replace("\nchr2", "\n\nchr2", 2) + "\n",
    "a dot": lambda c: c.vcf(call=calls("0/0", "0/1", "1/1", ".")),
    "half calls": lambda c: c.vcf(call=calls("0/0", "0/1", "1/1", "./1")),
    "haploid": lambda c: c.vcf(call=calls("0", "0/1", "1", ".")),
    "dosages": lambda c: c.vcf(call=calls("0", "1.0", "2", "."), layout="DS"),
    "undeclared dosages": lambda c: c.vcf(call=calls("0", "1", "2", "."), layout="DS").replace("ID=DS", "ID=XX"),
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


def test_fractional_dosages_are_exact(cohort):
    rng = np.random.default_rng(0)
    cohort.doses = np.clip(cohort.doses + rng.integers(0, 5, cohort.doses.shape) / 64, 0, 2)
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "./.:." if np.isnan(dose) else f"0/0:{dose}", layout="GT:DS"))
    expected = max(reference.Scan(cohort, "gaussian").windows("q", 4, 12).values())
    assert table(f"{SCAN} --field DS")["statistic"].max() == pytest.approx(expected, rel=1e-9)


def test_pgen_dosages_and_scores():
    rest = f"--pheno {FORMATS}/pheno.tsv --covars {FORMATS}/covars.tsv {SMALL} --top 9"
    for name, options in (("imputed", ""), ("cohort", "--weight-info W")):
        ok(f"scan --vcf {FORMATS}/{name}.vcf.gz {rest} {options} -o expected")
        log = ok(f"scan --pfile {FORMATS}/{name} {rest} {options} -o out").stderr
        assert ("dosages of" in log) == (name == "imputed")
        assert_same(results("out"), results("expected"))


def test_hard_calls_are_used_with_a_warning_when_there_are_dosages_too(cohort):
    expected = ok(SCAN).stdout
    Path("g.vcf").write_text(cohort.vcf(call=calls("0/0:0.1", "0/1:1", "1/1:2", "./.:1"), layout="GT:DS"))
    result = ok(SCAN)
    assert result.stdout == expected and "Warning: the genotypes also have dosages" in result.stderr


def test_haploid_dosages_are_doubled(cohort):
    expected = ok(SCAN).stdout
    for carrier in ("1:1", "1:2"):
        Path("g.vcf").write_text(cohort.vcf(call=calls("0:0", "0/1:1", carrier, ".:."), layout="GT:DS"))
        assert ok(f"{SCAN} --field DS").stdout == expected


def test_every_record_is_accounted_for(cohort):
    rare = reference.Scan(cohort, "gaussian").kept
    for j, allele in zip(rare, ["*", "<*>", "<NON_REF>", "<DEL>"], strict=False):
        set_cell(j, 4, allele)
    set_cell(rare[4], 6, "low")
    edit("g.vcf", "\nchr2", "\nchr2\t0\t.\tA\t.\t.\t.\t.\tGT" + "\t0/0" * 120 + "\nchr2")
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
        Path("g.vcf").write_text(cohort.vcf(call=calls("0", "1", "2", "."), layout="DS"))
        set_cell(30, 20, text)
        fails(SCAN, cause)


def test_unusable_files(cohort):
    shutil.copy("g.vcf", "copy.vcf")
    fails(f"{SCAN} --vcf ./g.vcf", "the same file is given twice")
    fails(f"{SCAN} --vcf copy.vcf", "copy.vcf", "comes back")
    fails(f"scan --vcf https://localhost/g.vcf {REST}", "is a URL")
    fails(f"scan --vcf absent.vcf {REST}", "absent.vcf: No such file")
    fails(f"scan --vcf p.tsv {REST}", "not a VCF or BCF")
    fails(f"scan --vcf . {REST}", "is a folder")
    edit("g.vcf", "s0007", "s0003")
    fails(SCAN, "'s0003' is repeated (samples 4 and 8)")
    Path("g.vcf").write_text(cohort.vcf(call=lambda _: "7:9", layout="DP:GQ"))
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


@pytest.mark.parametrize(
    ("ending", "keep", "cause"),
    [
        ("pgen", -9, "cut short"),
        ("bed", -30, "cut short"),
        ("pvar", -3, "cut short"),
        ("psam", -9, "119 samples"),
        ("bim", 0, "no variants"),
        ("fam", -17, "more samples than the 119"),
    ],
)
def test_damaged_plink_files(ending, keep, cause):
    for path in [*FORMATS.glob("cohort.p*"), *FORMATS.glob("split.[bf]*")]:
        shutil.copy(path, f"x{path.suffix}")
    Path(f"x.{ending}").write_bytes(Path(f"x.{ending}").read_bytes()[:keep])
    fails(f"scan {'--pfile' if ending[0] == 'p' else '--bfile'} x {REST}", cause)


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


def test_a_variant_in_two_files_gets_a_warning(cohort):
    Path("a.vcf").write_text(cohort.vcf(range(41)))
    Path("b.vcf").write_text(cohort.vcf(range(40, 150)))
    assert "come again 1 time," in ok(f"scan --vcf a.vcf --vcf b.vcf {REST}").stderr
    assert "come again" not in ok(SCAN).stderr
