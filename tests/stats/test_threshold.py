"""The threshold and p_fwer."""

import numpy as np
import pytest
from scipy import stats

from qscan_cli.stats import threshold
from tests.helpers import (
    Cohort,
    table,
)


@pytest.mark.parametrize(
    ("replicates", "alpha", "rank"), [(19, 0.05, 19), (2000, 0.05, 1901), (99, 0.07, 93), (999, 0.01, 990)]
)
def test_p_fwer_is_at_most_alpha_exactly_above_the_threshold(replicates, alpha, rank):
    maxima = np.random.default_rng(0).permutation(replicates) + 1.0
    assert threshold.threshold(maxima, alpha) == rank
    assert threshold.p_fwer(maxima, rank + 0.1) <= alpha < threshold.p_fwer(maxima, rank + 1e-7)
    assert threshold.exceeds(rank + 0.1, rank) and not threshold.exceeds(rank + 1e-7, rank)
    assert threshold.p_fwer(maxima, 1e9) == 1 / (replicates + 1)


def test_monte_carlo_interval():
    low, high = threshold.threshold_interval(np.arange(1.0, 2001), 0.05)
    below = stats.binom(2000, 0.95)
    assert 0.95 <= below.cdf(high - 1) - below.cdf(low - 1) < 0.965
    assert np.isnan(threshold.threshold_interval(np.arange(19.0), 0.05)[1])


def test_asymptotic_bound():
    gamma = np.log(300_000 * 160 / 0.05)
    expected = (2 * gamma) ** 0.5 + 2**0.5 * gamma / (40 * np.log(300_000)) ** 0.25
    assert threshold.asymptotic_bound(300_000, 40, 200, 0.05) == pytest.approx(expected)


@pytest.mark.parametrize("cases", range(9, 15))
def test_replicates_that_tie_with_the_data_count(cases):
    """One window of 60 singletons and no covariates: p_fwer is a hypergeometric tail, ties included."""
    cohort = Cohort(0, n=400, m=60, chromosomes=["chr1"])
    cohort.doses = np.eye(60, 400)
    cohort.traits["binomial"] = 1.0 * np.isin(np.arange(400), [*range(4), *range(404 - cases, 400)])
    cohort.write("binomial")
    found = table("scan --vcf g.vcf --pheno p.tsv --lmin 60 --lmax 60 --top 1 --replicates 9999")
    assert found["p_fwer"][0] == pytest.approx(stats.hypergeom.sf(3, 400, 60, cases), abs=0.012)
