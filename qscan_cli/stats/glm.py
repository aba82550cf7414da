"""The GLM of a trait on its covariates alone."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.stats.newton import mean_of, newton_predictor
from qscan_cli.stats.scores import Projection
from qscan_cli.stats.spread import Strata, extra_spread, has_few_values, overdispersion, strata_and_spread

EPSILON = np.finfo(float).eps
NOTABLE_SPREAD = 0.1  # the standard deviation of its log


@dataclass(frozen=True)
class GlmFit:
    """A gaussian trait is divided by √φ, so that Λ = I whatever the trait."""

    family: str
    projection: Projection
    mu: Array
    residuals: Array  # (y − μ) / residual_sd
    residual_sd: float = 1.0  # √φ
    dispersion: float = 1.0  # Pearson's, for the analytic p-values of a count; otherwise 1
    is_discrete: bool = False  # a count, or a gaussian trait with few values
    strata: Strata | None = None  # of such a trait, unless all its samples are alike
    extra_spread: Array | None = None  # each residual's relative spread beyond √Λ, where the covariates predict one

    @property
    def spread(self) -> Array:
        """Of each residual."""
        root = np.sqrt(self.projection.variance)
        return root if self.extra_spread is None else root * self.extra_spread

    @property
    def has_unequal_spread(self) -> bool:
        """Enough to tell the user: a discrete trait gets its allowance however small that is."""
        if self.extra_spread is None:
            return False
        return self.strata is None or bool(np.log(self.extra_spread).std() > NOTABLE_SPREAD)

    def skewness_and_kurtosis(self) -> tuple[float, float]:
        """Of the residuals; both are 0 for normal ones."""
        z = self.residuals / self.residuals.std()
        return float(np.mean(z * z * z)), float(np.mean(np.square(z * z)) - 3)


def inverse_normal(values: Array) -> Array:
    # Values that differ by rounding alone, as residuals do, are ties.
    rounded = np.round((values - values.mean()) / values.std(), 11)
    _, distinct, ties = np.unique(rounded, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[distinct]
    return special.ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))


def fit_gaussian(y: Array, design: Array, names: Sequence[str], projection: Projection, transform: str) -> GlmFit:
    """Strata go by the trait as it was measured, whatever the transform."""
    residuals = _least_squares(y, design, names, projection)
    is_discrete, measured_mu = has_few_values(y), y - residuals
    if transform != "none":
        y = inverse_normal(y if transform == "inverse-normal" else residuals)
        residuals = _least_squares(y, design, names, projection)
    sd = float(np.sqrt(residuals @ residuals / (len(y) - design.shape[1])))
    fit = GlmFit("gaussian", projection, y - residuals, residuals / sd, sd)
    if is_discrete:
        return _with_strata(fit, projection.basis, measured_mu, np.ones(len(y)))
    return replace(fit, extra_spread=extra_spread(fit.residuals, projection.basis))


def _with_strata(fit: GlmFit, basis: Array, predictor: Array, known_spread: Array) -> GlmFit:
    """Where all the samples are alike, there is one stratum, which is the same as none."""
    strata, spread = strata_and_spread(fit.residuals / fit.spread / known_spread, basis, predictor)
    if len(strata) == 1:
        return replace(fit, is_discrete=True)
    return replace(fit, is_discrete=True, strata=strata, extra_spread=known_spread * spread)


def _least_squares(y: Array, design: Array, names: Sequence[str], projection: Projection) -> Array:
    """The residuals."""
    centred = y - y.mean()
    residuals = projection.remove_covariates(centred)
    if residuals @ residuals <= 1e-10 * (centred @ centred):
        raise UnusableTrait(
            f"the covariate {_strongest(np.linalg.lstsq(design, centred)[0], names)} is the trait itself, or with "
            "others explains it completely; leave it out with --covar-name"
        )
    return residuals


def fit_discrete(y: Array, design: Array, names: Sequence[str], family: str) -> GlmFit:
    """A binomial or Poisson model."""
    for name, correlation in zip(names, (y - y.mean()) @ design[:, 1:] / (len(y) * y.std()), strict=True):
        if abs(correlation) > 1 - 1e-10:
            raise UnusableTrait(f"the covariate {name} is the trait itself; leave it out with --covar-name")
    # On orthogonal columns, the coefficients settle however strongly the covariates are correlated.
    basis, triangle = np.linalg.qr(design)
    predictor = newton_predictor(y, basis * np.sqrt(len(y)), family)
    if predictor is None:
        predictor, mu = fit_with_statsmodels(y, basis, triangle, names, family)
    else:
        mu = mean_of(predictor, family)
    projection = Projection.of(design, np.maximum(mu * (1 - mu) if family == "binomial" else mu, 1e-30))
    residuals = projection.remove_covariates(y - mu)
    if family == "binomial":
        return GlmFit(family, projection, mu, residuals)
    pearson = residuals / np.sqrt(projection.variance)
    counts = GlmFit(family, projection, mu, residuals, dispersion=float(pearson @ pearson) / (len(y) - basis.shape[1]))
    return _with_strata(counts, basis, predictor, overdispersion(pearson, mu))


def fit_with_statsmodels(
    y: Array, basis: Array, triangle: Array, names: Sequence[str], family: str
) -> tuple[Array, Array]:
    """The linear predictor and μ of a difficult model, or why it has none. The design is `basis` × `triangle`."""
    from statsmodels.genmod.families import Binomial, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    distribution, orthogonal = Binomial() if family == "binomial" else Poisson(), basis * np.sqrt(len(y))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = GLM(y, orthogonal, distribution, hasconst=True).fit(maxiter=60, tol=1e-9, tol_criterion="params")
        except (ValueError, np.linalg.LinAlgError) as error:
            raise UnusableTrait(f"the null model cannot be fitted on {', '.join(names)}: {error}") from None
    mu = fit.fittedvalues
    # Under separation the deviance settles while a coefficient grows for ever, so the coefficients are watched.
    if not fit.converged or not np.isfinite(fit.params).all() or np.abs(y - mu).max() < 1e-6:
        if _is_separated(y, orthogonal, family):
            strongest = _strongest(np.linalg.solve(triangle, np.nan_to_num(fit.params)), names)
            raise UnusableTrait(
                f"the null model does not converge: the covariate {strongest} separates "
                f"{'cases from controls' if family == 'binomial' else 'the zero counts from the others'}, alone or "
                "with others; leave it out or coarsen it"
            )
        if not np.abs((y - mu) @ basis).max() < 1e-7 * np.linalg.norm(y):
            raise UnusableTrait(f"the null model does not converge on {', '.join(names)}: look for extreme values")
    return orthogonal @ fit.params, np.clip(mu, EPSILON, 1 - EPSILON) if family == "binomial" else mu


def _is_separated(y: Array, design: Array, family: str) -> bool:
    """Whether some direction raises the likelihood of some samples and lowers that of none."""
    from scipy.optimize import linprog

    free = (y == 0) | (family == "binomial")  # their predictors may run off, to the side of their outcomes
    towards = np.where(y[free] == 0, -1.0, 1.0)[:, None] * design[free]
    fixed = design[~free]
    best = linprog(-towards.sum(axis=0), -towards, np.zeros(len(towards)), fixed, np.zeros(len(fixed)), bounds=(-1, 1))
    return bool(best.success and -best.fun > 1e-6)


def _strongest(coefficients: Array, names: Sequence[str]) -> str:
    return names[int(np.argmax(np.abs(coefficients[1:])))] if names else "(the intercept)"
