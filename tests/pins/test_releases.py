"""Every command still writes what each release wrote. Tables may gain columns on the right."""

import io
import re
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from qscan_cli.output.saved_scan import load_header
from tests.helpers import fails, frame, ok, run, without_the_correction
from tests.pins import record, release_1_0, release_1_1
from tests.pins.release_1_0 import CORRECTED_DRAWS, CORRECTED_ORDER, NEW_FILES
from tests.pins.release_1_1 import BESIDE_A_NORMAL_TRAIT, CORRECTED_TESTS, WARNED

EXACT = {"rel": 1e-6, "abs": 0}
# Null scores are summed in low precision, and a faster sum may move a null maximum by 1%. That can carry
# a replicate or two, of 99, past a statistic.
DRAWN = {"rel": 0.01, "abs": 0}
DRAWN_P = {"rel": 0, "abs": 0.021}
# The omnibus's scale comes from null maxima in float32, whose last digits depend on the processor.
ON_ONE_SCALE = {"rel": 1e-5, "abs": 1e-5}
# In its large cohort, 1.1 rounded the draws that the pins now take unrounded.
ON_A_ROUNDED_SCALE = {"rel": 0, "abs": 0.03}  # about 0.2% of a null maximum on its own scale
LARGE_COHORTS_TRAITS = ("normal", "uneven", "skewed")
ROUNDING = 1e-12  # what is left of a score or an effect that is truly 0


def tolerance(column, header, is_omnibus, were_rounded):
    if column == "p_fwer":
        return DRAWN_P
    is_null_maximum = column == "max_statistic" and "replicate" in header
    is_monte_carlo_threshold = column.startswith("threshold") and "mac" not in header  # sliding's is Bonferroni's
    if were_rounded and column.startswith(("threshold", "statistic", "max_statistic")):
        return ON_A_ROUNDED_SCALE
    if were_rounded and column == "inflation":
        return {"rel": 1e-3, "abs": 0}
    if is_null_maximum or is_monte_carlo_threshold:
        return DRAWN
    if is_omnibus and column in ("statistic", "max_statistic"):
        return ON_ONE_SCALE
    return EXACT | {"abs": ROUNDING} if column in ("score", "beta") else EXACT


def is_fraction(cell):
    try:
        float(cell)
    except ValueError:
        return False
    return not cell.lstrip("-").isdecimal()


def nothing_corrected(row):
    return set()


def assert_same_table(found, pinned, corrected=nothing_corrected):
    (header, *rows), (pinned_header, *pinned_rows) = (
        [line.split("\t") for line in text.splitlines()] for text in (found, pinned)
    )
    assert header[: len(pinned_header)] == pinned_header
    assert len(rows) == len(pinned_rows)
    for row, pinned_row in zip(rows, pinned_rows, strict=True):
        assert len(row) == len(header)
        cells = dict(zip(pinned_header, pinned_row, strict=True))
        excused = corrected(cells)
        is_omnibus = cells.get("test", cells.get("scan", "q")) not in ("q", "m", "z")
        for column, cell, pinned_cell in zip(pinned_header, row, pinned_row, strict=False):
            if column in excused:
                assert (cell == "NA") == (pinned_cell == "NA"), column
            elif cell != pinned_cell:
                assert is_fraction(pinned_cell) or is_fraction(cell), (column, row, pinned_row)
                allowed = tolerance(column, pinned_header, is_omnibus, cells.get("trait") in LARGE_COHORTS_TRAITS)
                assert float(cell) == pytest.approx(float(pinned_cell), **allowed), column


def without_the_draws(parts):
    """The tables without the columns that rest on the draws, and with only the regions that --top 2 lists."""
    tables = {}
    for part, text in parts.items():
        if text and (part.endswith(("regions.tsv", "variants.tsv", "threshold.tsv")) or part == record.PRINTED):
            table = pd.read_csv(io.StringIO(text), sep="\t", dtype=str, keep_default_na=False)
            table = table[table["region"].isin(["R1", "R2"])] if "region" in table else table
            drawn = [
                column for column in table if column.startswith("threshold") or column in ("p_fwer", "significant")
            ]
            tables[part] = table.drop(columns=drawn).to_csv(sep="\t", index=False)
    return tables


@contextmanager
def with_the_draws_of_1_1():
    with (
        mock.patch("qscan_cli.stats.families.gaussian.ShiftedResiduals", return_value=None),
        mock.patch("qscan_cli.stats.draws.ShiftedNormals", return_value=None),
    ):
        yield


def found_and_pinned(release, name, *more, warned=()):
    """The releases filled even negligible missing calls, and shuffled each replicate afresh in a cohort of any size.
    What today's ways change has its own tests."""
    with mock.patch("qscan_cli.genotypes.filtering.NEGLIGIBLE_FILL", 0), with_the_draws_of_1_1():
        result = run(release.CASES[name], *more)
    found = record.outcome(result.exit_code, result.stdout, Path())
    pinned = record.read(release.PINS / f"{name}.txt")
    assert found[record.STATUS] == pinned[record.STATUS], result.stderr
    assert re.findall(r"Warning: (\w+): .* a new scan has more power", result.stderr) == list(warned)
    return found, pinned


def assert_same_parts(found, pinned, corrected=nothing_corrected):
    for part, text in pinned.items():
        if part.endswith(".tsv") or (part == record.PRINTED and text):
            assert_same_table(found[part], text, corrected)
        else:
            assert found[part] == text, part


