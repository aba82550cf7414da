"""A count: a log-linear model, and residuals that are permuted within strata."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.base.trait_log import tell
from qscan_cli.stats.copula import matched_share
from qscan_cli.stats.draws import permuted_residuals
from qscan_cli.stats.family import Family, Fit, Observations
from qscan_cli.stats.glm import LOG_LINEAR, fit_glm
from qscan_cli.stats.kinship import Kinship
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.single_variants import VariantTests, firth_tests
from qscan_cli.stats.spread import overdispersion

LARGEST_COUNT = 2**53  # beyond it, a float cannot hold every whole number


class Poisson(Family):
    noun = "count"
    link = LOG_LINEAR
    effect = "rate ratio"
    extremes: ClassVar[Mapping[float, str]] = {0: "have a count of 0"}

    def impossible(self, values: Array) -> Array:
        return (values < 0) | (values % 1 > 0) | (values > LARGEST_COUNT)

    def fit(self, observed: Observations) -> Fit:
        n, q = observed.design.shape
        glm = fit_glm(observed.y, observed.design, observed.names, LOG_LINEAR)
        pearson = glm.residuals / np.sqrt(glm.projection.variance)
        fit = Fit(self, glm.projection, glm.mu, glm.residuals, dispersion=float(pearson @ pearson) / (n - q))
        return fit.with_strata(glm.basis, glm.predictor, overdispersion(pearson, glm.mu))

    def resample(self, model: NullModel, seed: int, replicates: range) -> Array:
        return permuted_residuals(model, seed, replicates)

    def copula_share(self, fit: Fit, kinship: Kinship) -> float:
        return matched_share(fit, kinship)

    def scale_and_dispersion(self, variance: float) -> tuple[float, float]:
        return 1.0, variance

    def test_variants(self, model: NullModel, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        return firth_tests(model, carriers, scores, variances, binary=False)

    def advise(self, info: TraitInfo, fit: Fit) -> None:
        tell(info.name, f"Pearson dispersion {info.dispersion:.3g}.", {"dispersion": f"{info.dispersion:.3g}"})


FAMILY = Poisson()
