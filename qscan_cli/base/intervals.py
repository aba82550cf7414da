"""Chromosome names, and intervals of a chromosome such as --region gives."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError

AFTER_THE_AUTOSOMES = ("X", "Y", "XY", "MT")


def canonical(chrom: str) -> str:
    """One name for `chr20` and `20`, and for `chrM` and `MT`."""
    name = chrom[3:] if chrom[:3].lower() == "chr" else chrom
    if name.upper() in ("M", "MT"):
        return "MT"
    return name.upper() if name in ("x", "y") else name


def genome_order(chrom: str) -> tuple[int, list[str]]:
    """A sort key: 1, 2, ..., 22, X, Y, MT, and then the others."""
    name = canonical(chrom)
    if name.isdecimal():
        group = 0
    elif name in AFTER_THE_AUTOSOMES:
        group = 1 + AFTER_THE_AUTOSOMES.index(name)
    else:
        group = 1 + len(AFTER_THE_AUTOSOMES)
    return group, [word.zfill(20) if word.isdecimal() else word for word in re.split(r"(\d+)", name)]


@dataclass(frozen=True)
class Interval:
    """Positions on one chromosome, both ends included."""

    chrom: str
    start: int = 0
    end: int = limits.POSITION

    def __str__(self) -> str:
        whole = self.start == 0 and self.end == limits.POSITION
        return self.chrom if whole else f"{self.chrom}:{self.start}-{self.end}"

    @property
    def order(self) -> tuple[tuple[int, list[str]], int]:
        return genome_order(self.chrom), self.start

    def overlaps(self, other: "Interval") -> bool:
        same = canonical(self.chrom) == canonical(other.chrom)
        return same and self.start <= other.end and other.start <= self.end


def union(intervals: Iterable[Interval]) -> list[Interval]:
    """The same positions in genome order, with overlapping intervals joined."""
    joined: list[Interval] = []
    for interval in sorted(intervals, key=lambda each: each.order):
        if joined and joined[-1].overlaps(interval):
            joined[-1] = Interval(interval.chrom, joined[-1].start, max(joined[-1].end, interval.end))
        else:
            joined.append(interval)
    return joined


def parse_intervals(texts: Iterable[str]) -> list[Interval]:
    """The values of --region, in genome order."""
    intervals = sorted(map(_parse, texts), key=lambda interval: interval.order)
    for first, second in pairwise(intervals):
        if first.overlaps(second):
            raise CallError(f"--region {first} overlaps --region {second}: give one that covers both")
    return intervals


def _parse(text: str) -> Interval:
    match = re.fullmatch(r"(.+):(\d[\d,]{0,20})-(\d[\d,]{0,20})?", text.strip())
    if not match:
        if not text.strip() or re.search(r":.*-|:$", text):
            raise CallError(f"--region takes CHROM or CHROM:START-END, not {text!r}")
        return Interval(text.strip())
    start = int(match[2].replace(",", ""))
    end = int(match[3].replace(",", "")) if match[3] else limits.POSITION
    if start > end:
        raise CallError(f"--region {text} ends before it starts")
    return Interval(match[1], min(start, limits.POSITION), min(end, limits.POSITION))