@pytest.mark.parametrize("name", release_1_0.CASES)
def test_pin_of_1_0(name):
    found, pinned = found_and_pinned(release_1_0, name, *(["--order", "statistic"] if name in CORRECTED_ORDER else []))
    assert found.keys() == pinned.keys() | NEW_FILES.get(name, set())
    if name in CORRECTED_DRAWS:
        assert found.get("out.null.tsv", found[record.PRINTED]) != pinned.get("out.null.tsv", pinned[record.PRINTED])
        found, pinned = without_the_draws(found), without_the_draws(pinned)
    assert_same_parts(found, pinned)


@pytest.mark.parametrize("name", release_1_1.CASES)
def test_pin_of_1_1(name):
    is_corrected = name in CORRECTED_TESTS
    with without_the_correction() if is_corrected else nullcontext():
        warned = CORRECTED_TESTS[name] if is_corrected else WARNED.get(name, ())
        found, pinned = found_and_pinned(release_1_1, name, warned=warned)
    is_meta = "meta" in name and "out.regions.tsv" in pinned
    assert found.keys() == pinned.keys() | ({"out.studies.tsv"} if is_meta else set())
    command = release_1_1.CASES[name].split()[0]
    assert_same_parts(found, pinned, partial(release_1_1.corrected_columns, command))


@pytest.mark.parametrize("name", BESIDE_A_NORMAL_TRAIT)
def test_the_correction_changes_only_the_traits_that_need_it(name):
    found, pinned = found_and_pinned(release_1_1, name)
    corrected = load_header("out.qscan").corrected
    assert corrected == CORRECTED_TESTS[name]
    for trait in corrected:
        now, then = (frame(own["out.null.tsv"]).query(f"trait == '{trait}'") for own in (found, pinned))
        assert list(now["max_statistic"]) != pytest.approx(list(then["max_statistic"]), **DRAWN)
    for part in (part for part in pinned if part.endswith(".tsv")):
        now, then = (
            "".join(line for line in own[part].splitlines(keepends=True) if line.split("\t")[0] not in corrected)
            for own in (found, pinned)
        )
        assert then.count("\n") > 1
        assert_same_table(now, then)


def test_negligible_missing_calls_move_a_z_by_a_few_thousandths():
    name = "omnibus-large-gaussian-null"
    with with_the_draws_of_1_1():
        ok(release_1_1.CASES[name])
    now, then = frame("out.variants.tsv"), frame(record.read(release_1_1.PINS / f"{name}.txt")["out.variants.tsv"])
    assert now["variant"].equals(then["variant"])
    changes = (now["score"] / now["variance"] ** 0.5 - then["score"] / then["variance"] ** 0.5).abs()
    assert 1e-5 < changes.max() < 0.01


def test_stepwise_takes_a_scan_that_filled_negligible_missing_calls():
    now = ok(release_1_1.CASES["stepwise-rare"])
    found = record.outcome(now.exit_code, now.stdout, Path())
    for part, text in record.read(release_1_1.PINS / "stepwise-rare.txt").items():
        if "\t" in text:
            pd.testing.assert_frame_equal(frame(found[part]), frame(text), rtol=0.01)


def test_a_chunk_of_1_1_does_not_merge_with_corrected_ones():
    ok(f"{release_1_1.CHUNKED} --chunk 3/3 -o new")
    command = f"merge {release_1_1.SAVED}/chunk.[12]-of-3.qscan new.3-of-3.qscan"
    fails(command, "the correction for few cases or skew in ldl", "scan the older part again")
    ok(f"meta {release_1_1.STUDIES} {release_1_1.META} --statistic omnibus --region chr21 -o new")
    fails(f"merge {release_1_1.SAVED}/meta22.qscan new.qscan", "the correction for few cases or skew")


def test_an_old_part_leaves_no_p_tail_to_a_trait_whose_tails_are_long():
    chunked = release_1_0.STORED["chunk 3"]
    ok(f"{chunked} -o new")
    merged = frame(ok(f"merge {release_1_0.SAVED}/chunk.[12]-of-3.qscan new.3-of-3.qscan").stdout)
    assert set(merged[merged["p_tail"].isna()]["trait"]) == {"ldl"}


def test_a_chunk_of_1_1_merges_with_uncorrected_chunks_of_today():
    with without_the_correction():
        for k in (2, 3):
            ok(f"{release_1_1.CHUNKED} --chunk {k}/3 -o new")
    Path("merged").mkdir()
    result = ok(f"merge {release_1_1.SAVED}/chunk.1-of-3.qscan new.2-of-3.qscan new.3-of-3.qscan -o merged/out")
    found = record.outcome(result.exit_code, result.stdout, "merged")
    pinned = record.read(release_1_1.PINS / "merge-chunks.txt")
    assert_same_parts(found, pinned, partial(release_1_1.corrected_columns, "scan"))


@pytest.mark.parametrize(
    "changed",
    [
        "statistic\tthreshold\n2.501\t1.5\n",
        "statistic\tthreshold\n2.5\t1.52\n",
        "statistic\tthreshold\n2.5\tNA\n",
        "statistic\tthreshold\n",
        "new\tstatistic\tthreshold\n1\t2.5\t1.5\n",
    ],
)
def test_a_pin_notices_a_change(changed):
    pinned = "statistic\tthreshold\n2.5\t1.5\n"
    assert_same_table("statistic\tthreshold\tnew\n2.5\t1.51\tx\n", pinned)
    with pytest.raises((AssertionError, ValueError)):
        assert_same_table(changed, pinned)
