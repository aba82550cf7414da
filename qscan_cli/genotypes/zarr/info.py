"""INFO in a VCF Zarr store, which has an array for each key."""

from dataclasses import replace
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.genotypes import info
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info_fields import InfoFields, as_text
from qscan_cli.genotypes.source import BadRecord, Request
from qscan_cli.genotypes.zarr.calls import as_floats
from qscan_cli.genotypes.zarr.store import Store

NOT_INFO = ("allele", "contig", "filter", "id", "id_mask", "length", "position", "quality")


class InfoReader:
    def __init__(self, store: Store, request: Request, name: str) -> None:
        self._store, self._weight_key, self._name = store, request.weight_key, name
        keys = store.names("variant_") if request.weight_key or request.info_keys else []
        self._declared = {key: self._declaration(key) for key in keys if key not in NOT_INFO}
        if key := request.weight_key:
            if key not in self._declared:
                there = some(self._declared, 12) or "none"
                raise QscanError(f"--weight-info {key}: {name} has no such INFO key; it has {there}")
            info.check_not_a_flag(key, self._declared[key].type == "Flag", name)
        self._fields = InfoFields(request.info_keys, self._declared, name)

    def _declaration(self, key: str) -> info.Declaration:
        array = self._store.array(f"variant_{key}")
        axes = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
        number = "R" if "alleles" in axes else "A" if "alt_alleles" in axes else "1" if array.ndim == 1 else "."
        return info.Declaration(number, "Flag" if array.dtype == bool else "String", array.attrs.get("description", ""))

    def added_to(self, block: Block, records: range, n_alts: Array) -> Block:
        if key := self._weight_key:
            block.info_weight[:] = self._weights(key, block, records, n_alts)
        if not self._fields:
            return block
        columns = [map(as_text, self._values(key, records, n_alts)) for key in self._fields.entries]
        return replace(block, info=self._fields.by_allele(block, list(zip(*columns, strict=True))))

    def _values(self, key: str, records: range, n_alts: Array) -> list[tuple[Any, ...] | None]:
        """Each record's, without the padding."""
        stored, number = self._store.read(f"variant_{key}", records), info.number_of(self._declared[key])
        if stored.dtype.kind in "if":
            numbers = as_floats(stored)
            stored = numbers.astype(object)
            stored[np.isnan(numbers)] = None
        values = []
        for row, alts in zip(stored.reshape(len(records), -1).tolist(), n_alts.tolist(), strict=True):
            wanted = info.n_values(number, alts)
            given = [value for k, value in enumerate(row) if value != "" and (k < wanted or value not in (None, "."))]
            values.append(tuple(given) if set(given) - {None, "."} else None)
        return values

    def _weights(self, key: str, block: Block, records: range, n_alts: Array) -> list[float]:
        number, weights = info.number_of(self._declared[key]), list[float]()
        for given, alts in zip(self._values(key, records, n_alts), n_alts.tolist(), strict=True):
            try:
                weights += info.allele_values(given, key, number, alts)
            except BadRecord as error:
                raise QscanError(f"{self._name}, record '{block.chrom}:{block.pos[len(weights)]}': {error}") from None
        return weights
