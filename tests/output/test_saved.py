"""The saved scan."""

import json
import zipfile
from pathlib import Path

import pytest

from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.filtering import CAUSES
from qscan_cli.output.saved import schema
from qscan_cli.output.saved.files import dump, load
from tests.helpers import (
    DATA,
    SMALL,
    assert_same,
    fails,
    frame,
    ok,
    results,
)

pytestmark = pytest.mark.usefixtures("cohort")


def test_the_saved_scan_of_format_1_still_opens():
    sample = DATA / "saved/v1"
    ok(f"merge {sample}.qscan -o out")
    assert_same(results("out"), results(sample), rtol=1e-6)
    ok(f"plot {sample}.qscan --max-regions 1 -o out")
    folder = DATA / "formats"
    command = (
        f"scan --vcf {folder}/cohort.vcf.gz --pheno {folder}/pheno.tsv --covars {folder}/covars.tsv {SMALL} --top 3"
    )
    ok(f"{command} --calibration {sample}.qscan -o calibrated")
    ok(f"{command} --chunk 2/2 -o new")  # and a chunk of it merges with one of today's
    ok(f"merge {sample}.1-of-2.qscan new.2-of-2.qscan -o mixed")
    for prefix in ("calibrated", "mixed"):
        assert frame(f"{prefix}.regions.tsv")["threshold"][0] == pytest.approx(
            frame("out.regions.tsv")["threshold"][0], rel=1e-5
        )


def test_a_newer_format_is_refused():
    with zipfile.ZipFile("new.qscan", "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "qscan saved scan", "version": 2, "written_by": "qscan 9"})
        )
    fails("merge new.qscan", "qscan 9", "upgrade")


@pytest.mark.parametrize("path", sorted((DATA / "pins/saved").iterdir()), ids=lambda path: path.name)
def test_what_is_loaded_is_saved_again_as_it_was(path):
    Path("again.qscan").write_bytes(dump(load(path)))
    with zipfile.ZipFile(path) as first, zipfile.ZipFile("again.qscan") as second:
        assert first.namelist() == second.namelist()
        assert json.loads(first.read("header.json")) == json.loads(second.read("header.json"))
        assert all(first.read(name) == second.read(name) for name in first.namelist()[1:])


def test_the_schema_stores_every_setting_and_count():
    assert set(schema.SETTINGS.values()) == set(vars(Settings()))
    assert set(schema.DROPPED.values()) == set(CAUSES)
