"""Random numbers tied to the seed, the replicate and the sample's rank, and to no library's version.

Each replicate is its own SplitMix64 stream. `out` is (replicates, n), from replicate `first` on.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import PADDING, bytes_equal, lowest_bit

BOUND_BITS = 30
BOUND_STEP = 2.0**-BOUND_BITS
AT_A_TIME = 16  # replicates are drawn, and put in their tile


@helper
def mix(state: np.uint64, step: int) -> np.uint64:
    x = state + np.uint64(step + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def _stream(seed: int, replicate: int) -> np.uint64:
    return mix(mix(np.uint64(seed), signed(0)), replicate)


@helper
def uniform_at(stream: np.uint64, step: int) -> float:
    """A stream's uniform at this step, strictly between 0 and 1."""
    return (np.int64(mix(stream, step) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def uniforms(seed: int, first: int, out: Array) -> None:
    for row in range(len(out)):
        stream = _stream(seed, first + row)
        for i in range(out.shape[1]):
            out[row, i] = uniform_at(stream, i)


@kernel
def uniforms_below(seed: int, replicate: int, bounds: Array) -> tuple[Array, Array]:
    """Lists the samples whose uniforms are below their bounds, with those uniforms. The bounds are in BOUND_STEPs."""
    stream, found = _stream(seed, replicate), 0
    samples, out = np.empty(len(bounds), np.int64), np.empty(len(bounds))
    is_below = np.zeros(len(bounds) + PADDING, np.uint8)
    for i in range(len(bounds)):
        is_below[i] = np.int32(mix(stream, i) >> np.uint64(64 - BOUND_BITS)) < bounds[i]
    for first in range(0, len(bounds), PADDING):
        below = bytes_equal(is_below, first, 1)
        while below:
            i = first + lowest_bit(below)
            below &= below - 1
            samples[unsigned(found)], out[unsigned(found)] = i, uniform_at(stream, i)
            found += 1
    return samples[:found], out[:found]


@kernel
def permutations(seed: int, first: int, values: Array, out: Array) -> None:
    """Each row is a Fisher–Yates shuffle of `values`."""
    for row in range(len(out)):
        stream, shuffled = _stream(seed, first + row), out[row]
        for i in range(len(values)):
            other = unsigned(signed(uniform_at(stream, i) * (i + 1)))
            shuffled[i] = shuffled[other]
            shuffled[other] = values[i]


@kernel
def permutations_within(seed: int, first: int, values: Array, order: Array, starts: Array, out: Array) -> None:
    """Each row is a shuffle of `values` within each stratum, whose samples are order[starts[s]:starts[s + 1]]."""
    for row in range(len(out)):
        stream, shuffled = _stream(seed, first + row), out[row]
        for stratum in range(len(starts) - 1):
            start = starts[stratum]
            for i in range(start, starts[stratum + 1]):
                other = order[start + np.int64(uniform_at(stream, i) * (i - start + 1))]
                shuffled[order[i]] = shuffled[other]
                shuffled[other] = values[order[i]]


@kernel
def fill_lanes(replicates: Array, tile: Array, first: int) -> None:
    """tile[:, first : first + AT_A_TIME] = replicatesᵀ, several times as fast as numpy does it."""
    for i in range(len(tile)):
        for row in range(AT_A_TIME):
            tile[i, unsigned(first + row)] = replicates[row, i]


@kernel
def streams_of(key: np.uint64, identities: Array) -> Array:
    """A stream for each variant, whose steps are the replicates."""
    streams = np.empty(len(identities), np.uint64)
    for j in range(len(streams)):
        streams[j] = mix(key ^ identities[j], signed(0))
    return streams


@kernel
def interpolate(table: Array, low: float, high: float, values: Array) -> tuple[Array, Array]:
    """Interpolates in a table from `low` to `high`. Also lists the values outside that, whose results mean nothing."""
    out, outside, found = np.empty(len(values)), np.empty(len(values) + 1, np.int64), 0
    scale, last = (len(table) - 1) / (high - low), len(table) - 2
    for i in range(len(values)):
        place = (values[i] - low) * scale
        k = min(max(signed(place), 0), last)
        out[i] = table[unsigned(k)] + (place - k) * (table[unsigned(k + 1)] - table[unsigned(k)])
        outside[unsigned(found)] = i
        found += (values[i] < low) | (values[i] > high)
    return out, outside[:found]
