"""Genes, and which of them lie at a region."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qscan_cli.base.intervals import Interval, canonical


class Gene(NamedTuple):
    chrom: str
    start: int  # from 1, both ends included
    end: int
    name: str


class NearestGenes(NamedTuple):
    names: list[str]
    distance: int  # 0 where they overlap

    def __str__(self) -> str:
        """`APOB,LDLR`, or `APOB(1520bp)`."""
        return ",".join(f"{name}({self.distance}bp)" if self.distance else name for name in self.names)


class Genes:
    def __init__(self, genes: Iterable[Gene]) -> None:
        self._by_chrom: dict[str, list[Gene]] = defaultdict(list)
        for gene in sorted(set(genes)):
            self._by_chrom[canonical(gene.chrom)].append(gene)
        self._ends = {
            chrom: np.array([(gene.start, gene.end) for gene in listed]).T for chrom, listed in self._by_chrom.items()
        }

    def near(self, interval: Interval) -> list[Gene]:
        """The genes that overlap it, and the nearest on each side."""
        chrom = canonical(interval.chrom)
        if chrom not in self._by_chrom:
            return []
        starts, ends = self._ends[chrom]
        low = ends[ends < interval.start].max(initial=-1)
        high = starts[starts > interval.end].min(initial=starts.max())
        return [self._by_chrom[chrom][k] for k in np.flatnonzero((ends >= low) & (starts <= high)).tolist()]

    def nearest(self, interval: Interval) -> NearestGenes | None:
        """The genes that overlap it, or else the nearest."""
        near = self.near(interval)
        distances = [max(0, gene.start - interval.end, interval.start - gene.end) for gene in near]
        if not near:
            return None
        least = min(distances)
        names = (gene.name for gene, distance in zip(near, distances, strict=True) if distance == least)
        return NearestGenes(list(dict.fromkeys(names)), least)

    def has(self, chrom: str) -> bool:
        return canonical(chrom) in self._ends
