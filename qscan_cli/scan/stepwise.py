"""Tells independent regions from the LD shadows of stronger ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.intervals import canonical, union
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.report import Region, Report, TraitReport
from qscan_cli.scores.study import FittedTrait, Study
from qscan_cli.stats.null.model import NullModel
from qscan_cli.stats.scores import Band, scores_of
from qscan_cli.stats.shadows import GivenRegions, JointScores, joined
from qscan_cli.stats.threshold import exceeds
from qscan_cli.stats.windows import WindowStatistics

SAME = 1e-5  # the relative difference that rounding may leave between saved and recomputed values


@dataclass(frozen=True)
class Verdict:
    region: Region
    conditional_statistic: float  # -inf where the independent regions explain all its variants
    shadow_of: Region | None  # None for an independent one


@dataclass(frozen=True)
class TraitVerdicts:
    trait: TraitReport
    verdicts: list[Verdict]  # in genome order


def stepwise(report: Report, study: Study, dataset: Dataset, executor: Executor = SERIAL) -> list[TraitVerdicts]:
    """For each of the study's traits, which must be among the report's."""
    reports = {trait.name: _report_of(trait, report) for trait in study.traits}
    wanted = union(region.interval for trait in reports.values() for region in trait.significant)
    read: list[dict[str, list[FilteredBlock]]] = [defaultdict(list) for _ in study.sample_sets]
    if wanted:
        for _, blocks in BlockStream(dataset, wanted, study.filters(report.result.settings), executor):
            for by_chrom, block in zip(read, blocks, strict=True):
                by_chrom[canonical(block.chrom)].append(block)
    verdicts = {}
    for sample_set, by_chrom in zip(study.sample_sets, read, strict=True):
        genotypes = {chrom: FilteredBlock.join(blocks) for chrom, blocks in by_chrom.items()}
        for trait in sample_set.traits:
            verdicts[trait.name] = _judge(reports[trait.name], trait.model, genotypes)
    return [TraitVerdicts(trait, verdicts[name]) for name, trait in reports.items()]


def _report_of(trait: FittedTrait, report: Report) -> TraitReport:
    for saved in report.traits:
        if saved.name == trait.name:
            if difference := saved.info.difference(trait.info):
                raise QscanError(f"the saved scan and these inputs differ in {difference}: give the inputs of the scan")
            return saved
    raise QscanError(
        f"the saved scan has no trait {trait.name}; it has {', '.join(each.name for each in report.traits)}"
    )


def _judge(trait: TraitReport, model: NullModel, genotypes: dict[str, FilteredBlock]) -> list[Verdict]:
    """From the best down, each region given the independent ones before it on its chromosome."""
    independent: dict[str, _IndependentRegions] = defaultdict(lambda: _IndependentRegions(trait, model))
    verdicts = []
    for region in trait.significant:
        chrom = canonical(region.interval.chrom)
        verdicts.append(independent[chrom].judge(region, _carriers_of(region, genotypes.get(chrom), trait, model)))
    return sorted(verdicts, key=lambda verdict: verdict.region.window.order)


@dataclass(frozen=True)
class _Independent:
    region: Region
    carriers: Carriers
    columns: slice  # its variants among all the independent ones
    alone: GivenRegions


class _IndependentRegions:
    """Those of one trait on one chromosome, so far."""

    def __init__(self, trait: TraitReport, model: NullModel) -> None:
        self._trait, self._model = trait, model
        self._regions: list[_Independent] = []
        self._scores = JointScores(np.empty(0), np.empty((0, 0)), np.empty(0))
        self._together = GivenRegions(self._scores)

    def judge(self, region: Region, carriers: Carriers) -> Verdict:
        """A region that passes joins the independent ones."""
        own, cross = self._scores_and_cross_covariance(region, carriers)
        statistic = self._statistic(region, self._together.apply(own, cross)) if self._regions else region.statistic
        if exceeds(statistic, self._trait.threshold):
            self._add(region, carriers, own, cross)
            return Verdict(region, statistic, None)
        left = [self._statistic(region, each.alone.apply(own, cross[:, each.columns])) for each in self._regions]
        return Verdict(region, statistic, self._regions[int(np.argmin(left))].region)

    def _scores_and_cross_covariance(self, region: Region, carriers: Carriers) -> tuple[JointScores, Array]:
        """The region's own, and its Σ_IC with the independent regions."""
        size, everything = len(carriers), Carriers.join([carriers, *(each.carriers for each in self._regions)])
        band = self._model.band(everything, width=len(everything), rows=size)
        upper, cross = np.hsplit(band.upper_triangle(len(everything)), [size])
        return JointScores(region.variants.scores, upper + np.triu(upper, 1).T, band.unadjusted), cross

    def _statistic(self, region: Region, scores: JointScores) -> float:
        weights = region.variants.weights
        band = Band.from_dense(scores.covariance, scores.unadjusted).weighted(weights)
        window = WindowStatistics(self._trait.test.statistic, band, n_starts=1, lmin=len(weights))
        return float(window.statistics(scores.scores * weights)[0, 0])

    def _add(self, region: Region, carriers: Carriers, own: JointScores, cross: Array) -> None:
        so_far = len(self._scores.scores)
        if so_far + len(carriers) > limits.STEPWISE_VARIANTS:
            raise QscanError(
                f"the independent regions of {self._trait.name} on {region.interval.chrom} hold over "
                f"{limits.STEPWISE_VARIANTS:,} variants, which is the limit: scan with a lower --alpha"
            )
        self._regions.append(_Independent(region, carriers, slice(so_far, so_far + len(carriers)), GivenRegions(own)))
        self._scores = joined(self._scores, own, cross)
        self._together = GivenRegions(self._scores)


def _carriers_of(region: Region, read: FilteredBlock | None, trait: TraitReport, model: NullModel) -> Carriers:
    """The region's own variants among those read. Several may share its first position."""
    saved = region.variants
    starts: Sequence[int] = np.flatnonzero(read.pos == saved.pos[0]).tolist() if read else []
    for own in (read[start : start + len(saved)] for start in starts if read):
        if (
            np.array_equal(own.pos, saved.pos)
            and all(own.label(j)[1:] == saved.label(j)[1:] for j in range(len(saved)))
            and np.allclose(scores_of(own.carriers, [model.residuals])[:, 0], saved.scores, SAME, atol=SAME / 10)
            and np.allclose(trait.test.weighting(own), saved.weights, SAME, atol=0)
        ):
            return own.carriers
    raise QscanError(
        f"the genotypes at {region.interval} are not those of the saved scan ({trait.name} {region.key}): "
        "give the inputs of the scan"
    )
