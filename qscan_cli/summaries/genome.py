"""The segments of a meta-analysis, and each study's piece in each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from qscan_cli.base import limits
from qscan_cli.base.chromosomes import PARTS_OF_X, Chromosomes, genome_order, standard
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval, check_apart
from qscan_cli.base.log import log
from qscan_cli.genotypes.coverage import Coverage, Segment, check_chromosomes
from qscan_cli.summaries.consortium import Consortium, Contribution
from qscan_cli.summaries.parts_of_x import PartsOfX
from qscan_cli.summaries.reader import Piece


@dataclass(frozen=True)
class SharedSegment:
    """A chromosome or --region, cut wherever a study goes from one piece to the next."""

    segment: Segment
    standard: str  # its chromosome's name in all the studies
    pieces: dict[str, list[Piece | None]]  # for each trait, of each of its studies

    @property
    def interval(self) -> Interval:
        return self.segment.interval


class Genome:
    def __init__(self, consortium: Consortium, asked: Sequence[Interval] = ()) -> None:
        self._consortium = consortium
        # By chromosome, trait and study.
        self._pieces = defaultdict[str, dict[tuple[str, int], list[Piece]]](lambda: defaultdict(list))
        parts_of_x = PartsOfX(consortium.studies)
        for trait, contributions in consortium.traits.items():
            reversed_files = _reversed_files(contributions)
            for k, contribution in enumerate(contributions):
                for piece in parts_of_x.pieces(contribution):
                    oriented = replace(piece, swaps_snvs=piece.path in reversed_files)
                    self._pieces[piece.segment.standard][trait, k].append(oriented)
        spellings = {name: self._spelling(name) for name in sorted(self._pieces, key=genome_order)}
        coded = any(standard(piece.segment.chrom) != name for name in self._pieces for piece in self._all_of(name))
        names = Chromosomes(tuple(spellings.values()), coded=coded)
        for part in asked if parts_of_x.are_moved else ():
            if names.decoded(part.chrom) in set(PARTS_OF_X) - set(spellings):
                raise QscanError(
                    f"--region {part}: some studies have that within X, so here it is a part of --region X"
                )
        check_chromosomes(asked, names)
        self.segments: list[SharedSegment] = []
        for name, chrom in spellings.items():
            wanted = [replace(interval, chrom=chrom) for interval in asked if names.means(interval.chrom, chrom)]
            check_apart(wanted)
            for interval in sorted(wanted, key=lambda interval: interval.start) if asked else [Interval(chrom)]:
                self.segments += self._segments_of(name, interval)
        chromosomes = list(dict.fromkeys(shared.interval.chrom for shared in self.segments))
        self.coverage = Coverage(list(asked), chromosomes, names, [shared.segment for shared in self.segments])

    def _all_of(self, name: str) -> list[Piece]:
        return [piece for own in self._pieces[name].values() for piece in own]

    def _spelling(self, name: str) -> str:
        """A chromosome's name as the largest study spells it, but X rather than 23."""

        def rank(piece: Piece) -> tuple[bool, int, str]:
            return standard(piece.segment.chrom) != name, -piece.source.sample_set.n_samples, piece.segment.chrom

        return min(self._all_of(name), key=rank).segment.chrom

    def _segments_of(self, name: str, interval: Interval) -> Iterator[SharedSegment]:
        borders = {_border(*pair) for own in self._pieces[name].values() for pair in pairwise(own)}
        for first, beyond in pairwise([0, *sorted(borders), limits.POSITION + 1]):
            start, end = max(first, interval.start), min(beyond - 1, interval.end)
            here = {
                key: piece
                for key, own in self._pieces[name].items()
                for piece in own
                if max(start, piece.segment.first_pos) <= min(end, piece.segment.last_pos)
            }
            if not here:
                continue
            parts = [piece.segment for piece in here.values()]
            start = max(start, min(part.start for part in parts))
            end = min(end, max(part.end for part in parts))
            first_pos, last_pos = min(part.first_pos for part in parts), max(part.last_pos for part in parts)
            segment = Segment(Interval(interval.chrom, start, end), max(start, first_pos), min(end, last_pos))
            pieces = {
                trait: [here.get((trait, k)) for k in range(len(contributions))]
                for trait, contributions in self._consortium.traits.items()
            }
            yield SharedSegment(segment, name, pieces)

    def warn_of_gaps(self) -> None:
        lacking = defaultdict[tuple[str, tuple[Interval, ...]], list[str]](list)  # traits, by study and what it lacks
        for trait, contributions in self._consortium.traits.items():
            for k, contribution in enumerate(contributions):
                if gaps := tuple(gap for shared in self.segments for gap in _gaps(shared, shared.pieces[trait][k])):
                    lacking[contribution.study.name, gaps].append(trait)
        for (study, gaps), traits in lacking.items():
            log.warning(f"the study {study} lacks {some(gaps, 25)} for {some(traits)}: is one of its files missing?")
        for before, after in pairwise(self.segments):
            if before.standard == after.standard and before.interval.end + 1 == after.interval.start:
                log.info(f"No window spans the border between {before.interval} and {after.interval}.")


def _reversed_files(contributions: Sequence[Contribution]) -> set[str]:
    """The paths of the files that have REF and ALT the other way round than the rest."""
    parts = [part for contribution in contributions for part in contribution.parts]
    found = [part.summary.path for part in parts if part.has_ref_as_minor()]
    return set(found) if len(found) < len(parts) else set()


def _gaps(shared: SharedSegment, piece: Piece | None) -> Iterator[Interval]:
    """The intervals where other studies have records, and the piece's study was not asked for any."""
    if piece is None:
        yield shared.interval
        return
    chrom, whole, own = shared.interval.chrom, shared.segment, piece.segment
    if whole.first_pos < own.start:
        yield Interval(chrom, whole.first_pos, own.start - 1)
    if own.end < whole.last_pos:
        yield Interval(chrom, own.end + 1, whole.last_pos)


def _border(before: Piece, after: Piece) -> int:
    """The position at which the later piece's part of the chromosome begins."""
    return after.segment.start if after.segment.start > before.segment.last_pos else after.segment.first_pos
