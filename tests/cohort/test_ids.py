"""Which column holds the IDs, how they are spelt, and the lists that name samples."""

from pathlib import Path

import numpy as np
import pytest

from qscan_cli.cohort.ids import Genotyped, near_misses
from tests.helpers import SCAN, edit, fails, frame, ok

pytestmark = pytest.mark.usefixtures("cohort")


@pytest.fixture
def numbered(cohort):
    """A cohort whose IDs are 1 to 120, and its result."""
    cohort.ids = [str(k + 1) for k in range(120)]
    return cohort.write(), ok(SCAN).stdout


def write(path, **columns):
    rows = zip(*columns.values(), strict=True)
    Path(path).write_text("\t".join(columns) + "\n" + "".join("\t".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize("header", ["FID", "family", "Fam_ID"])
def test_a_family_column_never_wins_by_standing_first(numbered, header):
    cohort, expected = numbered
    write("p.tsv", **{header: cohort.ids[::-1]}, person=cohort.ids, y=cohort.traits["gaussian"])
    result = ok(SCAN)
    assert result.stdout == expected and f"passed over {header} (named like an ID)" in result.stderr


def test_the_column_that_matches_best(numbered):
    cohort, expected = numbered
    write("p.tsv", site=np.arange(120) % 7 + 1, person=cohort.ids, y=cohort.traits["gaussian"])
    assert ok(f"{SCAN} --pheno-name y").stdout == expected
    write("p.tsv", tube=cohort.ids[::-1], person=cohort.ids, y=cohort.traits["gaussian"])
    fails(SCAN, "disagree", "--id-col tube", "--id-col person")
    assert ok(f"{SCAN} --pheno-name y --id-col person").stdout == expected  # c.tsv keeps its IID
    write("p.tsv", IID=[f"x{k}" for k in range(120)], person=cohort.ids, y=cohort.traits["gaussian"])
    fails(SCAN, "no sample in common", "--id-col person")


def test_a_column_that_repeats_the_ids_is_passed_over(numbered):
    cohort, expected = numbered
    write("c.tsv", IID=cohort.ids, userId=cohort.ids, age=cohort.x[:, 0], sex=cohort.x[:, 1], PAT=np.arange(120) / 7)
    result = ok(SCAN)
    assert (
        result.stdout == expected and "passed over userId (it repeats the IDs), PAT (named like an ID)" in result.stderr
    )
    assert "covariates age, PAT." in ok(f"{SCAN} --covar-name age,PAT").stderr


@pytest.mark.parametrize("spelling", ["{0}_{0}", "0_{0}"])
def test_genotypes_without_families_as_plink_exports_them(cohort, spelling):
    Path("out.txt").write_text("s0003\n")
    expected = ok(f"{SCAN} --remove out.txt").stdout
    cohort.ids = [spelling.format(name) for name in cohort.ids]
    Path("g.vcf").write_text(cohort.vcf())
    assert ok(f"{SCAN} --remove out.txt").stdout == expected


@pytest.mark.parametrize("rows", ["a\t1\t1\na\t2\t1\n", "\t1\t1\n\t2\t1\n", "a\t<5\t-999\n", "a\t1\n", "a\t1\t1\t1\n"])
def test_nothing_in_the_rows_of_others_is_an_error(rows):
    expected = ok(SCAN).stdout
    edit("c.tsv", "s0007", rows + "s0007")
    assert ok(SCAN).stdout == expected


def test_the_rows_of_others_do_not_change_a_traits_coding(cohort):
    cohort.table("p.tsv", y=cohort.traits["binomial"] + 1)
    expected = ok(SCAN).stdout
    edit("p.tsv", "s0007", "a\t0\ns0007")
    assert ok(SCAN).stdout == expected


@pytest.mark.parametrize(
    "text",
    [
        "s0001 s0002 s0003 s0004\n",
        "s0001,s0002,s0003\ns0004\n",
        "s0001\ts0002\ts0003\ts0004",
        "IID\tFID\ns0001\tf\ns0002\tf\ns0003\tf\ns0004\tf\n",
        "# left the study\nf s0001 0 0 1 -9\nf s0002 0 0 1 -9\ns0003\n's0004'\n",
    ],
)
def test_layouts_of_a_list(text):
    Path("out.txt").write_text(text)
    result = ok(f"{SCAN} --remove out.txt")
    assert "; 4 in --remove" in result.stderr and "Warning" not in result.stderr


@pytest.mark.parametrize("text", ["s0001 s0002\ns0003 s0004\n", "s0002\nf s0004 s0001\n"])
def test_no_id_of_a_list_is_dropped_in_silence(text):
    Path("out.txt").write_text(text)
    warnings = ok(f"{SCAN} --remove out.txt -q").stderr
    assert "s0001" in warnings and "one ID a line" in warnings


def test_a_list_with_remarks_beside_the_ids():
    Path("out.txt").write_text("s0002\ns0004\ns0001 withdrew\n")
    fails(f"{SCAN} --remove out.txt", "its first column holds sample IDs", "#IID")


def test_a_family_that_is_named_after_its_founder(cohort):
    frame("p.tsv").assign(FID="s0000").to_csv("p.tsv", sep="\t", index=False)
    Path("out.txt").write_text("s0000 s0001\ns0000 s0002\n")
    result = ok(f"{SCAN} --remove out.txt")
    assert "; 2 in --remove (s0001, s0002)" in result.stderr and "Warning" not in result.stderr


@pytest.mark.parametrize("spelling", ["{0}_{0}", "0_{0}"])
def test_tables_and_lists_with_ids_as_plink_exports_them(numbered, spelling):
    cohort, _ = numbered
    Path("out.txt").write_text("3\n")
    expected = ok(f"{SCAN} --remove out.txt").stdout
    cohort.ids = list(map(spelling.format, cohort.ids))
    cohort.table("p.tsv", y=cohort.traits["gaussian"])
    Path("out.txt").write_text(spelling.format(3))
    assert ok(f"{SCAN} --remove out.txt").stdout == expected


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("7", "007"),
        ("7.0", "7"),
        ("X7", "7"),
        ("1e+05", "100000"),
        ("na.12", "NA-012"),
        ("7", "007_007"),
        ("fam_s7", "s7"),
    ],
)
def test_spellings_that_nearly_match(written, meant):
    genotyped = Genotyped([meant, "70", "1_23"])
    assert near_misses([written, "700", "12_3", "123"], genotyped, np.arange(3)) == {written: meant}
    assert not near_misses([written], genotyped, np.arange(1, 3))


