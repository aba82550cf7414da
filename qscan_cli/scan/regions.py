"""From the tests' candidate windows to regions: the best window, then the best that does not overlap it, ..."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.chromosomes import genome_order
from qscan_cli.base.settings import Settings
from qscan_cli.scan.candidates import Candidates, ScoredVariants, Stretch
from qscan_cli.stats import selection
from qscan_cli.stats.threshold import Scale, exceeds
from qscan_cli.stats.window_tests import Test


@dataclass(frozen=True)
class SelectedWindow:
    statistic: float  # on the combined scale
    test: Test
    scale: Scale
    stretch: Stretch
    rows: slice  # its variants among those of the stretch

    @property
    def variants(self) -> ScoredVariants:
        return self.stretch.variants[self.rows]

    @property
    def indexes(self) -> range:
        """The indexes of its variants among the segment's kept ones."""
        return range(self.stretch.first + self.rows.start, self.stretch.first + self.rows.stop)

    @property
    def order(self) -> tuple[object, ...]:
        """A sort key for genome order."""
        variants = self.stretch.variants
        within = self.stretch.gene or (self.indexes.start, len(self.indexes))
        return genome_order(variants.chrom), variants.pos[self.rows.start], within


class _Link(NamedTuple):
    """One test's stretch, in a chain of stretches that share variants."""

    rank: int  # of its test, which breaks the last ties
    test: Test
    scale: Scale
    stretch: Stretch

    def contenders(self) -> selection.Contenders:
        variants = self.stretch.variants
        windows = self.test.windows(variants.band, variants.weight, variants.pos, len(self.stretch.best))
        statistics = self.scale.combined(windows.statistics(variants.score * variants.weight))
        # All the windows around the same variants of a mask tie, and the longest would be mostly padding.
        shortest_first = self.test.is_annotated
        return selection.Contenders(self.stretch.first + windows.firsts, windows.lengths, statistics, shortest_first)


def select_regions(
    by_test: Sequence[Candidates], scales: Sequence[Scale], threshold: float, settings: Settings
) -> list[SelectedWindow]:
    """Lists, best first, the significant regions, at least the --top best, and at least one."""
    tests = list(zip(by_test, scales, strict=True))

    def listed(best_first: Iterator[SelectedWindow]) -> Iterator[SelectedWindow]:
        for rank, window in enumerate(best_first):
            if rank >= max(1, settings.top) and not exceeds(window.statistic, threshold):
                return
            yield window

    if settings.is_of_genes:
        return list(listed(_best_first(_best_of_each_gene(tests))))
    needed_for_top = max(scale.combined_value(candidates.top_floor()) for candidates, scale in tests)
    floor = selection.just_below(min(needed_for_top, threshold))
    links = [
        _Link(rank, candidates.test, scale, stretch)
        for rank, (candidates, scale) in enumerate(tests)
        for stretch in candidates.above(scale.own_value(floor))
    ]
    found = [window for chain in _chains(links) for window in listed(_select(chain, floor, settings.overlap))]
    return list(listed(_best_first(found)))


def _best_first(windows: Iterable[SelectedWindow]) -> Iterator[SelectedWindow]:
    found = sorted(windows, key=lambda window: window.order)
    ranking = selection.best_first(np.array([window.statistic for window in found]), np.arange(len(found)))
    return (found[k] for k in ranking.tolist())


def _best_of_each_gene(tests: Iterable[tuple[Candidates, Scale]]) -> Iterable[SelectedWindow]:
    best: dict[object, SelectedWindow] = {}
    for candidates, scale in tests:
        for stretch in candidates.stretches:
            assert stretch.gene
            rows = slice(*stretch.burdens[["first", "stop"]][0].tolist())
            window = SelectedWindow(scale.combined_value(stretch.best[0]), candidates.test, scale, stretch, rows)
            gene = stretch.variants.chrom, stretch.gene.name, stretch.gene.first_site
            if gene not in best or window.statistic > best[gene].statistic:
                best[gene] = window
    return best.values()


def _chains(links: Sequence[_Link]) -> list[list[_Link]]:
    """Windows of different chains cannot overlap, so each chain is selected alone."""
    chains: list[list[_Link]] = []
    end = (-1, 0)  # the segment and variant that the last chain reaches
    for link in sorted(links, key=lambda link: (link.stretch.segment, link.stretch.first)):
        stretch = link.stretch
        if (stretch.segment, stretch.first) >= end:
            chains.append([])
        chains[-1].append(link)
        end = max(end, (stretch.segment, stretch.first + len(stretch.variants)))
    return [sorted(chain, key=lambda link: link.rank) for chain in chains]


def _select(chain: Sequence[_Link], floor: float, overlap: float) -> Iterator[SelectedWindow]:
    for selected in selection.select_in_slabs([link.contenders() for link in chain], floor, overlap):
        _, test, scale, stretch = chain[selected.source]
        first = selected.first - stretch.first
        yield SelectedWindow(selected.statistic, test, scale, stretch, slice(first, first + selected.length))
