"""The choices of --null: how replicates are drawn from a null model."""

from functools import partial

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random
from qscan_cli.stats import integers, streams
from qscan_cli.stats.glm import GlmFit
from qscan_cli.stats.integers import IntegerDraws, is_worth_rounding, rounded
from qscan_cli.stats.null_model import FIRST_DRAWS, WITHIN_STRATA, NullModel, NullSampler


def draw_gaussian(model: NullModel, seed: int, replicates: range) -> Array:
    return model.pseudo_residuals(model.normal_draws(seed, replicates))


def gaussian_as_integers(model: NullModel) -> IntegerDraws | None:
    """Which traits share these draws must not matter, so nothing is asked of the trait's own values."""
    return rounded(model.fit, partial(draw_gaussian, model)) if is_worth_rounding(model.fit) else None


GAUSSIAN = NullSampler(draw_gaussian, needs_only_covariance=True, as_integers=gaussian_as_integers)


FURTHEST_RESIDUAL = 32  # in standard deviations; beside a larger one, rounding would blur the others
SPARE_CANDIDATES = 6  # for the cases, in standard deviations of their number


def draw(model: NullModel, seed: int, replicates: range) -> Array:
    if model.fit.family != "binomial":
        return permute_residuals(model, seed, replicates)
    mu = model.fit.mu
    return model.pseudo_residuals(pareto_cases(model.uniforms(seed, replicates), mu) - mu)


def pareto_cases(uniforms: Array, mu: Array) -> Array:
    """Pareto order sampling: in each row exactly Σμ cases, each sample with a chance very near its μ."""
    return _lowest(uniforms / (1 - uniforms) * _odds_against(mu), round(float(mu.sum())))


def _odds_against(mu: Array) -> Array:
    return (1 - mu) / np.maximum(mu, 1e-200)


def _lowest(keys: Array, count: int) -> Array:
    return keys <= np.partition(keys, count - 1, axis=-1)[..., count - 1 : count]


def permute_residuals(model: NullModel, seed: int, replicates: range) -> Array:
    """The residuals are divided by their spread, permuted within any strata, and multiplied by it again."""
    spread = model.fit.spread
    return model.rescaled_pseudo_residuals(model.shuffles(seed, replicates, model.fit.residuals / spread) * spread)


def version(model: NullModel) -> int:
    return WITHIN_STRATA if model.fit.is_discrete and _has_covariates(model.fit) else FIRST_DRAWS


def _has_covariates(fit: GlmFit) -> bool:
    return fit.projection.basis.shape[1] > 1


def as_integers(model: NullModel) -> IntegerDraws | None:
    """Nothing is rounded where a replicate can repeat an observed statistic, since the two must tie. That is so for
    a discrete trait, and without covariates, where an extreme residual gives one statistic on any singleton."""
    fit, are_unrelated = model.fit, model.heritability is None
    if fit.family == "binomial" and are_unrelated and len(fit.mu) >= integers.FEWEST_SAMPLES:
        return IntegerDraws(fit, partial(_cases, fit.mu), are_cases=True)
    if not integers.is_worth_rounding(fit) or fit.is_discrete or not _has_covariates(fit):
        return None
    if np.abs(fit.residuals / fit.spread).max() * fit.spread.max() > FURTHEST_RESIDUAL:
        return None
    if are_unrelated:
        return IntegerDraws(fit, partial(_permuted_integers, fit), keep_their_size=True)
    return integers.rounded(fit, partial(draw, model))


def _cases(mu: Array, seed: int, replicates: range) -> tuple[Array, float]:
    """Those of `pareto_cases`. Only the keys below a bound are formed, and about Σμ keys are below 1."""
    n, count, odds = len(mu), round(float(mu.sum())), _odds_against(mu)
    cases, samples, uniforms = np.zeros((len(replicates), n), np.int16), np.empty(n, np.int64), np.empty(n)
    bound = 1 + SPARE_CANDIDATES / np.sqrt(mu @ (1 - mu))
    usual_bounds = bound / (bound + odds)
    for row, replicate in zip(cases, replicates, strict=True):
        found = random.uniforms_below(seed, replicate, usual_bounds, samples, uniforms)
        if found <= count:
            found = random.uniforms_below(seed, replicate, np.ones(n), samples, uniforms)
        candidates, own = samples[:found], uniforms[:found]
        row[candidates[_lowest(own / (1 - own) * odds[candidates], count)]] = 1
    return cases, 1.0


def _permuted_integers(fit: GlmFit, seed: int, replicates: range) -> tuple[Array, float]:
    """Those of `permute_residuals`, before the covariates are taken out. Their unit follows from their size."""
    exchanged, largest = fit.residuals / fit.spread, integers.largest_integer(len(fit.mu))
    exchanged /= np.abs(exchanged).max()
    if fit.extra_spread is None:
        return streams.permutations(seed, replicates, np.rint(exchanged * largest).astype(np.int16)), 1.0
    finest = np.iinfo(np.int16).max
    shuffled = streams.permutations(seed, replicates, np.rint(exchanged * finest).astype(np.int16))
    factors = (fit.spread * (largest / finest / fit.spread.max())).astype(np.float32)
    for row in shuffled:
        row[:] = np.rint(row * factors)
    return shuffled, 1.0


RESAMPLE = NullSampler(draw, needs_only_covariance=False, unrounded_version=version, as_integers=as_integers)
