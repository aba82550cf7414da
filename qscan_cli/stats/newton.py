"""Newton's method for a logistic or log-linear model that gives no trouble. It spares loading statsmodels."""

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array

MOST_STEPS = 20
SETTLED = 1e-9  # the last step of any coefficient
LARGEST_PREDICTOR = 25  # beyond it, a mean is lost in rounding


def mean_of(predictor: Array, family: str) -> Array:
    return special.expit(predictor) if family == "binomial" else np.exp(predictor)


def newton_predictor(y: Array, design: Array, family: str) -> Array | None:
    """The linear predictor, or None unless it plainly converges. The columns are orthogonal, with mean square 1."""
    start = special.logit(y.mean()) if family == "binomial" else np.log(y.mean())
    predictor = np.full(len(y), start)
    for _ in range(MOST_STEPS):
        if not np.abs(predictor).max() < LARGEST_PREDICTOR:
            return None
        mu = mean_of(predictor, family)
        variance = mu * (1 - mu) if family == "binomial" else mu
        try:
            step = np.linalg.solve((design.T * variance) @ design, (y - mu) @ design)
        except np.linalg.LinAlgError:
            return None
        predictor += design @ step
        if np.abs(step).max() < SETTLED:
            return predictor
    return None
