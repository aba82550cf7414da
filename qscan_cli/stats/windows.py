"""The covariance of a run of variants, and the statistics of its windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels import band as banded
from qscan_cli.kernels import maxima, moments, observed
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.draws import Draws, aligned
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
        self._spread, self._shape, self.count = moments.window_scales(self._kind, band, unadjusted, starts, lmin)

    def statistics(self, scores: Array) -> Array:
        """[start, length − Lmin] from weighted scores; -inf where there is no window."""
        return observed.window_statistics(self._kind, scores, self._diagonal, self._spread, self._shape, self._lmin)

    def best_by_start(self, scores: Array) -> Array:
        """(starts, traits) from weighted scores (variants, traits)."""
        terms = scores if self._kind == moments.M else scores**2 - self._diagonal[:, None]
        if terms.shape[1] >= MANY_TRAITS and self._kind != moments.Z:
            tiles = (terms[:, t : t + LANES].copy() for t in range(0, terms.shape[1], LANES))
            return np.hstack(
                [observed.best_by_start_of_many(self._kind, tile, self._spread, self._lmin) for tile in tiles]
            )
        tables = self._spread, self._shape, self._lmin
        return np.column_stack([observed.best_by_start(self._kind, each, *tables) for each in terms.T.copy()])

    def raise_maxima(self, carriers: Carriers, weights: Array, nulls: Sequence[tuple[Draws, Array]]) -> None:
        """Raise each set of null maxima, in place, to cover these windows."""
        kind, tables = self._kind, (self._spread, self._shape)
        pieces = banded.by_sample_range(*carriers, len(nulls[0][0].model.residuals))
        scores, sums = aligned((len(weights), LANES)), aligned((len(weights) + 1, LANES))
        # Sums in this unit fit float32 whatever the weights. The bounds of z are tightest near the reference.
        unit = float(self._diagonal.max()) ** (0.5 if kind == moments.M else 1)
        reference = max(3.5, float(np.median(nulls[0][1])))
        bounds = maxima.cutoffs(kind, *tables, self._lmin, unit, reference)
        terms = scores, weights, self._diagonal
        for draws, so_far in nulls:
            for first in range(0, len(so_far), LANES):
                scores.fill(0)
                banded.add_null_scores(*pieces, draws.tile(first // LANES), scores)
                extremes = maxima.cumulative_sums(kind, *terms, unit, sums)
                lanes = so_far[first : first + LANES]
                # A first, coarse look spares the climb from nothing, in which every window is a record.
                for stride in (maxima.SIDE, 1) if lanes[0] == -np.inf else (1,):
                    maxima.raise_maxima(
                        kind,
                        self._lmin,
                        terms,
                        tables,
                        bounds,
                        sums,
                        extremes,
                        unit,
                        reference,
                        stride,
                        lanes,
                    )
