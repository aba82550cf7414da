"""The variants that `qscan background` holds: a megabase at a time, packed and scored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.threads import Threads
from qscan_cli.base.variants import Sites
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.filtering import KEPT, Filtered, SampleFilter
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.stats.common_scores import Scored, Scorer, Scores
from qscan_cli.stats.packed import PackedDoses

SLICE_BASES = 1_000_000
ROUGHNESS = 2  # a rough χ² may be so many times too small, as when the carriers are siblings


class CountingFilter(SampleFilter):
    """It judges the variants, and leaves their doses as they were read: one copy serves all the sets of samples."""

    def doses(self, block: Block, kept: Array, flipped: Array, fills: Array) -> Carriers:
        return Carriers.none(len(kept))


@dataclass(frozen=True)
class Held(Sites):
    numbers: Array  # each one's place among all the variants that a pass reads
    doses: PackedDoses
    maf: Array  # (variants, sample sets); 0 where a set leaves the variant out
    flipped: Array  # (variants, sample sets): REF is the minor allele


class Slice(NamedTuple):
    """The held variants of one chromosome between two multiples of SLICE_BASES, as one trait sees them."""

    end: int  # beyond its last position
    held: Held
    maf: Array
    flipped: Array
    fills: Array  # the mean copies of ALT, which stand for a missing call
    scores: Scores


class Wanted(NamedTuple):
    """A variant is held for any of these reasons."""

    least_maf: float
    least_chi_square: float
    numbers: Array


class Slicer:
    def __init__(
        self, traits: Sequence[Scored], sample_sets: Sequence[int], n_genotyped: int, are_dosages: bool, wanted: Wanted
    ) -> None:
        """`sample_sets` gives each trait's place among the stream's filters."""
        self._scorer = Scorer(traits, n_genotyped)
        self._sample_sets = list(sample_sets)
        self._n_genotyped = n_genotyped
        self._are_dosages = are_dosages
        self._wanted = wanted

    def slices(self, stream: BlockStream, threads: Threads) -> Iterator[list[Slice]]:
        """Yields each slice, for each trait."""
        for (_, end), parts in groupby(self._parts(stream), lambda part: (part[1].chrom, part[0])):
            held = Held.join([held for _, held in parts])
            maf, flipped = held.maf.T[self._sample_sets], held.flipped.T[self._sample_sets]
            fills = 2 * np.where(flipped, 1 - maf, maf)
            scores = self._scorer.scores(held.doses, np.ones(len(held), bool), fills, threads)
            yield [Slice(end, held, *own) for own in zip(maf, flipped, fills, scores, strict=True)]

    def _parts(self, stream: BlockStream) -> Iterator[tuple[int, Held]]:
        """Yields what is held of each block, after the end of its slice."""
        read = 0
        for _, block, by_sample_set in stream.judged():
            numbers = read + np.arange(len(block))
            read += len(block)
            maf, flipped = _frequencies(by_sample_set)
            is_held = self._is_wanted(block, maf, flipped) | np.isin(numbers, self._wanted.numbers)
            ends = (block.pos // SLICE_BASES + 1) * SLICE_BASES
            for end in np.unique(ends[is_held]).tolist():
                own = is_held & (ends == end)
                doses = PackedDoses.of(block.carriers, own, self._n_genotyped, self._are_dosages)
                sites = block.chrom, block.pos[own], block.labels[own]
                yield end, Held(*sites, numbers[own], doses, maf[own], flipped[own])

    def _is_wanted(self, block: Block, maf: Array, flipped: Array) -> Array:
        """A rare variant whose ALT nearly everybody has is held in any case, since it has no rough score."""
        is_kept = maf > 0
        is_wanted = np.count_nonzero(is_kept & ((maf >= self._wanted.least_maf) | flipped), axis=1) > 0
        is_rarer = is_kept.any(axis=1) & ~is_wanted
        if is_rarer.any():
            rough = self._scorer.rough_scores(block.carriers[is_rarer])
            best = np.max([own.chi_square() for own in rough], axis=0)
            is_wanted[is_rarer] = ROUGHNESS * best > self._wanted.least_chi_square
        return is_wanted


def _frequencies(by_sample_set: Sequence[Filtered]) -> tuple[Array, Array]:
    flipped = np.column_stack([filtered.flipped for filtered in by_sample_set])
    maf = np.zeros(flipped.shape)
    for k, filtered in enumerate(by_sample_set):
        maf[filtered.by_cause[KEPT], k] = filtered.kept.maf
    return maf, flipped
