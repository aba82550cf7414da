"""Fits a GLM with a canonical link: by Newton's method, and with statsmodels where that gives trouble."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.stats.scores import Projection, tall_qr

EPSILON = float(np.finfo(float).eps)
MOST_STEPS = 20
SETTLED = 1e-9  # the last step of any coefficient
LARGEST_PREDICTOR = 25  # beyond it, a mean is lost in rounding
MOST_PENALISED_STEPS = 200
LONGEST_STEP = 2  # of any sample's predictor: Newton's method overshoots from further away
SETTLED_IN_ERRORS = 1e-6  # the last step of a penalised fit, in standard errors


class Link(NamedTuple):
    """A canonical link, with the variance that goes with it."""

    predictor: Callable[[Array], Array]  # from μ
    mean: Callable[[Array], Array]  # from the linear predictor
    variance: Callable[[Array], Array]  # from μ
    slope: Callable[[Array], Array]  # of the variance, from μ
    means: tuple[float, float]  # the range in which μ is kept
    in_statsmodels: str  # the name of its family there
    separated: str  # what a covariate tells apart where the fit runs off


LOGISTIC = Link(
    predictor=special.logit,
    mean=special.expit,
    variance=lambda mu: mu * (1 - mu),
    slope=lambda mu: 1 - 2 * mu,
    means=(EPSILON, 1 - EPSILON),
    in_statsmodels="Binomial",
    separated="cases from controls",
)
LOG_LINEAR = Link(
    predictor=np.log,
    mean=np.exp,
    variance=lambda mu: mu,
    slope=np.ones_like,
    means=(0, np.inf),
    in_statsmodels="Poisson",
    separated="the zero counts from the others",
)


class Glm(NamedTuple):
    basis: Array  # (n, q): orthonormal, spanning the design
    predictor: Array
    mu: Array
    projection: Projection
    residuals: Array  # y − μ, without what rounding left of the covariates


def fit_glm(y: Array, design: Array, names: Sequence[str], link: Link) -> Glm:
    """`design` is (n, q), with the intercept and then the standardised columns that have these `names`."""
    for name, correlation in zip(names, (y - y.mean()) @ design[:, 1:] / (len(y) * y.std()), strict=True):
        if abs(correlation) > 1 - 1e-10:
            raise UnusableTrait(f"the covariate {name} is the trait itself; leave it out with --covar-name")
    # On orthogonal columns, the coefficients settle however strongly the covariates are correlated.
    basis, triangle = tall_qr(design)
    predictor = newton_predictor(y, basis * np.sqrt(len(y)), link)
    if predictor is None:
        predictor, mu = fit_with_statsmodels(y, basis, triangle, names, link)
    else:
        mu = link.mean(predictor)
    projection = Projection.of(design, np.maximum(link.variance(mu), 1e-30))
    return Glm(basis, predictor, mu, projection, projection.remove_covariates(y - mu))


def newton_predictor(y: Array, design: Array, link: Link) -> Array | None:
    """Returns None unless it plainly converges. The design's columns are orthogonal, with mean square 1."""
    predictor = np.full(len(y), link.predictor(y.mean()))
    for _ in range(MOST_STEPS):
        if not np.abs(predictor).max() < LARGEST_PREDICTOR:
            return None
        mu = link.mean(predictor)
        try:
            step = np.linalg.solve((design.T * link.variance(mu)) @ design, (y - mu) @ design)
        except np.linalg.LinAlgError:
            return None
        predictor += design @ step
        if np.abs(step).max() < SETTLED:
            return predictor
    return None


def firth_fit(y: Array, design: Array, offset: Array, near: Array, link: Link) -> tuple[Array, Array, Projection]:
    """Returns the coefficients, μ and its Projection, under Firth's penalty. `near` is a guess at μ."""
    start = link.predictor(np.maximum(near, EPSILON)) - offset
    coefficients = np.linalg.solve(design.T @ design, start @ design)
    for _ in range(MOST_PENALISED_STEPS):
        mu = np.clip(link.mean(offset + design @ coefficients), *link.means)
        variance = np.maximum(link.variance(mu), 1e-30)
        weighted = design * np.sqrt(variance)[:, None]
        try:
            inverse_root = np.linalg.inv(np.linalg.cholesky(weighted.T @ weighted))
        except np.linalg.LinAlgError:
            break
        basis = weighted @ inverse_root.T
        leverage = np.einsum("ij,ij->i", basis, basis)
        whitened = inverse_root @ ((y - mu + leverage * link.slope(mu) / 2) @ design)
        if np.linalg.norm(whitened) < SETTLED_IN_ERRORS:
            return coefficients, mu, Projection(variance, basis)
        step = inverse_root.T @ whitened
        coefficients += step / max(1.0, np.abs(design @ step).max() / LONGEST_STEP)
    raise UnusableTrait("its fit on the covariates and the variants does not converge: look for extreme values")


def statsmodels_fit(y: Array, design: Array, link: Link, **options: object) -> Any:
    """Loading statsmodels takes half a second, so it is left until now."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return GLM(y, design, getattr(families, link.in_statsmodels)(), hasconst=True).fit(**options)


def fit_with_statsmodels(
    y: Array, basis: Array, triangle: Array, names: Sequence[str], link: Link
) -> tuple[Array, Array]:
    """Gives a difficult model's linear predictor and μ, or says why it has none. The design is `basis` × `triangle`."""
    orthogonal = basis * np.sqrt(len(y))
    try:
        fit = statsmodels_fit(y, orthogonal, link, maxiter=60, tol=1e-9, tol_criterion="params")
    except (ValueError, np.linalg.LinAlgError) as error:
        raise UnusableTrait(f"the null model cannot be fitted on {', '.join(names)}: {error}") from None
    mu = fit.fittedvalues
    # Under separation the deviance settles while a coefficient grows for ever, so the coefficients are watched.
    if not fit.converged or not np.isfinite(fit.params).all() or np.abs(y - mu).max() < 1e-6:
        if _is_separated(y, orthogonal, link):
            strongest = strongest_covariate(np.linalg.solve(triangle, np.nan_to_num(fit.params)), names)
            raise UnusableTrait(
                f"the null model does not converge: the covariate {strongest} separates {link.separated}, alone or "
                "with others; leave it out or coarsen it"
            )
        if not np.abs((y - mu) @ basis).max() < 1e-7 * np.linalg.norm(y):
            raise UnusableTrait(f"the null model does not converge on {', '.join(names)}: look for extreme values")
    return orthogonal @ fit.params, np.clip(mu, *link.means)


def _is_separated(y: Array, design: Array, link: Link) -> bool:
    """Whether some direction raises the likelihood of some samples and lowers that of none."""
    from scipy.optimize import linprog

    free = link.variance(y) == 0  # their predictors may run off, to the side of their outcomes
    towards = np.where(y[free] == 0, -1.0, 1.0)[:, None] * design[free]
    fixed = design[~free]
    best = linprog(-towards.sum(axis=0), -towards, np.zeros(len(towards)), fixed, np.zeros(len(fixed)), bounds=(-1, 1))
    return bool(best.success and -best.fun > 1e-6)


def strongest_covariate(coefficients: Array, names: Sequence[str]) -> str:
    return names[int(np.argmax(np.abs(coefficients[1:])))] if names else "(the intercept)"
