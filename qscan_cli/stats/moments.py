"""The covariance of scores as a summary holds it: a sparse part S, less what the covariates take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import band as kernels
from qscan_cli.stats.scores import Projection, loadings_of

KEPT_BITS = 32  # a summary's covariances are rounded to so many bits of √(S_jj S_kk), so that they compress


@dataclass(frozen=True)
class SparseBand:
    """The entries of a band that are not 0. Row j has those from indptr[j] to indptr[j + 1]."""

    diagonal: Array
    indptr: Array
    lags: Array  # uint16, from 1
    values: Array

    @classmethod
    def of(cls, band: Array) -> "SparseBand":
        diagonal, cells = band[:, 0].copy(), np.flatnonzero(band != 0)
        rows, lags = np.divmod(cells, band.shape[1])
        powers = np.frexp(np.sqrt(diagonal))[1] - 1
        units = np.ldexp(1.0, powers[rows] + powers[rows + lags] - KEPT_BITS)
        values = np.round(band.ravel()[cells] / units) * units
        kept = (lags > 0) & (values != 0)
        indptr = np.searchsorted(rows[kept], np.arange(len(band) + 1))
        return cls(diagonal, indptr, lags[kept].astype(np.uint16), values[kept])


@dataclass(frozen=True)
class Moments:
    """What a summary has in place of some variants' genotypes: Σ = S − AAᵀ, and how many carriers make up S_jj."""

    band: SparseBand  # S
    loadings: Array  # A: (variants, q)
    effective_carriers: Array  # c

    @classmethod
    def join(cls, parts: Sequence["Moments"]) -> "Moments":
        if len(parts) == 1:
            return parts[0]
        band = SparseBand(
            np.concatenate([part.band.diagonal for part in parts]),
            np.cumsum(np.concatenate([[0], *(np.diff(part.band.indptr) for part in parts)])),
            np.concatenate([part.band.lags for part in parts]),
            np.concatenate([part.band.values for part in parts]),
        )
        loadings, carriers = zip(*((part.loadings, part.effective_carriers) for part in parts), strict=True)
        return cls(band, np.concatenate(loadings), np.concatenate(carriers))

    def __len__(self) -> int:
        return len(self.loadings)

    def __getitem__(self, variants: slice) -> "Moments":
        start, stop, _ = variants.indices(len(self))
        whole, indptr = self.band, self.band.indptr[start : stop + 1]
        entries = slice(indptr[0], indptr[-1])
        band = SparseBand(whole.diagonal[variants], indptr - indptr[0], whole.lags[entries], whole.values[entries])
        return Moments(band, self.loadings[variants], self.effective_carriers[variants])


def moments_of(carriers: Carriers, projection: Projection, width: int) -> Moments:
    """Among unrelated samples, S = GᵀΛG."""
    n, squared = len(carriers), _squared(carriers)
    band, _ = kernels.covariance_band(*carriers.arrays, projection.variance, np.empty((0, n)), width, n)
    effective = _sums(squared) ** 2 / _sums(_squared(squared))
    return Moments(SparseBand.of(band), loadings_of(carriers, projection), _at_most(effective, carriers))


def moments_of_relatives(
    carriers: Carriers,
    inverse: kernels.FlatBlocks,
    correlation: kernels.FlatBlocks,
    sample_loadings: Array,
    width: int,
) -> Moments:
    """Among relatives, S = GᵀWG, with W = `inverse`. Carriers who are alike count for fewer."""
    n, squared = len(carriers), _squared(carriers)
    band, _ = kernels.covariance_band_of_relatives(*carriers.arrays, inverse, np.empty((0, n)), width, n)
    _, alike = kernels.covariance_band_of_relatives(*squared.arrays, correlation, np.empty((0, n)), 1, n)
    loadings = kernels.g_transpose_times(*carriers.arrays, sample_loadings)
    return Moments(SparseBand.of(band), loadings, _at_most(_sums(squared) ** 2 / alike, carriers))


def mean_risks(carriers: Carriers, mu: Array) -> Array:
    """Gives each variant's f = Σg²μ / Σg², the mean risk of its carriers."""
    squared = _squared(carriers)
    return _sums(replace(squared, doses=squared.doses * mu[squared.samples])) / _sums(squared)


def case_shares(carriers: Carriers, mu: Array) -> Array:
    return np.clip(mean_risks(carriers, mu), np.finfo(float).eps, 1 - np.finfo(float).eps)


def _squared(carriers: Carriers) -> Carriers:
    return replace(carriers, doses=carriers.doses**2)


def _sums(carriers: Carriers) -> Array:
    return np.add.reduceat(carriers.doses, carriers.indptr[:-1])


def _at_most(effective: Array, carriers: Carriers) -> Array:
    return np.minimum(effective, np.diff(carriers.indptr))
