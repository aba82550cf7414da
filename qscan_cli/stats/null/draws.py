"""A model's pseudo-residuals in tiles, and the null scores that they give."""

from collections.abc import Iterator

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import band, random
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.null.model import NullModel, NullSampler
from qscan_cli.stats.tiles import empty_tile, n_tiles

AT_A_TIME = 16  # replicates: one cache line of a tile's row


class PseudoResiduals:
    """A tile is a function of the seed and the model alone, so it can be kept or made again."""

    def __init__(self, model: NullModel, null: NullSampler, seed: int, replicates: int, keep: bool) -> None:
        self._model, self._null, self._seed = model, null, seed
        self._n, self._made = len(model.residuals), [False] * n_tiles(replicates)
        self._kept = empty_tile(len(self._made) * self._n).reshape(-1, self._n, LANES) if keep else None

    def tiles(self) -> Iterator[Array]:
        """Each is (n, LANES). Two threads may make one at once: they write the same numbers."""
        for index in range(len(self._made)):
            if self._kept is None:
                yield self._fill(empty_tile(self._n), index)
                continue
            if not self._made[index]:
                self._fill(self._kept[index], index)
                self._made[index] = True
            yield self._kept[index]

    def _fill(self, tile: Array, index: int) -> Array:
        for lane in range(0, LANES, AT_A_TIME):
            first = index * LANES + lane
            random.fill_lanes(self._null.draw(self._model, self._seed, range(first, first + AT_A_TIME)), tile, lane)
        return tile


class NullScorer:
    """Gives some variants' null scores for any Draws of their samples."""

    def __init__(self, carriers: Carriers, n_samples: int) -> None:
        self._regrouped = band.by_sample_range(*carriers.arrays, n_samples)
        self._scores = empty_tile(len(carriers))

    def null_scores(self, draws: PseudoResiduals) -> Iterator[Array]:
        """Gᵀr as (variants, LANES), tile by tile. Each overwrites the one before."""
        for tile in draws.tiles():
            self._scores.fill(0)
            band.add_null_scores(*self._regrouped, tile, self._scores)
            yield self._scores
