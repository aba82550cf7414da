"""Which variants `qscan background` takes, and their effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests import reference
from tests.background.loci import BACKGROUND, Loci, forward_selection
from tests.helpers import fails, fitted_model, frame, ok, table
from tests.strategies import seeds

ONE = ("chr1",)


def numbers(common):
    return [int(own[2:]) for own in common.id]


def scores(path="bg.background.tsv"):
    return pd.read_csv(path, sep="\t", skiprows=1, index_col="IID")


@settings(max_examples=15)
@given(seeds, st.sampled_from([30, 60, 150]), st.sampled_from([0.05, 0.15]))
def test_it_takes_what_a_plain_forward_selection_takes(seed, strength, max_maf):
    cohort = Loci(seed, strength=strength, chromosomes=ONE)
    rng = np.random.default_rng(seed)
    kept, g, maf = cohort.minor()
    rival = g[:, rng.choice(np.flatnonzero(maf < 0.05))]
    genetic = sum(cohort.whole_doses[j] * effect for j, effect in cohort.effects.items())
    cohort.traits["gaussian"] = (genetic + rival * (50 / rival.sum()) ** 0.5 + rng.uniform(-2, 2, len(g))).round(4)
    cohort.write()
    assume(fitted_model("gaussian").fit.skewness_and_kurtosis()[0] < 0.3)
    common = table(f"{BACKGROUND} --max-maf {max_maf}")
    assert numbers(common) == forward_selection(cohort, max_maf)
    assert common.in_score.tolist() == (maf[np.isin(kept, numbers(common))] >= max_maf).tolist()


def test_a_normal_trait_has_the_effects_of_least_squares_and_their_score():
    cohort = Loci(1, chromosomes=ONE).write()
    ok(f"{BACKGROUND} -o bg")
    common = frame("bg.common.tsv")
    assert numbers(common) == list(cohort.effects)
    doses = cohort.doses_of(common)
    fit = sm.OLS(cohort.traits["gaussian"], cohort.design(doses)).fit(use_t=False)
    np.testing.assert_allclose(common.beta, fit.params[3:], rtol=1e-4)
    np.testing.assert_allclose(common.se, fit.bse[3:], rtol=1e-4)
    np.testing.assert_allclose(np.log(common.p_joint), np.log(fit.pvalues[3:]), rtol=1e-3)
    np.testing.assert_allclose(scores().y, doses @ fit.params[3:], rtol=1e-4, atol=1e-6)
    for row in common.itertuples():  # the effect is that of the minor allele
        j = int(row.id[2:])
        is_alt = row.effect_allele != "A"
        assert is_alt == (cohort.whole_doses[j].mean() < 1)
        assert abs(row.beta - cohort.effects[j] * (1 if is_alt else -1)) < 3.5 * row.se


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_have_firths_effects(family):
    cohort = Loci(2, n=1500, strength=130, chromosomes=ONE).write(family)
    common = table(f"{BACKGROUND} --family {family}")
    assert numbers(common) == list(cohort.effects)
    doses, y = cohort.doses_of(common), cohort.traits[family]
    for k, row in enumerate(common.itertuples()):
        beta, se = reference.firth_effect(y, cohort.design(np.delete(doses, k, axis=1)), doses[:, k], family)
        assert row.beta == pytest.approx(beta, rel=1e-3)
        assert row.se == pytest.approx(se, rel=1e-3 if family == "binomial" else 0.05)  # a count has a dispersion
    in_statsmodels = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    np.testing.assert_allclose(common.beta, sm.GLM(y, cohort.design(doses), in_statsmodels).fit().params[3:], rtol=0.01)


def test_relatives_have_the_effects_of_generalised_least_squares():
    cohort = Loci(3, chromosomes=ONE).write()
    common = table(f"{BACKGROUND} --kinship k.tsv")
    assert numbers(common) == list(cohort.effects)
    share = fitted_model("gaussian", kinship=("k.tsv",)).heritability
    assert share > 0.1
    k = reference.MixedScan(cohort, "gaussian", cohort.k, share).k
    covariance = share * k + (1 - share) * np.eye(len(k))
    fit = sm.GLS(cohort.traits["gaussian"], cohort.design(cohort.doses_of(common)), covariance).fit()
    np.testing.assert_allclose(common.beta, fit.params[3:], rtol=1e-4)
    np.testing.assert_allclose(common.se, fit.bse[3:], rtol=1e-3)


def test_a_rare_signal_is_left_for_the_scan():
    cohort = Loci(4, chromosomes=ONE, missing=0)
    carriers = np.flatnonzero(cohort.doses[20] == 2)[:25]
    cohort.doses[21] = np.isin(np.arange(len(cohort.ids)), carriers)  # on the haplotype of a causal variant
    cohort.traits["gaussian"] += 2.5 * cohort.doses[21]
    cohort.write()
    ok(f"{BACKGROUND} -o bg")
    common = frame("bg.common.tsv").set_index("id", drop=False)
    assert not common.in_score["rs21"] and common.beta["rs21"] == pytest.approx(2.5, abs=0.6)
    in_score = common[common.in_score == 1]
    np.testing.assert_allclose(scores().y, cohort.doses_of(in_score) @ in_score.beta, rtol=1e-4, atol=1e-5)


def test_a_trait_without_common_effects_has_a_score_of_zeros():
    Loci(5, strength=0).write()
    assert "its score has 0 of" in ok(f"{BACKGROUND} -o bg").stderr
    assert frame("bg.common.tsv").empty and not scores().y.any()


@pytest.mark.parametrize("step", [25_000, 49_999, 120_000])
def test_loci_that_chain_along_a_chromosome_get_their_joint_effects(step):
    """The stretch moves on several times, and some causal variants lie at its edges."""
    cohort = Loci(6, n=3000, m=200, causal=range(1, 200, 13), strength=200, step=step, chromosomes=ONE).write()
    common = table(BACKGROUND)
    is_causal = np.isin(numbers(common), list(cohort.effects))
    assert is_causal.sum() == len(cohort.effects)
    assert (common.p_joint[~is_causal] > 1e-3).all()  # where LD reaches far, a tag may be taken before its cause
    fit = sm.OLS(cohort.traits["gaussian"], cohort.design(cohort.doses_of(common))).fit()
    assert np.all(np.abs(common.beta - fit.params[3:]) < 0.5 * fit.bse[3:])
    np.testing.assert_allclose(common.se, fit.bse[3:], rtol=0.1)


def test_a_tag_before_the_edge_gives_way_to_its_cause_beyond():
    cohort = Loci(7, causal=(50,), strength=300, step=19_900, chromosomes=ONE, missing=0)
    assert cohort.pos[49] < 1_000_000 < cohort.pos[50]
    cohort.doses[49] = np.where(np.arange(len(cohort.ids)) % 10, cohort.doses[50], cohort.doses[5])
    cohort.write()
    assert numbers(table(BACKGROUND)) == [50]


def test_a_signal_that_another_chromosome_hid_is_taken_in_the_second_pass():
    cohort = Loci(8, causal=(10, 80), strength=0)
    assert cohort.chrom[10] != cohort.chrom[80]
    weak, strong = (cohort.whole_doses[j] / cohort.whole_doses[j].std() for j in (10, 80))
    cohort.traits["gaussian"] = (cohort.traits["gaussian"] + 0.35 * weak + 4 * strong).round(4)
    cohort.write()
    result = ok(BACKGROUND)
    common = frame(result.stdout)
    assert "A second pass" in result.stderr and numbers(common) == [10, 80]
    assert common.p[0] > 1e-5 and common.p_joint[0] < 5e-8


def test_a_trait_that_is_a_variant_is_refused():
    cohort = Loci(9, missing=0)
    cohort.traits["gaussian"] = cohort.doses[20] + 0.5
    cohort.write()
    fails(f"{BACKGROUND} --pheno-name y --family gaussian", "trait y", "explain it completely")
