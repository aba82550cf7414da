"""`p_tail` from a usual number of replicates, beside `p_fwer` from a hundred times as many."""

import numpy as np

from qscan_cli.base.settings import Settings
from qscan_cli.stats.threshold import Tail, p_fwer, threshold
from validation.cell import Result
from validation.harness import Genotypes, with_new_seed
from validation.null_traits import Maker

RUNS, REPLICATES = 100, 2000
LEVELS = (3e-3, 1e-3, 3e-4, 1e-4)
FACTOR = 4


def measure(genotypes: Genotypes, make: Maker, seed: int, runs: int = RUNS) -> Result:
    """Replicates are independent, so each 2,000 of the long run serve as a short one.

    A region of each test is put at each level of the long run's `p_fwer`, and each short run gives it a `p_tail`.
    """
    rng = np.random.default_rng(seed)
    settings = with_new_seed(Settings(statistic="omnibus", replicates=runs * REPLICATES), rng)
    result = genotypes.scan(genotypes.prepare(make(genotypes.n, 1, rng), settings), "threshold")
    ((trait, gathered),) = result.gathered.items()
    tests = result.header.tests
    scales, null_maxima = result.combined(trait)
    combined_values = [threshold(null_maxima, level) for level in LEVELS]
    truth = [p_fwer(null_maxima, value) for value in combined_values]
    ratios = np.empty((runs, len(tests), len(LEVELS)))
    for run, maxima in enumerate(np.split(gathered.maxima.values, runs, axis=1)):
        gathered.maxima.values = maxima
        short = result.combined(trait)
        tail = Tail(maxima, short, [test.statistic == "z" for test in tests])
        for k, (scale, own_scale) in enumerate(zip(scales, short.scales, strict=True)):
            ratios[run, k] = [tail.p(own_scale.combined_value(scale.own_value(value))) for value in combined_values]
    ratios /= truth
    is_close = ((ratios >= 1 / FACTOR) & (ratios <= FACTOR)).all(axis=2)
    return {
        "runs": runs,
        "close": {test.name: share for test, share in zip(tests, is_close.mean(axis=0), strict=True)},
        "ratios": np.quantile(ratios, [0.05, 0.95], axis=(0, 1)).T.tolist(),
    }
