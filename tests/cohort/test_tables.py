"""Trait and covariate tables as people bring them."""

import gzip
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import zstandard

from qscan_cli.files.streams import BGZF_END
from tests.helpers import (
    SCAN,
    bgzip,
    edit,
    fails,
    frame,
    ok,
    process,
    scan_of,
    table,
)

pytestmark = pytest.mark.usefixtures("cohort")


def by_line(change):
    return lambda text: "".join(change(k, line) + "\n" for k, line in enumerate(text.splitlines()))


def quote(text):
    return re.sub(r"[^\t\n]+", r'"\g<0>"', text)


SAME = {
    "comma": lambda text: text.replace("\t", ","),
    "semicolon and decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "tab and decimal commas": lambda text: text.replace(".", ","),
    "runs of spaces": lambda text: text.replace("\t", "   "),
    "quoted": lambda text: quote(text).replace("\t", ","),
    "quoted with spaces": lambda text: quote(text).replace("\t", " "),
    "gzip": lambda text: gzip.compress(text.encode()),
    "BGZF": lambda text: bgzip(text.encode(), 500),
    "zstd in two frames": lambda text: zstandard.compress(text[:99].encode()) + zstandard.compress(text[99:].encode()),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: ("## Größe\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n\t\t\n", 5),
    "trailing empty columns": lambda text: text.replace("\n", "\t\t\n"),
    "trailing tab in rows only": by_line(lambda k, line: line + "\t" * bool(k)),
    "comments": lambda text: "## made today\n" + text + "## end\n",
    "title": lambda text: "Sample data, second release\n\n" + text,
    "title in a spreadsheet's export": lambda text: "Study 7,,\n" + text.replace("\t", ","),
    "title over an unknown ID header": lambda text: "Study data\n" + text.replace("IID", "person"),
    "spaces around cells": lambda text: text.replace("\t", " \t ").replace("\n", " \n"),
    "write.table": lambda text: quote(text.replace("IID\t", "")).replace("\t", " "),
    "write.csv": lambda text: text.replace("IID", '""').replace("\t", ","),
    "row numbers and an ID column": by_line(lambda k, line: f"{k}\t{line}" if k else line),
    "#FID IID PAT MAT SID": by_line(
        lambda k, line: "7\t" + line + f"\t0\t{k}\t1" if k else f"#FID\t{line}\tPAT\tMAT\tSID"
    ),
    "ID last": by_line(lambda k, line: "\t".join([*line.split("\t")[1:], line.split("\t")[0]])),
    "reversed rows": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "extra samples": lambda text: text + "stranger" + text.splitlines()[1][5:] + "\n",
} | {
    name: lambda text, name=name: text.replace("IID", name)
    for name in ("#IID", "Sample", "sample_ID", "id", "eid", "who")
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_give_the_same_result(form):
    expected = ok(SCAN).stdout
    for path in map(Path, ("p.tsv", "c.tsv")):
        changed = SAME[form](path.read_text())
        path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    assert ok(SCAN).stdout == expected


def test_xlsx_and_a_pipe():
    expected, book = ok(SCAN).stdout, openpyxl.Workbook()
    for row in [["A title"], ["IID", "y"], *frame("p.tsv").to_numpy().tolist()]:
        book.active.append(row)
    book.save("p.xlsx")
    assert ok(scan_of("p.xlsx")).stdout == expected
    assert process(scan_of("/dev/stdin"), input=Path("p.tsv").read_bytes()).stdout.decode() == expected


def test_ids_are_text(cohort):
    expected = table(SCAN)["statistic"].tolist()
    cohort.ids = ["007", "7", "1e5", "100000", "NA", "12.0", "12", *map(str, range(200, 313))]
    cohort.write()
    assert "120 of 120" in ok(SCAN).stderr
    assert table(SCAN)["statistic"].tolist() == pytest.approx(expected)


def test_id_col_decides(cohort):
    expected = ok(SCAN).stdout
    for path in ("p.tsv", "c.tsv"):
        frame(path).rename(columns={"IID": "tube"}).assign(ID=range(120)).to_csv(path, sep="\t", index=False)
    fails(SCAN, "no sample in common", "'0', '1'", "'s0000'", "--id-col")
    assert ok(f"{SCAN} --id-col tube").stdout == expected
    fails(f"{SCAN} --id-col tub", "no column 'tub'")


def test_fid_iid_names(cohort):
    expected = ok(SCAN).stdout
    fids = [f"f{k * 37 % 120}" for k in range(120)]
    cohort.table("p.tsv", FID=fids, y=cohort.traits["gaussian"])
    cohort.ids = [f"{fid}_{name}" for fid, name in zip(fids, cohort.ids, strict=True)]
    Path("g.vcf").write_text(cohort.vcf())
    result = ok(SCAN)
    assert result.stdout == expected and "as FID_IID" in result.stderr


def test_every_sample_is_accounted_for():
    frame("p.tsv")[2:].assign(y=lambda t: t["y"].mask(t.index == 9)).to_csv("p.tsv", sep="\t", index=False)
    frame("c.tsv")[:-3].assign(age=lambda t: t["age"].mask(t.index == 20)).to_csv("c.tsv", sep="\t", index=False)
    Path("out.txt").write_text("#FID\tIID\n0\ts0050\n0\ts0051\n0\tnobody\n")
    assert (
        "111 of 120 genotyped samples analysed; 2 in --remove (s0050, s0051); 2 not in p.tsv (s0000, s0001); "
        "3 not in c.tsv (s0117, s0118, s0119); 1 missing age (s0020); 1 missing the trait (s0009)."
    ) in ok(f"{SCAN} --remove out.txt").stderr
    frame("p.tsv")[:50].to_csv("p.tsv", sep="\t", index=False)
    assert "Warning: y: over half" in ok(SCAN).stderr


def test_keep_and_remove_equal_a_shorter_table(cohort):
    Path("keep.txt").write_text("\n".join(cohort.ids[:100]))
    Path("remove.txt").write_text("".join(f"fam {name}\n" for name in cohort.ids[:10]))
    listed = ok(f"{SCAN} --keep keep.txt --remove remove.txt").stdout
    frame("p.tsv")[10:100].to_csv("p.tsv", sep="\t", index=False)
    assert ok(SCAN).stdout == listed
    Path("remove.txt").write_text("S1\n")
    assert "Warning: remove.txt: only 0 of 1 IDs are genotyped" in ok(f"{SCAN} --remove remove.txt").stderr


@pytest.mark.parametrize("code", ["", "NA", "N/A", "NaN", ".", "null", "#N/A", "nA", "Null", " #n/a "])
def test_missing_codes(cohort, code):
    cohort.table("c.tsv", age=[code, *cohort.x[1:, 0]], sex=cohort.x[:, 1])
    result = ok(SCAN).stdout
    frame("p.tsv")[1:].to_csv("p.tsv", sep="\t", index=False)
    cohort.table("c.tsv", age=cohort.x[:, 0], sex=cohort.x[:, 1])
    assert result == ok(SCAN).stdout


@pytest.mark.parametrize(
    ("control", "case", "unknown", "options"),
    [
        (1, 2, ["NA", "NA"], ""),
        ("control", "Case", ["NA", ""], ""),
        ("no", "YES", ["NA", "NA"], ""),
        ("FALSE", "TRUE", ["NA", "NA"], ""),
        (0, 1, [-9, -9], ""),
        (1, 2, [-9, 0], ""),
        (1, 2, [0, 0], "--family binomial"),
        ("no", "yes", ["unsure", "unsure"], "--missing-code unsure"),
    ],
)
def test_binary_codings(cohort, control, case, unknown, options):
    y = cohort.traits["binomial"]
    cohort.table("p.tsv", y=["NA", "NA", *y[2:]])
    expected = ok(f"{SCAN} -o expected") and Path("expected.variants.tsv").read_text()
    cohort.table("p.tsv", y=[*unknown, *(case if value else control for value in y[2:])])
    assert (
        f"{y[2:].sum():.0f} cases and {118 - y[2:].sum():.0f} controls ({case} = case"
        in ok(f"{SCAN} {options} -o out").stderr
    )
    assert Path("out.variants.tsv").read_text() == expected


@pytest.mark.parametrize("code", [-9, -999])
def test_sentinels_in_a_quantitative_trait(cohort, code):
    cohort.table("p.tsv", y=[np.nan, *cohort.traits["gaussian"][1:]])
    expected = ok(SCAN).stdout
    edit("p.tsv", "NA", f"{code}.0")
    fails(SCAN, "line 2", f"--missing-code={code}")
    assert ok(f"{SCAN} --missing-code={code}").stdout == expected


def test_minus_nine_within_the_range_is_a_value(cohort):
    cohort.table("p.tsv", y=[-9, *(10 * cohort.traits["gaussian"][1:])])
    assert "120 of 120" in ok(SCAN).stderr


@pytest.mark.parametrize(
    ("path", "old", "new", "causes"),
    [
        ("p.tsv", "s0004", "s0002", ["line 6", "'s0002' is repeated from line 4"]),
        ("c.tsv", "sex", "age", ["line 1", "'age' is repeated"]),
        ("c.tsv", "s0000\t", "s0000\t1\t", ["line 2", "4 cells where the header has 3"]),
        ("c.tsv", "s0004\t", "s0004 ", ["line 6", "2 cells"]),
        ("c.tsv", "s0004\t", "s0004\t<", ["line 6", "column age has '<", "not a number"]),
        ("c.tsv", "age", "", ["column 2 has values but no name"]),
        ("c.tsv", "s0004\t", 's0004\t"', ["line 6", "never closed"]),
        ("p.tsv", "IID\ty\n", "", ["no header"]),
    ],
)
def test_damaged_tables(path, old, new, causes):
    edit(path, old, new)
    fails(SCAN, path, *causes)


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999", "high", "1_000", "0x10", "1,234", "TRUE"])
def test_text_or_infinity_in_a_numeric_column(cohort, cell):
    cohort.table("c.tsv", age=[*range(119), cell])
    fails(SCAN, "line 121", f"column age has '{cell}'")


def test_numbers_with_units_are_not_categories(cohort):
    cohort.table("c.tsv", fat=[f"{k % 5}%" for k in range(120)])
    fails(SCAN, "column fat has '0%'", "--categorical")


def test_categories_are_indicator_columns(cohort):
    site = np.arange(120) % 3
    cohort.table("c.tsv", a=1 * (site == 0), b=1 * (site == 1))
    expected = table(SCAN)
    for values, options in (
        (np.array(["north", "south", "far, east"])[site], ""),
        (site * 7, "--categorical site"),
    ):
        cohort.table("c.tsv", site=values)
        pd.testing.assert_frame_equal(table(f"{SCAN} {options}"), expected, rtol=1e-6)


def test_constant_and_collinear_covariates_are_dropped(cohort):
    expected, (age, sex) = table(SCAN), cohort.x.T
    cohort.table("c.tsv", age=1e7 + age, one=1, sex=sex * 1e-9, both=2 * age - sex, site="here")
    assert "covariates age, sex; dropped one (constant), both (collinear), site (constant)." in ok(SCAN).stderr
    pd.testing.assert_frame_equal(table(SCAN), expected, rtol=1e-6)


def test_a_category_of_only_cases_leaves(cohort):
    y = cohort.write("binomial").traits["binomial"]
    site = np.where(np.arange(120) % 2, "northern", "southern")
    site[np.flatnonzero(y)[:4]] = "clinic"
    cohort.table("c.tsv", site=site)
    result = ok(SCAN)
    assert "Warning: y: 4 samples left out, because all with site = clinic are cases" in result.stderr
    frame("p.tsv")[site != "clinic"].to_csv("p.tsv", sep="\t", index=False)
    assert ok(SCAN).stdout == result.stdout


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_covariate_that_is_the_trait(cohort, family):
    cohort.write(family).table("c.tsv", age=cohort.x[:, 0], copy=3 * cohort.traits[family] + 1)
    fails(f"{SCAN} --family {family}", "covariate copy", "the trait itself")


@pytest.mark.parametrize("tied", [0, 30])
def test_separation_by_a_number(cohort, tied):
    y = cohort.write("binomial").traits["binomial"]
    marker = (2 * y - 1) * np.linspace(1, 2, 120)
    marker[:tied] = 0
    cohort.table("c.tsv", age=cohort.x[:, 0], marker=marker)
    fails(SCAN, "covariate marker separates")


@pytest.mark.parametrize(
    ("values", "options", "causes"),
    [
        (np.arange(120) % 3, "", ["only 0, 1 and 2", "--family"]),
        (np.full(120, 4.2), "", ["trait y is constant"]),
        (["case"] * 120, "", ["trait y", "constant"]),
        (np.arange(120) % 4, "--family binomial", ["trait y has 4 distinct values"]),
        (np.arange(120) / 2, "--family poisson", ["line 3", "0.5, which is not a count"]),
        ([1e30, *range(119)], "--family poisson", ["line 2", "1e+30, which is not a count"]),
        (["red", "blue"] * 60, "", ["trait y is 'blue'"]),
        ([1.5, 2, 3] + ["NA"] * 117, "", ["trait y: too few samples"]),
        ([*range(11)] + ["NA"] * 109, "", ["trait y: 11 samples are too few for 2 covariate"]),
        (["NA"] * 120, "", ["trait y has no values"]),
        (range(120), "--pheno-name yy", ["no column 'yy'", "did you mean y?"]),
        (range(120), "--pheno-name IID", ["holds IDs"]),
    ],
)
def test_unusable_traits(cohort, values, options, causes):
    cohort.table("p.tsv", y=values)
    fails(f"{SCAN} {options}", *causes)


def test_one_file_for_traits_and_covariates(cohort):
    expected = ok(SCAN).stdout
    cohort.table("both.tsv", y=cohort.traits["gaussian"], age=cohort.x[:, 0], sex=cohort.x[:, 1], note="<5")
    both = f"{scan_of('both.tsv', './both.tsv')} --pheno-name y"
    fails(both, "--covar-name", status=2)
    assert ok(f"{both} --covar-name age,sex").stdout == expected


def test_a_skewed_trait_gets_a_hint(cohort):
    assert "--transform residual" not in ok(SCAN).stderr
    cohort.table("p.tsv", y=np.exp(cohort.traits["gaussian"]))
    assert "consider --transform residual-inverse-normal" in ok(SCAN).stderr


def test_one_category_in_two_encodings(cohort):
    cohort.table("c.tsv", site=["Köln", "Bern"] * 60)
    expected = ok(SCAN).stdout
    Path("c.tsv").write_bytes(Path("c.tsv").read_bytes().replace("ö".encode(), "ö".encode("cp1252"), 7))
    assert ok(SCAN).stdout == expected


def test_iids_that_repeat_across_families(cohort):
    """Two traits that each lack another family's member 0 have different samples."""
    fids, y = [f"f{k // 3}" for k in range(120)], cohort.traits["gaussian"]
    cohort.ids = [f"{fid}_{k % 3}" for k, fid in enumerate(fids)]
    Path("g.vcf").write_text(cohort.vcf())
    cohort.ids = [str(k % 3) for k in range(120)]
    cohort.table("p.tsv", FID=fids, a=[np.nan, *y[1:]], b=[*y[:90], np.nan, *y[91:]])
    Path("out.txt").write_text("f7 1\nelsewhere 2\n")
    command = SCAN.replace("--covars c.tsv", "--remove out.txt")
    both = ok(command)
    assert both.stdout.splitlines()[-3:] == ok(f"{command} --pheno-name b").stdout.splitlines()[-3:]
    assert "1 in --remove (f7_1)" in both.stderr


@pytest.mark.parametrize("text", ["#IID\tSID\ns0050\ts0001\n", "FID,IID\nf,s0050\n", '"s0050"\n'])
def test_forms_of_a_list(text):
    Path("out.txt").write_text(text)
    assert "; 1 in --remove (s0050)." in ok(f"{SCAN} --remove out.txt").stderr


@pytest.mark.parametrize("base", [0, 1])
def test_row_numbers_are_not_taken_for_numeric_ids(cohort, base):
    cohort.ids = [str(k * 7 % 120 + 1) for k in range(120)]
    cohort.write()
    command = SCAN.replace("--covars c.tsv", "--pheno-name y")
    expected = ok(command).stdout
    frame("p.tsv").rename(columns={"IID": "subject"}).set_axis(range(base, base + 120)).to_csv("p.tsv")
    fails(command, "--id-col subject")
    assert ok(f"{command} --id-col subject").stdout == expected


def test_a_row_of_data_is_not_taken_for_the_header(cohort):
    cohort.table("c.tsv", state=["UT", "ID", "WA"] * 40)
    assert "covariates state=UT, state=WA" in ok(SCAN).stderr
    cohort.table("p.tsv", y=["<0.1", *range(119)])
    edit("p.tsv", "IID", "subject")
    fails(SCAN, "line 2", "column y has '<0.1'")
    cohort.table("p.tsv", y=["case", "control"] * 60)
    edit("p.tsv", "IID\ty\n", "")
    fails(SCAN, "no header", "'s0000'")


def test_a_stray_code_in_a_binary_trait(cohort):
    cohort.write("binomial")
    Path("p.tsv").write_text(Path("p.tsv").read_text() + "stranger\t9\n")
    assert "y: binomial" in ok(SCAN).stderr
    cohort.table("p.tsv", y=[9, *cohort.traits["binomial"][1:]])
    assert "Warning: y has only the values 0, 1, 9" in ok(SCAN).stderr


def test_several_lists_and_one_with_a_second_column():
    Path("a.txt").write_text("s0001\n")
    Path("b.txt").write_text("s0002\ts0002\n")
    assert "2 in --remove" in ok(f"{SCAN} --remove a.txt --remove b.txt").stderr
    Path("b.txt").write_text("s0002\twithdrew\n")
    fails(f"{SCAN} --remove b.txt", "first column holds sample IDs")


def test_a_row_of_units_and_a_code_among_words(cohort):
    cohort.table("c.tsv", smoker=["never", "ever", "never", -9] * 30)
    fails(SCAN, "'-9' among words")
    expected = ok(f"{SCAN} --missing-code=-9").stdout
    edit("p.tsv", "IID\ty\n", "participant\ty\nnone\tmmol/L\n")
    assert ok(f"{SCAN} --missing-code=-9").stdout == expected


@pytest.mark.parametrize("separator", [" ", "\t"])
@pytest.mark.parametrize(("header", "row"), [("ldl", "zz99 pending"), ("25OHD", "zz99 pending"), ("ldl", "7 pending")])
def test_a_first_row_of_words_is_not_the_header(header, row, separator):
    edit("p.tsv", "IID\ty\n", f"subject {header}\n{row}\n")
    Path("p.tsv").write_text(re.sub("[ \t]", separator, Path("p.tsv").read_text()))
    log = ok(SCAN).stderr
    assert f"{header}: 120 of 120" in log and f"1 without genotypes ({row.split()[0]})" in log


def test_a_first_row_of_words_is_known_by_a_value_that_recurs(cohort):
    rows = "".join(f"{name} {'FM'[k % 2]} {k + 20}\n" for k, name in enumerate(cohort.ids))
    Path("c.tsv").write_text("subject sex age\npilot F pending\n" + rows)
    assert "covariates sex=M, age." in ok(SCAN).stderr


def test_the_log_names_each_line_that_is_passed_over():
    edit("p.tsv", "IID\ty\n", "Study data\nIID\ty\n## checked\n")
    log = ok(SCAN).stderr
    assert "p.tsv: passed over 2 lines of headings or comments (line 1 'Study data', line 3 '## checked')" in log
    edit("c.tsv", "s0119", "other")
    edit("c.tsv", "IID", "s0119\t50\t1\nIID")
    assert "Warning: c.tsv, line 1: the row of s0119 is above the header" in ok(SCAN).stderr


@pytest.mark.parametrize("path", ["p.tsv", "keep.txt"])
def test_a_packed_file_that_is_cut_short(cohort, path):
    Path("keep.txt").write_text("\n".join(cohort.ids))
    data = Path(path).read_bytes()
    most = b"".join(data.splitlines(keepends=True)[:100])
    for cut in (
        bgzip(most).removesuffix(BGZF_END),
        zstandard.compress(most) + zstandard.compress(data[len(most) :])[:-3],
    ):
        Path(path).write_bytes(cut)
        fails(f"{SCAN} --keep keep.txt", f"{path} is cut short")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1e300, -1.7e308])
