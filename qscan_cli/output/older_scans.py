"""Formats 1 and 2 of the saved scan, read as if they were today's. Nothing outside this file knows of them."""

import io
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.masks import as_typed, plain_terms
from qscan_cli.files.archive import Archive, Json

BIN = np.dtype([("run", "<i4"), ("bin", "<i4"), ("variants", "<u4"), ("checksum", "<u4")])
VARIANT = np.dtype(
    [("pos", "<i8"), ("flipped", "?")]
    + [(name, "<f8") for name in ("maf", "mac", "weight", "score", "variance", "unadjusted", "beta", "se", "p")]
)
OF_A_TRAIT = "name family transform n_samples digests dispersion far_from_normal n_cases heritability studies"


class Format2(Archive):
    """It stored only the names of its tests."""

    def __init__(self, file: io.BufferedReader) -> None:
        super().__init__(file)
        old = self._header_in_format_2()
        settings = old["settings"]
        is_of_1_0 = settings["keep_failed_calls"] is None
        if is_of_1_0:  # which did not look at FT, and took no record without the field that it read
            settings["keep_failed_calls"] = True
            old["records"] |= {"with_ds": old["records"].get("read", 0)} if settings["field"] == "DS" else {}
        settings["mask"] = list(map(_as_an_expression, settings.get("mask", ())))
        coverage = {key: old[key] for key in ("chromosomes", "names", "records", "filter_labels", "edges")} | {
            "asked": [_interval(*interval) for interval in old["asked"]],
            "segments": [
                {"interval": _interval(*run[:3]), "first_pos": run[3], "last_pos": run[4]} for run in old["runs"]
            ],
        }
        scan = {key: old[key] for key in ("settings", "calibrated", "genes", "chunk", "skipped")} | {
            "command": old["kind"],
            "tests": _tests(settings),
            "traits": [
                {key: trait[key] for key in OF_A_TRAIT.split() if key in trait} | {"residual_sd": trait["scale"]}
                for trait in old["traits"]
            ],
            "draws": {trait["name"]: trait["draws"] for trait in old["traits"]},
            "reading": 1 if is_of_1_0 else 2,
            "coverage": coverage,
        }
        self.header = {"scan": scan, "notes": [_notes(trait, old["runs"]) for trait in old["traits"]]}

    def _header_in_format_2(self) -> Json:
        return self.header

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        return super().array(name, BIN).astype(dtype) if name.endswith("/bins") else super().array(name, dtype, shape)


class Format1(Format2):
    """It had one test for each trait, and stored the band and `unadjusted` with their weights."""

    def _header_in_format_2(self) -> Json:
        header = self.header
        header["settings"]["keep_failed_calls"] = None
        header |= {"names": {"present": header["chromosomes"]}, "filter_labels": {}, "edges": None, "skipped": None}
        for trait in header["traits"]:
            trait |= {"draws": 1, "tests": [{"n_windows": trait["n_windows"], "stretches": trait["stretches"]}]}
        return header

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        trait, *_, member = name.split("/")
        if member in ("bins", "landscape"):
            bins = Archive.array(self, f"{trait}/bins", np.dtype([*BIN.descr, ("best", "<f4")]))
            return bins["best"][:, None].copy() if member == "landscape" else bins[list(BIN.names or ())].astype(dtype)
        array = super().array(f"{trait}/{member}", dtype, shape)
        if member == "variants":
            array["unadjusted"] *= _inverse(array["weight"]) ** 2
        if member == "band":
            inverse = _inverse(super().array(f"{trait}/variants", VARIANT)["weight"])
            array *= inverse[:, None]
            for lag in range(min(array.shape)):  # a row's lags beyond its own stretch are never used
                array[: len(array) - lag, lag] *= inverse[lag:]
        return array


OLDER_FORMATS = {1: Format1, 2: Format2}


def _as_an_expression(mask: str) -> str:
    """Every mask was one key's terms, whatever was in them."""
    name, _, text = mask.partition("=")
    terms = plain_terms(text)
    assert terms
    return f"{name}={as_typed(terms)}"


def _interval(chrom: str, start: int, end: int) -> Json:
    return {"chrom": chrom, "start": start, "end": end}


def _notes(trait: Json, runs: list[list[Any]]) -> Json:
    notes: Json = {key: trait[key] for key in ("annotated", "has_z_counts") if key in trait}
    notes["dropped"] = {cause.replace("no_score", "no_weight"): n for cause, n in trait["dropped"].items()}
    notes["n_windows"] = [test["n_windows"] for test in trait["tests"]]
    for k, test in enumerate(trait["tests"]):
        notes[f"{k}/stretches"] = [[runs[stretch[0]][0], *stretch] for stretch in test["stretches"]]
    return notes


def _tests(settings: Json) -> list[Json]:
    """Defines the tests as qscan 1.0 and 1.1 did. They stay so here, whatever becomes of today's."""

    def test(name: str, statistic: str, weighting: Json) -> Json:
        layout = {"kind": "runs", "lmin": settings["lmin"], "lmax": settings["lmax"]}
        return {"name": name, "statistic": statistic, "weighting": weighting, "layout": layout}

    if (statistic := settings["statistic"]) != "omnibus":
        _, _, shape = settings["weights"].partition(":")
        beta = list(map(float, shape.split(","))) if shape else None
        return [test(statistic, statistic, {"by_info": bool(settings["weight_info"]), "beta": beta})]
    of_windows: list[tuple[str, str, Json]] = [
        ("dispersion", "z", {"beta": [1, 25]}),
        ("ultra-rare", "z", {"added_to_mac": 0}),
        ("burden", "m", {"added_to_mac": 5}),
    ]
    single = test("single", "m", {"least_mac": 10}) | {"layout": {"kind": "runs", "lmin": 1, "lmax": 1}, "flank": 20}
    annotations = [*settings["annotate"], *(mask.partition("=")[0] for mask in settings["mask"])]
    annotated = [
        test(f"{name}:{annotation}", statistic, weighting | {"annotation": k})
        for k, annotation in enumerate(annotations)
        for name, statistic, weighting in of_windows
    ]
    return [*(test(*parts) for parts in of_windows), single, *annotated]


def _inverse(weights: Array) -> Array:
    """What a weight of 0 took away is lost, and stays 0."""
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
