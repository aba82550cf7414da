"""The scan: each test's windows in each ScoreBatch, for the null scores and for the observed ones."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qscan_cli.base.threads import Threads
from qscan_cli.kernels.simd import LANES
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.gathering import NullPass, Scanned, WindowedBatch
from qscan_cli.scan.landscape import bins_of
from qscan_cli.scan.result import Gathered, ScanHeader, ScanResult
from qscan_cli.scores.batch import ScoreBatch, ScoreSource


class Scanner:
    """Makes one pass over a source. Batches may finish in any order: what they add commutes."""

    def __init__(
        self, header: ScanHeader, source: ScoreSource, allowance: Allowance, calibration: Calibration | None = None
    ) -> None:
        self._header = header
        self._source = source
        self._allowance = allowance
        self._calibration = calibration
        self._gathered = {trait.name: Gathered(header) for trait in header.traits}
        self._dispersions = {trait.name: trait.dispersion for trait in header.traits}
        self._locks = {name: threading.Lock() for name in self._gathered}

    def run(self, threads: Threads) -> ScanResult:
        if self._calibration:
            for name, gathered in self._gathered.items():
                gathered.maxima.raise_to(self._calibration.null_maxima[name])
        for _ in threads.map(partial(self._scan, make_batch) for make_batch in self._source.batches()):
            pass
        for name, gathered in self._gathered.items():
            gathered.tally.dropped.update(self._source.dropped(name))
            for gatherer in gathered:
                gatherer.finish()
        result = ScanResult(replace(self._header, coverage=self._source.coverage), self._gathered)
        if self._calibration:
            self._calibration.check_covers_whole(result)
        return result

    def _scan(self, make_batch: Callable[[], ScoreBatch]) -> None:
        batch = make_batch()
        windowed = WindowedBatch(batch, self._header.tests, reveals=self._header.has_regions)
        if self._calibration:  # fail now rather than at the end of the genome
            self._calibration.check_covers(batch.traits[0], self._source.coverage, windowed.once(bins_of))
        columns = {name: column for column, name in enumerate(batch.traits)}
        for traits, null in self._null_passes(windowed) if batch.null_scores else [(batch.traits, None)]:
            for name in traits:
                with self._locks[name]:
                    for gatherer in self._gathered[name]:
                        gatherer.add(Scanned(windowed, columns[name], null))
                    self._allowance.check(name, self._gathered[name])

    def _null_passes(self, windowed: WindowedBatch) -> Iterator[tuple[Sequence[str], NullPass | None]]:
        """Runs each set of replicates over the windows, and gives it with the traits that it serves."""
        typical = np.median(self._gathered[windowed.batch.traits[0]].maxima.values, axis=1)
        searches = {
            k: windows.null_search(windowed.weights[k], float(typical[k]))
            for k, windows in enumerate(windowed.windows)
            if windows.count
        }
        for null_scores in windowed.batch.null_scores:
            trait = null_scores.traits[0]
            maxima = self._gathered[trait].maxima.values.copy()
            by_gene = defaultdict(list)
            for index, tile in enumerate(null_scores.tiles()):
                if index == 0:
                    null = NullPass(windowed, maxima, tile.copy(), null_scores.traits, self._dispersions[trait])
                if not searches:
                    break
                for k, raise_maxima in searches.items():
                    if (found := raise_maxima(tile, maxima[k, index * LANES : (index + 1) * LANES])) is not None:
                        by_gene[k].append(found)
            null.by_gene = {k: np.hstack(tiles) for k, tiles in by_gene.items()}
            yield null_scores.traits, null
