"""From the tests' candidate windows to regions: the best window, then the best that does not overlap it, ..."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.chromosomes import genome_order
from qscan_cli.base.settings import Settings
from qscan_cli.scan.candidates import Candidates, ScoredVariants
from qscan_cli.scan.result import TestResult
from qscan_cli.stats import selection
from qscan_cli.stats.threshold import Scale, exceeds
from qscan_cli.stats.window_tests import Test


@dataclass(frozen=True)
class SelectedWindow:
    statistic: float  # on the combined scale
    test: Test
    scale: Scale
    candidates: Candidates
    rows: slice  # its variants among those of the candidates

    @property
    def variants(self) -> ScoredVariants:
        return self.candidates.variants[self.rows]

    @property
    def indexes(self) -> range:
        """Of its variants among the segment's kept ones."""
        return range(self.candidates.first + self.rows.start, self.candidates.first + self.rows.stop)

    @property
    def order(self) -> tuple[object, ...]:
        """A sort key for genome order."""
        variants = self.candidates.variants
        return genome_order(variants.chrom), variants.pos[self.rows.start], self.indexes.start, len(self.indexes)


class _Link(NamedTuple):
    """Of a chain."""

    rank: int  # of its test, which breaks the last ties
    test: Test
    scale: Scale
    candidates: Candidates

    def statistics(self) -> selection.StatisticsByStart:
        variants, n_starts = self.candidates.variants, len(self.candidates.best)
        own = self.test.windows(variants.weighted_band, n_starts).statistics(variants.weighted_scores)
        # All the windows around the same variants of a mask tie, and the longest would be mostly padding.
        shortest_first = self.test.is_annotated
        return selection.StatisticsByStart(
            self.candidates.first, self.test.lmin, self.scale.combined(own), shortest_first
        )


def select_regions(
    by_test: Sequence[TestResult], scales: Sequence[Scale], threshold: float, settings: Settings
) -> list[SelectedWindow]:
    """Best first: the significant ones, at least the --top best, and at least one."""
    tests, wanted = list(zip(by_test, scales, strict=True)), max(1, settings.top)
    needed_for_top = max(scale.combined_value(tested.top_floor(settings)) for tested, scale in tests)
    floor = selection.just_below(min(needed_for_top, threshold))
    links = [
        _Link(rank, tested.test, scale, each)
        for rank, (tested, scale) in enumerate(tests)
        for each in tested.above(scale.own_value(floor))
    ]

    def listed(best_first: Iterator[SelectedWindow]) -> Iterator[SelectedWindow]:
        for rank, window in enumerate(best_first):
            if rank >= wanted and not exceeds(window.statistic, threshold):
                return
            yield window

    found = [each for chain in _chains(links) for each in listed(_select(chain, floor, settings.overlap))]
    found.sort(key=lambda window: window.order)
    ranking = selection.best_first(np.array([window.statistic for window in found]), np.arange(len(found)))
    return list(listed(found[k] for k in ranking.tolist()))


def _chains(links: Sequence[_Link]) -> list[list[_Link]]:
    """Candidates that share variants. Windows of different chains cannot overlap, so each is selected alone."""
    chains: list[list[_Link]] = []
    end = (-1, 0)  # the segment and variant that the last chain reaches
    for link in sorted(links, key=lambda link: (link.candidates.segment, link.candidates.first)):
        each = link.candidates
        if (each.segment, each.first) >= end:
            chains.append([])
        chains[-1].append(link)
        end = max(end, (each.segment, each.first + len(each.variants)))
    return [sorted(chain, key=lambda link: link.rank) for chain in chains]


def _select(chain: Sequence[_Link], floor: float, overlap: float) -> Iterator[SelectedWindow]:
    for selected in selection.select_in_slabs([link.statistics() for link in chain], floor, overlap):
        _, test, scale, candidates = chain[selected.table]
        start = selected.start - candidates.first
        yield SelectedWindow(selected.statistic, test, scale, candidates, slice(start, start + selected.length))
