"""The saved scan."""

import json
import zipfile
from collections import Counter
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest

from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.coverage import COUNTED
from qscan_cli.genotypes.filtering import ON_X
from qscan_cli.output.saved_scan import load, load_header, save
from qscan_cli.scan.account import CAUSES
from qscan_cli.stats.layouts import Runs
from qscan_cli.stats.window_tests import Weighting
from tests.genes.exome import all_results
from tests.helpers import (
    DATA,
    FORMATS,
    SIMULATED,
    SMALL,
    assert_same,
    changed_omnibus,
    fails,
    frame,
    ok,
    results,
    without_the_correction,
)
from tests.pins import release_1_1

SAMPLES = DATA / "saved"
INPUTS = f"--vcf {FORMATS}/cohort.vcf.gz --pheno {FORMATS}/pheno.tsv --covars {FORMATS}/covars.tsv"
OF_THE_SAMPLES = f"scan {INPUTS} {SMALL} --top 3"
SINCE_FORMAT_2 = {"regions": ["p_tail", "shadow_of"], "variants": ["weight", "n_case_alleles"]}
RELATED = f"--kinship {SAMPLES}/v3-omnibus.kinship.tsv"


def header_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))


def arrays_of(path):
    with zipfile.ZipFile(path) as archive:
        return [(name, archive.read(name)) for name in archive.namelist() if name != "header.json"]


def write(result, path="again.qscan"):
    with open(path, "wb") as file:
        save(result, file)
    return path


def with_header(header, source, path="changed.qscan"):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in [("header.json", json.dumps(header)), *arrays_of(source)]:
            archive.writestr(name, content)
    return path


def tables(command):
    """Runs it into a folder of its own, and gives every table that it wrote."""
    folder = Path(f"run{len(list(Path().glob('run*')))}")
    ok(f"{command} -o {folder}/out")
    written = {path.name: path.read_text() for path in folder.glob("*.tsv")}
    assert written and all(len(frame(text)) for text in written.values())
    return written


def test_the_saved_scan_of_format_1_still_opens():
    sample = SAMPLES / "v1"
    ok(f"merge {sample}.qscan -o out")
    for name, text in results(sample).items():  # later releases add columns
        then = frame(text)
        pd.testing.assert_frame_equal(frame(results("out")[name]).iloc[:, : then.shape[1]], then, rtol=1e-6, atol=1e-9)
    ok(f"plot {sample}.qscan --max-regions 1 -o out")
    ok(f"{OF_THE_SAMPLES} --calibration {sample}.qscan -o calibrated")
    ok(f"{OF_THE_SAMPLES} --chunk 2/2 -o new")  # and a chunk of it merges with one of today's
    ok(f"merge {sample}.1-of-2.qscan new.2-of-2.qscan -o mixed")
    for prefix in ("calibrated", "mixed"):
        assert frame(f"{prefix}.regions.tsv")["threshold"][0] == pytest.approx(
            frame("out.regions.tsv")["threshold"][0], rel=1e-5
        )


@pytest.mark.parametrize("version", ["v2", "v3"])
@pytest.mark.parametrize(("parts", "whole"), [("", ""), (".*-of-2", ""), ("-omnibus", "-omnibus"), ("-meta", "-meta")])
def test_a_saved_scan_still_opens_and_gives_its_tables(version, parts, whole):
    ok(f"merge {SAMPLES}/{version}{parts}.qscan -o out")
    for name, text in results(SAMPLES / f"{version}{whole}").items():
        now, then = frame(results("out")[name]), frame(text)
        added = SINCE_FORMAT_2.get(name, []) if version == "v2" else []
        assert list(now) == [*then, *added]
        pd.testing.assert_frame_equal(now.drop(columns=added), then, rtol=1e-6, atol=1e-9, check_exact=False)


def test_a_saved_scan_with_long_windows_and_a_corrected_trait_gives_its_tables():
    ok(f"merge {SAMPLES}/v3-long.qscan -o out")
    assert_same(results("out"), results(SAMPLES / "v3-long"), rtol=1e-6)
    long = frame("out.regions.tsv").query("test.str.startswith('long')")
    assert load_header("out.qscan").corrected == ["disease"] and len(long) and long["p_burden"].notna().all()


def test_chunks_of_formats_2_and_3_merge():
    ok(f"merge {SAMPLES}/v2.1-of-2.qscan {SAMPLES}/v3.2-of-2.qscan -o out")
    assert_same(results("out"), results(SAMPLES / "v3"), rtol=1e-6)


def test_a_saved_scan_of_genes_gives_its_tables():
    ok(f"merge {SAMPLES}/v3-genes.qscan --plot -o out")
    assert_same(all_results("out"), all_results(SAMPLES / "v3-genes"), rtol=1e-6)


