"""What the frames of a summary hold: columns of numbers, end to end. Whatever is read is checked here."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.variants import Sites, trimmed
from qscan_cli.kernels.parse.alleles import ALLELES, NEWLINE, TAB, read_alleles
from qscan_cli.stats.moments import Moments, SparseBand
from qscan_cli.stats.rebuilt_null import BINS
from qscan_cli.summaries.format import require

BYTE, SHORT, WORD, LONG, DOUBLE = "u1", "<u2", "<i4", "<i8", "<f8"
LARGEST = 1e15  # of any number: null scores must fit float32
# A row for each frame of sites, and for each of the band.
SITES_INDEX = np.dtype([(name, LONG) for name in ("segment", "first_pos", "last_pos", "sites", "variants", "offset")])
BAND_INDEX = np.dtype([(name, LONG) for name in ("segment", "variants", "offset")])


class Fate(IntEnum):
    """What became of a site at its study."""

    KEPT = 0
    COMMON = 1
    FAILED_FILTER = 2
    MISSING_CALLS = 3
    UNCERTAIN_DOSES = 4
    BY_LIST = 5


@dataclass(frozen=True)
class ListedSites(Sites):
    """The sites that a study kept or left out. The last three columns are 0 for one that it left out."""

    fates: Array
    flipped: Array
    called: Array  # samples
    mac: Array


@dataclass(frozen=True)
class ReadSites(ListedSites):
    alleles: Array  # ALLELES
    has_long_alleles: Array  # REF and ALT both have several bases, so it may have a shorter spelling
    rows: Array  # a kept one's index among its segment's kept ones; otherwise -1

    def with_snvs_swapped(self) -> "ReadSites":
        snvs = self.alleles["is_snv"]
        labels = self.labels.copy()
        labels[snvs] = [label[:-3] + label[:-4:-1] for label in labels[snvs].tolist()]
        return replace(self, labels=labels, alleles=_alleles_of(labels.tolist()), flipped=self.flipped ^ snvs)

    def shortest(self) -> tuple[Array, Array]:
        """Gives the POS and the ALLELES of each site's shortest spelling. The positions may be out of order."""
        if not len(rows := np.flatnonzero(self.has_long_alleles)):
            return self.pos, self.alleles
        pos, alleles = self.pos.copy(), self.alleles.copy()
        labels = []
        for j in rows.tolist():
            _, ref, alt = self.labels[j].upper().split(b"\t")
            pos[j], ref, alt = trimmed(int(pos[j]), ref, alt)
            labels.append(b"\t".join((b".", ref, alt)))
        alleles[rows] = _alleles_of(labels)
        return pos, alleles


def _alleles_of(labels: list[bytes]) -> Array:
    alleles = np.empty(len(labels), ALLELES)
    read_alleles(np.frombuffer(b"\n".join([*labels, b""]), np.uint8), alleles)
    return alleles


class TraitScores(NamedTuple):
    scores: Array
    case_shares: Array | None  # f, of a binary trait


def encode_sites(sites: ListedSites) -> bytes:
    numbers = (sites.pos, WORD), (sites.fates, BYTE), (sites.flipped, BYTE), (sites.called, WORD), (sites.mac, DOUBLE)
    return _packed(*numbers) + b"\n".join([*sites.labels.tolist(), b""])


def decode_sites(content: bytes, chrom: str, length: int, first_row: int, n_samples: int) -> ReadSites:
    columns = _Columns(content)
    pos, fates, flipped, called, mac = (columns.take(kind, length) for kind in (WORD, BYTE, BYTE, WORD, DOUBLE))
    text = columns.rest()
    alleles = np.empty(length, ALLELES)
    kept = fates == Fate.KEPT
    require(pos[0] > 0 and (np.diff(pos.astype(np.int64)) >= 0).all(), "its positions are out of order")
    require(fates.max() <= max(Fate) and flipped.max() <= 1, "a site has an unknown code")
    counts_fit = (mac > 0) & (mac <= called) & (called <= n_samples)
    require(counts_fit[kept].all(), "an allele count does not fit its number of samples")
    require(read_alleles(np.frombuffer(text, np.uint8), alleles), "a site lacks its ID, REF or ALT")
    return ReadSites(
        chrom=chrom,
        pos=pos.astype(np.int64),
        labels=np.array(text.split(b"\n")[:-1], object),
        fates=fates,
        flipped=flipped.astype(bool),
        called=called,
        mac=mac,
        alleles=alleles,
        has_long_alleles=_have_long_alleles(text),
        rows=np.where(kept, first_row + np.cumsum(kept) - 1, -1),
    )


