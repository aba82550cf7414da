"""One study's covariance in a batch, from its summary: its part of the pooled band, and its factor.

Variant i of the study's batch has the covariances values[indptr[i]:indptr[i + 1]] with the variants i + lags[…].
`places` gives each one's row in what is made, and is -1 for one that is not used.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, signed, unsigned
from qscan_cli.kernels.scan.band import subtract_loadings
from qscan_cli.kernels.simd import LANES, add_rows

# As shares of a variance; the last, of a standard deviation.
NO_PIVOT = 1e-6
RIDGE = 1e-7  # more than all the rounding in a summary, which small pivots would otherwise blow up
NO_ENTRY = 1e-9


class StudyCovariance(NamedTuple):
    diagonal: Array
    indptr: Array
    lags: Array
    values: Array
    loadings: Array  # Aᵀ: (q, variants)


class SparseRows(NamedTuple):
    indptr: Array
    columns: Array  # int32
    factors: Array  # float32


@kernel
def add_to_band(covariance: StudyCovariance, places: Array, weight: float, band: Array, variances: Array) -> None:
    """Adds weight × (S − AAᵀ) to the band, and sets `variances` to its diagonal without the weight."""
    diagonal, indptr, lags, values, loadings = covariance
    memory = np.empty(len(places))
    for i in range(len(places)):
        if places[i] < 0:
            continue
        row = memory[: len(places) - i]
        for lag in range(len(row)):
            row[lag] = 0.0
        row[0] = diagonal[i]
        for k in range(indptr[i], indptr[i + 1]):
            if lags[k] < len(row):
                row[lags[k]] = values[k]
        subtract_loadings(row, loadings, i)
        variances[places[i]] = row[0]
        for lag in range(len(row)):
            other = places[unsigned(i + lag)]
            if other >= 0 and abs(other - places[i]) < band.shape[1]:
                band[unsigned(min(other, places[i])), unsigned(abs(other - places[i]))] += weight * row[lag]


@kernel
def joint_covariance(covariance: StudyCovariance, places: Array, n: int) -> Array:
    """The upper triangle of [[S, A], [Aᵀ, I]]: of n unadjusted scores, and then the covariates' own."""
    diagonal, indptr, lags, values, loadings = covariance
    joint = np.zeros((n + len(loadings), n + len(loadings)))
    for c in range(len(loadings)):
        joint[n + c, n + c] = 1.0
    for i in range(len(places)):
        own = places[i]
        if own < 0:
            continue
        joint[own, own] = diagonal[i]
        for c in range(len(loadings)):
            joint[own, n + c] = loadings[c, i]
        for k in range(indptr[i], indptr[i + 1]):
            other = places[i + lags[k]] if i + lags[k] < len(places) else -1
            if other >= 0:
                joint[min(own, other), max(own, other)] = values[k]
    return joint


@kernel
def factor_in_place(upper: Array) -> bool:
    """Cholesky's Lᵀ, with a row of zeros where the pivot vanishes. Returns whether the matrix was a covariance.

    Rare variants share few carriers, so most entries are zeros, and those are skipped.
    """
    size = len(upper)
    variances, negligible = np.empty(size), np.empty(size)
    for j in range(size):
        variances[j], negligible[j] = upper[j, j], NO_ENTRY * np.sqrt(upper[j, j])
        upper[j, j] *= 1 + RIDGE
    for j in range(size):
        row, small = upper[j, j:], negligible[j:]
        if not row[0] > -NO_PIVOT * variances[j]:
            return False
        scale = 1 / np.sqrt(row[0]) if row[0] > NO_PIVOT * variances[j] else 0.0
        for lag in range(len(row)):
            value = row[lag] * scale
            row[lag] = value if abs(value) > small[lag] else 0.0
        for lag in range(1, len(row)):
            value = row[lag]
            if value != 0:
                target, source = upper[j + lag, j + lag :], row[lag:]
                for k in range(len(target)):
                    target[k] -= value * source[k]
    return True


@kernel
def sparse_rows(upper: Array, loadings: Array, weight: float) -> SparseRows:
    """The rows of L. Those of the n variants are times the weight, and go on with −A in q further columns."""
    size, (n, q) = len(upper), loadings.shape
    indptr = np.zeros(size + 1, np.int64)
    for j in range(size):
        counts, row = indptr[j + 1 :], upper[j, j:]
        for lag in range(len(row)):
            counts[lag] += row[lag] != 0
    for i in range(size):
        indptr[i + 1] += indptr[i] + (q if i < n else 0)
    ends, columns, factors = indptr.copy(), np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.float32)
    for j in range(size):
        if upper[j, j] == 0:
            continue
        for i in range(unsigned(j), unsigned(size)):
            if upper[j, i] != 0:
                columns[ends[i]], factors[ends[i]] = j, upper[j, i] * (weight if signed(i) < n else 1.0)
                ends[i] += 1
    for i in range(n):
        for c in range(q):
            columns[ends[i] + c], factors[ends[i] + c] = size + c, -weight * loadings[i, c]
    return SparseRows(indptr, columns, factors)


@kernel
def add_null_scores(rows: SparseRows, targets: Array, draws: Array, out: Array) -> None:
    """For each tile of replicates, adds the variants' rows times the draws to their `targets` in `out`.

    The covariates' own null scores are made first, in the last q rows of `draws`.
    """
    indptr, columns, factors = rows
    size, n = len(indptr) - 1, len(targets)
    for tile in range(len(out)):
        own, scores = draws[tile], out[tile]
        for i in range(n, size):
            for lane in range(LANES):
                own[size + i - n, lane] = 0.0
            add_rows(own, columns, factors, indptr[i], indptr[i + 1], own, size + i - n)
        for i in range(n):
            add_rows(own, columns, factors, indptr[i], indptr[i + 1], scores, targets[i])
