"""The scan: each test's windows in each ScoreBatch, for the null scores and for the observed ones."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.threads import Threads
from qscan_cli.kernels.simd import LANES
from qscan_cli.scan.allowance import Allowance
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.candidates import Candidates, ScoredVariants
from qscan_cli.scan.landscape import GrowingLandscape, bins_of
from qscan_cli.scan.result import ScanResult
from qscan_cli.scan.z_counter import ZCounter
from qscan_cli.scores.batch import ScoreBatch, ScoreSource
from qscan_cli.stats.selection import BestByStart, starts_above
from qscan_cli.stats.window_tests import Test
from qscan_cli.stats.windows import NullMaximaSearch, WindowStatistics


@dataclass(frozen=True)
class _Weighted:
    """A batch as one test sees it."""

    weights: Array
    windows: WindowStatistics

    @classmethod
    def of(cls, batch: ScoreBatch, test: Test) -> "_Weighted":
        weights = test.weighting(batch.variants)
        band = batch.band.narrowed(test.lmax).weighted(weights)
        return cls(weights, test.windows(band, batch.n_starts))


class Scanner:
    """Fills an empty ScanResult from one source. Batches may finish in any order: what they add commutes."""

    def __init__(
        self, result: ScanResult, source: ScoreSource, allowance: Allowance, calibration: Calibration | None = None
    ) -> None:
        self._result, self._source, self._calibration = result, source, calibration
        self._traits = {trait.name: trait for trait in result.traits}
        self._landscapes = {trait.name: GrowingLandscape(trait.landscape) for trait in result.traits}
        self._floors = {trait.name: [-np.inf] * len(trait.by_test) for trait in result.traits}
        self._allowance, self._lock = allowance, threading.Lock()
        self._z_counter: ZCounter | None = None

    def run(self, threads: Threads) -> ScanResult:
        result = self._result
        if self._calibration:
            self._calibration.lend_null_maxima(result)
        elif result.has_regions and result.settings.threshold is None:
            self._z_counter = ZCounter([trait.info for trait in result.traits], result.settings.replicates)
        for _ in threads.map(partial(self._scan, make) for make in self._source.batches()):
            pass
        result.coverage = self._source.coverage
        for trait in result.traits:
            trait.dropped = self._source.dropped(trait.name)
            trait.landscape = self._landscapes[trait.name].whole()
            trait.z_counts = self._z_counter.of(trait.name) if self._z_counter else None
            for tested in trait.by_test:
                tested.tidy(result.settings)
        if self._calibration:
            self._calibration.check_covers_whole(result)
        return result

    def _scan(self, make_batch: Callable[[], ScoreBatch]) -> None:
        batch = make_batch()
        by_test = [_Weighted.of(batch, test) for test in self._result.tests]
        own = slice(batch.n_starts)
        bins = bins_of(batch.segment, batch.variants[own], [each.weights[own] for each in by_test])
        if self._calibration:  # fail now rather than at the end of the genome
            self._calibration.check_covers(batch.traits[0], self._source.coverage, bins)
        self._raise_null_maxima(batch, by_test)
        if self._z_counter:
            self._z_counter.add_observed(batch)
        best = [self._best_by_start(batch, weighted) for weighted in by_test]
        reached = np.count_nonzero(~np.isnan(batch.variants.annotations[own]), axis=0).tolist()
        annotated = {each.name: n for each, n in zip(self._result.settings.annotations, reached, strict=True)}
        for t, name in enumerate(batch.traits):
            with self._lock:
                self._traits[name].annotated.update(annotated)
                self._landscapes[name].add(bins.with_best([each[:, t] for each in best]))
                for tested, weighted in zip(self._traits[name].by_test, by_test, strict=True):
                    tested.n_windows += weighted.windows.count
            for k, weighted in enumerate(by_test):
                self._keep_candidates(batch, name, k, weighted, best[k][:, t])

    def _best_by_start(self, batch: ScoreBatch, weighted: _Weighted) -> Array:
        """(starts, traits). `qscan threshold` reveals nothing, so it finds no window."""
        if not self._result.has_regions:
            return np.full((batch.n_starts, len(batch.traits)), -np.inf)
        return weighted.windows.best_by_start(batch.scores * weighted.weights[:, None])

    def _raise_null_maxima(self, batch: ScoreBatch, by_test: Sequence[_Weighted]) -> None:
        if not batch.null_scores:
            return
        typical = np.median(self._traits[batch.traits[0]].null_maxima, axis=1)
        searches = {
            k: NullMaximaSearch(weighted.windows, weighted.weights, float(typical[k]))
            for k, weighted in enumerate(by_test)
            if weighted.windows.count
        }
        for null_scores in batch.null_scores:
            maxima = self._traits[null_scores.traits[0]].null_maxima  # a copy: other threads raise them too
            for index, tile in enumerate(null_scores.tiles()):
                if index == 0 and self._z_counter:
                    self._z_counter.add_replicates(batch, null_scores.traits, tile)
                if not searches:
                    break
                for k, search in searches.items():
                    search.raise_maxima(tile, maxima[k, index * LANES : (index + 1) * LANES])
            with self._lock:
                for name in null_scores.traits:
                    for tested, raised in zip(self._traits[name].by_test, maxima, strict=True):
                        tested.null_maxima = np.maximum(tested.null_maxima, raised)

    def _keep_candidates(self, batch: ScoreBatch, trait: str, k: int, weighted: _Weighted, best: Array) -> None:
        """Keep what describes any window of test k that may be listed, while the batch is still at hand."""
        tested, floors = self._traits[trait].by_test[k], self._floors[trait]
        if best.max() <= floors[k]:
            return
        with self._lock:
            new = BestByStart(batch.segment, batch.first, best)
            floor = floors[k] = max(floors[k], tested.floor(self._result.settings, new))
        found = []
        for start, stop in starts_above(best, floor, tested.test.lmax, tested.test.flank):
            reached = slice(start, stop + tested.test.lmax - 1)
            variants = ScoredVariants.of(batch, trait, reached, weighted.weights, tested.test.lmax)
            found.append(Candidates(batch.segment, batch.first + start, best[start:stop].copy(), variants))
        with self._lock:
            bytes_before = tested.candidate_bytes
            tested.prune(floor)
            tested.candidates += found
            self._allowance.spend(trait, tested, bytes_before, self._result.settings)
