"""From a test's candidate windows to its regions: the best window, then the best that does not overlap it, ..."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.chromosomes import genome_order
from qscan_cli.base.settings import Settings
from qscan_cli.scan.candidates import Candidates, ScoredVariants
from qscan_cli.scan.result import TestResult
from qscan_cli.stats import selection
from qscan_cli.stats.threshold import exceeds
from qscan_cli.stats.window_tests import Test


@dataclass(frozen=True)
class SelectedWindow:
    statistic: float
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


def select_regions(tested: TestResult, settings: Settings) -> list[SelectedWindow]:
    """Best first: the significant ones, at least the --top best, and at least one."""
    floor, threshold, wanted = tested.floor(settings), tested.threshold(settings), max(1, settings.top)

    def listed(best_first: Iterator[SelectedWindow]) -> Iterator[SelectedWindow]:
        for rank, window in enumerate(best_first):
            if rank >= wanted and not exceeds(window.statistic, threshold):
                return
            yield window

    chains = _chains(tested.candidates)
    found = [each for chain in chains for each in listed(_select(chain, tested.test, floor, settings.overlap))]
    found.sort(key=lambda window: window.order)
    ranking = selection.best_first(np.array([window.statistic for window in found]), np.arange(len(found)))
    return list(listed(found[k] for k in ranking.tolist()))


def _chains(candidates: Sequence[Candidates]) -> list[list[Candidates]]:
    """Candidates that share variants. Windows of different chains cannot overlap, so each is selected alone."""
    chains: list[list[Candidates]] = []
    for each in sorted(candidates, key=lambda each: (each.segment, each.first)):
        last = chains[-1][-1] if chains else None
        if last and last.segment == each.segment and each.first < last.first + len(last.variants):
            chains[-1].append(each)
        else:
            chains.append([each])
    return chains


def _select(chain: Sequence[Candidates], test: Test, floor: float, overlap: float) -> Iterator[SelectedWindow]:
    by_start = [
        selection.StatisticsByStart(
            each.first,
            test.windows(each.variants.weighted_band, len(each.best)).statistics(each.variants.weighted_scores),
        )
        for each in chain
    ]
    firsts = [each.first for each in chain]
    for statistic, start, length in selection.select_in_slabs(by_start, test.lmin, floor, overlap):
        owner = chain[bisect_right(firsts, start) - 1]
        yield SelectedWindow(statistic, owner, slice(start - owner.first, start - owner.first + length))
