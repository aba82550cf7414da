"""Packed doses and the scores of common variants, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.common_scores import Scored, Scorer
from qscan_cli.stats.packed import PackedDoses, padded
from tests import reference
from tests.helpers import RelatedCohort, analysis_of
from tests.strategies import families, seeds


def carriers_of(doses):
    rows, samples = np.nonzero(doses)
    indptr = np.searchsorted(rows, np.arange(len(doses) + 1))
    return Carriers(indptr, samples.astype(np.int32), doses[rows, samples].astype(np.float32))


@pytest.mark.bounds
@settings(max_examples=25)
@given(seeds, st.sampled_from([1, 255, 257, 1024, 1025, 2100]), st.sampled_from([1, 65, 600]), st.booleans())
def test_packed_doses_multiply_like_dense_ones(seed, n, m, are_dosages):
    rng = np.random.default_rng(seed)
    steps = 127 if are_dosages else 1
    doses = rng.integers(0, 2 * steps + 1, (m, n)) / steps
    doses[rng.random((m, n)) < 0.05] = np.nan
    is_held = rng.random(m) < 0.9
    is_held[0] = True
    halves = [is_held & (np.arange(m) < m // 2), is_held & (np.arange(m) >= m // 2)]
    packed = PackedDoses.join([PackedDoses.of(carriers_of(doses), half, n, are_dosages) for half in halves])
    held = doses[is_held]
    chosen = rng.random(len(held)) < 0.95
    columns = [np.pad(rng.normal(size=(n, k)), [(0, padded(n) - n), (0, 0)]) for k in (3, 1, 2)]
    for power, (sums, own) in enumerate(zip(packed.sums(chosen, columns), columns, strict=True), 1):
        np.testing.assert_allclose(sums.called, np.nan_to_num(held[chosen]) ** power @ own[:n], atol=1e-9)
        np.testing.assert_allclose(sums.missing, np.isnan(held[chosen]) @ own[:n], atol=1e-9)
    (few,) = packed.sums(chosen, columns[:1])  # which has a kernel of its own
    np.testing.assert_allclose(few.called, np.nan_to_num(held[chosen]) @ columns[0][:n], atol=1e-9)
    np.testing.assert_allclose(packed.of_variant(len(held) - 1, 0.3)[:n], np.nan_to_num(held[-1], nan=0.3))


def scores_by_the_product(cohort, family, kinship=(), is_corrected=False):
    analysis, _ = analysis_of(kinship, family=family)
    (trait,) = analysis.traits
    kept, _, _ = reference.minor_doses(cohort.doses, max_maf=1)
    packed = PackedDoses.of(carriers_of(cohort.doses[kept]), np.ones(len(kept), bool), len(cohort.ids), False)
    scorer = Scorer([Scored(trait.model, trait.samples, is_corrected)], len(cohort.ids))
    (scores,) = scorer.scores(packed, np.ones(len(kept), bool), np.nanmean(cohort.doses[kept], axis=1)[None])
    return scores, scorer, trait


@pytest.mark.bounds
@settings(max_examples=12)
@given(seeds, families, st.booleans())
def test_each_variant_has_the_chi_square_of_the_dense_model(seed, family, are_related):
    cohort = RelatedCohort(seed, m=50).write(family)
    scores, _, trait = scores_by_the_product(cohort, family, ("k.tsv",) if are_related else ())
    if are_related:
        plain = reference.MixedScan(cohort, family, cohort.k, trait.info.heritability, max_maf=1)
    else:
        plain = reference.Scan(cohort, family, max_maf=1)
    np.testing.assert_allclose(scores.chi_square(), plain.scores**2 / np.diag(plain.sigma), rtol=1e-5, atol=1e-9)


@settings(max_examples=6)
@given(seeds)
def test_a_disease_has_the_deviance_of_its_centred_doses(seed):
    cohort = RelatedCohort(seed, m=50).write("binomial")
    scores, _, _ = scores_by_the_product(cohort, "binomial", is_corrected=True)
    plain = reference.Scan(cohort, "binomial", max_maf=1)
    centred = plain.g - plain.variance @ plain.g / plain.variance.sum()
    second, third = reference.cumulants_of_cases(plain.mu).T[:2]
    skewness = third @ centred**3 / (second @ centred**2) ** 1.5
    expected = reference.deviance(plain.scores / np.sqrt(np.diag(plain.sigma)), skewness)
    np.testing.assert_allclose(scores.chi_square(), expected, rtol=1e-5, atol=1e-9)


@settings(max_examples=6)
@given(seeds, families)
def test_without_missing_calls_or_relatives_the_rough_score_is_exact(seed, family):
    cohort = RelatedCohort(seed, m=50, missing=0).write(family)
    scores, scorer, _ = scores_by_the_product(cohort, family, is_corrected=True)
    kept, _, _ = reference.minor_doses(cohort.doses, max_maf=1)
    (rough,) = scorer.rough_scores(carriers_of(cohort.doses[kept]))
    np.testing.assert_allclose(rough.chi_square(), scores.chi_square(), rtol=1e-6, atol=1e-9)
