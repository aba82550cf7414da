"""SKAT and burden tests on fixed windows: the paper's comparator."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import some
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.account import (
    account_for_records,
    account_for_variants,
    check_whole_pass,
    skip_traits,
    warn_of_weak_filters,
)
from qscan_cli.scan.fixed_windows import FixedWindows, Grid, WindowCutter
from qscan_cli.scores.study import SampleSet, Study, TraitGroup
from qscan_cli.scores.trait_info import TraitInfo
from qscan_cli.stats.pvalues import skat_and_burden
from qscan_cli.stats.weights import ChosenWeights, Weighting

LEAST_MINOR_ALLELES = 3


@dataclass(frozen=True)
class TestedWindows:
    """Some windows of one segment, for one trait."""

    segment: int
    chrom: str
    start_pos: Array
    end_pos: Array
    n_variants: Array
    mac: Array
    p_skat: Array
    p_burden: Array


@dataclass(frozen=True)
class SlidingResult:
    info: TraitInfo
    windows: list[TestedWindows]  # in genome order
    threshold: float  # Bonferroni's

    def significant(self, p_skat: Array) -> Array:
        return p_skat <= self.threshold

    @property
    def p_skat(self) -> Array:
        return np.concatenate([each.p_skat for each in self.windows])


def slide(
    study: Study, stream: BlockStream, settings: Settings, grid: Grid, executor: Executor = SERIAL
) -> list[SlidingResult]:
    """The stream must have the study's filters."""
    by_trait: dict[str, list[TestedWindows]] = {trait.name: [] for trait in study.traits}
    for tested in executor.map(_tasks(study, stream, grid, ChosenWeights(settings))):
        for name, more in tested.items():
            by_trait[name].append(more)
    account_for_records(stream.coverage)
    check_whole_pass(stream.coverage, settings)
    warn_of_weak_filters(settings, stream.dropped[0])
    if nothing := stream.coverage.found_nothing_in():
        log.warning(f"skipped for having no variants: {some(nothing, 20)}")
    results, empty = {}, {}
    for sample_set, kept, dropped in zip(study.sample_sets, stream.kept, stream.dropped, strict=True):
        for trait in sample_set.traits:
            account = account_for_variants(trait.name, kept, dropped)
            windows = sorted(
                by_trait[trait.name], key=lambda each: stream.coverage.segments[each.segment].interval.order
            )
            if n_windows := sum(len(each.start_pos) for each in windows):
                results[trait.name] = SlidingResult(trait.info, windows, settings.alpha[0] / n_windows)
            else:
                empty[trait.name] = f"trait {trait.name}: no window has {LEAST_MINOR_ALLELES} minor alleles ({account})"
    study.skipped = skip_traits(empty, len(study.traits), study.skipped)
    return [results[trait.name] for trait in study.traits if trait.name in results]


def _tasks(
    study: Study, stream: BlockStream, grid: Grid, weighting: Weighting
) -> Iterator[Callable[[], dict[str, TestedWindows]]]:
    def tasks(sample_set: SampleSet, cuts: Iterable[FixedWindows]) -> Iterator[Callable[[], dict[str, TestedWindows]]]:
        return (partial(_test, group, cut, grid, weighting) for cut in cuts for group in sample_set.groups)

    cutters = [WindowCutter(grid) for _ in study.sample_sets]
    for segment, blocks in stream:
        for sample_set, cutter, block in zip(study.sample_sets, cutters, blocks, strict=True):
            yield from tasks(sample_set, cutter.add(segment, block))
    for sample_set, cutter in zip(study.sample_sets, cutters, strict=True):
        yield from tasks(sample_set, cutter.finish())


def _test(group: TraitGroup, cut: FixedWindows, grid: Grid, weighting: Weighting) -> dict[str, TestedWindows]:
    block, copies = cut.block, np.concatenate([[0], np.cumsum(cut.block.mac)])
    mac = np.round(copies[cut.high] - copies[cut.low], 6)
    starts, low, high, mac = (each[mac >= LEAST_MINOR_ALLELES] for each in (cut.start_pos, cut.low, cut.high, mac))
    weights = weighting(block)
    band = group.band(block.carriers, width=int((high - low).max(initial=1))).weighted(weights)
    dispersions = np.array([trait.info.dispersion for trait in group.traits])
    scores = group.scores(block.carriers) * weights[:, None] / np.sqrt(dispersions)
    p_skat, p_burden = np.empty((2, len(starts), len(group.traits)))
    for k, rows in enumerate(map(slice, low.tolist(), high.tolist())):
        p_skat[k], p_burden[k] = skat_and_burden(band[rows], scores[rows])
    varies = ~np.isnan(p_skat[:, 0])
    shared = (
        cut.segment,
        block.chrom,
        starts[varies],
        starts[varies] + grid.window - 1,
        (high - low)[varies],
        mac[varies],
    )
    return {name: TestedWindows(*shared, p_skat[varies, t], p_burden[varies, t]) for t, name in enumerate(group.names)}
