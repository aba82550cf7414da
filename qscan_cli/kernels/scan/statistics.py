"""The statistics q, m, z and the deviance, and every window's scale by recurrence over the band.

Each statistic depends on a numerator N that is a plain sum over the window: Σ(U² − Σ_jj) for q and z, and ΣU for
m and the deviance. With the tables `denominator` and `shape`, indexed [start, length − Lmin], and s = N / denominator:

    q = s        m = s²        z = (∛(1 + s) − 1) / shape + min(shape, 1)

The deviance is m with an allowance for the skewness γ of s, which is its shape: 2(x log x − x + 1)/γ², with x = 1 + γs.
A window that has no variance, or runs past the last variant, has an infinite denominator.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, subroutine, unsigned

Q, M, Z, DEVIANCE = 0, 1, 2, 3
NO_VARIANCE = 1e-8  # a share of the variance before adjustment; what is left below it is rounding
# With balanced cases the corrections are negative. They leave at least these shares of tr Σ² and of tr Σ³.
LEAST_SECOND, LEAST_THIRD = 0.1, 0.01
NEARLY_NORMAL = 1e-3  # below this γs, a series is more exact than the logarithm


class Scales(NamedTuple):
    statistic: int
    lmin: int
    denominator: Array
    shape: Array  # without rows, but for z and the deviance


@helper
def is_burden(statistic: int) -> bool:
    """Whether it is m or the deviance, which are two-sided."""
    return (statistic & 1) != 0


@helper
def has_shape(statistic: int) -> bool:
    return statistic >= Z


@helper
def deviance(s: float, skewness: float) -> float:
    t = skewness * s
    if abs(t) < NEARLY_NORMAL:
        return s * s * (1 - t * (1 / 3 - t * (1 / 6 - t / 10)))
    if t <= -1:
        return s * s + 1 / skewness**2
    return 2 * ((1 + t) * np.log1p(t) - t) / skewness**2


@helper
def deviance_cutoff(skewness: float, root: float) -> float:
    """At most the positive s whose deviance is root², and within a few percent of it where the tail is long."""
    v = skewness * root
    if v * v > 2 and v < 0:  # there x < 0, and the deviance is s² + 1/γ²
        return 0.999 * root * np.sqrt(1 - 1 / (v * v))
    return root * (np.sqrt(1 + v / 3) if v >= 0 else max(0.707, 1 + v / 4.8))


@helper
def z_cutoff(shape: float, level: float) -> float:
    """The s at which z reaches this level."""
    u = shape * (level - min(shape, 1.0))
    return u * (3 + u * (3 + u))


@helper
def may_beat(statistic: int, numerator: float, denominator: float, shape: float, best: float) -> bool:
    """False only if a window's z or deviance is not above `best`. It needs no cube root and no logarithm."""
    if statistic == Z:
        return numerator > denominator * z_cutoff(shape, best)
    cutoff = deviance_cutoff(shape if numerator >= 0 else -shape, np.sqrt(max(best, 0.0)))
    return abs(numerator) >= denominator * cutoff


@helper
def window_statistic(statistic: int, numerator: float, denominator: float, shape: float) -> float:
    ratio = numerator / denominator
    if statistic == Z:
        return (np.cbrt(1 + ratio) - 1) / shape + min(shape, 1.0)
    if statistic == DEVIANCE:
        return deviance(ratio, shape)
    return ratio * ratio if statistic == M else ratio


@helper
def term(statistic: int, score: float, variance: float) -> float:
    """One variant's part of the numerator."""
    return score if is_burden(statistic) else score * score - variance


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
def window_scales(
    statistic: int, band: Array, unadjusted: Array, corrections: Array, starts: int, lmin: int
) -> tuple[Scales, int]:
    """The scales of the first `starts` starts, and the number of windows with variance.

    `corrections` are those of Band: each variant's κ₃, and what it adds to tr Σ² and to tr Σ³. It may have no rows.
    """
    m, lmax = band.shape
    denominator = np.empty((starts, lmax - lmin + 1))
    shape = np.empty((starts if has_shape(statistic) else 0, lmax - lmin + 1))
    # Sums over the window that ends at variant e; going from start s + 1 to s adds row s of the band.
    second, third, trace, unadjusted_trace = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m)
    more_second, more_third = np.zeros(m), np.zeros(m)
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
        c2[0] = d if is_burden(statistic) else d * d
        if is_burden(statistic):  # 1ᵀΣ1 gains d + 2 Σb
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
        more2, more3 = more_second[s:], more_third[s:]
        if len(corrections):
            to_second, to_third = corrections[s, 1], corrections[s, 0 if statistic == DEVIANCE else 2]
            for e in range(length):
                more2[e] += to_second
                more3[e] += to_third
        if s >= starts:
            continue
        row, fits = denominator[s], max(0, length - lmin + 1)
        c1, c2, c3, raw = c1[lmin - 1 :], c2[lmin - 1 :], c3[lmin - 1 :], raw[lmin - 1 :]
        more2, more3 = more2[lmin - 1 :], more3[lmin - 1 :]
        if statistic == Z:
            shapes = shape[s]
            for k in range(fits):
                k2, k3 = max(c2[k] + more2[k], LEAST_SECOND * c2[k]), max(c3[k] + more3[k], LEAST_THIRD * c3[k])
                row[k] = k2 * k2 / k3
                shapes[k] = np.sqrt(2 / 9 * k2) / row[k]  # √(2 / 9ν), with ν = k₂³ / k₃²
        else:
            factor = 1.0 if is_burden(statistic) else 2.0
            for k in range(fits):
                row[k] = np.sqrt(factor * c2[k])
        if statistic == DEVIANCE:
            for k in range(fits):
                shape[s, k] = more3[k] / (raw[k] * np.sqrt(raw[k]))
        if has_shape(statistic):
            for k in range(fits, len(row)):
                shape[s, k] = 0.0
        left = c2 if is_burden(statistic) else c1
        for k in range(fits):
            varies = (left[k] > NO_VARIANCE * raw[k]) & (row[k] > 0) & (row[k] < np.inf)
            row[k] = row[k] if varies else np.inf
            windows += varies
        for k in range(fits, len(row)):
            row[k] = np.inf
    return Scales(statistic, lmin, denominator, shape), windows
