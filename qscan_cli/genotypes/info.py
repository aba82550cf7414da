"""What INFO says of each ALT allele: a weight, or the texts that annotations are taken from."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.base.annotations import NO_BASES, Consequences, InfoKey, without_shared_bases
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.source import BadRecord
from qscan_cli.kernels.parse.rows import ONE_VALUE, VALUE_PER_ALLELE, VALUE_PER_ALT

LARGEST = 3e38  # weights are float32, as in BCF
# VEP's CSQ and SnpEff's ANN have an item for each allele and transcript, with sub-fields between bars.
LISTED = re.compile(r"(?:Format|annotations): *'?([^'\"]*\|[^'\"]*)")
ALLELE, ALLELE_NUMBER = "Allele", "ALLELE_NUM"
ONLY_IN_SNPEFF = "Annotation"


def _consequences_by_allele(
    entry: str, text: str, names: list[str], wanted: str, ref: str, alts: Sequence[str]
) -> list[Consequences]:
    """For each ALT allele, the `wanted` sub-field of its items; or the whole items, if that is no sub-field."""
    items = [(item, item.split("|")) for item in text.split(",")]

    def column(name: str) -> list[str]:
        at = names.index(name)
        return [cells[at] if at < len(cells) else "" for _, cells in items]

    # A record that was split keeps the items of its former alleles, with their former numbers.
    if len(alts) > 1 and ALLELE_NUMBER in names:
        alleles = column(ALLELE_NUMBER)
        spellings = [str(k) for k in range(1, len(alts) + 1)]
    else:
        alleles = [allele.upper() for allele in column(ALLELE)]
        spellings = [alt.upper() for alt in alts]  # as SnpEff has them
        if ONLY_IN_SNPEFF not in names:
            spellings = _veps_spellings(ref.upper(), spellings, alleles)
    values = column(wanted) if wanted in names else [item for item, _ in items]
    by_allele = [[value for value, allele in zip(values, alleles, strict=True) if allele == own] for own in spellings]
    if len(alts) > 1:
        is_shared = [spellings.count(own) > 1 for own in spellings]
    elif ALLELE_NUMBER in names:
        numbers = {number for number, allele in zip(column(ALLELE_NUMBER), alleles, strict=True) if allele in spellings}
        is_shared = [len(numbers) > 1]
    else:
        is_shared = [False]
    return [Consequences(own, entry, shared) for own, shared in zip(by_allele, is_shared, strict=True)]


Entries = Sequence[str | None]  # a record's text of each of `InfoFields.entries`; None for one that it lacks
PRESENT = "1"  # the text of a Flag


class Declaration(NamedTuple):
    """What the header says of an INFO key."""

    number: str = "."
    type: str = "Float"
    description: str = ""

    @classmethod
    def of(cls, keys: Mapping[str, str]) -> "Declaration":
        return cls(keys.get("Number", "."), keys.get("Type", "String"), keys.get("Description", ""))


def check_declared(key: str, declared: Mapping[str, Declaration], file_name: str, has_header: bool = True) -> None:
    if key not in declared:
        where = f"the header of {file_name}" if has_header else file_name
        raise QscanError(f"--weight-info {key}: {where} has no such INFO key; it has {some(declared, 12) or 'none'}")
    if declared[key].type == "Flag":
        raise QscanError(f"--weight-info {key}: in {file_name} it is a Flag, which has no value to weigh by")


def number_of(declared: Declaration) -> int:
    """How an INFO key's values go with the alleles, from its Number in the header."""
    return {"1": ONE_VALUE, "R": VALUE_PER_ALLELE}.get(declared.number, VALUE_PER_ALT)


def n_values(number: int, n_alts: int) -> int:
    return 1 if number == ONE_VALUE else n_alts + (number == VALUE_PER_ALLELE)


def text_of(info: str, key: str | None) -> str | None:
    match = re.search(rf"(?:^|;){re.escape(key)}=([^;]*)", info) if key else None
    return match[1] if match else None


def allele_values(value: object, key: str | None, number: int, n_alts: int) -> list[float]:
    """A value for each ALT allele, from INFO's text or cyvcf2's numbers; NaN for none."""
    if value is None or value is True or value == ".":  # cyvcf2 gives True for a key without a value
        return [math.nan] * n_alts
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, tuple) else (value,)
    try:
        values = [math.nan if item in (None, ".") else float(item) for item in items]
    except ValueError:
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, which is not a number") from None
    if any(weight < 0 or weight > LARGEST for weight in values):
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, but a weight cannot be negative or infinite")
    wanted = n_values(number, n_alts)
    if len(values) != wanted:
        raise BadRecord(f"INFO's {key} has {len(values)} values where the header's Number asks for {wanted}")
    return values * n_alts if number == ONE_VALUE else values[-n_alts:]


