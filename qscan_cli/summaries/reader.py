"""Reads a summary, by trait and by region."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.stats.moments import Moments
from qscan_cli.summaries import columns
from qscan_cli.summaries.columns import BAND_INDEX, SITES_INDEX, ReadSites, TraitScores
from qscan_cli.summaries.format import (
    FrameReader,
    GroupRecord,
    SampleSetRecord,
    SegmentRecord,
    TraitRecord,
    reporting_damage,
    require,
)

SNVS_TO_JUDGE = 10


class Summary:
    def __init__(self, path: str) -> None:
        self.path = path
        self.frames = FrameReader(path)
        with reporting_damage(path):
            self.header = self.frames.header()
        self.traits = {
            trait.name: SummarisedTrait(self, sample_set, group, trait, column)
            for sample_set in self.header.sample_sets
            for group in sample_set.groups
            for column, trait in enumerate(group.traits)
        }


@dataclass(frozen=True)
class SummarisedTrait:
    """One trait in one file."""

    summary: Summary
    sample_set: SampleSetRecord
    group: GroupRecord
    trait: TraitRecord
    column: int  # among the group's traits

    @property
    def people(self) -> tuple[str, str]:
        """The digests of the samples and of their values, since two studies may both number their samples from 1."""
        return self.sample_set.samples_digest, self.trait.values_digest

    @property
    def digest(self) -> str:
        """A digest of the people and the model, which is the same in all the files of one study."""
        model = self.trait.family, self.trait.transform, self.group.covariates_digest, self.group.kinship_digest or ""
        background = [self.trait.background_digest] if self.trait.background_digest else []
        return hashlib.sha256("\n".join([*self.people, *model, *background]).encode()).hexdigest()[:16]

    def histogram(self) -> Array:
        assert self.trait.histogram is not None
        with reporting_damage(self.summary.path):
            return columns.decode_histogram(self.summary.frames.read(self.trait.histogram))

    def has_ref_as_minor(self) -> bool:
        """Whether REF is the minor allele of most of its first SNVs, as when a BGEN was read the wrong way round."""
        first = next((sites for piece in self.pieces() for sites in piece.sites(Interval(""))), None)
        flipped = first.flipped[first.alleles["is_snv"] & (first.rows >= 0)] if first else np.empty(0)
        return len(flipped) >= SNVS_TO_JUDGE and 2 * int(flipped.sum()) > len(flipped)

    def pieces(self) -> list["Piece"]:
        return [Piece(self, number) for number in range(len(self.summary.header.segments))]


@dataclass(frozen=True)
class Piece:
    """One segment of one trait in one file."""

    source: SummarisedTrait
    number: int
    swaps_snvs: bool = False  # their REF and ALT, as they are read
    placed: SegmentRecord | None = None  # where it, or a part of it, stands in for another chromosome

    @property
    def path(self) -> str:
        return self.source.summary.path

    @property
    def segment(self) -> SegmentRecord:
        return self.placed or self._stored

    @property
    def _stored(self) -> SegmentRecord:
        return self.source.summary.header.segments[self.number]

    @property
    def band(self) -> int:
        return self.source.summary.header.band

    def index(self, offset: int, kind: np.dtype) -> Array:
        whole = columns.decode_index(self.source.summary.frames.read(offset), kind)
        index = whole[whole["segment"] == self.number]
        require(((index["variants"] >= 0) & (index["variants"] <= limits.SUMMARY_FRAME_SITES)).all(), "a part is huge")
        return index

    def sites(self, interval: Interval) -> Iterator[ReadSites]:
        """Yields its sites in the interval, frame by frame, under the interval's name for the chromosome."""
        sample_set, segment = self.source.sample_set, self._stored
        low, high = max(interval.start, self.segment.first_pos), min(interval.end, self.segment.last_pos)
        with reporting_damage(self.path):
            index = self.index(sample_set.index, SITES_INDEX)
            ends = np.column_stack([index["first_pos"], index["last_pos"]]).ravel()
            require((np.diff([segment.first_pos, *ends, segment.last_pos]) >= 0).all(), "an index is out of order")
            first_rows = np.cumsum(index["variants"]) - index["variants"]
            wanted = (index["last_pos"] >= low) & (index["first_pos"] <= high)
            for entry, first_row in zip(index[wanted], first_rows[wanted].tolist(), strict=True):
                require(0 < entry["sites"] <= limits.SUMMARY_FRAME_SITES, "a part is huge or empty")
                content = self.source.summary.frames.read(int(entry["offset"]))
                sites = columns.decode_sites(
                    content, interval.chrom, int(entry["sites"]), first_row, sample_set.n_samples
                )
                found = *sites.pos[[0, -1]], np.count_nonzero(sites.rows >= 0)
                require(found == (entry["first_pos"], entry["last_pos"], entry["variants"]), "its index does not fit")
                start, stop = np.searchsorted(sites.pos, [low, high + 1])
                if start < stop:
                    yield sites[start:stop].with_snvs_swapped() if self.swaps_snvs else sites[start:stop]


class VariantReader:
    """The moments and scores of a piece's kept variants, by their rows. It holds the frames that it last used."""

    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        self._frames = piece.source.summary.frames
        with reporting_damage(piece.path):
            self._index = piece.index(piece.source.group.index, BAND_INDEX)
            listed = piece.index(piece.source.sample_set.index, SITES_INDEX)["variants"].sum()
            require(self._index["variants"].sum() == listed, "its sites and its scores differ in number")
        self._first_rows = np.concatenate([[0], np.cumsum(self._index["variants"])])
        self._held: dict[int, tuple[Moments, TraitScores]] = {}

    def verify(self, rows: range) -> None:
        """Checks the frames of these rows by their checksums alone, which is quick."""
        with reporting_damage(self._piece.path):
            for frame in self._frames_with(rows):
                for offset in self._offsets(frame):
                    self._frames.checked(offset)

    def read(self, rows: range) -> tuple[Moments, TraitScores]:
        self._held = {frame: self._held.get(frame) or self._decode(frame) for frame in self._frames_with(rows)}
        moments, scores, shares = [], [], []
        for frame, (own, trait) in self._held.items():
            first = int(self._first_rows[frame])
            part = slice(max(0, rows.start - first), rows.stop - first)
            moments.append(own[part])
            scores.append(trait.scores[part])
            shares += [] if trait.case_shares is None else [trait.case_shares[part]]
        return Moments.join(moments), TraitScores(np.concatenate(scores), np.concatenate(shares) if shares else None)

    def _frames_with(self, rows: range) -> range:
        first, last = np.searchsorted(self._first_rows, [rows.start, rows.stop - 1], "right") - 1
        return range(first, last + 1)

    def _offsets(self, frame: int) -> tuple[int, int]:
        """The offsets of a frame of the band, and of the trait's scores that go with it."""
        band = scores = int(self._index["offset"][frame])
        for _ in range(1 + self._piece.source.column):
            scores = self._frames.next_offset(scores)
        return band, scores

    def _decode(self, frame: int) -> tuple[Moments, TraitScores]:
        source = self._piece.source
        length = int(self._index["variants"][frame])
        with reporting_damage(self._piece.path):
            band, scores = map(self._frames.read, self._offsets(frame))
            sizes = length, source.group.n_loadings, self._piece.band, source.sample_set.n_samples
            return columns.decode_moments(band, *sizes), columns.decode_scores(scores, length, source.trait.is_binary)
