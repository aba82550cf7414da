"""The scores U and their covariance Σ, from genotypes.

A gaussian trait is divided by its residual standard deviation √φ, so for it these are U/√φ and Σ/φ, with Λ = I.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import band as kernels
from qscan_cli.kernels.scan.statistics import NO_VARIANCE

TRAITS_AT_A_TIME = 16
MANY_ROWS, ROWS_IN_THE_CACHE = 1 << 15, 1024


def tall_qr(columns: Array) -> tuple[Array, Array]:
    """Is numpy's QR. Many rows are taken in blocks that stay in the cache, which is several times as fast."""
    n, q = columns.shape
    if n < MANY_ROWS or 8 * q > ROWS_IN_THE_CACHE:
        basis, triangle = np.linalg.qr(columns)
        return np.ascontiguousarray(basis), triangle
    basis, triangles = np.empty((n, q)), []
    blocks = np.array_split(basis, n // ROWS_IN_THE_CACHE)
    for block, rows in zip(blocks, np.array_split(columns, len(blocks)), strict=True):
        block[:], own = np.linalg.qr(rows)
        triangles.append(own)
    of_triangles, triangle = np.linalg.qr(np.vstack(triangles))
    for block, rotation in zip(blocks, np.split(of_triangles, len(blocks)), strict=True):
        block[:] = block @ rotation
    return basis, triangle


@dataclass(frozen=True)
class Projection:
    """All that the covariance of scores depends on beside the genotypes. Gaussian traits with one design share it."""

    variance: Array  # the diagonal of Λ
    basis: Array  # (n, q): orthonormal, spanning Λ^½X

    @classmethod
    def of(cls, design: Array, variance: Array) -> "Projection":
        return cls(variance, tall_qr(design * np.sqrt(variance)[:, None])[0])

    @cached_property
    def loadings(self) -> Array:
        """The basis times Λ^½."""
        return self.basis if (self.variance == 1).all() else self.basis * np.sqrt(self.variance)[:, None]

    def remove_covariates(self, e: Array) -> Array:
        """Returns e − ΛX(XᵀΛX)⁻¹Xᵀe for each row e."""
        root = np.sqrt(self.variance)
        explained = (e @ (self.basis / root[:, None])) @ (self.basis.T * root)
        return np.subtract(e, explained, out=explained)


@dataclass(frozen=True)
class Band:
    """The part of Σ near its diagonal, which is all that a window needs."""

    values: Array  # [j, lag] = Σ[j, j + lag]
    unadjusted: Array  # (GᵀΛG)_jj: the variance before the covariates take their share
    # For corrected tests, (variants, 4): a null score's variance over the one in Σ, then its standardised 3rd, 4th
    # and 6th cumulants.
    cumulants: Array | None = None

    @classmethod
    def from_dense(cls, covariance: Array, unadjusted: Array) -> "Band":
        return cls(np.array([np.concatenate([row[j:], np.zeros(j)]) for j, row in enumerate(covariance)]), unadjusted)

    def __getitem__(self, variants: slice | Array) -> "Band":
        return Band(
            self.values[variants],
            self.unadjusted[variants],
            None if self.cumulants is None else self.cumulants[variants],
        )

    def copy(self) -> "Band":
        return Band(
            self.values.copy(), self.unadjusted.copy(), None if self.cumulants is None else self.cumulants.copy()
        )

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def narrowed(self, width: int) -> "Band":
        return replace(self, values=np.ascontiguousarray(self.values[:, :width]))

    def variances(self) -> Array:
        """Returns Σ_jj, and 0 where the covariates explain the variant."""
        diagonal = self.values[:, 0]
        return np.where(diagonal > NO_VARIANCE * self.unadjusted, diagonal, 0.0)

    def weighted(self, weights: Array) -> "Band":
        """With cumulants, Σ also takes on the variance that the null scores have."""
        cumulants = self.cumulants
        if cumulants is not None:
            weights = weights * np.sqrt(cumulants[:, 0])
            cumulants = np.column_stack([np.ones(len(weights)), cumulants[:, 1:]])
        if (weights == 1).all():
            return self
        return Band(kernels.weighted_band(self.values, weights), self.unadjusted * weights**2, cumulants)

    def corrections(self) -> Array:
        """Returns each variant's κ₃, and what its cumulants add to tr Σ² and to tr Σ³. Without any, it has no rows."""
        if self.cumulants is None:
            return np.empty((0, 3))
        _, third, fourth, sixth = self.cumulants.T
        variance = self.unadjusted * (self.variances() > 0)
        to_the_cube = (sixth + 12 * fourth + 10 * third**2) / 8
        return np.column_stack([third * variance**1.5, fourth / 2 * variance**2, to_the_cube * variance**3])

    def upper_triangle(self, columns: int | None = None) -> Array:
        """Returns Σ of these variants, with zeros below the diagonal. More `columns` add the variants that follow."""
        rows = len(self.values)
        assert max(rows, columns or 0) <= self.width
        row_step, lag_step = self.values.strides
        # Σ[j, k] is values[j, k − j], so one row down is also one lag back.
        shifted = np.lib.stride_tricks.as_strided(self.values, (rows, columns or rows), (row_step - lag_step, lag_step))
        return np.triu(shifted)


def scores_of(carriers: Carriers, residuals: Sequence[Array]) -> Array:
    """Computes U = Gᵀ(y − μ), as (variants, traits)."""
    some = (residuals[first : first + TRAITS_AT_A_TIME] for first in range(0, len(residuals), TRAITS_AT_A_TIME))
    return np.hstack([kernels.g_transpose_times(*carriers.arrays, np.column_stack(own)) for own in some])


def loadings_of(carriers: Carriers, projection: Projection) -> Array:
    """Computes (variants, q): the A of Σ = GᵀΛG − AAᵀ, which is what the covariates take."""
    return kernels.g_transpose_times(*carriers.arrays, projection.loadings)


def variances_of(carriers: Carriers, projection: Projection) -> Array:
    """Computes the `variances` of the Band of Σ = Gᵀ(Λ − ΛX(XᵀΛX)⁻¹XᵀΛ)G."""
    loadings = np.ascontiguousarray(loadings_of(carriers, projection).T)
    return Band(*kernels.covariance_band(*carriers.arrays, projection.variance, loadings, 1, len(carriers))).variances()
