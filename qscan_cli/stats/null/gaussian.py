"""--null gaussian: normal draws with the model's covariance, as in the paper."""

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.model import NullModel, NullSampler


def draw(model: NullModel, seed: int, replicates: range) -> Array:
    return model.pseudo_residuals(model.normal_draws(seed, replicates))


GAUSSIAN = NullSampler(draw, needs_only_covariance=True)
