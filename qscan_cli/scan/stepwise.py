"""Tells independent regions from the LD shadows of stronger ones."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import Chromosomes, bare
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval, union
from qscan_cli.base.settings import StepwiseRules
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import NEGLIGIBLE_FILL, no_annotations
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.report import Region, Report, TraitReport
from qscan_cli.scan.result import READING
from qscan_cli.scores.analysis import Analysis, FittedTrait
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.region_tests import GivenRegions, JointScores
from qscan_cli.stats.scores import Band, scores_of
from qscan_cli.stats.selection import best_first
from qscan_cli.stats.threshold import exceeds
from qscan_cli.stats.windows import whole_statistic

SAME = 1e-5  # the relative difference that rounding may leave between saved and recomputed values
LAST_WITH_EVERY_FILL = 2  # the last reading whose scores held even negligible missing calls
SETS_REMEMBERED = 64  # of independent regions, with their Σ_CC⁺


@dataclass(frozen=True)
class Verdict:
    region: Region
    conditional_statistic: float  # -inf where the independent regions explain all its variants
    shadow_of: Region | None  # None for an independent one

    @property
    def interval(self) -> Interval:
        return self.region.interval


@dataclass(frozen=True)
class TraitVerdicts:
    trait: TraitReport
    verdicts: list[Verdict]  # in genome order


def stepwise(
    report: Report, analysis: Analysis, dataset: Dataset, rules: StepwiseRules, threads: Threads = SERIAL
) -> list[TraitVerdicts]:
    """Judges each of the analysis's traits, which must be among the report's unless the scan skipped them."""
    skipped = (report.header.skipped or {}) if analysis.skipped is not None else {}
    reports = {trait.name: _report_of(trait, report) for trait in analysis.traits if trait.name not in skipped}
    wanted = union(region.interval for trait in reports.values() for region in trait.significant)
    verdicts = {}
    names, read = _read_genotypes(analysis, dataset, wanted, threads)
    for sample_set, by_chromosome in zip(analysis.sample_sets, read, strict=True):
        for trait in (trait for trait in sample_set.traits if trait.name in reports):
            regions = []
            for region in reports[trait.name].significant:
                own = next((block for block in by_chromosome if names.means(region.interval.chrom, block.chrom)), None)
                if (carriers := _carriers_of(region, own, trait.model, report.header.reading)) is None:
                    raise QscanError(
                        f"the genotypes at {region.interval} are not those of the saved scan ({trait.name} "
                        f"{region.key}): {_mend(report)}"
                    )
                regions.append(_Read(region, carriers))
            verdicts[trait.name] = _judge(reports[trait.name], trait.model, regions, rules)
    return [TraitVerdicts(trait, verdicts[name]) for name, trait in reports.items()]


def with_shadows(report: Report, judged: Sequence[TraitVerdicts]) -> Report:
    sources = {(own.trait.name, v.region.key): v.shadow_of.key for own in judged for v in own.verdicts if v.shadow_of}
    traits = [
        replace(trait, regions=[replace(own, shadow_of=sources.get((trait.name, own.key))) for own in trait.regions])
        for trait in report.traits
    ]
    return replace(report, traits=traits)


def _read_genotypes(
    analysis: Analysis, dataset: Dataset, wanted: Sequence[Interval], threads: Threads
) -> tuple[Chromosomes, list[list[FilteredBlock]]]:
    """Gives each sample set a block for each chromosome. Regions have their weights, so no annotation is needed."""
    if not wanted:
        return Chromosomes(), [[] for _ in analysis.sample_sets]
    stream = BlockStream(dataset, wanted, replace(analysis.filters(), annotate=no_annotations), threads)
    read: list[dict[str, list[FilteredBlock]]] = [defaultdict(list) for _ in analysis.sample_sets]
    for _, blocks in stream:
        for by_chrom, block in zip(read, blocks, strict=True):
            by_chrom[block.chrom].append(block)
    return stream.coverage.names, [list(map(FilteredBlock.join, by_chrom.values())) for by_chrom in read]


def _mend(report: Report) -> str:
    if_older = "; if these are they, qscan now reads them more rightly than it did: scan again"
    return "give the inputs of the scan" + (if_older if report.header.reading < READING else "")


def _report_of(trait: FittedTrait, report: Report) -> TraitReport:
    for saved in report.traits:
        if saved.name == trait.name:
            if difference := saved.info.difference(trait.info):
                raise QscanError(f"the saved scan and these inputs differ in {difference}: {_mend(report)}")
            return saved
    raise QscanError(f"the saved scan has no trait {trait.name}; it has {', '.join(own.name for own in report.traits)}")


def _judge(trait: TraitReport, model: NullModel, regions: Sequence["_Read"], rules: StepwiseRules) -> list[Verdict]:
    """Judges each region, from the best down, given the independent ones before it that lie within reach."""
    independent = _IndependentRegions(trait, model, rules.reach)
    if rules.order == "bf":
        evidence = np.array([read.region.log10_bf for read in regions])
        regions = [regions[k] for k in best_first(np.nan_to_num(evidence, nan=-1e300), np.arange(len(regions)))]
    long = sorted((read for read in regions if read.region.test.is_long), key=lambda read: read.region.rank)
    regions = [read for read in regions if not read.region.test.is_long] + long
    verdicts = independent.judge_in_turn(regions)
    # A shadow of two sources can outrank both. It shows once they are in, and then goes last.
    if rules.order == "bf" and (explained := independent.explained_by_the_others()):
        verdicts = independent.judge_in_turn([other for other in regions if other not in explained] + explained)
    return sorted(verdicts, key=lambda verdict: verdict.region.window.order)


@dataclass(frozen=True, eq=False)
class _Read:
    """A region with its genotypes."""

    region: Region
    carriers: Carriers

    @cached_property
    def as_condition(self) -> Carriers:
        """A long region is its weighted burden."""
        return self.carriers.burdens(self.region.variants.weight) if self.region.test.is_long else self.carriers

    @property
    def scores_as_condition(self) -> Array:
        variants = self.region.variants
        return np.array([variants.score @ variants.weight]) if self.region.test.is_long else variants.score

    def distance_to(self, other: "_Read") -> float:
        own, theirs = self.region.interval, other.region.interval
        return (
            max(own.start - theirs.end, theirs.start - own.end) if bare(own.chrom) == bare(theirs.chrom) else math.inf
        )


class _IndependentRegions:
    """The regions of one trait that are independent so far."""

    def __init__(self, trait: TraitReport, model: NullModel, reach: int) -> None:
        self._trait = trait
        self._model = model
        self._reach = reach
        self._regions: list[_Read] = []
        self._given = lru_cache(maxsize=SETS_REMEMBERED)(self._given_afresh)

    def judge_in_turn(self, regions: Sequence[_Read]) -> list[Verdict]:
        self._regions = []
        return [self._verdict(other) for other in regions]

    def explained_by_the_others(self) -> list[_Read]:
        """Takes out, from the last up, the regions that fail given all the others."""
        explained = []
        for read in self._regions[::-1]:
            if (near := self._near(read)) and not exceeds(self._given_all(read, near)[0], self._trait.threshold):
                self._regions.remove(read)
                explained.append(read)
        return explained[::-1]

    def _near(self, read: _Read) -> list[_Read]:
        return [other for other in self._regions if other is not read and other.distance_to(read) <= self._reach]

    def _given_all(self, read: _Read, near: Sequence[_Read]) -> tuple[float, JointScores, Array]:
        """Returns the conditional statistic, the region's own scores, and their Σ_IC."""
        own, cross = self._own_scores(read, near)
        return self._statistic(read.region, self._given(*near).apply(own, cross)), own, cross

    def _verdict(self, read: _Read) -> Verdict:
        """A region that passes joins the independent ones."""
        region, statistic = read.region, read.region.statistic
        if near := self._near(read):
            statistic, own, cross = self._given_all(read, near)
        if exceeds(statistic, self._trait.threshold):
            self._regions.append(read)
            return Verdict(region, statistic, None)
        crosses = np.hsplit(cross, np.cumsum([len(other.as_condition) for other in near[:-1]], dtype=int))
        left = [
            self._statistic(region, self._given(other).apply(own, part))
            for other, part in zip(near, crosses, strict=True)
        ]
        return Verdict(region, statistic, near[int(np.argmin(left))].region)

    def _given_afresh(self, *regions: _Read) -> GivenRegions:
        if sum(len(other.as_condition) for other in regions) > limits.STEPWISE_VARIANTS:
            raise QscanError(
                f"the independent regions of {self._trait.name} near {regions[0].region.interval} hold over "
                f"{limits.STEPWISE_VARIANTS:,} variants, which is the limit: lower --reach or the scan's --alpha"
            )
        scores = np.concatenate([other.scores_as_condition for other in regions])
        return GivenRegions(self._joint(scores, [other.as_condition for other in regions])[0])

    def _own_scores(self, read: _Read, others: Sequence[_Read]) -> tuple[JointScores, Array]:
        """Returns a region's scores, and their Σ_IC with the others."""
        variants, conditions = read.region.variants, [other.as_condition for other in others]
        if not read.region.test.is_long:
            return self._joint(variants.score, [read.carriers, *conditions])
        _, cross = self._joint(np.zeros(sum(map(len, conditions))), [*conditions, read.carriers])
        band = self._model.band(read.carriers, 1)
        return JointScores(variants.score, band.values[:, 0], band.unadjusted), cross.T

    def _joint(self, scores: Array, parts: Sequence[Carriers]) -> tuple[JointScores, Array]:
        """The scores are those of the first variants. Also returns their covariances with the rest."""
        everything = Carriers.join(parts)
        band = self._model.band(everything, width=len(everything), rows=len(scores))
        upper, cross = np.hsplit(band.upper_triangle(len(everything)), [len(scores)])
        return JointScores(scores, upper + np.triu(upper, 1).T, band.unadjusted), cross

    def _statistic(self, region: Region, scores: JointScores) -> float:
        weights = region.variants.weight
        if region.test.is_long:
            band = Band(scores.covariance[:, None], scores.unadjusted)
        else:
            band = Band.from_dense(scores.covariance, scores.unadjusted).narrowed(region.test.layout.reach.variants)
        band = replace(band, cumulants=region.variants.band.cumulants).weighted(weights)
        return region.window.scale.combined_value(whole_statistic(region.test.statistic, band, scores.scores * weights))


def _carriers_of(region: Region, read: FilteredBlock | None, model: NullModel, reading: int) -> Carriers | None:
    """Finds the region's own variants among those read. Several may share its first position."""
    saved = region.variants
    slack = SAME / 10 + np.zeros(len(saved))
    if reading <= LAST_WITH_EVERY_FILL:
        slack += 5 * np.sqrt(NEGLIGIBLE_FILL * saved.mac) * np.abs(model.residuals).max()
    starts: Sequence[int] = np.flatnonzero(read.pos == saved.pos[0]).tolist() if read else []
    for own in (read[start : start + len(saved)] for start in starts if read):
        if (
            np.array_equal(own.pos, saved.pos)
            and all(own.label(j)[1:] == saved.label(j)[1:] for j in range(len(saved)))
            and np.allclose(scores_of(own.carriers, [model.residuals])[:, 0], saved.score, SAME, atol=slack)
            and (region.test.is_annotated or np.allclose(region.test.weighting(own), saved.weight, SAME, atol=0))
        ):
            return own.carriers
    return None
