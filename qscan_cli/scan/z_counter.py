"""Counts every variant's z-score as a scan goes on, for `inflation` and the QQ plot."""

import threading
from collections.abc import Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.scores.batch import ScoreBatch
from qscan_cli.stats.inflation import COUNTED_REPLICATES, ZCounts


class ZCounter:
    """A variant is counted in the batch where its windows start."""

    def __init__(self, traits: Sequence[TraitInfo], replicates: int) -> None:
        self._dispersions = {info.name: info.dispersion for info in traits}
        self._columns, self._lock = min(replicates, COUNTED_REPLICATES), threading.Lock()
        self._observed = {info.name: ZCounts.empty(1) for info in traits}
        self._replicates = dict.fromkeys(self._observed, ZCounts.empty(self._columns))

    def add_observed(self, batch: ScoreBatch) -> None:
        counted = self._count(batch, batch.traits, batch.scores, len(batch.traits))
        with self._lock:
            for t, name in enumerate(batch.traits):
                self._observed[name] += counted.column(t)

    def add_replicates(self, batch: ScoreBatch, traits: Sequence[str], first_tile: Array) -> None:
        """These traits share their replicates, and so their counts."""
        counted = self._count(batch, traits, first_tile, self._columns)
        with self._lock:
            self._replicates |= dict.fromkeys(traits, self._replicates[traits[0]] + counted)

    def of(self, trait: str) -> ZCounts:
        return self._observed[trait].beside(self._replicates[trait])

    def _count(self, batch: ScoreBatch, traits: Sequence[str], scores: Array, columns: int) -> ZCounts:
        own = slice(batch.n_starts)
        variances = np.multiply(batch.band[own].variances(), self._dispersions[traits[0]])  # as Σ, it is shared
        return ZCounts.of(scores, columns, variances, batch.variants.mac[own])
