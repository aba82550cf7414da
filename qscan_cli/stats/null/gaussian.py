"""--null gaussian: normal draws with the model's covariance, as in the paper."""

from functools import partial

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.integers import IntegerDraws, is_worth_rounding, rounded
from qscan_cli.stats.null.model import NullModel, NullSampler


def draw(model: NullModel, seed: int, replicates: range) -> Array:
    return model.pseudo_residuals(model.normal_draws(seed, replicates))


def as_integers(model: NullModel) -> IntegerDraws | None:
    """Which traits share these draws must not matter, so nothing is asked of the trait's own values."""
    return rounded(model.fit, partial(draw, model)) if is_worth_rounding(model.fit) else None


GAUSSIAN = NullSampler(draw, needs_only_covariance=True, as_integers=as_integers)
