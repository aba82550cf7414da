"""Cases and controls: a logistic model, and replicates with as many cases as the trait has."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan.random import BOUND_STEP
from qscan_cli.stats import cumulants
from qscan_cli.stats.case_draws import ListedCases, TabledCases, are_few_enough
from qscan_cli.stats.copula import liability_share
from qscan_cli.stats.family import Family, Fit, Observations
from qscan_cli.stats.glm import LOGISTIC, fit_glm
from qscan_cli.stats.kinship import Kinship
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import DrawForm
from qscan_cli.stats.single_variants import VariantTests, firth_tests

SPARE_CANDIDATES = 6  # for the cases, in standard deviations of their number


class Binomial(Family):
    noun = "status"
    link = LOGISTIC
    effect = "odds ratio"
    is_binary = has_cases = takes_words = fits_a_summary = True
    extremes: ClassVar[Mapping[float, str]] = {0: "are controls", 1: "are cases"}

    def fit(self, observed: Observations) -> Fit:
        glm = fit_glm(observed.y, observed.design, observed.names, LOGISTIC)
        return Fit(self, glm.projection, glm.mu, glm.residuals, cases=observed.y > 0)

    def resample(self, model: NullModel, seed: int, replicates: range) -> Array:
        mu = model.fit.mu
        return model.pseudo_residuals(pareto_cases(model.uniforms(seed, replicates), mu) - mu)

    def resample_compactly(self, model: NullModel) -> DrawForm | None:
        draw = partial(_listed_cases, model)
        if are_few_enough(model):
            return ListedCases(model, draw)
        return None if model.has_relatives else TabledCases(model, draw)

    def copula_share(self, fit: Fit, kinship: Kinship) -> float:
        return liability_share(fit, kinship)

    def cumulants(self, fit: Fit) -> Array:
        return cumulants.of_cases(fit.mu)

    def test_variants(self, model: NullModel, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        return firth_tests(model, carriers, scores, variances, binary=True)


def pareto_cases(uniforms: Array, mu: Array) -> Array:
    """Pareto order sampling: in each row exactly Σμ cases, each sample with a chance very near its μ."""
    return _lowest(uniforms / (1 - uniforms) * _odds_against(mu), round(float(mu.sum())))


def _odds_against(mu: Array) -> Array:
    return (1 - mu) / np.maximum(mu, 1e-200)


def _lowest(keys: Array, count: int) -> Array:
    return keys <= np.partition(keys, count - 1, axis=-1)[..., count - 1 : count]


def _listed_cases(model: NullModel, seed: int, replicates: range) -> Iterator[Array]:
    """Lists the cases of `pareto_cases`. Only the keys below a bound are formed, and about Σμ keys are below 1."""
    mu = model.fit.mu
    count = round(float(mu.sum()))
    odds = _odds_against(mu)
    bound = 1 + SPARE_CANDIDATES / np.sqrt(mu @ (1 - mu))
    usual_bounds = np.ceil(bound / (bound + odds) / BOUND_STEP).astype(np.int32)
    for replicate in replicates:
        candidates, uniforms = model.uniforms_below(seed, replicate, usual_bounds)
        if len(candidates) <= count:
            candidates, uniforms = model.uniforms_below(seed, replicate, np.full_like(usual_bounds, 1 / BOUND_STEP))
        yield candidates[_lowest(uniforms / (1 - uniforms) * odds[candidates], count)]


FAMILY = Binomial()