class _Field(NamedTuple):
    key: InfoKey
    column: int  # of Block.info
    entry: int
    number: str  # as the header declares it
    sub_fields: list[str]  # of VEP's or SnpEff's entry; otherwise none


class InfoFields:
    def __init__(self, keys: Sequence[InfoKey], declared: Mapping[str, Declaration], file_name: str) -> None:
        self._file_name = file_name
        sub_fields = {name: _sub_fields(declared[name].description) for name in declared}
        listed_in = {field: name for name in reversed(sub_fields) for field in sub_fields[name]}
        self.found = [key.name for key in keys if key.name in declared or key.name in listed_in]
        if unknown := [key.name for key in keys if key.name not in self.found and not key.is_optional]:
            raise QscanError(
                f"the annotation {unknown[0]} is no column of an --annotation-file, and no INFO key of {file_name}, "
                f"which has {some(dict.fromkeys([*declared, *listed_in]), 30) or 'none'}"
            )
        asked = [(column, key) for column, key in enumerate(keys) if key.name in self.found]
        holders = [(column, name) for column, key in asked for name in _holders(key, declared, listed_in)]
        self.entries = list(dict.fromkeys(name for _, name in holders))  # the keys that INFO itself has
        self._n_keys = len(keys)
        self._fields = [
            _Field(keys[column], column, self.entries.index(name), declared[name].number, sub_fields[name])
            for column, name in holders
        ]
        self._patterns = [re.compile(rf";{re.escape(name)}(?:=([^;]*)|;|$)") for name in self.entries]

    def __bool__(self) -> bool:
        return bool(self._fields)

    def entries_in(self, info: bytes) -> Entries:
        """The text of each of `entries` in a record's INFO column."""
        text = ";" + info.decode(errors="replace")
        matches = (pattern.search(text) for pattern in self._patterns)
        return [match and (PRESENT if match[1] is None else match[1]) for match in matches]

    def by_allele(self, block: Block, records: Sequence[Entries]) -> Array:
        """Makes `Block.info`, (variants, keys), from the entries of each of the block's records."""
        texts = np.empty((len(block), self._n_keys), object)
        firsts = np.flatnonzero(block.starts_record).tolist()
        for first, stop, entries in zip(firsts, [*firsts[1:], len(block)], records, strict=True):
            for field in self._fields:
                if (text := entries[field.entry]) not in (None, ".", ""):
                    for row, items in enumerate(self._items(field, str(text), block, range(first, stop)), first):
                        texts[row, field.column] = items
        return texts

    def _items(self, field: _Field, text: str, block: Block, rows: range) -> Sequence[Sequence[str]]:
        if field.sub_fields:
            labels = [block.label(row) for row in rows]
            alts = [label.alt for label in labels]
            return _consequences_by_allele(
                self.entries[field.entry], text, field.sub_fields, field.key.name, labels[0].ref, alts
            )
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


def _holders(key: InfoKey, declared: Mapping[str, Declaration], listed_in: Mapping[str, str]) -> list[str]:
    """Lists the entries of INFO that may hold a key's values. The last that a record has counts.

    VEP's --custom declares an entry of any number of strings, but writes its values into CSQ.
    """
    if key.name not in declared:
        return [listed_in[key.name]]
    own = declared[key.name]
    may_be_custom = own.number == "." or (own.number, own.type) == ("1", "String")  # the second as Zarr shows it
    return [listed_in[key.name], key.name] if may_be_custom and key.name in listed_in else [key.name]


def as_text(value: object) -> str | None:
    """The text of an entry that comes typed, from BCF or Zarr."""
    if isinstance(value, tuple | list):
        return ",".join(as_text(item) or "." for item in value)
    if isinstance(value, bool):
        return PRESENT if value else None
    if isinstance(value, float):
        return str(np.float32(value)).removesuffix(".0")
    return None if value is None else str(value)


def _sub_fields(description: str) -> list[str]:
    """The sub-fields that the Description of CSQ or ANN lists; none for any other key."""
    match = LISTED.search(description)
    names = [name.strip() for name in match[1].split("|")] if match else []
    return names if ALLELE in names else []


def _veps_spellings(ref: str, alts: list[str], found: list[str]) -> list[str]:
    """VEP drops a first base that all the alleles share, or else all that each shares with REF. The way that gives
    the most alleles an item is taken; `found` has the Allele of each item."""
    if len(alts) == len(set(found)) == 1 and alts[0].startswith("<"):  # VEP has words for these, such as "deletion"
        return found[:1]
    if len(alts) == 1 and len(ref) == len(alts[0]) == 1:
        return alts
    shares_first = all(alt[0] == ref[0] for alt in alts if alt != "*")
    without_first = [alt[1:] or NO_BASES if shares_first and alt != "*" else alt for alt in alts]
    minimal = [without_shared_bases(0, ref, alt)[2] for alt in alts]
    items = Counter(found)
    return max((without_first, alts, minimal), key=lambda spellings: (items & Counter(spellings)).total())
