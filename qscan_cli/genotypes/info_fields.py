"""The text of some INFO keys for each ALT allele, which annotations are taken from."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.base.annotations import InfoKey
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.genotypes import consequences
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import Declaration

Entries = Sequence[str | None]  # a record's text of each of `InfoFields.entries`; None for one that it lacks
PRESENT = "1"  # the text of a Flag


class _Field(NamedTuple):
    key: InfoKey
    entry: int
    number: str  # as the header declares it
    sub_fields: list[str]  # of VEP's or SnpEff's entry; otherwise none


class InfoFields:
    def __init__(self, keys: Sequence[InfoKey], declared: Mapping[str, Declaration], file_name: str) -> None:
        self._file_name = file_name
        sub_fields = {name: consequences.sub_fields(each.description) for name, each in declared.items()}
        holders = {field: name for name in reversed(sub_fields) for field in sub_fields[name]}
        holders |= {name: name for name in declared}
        if unknown := [key.name for key in keys if key.name not in holders]:
            raise QscanError(
                f"the annotation {unknown[0]} is no column of an --annotation-file, and no INFO key of {file_name}, "
                f"which has {some(dict.fromkeys([*declared, *holders]), 30) or 'none'}"
            )
        self.entries = list(dict.fromkeys(holders[key.name] for key in keys))  # the keys that INFO itself has
        self._fields = [
            _Field(key, self.entries.index(holder), declared[holder].number, sub_fields[holder])
            for key in keys
            for holder in [holders[key.name]]
        ]
        self._patterns = [re.compile(rf";{re.escape(name)}(?:=([^;]*)|;|$)") for name in self.entries]

    def __bool__(self) -> bool:
        return bool(self._fields)

    def entries_in(self, info: bytes) -> Entries:
        """From INFO as text."""
        text = ";" + info.decode(errors="replace")
        matches = (pattern.search(text) for pattern in self._patterns)
        return [match and (PRESENT if match[1] is None else match[1]) for match in matches]

    def by_allele(self, block: Block, records: Sequence[Entries]) -> Array:
        """For `Block.info`, from the entries of each of the block's records."""
        texts = np.empty((len(block), len(self._fields)), object)
        firsts = np.flatnonzero(block.starts_record).tolist()
        for first, stop, entries in zip(firsts, [*firsts[1:], len(block)], records, strict=True):
            for column, field in enumerate(self._fields):
                if (text := entries[field.entry]) not in (None, "."):
                    for row, items in enumerate(self._items(field, str(text), block, range(first, stop)), first):
                        texts[row, column] = items
        return texts

    def _items(self, field: _Field, text: str, block: Block, rows: range) -> Sequence[Sequence[str]]:
        if field.sub_fields:
            labels = [block.label(row) for row in rows]
            alts = [label.alt for label in labels]
            return consequences.by_allele(text, field.sub_fields, field.key.name, labels[0].ref, alts)
        items, n_alts = text.split(","), len(rows)
        if field.number == "R" and len(items) == 1 + n_alts:
            return [[item] for item in items[1:]]
        if field.number in ("A", ".") and len(items) == n_alts:
            return [[item] for item in items]
        if field.number == "A" and n_alts == 1:  # SnpSift writes a value for each transcript
            return [items]
        is_ambiguous = field.key.is_score and len(items) > 1 and (n_alts > 1 or field.number == "1")
        if field.number in ("A", "R") or is_ambiguous:
            raise QscanError(
                f"{self._file_name}, record '{block.chrom}:{block.pos[rows.start]}': INFO's {field.key.name} has "
                f"{len(items)} values for {n_alts} ALT alleles, and its Number is {field.number}"
            )
        return [items] * n_alts


def as_text(value: object) -> str | None:
    """An entry that comes typed, from BCF or Zarr."""
    if isinstance(value, tuple | list):
        return ",".join(as_text(item) or "." for item in value)
    if isinstance(value, bool):
        return PRESENT if value else None
    if isinstance(value, float):
        return str(np.float32(value)).removesuffix(".0")
    return None if value is None else str(value)
