"""The union of the studies' sites: matched in their shortest spelling, and SNVs also with REF and ALT swapped."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.variants import Sites
from qscan_cli.kernels.parse.alleles import identities
from qscan_cli.summaries.columns import Fate, ReadSites
from qscan_cli.summaries.reader import Piece

ABSENT = 255  # in place of a Fate: the study does not list the site
SITES_AT_A_TIME = 4096  # of each study, at least


@dataclass(frozen=True)
class Union(Sites):
    """Of the studies' spellings of a variant, its label is one with ALT as the minor allele, and then a trimmed one."""

    identities: Array  # of the label, the same in any union: the draws are tied to them
    flipped: Array  # as the label has it
    ref_bases: Array  # the first of REF
    minor_differs: Array  # between studies that kept it
    # The rest are (sites, studies).
    fates: Array
    rows: Array  # its index among the segment's sites that the study kept; otherwise -1
    mac: Array
    n_samples: Array  # in whom the study would have seen it
    swapped: Array  # the study has REF and ALT the other way round
    covered: Array  # it lies in what the study summarised


def unite(pieces: Sequence[Piece | None], interval: Interval) -> Iterator[Union]:
    """Yields the union of the pieces' sites in the interval, in blocks that never split a position or a variant."""
    cursors = {k: _Cursor(piece, interval) for k, piece in enumerate(pieces) if piece}
    reached = 0.0
    while cursors and reached < np.inf:
        horizon = reached = min(cursor.fill(reached) for cursor in cursors.values())
        for start, end in sorted((move for cursor in cursors.values() for move in cursor.moves()), reverse=True):
            if start < horizon <= end:
                horizon = start
        if by_study := {k: sites for k, cursor in cursors.items() if (sites := cursor.take(horizon))}:
            yield _match(by_study, pieces)


class _Cursor:
    """One study's sites that are read and not yet matched."""

    def __init__(self, piece: Piece, interval: Interval) -> None:
        self._path = piece.path
        self._frames = piece.sites(interval)
        self._sites: ReadSites | None = None

    def fill(self, beyond: float) -> float:
        """Reads on beyond a position, and returns the one below which all the study's sites are now at hand."""
        while not self._sites or len(self._sites) < SITES_AT_A_TIME or self._sites.pos[-1] <= beyond:
            if (more := next(self._frames, None)) is None:
                return np.inf
            self._sites = ReadSites.join([self._sites, more]) if self._sites else more
            pos = self._sites.pos
            most = limits.SITES_AT_A_POSITION
            if (j := first_marked(pos[most:] == pos[:-most])) is not None:
                raise QscanError(f"{self._path} has over {most:,} variants at {more.chrom}:{pos[j]}, the limit")
        return float(self._sites.pos[-1])

    def moves(self) -> Iterable[tuple[int, int]]:
        """Gives the POS of each site at hand that trimming moves, as it is written and as it is trimmed."""
        if not self._sites:
            return ()
        written, (pos, _) = self._sites.pos, self._sites.shortest()
        return zip(written[pos > written].tolist(), pos[pos > written].tolist(), strict=True)

    def take(self, below: float) -> ReadSites | None:
        if not self._sites or not (length := int(np.searchsorted(self._sites.pos, below))):
            return None
        taken, self._sites = self._sites[:length], self._sites[length:]
        return taken


def _match(by_study: dict[int, ReadSites], pieces: Sequence[Piece | None]) -> Union:
    """An entry is one study's site. Variants at one position keep the order of the first study that kept each."""
    entries = ReadSites.join(list(by_study.values()))
    study = np.repeat(list(by_study), [len(sites) for sites in by_study.values()])
    identity, as_written, alleles = map(np.concatenate, zip(*map(_identify, by_study.values()), strict=True))
    is_padded = alleles["ref"] != entries.alleles["ref"]
    is_kept = entries.rows >= 0
    kept_first = np.argsort(~is_kept, kind="stable")
    _, firsts, inverse = np.unique(identity[kept_first], return_index=True, return_inverse=True)
    demerits = (4 * ~is_kept + 2 * (is_kept & entries.flipped) + is_padded)[kept_first]
    best = np.full(len(firsts), np.iinfo(np.int64).max)
    np.minimum.at(best, inverse, demerits * len(entries) + kept_first)
    leading = best % len(entries)  # the entry that labels each variant
    order = np.lexsort((firsts, entries.pos[leading]))
    leading = leading[order]
    variant = np.empty(len(entries), np.int64)  # of each entry
    variant[kept_first] = np.argsort(order)[inverse]

    def by_variant(values: Array, default: object) -> Array:
        table = np.full((len(leading), len(pieces)), default, values.dtype)
        for some in (~is_kept, is_kept):  # a study may have a site twice, and have kept one
            table[variant[some], study[some]] = values[some]
        return table

    pos = entries.pos[leading]
    fates = by_variant(entries.fates, ABSENT)
    ref = alleles["ref"]
    minor = np.where(entries.flipped, ref, alleles["alt"])
    covered = np.column_stack([_covered(piece, pos) for piece in pieces])
    everyone = [piece.source.sample_set.n_samples if piece else 0 for piece in pieces]
    return Union(
        chrom=entries.chrom,
        pos=pos,
        labels=_with_all_ids(entries.labels[leading], entries.labels[is_kept], variant[is_kept]),
        identities=np.where(is_padded, as_written, identity)[leading],
        flipped=entries.flipped[leading],
        ref_bases=entries.alleles["ref_base"][leading],
        minor_differs=np.bincount(variant, is_kept & (minor != minor[leading][variant]), len(leading)) > 0,
        fates=fates,
        rows=by_variant(entries.rows, -1),
        mac=by_variant(entries.mac * is_kept, 0),
        n_samples=np.where(fates == Fate.KEPT, by_variant(entries.called, 0), (fates == ABSENT) * covered * everyone),
        swapped=by_variant(is_kept & (ref != ref[leading][variant]), False),
        covered=covered,
    )


def _identify(sites: ReadSites) -> tuple[Array, Array, Array]:
    """Gives one study's identities in the shortest spelling and as written, and the ALLELES of the shortest."""
    kept = sites.rows >= 0
    as_written = identities(sites.pos, sites.alleles, kept)
    if not sites.has_long_alleles.any():
        return as_written, as_written, sites.alleles
    pos, alleles = sites.shortest()
    order = np.argsort(pos, kind="stable")
    shortest = np.empty_like(as_written)
    shortest[order] = identities(pos[order], alleles[order], kept[order])
    return shortest, as_written, alleles


def _covered(piece: Piece | None, pos: Array) -> Array:
    return (piece.segment.start <= pos) & (pos <= piece.segment.end) if piece else np.zeros(len(pos), bool)


def _with_all_ids(labels: Array, of_entries: Array, variant: Array) -> Array:
    """Where studies name a variant differently, its ID lists the names, as in VCF."""
    differs = of_entries != labels[variant]
    for j, other in zip(variant[differs].tolist(), of_entries[differs].tolist(), strict=True):
        own, _, alleles = labels[j].partition(b"\t")
        names = dict.fromkeys([*own.split(b";"), *other.partition(b"\t")[0].split(b";")])
        labels[j] = (b";".join(name for name in names if name != b".") or b".") + b"\t" + alleles
    return labels
