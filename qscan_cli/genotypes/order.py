"""Checks that blocks come in order, and finds variants that come twice."""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.chromosomes import bare
from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.block import NO_ALLELE, Block

SORT = "sort it (`bcftools sort`)"


@dataclass
class _Extent:
    """What one file has had of one chromosome."""

    file_name: str
    first_pos: int
    last_pos: int


class OrderCheck:
    def __init__(self) -> None:
        self.chromosomes: list[str] = []
        self._extents: dict[str, list[_Extent]] = {}  # by chromosome

    def check(self, file_name: str, block: Block) -> None:
        extents, first = self._extents.setdefault(bare(block.chrom), []), int(block.pos[0])
        goes_on = not extents or block.chrom == self.chromosomes[-1]
        if extents and extents[-1].file_name != file_name and (first < extents[-1].last_pos or not goes_on):
            raise QscanError(_between_files(file_name, block, extents))
        if not goes_on:
            raise QscanError(
                f"{file_name}: the chromosome {block.chrom} comes back at position {first}, "
                f"after {self.chromosomes[-1]}; {SORT}"
            )
        pos = np.concatenate([[extents[-1].last_pos if extents else 0], block.pos])
        if len(back := np.flatnonzero(pos[1:] < pos[:-1])):
            before, after = pos[back[0] : back[0] + 2]
            raise QscanError(f"{file_name} is not sorted: {block.chrom}:{after} comes after position {before}; {SORT}")
        if not extents:
            self.chromosomes.append(block.chrom)
        if not extents or extents[-1].file_name != file_name:
            extents.append(_Extent(file_name, first, first))
        extents[-1].last_pos = int(pos[-1])


def _between_files(file_name: str, block: Block, extents: list[_Extent]) -> str:
    first, last = int(block.pos.min()), int(block.pos.max())
    for other in extents:
        if first <= other.last_pos and other.first_pos <= last:
            return (
                f"{other.file_name} and {file_name} overlap within {block.chrom}:{max(first, other.first_pos)}-"
                f"{other.last_pos}: join them into one sorted file (`bcftools concat -a -d exact`), or leave one out"
            )
    return (
        f"{extents[-1].file_name} and {file_name} both have some of the chromosome {block.chrom}, but one does not go "
        "on where the other ends: give the files in order, with one name for the chromosome"
    )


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
