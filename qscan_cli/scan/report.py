"""All that is said of a whole scan: its thresholds, and its regions with their p-values. output/ only formats it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.base.trait_log import summed_up, warn
from qscan_cli.loci.genes import Genes, NearestGenes
from qscan_cli.scan.candidates import ScoredVariants, flank_of
from qscan_cli.scan.regions import SelectedWindow, select_regions
from qscan_cli.scan.result import ScanHeader, ScanResult
from qscan_cli.scan.sets import SetTable
from qscan_cli.stats.effects import (
    OF_A_STUDY,
    Effect,
    StudyBurdens,
    StudyEffects,
    burden_effect,
    study_burdens,
    study_effects,
)
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Family
from qscan_cli.stats.inflation import Inflation, QqCurve, ZCounts, inflation, qq_curves
from qscan_cli.stats.region_tests import Description, evidence
from qscan_cli.stats.single_variants import lead_variant, z_scores
from qscan_cli.stats.threshold import Scale, Tail, asymptotic_bound, exceeds, p_fwer, threshold, threshold_interval
from qscan_cli.stats.window_tests import TESTS_OF_A_MASK, Test


class Surroundings(NamedTuple):
    """A region's variants with some on each side, as far as they were kept."""

    variants: ScoredVariants
    z_scores: Array
    own: slice


@dataclass(frozen=True)
class Region:
    rank: int  # 1 for a trait's best
    window: SelectedWindow
    variants: ScoredVariants
    p_fwer: float  # NaN without replicates
    p_tail: float  # NaN also for few cases or a skew, unless the tests allow for them
    significant: bool
    p_skat: float
    p_burden: float
    log10_bf: float
    burden: Effect
    lead: int  # among its variants
    surroundings: Surroundings
    genes: NearestGenes | None
    study_effects: StudyEffects | None  # in a meta-analysis: of the lead variant, in the studies in the order given
    study_burdens: StudyBurdens | None  # and likewise of the region
    shadow_of: str | None = None  # the key of a region, where --stepwise found it a shadow of that

    @property
    def key(self) -> str:
        return f"R{self.rank}"

    @property
    def statistic(self) -> float:
        return self.window.statistic

    @property
    def test(self) -> Test:
        return self.window.test

    @property
    def test_statistic(self) -> float:
        return self.window.scale.own_value(self.statistic)

    @property
    def mac(self) -> float:
        return float(self.variants.mac[self.variants.weight > 0].sum())

    @property
    def interval(self) -> Interval:
        return self.variants.interval


class SetRow(NamedTuple):
    """A row of genes.tsv."""

    gene: str
    chrom: str
    mask: str
    values: Array  # its record in the SetTable
    test: str | None  # of its best window; None if the covariates explain it, and the rest is then NaN
    part: Interval | None
    statistic: float
    p_fwer: float
    p_tail: float
    significant: bool


@dataclass(frozen=True)
class Threshold:
    alpha: float | None  # None with --threshold
    value: float
    low: float  # the ends of its Monte Carlo interval
    high: float
    asymptotic_bound: float


@dataclass(frozen=True)
class TraitReport:
    info: TraitInfo
    null_maxima: Array  # on the combined scale, like the landscape and the regions' statistics
    thresholds: list[Threshold]  # one for each alpha; regions are judged by the first
    scanned: list[Interval]  # the segments that are long enough for a window, in genome order
    n_variants: int  # in those
    n_windows: int
    bins: Array  # of the landscape
    best_by_bin: Array
    regions: list[Region]  # best first: the significant ones, at least the --top best, and at least one
    top: int
    z_counts: ZCounts | None
    sets: Callable[[], Iterator[SetRow]]  # none, but in a scan of genes

    @property
    def name(self) -> str:
        return self.info.name

    @property
    def family(self) -> Family:
        return family_named(self.info.family)

    @property
    def threshold(self) -> float:
        return self.thresholds[0].value

    @property
    def inflation(self) -> Inflation:
        return inflation(self.z_counts) if self.z_counts else Inflation(math.nan, False)

    def qq_curves(self) -> list[QqCurve]:
        return qq_curves(self.z_counts) if self.z_counts else []

    @property
    def best(self) -> Region | None:
        return self.regions[0] if self.regions else None

    @property
    def significant(self) -> list[Region]:
        return [region for region in self.regions if region.significant]

    @property
    def listed(self) -> list[Region]:
        """The regions of regions.tsv, in genome order."""
        listed = (region for region in self.regions if region.significant or region.rank <= self.top)
        return sorted(listed, key=lambda region: region.window.order)


@dataclass(frozen=True)
class Report:
    header: ScanHeader
    traits: list[TraitReport]
    genes: Genes | None


def make_report(result: ScanResult) -> Report:
    header = result.header
    genes = None if header.genes is None else Genes(header.genes, header.coverage.names)
    with summed_up(len(header.traits)):
        return Report(header, [_trait_report(result, info, genes) for info in header.traits], genes)


