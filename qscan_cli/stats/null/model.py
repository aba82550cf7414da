"""What a scan needs of a null hypothesis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.null.glm import GlmFit
from qscan_cli.stats.pvalues import VariantTests
from qscan_cli.stats.scores import Band

# Versions of the draws, which saved scans record: null maxima merge only if one seed gave them the same numbers.
FIRST_DRAWS, WITHIN_STRATA = 1, 2


class NullModel(Protocol):
    """One trait without any genetic effect. Its scores and null scores are all of the form Gᵀr."""

    @property
    def fit(self) -> GlmFit:
        """The ordinary GLM, which describes the trait's own distribution."""

    @property
    def residuals(self) -> Array:
        """The r of the observed scores."""

    def pseudo_residuals(self, draws: Array) -> Array:
        """The r of null scores, from draws of y − μ. Both are (replicates, n)."""

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        """The covariance of the scores, for all the variants or the first `rows`."""

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        """Each variant by itself."""


@dataclass(frozen=True)
class NullSampler:
    """A choice of --null: how replicates are drawn from a model."""

    draw: Callable[[NullModel, int, range], Array]  # (model, seed, replicates) -> their pseudo-residuals
    needs_only_covariance: bool  # traits that share Σ then share their replicates
    version: Callable[[NullModel], int] = lambda model: FIRST_DRAWS
