"""Chromosome names and --region."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from qscan_cli import limits
from qscan_cli.errors import CallError


def canonical(chrom: str) -> str:
    """One name for `chr20` and `20`, and for `chrM` and `MT`."""
    name = chrom[3:] if chrom[:3].lower() == "chr" else chrom
    return "MT" if name.upper() in ("M", "MT") else name.upper() if name in ("x", "y") else name


def genome_order(chrom: str) -> tuple[int, list[str]]:
    """A sort key: 1, 2, ..., 22, X, Y, MT, and then the others."""
    name = canonical(chrom)
    group = 0 if name.isdecimal() else {"X": 1, "Y": 2, "XY": 3, "MT": 4}.get(name, 5)
    return group, [piece.zfill(20) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", name)]


@dataclass(frozen=True)
class Region:
    """Positions on one chromosome, both ends included. No window spans two regions."""

    chrom: str
    start: int = 0
    end: int = limits.POSITION

    def __str__(self) -> str:
        whole = self.start == 0 and self.end == limits.POSITION
        return self.chrom if whole else f"{self.chrom}:{self.start}-{self.end}"

    @property
    def order(self) -> tuple[tuple[int, list[str]], int]:
        return genome_order(self.chrom), self.start

    def overlaps(self, other: "Region") -> bool:
        same = canonical(self.chrom) == canonical(other.chrom)
        return same and self.start <= other.end and other.start <= self.end


def parse_regions(texts: Iterable[str]) -> list[Region]:
    regions = sorted(map(_parse, texts), key=lambda region: region.order)
    for first, second in pairwise(regions):
        if first.overlaps(second):
            raise CallError(f"--region {first} overlaps --region {second}: give one that covers both")
    return regions


def _parse(text: str) -> Region:
    match = re.fullmatch(r"(.+):(\d[\d,]{0,20})-(\d[\d,]{0,20})?", text.strip())
    if not match:
        if not text.strip() or re.search(r":.*-|:$", text):
            raise CallError(f"--region takes CHROM or CHROM:START-END, not {text!r}")
        return Region(text.strip())
    start, end = (int((number or str(limits.POSITION)).replace(",", "")) for number in match.group(2, 3))
    if start > end:
        raise CallError(f"--region {text} ends before it starts")
    return Region(match[1], min(start, limits.POSITION), min(end, limits.POSITION))
