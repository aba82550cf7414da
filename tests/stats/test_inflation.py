"""`inflation`, and the counts behind it and the QQ plot."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.stats.inflation import BIN_STEPS, MAC_CLASSES, ZCounts, inflation, qq_curves
from tests import reference
from tests.helpers import SCAN, THRESHOLD, Cohort, fitted_model, frame, ok, pseudo_residuals
from tests.strategies import families, seeds


@pytest.mark.bounds
@given(seeds, st.integers(0, 60), st.integers(1, 5))
def test_counts_against_a_plain_histogram(seed, variants, columns):
    rng = np.random.default_rng(seed)
    scores = (rng.standard_cauchy((variants + 2, 5)) * 3).astype(np.float32)
    variances, mac = rng.choice([0, 1, 4.0], variants), rng.choice([1, 2, 3, 9.4, 10, 99, 100, 5000], variants)
    counted = ZCounts.of(scores, columns, variances, mac)
    for k, (least, beyond) in enumerate(zip(MAC_CLASSES, [*MAC_CLASSES[1:], np.inf], strict=True)):
        own = (variances > 0) & (least <= mac.round()) & (mac.round() < beyond)
        for column, z in enumerate(np.abs(scores[:variants][own, :columns].T) / np.sqrt(variances[own])):
            assert counted.counts[k, column].tolist() == np.histogram(5 * z, [*BIN_STEPS, np.inf])[0].tolist()
            assert counted.capped_sums[k, column] / 2**20 == pytest.approx(np.minimum(z**2, 10).sum(), abs=1e-4)


@settings(max_examples=6)
@given(seeds, families)
def test_inflation_is_the_traits_capped_mean_over_the_replicates(seed, family):
    plain = reference.Scan(Cohort(seed, missing=0).write(family), family)
    model, common = fitted_model(family), plain.g.sum(axis=0) >= 10
    scores = np.column_stack(
        [plain.scores, plain.g.T @ pseudo_residuals(model, "resample", 0, 64).T * model.residual_sd]
    )
    means = np.minimum(scores**2 / np.diag(plain.sigma)[:, None] / model.dispersion, 10)[common].mean(axis=0)
    ok(f"{SCAN} --family {family} -o out")
    assert frame("out.threshold.tsv")["inflation"][0] == pytest.approx(means[0] / means[1:].mean(), rel=1e-4)


def counts_of(spread, variants):
    z = np.random.default_rng(0).normal(size=(variants, 65)) * np.append(spread, np.ones(64))
    return ZCounts.of(z, 65, np.ones(variants), np.full(variants, 20))


def test_the_alarm_needs_both_size_and_evidence():
    assert inflation(counts_of(1.05, 20_000)).is_alarming
    assert not inflation(counts_of(1.015, 200_000)).is_alarming
    assert not inflation(counts_of(1.05, 30)).is_alarming


def test_the_qq_curve_follows_the_spread():
    (curve,) = qq_curves(counts_of(1.5, 20_000))
    assert (curve.least_mac, curve.most_mac, curve.n_variants) == (10, 99, 20_000)
    assert curve.expected[0] == pytest.approx(0.674, abs=0.01)
    np.testing.assert_allclose(curve.observed[:15], 1.5 * curve.expected[:15], rtol=0.03)


def test_a_confounded_trait_gets_a_warning_and_a_run_without_draws_has_none():
    cohort, rng = Cohort(0, n=400, m=300, effect=0), np.random.default_rng(0)
    cohort.doses = rng.binomial(2, rng.uniform(0.02, 0.15, (300, 2))[:, cohort.x[:, 1].astype(int)]).astype(float)
    cohort.traits["gaussian"] += 2 * cohort.x[:, 1]
    cohort.write()
    assert "more than chance explains" not in ok(SCAN).stderr
    assert "more than chance explains" in ok(f"{SCAN} --covar-name age").stderr
    ok(f"{THRESHOLD} -o null")
    ok(f"{SCAN} --calibration null.threshold.qscan -o calibrated")
    ok(f"{SCAN} --threshold 9 -o given")
    assert all(frame(f"{each}.threshold.tsv")["inflation"].isna().all() for each in ("null", "calibrated", "given"))
