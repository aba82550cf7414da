"""PLINK files."""

import re
import shutil
from pathlib import Path

import pytest

from tests.helpers import (
    FORMATS,
    REST,
    SMALL,
    assert_same,
    fails,
    ok,
    results,
)

pytestmark = pytest.mark.usefixtures("cohort")


def test_pgen_dosages_and_scores():
    rest = f"--pheno {FORMATS}/pheno.tsv --covars {FORMATS}/covars.tsv {SMALL} --top 9"
    for name, options in (("imputed", ""), ("cohort", "--weight-info W")):
        ok(f"scan --vcf {FORMATS}/{name}.vcf.gz {rest} {options} -o expected")
        log = ok(f"scan --pfile {FORMATS}/{name} {rest} {options} -o out").stderr
        assert ("dosages of" in log) == (name == "imputed")
        assert_same(results("out"), results("expected"))


@pytest.mark.parametrize(
    ("ending", "keep", "cause"),
    [
        ("pgen", -9, "cut short"),
        ("bed", -30, "cut short"),
        ("pvar", -12, "cut short"),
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


@pytest.mark.parametrize(
    ("ending", "change"),
    [
        ("pvar", str.rstrip),
        ("pvar", lambda text: re.sub(r"(?m)^(chr\d)\t(\d+)\t", r"\1  \2\t \t", text)),
        ("pvar", lambda text: text.replace("\tW=", "\tNOTE=two words;W=")),
        ("pvar", lambda text: re.sub("<ID=W,.*>", '<Description="ID=X,Number=1",Type=Float,Number=A,ID=W>', text)),
        ("pvar", lambda text: "# second freeze\n\n" + text.replace("\nchr2", "\n# next\nchr2", 1)),
        ("psam", lambda text: "#second freeze\n# of two\n" + text.replace("\t", "  ").rstrip()),
    ],
)
def test_text_files_as_plink2_allows_them(ending, change):
    for path in FORMATS.glob("cohort.p*"):
        shutil.copy(path, f"x{path.suffix}")
    command = f"scan --pfile x {REST} --weight-info W"
    expected, text = ok(command).stdout, Path(f"x.{ending}").read_text()
    assert change(text) != text
    Path(f"x.{ending}").write_text(change(text))
    assert ok(command).stdout == expected


@pytest.mark.parametrize("keep", [-1, 30])
def test_a_pvar_zst_that_is_cut_short(keep):
    for path in FORMATS.glob("packed.p*"):
        shutil.copy(path, path.name)
    Path("packed.pvar.zst").write_bytes(Path("packed.pvar.zst").read_bytes()[:keep])
    fails(f"scan --pfile packed {REST}", "packed.pvar.zst is cut short")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize(("option", "samples"), [("--pfile", "cohort.psam"), ("--bfile", "split.fam")])
def test_samples_in_the_encodings_of_the_tables(option, samples, encoding):
    prefix = Path(samples).stem
    for path in FORMATS.glob(f"{prefix}.*"):
        shutil.copy(path, path.name)
    for path in map(Path, (samples, "p.tsv", "c.tsv")):
        path.write_text(path.read_text().replace("s0003", "Köln3"), encoding if path.name == samples else "utf-8")
    assert "120 of 120" in ok(f"scan {option} {prefix} {REST}").stderr
