"""SKAT and burden tests on fixed windows: the paper's comparator."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qscan_cli import limits
from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import Variants
from qscan_cli.genotypes.dataset import Dataset, check_chromosomes
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.genotypes.walk import Walk
from qscan_cli.log import count, log, progress_bar
from qscan_cli.regions import Region
from qscan_cli.results import summary
from qscan_cli.results.tsv import Row
from qscan_cli.settings import Settings
from qscan_cli.stats.pvalues import set_tests
from qscan_cli.stats.windows import Covariance, scores_of, upper_triangle
from qscan_cli.study import Analysis, Study
from qscan_cli.workers import Workers

COLUMNS = "trait chrom start end n_variants mac p_skat p_burden threshold significant"
LEAST_MINOR_ALLELES = 3
BATCH_VARIANTS, BATCH_ENTRIES = 8192, 4 << 20


@dataclass(frozen=True)
class Grid:
    """Window k covers the positions k·step + 1 to k·step + window."""

    window: int
    step: int

    def first_holding(self, pos: Array) -> Array:
        return np.maximum(0, -((self.window - pos) // self.step))


@dataclass(frozen=True)
class Tested:
    """Some windows of one region, for traits that share their covariance."""

    region: Region
    traits: list[str]
    starts: Array
    n_variants: Array
    mac: Array
    p: Array  # (windows, 2, traits): SKAT and burden


class _Cutter:
    """Hands out the variants of each window once no more can come."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._pending, self._next = grid, list[Variants](), 0
        self._size = self._entries = 0
        self.region: Region | None = None

    def add(self, region: Region, variants: Variants) -> Iterator[tuple[Region, Variants, Array]]:
        if region != self.region:
            yield from self.cut(final=True)
            self.region, self._next = region, 0
        if len(variants):
            self._pending.append(variants)
            self._size, self._entries = self._size + len(variants), self._entries + len(variants.samples)
        if self._size >= BATCH_VARIANTS or self._entries >= BATCH_ENTRIES:
            yield from self.cut(final=False)

    def cut(self, final: bool) -> Iterator[tuple[Region, Variants, Array]]:
        """The region, some variants, and the first positions of the windows that lie whole in them."""
        if not self._pending or self.region is None:
            return
        grid, variants = self._grid, Variants.join(self._pending)
        firsts, lasts = grid.first_holding(variants.pos), (variants.pos - 1) // grid.step
        stop = lasts[-1] + 1 if final else firsts[-1]
        # The windows that hold a variant: for each, those that the one before it was not in.
        firsts = np.maximum(firsts, np.concatenate([[self._next], np.maximum(lasts[:-1] + 1, self._next)]))
        new = np.maximum(0, np.minimum(lasts + 1, stop) - firsts)
        numbers = np.repeat(firsts - (np.cumsum(new) - new), new) + np.arange(new.sum())
        self._next = max(self._next, stop)
        rest = variants.slice(int(np.searchsorted(variants.pos, self._next * grid.step + 1)), len(variants))
        self._pending, self._size, self._entries = [rest] if len(rest) and not final else [], 0, 0
        _check_size(variants.chrom, rest.pos[:1], np.array([0 if final else len(rest)]))
        if len(numbers):
            yield self.region, variants, numbers * grid.step + 1


def _check_size(chrom: str, starts: Array, sizes: Array) -> None:
    if sizes.max(initial=0) > limits.WINDOW_VARIANTS:
        raise QscanError(
            f"the window at {chrom}:{starts[np.argmax(sizes)]} has over {limits.WINDOW_VARIANTS:,} variants, "
            "which is the limit: lower --window"
        )


