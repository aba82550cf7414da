"""The GLM of a trait on its covariates alone."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.stats.projection import Projection

UNEQUAL_SPREAD_P = 0.01


@dataclass(frozen=True)
class GlmFit:
    """A gaussian trait is divided by √φ, so that Λ = I whatever the trait."""

    family: str
    projection: Projection
    mu: Array
    residuals: Array  # (y − μ) / residual_sd
    residual_sd: float = 1.0  # √φ
    dispersion: float = 1.0  # Pearson's, for the analytic p-values of a count; otherwise 1
    extra_spread: Array | None = None  # each residual's relative spread beyond √Λ, where the covariates predict one

    def skewness_and_kurtosis(self) -> tuple[float, float]:
        """Of the residuals; both are 0 for normal ones."""
        z = self.residuals / self.residuals.std()
        return float(np.mean(z * z * z)), float(np.mean(np.square(z * z)) - 3)


def inverse_normal(values: Array) -> Array:
    from scipy.stats import rankdata

    # Values that differ by rounding alone, as residuals do, are ties.
    ranks = rankdata(np.round((values - values.mean()) / values.std(), 11))
    return special.ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))


def fit_gaussian(y: Array, design: Array, names: Sequence[str], projection: Projection, transform: str) -> GlmFit:
    from statsmodels.regression.linear_model import OLS

    centred = y - y.mean()
    fit = OLS(centred, design, hasconst=True).fit()
    if fit.ssr <= 1e-10 * (centred @ centred):
        raise QscanError(
            f"the covariate {_strongest(fit.params, names)} is the trait itself, or with others explains it "
            "completely; leave it out with --covar-name"
        )
    if transform != "none":
        ranked = y if transform == "inverse-normal" else fit.resid
        return fit_gaussian(inverse_normal(ranked), design, names, projection, "none")
    scale = float(np.sqrt(fit.ssr / (len(y) - design.shape[1])))
    residuals = fit.resid / scale
    spread = _unequal_spread(residuals, design, projection)
    return GlmFit("gaussian", projection, y - fit.resid, residuals, scale, extra_spread=spread)


def fit_discrete(y: Array, design: Array, names: Sequence[str], family: str) -> GlmFit:
    """A binomial or Poisson model."""
    from statsmodels.genmod.families import Binomial, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    for name, correlation in zip(names, (y - y.mean()) @ design[:, 1:] / (len(y) * y.std()), strict=True):
        if abs(correlation) > 1 - 1e-10:
            raise QscanError(f"the covariate {name} is the trait itself; leave it out with --covar-name")
    distribution = Binomial() if family == "binomial" else Poisson()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = GLM(y, design, distribution, hasconst=True).fit(maxiter=60, tol=1e-9, tol_criterion="params")
        except (ValueError, np.linalg.LinAlgError) as error:
            raise QscanError(f"the null model cannot be fitted on {', '.join(names)}: {error}") from None
    mu = fit.fittedvalues
    # Under separation the deviance settles while a coefficient grows for ever, so the coefficients are watched.
    if not fit.converged or not np.isfinite(fit.params).all() or np.abs(y - mu).max() < 1e-6:
        raise QscanError(
            f"the null model does not converge: the covariate {_strongest(fit.params, names)} separates "
            f"{'cases from controls' if family == 'binomial' else 'the zero counts from the others'}, alone or "
            "with others; leave it out or coarsen it"
        )
    projection = Projection.of(design, np.maximum(distribution.variance(mu), 1e-30))
    residuals = projection.remove_covariates(y - mu)
    if family == "binomial":
        return GlmFit(family, projection, mu, residuals)
    pearson = residuals / np.sqrt(projection.variance)
    dispersion = float(pearson @ pearson) / (len(y) - design.shape[1])
    spread = _unequal_spread(pearson, design, Projection.of(design, np.ones(len(y))))
    return GlmFit(family, projection, mu, residuals, dispersion=dispersion, extra_spread=spread)


def _strongest(coefficients: Array, names: Sequence[str]) -> str:
    return names[int(np.argmax(np.abs(coefficients[1:])))] if names else "(the intercept)"


def _unequal_spread(residuals: Array, design: Array, unweighted: Projection) -> Array | None:
    """A log-linear fit of the residuals' size, if the covariates predict it (Glejser's test).

    Permutation assumes one variance for all. Where a group with more variance has rare variants of its
    own, as ancestry groups do, that would set the threshold too low.
    """
    n, q = design.shape
    size = np.abs(residuals)
    centred = size - size.mean()
    explained = np.sum((centred @ unweighted.basis) ** 2)
    if q == 1 or explained * n <= special.chdtri(q - 1, UNEQUAL_SPREAD_P) * (centred @ centred):
        return None
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        fitted = GLM(size / size.mean(), design, Poisson(), hasconst=True).fit().fittedvalues
    # An outlier in a covariate, or a category of one, must not get a spread far from all that were seen.
    return np.clip(fitted, 0.1, 10.0)
