"""Φ and its inverse by interpolation in tables, for the draws: several times as fast as scipy, and right to 10⁻⁶."""

from functools import cache

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.interpolation import interpolate

POINTS = 1 << 14
FURTHEST_Z, TAIL = 5.0, 1 / 64  # beyond these a table would not be accurate, and scipy is asked


@cache
def _table(function: np.ufunc, low: float, high: float) -> Array:
    return function(np.linspace(low, high, POINTS))


def _by_table(function: np.ufunc, low: float, high: float, values: Array) -> Array:
    flat = np.ravel(values)
    out, outside = interpolate(_table(function, low, high), low, high, flat)
    out[outside] = function(flat[outside])
    return out.reshape(values.shape)


def normal_cdf(z: Array) -> Array:
    return _by_table(special.ndtr, -FURTHEST_Z, FURTHEST_Z, z)


def normal_quantile(uniforms: Array) -> Array:
    return _by_table(special.ndtri, TAIL, 1 - TAIL, uniforms)
