"""Single-variant tests and effects for binary traits and counts.

Both rest on K(t), the cumulant generating function of a variant's score under the null model. The carriers
enter it exactly, with their doses adjusted for the covariates; all others enter as one normal term.
"""

import math

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels.jit import kernel, signed

EXACT_CARRIERS = 10


@kernel
def _cumulants(t: float, doses: Array, mu: Array, rest: float, binary: bool) -> tuple[float, float, float, float]:
    """K and its first three derivatives. `rest` is the variance of the normal term."""
    k0, k1, k2, k3 = 0.5 * rest * t * t, rest * t, rest, 0.0
    for i in range(len(doses)):
        g, x = doses[i], t * doses[i]
        if binary:
            shift = max(x, 0.0)
            case, control = mu[i] * np.exp(x - shift), (1 - mu[i]) * np.exp(-shift)
            mean = case / (case + control)
            variance = mean * control / (case + control)
            k0 += shift + np.log(case + control)
            k3 += g * g * g * variance * (1 - 2 * mean)
        else:
            mean = variance = mu[i] * np.exp(min(x, 200.0))
            k0 += mean - mu[i]
            k3 += g * g * g * variance
        k0 -= x * mu[i]
        k1 += g * (mean - mu[i])
        k2 += g * g * variance
    return k0, k1, k2, k3


@kernel
def _solve(score: float, doses: Array, mu: Array, rest: float, binary: bool, penalty: float) -> float:
    """The root of K′ − penalty·K‴/K″ = score: the saddlepoint for 0, and Firth's estimate for ½."""
    t, low, high = 0.0, -np.inf, np.inf
    for _ in range(200):
        _, k1, k2, k3 = _cumulants(t, doses, mu, rest, binary)
        excess = k1 - penalty * k3 / k2 - score
        low, high = (t, high) if excess < 0 else (low, t)
        if abs(excess) < 1e-9 * np.sqrt(k2) or high - low < 1e-10:
            return t
        step = max(-2 - abs(t), min(2 + abs(t), -excess / k2))
        bracketed = high - low < np.inf
        t = (low + high) / 2 if bracketed and abs(step) > (high - low) / 2 else t + step
    return np.nan


@kernel
def _saddlepoint_tail(score: float, doses: Array, mu: Array, rest: float, binary: bool) -> float:
    """The chance of a score beyond this one on its own side (Barndorff-Nielsen's formula)."""
    t = _solve(score, doses, mu, rest, binary, 0.0)
    k0, _, k2, _ = _cumulants(t, doses, mu, rest, binary)
    w, v = np.sqrt(2 * (t * score - k0)), abs(t) * np.sqrt(k2)
    tail = 0.5 * math.erfc((w + np.log(v / w) / w) / np.sqrt(2))
    return min(tail, np.exp(-0.5 * w * w)) if tail >= 0 else 0.0  # no root: no score lies so far out


@kernel
def _exact_mid_p(doses: Array, mu: Array, residuals: Array, count: int) -> float:
    """P(|T| > |t|) + ½ P(|T| = |t|) over all outcomes of the first `count` carriers."""
    observed = 0.0
    for i in range(count):
        observed += doses[i] * residuals[i]
    p = 0.0
    for outcome in range(1 << count):
        score, chance = 0.0, 1.0
        for i in range(count):
            case = (outcome >> i) & 1
            score += doses[i] * (case - mu[i])
            chance *= mu[i] if case else 1 - mu[i]
        excess = abs(score) - abs(observed)
        p += chance if excess > 1e-7 else 0.5 * chance if excess > -1e-7 else 0.0
    return p


@kernel
def test_variants(
    offsets: Array,
    samples: Array,
    doses: Array,
    adjusted: Array,
    mu: Array,
    residuals: Array,
    scores: Array,
    variances: Array,
    binary: bool,
) -> Array:
    """(variants, 3): Firth's estimate, its standard error and, for a binary trait, the p-value.

    NaN stands where the variance is 0, and for p where the normal approximation serves.
    """
    out = np.full((len(scores), 3), np.nan)
    few = np.empty((3, EXACT_CARRIERS))
    for j in range(len(scores)):
        if variances[j] <= 0:
            continue
        start, stop = offsets[j], offsets[j + 1]
        g, means = adjusted[start:stop], np.empty(stop - start)
        rest, called = variances[j], signed(0)
        for i in range(stop - start):
            sample = samples[start + i]
            means[i] = mu[sample]
            rest -= g[i] * g[i] * means[i] * (1 - means[i] if binary else 1.0)
            if doses[start + i] >= 0.5:
                if called < EXACT_CARRIERS:
                    few[0, called], few[1, called], few[2, called] = (
                        doses[start + i],
                        means[i],
                        residuals[sample],
                    )
                called += 1
        rest = max(rest, 0.0)
        out[j, 0] = _solve(scores[j], g, means, rest, binary, 0.5)
        out[j, 1] = 1 / np.sqrt(_cumulants(out[j, 0], g, means, rest, binary)[2])
        if binary and 0 < called <= EXACT_CARRIERS:
            out[j, 2] = _exact_mid_p(few[0], few[1], few[2], called)
        elif binary and scores[j] ** 2 > 0.01 * variances[j]:  # the formula is 0/0 at a score of 0
            one_side = _saddlepoint_tail(scores[j], g, means, rest, binary)
            out[j, 2] = min(1.0, one_side + _saddlepoint_tail(-scores[j], g, means, rest, binary))
    return out
