"""Single-variant tests and effects for binary traits and counts.

Both rest on K(t), the cumulant generating function of a variant's score under the null model. The carriers
enter it exactly, with their doses adjusted for the covariates; all others enter as one normal term.
"""

import math
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel

EXACT_CARRIERS = 10
MOST_IN_SMALL_DOSES = 0.05  # of Σ dose²: the exact test leaves out doses below 0.5, so they must matter little


class Score(NamedTuple):
    """The null distribution of one variant's score."""

    doses: Array  # of its carriers, adjusted for the covariates
    mu: Array  # of its carriers
    rest: float  # the variance of the normal term
    binary: bool


@kernel
def _cumulants(t: float, null: Score) -> tuple[float, float, float, float]:
    """K and its first three derivatives."""
    doses, mu, rest, binary = null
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
def _solve(score: float, null: Score, penalty: float) -> float:
    """The root of K′ − penalty·K‴/K″ = score: the saddlepoint for 0, and Firth's estimate for ½."""
    t, low, high = 0.0, -np.inf, np.inf
    for _ in range(200):
        _, k1, k2, k3 = _cumulants(t, null)
        excess = k1 - penalty * k3 / k2 - score
        low, high = (t, high) if excess < 0 else (low, t)
        if abs(excess) < 1e-9 * np.sqrt(k2) or high - low < 1e-10:
            return t
        step = max(-2 - abs(t), min(2 + abs(t), -excess / k2))
        bracketed = high - low < np.inf
        t = (low + high) / 2 if bracketed and abs(step) > (high - low) / 2 else t + step
    return np.nan


@kernel
def _saddlepoint_tail(score: float, null: Score) -> float:
    """The chance of a score beyond this one on its own side (Barndorff-Nielsen's formula)."""
    t = _solve(score, null, 0.0)
    k0, _, k2, _ = _cumulants(t, null)
    w, v = np.sqrt(2 * (t * score - k0)), abs(t) * np.sqrt(k2)
    tail = 0.5 * math.erfc((w + np.log(v / w) / w) / np.sqrt(2))
    return min(tail, np.exp(-0.5 * w * w)) if tail >= 0 else 0.0  # no root: no score lies so far out


@kernel
def _exact_mid_p(doses: Array, mu: Array, residuals: Array) -> float:
    """P(|T| > |t|) + ½ P(|T| = |t|) over all outcomes of these carriers."""
    observed = 0.0
    for i in range(len(doses)):
        observed += doses[i] * residuals[i]
    p = 0.0
    for outcome in range(1 << len(doses)):
        score, chance = 0.0, 1.0
        for i in range(len(doses)):
            case = (outcome >> i) & 1
            score += doses[i] * (case - mu[i])
            chance *= mu[i] if case else 1 - mu[i]
        excess = abs(score) - abs(observed)
        p += chance if excess > 1e-7 else 0.5 * chance if excess > -1e-7 else 0.0
    return p


class Entries(NamedTuple):
    """For each carrier of each variant, laid out by `offsets`."""

    offsets: Array
    doses: Array
    adjusted: Array  # the dose less what the covariates predict
    mu: Array
    residuals: Array


@kernel
def discrete_tests(entries: Entries, scores: Array, variances: Array, binary: bool) -> tuple[Array, Array, Array]:
    """Each variant's Firth estimate, its standard error and, for a binary trait, the p-value.

    NaN stands where the variance is 0, and for p where the normal approximation serves.
    """
    beta, se, p = np.full(len(scores), np.nan), np.full(len(scores), np.nan), np.full(len(scores), np.nan)
    doses, mu, residuals = np.empty(EXACT_CARRIERS), np.empty(EXACT_CARRIERS), np.empty(EXACT_CARRIERS)
    for j in range(len(scores)):
        if variances[j] <= 0:
            continue
        start, stop = entries.offsets[j], entries.offsets[j + 1]
        rest, called, small_doses, all_doses = variances[j], 0, 0.0, 0.0
        for k in range(start, stop):
            rest -= entries.adjusted[k] ** 2 * entries.mu[k] * (1 - entries.mu[k] if binary else 1.0)
            all_doses += entries.doses[k] ** 2
            if entries.doses[k] < 0.5:
                small_doses += entries.doses[k] ** 2
            else:
                if called < EXACT_CARRIERS:
                    doses[called], mu[called], residuals[called] = entries.doses[k], entries.mu[k], entries.residuals[k]
                called += 1
        null = Score(entries.adjusted[start:stop], entries.mu[start:stop], max(rest, 0.0), binary)
        beta[j] = _solve(scores[j], null, 0.5)
        se[j] = 1 / np.sqrt(_cumulants(beta[j], null)[2])
        if binary and called <= EXACT_CARRIERS and small_doses <= MOST_IN_SMALL_DOSES * all_doses:
            p[j] = _exact_mid_p(doses[:called], mu[:called], residuals[:called])
        elif binary and scores[j] ** 2 > 0.01 * variances[j]:  # the formula is 0/0 at a score of 0
            p[j] = min(1.0, _saddlepoint_tail(scores[j], null) + _saddlepoint_tail(-scores[j], null))
    return beta, se, p
