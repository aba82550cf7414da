"""The statistic of every window for the observed scores. See statistics.py for the tables."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, unsigned
from qscan_cli.kernels.scan.statistics import M, Scales, Z, has_shape, may_beat, term, window_statistic


@kernel
def window_statistics(scales: Scales, scores: Array, diagonal: Array) -> Array:
    """One trait's statistic of each window, [start, length − Lmin]; -inf where there is no window."""
    statistic, lmin, denominator, shape = scales
    out = np.empty(denominator.shape)
    for s in range(len(denominator)):
        total = 0.0
        for length in range(1, lmin + denominator.shape[1]):
            if s + length <= len(scores):
                total += term(statistic, scores[s + length - 1], diagonal[s + length - 1])
            k = length - lmin
            if k >= 0:
                own_shape = shape[s, k] if has_shape(statistic) else 0.0
                value = window_statistic(statistic, total, denominator[s, k], own_shape)
                out[s, k] = value if denominator[s, k] < np.inf else -np.inf
    return out


@kernel
def best_by_start(scales: Scales, terms: Array) -> Array:
    """The best statistic among the windows of each start, from one trait's `terms` of the numerator."""
    statistic, lmin, denominator, shape = scales
    out, sums = np.empty(len(denominator)), np.empty(denominator.shape[1])
    winner = 0
    for s in range(len(denominator)):
        total, best = 0.0, -np.inf
        for j in range(unsigned(s), unsigned(min(s + lmin - 1, len(terms)))):
            total += terms[j]
        last, denominators = terms[s + lmin - 1 :], denominator[s]
        lengths = min(len(sums), len(last))
        for k in range(lengths):
            total += last[k]
            sums[k] = total
            if not has_shape(statistic) and denominators[k] < np.inf:
                best = max(best, window_statistic(statistic, total, denominators[k], 0.0))
        if has_shape(statistic):
            # A cube root or a logarithm only for a new best. The last start's best end is likely to be this one's.
            shapes, winner = shape[s], max(0, min(winner - 1, lengths - 1))
            if lengths and denominators[winner] < np.inf:
                best = window_statistic(statistic, sums[winner], denominators[winner], shapes[winner])
            for k in range(lengths):
                if may_beat(statistic, sums[k], denominators[k], shapes[k], best) and denominators[k] < np.inf:
                    value = window_statistic(statistic, sums[k], denominators[k], shapes[k])
                    if value > best:
                        best, winner = value, k
        out[s] = best
    return out


@kernel
def best_by_start_of_many(scales: Scales, terms: Array) -> Array:
    """The best q or m among the windows of each start, (starts, traits), from `terms`, (variants, traits)."""
    statistic, lmin, denominator, _ = scales
    m, traits = terms.shape
    out = np.empty((len(denominator), traits))
    total, best = np.empty(traits), np.empty(traits)
    for s in range(len(denominator)):
        for t in range(traits):
            total[t], best[t] = 0.0, -np.inf
        for j in range(s, min(s + lmin - 1 + denominator.shape[1], m)):
            k, row = j - s - lmin + 1, unsigned(j)
            if k < 0 or denominator[s, k] == np.inf:
                for t in range(traits):
                    total[t] += terms[row, t]
                continue
            inverse = 1 / denominator[s, k]
            for t in range(traits):
                total[t] += terms[row, t]
                value = total[t] * inverse
                value = value * value if statistic == M else value
                best[t] = value if value > best[t] else best[t]
        for t in range(traits):
            out[s, t] = best[t]
    return out


@kernel
def best_z_by_start_of_many(scales: Scales, terms: Array) -> Array:
    """The best z among the windows of each start, (starts, traits), from `terms`, (variants, traits).
    Each trait begins with the end that was best at the last start, which others seldom beat."""
    _, lmin, denominator, shape = scales
    (m, traits), all_lengths = terms.shape, denominator.shape[1]
    out, sums, total = np.empty((len(denominator), traits)), np.empty((all_lengths, traits)), np.empty(traits)
    winners, first, last = np.zeros(traits, np.int64), np.empty(traits, np.int64), np.empty(traits, np.int64)
    for s in range(len(denominator)):
        lengths, best, denominators, shapes = min(all_lengths, m - s - lmin + 1), out[s], denominator[s], shape[s]
        for t in range(traits):
            total[t], best[t], first[t], last[t] = 0.0, -np.inf, all_lengths, -1
        if lengths <= 0:
            continue
        for j in range(unsigned(s), unsigned(s + lmin - 1)):
            for t in range(traits):
                total[t] += terms[j, t]
        for k in range(lengths):
            for t in range(traits):
                total[t] += terms[unsigned(s + lmin - 1 + k), t]
                sums[k, t] = total[t]
        for t in range(traits):
            k = winners[t] = max(0, min(winners[t] - 1, lengths - 1))
            if denominators[k] < np.inf:
                best[t] = window_statistic(Z, sums[k, t], denominators[k], shapes[k])
        for k in range(lengths):
            own_denominator, own_shape = denominators[k], shapes[k]
            if own_denominator < np.inf:
                for t in range(traits):
                    is_rival = may_beat(Z, sums[k, t], own_denominator, own_shape, best[t]) & (k != winners[t])
                    first[t], last[t] = min(first[t], k if is_rival else all_lengths), k if is_rival else last[t]
        for t in range(traits):
            for k in range(first[t], last[t] + 1):
                if may_beat(Z, sums[k, t], denominators[k], shapes[k], best[t]) and denominators[k] < np.inf:
                    best[t], winners[t] = max(best[t], window_statistic(Z, sums[k, t], denominators[k], shapes[k])), k
    return out
