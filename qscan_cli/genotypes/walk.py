"""Checks that blocks come in order, and cuts them to the regions asked for."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import NO_ALLELE, Block
from qscan_cli.kernels.rows import FIRST
from qscan_cli.regions import Region, canonical

SORT = "sort it (`bcftools sort`), and give files once each and in order"


class Walk:
    def __init__(self, regions: Sequence[Region]) -> None:
        self._regions = regions
        self.chromosomes: list[str] = []
        self.counts: Counter[str] = Counter()  # records read, those outside every region, repeated variants
        self.pos = 0
        self._at_last_position: list[tuple[str, int, bytes]] = []

    def through(self, blocks: Iterable[tuple[str, Block]]) -> Iterator[tuple[Region, Block]]:
        for name, block in blocks:
            yield from self.step(name, block)

    def step(self, name: str, block: Block) -> list[tuple[Region, Block]]:
        """The parts of the next block, each with the region (by default the chromosome) that it lies in."""
        self._check_order(name, block)
        self._count_repeats(block)
        parts = []
        for region in self._here:
            if region.start <= block.pos[-1] and block.pos[0] <= region.end:
                start, stop = np.searchsorted(block.pos, [region.start, region.end + 1])
                if start < stop:
                    parts.append((region, block.slice(start, stop)))
        read = np.count_nonzero(block.flags & FIRST)
        self.counts["read"] += int(read)
        self.counts["outside"] += int(read - sum(np.count_nonzero(part.flags & FIRST) for _, part in parts))
        return parts

    def _count_repeats(self, block: Block) -> None:
        pos = block.pos
        shared = np.concatenate([[True], pos[1:] == pos[:-1], [True]])  # the ends may share theirs with other blocks
        rows = np.flatnonzero(shared[1:] | shared[:-1])
        sites = self._at_last_position + [
            (block.chrom, place, label.partition(b"\t")[2])
            for place, label in zip(pos[rows].tolist(), block.labels[rows], strict=True)
            if not label.endswith(NO_ALLELE)
        ]
        distinct = set(sites)
        self.counts["repeated"] += len(sites) - len(distinct)
        self._at_last_position = [site for site in distinct if site[:2] == (block.chrom, self.pos)]

    def _check_order(self, name: str, block: Block) -> None:
        if self.chromosomes[-1:] != [block.chrom]:
            key = canonical(block.chrom)
            if key in map(canonical, self.chromosomes):
                raise QscanError(
                    f"{name}: the chromosome {block.chrom} comes back at position {block.pos[0]}, "
                    f"after {self.chromosomes[-1]}; {SORT}"
                )
            self.chromosomes.append(block.chrom)
            self.pos = 0
            regions = self._regions or [Region(block.chrom)]
            self._here = [replace(region, chrom=block.chrom) for region in regions if canonical(region.chrom) == key]
        pos = np.concatenate([[self.pos], block.pos])
        if len(back := np.flatnonzero(pos[1:] < pos[:-1])):
            raise QscanError(
                f"{name} is not sorted: {block.chrom}:{pos[back[0] + 1]} comes after position {pos[back[0]]}; {SORT}"
            )
        self.pos = int(pos[-1])
