"""The choices of --null: how replicates are drawn from a null model."""

from abc import ABC, abstractmethod
from functools import partial

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import WITHIN_STRATA
from qscan_cli.stats.integer_draws import RoundedDraws, ShiftedNormals
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import DrawForm, FloatDraws

FEWEST_SAMPLES = 4096  # with fewer, the compact forms gain little


class NullSampler(ABC):
    needs_only_covariance = False  # traits that share Σ then share their replicates

    @abstractmethod
    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        """Draws (replicates, n) pseudo-residuals."""

    @abstractmethod
    def compact(self, model: NullModel) -> DrawForm | None:
        """Gives draws like those of `draw` in a smaller and faster form, where that is safe."""

    def form(self, model: NullModel) -> DrawForm:
        """It depends on the trait alone, and never on the run's memory or its other traits."""
        compact = self.compact(model) if len(model.residuals) >= FEWEST_SAMPLES else None
        return compact or FloatDraws(model, partial(self.draw, model))

    def version(self, model: NullModel) -> int:
        return self.form(model).version


class Resampling(NullSampler):
    """Draws from the trait's own distribution, as its family does it."""

    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        return model.fit.family.resample(model, seed, replicates)

    def compact(self, model: NullModel) -> DrawForm | None:
        return model.fit.family.resample_compactly(model)

    def version(self, model: NullModel) -> int:
        return WITHIN_STRATA if model.fit.is_discrete and model.fit.has_covariates else super().version(model)


class NormalDraws(NullSampler):
    """Draws normal numbers with the model's covariance, as in the paper."""

    needs_only_covariance = True

    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        return model.pseudo_residuals(model.normal_draws(seed, replicates))

    def compact(self, model: NullModel) -> DrawForm | None:
        """Which traits share these draws must not matter, so nothing is asked of the trait's own values. Unless the
        family is linear, the samples' variances differ, and one unit would be too coarse for some."""
        if not model.fit.family.is_linear:
            return None
        return RoundedDraws(model, partial(self.draw, model)) if model.has_relatives else ShiftedNormals(model)


def permuted_residuals(model: NullModel, seed: int, replicates: range) -> Array:
    """Divides the residuals by their spread, permutes them within any strata, and multiplies them by it again."""
    spread = model.fit.spread
    return model.rescaled_pseudo_residuals(model.shuffles(seed, replicates, model.fit.residuals / spread) * spread)
