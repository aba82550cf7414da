"""A model's pseudo-residuals, in any of the forms that hold them, and the null scores that they give."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.trait_info import FIRST_DRAWS
from qscan_cli.kernels.scan import null_scores, random
from qscan_cli.kernels.scan.random import AT_A_TIME
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.replicates import empty_tile, n_tiles, tile_bytes

T = TypeVar("T")
Part = TypeVar("Part")


class NullScorer:
    """Some variants, as the replicates of any trait with their Σ need them."""

    def __init__(self, carriers: Carriers, variances: Array, loadings: Array) -> None:
        self.carriers = carriers
        self.variances = variances
        self.loadings = loadings.astype(np.float32)
        self.scores = empty_tile(len(carriers))
        self._prepared: dict[object, Any] = {}

    def once(self, prepare: Callable[..., T], *arguments: object) -> T:
        """Returns prepare(self, *arguments), which is computed only for the first trait that asks."""
        if (key := (prepare, *arguments)) not in self._prepared:
            self._prepared[key] = prepare(self, *arguments)
        return self._prepared[key]


class DrawForm(ABC, Generic[Part]):
    """A way to hold pseudo-residuals. Each part is a function of the seed, its replicates and the model alone."""

    version = FIRST_DRAWS
    tiles_in_a_part = 1

    def __init__(self, model: NullModel) -> None:
        self.model = model
        self.n_samples = len(model.residuals)

    @property
    @abstractmethod
    def tile_bytes(self) -> int:
        """The memory that LANES replicates take."""

    @property
    def working_bytes(self) -> int:
        """What making or using a part takes beside, in each thread."""
        return 4 * tile_bytes(self.n_samples)

    @abstractmethod
    def draw(self, seed: int, replicates: range) -> Part:
        """The replicates fill whole tiles."""

    @abstractmethod
    def null_scores(self, variants: NullScorer, parts: Iterable[Part]) -> Iterator[Array]:
        """Gives Gᵀr as (variants, LANES) in float32, tile by tile. Each may overwrite the one before."""


class FloatDraws(DrawForm[Array]):
    """Any pseudo-residuals, in tiles of float32."""

    def __init__(self, model: NullModel, draw: Callable[[int, range], Array]) -> None:
        """`draw` takes the seed and the replicates, and gives (replicates, n)."""
        super().__init__(model)
        self._draw = draw

    @property
    def tile_bytes(self) -> int:
        return tile_bytes(self.n_samples)

    def draw(self, seed: int, replicates: range) -> Array:
        tile = empty_tile(self.n_samples)
        for lane in range(0, LANES, AT_A_TIME):
            random.fill_lanes(self._draw(seed, replicates[lane : lane + AT_A_TIME]), tile, lane)
        return tile

    def null_scores(self, variants: NullScorer, parts: Iterable[Array]) -> Iterator[Array]:
        regrouped = variants.once(_by_sample_range, self.n_samples)
        for tile in parts:
            variants.scores.fill(0)
            null_scores.add_null_scores(*regrouped, tile, variants.scores)
            yield variants.scores


def _by_sample_range(variants: NullScorer, n_samples: int) -> tuple[Array, Array, Array, Array]:
    return null_scores.by_sample_range(*variants.carriers.arrays, n_samples)


class PseudoResiduals(Generic[Part]):
    """One set of replicates. Its parts are made when they are first needed, and then kept or made again."""

    def __init__(self, form: DrawForm[Part], seed: int, replicates: int, keep: bool) -> None:
        self._form = form
        self._seed = seed
        self._keep = keep
        whole, size = range(n_tiles(replicates) * LANES), form.tiles_in_a_part * LANES
        self._replicates = [whole[first : first + size] for first in whole[::size]]  # of each part
        self._kept: dict[int, Part] = {}
        self._locks = [threading.Lock() for _ in self._replicates]

    def null_scores(self, variants: NullScorer) -> Iterator[Array]:
        parts = map(self._kept_part if self._keep else self._new_part, range(len(self._replicates)))
        return self._form.null_scores(variants, parts)

    def _new_part(self, index: int) -> Part:
        return self._form.draw(self._seed, self._replicates[index])

    def _kept_part(self, index: int) -> Part:
        """While another thread makes it, this one makes later parts."""
        for other in range(index, len(self._replicates)):
            if index in self._kept:
                break
            if self._locks[other].acquire(blocking=False):
                try:
                    self._make_once(other)
                finally:
                    self._locks[other].release()
        with self._locks[index]:
            self._make_once(index)
        return self._kept[index]

    def _make_once(self, index: int) -> None:
        if index not in self._kept:
            self._kept[index] = self._new_part(index)