def _test(sharing: list[Analysis], grid: Grid, region: Region, variants: Variants, starts: Array) -> Tested:
    low, high = np.searchsorted(variants.pos, starts), np.searchsorted(variants.pos, starts + grid.window)
    _check_size(variants.chrom, starts, high - low)
    copies = np.concatenate([[0], np.cumsum(variants.mac)])
    mac = np.round(copies[high] - copies[low], 6)
    starts, low, high, mac = (each[mac >= LEAST_MINOR_ALLELES] for each in (starts, low, high, mac))
    width = int((high - low).max(initial=1))
    covariance = Covariance.of(variants.carriers, variants.weights, sharing[0].model.projection, width)
    residuals = [each.model.residuals / np.sqrt(each.model.dispersion) for each in sharing]
    scores = scores_of(variants.carriers, residuals) * variants.weights[:, None]
    p = np.empty((len(starts), 2, len(sharing)))
    for k, (a, b) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        p[k] = set_tests(upper_triangle(covariance.band, a, b), covariance.unadjusted[a:b].sum(), scores[a:b])
    varies = ~np.isnan(p[:, 0, 0])
    names = [each.info.name for each in sharing]
    return Tested(region, names, starts[varies], (high - low)[varies], mac[varies], p[varies])


def slide(
    study: Study,
    settings: Settings,
    grid: Grid,
    dataset: Dataset,
    regions: Sequence[Region],
    workers: Workers,
) -> dict[str, list[tuple[Tested, int]]]:
    """For each trait, its windows in genome order, and its column in their p-values."""
    walk, spans = Walk(regions), dataset.spans(regions)
    filters = [VariantFilter(group.samples, study.n_genotyped, settings) for group in study.groups]
    cutters, dropped, kept = (
        [_Cutter(grid) for _ in filters],
        [Counter[str]() for _ in filters],
        [0] * len(filters),
    )

    def tasks(progress: Callable[[int], object]) -> Iterator[Callable[[], Tested]]:
        for region, block in walk.through(dataset.read(spans, workers, progress)):
            for g, group in enumerate(study.groups):
                variants, left = filters[g].apply(block)
                dropped[g].update(left)
                kept[g] += len(variants)
                for cut in cutters[g].add(region, variants):
                    yield from (partial(_test, sharing, grid, *cut) for sharing in group.sharing)
        for group, cutter in zip(study.groups, cutters, strict=True):
            for cut in cutter.cut(final=True):
                yield from (partial(_test, sharing, grid, *cut) for sharing in group.sharing)

    with progress_bar(sum(span.size for span in spans) if dataset.on_disk else None, dataset.unit) as bar:
        pieces = sorted(workers.map(tasks(bar.update)), key=lambda piece: piece.region.order)
    check_chromosomes(regions, walk.chromosomes)
    summary.account_for_records(walk.counts)
    results: dict[str, list[tuple[Tested, int]]] = {analysis.info.name: [] for analysis in study.analyses}
    for piece in pieces:
        for t, name in enumerate(piece.traits):
            results[name].append((piece, t))
    for g, group in enumerate(study.groups):
        for name in (analysis.info.name for sharing in group.sharing for analysis in sharing):
            account = summary.account_for_variants(name, kept[g], dropped[g])
            if not n_windows(results[name]):
                raise QscanError(f"trait {name}: no window has {LEAST_MINOR_ALLELES} minor alleles ({account})")
    return results


def n_windows(pieces: Sequence[tuple[Tested, int]]) -> int:
    return sum(len(piece.starts) for piece, _ in pieces)


def summarise(study: Study, results: dict[str, list[tuple[Tested, int]]], alpha: float) -> None:
    for info in (analysis.info for analysis in study.analyses):
        pieces = results[info.name]
        threshold, p = alpha / n_windows(pieces), np.concatenate([piece.p[:, 0, t] for piece, t in pieces])
        log.info(
            f"{info.name}: {np.count_nonzero(p <= threshold):,} of {count(len(p), 'window')} pass the Bonferroni "
            f"threshold {threshold:.3g}; the smallest p_skat is {p.min():.3g}."
        )
        summary.warn_of_analytic_p(info, "p_skat and p_burden")


def table_rows(results: dict[str, list[tuple[Tested, int]]], grid: Grid, alpha: float) -> Iterator[Row]:
    for name, pieces in results.items():
        threshold = alpha / n_windows(pieces)
        for piece, t in pieces:
            columns = piece.starts, piece.n_variants, piece.mac, piece.p[:, 0, t], piece.p[:, 1, t]
            for start, size, mac, skat, burden in zip(*(column.tolist() for column in columns), strict=True):
                end = start + grid.window - 1
                yield (
                    name,
                    piece.region.chrom,
                    start,
                    end,
                    size,
                    mac,
                    skat,
                    burden,
                    threshold,
                    skat <= threshold,
                )
