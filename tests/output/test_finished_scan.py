"""A finished scan outlives whatever fails after it, and what can fail before it does."""

import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from qscan_cli.base.errors import QscanError
from tests.helpers import SCAN, THRESHOLD, fails, frame, ok, results, run, run_chunks, snapshot

pytestmark = pytest.mark.usefixtures("cohort")
MASKS = "--statistic omnibus --mask high=W:8 --mask typo=W:eight"
LATE_STEPS = {"--stepwise": "qscan_cli.scan.stepwise._judge", "--plot": "qscan_cli.output.plots.figures.closeup"}


@pytest.mark.parametrize("option", LATE_STEPS)
@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 130), (MemoryError(), 1), (QscanError("no"), 1)])
def test_a_scan_outlives_its_stepwise_and_its_figures(option, error, status):
    ok(f"{SCAN} --threshold 1 -o plain")
    with mock.patch(LATE_STEPS[option], side_effect=error):
        result = run(f"{SCAN} --threshold 1 {option} -o out")
    assert result.exit_code == status and "the scan is saved as out.qscan" in result.stderr
    assert results("out") == results("plain")
    assert "Unfinished" in Path("out.log").read_text()
    assert {name[3:] for name in os.listdir() if name.startswith(("out.", "."))} == {
        name[5:] for name in os.listdir() if name.startswith("plain.")
    }
    ok("merge out.qscan -o again")
    assert results("again") == results("plain")


def test_no_figure_or_verdict_of_an_earlier_scan_stays_beside_a_new_one():
    command = f"{SCAN} --top 1 --stepwise --plot -o out"
    ok(command)
    assert "Done in" in Path("out.log").read_text() and "Unfinished" not in Path("out.log").read_text()
    assert Path("out.stepwise.tsv").exists() and Path("out.y.R1.png").exists()
    with mock.patch(LATE_STEPS["--stepwise"], side_effect=KeyboardInterrupt):
        assert run(f"{command} --seed 1").exit_code == 130
    assert not Path("out.stepwise.tsv").exists() and not list(Path().glob("*.png"))


def test_the_verdicts_outlive_the_figures():
    with mock.patch(LATE_STEPS["--plot"], side_effect=QscanError("no")):
        fails(f"{SCAN} --threshold 1 --stepwise --plot -o out", "the scan is saved", "--plot failed")
    assert len(frame("out.stepwise.tsv")) > 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (MASKS, "--mask typo reaches none"),
        (f"{MASKS} --chunks 2 --plot", "--mask typo reaches none"),
        ("--min-gq 20", "no record that was read has GQ"),
        ("--region chr1 --region chr7", "the chromosome chr7"),
    ],
)
def test_a_mistake_that_only_the_whole_pass_shows_does_not_cost_the_scan(options, cause):
    fails(f"{SCAN} {options} -o out", "the scan is saved as out.qscan", cause)
    assert len(frame("out.regions.tsv")) >= 3 and cause in Path("out.log").read_text().splitlines()[-1]
    ok("plot out.qscan --max-regions 0 --format svg -o out")
    fails(f"{SCAN} {options.partition(' --chunks')[0]}", cause)


def test_a_named_trait_without_windows_does_not_cost_the_others(cohort):
    y = cohort.traits["gaussian"]
    cohort.doses[:, :40] = 0
    cohort.write().table("p.tsv", y=y, empty=np.where(np.arange(120) < 40, y, np.nan))
    ok(f"{SCAN} --pheno-name y -o alone")
    fails(f"{SCAN} --pheno-name y,empty -o out", "the scan is saved", "trait empty: no window")
    assert results("out") == results("alone")


@pytest.mark.parametrize(
    ("command", "removed"), [(SCAN, "out.log"), (SCAN, "out.qscan"), (THRESHOLD, "out.threshold.log")]
)
def test_a_mistake_does_not_replace_an_earlier_result(command, removed):
    ok(f"{command} -o out")
    os.remove(removed)
    before = snapshot()
    fails(f"{command} {MASKS} -o out", "is saved as out.unchecked.")
    assert {path: data for path, data in snapshot().items() if "unchecked" not in path.name} == before


def test_a_merge_is_saved_in_spite_of_an_idle_mask():
    fails(f"merge {' '.join(run_chunks(f'{SCAN} {MASKS}', 2))} -o merged", "saved as merged.qscan", "typo")
    fails(f"{SCAN} {MASKS} -o whole", "saved as whole.qscan")
    assert results("merged") == results("whole")


@pytest.mark.parametrize(
    ("options", "cause", "status"),
    [
        ("--statistic omnibus --mask lof=Absent:stop_gained -o out", "Absent", 1),
        ("--statistic omnibus --annotation-file absent.tsv --annotate CADD -o out", "absent.tsv", 1),
        ("--genes p.tsv -o out", "p.tsv", 1),
        ("--exclude absent.txt -o out", "absent.txt", 1),
        ("--plot", "--out", 2),
        ("--stepwise", "--out", 2),
        ("--stepwise -o taken", "taken.stepwise.tsv", 1),
    ],
)
def test_what_can_be_checked_before_the_scan_is(options, cause, status):
    os.mkdir("taken.stepwise.tsv")
    with mock.patch("qscan_cli.run.scanning.Runner", side_effect=AssertionError("the scan began")):
        fails(f"{SCAN} {options}", cause, status=status)
