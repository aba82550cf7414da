"""A quick pass over the sites before a meta-analysis, so that whatever is wrong shows at once."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import combinations
from operator import add

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.joins import RULES, Join
from qscan_cli.base.log import count, log
from qscan_cli.summaries.columns import Fate
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import Pooling, widest_spans
from qscan_cli.summaries.reader import Piece, VariantReader
from qscan_cli.summaries.union import ABSENT, Union, unite

COMMON_MAF = 0.01  # a site this common in one study is nearly always seen in another
ENOUGH_TO_JUDGE = 10
MOSTLY_COMPLEMENTS = 0.75  # of the REFs that clash; between two builds, a third are
MUCH_OF_THE_UNION, MANY_SITES = 0.1, 1000
TELLING_MAC = 10  # from here on, two studies have the same count by chance less than one time in ten
FAR_MORE = 1.5
NOISE = 5  # standard deviations; singletons come in clusters
BASE_BITS = np.zeros(256, np.uint8)  # by a base's lower-case letter; none for N and the like
BASE_BITS[list(b"acgt")] = 1, 2, 4, 8
COMPLEMENT_BITS = np.zeros(16, np.uint8)
COMPLEMENT_BITS[[1, 2, 4, 8]] = 8, 4, 2, 1


@dataclass
class Surveyed:
    """What the survey found for one trait."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    rows: dict[tuple[int, int], range] = field(default_factory=dict)  # that are needed, by segment and study
    warnings: list[str] = field(default_factory=list)


def survey(consortium: Consortium, genome: Genome, pooling: Pooling) -> dict[str, Surveyed]:
    """Surveys each trait. Traits with the same samples in every study have the same sites, and are surveyed once."""
    by_samples: dict[tuple[tuple[int, ...], ...], Surveyed] = {}
    by_trait = {}
    for trait, contributions in consortium.traits.items():
        key = tuple(tuple(id(part.sample_set) for part in contribution.parts) for contribution in contributions)
        if key not in by_samples:
            by_samples[key] = _survey(trait, [own.study.name for own in contributions], genome, pooling)
        by_trait[trait] = by_samples[key]
        for (segment, k), rows in by_trait[trait].rows.items():
            piece = genome.segments[segment].pieces[trait][k]
            assert piece
            VariantReader(piece).verify(rows)
    for warning in dict.fromkeys(warning for surveyed in by_samples.values() for warning in surveyed.warnings):
        log.warning(warning)
    return by_trait


def _survey(trait: str, studies: list[str], genome: Genome, pooling: Pooling) -> Surveyed:
    surveyed = Surveyed()
    agreement = _Agreement(studies)
    lmax = pooling.settings.lmax
    too_narrow: dict[tuple[str, int], int] = {}  # the band that a file needs, by its path and its own band
    for number, shared in enumerate(genome.segments):
        pieces = shared.pieces[trait]
        rows = np.empty((0, len(pieces)), np.int64)
        spans = np.full(len(pieces), 2 * lmax)
        for union in unite(pieces, shared.interval):
            agreement.add(union, pieces)
            variants, dropped = pooling.apply(union, genome.coverage.joins)
            surveyed.kept += len(variants)
            surveyed.dropped.update(dropped)
            if len(variants):
                rows = np.concatenate([rows[-lmax:], variants.rows])
                spans = np.maximum(spans, widest_spans(rows, lmax))
            for k, own in enumerate(variants.rows.T):
                if len(own := own[own >= 0]):
                    earlier = surveyed.rows.get((number, k))
                    surveyed.rows[number, k] = range(earlier.start if earlier else own.min(), own.max() + 1)
        for piece, span in zip(pieces, spans.tolist(), strict=True):
            if piece and span > piece.band:
                too_narrow[piece.path, piece.band] = max(span, too_narrow.get((piece.path, piece.band), 0))
    surveyed.warnings = list(agreement.warnings())
    if too_narrow:
        raise _band_error(too_narrow, lmax, bool(pooling.lists.extract))
    return surveyed