def test_a_newer_format_is_refused():
    with zipfile.ZipFile("new.qscan", "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "qscan saved scan", "version": 4, "written_by": "qscan 9"})
        )
    fails("merge new.qscan", "qscan 9", "upgrade")


def with_the_keys_of(older, newer):
    """A sample may be older than some keys, which then have their defaults."""
    if isinstance(older, dict):
        return {key: with_the_keys_of(value, newer[key]) for key, value in older.items()}
    if isinstance(older, list):
        return [with_the_keys_of(*pair) for pair in zip(older, newer, strict=True)]
    return newer


@pytest.mark.parametrize("name", ["v3", "v3.1-of-2", "v3.2-of-2", "v3-omnibus", "v3-meta", "v3-long", "v3-genes"])
def test_what_is_loaded_is_saved_again_as_it_was(name):
    path = SAMPLES / f"{name}.qscan"
    again = write(load(path))
    expected = header_of(path) | {"written_by": None}
    assert with_the_keys_of(expected, header_of(again) | {"written_by": None}) == expected
    assert arrays_of(again) == arrays_of(path)


@pytest.mark.parametrize("name", ["v2", "v2.1-of-2", "v2.2-of-2", "v2-omnibus", "v2-meta"])
def test_format_2_keeps_its_arrays_when_it_is_saved_as_format_3(name):
    path = SAMPLES / f"{name}.qscan"
    again = write(load(path))
    assert header_of(again)["version"] == 3 and load_header(again) == load_header(path)
    with np.load(path) as old, np.load(again) as new:
        assert sorted(old) == sorted(new)
        for member in set(old) - {"header.json"}:
            kept = new[member]
            if member.endswith("by_study"):  # format 3 adds rows, which format 2 cannot fill
                assert kept.shape[1] > 4 and np.isnan(kept[:, 2:]).all()
                kept = kept[:, :2]
            if member.endswith("band"):  # format 3 has its rows end to end
                kept = kept.reshape(old[member].shape)
            assert (kept.shape, kept.tobytes()) == (old[member].shape, old[member].tobytes()), member


@pytest.mark.parametrize(
    "path",
    [
        *(f"pins/1.0/saved/{name}" for name in ("two", "weighted", "mean", "given")),
        *(f"pins/1.1/saved/{name}" for name in ("disease", "counts", "annotated", "related", "weighted", "meta22")),
    ],
)
def test_older_formats_survive_being_saved_as_format_3(path):
    old = DATA / f"{path}.qscan"
    ok(f"merge {old} -o first")
    ok("merge first.qscan -o second")
    assert results("second") == results("first")
    assert header_of("second.qscan")["version"] == 3
    header = load_header("second.qscan")
    assert header == load_header(old)
    assert (header.reading, header.settings.keep_failed_calls) == ((1, True) if "1.0" in path else (2, False))


def test_every_setting_and_count_is_stored():
    result = load(SAMPLES / "v3.qscan")
    records = Counter({name: 1 + k for k, name in enumerate(COUNTED)})
    dropped = Counter({cause: 1 + k for k, cause in enumerate([*CAUSES, ON_X])})
    result.gathered["y"].tally.dropped = dropped
    path = write(result.with_header(coverage=replace(result.header.coverage, records=records)))
    assert header_of(path)["scan"]["settings"].keys() == vars(Settings()).keys()
    assert load(path).header.coverage.records == records and load(path).gathered["y"].tally.dropped == dropped


def test_a_missing_setting_takes_its_default():
    source = SAMPLES / "v3.qscan"
    for name, default in vars(Settings()).items():
        header = header_of(source)
        del header["scan"]["settings"][name]
        if name == "lmin":  # its default is above this scan's --lmax
            del header["scan"]["settings"]["lmax"]
        assert vars(load_header(with_header(header, source)).settings)[name] == default


def test_a_file_without_the_keys_that_hold_their_defaults_gives_the_same_tables():
    source = SAMPLES / "v3.qscan"
    header = header_of(source)
    scan = header["scan"]
    for holder, keys in [
        (scan, "draws calibrated genes chunk"),
        (scan["settings"], "min_gq keep_failed_calls kinship_cutoff annotate mask seed"),
        (scan["tests"][0], "flank"),
        (scan["tests"][0]["weighting"], "by_info beta added_to_mac least_mac annotation"),
        (scan["traits"][0], "n_cases heritability studies"),
        (scan["traits"][0]["digests"], "kinship"),
        (scan["coverage"], "asked filter_labels edges"),
        (header["notes"][0], "annotated"),
    ]:
        for key in keys.split():
            del holder[key]
    path = with_header(header, source)
    assert load_header(path) == replace(load_header(source), draws={})
    assert load_header(path).difference(load_header(source)) is None
    assert tables(f"merge {path}") == tables(f"merge {source}")
    del scan["reading"]
    assert load_header(with_header(header, source)).reading == 1


