"""What a scan needs of a null hypothesis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.moments import Moments
from qscan_cli.stats.null.glm import GlmFit
from qscan_cli.stats.null.integers import IntegerDraws
from qscan_cli.stats.pvalues import VariantTests
from qscan_cli.stats.scores import Band

# Versions of the draws, which saved scans record: null maxima merge only if one seed gave them the same numbers.
FIRST_DRAWS, WITHIN_STRATA, ROUNDED = 1, 2, 3


class NullModel(Protocol):
    """One trait without any genetic effect. Its scores and null scores are all of the form Gᵀr."""

    @property
    def fit(self) -> GlmFit:
        """The ordinary GLM, which describes the trait's own distribution."""

    @property
    def residuals(self) -> Array:
        """The r of the observed scores."""

    @property
    def residual_sd(self) -> float:
        """√φ: the scores are held divided by it."""

    @property
    def dispersion(self) -> float:
        """For the analytic p-values of a count; otherwise 1."""

    @property
    def heritability(self) -> float | None:
        """The share of the residuals' variance that follows kinship, where there is any."""

    @property
    def nbytes(self) -> int:
        """About the memory of what it shares with other traits of the same Σ."""

    # The next three draw (replicates, n) numbers, which are correlated between samples as the model has it.

    def normal_draws(self, seed: int, replicates: range) -> Array:
        """With the covariance of y − μ."""

    def uniforms(self, seed: int, replicates: range) -> Array:
        """Strictly between 0 and 1."""

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        """The samples' values in other orders, within the fit's strata."""

    def pseudo_residuals(self, draws: Array) -> Array:
        """The r of null scores, from draws of y − μ. Both are (replicates, n)."""

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        """The same, each as large as the observed r. Shuffled residuals are projected twice, which shrinks them."""

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        """The covariance of the scores, for all the variants or the first `rows`."""

    def moments(self, carriers: Carriers, width: int) -> Moments:
        """The same, as a summary holds it."""

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        """Each variant by itself."""


@dataclass(frozen=True)
class NullSampler:
    """A choice of --null: how replicates are drawn from a model."""

    draw: Callable[[NullModel, int, range], Array]  # (model, seed, replicates) -> their pseudo-residuals
    needs_only_covariance: bool  # traits that share Σ then share their replicates
    unrounded_version: Callable[[NullModel], int] = lambda model: FIRST_DRAWS
    as_integers: Callable[[NullModel], IntegerDraws | None] = lambda model: None  # the same draws, where that can be

    def version(self, model: NullModel) -> int:
        integers = self.as_integers(model)
        return ROUNDED if integers and not integers.are_cases else self.unrounded_version(model)
