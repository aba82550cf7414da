"""The saved scan."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.coverage import COUNTED
from qscan_cli.genotypes.filtering import ON_X
from qscan_cli.output import schema
from qscan_cli.output.saved_scan import load, save
from qscan_cli.scan.account import CAUSES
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
    for name, text in results(sample).items():  # later releases add columns
        then = frame(text)
        pd.testing.assert_frame_equal(frame(results("out")[name]).iloc[:, : then.shape[1]], then, rtol=1e-6, atol=1e-9)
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
            "header.json", json.dumps({"format": "qscan saved scan", "version": 3, "written_by": "qscan 9"})
        )
    fails("merge new.qscan", "qscan 9", "upgrade")


@pytest.mark.parametrize("path", sorted((DATA / "saved").glob("v2*.qscan")), ids=lambda path: path.name)
def test_what_is_loaded_is_saved_again_as_it_was(path):
    with open("again.qscan", "wb") as file:
        save(load(path), file)
    with zipfile.ZipFile(path) as first, zipfile.ZipFile("again.qscan") as second:
        assert first.namelist() == second.namelist()
        headers = [json.loads(each.read("header.json")) | {"written_by": None} for each in (first, second)]
        assert headers[0] == headers[1]
        assert all(first.read(name) == second.read(name) for name in first.namelist()[1:])


def test_the_saved_scan_of_format_2_still_opens():
    ok(f"merge {DATA}/saved/v2.qscan -o out")
    assert_same(results("out"), results(DATA / "saved/v2"), rtol=1e-6)
    ok(f"merge {DATA}/saved/v2.*-of-2.qscan -o chunks")
    assert_same(results("chunks"), results(DATA / "saved/v2"), rtol=1e-6)


def test_a_saved_omnibus_with_kinship_still_opens():
    ok(f"merge {DATA}/saved/v2-omnibus.qscan -o out")
    assert_same(results("out"), results(DATA / "saved/v2-omnibus"), rtol=1e-6)


def test_a_saved_meta_analysis_still_opens():
    ok(f"merge {DATA}/saved/v2-meta.qscan -o out")
    assert_same(results("out"), results(DATA / "saved/v2-meta"), rtol=1e-6)


@pytest.mark.parametrize("name", ["two", "weighted", "mean", "given"])
def test_format_1_survives_being_saved_as_format_2(name):
    ok(f"merge {DATA}/pins/1.0/saved/{name}.qscan -o first")
    ok("merge first.qscan -o second")
    assert results("second") == results("first")
    assert np.load("second.qscan")["0/0/band"].ndim == 2 and load("second.qscan").settings.is_of_first_release


def test_the_schema_stores_every_setting_and_count():
    assert set(schema.SETTINGS.values()) == set(vars(Settings()))
    assert set(schema.DROPPED.values()) == {*CAUSES, ON_X}
    assert set(schema.RECORDS.values()) >= set(COUNTED)
