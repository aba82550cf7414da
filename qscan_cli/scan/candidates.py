"""The windows that may still become regions, with all that describes them once the genotypes are gone."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Sites
from qscan_cli.files.archive import FolderReader, FolderWriter
from qscan_cli.scan.gathering import Gatherer, NullMaxima, Placement, Scanned
from qscan_cli.scores.batch import GeneLabel, ScoreBatch
from qscan_cli.stats import selection
from qscan_cli.stats.burdens import case_alleles
from qscan_cli.stats.effects import OF_A_STUDY
from qscan_cli.stats.region_tests import BurdenTest, burden_of_genotypes
from qscan_cli.stats.scores import Band
from qscan_cli.stats.selection import BestByStart
from qscan_cli.stats.threshold import threshold
from qscan_cli.stats.window_tests import Test, widest_reach

if TYPE_CHECKING:
    from qscan_cli.scan.result import Gathered

LEAST_FLANK = 10  # variants
GROWTH_BEFORE_PRUNING = 1.25
VARIANTS_FOR_A_TOP_REGION = 4  # times the test's reach
BYTES_BESIDE_THE_BAND = 200  # of a variant
LIKELY_CAUSE = "look for confounding (ancestry, batches, relatives), or for a threshold that is too low"
# The columns of ScoredVariants that a saved scan has in its table of variants.
COLUMNS = {"pos": "<i8", "flipped": "?"} | dict.fromkeys(
    ["maf", "mac", "weight", "score", "variance", "unadjusted", "beta", "se", "p"], "<f8"
)
OPTIONAL = ("risk", "case_alleles")  # those that it has apart, and only where they are known
VARIANT = np.dtype(list(COLUMNS.items()))
LONG_WINDOW = np.dtype([("start", "<i8"), ("end", "<i8"), *((name, "<f8") for name in BurdenTest._fields)])


@dataclass(frozen=True)
class ScoredVariants(Sites):
    """Variants with one trait's scores, and one test's weights."""

    flipped: Array
    maf: Array
    mac: Array
    weight: Array
    score: Array  # unweighted, like all that follows
    variance: Array
    unadjusted: Array  # as in Band
    beta: Array
    se: Array
    p: Array
    risk: Array  # as in VariantTests; NaN in an old file
    case_alleles: Array  # NaN also for a trait without cases, and in a meta-analysis
    covariances: Array  # the values of a Band, as wide as the test's reach, or as the longest window that is wanted
    cumulants: Array  # as in Band; without columns where the tests are not corrected
    by_study: Array  # as in ScoreBatch; a scan of genotypes has no studies

    @classmethod
    def of(cls, batch: ScoreBatch, column: int, rows: slice | Array, weights: Array, width: int) -> "ScoredVariants":
        """Copies some of a batch's variants out of it."""
        variants = batch.variants[rows]
        band = batch.band[rows]
        in_cases = np.full(len(variants), np.nan)
        if batch.genotypes:
            in_cases = case_alleles(
                batch.genotypes.carriers[rows], variants.maf, batch.genotypes.models[column].fit.cases
            )
        return cls(
            chrom=variants.chrom,
            pos=variants.pos,
            labels=variants.labels,
            flipped=variants.flipped,
            maf=variants.maf,
            mac=variants.mac,
            weight=weights[rows],
            score=batch.scores[rows, column],
            variance=band.variances(),
            unadjusted=band.unadjusted,
            case_alleles=in_cases,
            covariances=band.values[:, :width],
            cumulants=np.empty((len(variants), 0)) if band.cumulants is None else band.cumulants,
            by_study=batch.by_study(rows, width)
            if batch.by_study
            else np.empty((len(variants), OF_A_STUDY + width, 0)),
            **batch.test_variants(batch.traits[column], rows)._asdict(),
        ).copy()

    @property
    def interval(self) -> Interval:
        return Interval(self.chrom, int(self.pos[0]), int(self.pos[-1]))

    def minor_allele(self, j: int) -> str:
        return self.label(j).ref if self.flipped[j] else self.label(j).alt

    @property
    def band(self) -> Band:
        return Band(self.covariances, self.unadjusted, self.cumulants if self.cumulants.shape[1] else None)


