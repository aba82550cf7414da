"""The NullModel of unrelated samples: the GLM itself."""

from dataclasses import dataclass

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.null.glm import GlmFit
from qscan_cli.stats.pvalues import VariantTests
from qscan_cli.stats.scores import Band, covariance_band
from qscan_cli.stats.single_variants import single_variant_tests


@dataclass(frozen=True)
class UnrelatedModel:
    fit: GlmFit

    @property
    def residuals(self) -> Array:
        return self.fit.residuals

    def pseudo_residuals(self, draws: Array) -> Array:
        return self.fit.projection.remove_covariates(draws)

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        return covariance_band(carriers, self.fit.projection, width, rows)

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        return single_variant_tests(self.fit, carriers, scores, variances)
