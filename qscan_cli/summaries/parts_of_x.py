"""PAR1, PAR2 and XY, which some studies keep apart and others have within X."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import PARTS_OF_X
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import log
from qscan_cli.summaries.consortium import Contribution, Study
from qscan_cli.summaries.format import SegmentRecord
from qscan_cli.summaries.reader import Piece

BETWEEN_THE_PARS = 10_000_000  # bases, at least


class PartsOfX:
    """Moves them to X if one study has their positions under another name. Otherwise they stay apart, as in a scan."""

    def __init__(self, studies: Sequence[Study]) -> None:
        by_study = [_on_x(segment for file in study.files for segment in file.header.segments) for study in studies]
        self.are_moved = any(_meet(own, theirs) for own, theirs in permutations(by_study, 2))
        self._x = next((segment.chrom for own in by_study for segment in own if segment.standard == "X"), "X")
        self._positions: dict[tuple[str, int], Array] = {}  # by path and segment
        self._warned: set[Study] = set()

    def pieces(self, contribution: Contribution) -> list[Piece]:
        """Gives a study's pieces, with those of each chromosome in order."""
        pieces = contribution.pieces()
        parts = [piece for piece in pieces if piece.segment.standard in PARTS_OF_X]
        if not (self.are_moved and parts):
            return pieces
        proper = [piece for piece in pieces if piece.segment.standard == "X"]
        on_x = [*proper, *(moved for part in parts for moved in self._moved(part, proper))]
        on_x.sort(key=lambda piece: piece.segment.first_pos)
        for before, after in pairwise(on_x):
            if after.segment.first_pos <= before.segment.last_pos:
                self._warn_of_mingling(contribution.study, parts[0].segment.chrom, after.segment.first_pos)
                return pieces
        return [piece for piece in pieces if piece.segment.standard not in ("X", *PARTS_OF_X)] + on_x

    def _moved(self, part: Piece, proper: Sequence[Piece]) -> Iterable[Piece]:
        """XY has both ends of X, and becomes two pieces. Without the rest of X, each covers only its own sites."""
        pos = self._positions_in(part)
        if proper:
            cuts = np.searchsorted(pos, [proper[0].segment.first_pos])
        else:
            cuts = 1 + np.flatnonzero(np.diff(pos) > BETWEEN_THE_PARS)
        chrom = proper[0].segment.chrom if proper else self._x
        for run in filter(len, np.split(pos, cuts)):
            first, last = int(run[0]), int(run[-1])
            start, end = (part.segment.start, part.segment.end) if proper else (first, last)
            yield replace(part, placed=SegmentRecord(chrom, "X", start, end, first, last))

    def _positions_in(self, part: Piece) -> Array:
        """Lists the sites of all the file's traits, so that they are all cut alike."""
        if (key := (part.path, part.number)) not in self._positions:
            by_samples = {id(trait.sample_set): trait for trait in part.source.summary.traits.values()}
            frames = (sites for trait in by_samples.values() for sites in Piece(trait, part.number).sites(Interval("")))
            self._positions[key] = np.unique(np.concatenate([np.empty(0, np.int64), *(sites.pos for sites in frames)]))
        return self._positions[key]

    def _warn_of_mingling(self, study: Study, part: str, pos: int) -> None:
        if study not in self._warned:
            self._warned.add(study)
            log.warning(
                f"the study {study.name} has variants of {part} among those of X, as near position {pos}, so they are "
                "not pooled with the other studies' X: have it name them all X, and summarise again"
            )


def _on_x(segments: Iterable[SegmentRecord]) -> list[SegmentRecord]:
    return [segment for segment in segments if segment.standard in ("X", *PARTS_OF_X)]


def _meet(own: Sequence[SegmentRecord], theirs: Sequence[SegmentRecord]) -> bool:
    """Whether one study has a part whose name the other lacks, though it has some of those positions."""
    unmatched = set(PARTS_OF_X) - {segment.standard for segment in theirs}
    parts = (segment for segment in own if segment.standard in unmatched)
    return any(
        part.first_pos <= other.last_pos and other.first_pos <= part.last_pos for part in parts for other in theirs
    )
