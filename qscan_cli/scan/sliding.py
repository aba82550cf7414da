"""SKAT and burden tests on fixed windows: the paper's comparator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.account import account_for_stream, skip_traits
from qscan_cli.scores.analysis import Analysis, FittedTrait, TraitGroup
from qscan_cli.scores.batching import USUAL_BATCH, Batcher, GenotypeBatch
from qscan_cli.scores.from_genotypes import genotype_batches
from qscan_cli.stats.layouts import Grid
from qscan_cli.stats.region_tests import skat_and_burden
from qscan_cli.stats.window_tests import Weighting, chosen_weighting

LEAST_MINOR_ALLELES = 3


class TestedWindows(NamedTuple):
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
    trait: FittedTrait
    windows: list[TestedWindows]  # in genome order
    threshold: float  # Bonferroni's

    def significant(self, p_skat: Array) -> Array:
        return p_skat <= self.threshold

    @property
    def p_skat(self) -> Array:
        return np.concatenate([windows.p_skat for windows in self.windows])


def slide(
    analysis: Analysis, stream: BlockStream, grid: Grid, threads: Threads = SERIAL
) -> tuple[list[SlidingResult], dict[str, str] | None]:
    """Returns each trait's result, and the traits that were skipped. The stream must have the analysis's filters."""
    weighting = chosen_weighting(analysis.settings)
    batches = genotype_batches(analysis, stream, [_BoundedBatcher(grid.reach, USUAL_BATCH) for _ in stream.kept])
    by_trait: dict[str, list[TestedWindows]] = {trait.name: [] for trait in analysis.traits}
    for tested in threads.map(partial(_test, group, batch, grid, weighting) for group, batch in batches):
        for name, windows in tested.items():
            by_trait[name].append(windows)
    accounts = account_for_stream(analysis, stream)
    if nothing := stream.coverage.found_nothing_in():
        log.warning(f"skipped for having no variants: {some(nothing, 20)}")
    results = []
    empty = {}
    for trait in analysis.traits:
        own = sorted(by_trait[trait.name], key=lambda windows: stream.coverage.segments[windows.segment].interval.order)
        if n_windows := sum(len(windows.start_pos) for windows in own):
            results.append(SlidingResult(trait, own, analysis.settings.alpha[0] / n_windows))
        else:
            reason = f"no window has {LEAST_MINOR_ALLELES} minor alleles ({accounts[trait.name]})"
            empty[trait.name] = f"trait {trait.name}: {reason}"
    return results, skip_traits(empty, len(analysis.traits), analysis.skipped)


class _BoundedBatcher(Batcher):
    """It refuses a window that is far too long before a whole chromosome has been read for it."""

    def add(self, segment: int, block: FilteredBlock) -> Iterator[GenotypeBatch]:
        yield from super().add(segment, block)
        if self.n_waiting > USUAL_BATCH.starts + 2 * limits.WINDOW_VARIANTS:
            raise _too_many_variants(block.chrom, block.pos[-1])


def _too_many_variants(chrom: str, pos: int) -> QscanError:
    return QscanError(
        f"the window at {chrom}:{pos} has over {limits.WINDOW_VARIANTS:,} variants, which is the limit: lower --window"
    )


def _test(group: TraitGroup, batch: GenotypeBatch, grid: Grid, weighting: Weighting) -> dict[str, TestedWindows]:
    block = batch.block
    # The windows before a segment's first variant have no start, so they get one at position 0.
    added = int(batch.first == 0)
    spans, start_pos = grid.placed_spans(np.pad(block.pos, (added, 0)), batch.n_starts + added)
    firsts, stops = spans.firsts - added, spans.stops - added
    if (stops - firsts).max(initial=0) > limits.WINDOW_VARIANTS:
        raise _too_many_variants(block.chrom, start_pos[np.argmax(stops - firsts)])
    copies = np.concatenate([[0], np.cumsum(block.mac)])
    mac = np.round(copies[stops] - copies[firsts], 6)
    start_pos, firsts, stops, mac = (column[mac >= LEAST_MINOR_ALLELES] for column in (start_pos, firsts, stops, mac))

    weights = weighting(block)
    band = group.band(block.carriers, width=int((stops - firsts).max(initial=1))).weighted(weights)
    dispersions = np.array([trait.info.dispersion for trait in group.traits])
    scores = group.scores(block.carriers) * weights[:, None] / np.sqrt(dispersions)
    p_skat, p_burden = np.empty((2, len(start_pos), len(group.traits)))
    for k, rows in enumerate(map(slice, firsts.tolist(), stops.tolist())):
        p_skat[k], p_burden[k] = skat_and_burden(band[rows], scores[rows])
    varies = ~np.isnan(p_skat[:, 0])
    shared = [column[varies] for column in (start_pos, start_pos + grid.window - 1, stops - firsts, mac)]
    return {
        name: TestedWindows._make([batch.segment, block.chrom, *shared, p_skat[varies, t], p_burden[varies, t]])
        for t, name in enumerate(group.names)
    }
