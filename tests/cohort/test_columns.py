"""Several tables and other kinds of table, naming their columns, and traits that cannot be analysed."""

import sys
import unicodedata
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from qscan_cli.cohort import columns as column_reader
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.files.tables import parse_table
from tests.helpers import REST, SCAN, SMALL, fails, frame, ok, process, results, run, scan_of, table

pytestmark = pytest.mark.usefixtures("cohort")
BARE = f"scan --vcf g.vcf {SMALL} --top 3"


def test_several_tables_are_joined_by_id(cohort):
    traits = {"y": cohort.traits["gaussian"], "z": np.where(np.arange(120) < 9, np.nan, cohort.traits["binomial"])}
    cohort.table("both.tsv", **traits)
    ok(f"{scan_of('both.tsv')} -o expected")
    frame("both.tsv")[["IID", "z"]][:8:-1].to_csv("z.csv", index=False)
    frame("c.tsv")[["IID", "age"]].to_csv("age.csv", index=False)
    frame("c.tsv")[["IID", "sex"]][::-1].to_csv("sex.csv", index=False)
    ok(f"{BARE} --pheno p.tsv --pheno z.csv --covars age.csv --covar sex.csv -o out")
    assert results("out") == results("expected")
    fails(f"{SCAN} --pheno both.tsv", "the column y is in both p.tsv and both.tsv")
    fails(f"{SCAN} --covar age.csv", "the column age is in both c.tsv and age.csv")
    frame("c.tsv")[["IID", "sex"]][:50].to_csv("sex.csv", index=False)
    assert "120 of 120" in ok(f"{BARE} --pheno p.tsv --covars age.csv --covars sex.csv --covar-name age").stderr


def test_a_family_for_each_trait(cohort):
    cohort.table(
        "p.tsv", **{"a, b": cohort.traits["poisson"], "c": cohort.traits["poisson"], "d": cohort.traits["binomial"]}
    )
    for options, families in [
        (["--family", "a, b=poisson"], ["poisson", "gaussian", "binomial"]),
        (["--family", "poisson,d=binomial,c=gaussian"], ["poisson", "gaussian", "binomial"]),
        (["--family", "c=poisson", "--family", "gaussian"], ["gaussian", "poisson", "gaussian"]),
    ]:
        ok(f"{SCAN} --threshold 1 -o out", *options)
        assert frame("out.threshold.tsv")["family"].tolist() == families
        assert len(table("stepwise out.qscan --vcf g.vcf --pheno p.tsv --covars c.tsv"))
    fails(f"{SCAN} --family e=poisson", "--family", "no column 'e'")
    fails(f"{SCAN} --family c=poison", "auto, binomial, cox, gaussian, poisson, or NAME=FAMILY", status=2)
    fails(f"{SCAN} --family c=poisson,c=gaussian", "both poisson and gaussian", status=2)


def test_an_oxford_table(cohort):
    site = np.arange(120) % 3 + 1
    cohort.table("c.tsv", site=site, age=cohort.x[:, 0])
    expected = ok(f"{SCAN} --categorical site").stdout
    rows = zip(cohort.ids, site, cohort.x[:, 0], cohort.traits["gaussian"], strict=True)
    text = "ID_1 ID_2 missing site age y\n0 0 0 D C P\n" + "".join("f {} 0 {} {} {}\n".format(*row) for row in rows)
    for name in ("a.sample", "b.sample"):
        Path(name).write_text(text)
    assert ok(f"{BARE} --pheno a.sample --covars b.sample").stdout == expected


def test_parquet(cohort, monkeypatch):
    cohort.ids = [str(10**15 + k) for k in range(120)]
    cohort.write("binomial").table("c.tsv", age=[np.nan, *cohort.x[1:, 0]], site=["north", "far south"] * 60)
    expected = ok(SCAN).stdout
    pyarrow.parquet.write_table(
        pyarrow.table({"eid": list(map(float, cohort.ids)), "y": cohort.traits["binomial"] == 1}), "p.pq"
    )
    site = pyarrow.array(["north", "far south"] * 60).dictionary_encode()
    columns = {"age": [None, *cohort.x[1:, 0]], "site": site, "visits": [[1]] * 120, "IID": list(map(int, cohort.ids))}
    pyarrow.parquet.write_table(pyarrow.table(columns), "c.pq")
    command = f"{BARE} --pheno p.pq --covars c.pq"
    assert process(f"{command} --covar-name age,site", text=True).stdout == expected
    fails(command, "c.pq, row 1: column visits")
    Path("p.pq").write_bytes(Path("p.pq").read_bytes()[:-20])
    fails(command, "p.pq is cut short")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    fails(command, "pip install 'qscan-cli[parquet]'")