def _band_error(too_narrow: dict[tuple[str, int], int], lmax: int, extracts: bool) -> QscanError:
    (path, band), needed = max(too_narrow.items(), key=lambda item: item[1])
    others = f" (like {count(len(too_narrow) - 1, 'other file')})" if len(too_narrow) > 1 else ""
    fault = f"{path}{others} has a band of {band:,}, too narrow for --lmax {lmax}"
    remedies = ["lower --lmax"]
    if needed > 2 * lmax:
        fault += " once this run's filters have thinned its variants"
        remedies += ["give intervals as --region and not as --extract"] * extracts
    if needed <= limits.BAND:
        remedies.append(f"ask for `qscan summarize --band {needed}`")
    else:
        remedies.append("have the studies apply those filters")
    return QscanError(f"{fault}: {', or '.join(remedies)}")


@dataclass
class _Overlap:
    """What each pair of studies has in common on one chromosome. Each count is (studies, studies)."""

    common: Array  # the first's common sites, where the second looked
    common_and_seen: Array
    positions: Array  # at which both have a variant
    other_ref: Array  # those of them where no REF agrees
    other_strand: Array  # those again where it is the complement

    @classmethod
    def of(cls, union: Union) -> "_Overlap":
        seen = union.fates != ABSENT
        is_frequent = (union.mac >= 2 * COMMON_MAF * union.n_samples) & (np.round(union.mac) > 2)
        is_common = (union.fates == Fate.COMMON) | is_frequent
        starts = np.flatnonzero(np.diff(union.pos, prepend=-1))
        bits = BASE_BITS[union.ref_bases]
        refs = np.bitwise_or.reduceat(seen * bits[:, None], starts)  # (positions, studies)
        disputed = refs[np.bitwise_or.reduceat(bits, starts) != bits[starts]]
        other_ref, other_strand = np.zeros((2, seen.shape[1], seen.shape[1]))
        for k, own in enumerate(disputed.T[:, :, None]):
            clashes = (own > 0) & (disputed > 0) & (own & disputed == 0)
            other_ref[k] = clashes.sum(axis=0)
            other_strand[k] = (clashes & (COMPLEMENT_BITS[own] == disputed)).sum(axis=0)
        common = _together(is_common, union.covered), _together(is_common, seen)
        return cls(*common, _together(refs > 0, refs > 0), other_ref, other_strand)

    def __add__(self, other: "_Overlap") -> "_Overlap":
        return _Overlap(*(np.add(own, vars(other)[name], dtype=float) for name, own in vars(self).items()))

    def shared_common_sites(self, a: int, b: int) -> tuple[int, int]:
        """One study may have been given only its rare variants, so this gives the better way round, if both tell."""
        ways = [(int(self.common[pair]), int(self.common_and_seen[pair])) for pair in ((a, b), (b, a))]
        return min(ways) if min(ways)[0] < ENOUGH_TO_JUDGE else max(ways, key=lambda way: way[1] / way[0])

    def agreeing_refs(self, a: int, b: int) -> tuple[int, int]:
        return int(self.positions[a, b]), int(self.positions[a, b] - self.other_ref[a, b])


def _join(rule: str, by_chromosome: dict[str, _Overlap], counts: Callable[[_Overlap], tuple[int, int]]) -> Join:
    """Chromosomes that are too short to be judged alone are judged together."""
    short = [chrom for chrom, overlap in by_chromosome.items() if counts(overlap)[0] < RULES[rule].enough]
    join = Join(rule)
    for chrom, overlap in by_chromosome.items():
        if chrom not in short:
            join.count(chrom, *counts(overlap))
    if short:
        join.count(some(short), *counts(reduce(add, map(by_chromosome.__getitem__, short))))
    return join