def _have_long_alleles(text: bytes) -> Array:
    """Marks the lines of ID, REF and ALT in which neither allele is a single base."""
    codes = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero((codes == TAB) | (codes == NEWLINE)).reshape(-1, 3)
    return (ends[:, 1] - ends[:, 0] > 2) & (ends[:, 2] - ends[:, 1] > 2)


def encode_moments(moments: Moments) -> bytes:
    band = moments.band
    return _packed(
        (band.diagonal, DOUBLE),
        (moments.effective_carriers, DOUBLE),
        (moments.loadings.T, DOUBLE),
        (np.diff(band.indptr), SHORT),
        (band.lags, SHORT),
        (band.values, DOUBLE),
    )


def decode_moments(content: bytes, length: int, n_loadings: int, width: int, n_samples: int) -> Moments:
    columns = _Columns(content)
    diagonal, carriers = columns.take(DOUBLE, length), columns.take(DOUBLE, length)
    loadings = columns.take(DOUBLE, n_loadings * length).reshape(n_loadings, length).T
    indptr = np.concatenate([[0], np.cumsum(columns.take(SHORT, length), dtype=np.int64)])
    lags, values = columns.take(SHORT, int(indptr[-1])), columns.take(DOUBLE, int(indptr[-1]))
    columns.check_end()
    require((diagonal > 0).all(), "a variance is not positive")
    require(((carriers > 0) & (carriers <= n_samples)).all(), "a number of carriers does not fit the samples")
    require(((lags > 0) & (lags < width)).all(), "a covariance lies outside the band")
    return Moments(SparseBand(diagonal, indptr, lags, values), loadings, carriers)


def encode_scores(trait: TraitScores) -> bytes:
    return _packed(*((column, DOUBLE) for column in trait if column is not None))


def decode_scores(content: bytes, length: int, is_binary: bool) -> TraitScores:
    columns = _Columns(content)
    scores = columns.take(DOUBLE, length)
    shares = columns.take(DOUBLE, length) if is_binary else None
    columns.check_end()
    require(shares is None or ((shares > 0) & (shares < 1)).all(), "a share of cases is not between 0 and 1")
    return TraitScores(scores, shares)


def encode_histogram(counts: Array) -> bytes:
    return _packed((counts, WORD))


def decode_histogram(content: bytes) -> Array:
    columns = _Columns(content)
    counts = columns.take(WORD, BINS)
    columns.check_end()
    require(counts.min() >= 0 and np.count_nonzero(counts) > 1, "a histogram has no spread")
    return counts


def decode_index(content: bytes, kind: np.dtype) -> Array:
    require(len(content) % kind.itemsize == 0, "an index is cut short")
    index = np.frombuffer(content, kind)
    require((np.diff(index["offset"]) > 0).all(), "an index is out of order")
    return index


class _Columns:
    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, 0

    def take(self, kind: str, length: int) -> Array:
        size = length * np.dtype(kind).itemsize
        require(0 <= size <= len(self._content) - self._at, "a part is shorter than its index says")
        column = np.frombuffer(self._content, kind, length, self._at).astype(np.dtype(kind).newbyteorder("="))
        self._at += size
        require(kind != DOUBLE or (np.abs(column) < LARGEST).all(), "a number is infinite, huge or NaN")
        return column

    def rest(self) -> bytes:
        return self._content[self._at :]

    def check_end(self) -> None:
        require(self._at == len(self._content), "a part is longer than its index says")


def _packed(*columns: tuple[Array, str]) -> bytes:
    return b"".join(np.ascontiguousarray(column, kind).tobytes() for column, kind in columns)
