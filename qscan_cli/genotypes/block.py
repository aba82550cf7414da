"""The sparse blocks that readers yield, and the variants that are left after filtering."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from qscan_cli.arrays import Array

NO_ALLELE = (b"\t*", b"\t<*>", b"\t<NON_REF>", b"\t.")  # how the label of such an ALT ends


@dataclass(frozen=True)
class Sparse:
    """Consecutive variants of one chromosome. Variant j has the entries offsets[j]..offsets[j + 1] of
    `samples` and `doses`; every other array has one element a variant."""

    chrom: str
    offsets: Array
    samples: Array
    doses: Array
    pos: Array
    labels: Array  # b"ID\tREF\tALT"

    def __len__(self) -> int:
        return len(self.pos)

    def _columns(self) -> list[str]:
        return [field.name for field in fields(self)][4:]

    def slice(self, start: int, stop: int) -> Self:
        offsets = self.offsets[start : stop + 1]
        entries = slice(offsets[0], offsets[-1])
        columns = {name: getattr(self, name)[start:stop] for name in self._columns()}
        return replace(
            self,
            offsets=offsets - offsets[0],
            samples=self.samples[entries],
            doses=self.doses[entries],
            **columns,
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        names = ["samples", "doses", *parts[0]._columns()]
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        sizes = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        return replace(parts[0], offsets=np.cumsum(sizes), **columns)

    @property
    def carriers(self) -> tuple[Array, Array, Array]:
        return self.offsets, self.samples, self.doses

    def name(self, j: int) -> str:
        return variant_name(self.chrom, self.pos[j], self.labels[j])


@dataclass(frozen=True)
class Block(Sparse):
    """As read: one variant for each ALT allele. Doses are float32 copies of ALT, NaN for a missing call."""

    flags: Array  # FIRST and FILTERED, as in kernels.rows
    scores: Array  # from INFO; NaN for none


@dataclass(frozen=True)
class Variants(Sparse):
    """As analysed: float64 copies of the minor allele, missing calls filled, samples by rank."""

    flipped: Array  # REF is the minor allele
    maf: Array
    mac: Array
    weights: Array


def label_parts(label: bytes) -> list[str]:
    """ID, REF and ALT."""
    return label.decode(errors="backslashreplace").split("\t")


def variant_name(chrom: str, pos: int, label: bytes) -> str:
    _, ref, alt = label_parts(label)
    return f"{chrom}:{pos}:{ref}:{alt}"