def test_a_value_too_large_is_named(cohort, value):
    cohort.table("p.tsv", y=[*cohort.traits["gaussian"][:119], value])
    fails(SCAN, f"s0119 has the value {value:g}", "too large")
    Path("out.txt").write_text("s0119\n")
    ok(f"{SCAN} --remove out.txt")


@pytest.mark.filterwarnings("error")
def test_the_units_of_traits_and_covariates_do_not_matter(cohort):
    expected = table(SCAN)["statistic"].tolist()
    for trait_unit, age_unit in ((1e90, 1e-300), (1e-90, 4e306)):
        cohort.table("p.tsv", y=cohort.traits["gaussian"] * trait_unit)
        cohort.table("c.tsv", age=(cohort.x[:, 0] - 50) * age_unit, sex=cohort.x[:, 1])
        assert table(SCAN)["statistic"].tolist() == pytest.approx(expected)
    cohort.table("p.tsv", y=cohort.traits["gaussian"] * 1e-300)
    fails(SCAN, "trait y", "too small")


@pytest.mark.parametrize("age", [470_760, 1e300])
def test_a_far_outlier_in_a_covariate_is_named(cohort, age):
    cohort.table("c.tsv", age=[age, *cohort.x[1:, 0]], sex=cohort.x[:, 1])
    cohort.table("p.tsv", y=cohort.traits["gaussian"] * (1 + 4 * cohort.x[:, 1]))
    result = ok(SCAN)
    assert f"Warning: s0000 has the age {age:g}" in result.stderr and "variance changes" in result.stderr
    assert np.isfinite(frame(result.stdout)["statistic"]).all()
