"""One variant's effect in each study of a meta-analysis, and whether they agree."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.pvalues import SMALLEST_P


class StudyEffects(NamedTuple):
    """Of the minor allele. For a binary trait they are one-step estimates of the log odds ratio."""

    beta: Array  # NaN for a study without the variant, like the next
    se: Array
    pooled_beta: float
    pooled_se: float
    p_heterogeneity: float  # Cochran's; NaN with fewer than two studies


def study_effects(scores: Array, variances: Array, residual_sd: float) -> StudyEffects:
    """From each study's part of the pooled score and of its variance."""
    known = np.where(variances > 0, variances, np.nan)
    total, freedom = float(variances.sum()) or math.nan, int(np.count_nonzero(variances > 0)) - 1
    effects, pooled = scores / known, float(scores.sum()) / total
    cochran = np.nansum(known * (effects - pooled) ** 2)
    p = max(SMALLEST_P, float(special.chdtrc(freedom, cochran))) if freedom > 0 else math.nan
    return StudyEffects(
        residual_sd * effects, residual_sd / np.sqrt(known), residual_sd * pooled, residual_sd / math.sqrt(total), p
    )