@pytest.mark.parametrize("path", ["p.tsv", "c.tsv", "keep.txt"])
def test_a_few_ids_that_lost_their_zeros(cohort, path):
    cohort.ids = [f"{k + 90:03}" for k in range(120)]
    cohort.write()
    Path("keep.txt").write_text("IID\n" + "\n".join(cohort.ids))
    edit(path, "\n0", "\n", -1)
    (warning,) = ok(f"{SCAN} --keep keep.txt -q").stderr.splitlines()
    assert f"{path} lacks 10 of the genotyped" in warning and "'090' for '90'" in warning


def test_a_list_that_matches_little(cohort):
    Path("out.txt").write_text("s0001\nS2\nS3\n")
    warning = ok(f"{SCAN} --remove out.txt -q").stderr
    assert "out.txt: only 1 of 3 IDs" in warning and "'s0002' for 'S2'" in warning
    Path("p.tsv").write_text(Path("p.tsv").read_text().upper())
    fails(SCAN, "no sample in common", "'s0000' for 'S0000'")


def test_a_biobanks_table_and_list_are_ordinary(cohort):
    others = [f"s{k}" for k in range(1000, 1400)]
    edit("p.tsv", "s0007", "".join(f"{name}\t1\n" for name in others) + "other")
    Path("keep.txt").write_text("\n".join([*others, *cohort.ids[5:]]))
    assert not ok(f"{SCAN} --keep keep.txt -q").stderr


def test_no_line_of_a_list_is_lost_to_its_header():
    Path("out.txt").write_text("Withdrawn\ns0001\n#IID\ns0002\n#s0003\n")
    log = ok(f"{SCAN} --remove out.txt").stderr
    assert "2 in --remove (s0001, s0002)" in log and "line 1 'Withdrawn'" in log and "line 5 '#s0003'" in log
