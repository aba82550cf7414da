"""Consecutive variants of one chromosome, held as columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, AnyStr, NamedTuple, Self

import numpy as np

from qscan_cli.base.arrays import Array


class Label(NamedTuple):
    id: str
    ref: str
    alt: str


def trimmed(pos: int, ref: AnyStr, alt: AnyStr) -> tuple[int, AnyStr, AnyStr]:
    """Gives a variant's shortest spelling: CAT>TAT, as a record with a second ALT has it, is C>T."""
    while len(ref) > 1 and len(alt) > 1 and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    while len(ref) > 1 and len(alt) > 1 and ref[0] == alt[0]:
        pos, ref, alt = pos + 1, ref[1:], alt[1:]
    return pos, ref, alt


@dataclass(frozen=True)
class Sites:
    """Every field but `chrom`, here and in the subclasses, is a column with one row for each variant."""

    chrom: str
    pos: Array
    labels: Array  # b"ID\tREF\tALT"

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = {name: _join([getattr(part, name) for part in parts]) for name in parts[0]._columns()}
        return replace(parts[0], **columns)

    def __len__(self) -> int:
        return len(self.pos)

    def __getitem__(self, rows: slice | Array) -> Self:
        """A slice is a view, which keeps the whole alive."""
        return type(self)(self.chrom, **{name: column[rows] for name, column in self._columns().items()})

    def copy(self) -> Self:
        return type(self)(self.chrom, **{name: column.copy() for name, column in self._columns().items()})

    def label(self, j: int) -> Label:
        return Label(*self.labels[j].decode(errors="backslashreplace").split("\t"))

    def name(self, j: int) -> str:
        label = self.label(j)
        return f"{self.chrom}:{self.pos[j]}:{label.ref}:{label.alt}"

    def _columns(self) -> dict[str, Any]:
        return {name: column for name, column in vars(self).items() if name != "chrom"}


@dataclass(frozen=True)
class Variants(Sites):
    """The variants that a set of samples keeps, with their allele counts in it."""

    flipped: Array  # REF is the minor allele
    maf: Array
    mac: Array
    info_weight: Array  # the value of --weight-info; NaN without one
    annotations: Array  # float32 (variants, annotations), as in Settings; NaN for none, and outside a mask


class Site(NamedTuple):
    chrom: str
    pos: int
    ref: str
    alt: str


def site_of(name: str) -> Site | None:
    """The parts of CHROM:POS:REF:ALT; None for an ID."""
    match = re.fullmatch(r"(.+):([0-9]{1,10}):([A-Za-z]+):(.+)", name)
    return Site(match[1], int(match[2]), match[3].upper(), match[4].upper()) if match else None


def _join(columns: list[Any]) -> Any:
    return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else type(columns[0]).join(columns)
