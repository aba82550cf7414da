"""The weights that multiply the columns of G."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Variants

Weighting = Callable[[Variants], Array]  # none of its weights is negative
SMALLEST, LARGEST = 1e-40, 1e40  # sixth powers of a weight must stay in range


@dataclass(frozen=True)
class ChosenWeights:
    """The Weighting of --weights and --weight-info."""

    settings: Settings

    def __call__(self, variants: Variants) -> Array:
        weights = variants.info_weight.astype(float) if self.settings.weight_info else np.ones(len(variants))
        if shape := self.settings.beta_shape:
            unweighted = weights == 0
            weights *= beta_density(variants.maf, *shape)
            self._check_range(variants, np.where(unweighted, 1.0, weights))
        return weights

    def _check_range(self, variants: Variants, weights: Array) -> None:
        extreme = (weights > LARGEST) | (weights < SMALLEST)
        if extreme.any():
            j = int(np.argmax(extreme))
            raise QscanError(
                f"--weights {self.settings.weights} gives {variants.name(j)} the weight {weights[j]:.1e}, "
                "outside the limits of 1e-40 and 1e40; choose a flatter shape or lower --max-maf"
            )


def beta_density(maf: Array, a: float, b: float) -> Array:
    return np.exp((a - 1) * np.log(maf) + (b - 1) * np.log1p(-maf) - special.betaln(a, b))
