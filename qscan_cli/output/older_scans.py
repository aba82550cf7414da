"""Format 1 of the saved scan, read as if it were format 2."""

import io
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.files.archive import Archive
from qscan_cli.output.schema import BIN, VARIANT

VERSION = 1
LATER_SETTINGS = dict.fromkeys(
    ["keep_failed_calls", "min_gq", "min_dp", "min_r2", "extract", "exclude", "kinship_cutoff"]
)
BIN_WITH_BEST = np.dtype([*BIN.descr, ("best", "<f4")])


class Migrated(Archive):
    """It had one test for each trait, and stored the band and `unadjusted` with their weights."""

    def __init__(self, file: io.BufferedReader) -> None:
        super().__init__(file)
        header = self.header
        header["settings"] |= LATER_SETTINGS | {"annotate": [], "mask": []}
        names = {"present": header["chromosomes"], "coded": False}
        header |= {"names": names, "filter_labels": {}, "edges": None, "skipped": None}
        for trait in header["traits"]:
            trait["digests"]["kinship"] = None
            trait |= {"n_cases": None, "heritability": None, "has_z_counts": False, "annotated": {}}
            trait |= {"draws": 1, "tests": [{"n_windows": trait["n_windows"], "stretches": trait["stretches"]}]}

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        trait, *_, member = name.split("/")
        if member in ("bins", "landscape"):
            bins = super().array(f"{trait}/bins", BIN_WITH_BEST)
            return bins["best"][:, None].copy() if member == "landscape" else bins[list(BIN.names or ())].astype(BIN)
        array = super().array(f"{trait}/{member}", dtype, shape)
        if member == "variants":
            array["unadjusted"] *= _inverse(array["weight"]) ** 2
        if member == "band":
            inverse = _inverse(super().array(f"{trait}/variants", VARIANT)["weight"])
            array *= inverse[:, None]
            for lag in range(min(array.shape)):  # a row's lags beyond its own stretch are never used
                array[: len(array) - lag, lag] *= inverse[lag:]
        return array


def _inverse(weights: Array) -> Array:
    """What a weight of 0 took away is lost, and stays 0."""
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
