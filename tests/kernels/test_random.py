"""The streams of random numbers."""

import numpy as np
from scipy import stats

from qscan_cli.kernels.scan import random


def test_streams_are_splitmix64():
    """Chunks merge only if every release draws the same numbers."""

    def mix(state, step):
        x = (state + (step + 1) * 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    out = np.empty((2, 5))
    random.uniforms(7, 3, out)
    assert out.tolist() == [[((mix(mix(mix(7, 0), b), i) >> 12) + 0.5) / 2**52 for i in range(5)] for b in (3, 4)]


def test_all_permutations_are_equally_likely():
    out = np.empty((24_000, 4))
    random.permutations(0, 0, np.arange(4.0), out)
    _, counts = np.unique(out, axis=0, return_counts=True)
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 0.001
