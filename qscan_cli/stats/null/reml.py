"""The share of a trait's variance that follows kinship, by restricted maximum likelihood (REML)."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.kinship import Kinship

LARGEST_SHARE = 0.99  # at 1, twins would make R singular
GRID_POINTS = 12
DIGITS = 6  # so that machines which round differently still draw the same replicates


def genetic_share(kinship: Kinship, values: Array, basis: Array) -> float:
    """The ξ of values ~ N(Xβ, φ(ξK + (1 − ξ)I)), where `basis` (n, q) spans X."""
    from scipy.optimize import minimize_scalar

    n, q = basis.shape
    rotated = kinship.rotated(np.vstack([basis.T, values]))
    varies = kinship.eigenvalues != 1
    fixed = rotated[:, ~varies] @ rotated[:, ~varies].T
    rotated, eigenvalues = rotated[:, varies], kinship.eigenvalues[varies]

    def deviance(share: float) -> float:
        """log|R| + log|XᵀR⁻¹X| + (n − q) log eᵀPe. The last two are in the Cholesky factor of [X e]ᵀR⁻¹[X e]."""
        variances = share * eigenvalues + 1 - share
        pivots = np.diag(np.linalg.cholesky(fixed + (rotated / variances) @ rotated.T)) ** 2
        return float(np.log(variances).sum() + np.log(pivots[:q]).sum() + (n - q) * np.log(pivots[q]))

    grid = np.linspace(0, LARGEST_SHARE, GRID_POINTS)
    best = int(np.argmin([deviance(share) for share in grid]))
    around = grid[max(0, best - 1)], grid[min(GRID_POINTS - 1, best + 1)]
    found = minimize_scalar(deviance, bounds=around, method="bounded", options={"xatol": 0.1 ** (DIGITS + 1)})
    return round(float(min([grid[best], found.x], key=deviance)), DIGITS)