def test_ranges_of_names(cohort):
    rng = np.random.default_rng(0)
    names = ["age", "PC1", "PC2", "batch", "PC3", "PC10", "x1-x2"]
    cohort.table("c.tsv", **{name: rng.integers(0, 3, 120) for name in names})
    for asked, used in [
        ("--covar-name PC1-PC3", "PC1, PC2, PC3"),
        ("--covar-name age,PC{2:3}", "age, PC2, PC3"),
        ("--covar-name age-batch", "age, PC1, PC2, batch"),
        ("--covar-name x1-x2", "x1-x2"),
        ("--covar-name age --categorical batch", "age, batch=1, batch=2"),
    ]:
        assert f"covariates {used}." in ok(f"{SCAN} {asked}").stderr
    fails(f"{SCAN} --covar-name PC1-PC10", "no column 'PC4'")
    assert (
        "commas" in run(f"{SCAN} --covar-name age PC1").stderr
        and "commas" in run(SCAN, "--covar-name", "age PC1").stderr
    )


def test_missing_codes_in_every_spelling(cohort):
    cohort.table(
        "c.tsv",
        age=[np.nan] * 2 + [*cohort.x[2:, 0]],
        site=["a", "b", "NA", "NA", "NA"] + ["a", "b", "c", "c", "b"] * 23,
    )
    expected = ok(SCAN).stdout
    cohort.table(
        "c.tsv",
        age=["-1", "-3.00", *cohort.x[2:, 0]],
        site=["a", "b", "-1.0", "\u22123", "Rather not, no"] + ["a", "b", "c", "c", "b"] * 23,
    )
    result = ok(f"{SCAN} --missing-code=-1,-3,-7 -q", "--missing-code", "rather not, no")
    assert result.stdout == expected and result.stderr.startswith("Warning: --missing-code '-7' matches nothing")


def test_one_category_spelt_two_ways(cohort):
    cohort.table("c.tsv", site=["Liège", "A+", "A-"] * 40)
    expected = ok(f"{SCAN} -q").output
    cohort.table("c.tsv", site=["Liège", "A+", "A-", unicodedata.normalize("NFD", "Liège"), "A+", "A-"] * 20)
    assert ok(f"{SCAN} -q").output == expected and "Warning" not in expected
    for twin in ("Liège.", "liège", "Liege", "Li ège"):
        cohort.table("c.tsv", site=["Liège", "Gent", twin] * 40)
        assert "Warning: site has categories that differ only" in ok(SCAN).stderr


def test_a_trait_that_cannot_be_analysed_is_skipped_unless_it_was_named(cohort):
    y = cohort.traits["gaussian"]
    few = {"few": np.where(np.arange(120) < 5, y, np.nan), "short": np.where(np.arange(120) < 13, y, np.nan)}
    cohort.table("p.tsv", none=0, y=y, copy=cohort.x[:, 0], **few)
    command = f"scan --vcf g.vcf {REST} --min-mac 6"
    ok(f"{command} --pheno-name y -o expected")
    for options in ("", "--chunks 3"):
        log = ok(f"{command} {options} -o out").stderr
        assert results("out") == results("expected")
        assert "Skipped 4 traits that could not be analysed: none, copy, few, short." in log
        assert "Warning: few is skipped: trait few: too few samples" in log
    for name, cause in (("none", "constant"), ("copy", "the trait itself"), ("few", "too few"), ("short", "no window")):
        fails(f"{command} --pheno-name y,{name}", cause)


def random_decimal(rng):
    """Some are too long for the fast path, or have too large an exponent."""
    digits = "".join(map(str, rng.integers(0, 10, rng.choice([1, 2, 4, 8, 11, 13, 15, 18]))))
    point = rng.integers(1, len(digits) + 1)
    exponent = rng.choice(["", "", "", f"e{rng.integers(-9, 10)}", f"e{rng.integers(-30, 30):+03}"])
    number = rng.choice(["", "-"]) + f"{digits[:point]}.{digits[point:]}".rstrip(".") + exponent
    return rng.choice(
        [number, "NA", "", rng.choice([".", "-", "-.", ".5", "1e", "NAN", " 1", "1-"])], p=[0.8, 0.05, 0.05, 0.1]
    )


@pytest.mark.bounds
def test_short_decimals_are_the_very_numbers_of_the_plain_parse():
    rng = np.random.default_rng(0)
    names = [f"c{k}" for k in range(1500)]
    ids = ["a", "b", "c"]
    lines = ["\t".join(["IID", *names]), *("\t".join([name, *(random_decimal(rng) for _ in names)]) for name in ids)]
    samples = SampleTable("t", parse_table("t", lines, None), None, Genotyped(ids), [])
    with mock.patch.object(column_reader, "CELLS_AT_A_TIME", 3000):
        fast = column_reader._short_decimals(samples, {name: k for k, name in enumerate(names, 1)})
    assert 300 < len(fast) < 1200
    with mock.patch.object(column_reader, "_short_decimals", return_value={}):
        plain = column_reader.read_columns(samples, list(fast), column_reader.MissingCodes([], []))
    for column in plain:
        np.testing.assert_array_equal(fast[column.name], column.values)
