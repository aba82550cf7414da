"""The scan: blocks -> kept variants -> batches -> scores and windows -> a partial result."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.batches import Batch, Batcher
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.dataset import Dataset, Span
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.genotypes.source import Progress
from qscan_cli.genotypes.walk import Walk
from qscan_cli.log import log
from qscan_cli.regions import Region
from qscan_cli.results.bins import bins_of, join_bins
from qscan_cli.results.calibration import Calibration
from qscan_cli.results.part import VARIANT, Part, Run, Stretch
from qscan_cli.settings import Settings
from qscan_cli.sizing import null_sets, size_scan
from qscan_cli.stats.draws import Draws
from qscan_cli.stats.pvalues import variant_tests
from qscan_cli.stats.selection import starts_above
from qscan_cli.stats.windows import Covariance, Windows, scores_of
from qscan_cli.study import Analysis, Study
from qscan_cli.workers import Workers

READ_ON_ROWS = 256  # small blocks, so that a chunk reads little beyond its end


class Scanner:
    """Scans any number of shares of one study. `kind` is scan, or threshold for the null alone."""

    def __init__(
        self,
        kind: str,
        study: Study,
        settings: Settings,
        workers: Workers,
        calibration: Calibration | None = None,
    ) -> None:
        self.kind, self.study, self.settings, self.workers, self.calibration = (
            kind,
            study,
            settings,
            workers,
            calibration,
        )
        drawing = settings.threshold is None and calibration is None
        self.sizing = size_scan(study, settings, drawing, settings.field == "DS", workers.threads)
        self.filters = [VariantFilter(group.samples, study.n_genotyped, settings) for group in study.groups]
        self.draws: dict[str, Draws] = {}  # by the first trait of each set that shares them
        for sharing in (sharing for group in study.groups for sharing in group.sharing if drawing):
            for first, *_ in null_sets(sharing, settings):
                keep = len(self.draws) < self.sizing.kept_draws
                self.draws[first.info.name] = Draws(
                    first.model, settings.null, settings.seed, settings.replicates, keep
                )

    def scan(
        self,
        dataset: Dataset,
        regions: Sequence[Region],
        own: Sequence[Span],
        later: Sequence[Span] = (),
        progress: Progress = int,
    ) -> Part:
        """The windows that start in `own`, reading on into `later` as far as they reach."""
        return _Pass(self, regions).run(dataset, own, later, progress)


class _Pass:
    """One scan's state. Batches may finish in any order: what they add commutes."""

    def __init__(self, scanner: Scanner, regions: Sequence[Region]) -> None:
        self.scanner, self.settings, self.lock = scanner, scanner.settings, threading.Lock()
        self.part = Part.empty(scanner.kind, self.settings, [analysis.info for analysis in scanner.study.analyses])
        self.part.asked, self.part.calibrated = list(regions), scanner.calibration is not None
        self.tallies = {tally.info.name: tally for tally in self.part.tallies}
        if scanner.calibration:
            for tally in self.part.tallies:
                tally.null_maxima = scanner.calibration.null_maxima(tally.info)
        self.bins: dict[str, list[Array]] = {name: [] for name in self.tallies}
        self.floors = dict.fromkeys(self.tallies, -np.inf)
        self.stretch_bytes = 0

    def run(self, dataset: Dataset, own: Sequence[Span], later: Sequence[Span], progress: Progress) -> Part:
        for _ in self.scanner.workers.map(self._tasks(dataset, own, later, progress)):
            pass
        for name, tally in self.tallies.items():
            tally.bins = join_bins(self.bins[name])
            if tally.stretches:
                tally.prune(tally.floor(self.settings), self.settings.lmax)
                tally.stretches.sort(key=lambda stretch: (stretch.run, stretch.first))
            calibration = self.scanner.calibration
            if calibration and not calibration.check_covers(tally.info, self.part.runs, tally.bins):
                log.warning(
                    f"{name}: the calibration had more variants here than this run, and whether it had these "
                    "very ones cannot be checked; its threshold holds only if it did"
                )
        return self.part

    def _tasks(
        self, dataset: Dataset, own: Sequence[Span], later: Sequence[Span], progress: Progress
    ) -> Iterator[Callable[[], None]]:
        scanner, runs, walk = self.scanner, self.part.runs, Walk(self.part.asked)
        groups, sizing = scanner.study.groups, scanner.sizing
        batchers = [Batcher(self.settings.lmax, sizing.batch_starts, sizing.batch_entries) for _ in groups]
        dropped = [Counter[str]() for _ in groups]

        def tasks(group: int, batches: Iterator[Batch]) -> Iterator[Callable[[], None]]:
            return (partial(self._scan, batch, sharing) for batch in batches for sharing in groups[group].sharing)

        for region, block in walk.through(dataset.read(own, scanner.workers, progress)):
            if not runs or runs[-1].region != region:
                runs.append(Run(region, int(block.pos[0]), 0))
            runs[-1].last = int(block.pos[-1])
            for group, variant_filter in enumerate(scanner.filters):
                variants, left = variant_filter.apply(block)
                dropped[group].update(left)
                yield from tasks(group, batchers[group].add(len(runs) - 1, variants))
        self.part.chromosomes, self.part.records = list(walk.chromosomes), walk.counts.copy()
        if own:
            self._read_on(dataset, later, walk, batchers)
        for group, batcher in enumerate(batchers):
            yield from tasks(group, batcher.finish())
            for analysis in (analysis for sharing in groups[group].sharing for analysis in sharing):
                self.tallies[analysis.info.name].dropped = dropped[group]

    def _read_on(self, dataset: Dataset, later: Sequence[Span], walk: Walk, batchers: Sequence[Batcher]) -> None:
        """At least one block is read, which checks the order of records across the edge."""
        last = self.part.runs[-1].region if self.part.runs else None
        for name, block in dataset.read(later, Workers(), rows=READ_ON_ROWS):
            for region, part in walk.step(name, block):
                for batcher, variant_filter in zip(batchers, self.scanner.filters, strict=True):
                    if region == last and batcher.wanted:
                        batcher.extend(variant_filter.apply(part)[0])
            ended = last is None or block.chrom != last.chrom or walk.pos > last.end
            if ended or not any(batcher.wanted for batcher in batchers):
                return

    def _scan(self, batch: Batch, sharing: list[Analysis]) -> None:
        settings, variants, scanner = self.settings, batch.variants, self.scanner
        bins, bin_starts = bins_of(batch.run, variants.slice(0, batch.starts))
        if scanner.calibration:  # fail now rather than at the end of the genome
            scanner.calibration.check_covers(sharing[0].info, self.part.runs, bins)
        covariance = Covariance.of(variants.carriers, variants.weights, sharing[0].model.projection, settings.lmax)
        windows = Windows(settings.statistic, covariance.band, covariance.unadjusted, batch.starts, settings.lmin)
        if scanner.draws and windows.count:
            self._raise_null_maxima(batch, windows, null_sets(sharing, settings))
        best = np.full((batch.starts, len(sharing)), -np.inf)
        if scanner.kind == "scan":
            scores = scores_of(variants.carriers, [analysis.model.residuals for analysis in sharing])
            best = windows.best_by_start(scores * variants.weights[:, None])
        best_in_bin = np.maximum.reduceat(best, bin_starts)
        with self.lock:
            for t, analysis in enumerate(sharing):
                name = analysis.info.name
                self.tallies[name].n_windows += windows.count
                self.bins[name].append(bins.copy())
                self.bins[name][-1]["best"] = best_in_bin[:, t]
                if best_in_bin[:, t].max() > self.floors[name]:
                    self._keep_stretches(analysis, batch, covariance, scores[:, t], best[:, t])

    def _raise_null_maxima(self, batch: Batch, windows: Windows, sets: list[list[Analysis]]) -> None:
        firsts = [analyses[0].info.name for analyses in sets]
        nulls = [(self.scanner.draws[name], self.tallies[name].null_maxima.copy()) for name in firsts]
        windows.raise_maxima(batch.variants.carriers, batch.variants.weights, nulls)
        with self.lock:
            for analyses, (_, raised) in zip(sets, nulls, strict=True):
                for tally in (self.tallies[analysis.info.name] for analysis in analyses):
                    tally.null_maxima = np.maximum(tally.null_maxima, raised)

    def _keep_stretches(
        self, analysis: Analysis, batch: Batch, covariance: Covariance, scores: Array, best: Array
    ) -> None:
        """Keep what describes any window that may be listed, while its genotypes are still at hand."""
        name, lmax = analysis.info.name, self.settings.lmax
        tally = self.tallies[name]
        floor = self.floors[name] = max(self.floors[name], tally.floor(self.settings, (batch.run, batch.first, best)))
        self.stretch_bytes -= sum(stretch.band.nbytes for stretch in tally.stretches)
        tally.prune(floor, lmax)
        for start, stop in starts_above(best, floor, lmax):
            reach = slice(start, min(stop + lmax - 1, len(scores)))
            variants = batch.variants.slice(reach.start, reach.stop)
            table = np.empty(len(variants), VARIANT)
            for column in ("pos", "flipped", "maf", "mac"):
                table[column] = getattr(variants, column)
            table["weight"], table["unadjusted"] = variants.weights, covariance.unadjusted[reach]
            table["score"], table["variance"] = scores[reach], covariance.variances[reach]
            table["beta"], table["se"], table["p"] = variant_tests(
                analysis.model,
                variants.carriers,
                scores[reach],
                covariance.variances[reach],
                covariance.loadings[reach],
            )
            columns = best[start:stop].copy(), table, variants.labels.copy(), covariance.band[reach].copy()
            tally.stretches.append(Stretch(batch.run, batch.first + start, *columns))
        self.stretch_bytes += sum(stretch.band.nbytes for stretch in tally.stretches)
        if self.stretch_bytes > self.scanner.sizing.stretch_bytes:
            raise QscanError(
                f"so much of the genome passes the threshold for {name} that its regions do not fit in memory: "
                "look for confounding (ancestry, batches, relatives), or raise --threshold or lower --top"
            )
