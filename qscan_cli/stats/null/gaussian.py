"""--null gaussian: normal draws with variance Λ, as in the paper."""

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null import streams
from qscan_cli.stats.null.model import NullModel, NullSampler


def draw(model: NullModel, seed: int, replicates: range) -> Array:
    variance = model.fit.projection.variance
    normal = special.ndtri(streams.uniforms(seed, replicates, len(variance)))
    return model.pseudo_residuals(normal * np.sqrt(variance))


GAUSSIAN = NullSampler(draw, needs_only_covariance=True)
