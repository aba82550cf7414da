"""What a scan gathers of each trait. Each kind is one Gatherer, which adds a batch, merges, and saves itself."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import Settings
from qscan_cli.files.archive import FolderReader, FolderWriter
from qscan_cli.scores.batch import ScoreBatch
from qscan_cli.stats.inflation import COUNTED_REPLICATES, ZCounts
from qscan_cli.stats.window_tests import Test

T = TypeVar("T")


class WindowedBatch:
    """A ScoreBatch with each test's weights and windows, and what its traits share of them."""

    def __init__(self, batch: ScoreBatch, tests: Sequence[Test], reveals: bool) -> None:
        """Unless it `reveals` the observed scores, as `qscan threshold` does not, no window has a statistic."""
        self.batch = batch
        self.own = slice(batch.n_starts)  # a variant counts in the batch where it is a start
        self.counts = ~batch.genes.is_repeat if batch.genes else np.ones(batch.n_starts, bool)  # of those
        self.weights = []  # of the variants that the test's windows reach
        self.windows = []
        for test in tests:
            rows = test.layout.reach.rows(batch.variants.pos, 0, batch.n_starts)
            self.weights.append(test.weighting(batch.variants)[rows])
            self.windows.append(
                test.windows(batch.band[rows], self.weights[-1], batch.variants.pos[rows], batch.n_starts, batch.sets)
            )
        unrevealed = np.full((batch.n_starts, len(batch.traits)), -np.inf)
        self.best = [  # of each test: (starts, traits)
            windows.best_by_start(batch.scores[: len(weights)] * weights[:, None]) if reveals else unrevealed
            for windows, weights in zip(self.windows, self.weights, strict=True)
        ]
        self._computed: dict[object, Any] = {}

    def once(self, compute: Callable[..., T], *arguments: object) -> T:
        """Returns compute(self, *arguments), which is computed only for the first trait that asks."""
        if (key := (compute, *arguments)) not in self._computed:
            self._computed[key] = compute(self, *arguments)
        return self._computed[key]

    def z_counts(self, scores: Array, columns: int, dispersion: float) -> ZCounts:
        variances = np.multiply(self.batch.band[self.own].variances(), dispersion) * self.counts
        return ZCounts.of(scores, columns, variances, self.batch.variants.mac[self.own])


@dataclass
class NullPass:
    """What one set of replicates gave in one batch."""

    windowed: WindowedBatch
    maxima: Array  # (tests, replicates)
    first_tile: Array  # of unweighted null scores
    traits: Sequence[str]  # that it serves
    dispersion: float  # theirs
    by_gene: dict[int, Array] = field(default_factory=dict)  # of each test of sets: (genes, replicates)
    _computed: dict[object, Any] = field(default_factory=dict)

    def once(self, compute: Callable[[WindowedBatch, "NullPass"], T]) -> T:
        if compute not in self._computed:
            self._computed[compute] = compute(self.windowed, self)
        return self._computed[compute]

    @cached_property
    def z_counts(self) -> ZCounts:
        return self.windowed.z_counts(self.first_tile, min(self.maxima.shape[1], COUNTED_REPLICATES), self.dispersion)


class Scanned(NamedTuple):
    """One trait in one batch."""

    windowed: WindowedBatch
    column: int  # the trait's, in the batch
    null: NullPass | None  # None where nothing is drawn


class Placement(NamedTuple):
    """Where a part lies in the whole that it is merged into."""

    first_segment: int  # the number there of the part's first segment
    earlier_variants: int  # the kept variants of that segment in earlier parts


