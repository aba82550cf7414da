"""Analytic p-values of a set of variants: SKAT and the burden test."""

from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.mixture import mixture_tails
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.scores import Band

SMALLEST_P = 1e-307  # smaller ones are reported as this, never as 0
NO_EIGENVALUE = 1e-11  # a share of the largest; what lies below it is rounding


class SkatAndBurden(NamedTuple):
    """One p-value for each trait; NaN where the set has no variance."""

    p_skat: Array
    p_burden: Array


class VariantTests(NamedTuple):
    """One value for each variant; NaN for one without variance."""

    beta: Array
    se: Array
    p: Array


def chi_square_p(statistic: Array) -> Array:
    return np.maximum(special.erfc(np.sqrt(statistic / 2)), SMALLEST_P)


def skat_and_burden(band: Band, scores: Array) -> SkatAndBurden:
    """From the weighted band of the set's variants, and their weighted scores (variants, traits)."""
    upper, rounding = band.upper_triangle(), NO_VARIANCE * band.unadjusted.sum()
    trace, none = np.trace(upper), np.full(scores.shape[1], np.nan)
    if trace <= rounding:
        return SkatAndBurden(none, none)
    values = np.linalg.eigvalsh(upper, "U")
    skat = mixture_tails(values[values > NO_EIGENVALUE * values[-1]], np.einsum("jt,jt->t", scores, scores))
    variance = 2 * upper.sum() - trace
    burden = chi_square_p(scores.sum(axis=0) ** 2 / variance) if variance > rounding else none
    return SkatAndBurden(np.clip(skat, SMALLEST_P, 1.0), burden)
