"""The container of a saved scan: an uncompressed ZIP of header.json and .npy arrays."""

import io
import json
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from qscan_cli.base.arrays import Array

Json = dict[str, Any]
HEADER = "header.json"


def pack(header: Json, arrays: Iterable[tuple[str, Array]]) -> bytes:
    memory = io.BytesIO()
    with zipfile.ZipFile(memory, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header))
        for name, array in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return memory.getvalue()


class Archive:
    def __init__(self, file: BinaryIO) -> None:
        self._zip = zipfile.ZipFile(file)
        self.header: Json = json.loads(self._zip.read(HEADER))

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        # Reading to the end is what makes zipfile check the member's CRC.
        array = np.load(io.BytesIO(self._zip.read(f"{name}.npy")), allow_pickle=False)
        if array.dtype != dtype or (shape is not None and array.shape != shape):
            raise ValueError(f"{name} has the wrong shape")
        return array
