"""Pseudo-residuals for the null maxima, in tiles of LANES replicates."""

import numpy as np
from scipy import special

from qscan_cli.arrays import Array
from qscan_cli.kernels import random
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.null_model import NullModel

ROWS = 16  # replicates made at a time: one cache line of a tile's row


def n_tiles(replicates: int) -> int:
    return -(-replicates // LANES)


def draws_bytes(n: int, replicates: int) -> int:
    return 4 * n * LANES * n_tiles(replicates)


class Draws:
    """A tile is a function of the seed and the model alone, so it can be kept or made again."""

    def __init__(self, model: NullModel, null: str, seed: int, replicates: int, keep: bool) -> None:
        self.model, self.null, self.seed, self.keep = model, null, seed, keep
        self._made = [False] * n_tiles(replicates)
        self._store = aligned((len(self._made), len(model.residuals), LANES)) if keep else None

    def tile(self, index: int) -> Array:
        """(n, LANES) float32. Two threads may make one tile at once: they write the same numbers."""
        n = len(self.model.residuals)
        tile = self._store[index] if self._store is not None else aligned((n, LANES))
        if not self._made[index]:
            for row in range(0, LANES, ROWS):
                random.fill_lanes(self.residuals(index * LANES + row, ROWS), tile, row)
            self._made[index] = self.keep
        return tile

    def residuals(self, first: int, count: int) -> Array:
        """(count, n): the pseudo-residuals r of these replicates."""
        model, e = self.model, np.empty((count, len(self.model.residuals)))
        root = np.sqrt(model.projection.variance)
        if self.null == "gaussian":
            random.uniforms(self.seed, first, e)
            return model.projection.remove_covariates(special.ndtri(e) * root)
        if model.family == "binomial":
            random.uniforms(self.seed, first, e)
            return model.projection.remove_covariates(draw_cases(e, model.mu) - model.mu)
        spread = root if model.spread is None else root * model.spread
        standardised = model.residuals / spread
        random.permutations(self.seed, first, standardised, e)
        r = model.projection.remove_covariates(e * spread)
        # The residuals have now been projected twice, which shrinks them: restore their size.
        size = np.einsum("ij,ij,j->i", r, r, spread**-2)
        return r * np.sqrt((standardised @ standardised) / np.maximum(size, 1e-300))[:, None]


def draw_cases(uniforms: Array, mu: Array) -> Array:
    """Pareto order sampling: in each row exactly Σμ cases, each sample with a chance very near its μ."""
    cases = round(float(mu.sum()))
    keys = uniforms / (1 - uniforms) * ((1 - mu) / np.maximum(mu, 1e-200))
    return keys <= np.partition(keys, cases - 1, axis=1)[:, cases - 1 : cases]


def aligned(shape: tuple[int, ...]) -> Array:
    """A float32 array. Rows that start on a cache line take four lines to read, not five."""
    size = int(np.prod(shape))
    memory = np.empty(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)
