"""The container of a saved scan: an uncompressed ZIP of header.json and .npy arrays."""

import io
import json
import math
import os
import struct
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.lib import format as npy
from zlib_ng import zlib_ng

from qscan_cli.base.arrays import Array

Json = dict[str, Any]
HEADER = "header.json"
LOCAL_HEADER = struct.Struct("<26xHH")  # of a member: the lengths of its name and extra field, which its data follow
NPY_START = 10  # bytes: the magic, the version, and the length of the rest of its header


@dataclass
class FolderWriter:
    """Collects what goes into one folder: arrays, and small values that the header has room for."""

    notes: Json = field(default_factory=dict)
    arrays: dict[str, tuple[np.dtype[Any], Sequence[Array]]] = field(default_factory=dict)

    def array(self, name: str, dtype: Any, parts: Sequence[Array]) -> None:
        """The parts are written end to end, without a copy of the whole. There must be at least one."""
        self.arrays[name] = np.dtype(dtype), parts


def write_archive(file: BinaryIO, header: Json, folders: Sequence[FolderWriter]) -> None:
    """The folders are named by their numbers."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header | {"notes": [folder.notes for folder in folders]}))
        for number, folder in enumerate(folders):
            for name, (dtype, parts) in folder.arrays.items():
                shape = (sum(map(len, parts)), *parts[0].shape[1:])
                with archive.open(zipfile.ZipInfo(f"{number}/{name}.npy"), "w", force_zip64=True) as member:
                    described = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
                    npy.write_array_header_1_0(member, described)
                    for part in parts:
                        member.write(np.ascontiguousarray(part, dtype).reshape(-1).view(np.uint8).data)


class Archive:
    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self._size = os.fstat(file.fileno()).st_size
        self._zip = zipfile.ZipFile(file)
        self.header: Json = json.loads(self._zip.read(HEADER))

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        """It is read straight into its place, since going through zipfile would be most of a merge's time."""
        member = self._zip.getinfo(f"{name}.npy")
        self._file.seek(member.header_offset)
        self._file.seek(sum(LOCAL_HEADER.unpack(self._file.read(LOCAL_HEADER.size))), os.SEEK_CUR)
        head = self._file.read(NPY_START)
        head += self._file.read(int.from_bytes(head[-2:], "little"))
        own_shape, by_columns, own_dtype = _described(head)
        size = member.compress_size - len(head)
        fits = own_dtype == dtype and shape in (None, own_shape) and size == math.prod(own_shape) * own_dtype.itemsize
        if by_columns or not fits or member.header_offset + size > self._size:
            raise ValueError(f"{name} has the wrong shape")
        array = np.empty(own_shape, own_dtype)
        memory = array.reshape(-1).view(np.uint8).data
        if self._file.readinto(memory) != size or zlib_ng.crc32(memory, zlib_ng.crc32(head)) != member.CRC:
            raise ValueError(f"the checksum of {name} fails")
        return array


@lru_cache(maxsize=4096)  # parsing is slow, and the chunks of a scan have few shapes between them
def _described(npy_header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    stream = io.BytesIO(npy_header)
    npy.read_magic(stream)
    return npy.read_array_header_1_0(stream)


@dataclass(frozen=True)
class FolderReader:
    archive: Archive
    number: int

    @property
    def notes(self) -> Json:
        return self.archive.header["notes"][self.number]

    def note(self, name: str, kind: Any, default: object = None) -> Any:
        """Returns a small value, checked against its type. Without a default it must be there."""
        return msgspec.convert(self.notes.get(name, default), kind)

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        return self.archive.array(f"{self.number}/{name}", dtype, shape)
