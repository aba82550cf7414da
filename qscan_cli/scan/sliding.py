"""SKAT and burden tests on fixed windows: the paper's comparator."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.account import (
    account_for_records,
    account_for_variants,
    check_whole_pass,
    skip_traits,
    warn_of_weak_filters,
)
from qscan_cli.scores.analysis import Analysis, SampleSet, TraitGroup
from qscan_cli.scores.batching import USUAL_BATCH, Pending
from qscan_cli.stats.region_tests import skat_and_burden
from qscan_cli.stats.window_tests import ChosenWeights, Weighting


@dataclass(frozen=True)
class Grid:
    """Window k covers the positions k·step + 1 to k·step + window."""

    window: int
    step: int

    def start(self, k: Array | int) -> Array:
        return np.asarray(k) * self.step + 1

    def first_holding(self, pos: Array) -> Array:
        return np.maximum(0, -((self.window - pos) // self.step))

    def last_holding(self, pos: Array) -> Array:
        return (pos - 1) // self.step


class FixedWindows(NamedTuple):
    """Some variants of one segment, and the windows that lie whole in them."""

    segment: int
    block: FilteredBlock
    start_pos: Array
    low: Array  # its variants in the block, from `low` to before `high`
    high: Array


class WindowCutter:
    """Hands out each window that holds a variant, once no more can come."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._pending = grid, Pending()
        self._segment = self._next_window = self._new_variants = self._new_carriers = 0

    def add(self, segment: int, block: FilteredBlock) -> Iterator[FixedWindows]:
        if segment != self._segment:
            yield from self.finish()
            self._segment = segment
        self._pending.add(block)
        self._new_variants += len(block)
        self._new_carriers += block.carriers.n_entries
        if self._new_variants >= USUAL_BATCH.starts or self._new_carriers >= USUAL_BATCH.carriers:
            joined = self._pending.joined()
            yield from self._cut(joined, stop=int(self._grid.first_holding(joined.pos[-1])))
            rest = joined[int(np.searchsorted(joined.pos, self._grid.start(self._next_window))) :]
            _check_size(rest.chrom, rest.pos[:1], np.array([len(rest)]))
            self._pending.add(rest)

    def finish(self) -> Iterator[FixedWindows]:
        if self._pending.variants:
            joined = self._pending.joined()
            yield from self._cut(joined, stop=int(self._grid.last_holding(joined.pos[-1])) + 1)
        self._next_window = 0

    def _cut(self, block: FilteredBlock, stop: int) -> Iterator[FixedWindows]:
        """The windows before number `stop`."""
        grid, lasts = self._grid, self._grid.last_holding(block.pos)
        # Each variant brings the windows that hold it, but not the variant before it.
        firsts = np.maximum(grid.first_holding(block.pos), np.concatenate([[0], lasts[:-1] + 1]))
        firsts = np.maximum(firsts, self._next_window)
        brought = np.maximum(0, np.minimum(lasts + 1, stop) - firsts)
        starts = grid.start(np.repeat(firsts - (np.cumsum(brought) - brought), brought) + np.arange(brought.sum()))
        self._pending, self._next_window = Pending(), max(self._next_window, stop)
        self._new_variants = self._new_carriers = 0
        if len(starts):
            low, high = np.searchsorted(block.pos, starts), np.searchsorted(block.pos, starts + grid.window)
            _check_size(block.chrom, starts, high - low)
            yield FixedWindows(self._segment, block, starts, low, high)


def _check_size(chrom: str, starts: Array, sizes: Array) -> None:
    if sizes.max(initial=0) > limits.WINDOW_VARIANTS:
        raise QscanError(
            f"the window at {chrom}:{starts[np.argmax(sizes)]} has over {limits.WINDOW_VARIANTS:,} variants, "
            "which is the limit: lower --window"
        )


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
    analysis: Analysis, stream: BlockStream, settings: Settings, grid: Grid, threads: Threads = SERIAL
) -> list[SlidingResult]:
    """The stream must have the study's filters."""
    by_trait: dict[str, list[TestedWindows]] = {trait.name: [] for trait in analysis.traits}
    for tested in threads.map(_tasks(analysis, stream, grid, ChosenWeights(settings))):
        for name, more in tested.items():
            by_trait[name].append(more)
    account_for_records(stream.coverage)
    check_whole_pass(stream.coverage, settings)
    warn_of_weak_filters(settings, stream.dropped[0])
    if nothing := stream.coverage.found_nothing_in():
        log.warning(f"skipped for having no variants: {some(nothing, 20)}")
    results, empty = {}, {}
    for sample_set, kept, dropped in zip(analysis.sample_sets, stream.kept, stream.dropped, strict=True):
        for trait in sample_set.traits:
            account = account_for_variants(trait.name, kept, dropped)
            windows = sorted(
                by_trait[trait.name], key=lambda each: stream.coverage.segments[each.segment].interval.order
            )
            if n_windows := sum(len(each.start_pos) for each in windows):
                results[trait.name] = SlidingResult(trait.info, windows, settings.alpha[0] / n_windows)
            else:
                empty[trait.name] = f"trait {trait.name}: no window has {LEAST_MINOR_ALLELES} minor alleles ({account})"
    analysis.skipped = skip_traits(empty, len(analysis.traits), analysis.skipped)
    return [results[trait.name] for trait in analysis.traits if trait.name in results]


def _tasks(
    analysis: Analysis, stream: BlockStream, grid: Grid, weighting: Weighting
) -> Iterator[Callable[[], dict[str, TestedWindows]]]:
    def tasks(sample_set: SampleSet, cuts: Iterable[FixedWindows]) -> Iterator[Callable[[], dict[str, TestedWindows]]]:
        return (partial(_test, group, cut, grid, weighting) for cut in cuts for group in sample_set.groups)

    cutters = [WindowCutter(grid) for _ in analysis.sample_sets]
    for segment, blocks in stream:
        for sample_set, cutter, block in zip(analysis.sample_sets, cutters, blocks, strict=True):
            yield from tasks(sample_set, cutter.add(segment, block))
    for sample_set, cutter in zip(analysis.sample_sets, cutters, strict=True):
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
