"""The covariance of a run of variants, and the statistics of its windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels import band as banded
from qscan_cli.kernels import maxima, moments, observed
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.draws import Draws
from qscan_cli.stats.null_model import Projection

Carriers = tuple[Array, Array, Array]  # offsets, samples, doses
KINDS = {"q": moments.Q, "m": moments.M, "z": moments.Z}
MANY_TRAITS = 8


@dataclass(frozen=True)
class Covariance:
    band: Array  # [j, lag] = w_j w_{j+lag} Σ[j, j + lag]
    unadjusted: Array  # w_j² (GᵀΛG)_jj
    variances: Array  # Σ_jj, without weights; 0 where the covariates explain the variant
    loadings: Array  # (variants, q): GᵀΛ^½ times the projection's basis

    @classmethod
    def of(cls, carriers: Carriers, weights: Array, projection: Projection, width: int) -> "Covariance":
        loadings = banded.project(*carriers, projection.basis * np.sqrt(projection.variance)[:, None])
        band, unadjusted = banded.covariance_band(*carriers, projection.variance, loadings.T.copy(), width)
        variances = np.where(band[:, 0] > moments.NO_VARIANCE * unadjusted, band[:, 0], 0.0)
        if (weights != 1).any():
            banded.weight_band(band, weights)
        return cls(band, unadjusted * weights**2, variances, loadings)


def scores_of(carriers: Carriers, residuals: Sequence[Array]) -> Array:
    """U = Gᵀ(y − μ): (variants, traits)."""
    return banded.project(*carriers, np.column_stack(residuals))


def upper_triangle(band: Array, start: int, stop: int) -> Array:
    """One window's Σ, with zeros below the diagonal."""
    size, (row, step) = stop - start, band.strides
    return np.triu(np.lib.stride_tricks.as_strided(band[start:], (size, size), (row - step, step)))


class Windows:
    """Every window of Lmin to Lmax (the band's width) variants that begins at one of the first `starts`."""

    def __init__(self, statistic: str, band: Array, unadjusted: Array, starts: int, lmin: int) -> None:
        self._kind, self._lmin, self._diagonal = KINDS[statistic], lmin, band[:, 0].copy()
        self._spread, self._shape, self.count = moments.window_scales(
            self._kind, band, unadjusted, starts, lmin
        )

    def statistics(self, scores: Array) -> Array:
        """[start, length − Lmin] from weighted scores; -inf where there is no window."""
        return observed.window_statistics(
            self._kind, scores, self._diagonal, self._spread, self._shape, self._lmin
        )

    def best_by_start(self, scores: Array) -> Array:
        """(starts, traits) from weighted scores (variants, traits)."""
        terms = scores if self._kind == moments.M else scores**2 - self._diagonal[:, None]
        if terms.shape[1] >= MANY_TRAITS and self._kind != moments.Z:
            return observed.best_by_start_of_many(self._kind, terms, self._spread, self._lmin)
        tables = self._spread, self._shape, self._lmin
        return np.column_stack([observed.best_by_start(self._kind, each, *tables) for each in terms.T.copy()])

    def raise_maxima(self, carriers: Carriers, weights: Array, nulls: Sequence[tuple[Draws, Array]]) -> None:
        """Raise each set of null maxima, in place, to cover these windows."""
        offsets, samples, doses = carriers
        doses, scores = doses.astype(np.float32), np.empty((len(weights), LANES), np.float32)
        cutoffs = maxima.lowest_cutoffs(self._kind, self._spread, self._shape, self._lmin)
        tables = self._diagonal, self._spread, self._shape, cutoffs, self._lmin
        for draws, so_far in nulls:
            for first in range(0, len(so_far), LANES):
                banded.null_scores(offsets, samples, doses, draws.tile(first // LANES), scores)
                maxima.raise_maxima(self._kind, scores, weights, *tables, so_far[first : first + LANES])
