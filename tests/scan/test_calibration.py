"""Null maxima from an earlier run."""

from pathlib import Path

import pytest

from tests.helpers import (
    SCAN,
    THRESHOLD,
    fails,
    frame,
    ok,
    results,
    scan_of,
    table,
)

pytestmark = pytest.mark.usefixtures("cohort")


def test_threshold_reveals_nothing_and_calibrates_a_scan():
    ok(f"{SCAN} --seed 5 -o direct")
    log = ok(f"{THRESHOLD} --seed 5 --alpha 0.05 --alpha 0.01 -o cal").stderr
    rows = frame("cal.threshold.tsv")
    assert rows["alpha"].tolist() == [0.05, 0.01] and rows[["max_statistic", "p_fwer"]].isna().all(axis=None)
    assert "region" not in log
    ok(f"{SCAN} --calibration cal.threshold.qscan -o out")
    direct = results("direct")  # but for `inflation`, which needs the replicates' scores
    assert results("out") == direct | {"threshold": direct["threshold"].rpartition("\t")[0] + "\tNA\n"}
    part = table(f"{SCAN} --calibration direct.qscan --region chr1:5000-")
    assert set(part["threshold"]) == {rows["threshold"][0]}


def test_calibrations_that_do_not_fit(cohort):
    ok(f"{THRESHOLD} --region chr1 -o cal")
    command = f"{SCAN} --calibration cal.threshold.qscan"
    Path("one.txt").write_text("s0001\n")
    cohort.table("other.tsv", y=-cohort.traits["gaussian"], z=cohort.traits["gaussian"])
    for options, cause in [
        ("", "does not cover this run's variants at chr2"),
        ("--remove one.txt", "the samples"),
        ("--covar-name age", "the covariates"),
        ("--categorical sex", "the covariates"),
        ("--transform inverse-normal", "--transform"),
        ("--statistic m", "--statistic (q and m)"),
        ("--weights beta:1,25", "--weights"),
        ("--seed 3", "--seed"),
    ]:
        fails(f"{command} {options}", cause)
    for name, cause in (("y", "the values of the trait y"), ("z", "another trait")):
        fails(f"{scan_of('other.tsv')} --pheno-name {name} --calibration cal.threshold.qscan", cause)
    cohort.pos += 1
    cohort.write()
    fails(f"{command} --region chr1", "does not cover")


def test_a_calibration_with_more_variants_cannot_be_verified(cohort):
    ok(f"{THRESHOLD} -o cal")
    assert "cannot be checked" not in ok(f"{SCAN} --calibration cal.threshold.qscan --region chr1:15000-45000").stderr
    Path("g.vcf").write_text(cohort.vcf(range(0, 150, 2)))
    assert "cannot be checked" in ok(f"{SCAN} --calibration cal.threshold.qscan").stderr
