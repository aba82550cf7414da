"""Checks that blocks come in order, and finds variants that come twice."""

import numpy as np

from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import canonical
from qscan_cli.genotypes.block import NO_ALLELE, Block

SORT = "sort it (`bcftools sort`), and give files once each and in order"


class OrderCheck:
    def __init__(self) -> None:
        self.chromosomes: list[str] = []
        self._last_pos = 0

    def check(self, file_name: str, block: Block) -> None:
        if self.chromosomes[-1:] != [block.chrom]:
            if canonical(block.chrom) in map(canonical, self.chromosomes):
                raise QscanError(
                    f"{file_name}: the chromosome {block.chrom} comes back at position {block.pos[0]}, "
                    f"after {self.chromosomes[-1]}; {SORT}"
                )
            self.chromosomes.append(block.chrom)
            self._last_pos = 0
        pos = np.concatenate([[self._last_pos], block.pos])
        if len(back := np.flatnonzero(pos[1:] < pos[:-1])):
            before, after = pos[back[0] : back[0] + 2]
            raise QscanError(f"{file_name} is not sorted: {block.chrom}:{after} comes after position {before}; {SORT}")
        self._last_pos = int(pos[-1])


class RepeatCounter:
    def __init__(self) -> None:
        self._at_last_position: list[tuple[str, int, bytes]] = []

    def count(self, block: Block) -> int:
        """How many of the next block's variants repeat the CHROM, POS, REF and ALT of an earlier one."""
        pos = block.pos
        shared = np.concatenate([[True], pos[1:] == pos[:-1], [True]])  # the ends may share theirs with other blocks
        rows = np.flatnonzero(shared[1:] | shared[:-1])
        sites = self._at_last_position + [
            (block.chrom, position, label.partition(b"\t")[2])
            for position, label in zip(pos[rows].tolist(), block.labels[rows], strict=True)
            if not label.endswith(NO_ALLELE)
        ]
        distinct = set(sites)
        self._at_last_position = [site for site in distinct if site[:2] == (block.chrom, pos[-1])]
        return len(sites) - len(distinct)
