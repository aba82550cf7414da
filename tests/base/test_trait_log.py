"""The log of many traits."""

import re

import numpy as np

from tests.helpers import SCAN, frame, ok


def log_of(cohort, n_traits, missing=False):
    rng = np.random.default_rng(0)
    traits = {f"t{k}": rng.normal(size=120).round(3) for k in range(n_traits - 1)}
    for k, values in enumerate(traits.values() if missing else ()):
        values[:k] = np.nan
    cause = next(doses for doses in np.nan_to_num(cohort.doses) if 15 < doses.sum() < 40)
    cohort.table("p.tsv", **traits, y=cohort.traits["gaussian"] + 5 * cause)
    return ok(f"{SCAN} -o out").stderr


def rows_under(header, log):
    lines = log.splitlines()
    (first,) = [k for k, line in enumerate(lines) if re.match(rf"  trait +{header}", line)]
    end = next(k for k in range(first, len(lines)) if not lines[k].startswith("  "))
    names, *rows = (re.split(r"  +", line.strip()) for line in lines[first:end])
    return {row[0]: dict(zip(names, row, strict=True)) for row in rows}


def test_what_many_traits_share_is_said_once_and_their_results_are_a_table(cohort):
    log = log_of(cohort, 40)
    for sentence in ("gaussian.", "120 of 120 genotyped samples analysed.", "covariates age, sex."):
        assert log.count(sentence) == log.count(f"All 40 traits: {sentence}") == 1
    assert len(log.splitlines()) < 40 + 25
    rows, thresholds = rows_under("threshold", log), frame("out.threshold.tsv")
    assert list(rows) == list(thresholds["trait"])
    assert [row["threshold"] for row in rows.values()] == [f"{value:.4g}" for value in thresholds["threshold"]]
    assert rows["y"]["significant"] == str(frame("out.regions.tsv").query("trait == 'y'")["significant"].sum()) != "0"


def test_what_differs_among_many_traits_is_in_their_rows(cohort):
    rows = rows_under("samples", log_of(cohort, 8, missing=True))
    assert rows["t0"] == {"trait": "t0", "samples": "120", "missing the trait": "-"}
    assert rows["t3"] == {"trait": "t3", "samples": "117", "missing the trait": "3"}


def test_a_few_traits_have_sentences(cohort):
    log = log_of(cohort, 3)
    assert "t1: gaussian.\n" in log and "\n  R1 " in log and "All 3" not in log