@pytest.mark.parametrize("key", ["command", "settings", "tests", "traits"])
def test_a_missing_key_without_a_default_is_damage(key):
    header = header_of(SAMPLES / "v3.qscan")
    del header["scan"][key]
    fails(f"merge {with_header(header, SAMPLES / 'v3.qscan')}", "is damaged", key)


@pytest.mark.parametrize(
    "place",
    [
        (),
        ("settings",),
        ("tests", 0),
        ("tests", 0, "weighting"),
        ("tests", 0, "layout"),
        ("traits", 0),
        ("traits", 0, "digests"),
        ("coverage",),
        ("coverage", "segments", 1, "interval"),
        ("coverage", "edges", 1),
        ("chunk",),
    ],
    ids=str,
)
def test_an_unknown_key_is_refused(place):
    source = SAMPLES / "v3.1-of-2.qscan"
    header = header_of(source) | {"written_by": "qscan 9"}
    command = f"merge changed.qscan {SAMPLES}/v3.2-of-2.qscan"
    with_header(header, source)
    ok(command)
    reduce(getitem, place, header["scan"])["novelty"] = 1
    with_header(header, source)
    fails(command, "changed.qscan", "qscan 9", "upgrade")


def redefined(tests):
    """Changes a weighting, a statistic and a layout, and drops a test."""
    dispersion, ultra_rare, burden, _, *annotated = tests
    return [
        msgspec.structs.replace(dispersion, weighting=Weighting(beta=(1, 5))),
        msgspec.structs.replace(ultra_rare, statistic="q"),
        msgspec.structs.replace(burden, layout=Runs(2, 6), weighting=Weighting()),
        *annotated,
    ]


OF_1_1 = release_1_1.SAVED
ANNOTATED = f"{OF_THE_SAMPLES} --statistic omnibus --annotate W {RELATED}"
USES_OF_A_SAVED_OMNIBUS = {
    "v2 merge": f"merge {SAMPLES}/v2-omnibus.qscan",
    "v2 stepwise": f"stepwise {OF_1_1}/annotated.qscan {SIMULATED}",
    "v2 calibration": f"{release_1_1.CHUNKED} --calibration {OF_1_1}/calibration.threshold.qscan",
    "v2 calibration of meta": release_1_1.CASES["meta-calibrated"],
    "v3 merge": f"merge {SAMPLES}/v3-omnibus.qscan",
    "v3 stepwise": f"stepwise {SAMPLES}/v3-omnibus.qscan {INPUTS} {RELATED}",
    "v3 calibration": f"{ANNOTATED} --calibration {SAMPLES}/v3-omnibus.qscan",
}


@pytest.mark.parametrize("use", USES_OF_A_SAVED_OMNIBUS)
def test_a_changed_omnibus_does_not_change_what_a_saved_one_gives(use):
    expected = tables(USES_OF_A_SAVED_OMNIBUS[use])
    with changed_omnibus(redefined):
        assert tables(USES_OF_A_SAVED_OMNIBUS[use]) == expected


def test_a_changed_omnibus_does_change_a_new_scan():
    expected = tables(ANNOTATED)
    with changed_omnibus(redefined):
        found = tables(ANNOTATED)
    assert all(found[name] != expected[name] for name in ("out.regions.tsv", "out.null.tsv"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_chunk_of_a_changed_omnibus_does_not_merge_with_older_ones(version):
    older = [f"{OF_1_1}/chunk.{k}-of-3.qscan" for k in (1, 2)]
    if version == 3:
        older = [write(load(path), f"old{k}.qscan") for k, path in enumerate(older)]
    command = f"merge {' '.join(older)} new.3-of-3.qscan"
    with without_the_correction():
        ok(f"{release_1_1.CHUNKED} --chunk 3/3 -o new")
    ok(command)
    with without_the_correction(), changed_omnibus(redefined):
        ok(f"{release_1_1.CHUNKED} --chunk 3/3 -o new")
        fails(command, "the definitions of their tests", "scan the older part again")


def test_chunks_of_an_omnibus_that_has_since_changed_are_done_again():
    ok(f"{ANNOTATED} --chunks 2 -o out")
    with changed_omnibus(redefined):
        log = ok(f"{ANNOTATED} --chunks 2 -o out").stderr
        ok(f"{ANNOTATED} -o whole")
    assert "the definitions of their tests" in log and "2 to do" in log
    assert results("out") == results("whole")
