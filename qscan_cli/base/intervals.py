"""Intervals of a chromosome, such as --region gives."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from qscan_cli.base import limits
from qscan_cli.base.chromosomes import bare, genome_order
from qscan_cli.base.errors import CallError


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
        same = bare(self.chrom) == bare(other.chrom)
        return same and self.start <= other.end and other.start <= self.end


def union(intervals: Iterable[Interval]) -> list[Interval]:
    joined: list[Interval] = []
    for interval in sorted(intervals, key=lambda interval: (bare(interval.chrom), interval.start)):
        if joined and joined[-1].overlaps(interval):
            joined[-1] = Interval(interval.chrom, joined[-1].start, max(joined[-1].end, interval.end))
        else:
            joined.append(interval)
    return joined


def parse_intervals(texts: Iterable[str]) -> list[Interval]:
    """Parse the values of --region, and put them in genome order."""
    intervals = sorted(map(_parse, texts), key=lambda interval: interval.order)
    check_apart(intervals)
    return intervals


def check_apart(intervals: Iterable[Interval]) -> None:
    for first, second in pairwise(sorted(intervals, key=lambda interval: (bare(interval.chrom), interval.start))):
        if first.overlaps(second):
            raise CallError(f"--region {first} overlaps --region {second}: give one that covers both")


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