@dataclass(frozen=True)
class Stretch:
    """The windows of some consecutive starts."""

    segment: int
    first: int  # the first start's index among the segment's kept variants
    best: Array  # the best statistic of each start
    variants: ScoredVariants  # all that the windows reach
    # The burdens of the long windows that may be listed, by their positions. The band cannot give them.
    burdens: Array = field(default_factory=lambda: np.empty(0, LONG_WINDOW))
    gene: GeneLabel | None = None  # of a set, whose best window is then the one of `burdens`
    cut_at: float = -np.inf  # the floor for which it was last cut short

    @property
    def best_by_start(self) -> BestByStart:
        return BestByStart(self.segment, self.first, self.best, self.variants.pos)

    def burden_of(self, interval: Interval) -> BurdenTest:
        found = self.burdens[(self.burdens["start"] == interval.start) & (self.burdens["end"] == interval.end)]
        return BurdenTest(*(float(found[name][0]) if len(found) else math.nan for name in BurdenTest._fields))


class Candidates(Gatherer):
    """The stretches that hold every window of one test that may still be listed."""

    WINDOW = LONG_WINDOW  # of `Stretch.burdens`

    def __init__(self, tests: Sequence[Test], number: int, settings: Settings, maxima: NullMaxima) -> None:
        self.test = tests[number]
        self.stretches: list[Stretch] = []
        self.n_variants = self.nbytes = 0  # of the stretches, when they were last pruned
        self._number = number
        self.settings = settings
        self._maxima = maxima
        self._has_burdens = self.test.is_long or settings.is_of_genes
        self._rivals_reach = widest_reach(tests)
        self._floor = -np.inf  # no window below it will be listed, since the threshold only rises as a scan goes on

    def top_floor(self, *more: BestByStart) -> float:
        """Returns a level of this test that the --top best regions reach, whichever tests they come from. The best
        region is always wanted. `more` are starts that are not yet among the stretches."""
        seen = [*(stretch.best_by_start for stretch in self.stretches), *more]
        return selection.top_floor(seen, max(1, self.settings.top), self._rivals_reach)

    def has_more_than(self, n_variants: int) -> bool:
        """The variants that --top needs do not count."""
        for_a_region = VARIANTS_FOR_A_TOP_REGION * (sum(self.test.layout.reach) + self.test.flank)
        return self.n_variants > n_variants + max(1, self.settings.top) * for_a_region

    def above(self, floor: float) -> list[Stretch]:
        """Narrows the stretches to the starts that reach this level."""
        narrowed = []
        for whole in self.stretches:
            for first, beyond, rows in self._ranges_above(whole.best_by_start, floor):
                if beyond - first < len(whole.best):
                    best, variants = whole.best[first:beyond].copy(), whole.variants[rows].copy()
                    narrowed.append(replace(whole, first=whole.first + first, best=best, variants=variants))
                else:
                    narrowed.append(whole)
        return narrowed

    def _ranges_above(self, seen: BestByStart, floor: float) -> list[tuple[int, int, slice]]:
        """Lists ranges of starts, each with the variants that it reaches."""
        reach = self.test.layout.reach
        ranges = selection.starts_above(seen, floor, reach, self.test.flank)
        return [(first, beyond, reach.rows(seen.pos, first, beyond)) for first, beyond in ranges]

    def _new_floor(self, *more: BestByStart) -> float:
        level = self.settings.threshold
        if level is None:
            level = threshold(self._maxima.values[self._number], self.settings.alpha[0])
        return selection.just_below(min(self.top_floor(*more), level))

    def _keep(self, stretches: list[Stretch]) -> None:
        self.stretches = stretches
        self.n_variants = sum(len(stretch.variants) for stretch in stretches)
        self.nbytes = sum(s.variants.covariances.nbytes + s.variants.by_study.nbytes for s in stretches)
        self.nbytes += self.n_variants * BYTES_BESIDE_THE_BAND

    def add(self, scanned: Scanned) -> None:
        batch = scanned.windowed.batch
        best = scanned.windowed.best[self._number][:, scanned.column]
        if best.max() <= self._floor:
            return
        seen = BestByStart(batch.segment, batch.first, best, batch.variants.pos)
        self._floor = max(self._floor, self._new_floor(seen))
        weights = scanned.windowed.weights[self._number]
        stretches = self.above(self._floor)
        for first, beyond, rows in self._ranges_above(seen, self._floor):
            variants = ScoredVariants.of(batch, scanned.column, rows, weights, self.test.layout.reach.variants)
            stretch = Stretch(batch.segment, batch.first + first, best[first:beyond].copy(), variants)
            if self.test.is_long:
                stretch = self._with_burdens(stretch, scanned, first)
            stretches.append(self._cut_short(stretch, self._floor))
        self._keep(stretches)

    def _cut_short(self, stretch: Stretch, floor: float) -> Stretch:
        """Keeps only the variants and covariances that the windows above the floor need, with their surroundings.

        That is a third of them where one window is wanted, as for each test of each trait without a signal.
        """
        layout, variants = self.test.layout, stretch.variants
        if not layout.can_be_cut_short or len(stretch.best) > layout.reach.variants or floor <= stretch.cut_at:
            return stretch
        windows = self.test.windows(variants.band, variants.weight, variants.pos, len(stretch.best))
        is_wanted = windows.statistics(variants.score * variants.weight) >= floor
        longest = int(np.max(windows.lengths * is_wanted, initial=layout.fewest_variants))
        stop = np.max((windows.firsts + windows.lengths) * is_wanted, initial=len(stretch.best))
        variants = variants[: stop + flank_of(longest, self.test)]
        narrow = replace(variants, covariances=variants.covariances[:, :longest])
        return replace(stretch, variants=narrow.copy(), cut_at=floor)

    def _with_burdens(self, stretch: Stretch, scanned: Scanned, first_row: int) -> Stretch:
        batch, variants = scanned.windowed.batch, stretch.variants
        assert batch.genotypes
        model, is_corrected = batch.genotypes.models[scanned.column], batch.band.cumulants is not None
        windows = self.test.windows(variants.band, variants.weight, variants.pos, len(stretch.best))
        above = windows.statistics(variants.score * variants.weight) >= self._floor
        burdens = []
        for first, stop in sorted(
            {*zip(windows.firsts[above], (windows.firsts + windows.lengths)[above], strict=True)}
        ):
            carriers = batch.genotypes.carriers[first_row + first : first_row + stop]
            tested = burden_of_genotypes(model, carriers, variants.weight[first:stop], is_corrected)
            burdens.append((variants.pos[first], variants.pos[stop - 1], *tested))
        return replace(stretch, burdens=np.array(burdens, LONG_WINDOW))

    def merge(self, part: Self, placement: Placement) -> None:
        for stretch in part.stretches:
            first = stretch.first + (placement.earlier_variants if stretch.segment == 0 else 0)
            self.stretches.append(replace(stretch, segment=stretch.segment + placement.first_segment, first=first))
        # Pruning after every part would take quadratic time, so it waits until there is much to gain.
        if sum(len(stretch.variants) for stretch in self.stretches) > GROWTH_BEFORE_PRUNING * self.n_variants:
            self.finish()

    def finish(self) -> None:
        if self.stretches:
            floor = self._new_floor()
            in_order = sorted(self.above(floor), key=lambda stretch: (stretch.segment, stretch.first))
            self._keep([self._cut_short(stretch, floor) for stretch in in_order])

    def save(self, folder: FolderWriter) -> None:
        """The stretches' arrays are stored end to end."""
        k = self._number
        variants = [stretch.variants for stretch in self.stretches]
        folder.notes[f"{k}/stretches"] = [
            (s.variants.chrom, s.segment, s.first, len(s.best), len(s.variants)) for s in self.stretches
        ]
        if variants:
            tables = [np.rec.fromarrays([getattr(own, name) for name in COLUMNS], VARIANT) for own in variants]
            folder.array(f"{k}/best", "<f8", [stretch.best for stretch in self.stretches])
            folder.array(f"{k}/variants", VARIANT, tables)
            folder.array(f"{k}/labels", "u1", [np.frombuffer(b"\n".join([*own.labels, b""]), "u1") for own in variants])
            folder.notes[f"{k}/widths"] = [own.covariances.shape[1] for own in variants]
            folder.array(f"{k}/band", "<f8", [own.covariances.ravel() for own in variants])
        for name in OPTIONAL:
            if any(np.isfinite(getattr(own, name)).any() for own in variants):
                folder.notes[f"{k}/has_{name}"] = True
                folder.array(f"{k}/{name}", "<f8", [getattr(own, name) for own in variants])
        if variants and variants[0].cumulants.size:
            folder.notes[f"{k}/has_cumulants"] = True
            folder.array(f"{k}/cumulants", "<f8", [own.cumulants for own in variants])
        if variants and self._has_burdens:
            folder.notes[f"{k}/n_burdens"] = [len(stretch.burdens) for stretch in self.stretches]
            folder.array(f"{k}/burdens", self.WINDOW, [stretch.burdens for stretch in self.stretches])
        if variants and variants[0].by_study.size:
            folder.array(f"{k}/by_study", "<f8", [own.by_study for own in variants])

    def load(self, folder: FolderReader) -> None:
        k = self._number
        if not (stored := folder.note(f"{k}/stretches", list[tuple[str, int, int, int, int]])):
            return
        n = sum(size for *_, size in stored)
        width = self.test.layout.reach.variants
        best = folder.array(f"{k}/best", "<f8", (sum(n_starts for *_, n_starts, _ in stored),))
        table = folder.array(f"{k}/variants", VARIANT, (n,))
        stored_too = [name for name in OPTIONAL if folder.note(f"{k}/has_{name}", bool, False)]
        has_cumulants = folder.note(f"{k}/has_cumulants", bool, False)
        by_study = np.empty((n, OF_A_STUDY + width, 0))
        if self.settings.is_of_summaries:  # an older file lacks the studies' bands
            known = folder.array(f"{k}/by_study", "<f8")
            by_study = np.pad(known, ((0, 0), (0, OF_A_STUDY + width - known.shape[1]), (0, 0)), constant_values=np.nan)
        loaded = ScoredVariants(
            chrom="",
            labels=np.array(folder.array(f"{k}/labels", "u1").tobytes().split(b"\n")[:-1], object).reshape(n),
            covariances=np.empty((n, 0)),
            cumulants=folder.array(f"{k}/cumulants", "<f8", (n, 4)) if has_cumulants else np.empty((n, 0)),
            by_study=by_study,
            **{name: np.ascontiguousarray(table[name]) for name in COLUMNS},
            **{
                name: folder.array(f"{k}/{name}", "<f8", (n,)) if name in stored_too else np.full(n, np.nan)
                for name in OPTIONAL
            },
        )
        *_, n_starts, sizes = zip(*stored, strict=True)
        widths = folder.note(f"{k}/widths", list[int], [width] * len(stored))
        cells = np.multiply(sizes, widths)
        shape = (int(cells.sum()),) if f"{k}/widths" in folder.notes else (n, width)
        bands = _parts(folder.array(f"{k}/band", "<f8", shape).ravel(), cells)
        by_stretch = zip(stored, _parts(best, n_starts), _parts(loaded, sizes), bands, strict=True)
        for (chrom, segment, first, _, size), own_best, variants, band in by_stretch:
            variants = replace(variants, chrom=chrom, covariances=band.reshape(size, -1))
            self.stretches.append(Stretch(segment, first, own_best, variants))
        if self._has_burdens:
            counts = folder.note(f"{k}/n_burdens", list[int])
            burdens = _parts(folder.array(f"{k}/burdens", self.WINDOW, (sum(counts),)), counts)
            self.stretches = [replace(s, burdens=own) for s, own in zip(self.stretches, burdens, strict=True)]


