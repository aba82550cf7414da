"""A Zarr store on disk, read with the checks that zarr leaves out.

zarr reads a lost chunk as zeros, and Blosc trusts the length in a chunk's own header.
"""

import os
import struct
from itertools import product
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.extras import require

BLOSC_LENGTH = struct.Struct("<12xI")


class Store:
    def __init__(self, path: str) -> None:
        zarr = require("zarr", "zarr", "--zarr")
        zarr.config.set({"threading.max_workers": 1})
        self.path = path
        if not os.path.isdir(path):
            os.stat(path)
            raise QscanError(f"{path} is not a folder, as a VCF Zarr store is; unpack a zipped one")
        try:
            self._group = zarr.open_group(
                zarr.storage.LocalStore(path, read_only=True), mode="r", use_consolidated=False
            )
        except Exception as error:  # zarr has many ways to say so
            raise QscanError(f"{path} is not a VCF Zarr store, or is damaged ({error})") from None
        self._arrays: dict[str, Any] = {}

    def has(self, name: str) -> bool:
        return os.path.isdir(os.path.join(self.path, name))

    def names(self, prefix: str) -> list[str]:
        return sorted(name.removeprefix(prefix) for name in os.listdir(self.path) if name.startswith(prefix))

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            try:
                self._arrays[name] = self._group[name]
            except Exception:
                raise self.damaged(f"the array {name} is missing or unreadable") from None
        return self._arrays[name]

    def damaged(self, why: str) -> QscanError:
        return QscanError(f"{self.path} is incomplete or corrupt: {why}; copy it again")

    def read(self, name: str, *ranges: range) -> Array:
        """All of an array, or some of its first axes."""
        array = self.array(name)
        if "blosc" in str(array.compressors).lower() and not array.shards:
            for path in filter(os.path.exists, self._chunk_files(name, ranges)):
                with open(path, "rb") as file:
                    head = file.read(BLOSC_LENGTH.size)
                if len(head) < BLOSC_LENGTH.size or BLOSC_LENGTH.unpack(head) != (os.path.getsize(path),):
                    raise self.damaged(f"{path} is cut short")
        try:
            return np.asarray(array[tuple(slice(each.start, each.stop) for each in ranges)])
        except MemoryError:
            raise
        except Exception as error:  # each codec fails in its own way
            raise self.damaged(f"a chunk of {name} cannot be read ({error})") from None

    def absent_chunk(self, name: str, *ranges: range) -> str | None:
        """One that was lost, or that was never written because it is all zeros."""
        return next((path for path in self._chunk_files(name, ranges) if not os.path.exists(path)), None)

    def _chunk_files(self, name: str, ranges: tuple[range, ...]) -> list[str]:
        array = self.array(name)
        axes = [*ranges, *map(range, array.shape[len(ranges) :])]
        sizes = array.shards or array.chunks
        grid = [range(axis.start // size, -(-axis.stop // size)) for axis, size in zip(axes, sizes, strict=True)]
        return [os.path.join(self.path, name, array.metadata.encode_chunk_key(each)) for each in product(*grid)]
