"""Strata of samples with nearly the same μ, within which the residuals of a discrete trait can be exchanged.

Across them they cannot: a count of 1 where μ is small is a huge residual, which means nothing where μ is large.
"""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array

STRATUM_SAMPLES = 20
FEW_VALUES = 0.1  # a gaussian trait is discrete if one value holds this share of the samples
SAME_MU = 1e-9  # of μ's largest size


@dataclass(frozen=True)
class Strata:
    order: Array  # the samples, stratum by stratum, and by rank within each
    starts: Array  # where each stratum begins in `order`, and where the last ends

    @classmethod
    def of_all(cls, n: int) -> "Strata":
        return cls(np.arange(n), np.array([0, n]))

    @classmethod
    def by(cls, mu: Array) -> "Strata":
        """Samples with equal μ share a stratum."""
        by_mu = np.argsort(mu)
        ends = [*(np.flatnonzero(np.diff(mu[by_mu]) > SAME_MU * np.abs(mu).max()) + 1).tolist(), len(mu)]
        starts, previous = [0], 0
        for end in ends:
            if end - previous >= STRATUM_SAMPLES and previous > starts[-1]:  # these equals are a stratum by themselves
                starts.append(previous)
            if end - starts[-1] >= STRATUM_SAMPLES:
                starts.append(end)
            previous = end
        if 0 < len(mu) - starts[-1] < STRATUM_SAMPLES // 2 and len(starts) > 1:
            starts.pop()
        starts += [len(mu)] if starts[-1] < len(mu) else []
        stratum = np.empty(len(mu), int)
        stratum[by_mu] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return cls(np.argsort(stratum, kind="stable"), np.array(starts))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def ascending(self, values: Array) -> Array:
        """Like `order`, but by these values within each stratum."""
        if len(self) == 1:
            return np.argsort(values)
        return self.order[np.lexsort((values[self.order], np.repeat(np.arange(len(self)), np.diff(self.starts))))]

    def normal_scores(self, values: Array) -> Array:
        from scipy import special
        from scipy.stats import rankdata

        out = np.empty(len(values))
        for a, b in zip(self.starts[:-1], self.starts[1:]):
            own = self.order[a:b]
            out[own] = special.ndtri((rankdata(np.round(values[own], 11)) - 3 / 8) / (b - a + 1 / 4))
        return out

    def sums(self, values: Array) -> Array:
        """For each sample, the sum of its stratum's rows."""
        spread_out = np.empty_like(values, float)
        totals = np.add.reduceat(values[self.order], self.starts[:-1])
        spread_out[self.order] = np.repeat(totals, np.diff(self.starts), axis=0)
        return spread_out


def has_few_values(y: Array) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() >= max(2, FEW_VALUES * len(y)))
