"""Cox's model with Breslow's ties and delayed entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array

MOST_STEPS, MOST_HALVINGS = 60, 30
LONGEST_STEP = 5  # of any sample's predictor
SETTLED = 1e-11  # the gain in log likelihood that is left
NO_INFORMATION = 1e-14  # of the largest eigenvalue


@dataclass(frozen=True)
class FollowUp:
    """A sample is at risk after its entry, up to and including its time."""

    times: Array
    events: Array  # marks those that end in one
    entries: Array | None = None

    def __getitem__(self, samples: Array) -> "FollowUp":
        return FollowUp(
            self.times[samples], self.events[samples], None if self.entries is None else self.entries[samples]
        )

    @cached_property
    def _steps(self) -> "_Steps":
        times, counts = np.unique(self.times[self.events], return_counts=True)
        firsts = (
            np.zeros(len(self.times), int) if self.entries is None else np.searchsorted(times, self.entries, "right")
        )
        return _Steps(times, counts, firsts, np.searchsorted(times, self.times, "right"))

    def at_risk(self, values: Array) -> Array:
        """Adds up the values of those at risk, at each time of an event."""
        times, _, firsts, stops = self._steps
        changes = np.bincount(stops, values, len(times) + 1)
        if self.entries is not None:
            changes -= np.bincount(firsts, values, len(times) + 1)
        return np.cumsum(changes[:0:-1])[::-1]

    def baseline(self, risks: Array) -> Array:
        """Gives each sample the baseline hazard over its time at risk, from all the samples' relative risks."""
        _, counts, firsts, stops = self._steps
        cumulative = np.append(0, np.cumsum(counts / self.at_risk(risks)))
        return cumulative[stops] - cumulative[firsts]

    def kaplan_meier(self, chosen: Array) -> tuple[Array, Array]:
        """Gives the corners of the curve of some samples."""
        own = self[chosen]
        times, counts, _, _ = own._steps
        shares = np.cumprod(np.append(1, 1 - counts / own.at_risk(np.ones(len(own.times)))))
        start = 0 if own.entries is None else own.entries.min()
        return np.concatenate([[start], times, [own.times.max()]]), np.append(shares, shares[-1])

    def fit(self, design: Array) -> Array | None:
        """Returns the linear predictor, or None where there is no maximum. The design (n, k) has no intercept."""
        counts = self._steps.counts
        columns = np.ascontiguousarray(design.T)

        def log_likelihood(predictor: Array) -> float:
            return predictor[self.events].sum() - counts @ np.log(self.at_risk(np.exp(predictor)))

        def slopes(predictor: Array) -> tuple[Array, Array]:
            risks = np.exp(predictor)
            hazards = risks * self.baseline(risks)
            means = np.array([self.at_risk(column * risks) for column in columns]) / self.at_risk(risks)
            return columns @ (self.events - hazards), (columns * hazards) @ design - (means * counts) @ means.T

        return maximised(design, np.zeros(len(design)), log_likelihood, slopes)


class _Steps(NamedTuple):
    times: Array  # of the events, each once
    counts: Array
    firsts: Array  # each sample is at risk at the times from this one
    stops: Array  # to before this one


def maximised(
    design: Array,
    predictor: Array,
    log_likelihood: Callable[[Array], float],
    slopes: Callable[[Array], tuple[Array, Array]],
) -> Array | None:
    """Runs Newton's method on the likelihood's slope and information. It watches the likelihood, not the coefficients,
    so a category without events goes to its limit."""
    if not design.shape[1]:
        return predictor
    with np.errstate(all="ignore"):
        reached = log_likelihood(predictor)
        for _ in range(MOST_STEPS):
            slope, information = slopes(predictor)
            if not np.isfinite(information).all():
                return None
            step = np.linalg.lstsq(information, slope, NO_INFORMATION)[0]
            change = design @ step
            if slope @ step < SETTLED * max(1, abs(reached)):
                return predictor + change / max(1, np.abs(change).max())
            change /= max(1, np.abs(change).max() / LONGEST_STEP)
            for _ in range(MOST_HALVINGS):
                if reached <= (value := log_likelihood(predictor + change)) < np.inf:
                    break
                change /= 2
            else:
                return None
            predictor, reached = predictor + change, value
    return None