def _trait_report(result: ScanResult, info: TraitInfo, genes: Genes | None) -> TraitReport:
    header, gathered = result.header, result.gathered[info.name]
    scales, null_maxima = combined = result.combined(info.name)
    kept = result.kept_by_segment(info.name)
    long_enough = np.flatnonzero(kept >= min(test.layout.fewest_variants for test in header.tests))
    n_variants = int(kept[long_enough].sum())
    thresholds = [_threshold(null_maxima, header.settings, alpha, n_variants) for alpha in header.settings.alpha]
    is_corrected = info.name in header.corrected
    if header.settings.corrects_tests and info.needs_correction and not is_corrected:
        warn(
            info.name,
            "this scan, or its calibration, is from before the omnibus allowed for few cases or a skew. "
            "Its error rate holds, but a new scan has more power",
        )
    are_z = [test.statistic == "z" for test in header.tests]
    tail = Tail(gathered.maxima.values, combined, are_z) if is_corrected or info.is_nearly_normal else None
    describe = _Describer(info, null_maxima, tail, thresholds[0].value, genes)
    windows = select_regions(gathered.candidates, scales, thresholds[0].value, header.settings)
    by_test = zip(scales, gathered.landscape.best.T, strict=True)
    return TraitReport(
        info=info,
        null_maxima=null_maxima,
        thresholds=thresholds,
        scanned=sorted((header.coverage.segments[k].interval for k in long_enough), key=lambda own: own.order),
        n_variants=n_variants,
        n_windows=int(gathered.tally.windows.sum()),
        bins=gathered.landscape.bins,
        best_by_bin=np.max([scale.combined(best) for scale, best in by_test], axis=0),
        regions=[describe.region(rank, window) for rank, window in enumerate(windows, 1)],
        top=header.settings.top,
        z_counts=gathered.z_scores.counted,
        sets=partial(describe.sets, gathered.sets or SetTable(), header, scales),
    )


def _threshold(null_maxima: Array, settings: Settings, alpha: float, n_variants: int) -> Threshold:
    bound = asymptotic_bound(n_variants, settings.lmin, settings.lmax, alpha) if settings.statistic == "q" else math.nan
    if settings.threshold is not None:
        return Threshold(None, settings.threshold, math.nan, math.nan, bound)
    return Threshold(alpha, threshold(null_maxima, alpha), *threshold_interval(null_maxima, alpha), bound)


@dataclass(frozen=True)
class _Describer:
    info: TraitInfo
    null_maxima: Array
    tail: Tail | None
    threshold: float
    genes: Genes | None

    def sets(self, table: SetTable, header: ScanHeader, scales: Sequence[Scale]) -> Iterator[SetRow]:
        masks = header.settings.annotations
        origins, units = np.array(scales).T
        for (chrom, gene), values in zip(table.genes, table.rows, strict=True):
            tests = slice(first := values["mask"] * TESTS_OF_A_MASK, first + TESTS_OF_A_MASK)
            combined = (values["best"] - origins[tests]) / units[tests]
            k = int(combined.argmax())
            named = gene, chrom, masks[values["mask"]].name, values
            if (statistic := float(combined[k])) == -math.inf:
                yield SetRow(*named, None, None, math.nan, math.nan, math.nan, False)
                continue
            part = Interval(chrom, int(values["part_start"][k]), int(values["part_end"][k]))
            p_values = p_fwer(self.null_maxima, statistic), self.tail.p(statistic) if self.tail else math.nan
            yield SetRow(
                *named, header.tests[first + k].name, part, statistic, *p_values, exceeds(statistic, self.threshold)
            )

    def region(self, rank: int, window: SelectedWindow) -> Region:
        """A long region lacks what needs all of its Σ. Its lead, its burden and its
        Bayes factor are those of the variants that its test weighed."""
        info, variants = self.info, window.variants
        weighed = np.flatnonzero(variants.weight)
        genes = self.genes.nearest(variants.interval) if self.genes else None
        if gene := window.stretch.gene:
            beta, se, p_burden, p_skat, log10_bf = window.stretch.burdens[list(Description._fields)][0].tolist()
            genes = NearestGenes([gene.name], 0)
        elif window.test.is_long:
            p_skat = log10_bf = math.nan
            beta, se, p_burden = window.stretch.burden_of(variants.interval)
        else:
            p_skat, p_burden, log10_bf = evidence(variants.band, variants.score, variants.weight, info.dispersion)
            beta, se = burden_effect(info, variants.band, variants.score, variants.mac, variants.risk, weighed)
        around = _surroundings(window, info.dispersion)
        lead = int(weighed[lead_variant(variants.p[weighed], around.z_scores[around.own][weighed])])
        return Region(
            rank=rank,
            window=window,
            variants=variants,
            p_fwer=p_fwer(self.null_maxima, window.statistic),
            p_tail=self.tail.p(window.statistic) if self.tail else math.nan,
            significant=exceeds(window.statistic, self.threshold),
            p_skat=p_skat,
            p_burden=p_burden,
            log10_bf=log10_bf,
            burden=Effect(beta, se),
            lead=lead,
            surroundings=around,
            genes=genes,
            study_effects=study_effects(info, variants.by_study[lead, :OF_A_STUDY]) if info.studies else None,
            study_burdens=study_burdens(info, variants.by_study, weighed) if info.studies else None,
        )


def _surroundings(window: SelectedWindow, dispersion: float) -> Surroundings:
    own = window.rows
    flank = flank_of(len(window.indexes), window.test)
    flank = len(window.stretch.variants) if window.stretch.gene else flank
    first = max(0, own.start - flank)
    variants = window.stretch.variants[first : own.stop + flank]
    z = z_scores(variants.score, variants.variance, dispersion)
    return Surroundings(variants, z, slice(own.start - first, own.stop - first))
