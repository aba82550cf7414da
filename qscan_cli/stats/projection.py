"""Adjusting for the covariates."""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array


@dataclass(frozen=True)
class Projection:
    """All that the covariance of scores depends on beside the genotypes. Gaussian traits with one design share it."""

    variance: Array  # the diagonal of Λ
    basis: Array  # (n, q): orthonormal, spanning Λ^½X

    @classmethod
    def of(cls, design: Array, variance: Array) -> "Projection":
        return cls(variance, np.ascontiguousarray(np.linalg.qr(design * np.sqrt(variance)[:, None])[0]))

    def remove_covariates(self, e: Array) -> Array:
        """e − ΛX(XᵀΛX)⁻¹Xᵀe, for each row e."""
        root = np.sqrt(self.variance)
        explained = (e @ (self.basis / root[:, None])) @ (self.basis.T * root)
        return np.subtract(e, explained, out=explained)
