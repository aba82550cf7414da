"""A region's scores given other regions' variants, with the null fit kept."""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.statistics import NO_VARIANCE


@dataclass(frozen=True)
class JointScores:
    """Unweighted scores with all of their covariance."""

    scores: Array
    covariance: Array
    unadjusted: Array  # as in Band


class GivenRegions:
    """The variants C that others are conditioned on. Σ_CC⁺ is held as a matrix W with WᵀW = Σ_CC⁺."""

    def __init__(self, given: JointScores) -> None:
        # On the scale of each variant's own variance, one tolerance tells what is only rounding.
        unit = given.unadjusted**-0.5
        values, vectors = np.linalg.eigh(given.covariance * unit * unit[:, None])
        real = values > NO_VARIANCE
        self._whiten = (vectors[:, real] / np.sqrt(values[real])).T * unit
        self._scores = self._whiten @ given.scores

    def apply(self, region: JointScores, cross: Array) -> JointScores:
        """U_I − Σ_IC Σ_CC⁺ U_C and Σ_I − Σ_IC Σ_CC⁺ Σ_CI, where `cross` is Σ_IC."""
        shared = self._whiten @ cross.T
        scores, covariance = region.scores - self._scores @ shared, region.covariance - shared.T @ shared
        return JointScores(scores, covariance, region.unadjusted)
