"""Single-variant tests and effects for binary traits and counts.

Both rest on K(t), the cumulant generating function of a variant's score under the null model. The carriers
enter it exactly, with their doses adjusted for the covariates; all others enter as one normal term.
"""

import math
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, subroutine

YES, NO = np.True_, np.False_  # a literal would compile the kernel that takes it once more
EXACT_CARRIERS = 10
SAME_SCORE = 1e-7
MOST_IN_SMALL_DOSES = 0.05  # of Σ dose²: the exact test leaves out doses below 0.5, so they must matter little


class _Score(NamedTuple):
    """The null distribution of one variant's score."""

    doses: Array  # of its carriers, adjusted for the covariates
    mu: Array  # of its carriers
    rest: float  # the variance of the normal term
    binary: bool


@subroutine
def _cumulants(t: float, null: _Score, needs_k: np.bool_) -> tuple[float, float, float, float]:
    """K, which is wrong unless it is needed, and its first three derivatives."""
    doses, mu, rest, binary = null
    k0, k1, k2, k3 = 0.5 * rest * t * t, rest * t, rest, 0.0
    for i in range(len(doses)):
        g, x = doses[i], t * doses[i]
        if binary:
            small = np.exp(-abs(x))
            case, control = mu[i] * (1.0 if x > 0 else small), (1 - mu[i]) * (small if x > 0 else 1.0)
            mean = case / (case + control)
            variance = mean * control / (case + control)
            k0 += max(x, 0.0) + np.log(case + control) if needs_k else 0.0
            k3 += g * g * g * variance * (1 - 2 * mean)
        else:
            mean = variance = mu[i] * np.exp(min(x, 200.0))
            k0 += mean - mu[i]
            k3 += g * g * g * variance
        k0 -= x * mu[i]
        k1 += g * (mean - mu[i])
        k2 += g * g * variance
    return k0, k1, k2, k3


@subroutine
def _solve(score: float, null: _Score, penalty: float) -> float:
    """The root of K′ − penalty·K‴/K″ = score: the saddlepoint for 0, and Firth's estimate for ½."""
    t, low, high = 0.0, -np.inf, np.inf
    for _ in range(200):
        _, k1, k2, k3 = _cumulants(t, null, NO)
        excess = k1 - penalty * k3 / k2 - score
        low, high = (t, high) if excess < 0 else (low, t)
        if abs(excess) < 1e-9 * np.sqrt(k2) or high - low < 1e-10:
            return t
        step = max(-2 - abs(t), min(2 + abs(t), -excess / k2))
        bracketed = high - low < np.inf
        t = (low + high) / 2 if bracketed and abs(step) > (high - low) / 2 else t + step
    return np.nan


@subroutine
def _saddlepoint_tail(score: float, null: _Score) -> float:
    """The chance of a score beyond this one on its own side (Barndorff-Nielsen's formula)."""
    t = _solve(score, null, 0.0)
    k0, _, k2, _ = _cumulants(t, null, YES)
    w, v = np.sqrt(2 * (t * score - k0)), abs(t) * np.sqrt(k2)
    tail = 0.5 * math.erfc((w + np.log(v / w) / w) / np.sqrt(2))
    return min(tail, np.exp(-0.5 * w * w)) if tail >= 0 else 0.0  # no root: no score lies so far out


@kernel
def _exact_mid_p(doses: Array, mu: Array, observed: float) -> float:
    """P(|T| > |t|) + ½ P(|T| = |t|) over all outcomes of these carriers.

    Among relatives t may be no outcome's score. Its p then lies between those of the nearest two, on a log scale,
    or is that of the last one.
    """
    sizes, chances = np.empty(1 << len(doses)), np.empty(1 << len(doses))
    size, below, above = abs(observed), -np.inf, np.inf
    for outcome in range(len(sizes)):
        score, chance = 0.0, 1.0
        for i in range(len(doses)):
            case = (outcome >> i) & 1
            score += doses[i] * (case - mu[i])
            chance *= mu[i] if case else 1 - mu[i]
        sizes[outcome], chances[outcome] = abs(score), chance
        below = max(below, abs(score)) if abs(score) < size + SAME_SCORE else below
        above = min(above, abs(score)) if abs(score) > size - SAME_SCORE else above
    below, above = above if below < 0 else below, below if above == np.inf else above
    p_below = p_above = 0.0
    for outcome in range(len(sizes)):
        p_below += chances[outcome] * _share_beyond(sizes[outcome], below)
        p_above += chances[outcome] * _share_beyond(sizes[outcome], above)
    along = (size - below) / (above - below) if above - below > SAME_SCORE else 0.0
    return p_below ** (1 - along) * p_above**along


@helper
def _share_beyond(size: float, observed: float) -> float:
    return 1.0 if size - observed > SAME_SCORE else 0.5 if size - observed > -SAME_SCORE else 0.0


class Entries(NamedTuple):
    """The carriers' values, with an entry for each carrier of each variant, in the order of `indptr`."""

    indptr: Array
    doses: Array
    adjusted: Array  # the dose less what the covariates predict
    mu: Array
    residuals: Array


@kernel
def discrete_tests(
    entries: Entries, tested: Array, for_effects: Array, variances: Array, binary: bool, has_cases: bool
) -> tuple[Array, Array, Array]:
    """Each variant's Firth estimate, its standard error and, for a trait with cases, the p-value.

    The scores `tested` and `for_effects` are the same in unrelated samples. Among relatives they may lie beyond
    all that the carriers' outcomes can give, and are then taken to be that extreme.
    NaN stands where the variance is 0, and for p where the normal approximation serves.
    """
    beta, se, p = np.full(len(tested), np.nan), np.full(len(tested), np.nan), np.full(len(tested), np.nan)
    doses, mu = np.empty(EXACT_CARRIERS), np.empty(EXACT_CARRIERS)
    for j in range(len(tested)):
        if variances[j] <= 0:
            continue
        start, stop = entries.indptr[j], entries.indptr[j + 1]
        rest, called, small_doses, all_doses = variances[j], 0, 0.0, 0.0
        least, most, from_small_doses = 0.0, 0.0 if binary else np.inf, 0.0
        for k in range(start, stop):
            dose = entries.doses[k]
            rest -= entries.adjusted[k] ** 2 * entries.mu[k] * (1 - entries.mu[k] if binary else 1.0)
            least -= dose * entries.mu[k]
            most += dose * (1 - entries.mu[k])
            all_doses += dose**2
            if dose < 0.5:
                small_doses += dose**2
                from_small_doses += dose * entries.residuals[k]
            else:
                if called < EXACT_CARRIERS:
                    doses[called], mu[called] = dose, entries.mu[k]
                called += 1
        null = _Score(entries.adjusted[start:stop], entries.mu[start:stop], max(rest, 0.0), binary)
        beta[j] = _solve(min(max(for_effects[j], least), most), null, 0.5)
        se[j] = 1 / np.sqrt(_cumulants(beta[j], null, NO)[2])
        if binary and called <= EXACT_CARRIERS and small_doses <= MOST_IN_SMALL_DOSES * all_doses:
            p[j] = _exact_mid_p(doses[:called], mu[:called], tested[j] - from_small_doses)
        elif has_cases and tested[j] ** 2 > 0.01 * variances[j]:  # the formula is 0/0 at a score of 0
            size = min(abs(tested[j]), max(-least, most))
            p[j] = min(1.0, _saddlepoint_tail(size, null) + _saddlepoint_tail(-size, null))
    return beta, se, p
