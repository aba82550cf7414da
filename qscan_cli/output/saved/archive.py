"""The container of a saved scan: an uncompressed ZIP of header.json and .npy arrays."""

import io
import json
import math
import zipfile
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from qscan_cli.base.arrays import Array

Json = dict[str, Any]
HEADER = "header.json"
BYTES_AT_A_TIME = 1 << 20
NPY_START = 10  # bytes: the magic, the version, and the length of the rest of its header


class Pieces(NamedTuple):
    """An array as its rows lie in memory, so that it is written without a copy of the whole."""

    dtype: np.dtype[Any]
    row_shape: tuple[int, ...]
    pieces: Sequence[Array]


def write_archive(file: BinaryIO, header: Json, arrays: Iterable[tuple[str, Pieces]]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header))
        for name, (dtype, row_shape, pieces) in arrays:
            shape = (sum(map(len, pieces)), *row_shape)
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array_header_1_0(
                    member, {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
                )
                for piece in pieces:
                    member.write(np.ascontiguousarray(piece, dtype).reshape(-1).view(np.uint8).data)


@lru_cache(maxsize=4096)  # parsing is slow, and the chunks of a scan have few shapes between them
def _described(npy_header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    stream = io.BytesIO(npy_header)
    npy.read_magic(stream)
    return npy.read_array_header_1_0(stream)


class Archive:
    def __init__(self, file: BinaryIO) -> None:
        self._zip = zipfile.ZipFile(file)
        self.header: Json = json.loads(self._zip.read(HEADER))

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        with self._zip.open(f"{name}.npy") as member:
            start = member.read(NPY_START)
            own_shape, by_columns, own_dtype = _described(start + member.read(int.from_bytes(start[-2:], "little")))
            size = self._zip.getinfo(f"{name}.npy").file_size - member.tell()
            fits = (
                own_dtype == dtype and shape in (None, own_shape) and size == math.prod(own_shape) * own_dtype.itemsize
            )
            if by_columns or not fits:
                raise ValueError(f"{name} has the wrong shape")
            array = np.empty(own_shape, own_dtype)
            memory = array.reshape(-1).view(np.uint8)
            for at in range(0, size, BYTES_AT_A_TIME):  # reading to the end is what makes zipfile check the CRC
                memory[at : at + BYTES_AT_A_TIME] = np.frombuffer(member.read(BYTES_AT_A_TIME), np.uint8)
        return array
