"""Genes, and which of them lie at a region."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.intervals import Interval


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
    """Looked up by the genotypes' names for the chromosomes."""

    def __init__(self, genes: Iterable[Gene], chromosomes: Chromosomes) -> None:
        self._chromosomes = chromosomes
        self._as_named: dict[str, list[Gene]] = defaultdict(list)
        for gene in set(genes):
            self._as_named[gene.chrom].append(gene)
        self._found: dict[str, tuple[list[Gene], Array]] = {}

    def _on(self, chrom: str) -> tuple[list[Gene], Array]:
        """In order, and their starts and ends."""
        if chrom not in self._found:
            named = (gene for name in self._chromosomes.find(chrom, self._as_named) for gene in self._as_named[name])
            genes = sorted(named, key=lambda gene: (gene.start, gene.end, gene.name))
            self._found[chrom] = genes, np.array([(gene.start, gene.end) for gene in genes]).T
        return self._found[chrom]

    def near(self, interval: Interval) -> list[Gene]:
        """The genes that overlap it, and the nearest on each side."""
        if not self.has(interval.chrom):
            return []
        genes, (starts, ends) = self._on(interval.chrom)
        low = ends[ends < interval.start].max(initial=-1)
        high = starts[starts > interval.end].min(initial=starts.max())
        return [genes[k] for k in np.flatnonzero((ends >= low) & (starts <= high)).tolist()]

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
        return bool(self._on(chrom)[0])
