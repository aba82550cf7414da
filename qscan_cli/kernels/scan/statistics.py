"""The statistics q, m and z, and every window's scale by recurrence over the band.

Each statistic rises with a numerator N that is a plain sum over the window: Σ(U² − Σ_jj) for q and z,
and ΣU for m. With the tables `denominator` and `shape`, indexed [start, length − Lmin]:

    q = N / denominator        m = (N / denominator)²        z = (∛(1 + N / denominator) − 1) / shape + shape

A window that has no variance, or runs past the last variant, has an infinite denominator.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, subroutine, unsigned

Q, M, Z = 0, 1, 2
NO_VARIANCE = 1e-8  # a share of the variance before adjustment; what is left below it is rounding


class Scales(NamedTuple):
    statistic: int
    lmin: int
    denominator: Array
    shape: Array  # without rows, but for z


@helper
def window_statistic(statistic: int, numerator: float, denominator: float, shape: float) -> float:
    ratio = numerator / denominator
    if statistic == Z:
        return (np.cbrt(1 + ratio) - 1) / shape + shape
    return ratio * ratio if statistic == M else ratio


@helper
def term(statistic: int, score: float, variance: float) -> float:
    """One variant's part of the numerator."""
    return score if statistic == M else score * score - variance


@subroutine
def _cross_terms(band: Array, start: int, length: int, out: Array) -> None:
    """out[e] = Σ b_j Σ[j, e] over 0 < j < e, counted from `start`, where b is the band's row at `start`."""
    b = band[start]
    for e in range(length):
        out[e] = 0.0
    j = 1
    while j + 4 < length:  # four rows a pass, to spare loads and stores of `out`
        b0, b1, b2, b3 = b[j], b[j + 1], b[j + 2], b[j + 3]
        i = start + j
        out[j + 1] += b0 * band[i, 1]
        out[j + 2] += b0 * band[i, 2] + b1 * band[i + 1, 1]
        out[j + 3] += b0 * band[i, 3] + b1 * band[i + 1, 2] + b2 * band[i + 2, 1]
        for e in range(length - j - 4):
            out[unsigned(j + 4 + e)] += (
                b0 * band[unsigned(i), unsigned(e + 4)] + b1 * band[unsigned(i + 1), unsigned(e + 3)]
            ) + (b2 * band[unsigned(i + 2), unsigned(e + 2)] + b3 * band[unsigned(i + 3), unsigned(e + 1)])
        j += 4
    for rest in range(j, length):
        for e in range(rest + 1, length):
            out[e] += b[rest] * band[start + rest, e - rest]


@kernel
def window_scales(statistic: int, band: Array, unadjusted: Array, starts: int, lmin: int) -> tuple[Scales, int]:
    """The scales of the first `starts` starts, and the number of windows with variance."""
    m, lmax = band.shape
    denominator = np.empty((starts, lmax - lmin + 1))
    shape = np.empty((starts if statistic == Z else 0, lmax - lmin + 1))
    # Sums over the window that ends at variant e; going from start s + 1 to s adds row s of the band.
    second, third, trace, unadjusted_trace = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m)
    diagonal, cross = np.empty(m), np.empty(lmax)
    windows = 0
    for s in range(m - 1, -1, -1):
        length = min(lmax, m - s)
        # c1, c2 and c3 are tr Σ, tr Σ² (for m, 1ᵀΣ1) and tr Σ³, by the window's length; raw is tr GᵀΛG.
        b, c2, c3, c1, raw = band[s], second[s:], third[s:], trace[s:], unadjusted_trace[s:]
        d = diagonal[s] = b[0]
        own = unadjusted[s]
        for e in range(length):
            c1[e] += d
            raw[e] += own
        total = 0.0
        c2[0] = d if statistic == M else d * d
        if statistic == M:  # 1ᵀΣ1 gains d + 2 Σb
            for e in range(1, length):
                total += b[e]
                c2[e] += d + 2 * total
        elif statistic == Q:  # ‖Σ‖² gains d² + 2 bᵀb
            for e in range(1, length):
                total += b[e] * b[e]
                c2[e] += d * d + 2 * total
        else:  # tr Σ³ also gains 3 bᵀΣb + 3 d bᵀb + d³
            _cross_terms(band, s, length, cross)
            form, later = 0.0, diagonal[s:]
            c3[0] = d * d * d
            for e in range(1, length):
                total += b[e] * b[e]
                form += b[e] * (2 * cross[e] + b[e] * later[e])
                c2[e] += d * d + 2 * total
                c3[e] += 3 * form + 3 * d * total + d * d * d
        if s >= starts:
            continue
        row, fits = denominator[s], max(0, length - lmin + 1)
        c1, c2, c3, raw = c1[lmin - 1 :], c2[lmin - 1 :], c3[lmin - 1 :], raw[lmin - 1 :]
        if statistic == Z:
            shapes = shape[s]
            for k in range(fits):
                row[k] = c2[k] * c2[k] / c3[k]
                shapes[k] = np.sqrt(2 / 9 * c2[k]) / row[k]  # √(2 / 9ν), with ν = c₂³ / c₃²
            for k in range(fits, len(row)):
                shapes[k] = 0.0
        else:
            factor = 1.0 if statistic == M else 2.0
            for k in range(fits):
                row[k] = np.sqrt(factor * c2[k])
        left = c2 if statistic == M else c1
        for k in range(fits):
            varies = (left[k] > NO_VARIANCE * raw[k]) & (row[k] > 0) & (row[k] < np.inf)
            row[k] = row[k] if varies else np.inf
            windows += varies
        for k in range(fits, len(row)):
            row[k] = np.inf
    return Scales(statistic, lmin, denominator, shape), windows
