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
    def by(cls, mu: Array, classes: Array | None = None, size: int = STRATUM_SAMPLES) -> "Strata":
        """Of about `size` samples of one class. Those of a class with equal μ share a stratum."""
        classes = np.zeros(len(mu), int) if classes is None else classes
        stratum, so_far = np.empty(len(mu), int), 0
        for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            by_mu = members[np.argsort(mu[members])]
            sizes = _sizes(mu[by_mu], size, SAME_MU * np.abs(mu).max())
            stratum[by_mu] = so_far + np.repeat(np.arange(len(sizes)), sizes)
            so_far += len(sizes)
        return cls(np.argsort(stratum, kind="stable"), np.append(0, np.cumsum(np.bincount(stratum))))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def ascending(self, values: Array) -> Array:
        """Like `order`, but by these values within each stratum."""
        if len(self) == 1:
            return np.argsort(values)
        return self.order[np.lexsort((values[self.order], np.repeat(np.arange(len(self)), np.diff(self.starts))))]

    def means(self, values: Array) -> Array:
        """For each sample, the mean of its stratum's rows."""
        sizes, spread_out = np.diff(self.starts), np.empty_like(values, float)
        totals = np.add.reduceat(values[self.order], self.starts[:-1])
        spread_out[self.order] = np.repeat((totals.T / sizes).T, sizes, axis=0)
        return spread_out


def _sizes(ascending_mu: Array, size: int, rounding: float) -> Array:
    n, starts, previous = len(ascending_mu), [0], 0
    for end in [*(np.flatnonzero(np.diff(ascending_mu) > rounding) + 1).tolist(), n]:
        if end - previous >= size and previous > starts[-1]:  # these equals are a stratum by themselves
            starts.append(previous)
        if end - starts[-1] >= size:
            starts.append(end)
        previous = end
    if 0 < n - starts[-1] < size // 2 and len(starts) > 1:
        starts.pop()
    return np.diff(starts if starts[-1] == n else [*starts, n])


def has_few_values(y: Array) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() >= max(2, FEW_VALUES * len(y)))
