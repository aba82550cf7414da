"""A region's statistic given other regions' variants, with the null fit kept."""

import numpy as np
from scipy import sparse

from qscan_cli.arrays import Array
from qscan_cli.kernels.moments import NO_VARIANCE
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.windows import Carriers, Windows


class Scored:
    """The scores of some variants, and what their covariance with any others needs."""

    def __init__(self, carriers: Carriers, weights: Array, model: NullModel) -> None:
        offsets, samples, doses = carriers
        shape, root = (len(weights), len(model.residuals)), np.sqrt(model.projection.variance)
        self.weights = weights
        self.scores = sparse.csr_array((doses, samples, offsets), shape) @ model.residuals
        self._rows = sparse.csr_array((doses * root[samples], samples, offsets), shape)
        self._loadings = self._rows @ model.projection.basis
        self.unadjusted = (self._rows * self._rows).sum(axis=1)

    def covariance(self, other: "Scored") -> Array:
        return (self._rows @ other._rows.T).toarray() - self._loadings @ other._loadings.T


class Condition:
    """Σ_CC⁺ for a set of regions C, as a matrix W with WᵀW = Σ_CC⁺."""

    def __init__(self, regions: list[Scored]) -> None:
        self._regions = regions
        if not regions:
            return
        # On the scale of each variant's own variance, one tolerance tells what is only rounding.
        unit = np.concatenate([region.unadjusted for region in regions]) ** -0.5
        covariance = np.block([[row.covariance(column) for column in regions] for row in regions])
        values, vectors = np.linalg.eigh(covariance * unit * unit[:, None])
        real = values > NO_VARIANCE
        self._whiten = (vectors[:, real] / np.sqrt(values[real])).T * unit
        self._scores = self._whiten @ np.concatenate([region.scores for region in regions])

    def statistic(self, region: Scored, statistic: str) -> float:
        """From U_I − Σ_IC Σ_CC⁺ U_C and Σ_I − Σ_IC Σ_CC⁺ Σ_CI; -inf where C explains the region's variants."""
        scores, covariance, weights = region.scores, region.covariance(region), region.weights
        if self._regions:
            shared = self._whiten @ np.vstack([given.covariance(region) for given in self._regions])
            scores, covariance = scores - self._scores @ shared, covariance - shared.T @ shared
        covariance, size = covariance * weights * weights[:, None], len(weights)
        band = np.array([np.concatenate([row[j:], np.zeros(j)]) for j, row in enumerate(covariance)])
        window = Windows(statistic, band, region.unadjusted * weights**2, 1, size)
        return float(window.statistics(scores * weights)[0, 0])