class _Agreement:
    """Counts how well the studies' sites agree. Most of its counts are (studies, studies)."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        pairs = len(names), len(names)
        self._by_chromosome: dict[str, _Overlap] = {}
        self._one_allele_each, self._two_and_none = np.zeros(pairs), np.zeros(pairs)
        self._telling, self._with_one_count = np.zeros(pairs), np.zeros(pairs)
        self._reversed: set[int] = set()
        self._swapped, self._beyond_its_sites, self._sites = np.zeros((3, len(names)), np.int64)

    def add(self, union: Union, pieces: Sequence[Piece | None]) -> None:
        seen = union.fates != ABSENT
        mac = np.round(union.mac)
        overlap, earlier = _Overlap.of(union), self._by_chromosome.get(union.chrom)
        self._by_chromosome[union.chrom] = earlier + overlap if earlier else overlap
        self._one_allele_each += _together(mac == 1, mac == 1)
        self._two_and_none += _together(mac == 2, ~seen & union.covered)
        telling = mac >= TELLING_MAC
        self._telling += _together(telling, telling)
        for k, rows in enumerate(telling.T):
            self._with_one_count[k] += (mac[rows] == mac[rows, k, None]).sum(axis=0)
        self._swapped += (union.swapped & ~union.minor_differs[:, None]).sum(axis=0)
        for k, piece in enumerate(pieces):
            if piece:
                outside = (union.pos < piece.segment.first_pos) | (union.pos > piece.segment.last_pos)
                self._beyond_its_sites[k] += np.count_nonzero(outside & union.covered[:, k])
                self._reversed |= {k} if piece.swaps_snvs else set()
                self._sites[k] += len(union)

    def warnings(self) -> Iterator[str]:
        for a, b in combinations(range(len(self._names)), 2):
            yield from self._of_builds(a, b)
            yield from self._of_shared_people(a, b)
        for k in range(len(self._names)):
            yield from self._of_one_study(k)

    def _of_one_study(self, k: int) -> Iterator[str]:
        name, beyond = self._names[k], self._beyond_its_sites[k]
        if k in self._reversed:
            yield (
                f"the study {name} has REF and ALT swapped: its REF is mostly the minor allele. Its SNVs are turned "
                "round, but its indels match only as they are written. If it has BGEN files, see --ref-first"
            )
        if self._swapped[k]:
            yield (
                f"{self._swapped[k]:,} SNVs have REF and ALT swapped between {name} and another study, and were "
                "matched all the same. Indels, annotations and lists match only as they are written"
            )
        if beyond > np.clip(MUCH_OF_THE_UNION * self._sites[k], ENOUGH_TO_JUDGE, MANY_SITES):
            yield (
                f"the study {name} lacks part of a chromosome: {beyond:,} of the others' sites lie before the first or "
                "after the last in one of its files. Is a file missing?"
            )

    def _of_builds(self, a: int, b: int) -> Iterator[str]:
        both = f"the studies {self._names[a]} and {self._names[b]}"
        agreeing_refs = partial(_Overlap.agreeing_refs, a=a, b=b)
        if finding := _join("most REFs", self._by_chromosome, agreeing_refs).finding():
            whole = reduce(add, self._by_chromosome.values())
            is_strand = whole.other_strand[a, b] > MOSTLY_COMPLEMENTS * whole.other_ref[a, b]
            cause = "one has the alleles of the other strand" if is_strand else "they differ in genome build"
            raise QscanError(f"{both}{finding}: {cause}")
        shared_sites = partial(_Overlap.shared_common_sites, a=a, b=b)
        for rule, counts in (("some REFs", agreeing_refs), ("studies", shared_sites)):
            if finding := _join(rule, self._by_chromosome, counts).finding():
                yield both + finding

    def _of_shared_people(self, a: int, b: int) -> Iterator[str]:
        """Two copies of an allele among different people fall one in each study with a chance of at most 2p(1 − p),
        against p² and (1 − p)² for both in one. Ancestry and relatives only make it less."""
        shared = self._one_allele_each[a, b]
        expected = 2 * np.sqrt(self._two_and_none[a, b] * self._two_and_none[b, a])
        if shared > FAR_MORE * expected + NOISE * np.sqrt(expected + ENOUGH_TO_JUDGE):
            yield (
                f"the studies {self._names[a]} and {self._names[b]} share {shared:,.0f} singletons, where at most "
                f"about {expected:,.0f} are plausible: are the same people, or their relatives, in both? That would "
                "give false regions"
            )
        elif self._with_one_count[a, b] > self._telling[a, b] / 2 + ENOUGH_TO_JUDGE:
            yield (
                f"the studies {self._names[a]} and {self._names[b]} have the very same allele counts in most variants, "
                "so they are nearly the same people, and the regions are false: is one study given twice?"
            )


def _together(first: Array, second: Array) -> Array:
    """Counts at [a, b] the sites that `first` marks for study a and `second` for study b. Both are (sites, studies)."""
    return first.T.astype(np.float32) @ second.astype(np.float32)