class Gatherer(ABC):
    """Batches come in any order, and parts in that of the genome. Neither may change a result."""

    nbytes = 0  # of what grows with the genome

    @abstractmethod
    def add(self, scanned: Scanned) -> None: ...

    @abstractmethod
    def merge(self, part: Self, placement: Placement) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Is called after the last batch or part."""

    @abstractmethod
    def save(self, folder: FolderWriter) -> None: ...

    @abstractmethod
    def load(self, folder: FolderReader) -> None:
        """Whatever a released file may lack needs a default here."""


class Tally(Gatherer):
    """Counts of windows and variants."""

    def __init__(self, settings: Settings, n_tests: int) -> None:
        self._annotations = [annotation.name for annotation in settings.annotations]
        self.windows = np.zeros(n_tests, int)
        self.annotated = Counter[str]()  # the kept variants that each annotation reached
        self.dropped = Counter[str]()  # variants, by cause; only the source of the batches knows them

    def add(self, scanned: Scanned) -> None:
        self.windows += [windows.count for windows in scanned.windowed.windows]
        self.annotated.update(dict(zip(self._annotations, scanned.windowed.once(_annotated), strict=True)))

    def merge(self, part: Self, placement: Placement) -> None:
        self.windows += part.windows
        self.annotated.update(part.annotated)
        self.dropped.update(part.dropped)

    def save(self, folder: FolderWriter) -> None:
        folder.notes.update(n_windows=self.windows.tolist(), annotated=self.annotated, dropped=self.dropped)

    def load(self, folder: FolderReader) -> None:
        self.windows[:] = folder.note("n_windows", list[int])
        self.annotated.update(folder.note("annotated", dict[str, int], {}))
        self.dropped.update(folder.note("dropped", dict[str, int]))


def _annotated(windowed: WindowedBatch) -> list[int]:
    return np.count_nonzero(
        ~np.isnan(windowed.batch.variants.annotations[windowed.own][windowed.counts]), axis=0
    ).tolist()


class NullMaxima(Gatherer):
    """Each replicate's largest statistic under each test. With --threshold there are no replicates."""

    def __init__(self, settings: Settings, n_tests: int) -> None:
        self.values = np.full((n_tests, settings.replicates if settings.threshold is None else 0), -np.inf)

    def raise_to(self, maxima: Array) -> None:
        self.values = np.maximum(self.values, maxima)  # not in place, since other threads read them

    def add(self, scanned: Scanned) -> None:
        if scanned.null:
            self.raise_to(scanned.null.maxima)

    def merge(self, part: Self, placement: Placement) -> None:
        self.raise_to(part.values)

    def save(self, folder: FolderWriter) -> None:
        for k, maxima in enumerate(self.values):
            folder.array(f"{k}/null_maxima", "<f8", [maxima])

    def load(self, folder: FolderReader) -> None:
        for k, maxima in enumerate(self.values):
            maxima[:] = folder.array(f"{k}/null_maxima", "<f8", maxima.shape)


class ZCounter(Gatherer):
    """Single variants' z-scores, for `inflation` and the QQ plot. Only a scan that draws replicates has them."""

    def __init__(self, settings: Settings, is_wanted: bool) -> None:
        self._columns = 1 + min(settings.replicates, COUNTED_REPLICATES)  # the trait's, and then the replicates'
        self.counted = ZCounts.empty(self._columns) if is_wanted and settings.threshold is None else None

    def add(self, scanned: Scanned) -> None:
        if self.counted and scanned.null:
            observed = scanned.windowed.once(_observed_z, scanned.null.dispersion)
            self.counted += observed.column(scanned.column).beside(scanned.null.z_counts)

    def merge(self, part: Self, placement: Placement) -> None:
        self.counted = self.counted and part.counted and self.counted + part.counted

    def save(self, folder: FolderWriter) -> None:
        if self.counted:
            folder.notes["has_z_counts"] = True
            folder.array("z_counts", "<u4", [self.counted.counts])
            folder.array("z_sums", "<i8", [self.counted.capped_sums])

    def load(self, folder: FolderReader) -> None:
        self.counted = None
        if folder.note("has_z_counts", bool, False):
            shape = ZCounts.empty(self._columns).counts.shape
            self.counted = ZCounts(folder.array("z_counts", "<u4", shape), folder.array("z_sums", "<i8", shape[:2]))


def _observed_z(windowed: WindowedBatch, dispersion: float) -> ZCounts:
    return windowed.z_counts(windowed.batch.scores, len(windowed.batch.traits), dispersion)