def _parts(whole: Any, sizes: Iterable[int]) -> list[Any]:
    return [whole[first:stop] for first, stop in pairwise(accumulate(sizes, initial=0))]


def flank_of(length: int, test: Test) -> int:
    """Gives the variants on each side of a window that its close-up shows, as far as they are kept."""
    return max(LEAST_FLANK, length // 2, test.flank)


class Allowance:
    """Bounds what a scan or a merge gathers, and so its memory."""

    def __init__(self, most_bytes: int, most_variants: int = limits.SIGNIFICANT_VARIANTS) -> None:
        """`most_variants` is --max-significant, for each trait and test."""
        self._most_bytes = most_bytes
        self._most_variants = most_variants
        self._bytes_by_trait: dict[str, tuple[int, int]] = {}  # of its candidates, and of all that it has
        self._of_candidates = self._bytes = 0
        self._lock = threading.Lock()

    def check(self, trait: str, gathered: "Gathered") -> None:
        own = sum(each.nbytes for each in gathered.candidates), sum(each.nbytes for each in gathered)
        with self._lock:
            before, self._bytes_by_trait[trait] = self._bytes_by_trait.get(trait, (0, 0)), own
            self._of_candidates += own[0] - before[0]
            self._bytes += own[1] - before[1]
        or_top = ", or lower --top" * bool(gathered.candidates[0].settings.top)
        self.check_fits(trait, 0, or_top)
        if any(candidates.has_more_than(self._most_variants) for candidates in gathered.candidates):
            raise QscanError(
                f"over {self._most_variants:,} variants lie in windows that pass the threshold for {trait}, which "
                f"is the limit: {LIKELY_CAUSE}{or_top}. If they are true, raise --max-significant"
            )

    def check_fits(self, name: str, more_bytes: int, or_top: str = "") -> None:
        if self._bytes + more_bytes <= self._most_bytes:
            return
        if 2 * (self._of_candidates + more_bytes) < self._bytes:
            raise QscanError("the results of so many traits do not fit in memory: ask for more, or run fewer at once")
        raise QscanError(
            f"so much of the genome passes the threshold for {name} that its regions do not fit in memory: "
            f"{LIKELY_CAUSE}{or_top}. If they are true, ask for more memory"
        )
