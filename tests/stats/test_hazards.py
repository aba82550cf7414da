"""Cox's model against R's `survival`, statsmodels and the definition of a risk set."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.scores.analysis import prepare_analysis
from qscan_cli.stats.hazards import FollowUp
from tests.helpers import DATA, frame
from tests.strategies import seeds


@pytest.mark.parametrize("time", ["exact", "years"])
@pytest.mark.parametrize("entry", [None, "entry"])
def test_the_residuals_are_those_of_r(time, entry):
    genotypes = GenotypeFiles("vcf", (f"{DATA}/simulated/genotypes.vcf.gz",))
    inputs = Inputs(
        genotypes,
        pheno=(f"{DATA}/survival/pheno.tsv",),
        covars=(f"{DATA}/simulated/covars.tsv",),
        pheno_name=(time,),
        survival=(f"{time},event" + f",{entry}" * bool(entry),),
    )
    (trait,) = prepare_analysis(inputs, Settings(), open_genotypes(genotypes, Settings())).traits
    expected = frame(DATA / "survival/expected_residuals.tsv")[time + "_entry" * bool(entry)].dropna()
    assert (len(expected) < 1000) == bool(entry)
    np.testing.assert_allclose(trait.model.fit.residuals, expected, atol=1e-7)


def follow_up_of(seed, has_entries, n=60):
    """Times have many ties, and some are 0."""
    rng = np.random.default_rng(seed)
    times = rng.integers(has_entries, 12, n).astype(float)
    entries = np.floor(rng.random(n) * times) if has_entries else None
    return FollowUp(times, rng.random(n) < 0.6, entries), rng


@given(seeds, st.booleans())
def test_the_baseline_adds_up_over_the_risk_sets(seed, has_entries):
    follow_up, rng = follow_up_of(seed, has_entries)
    risks, expected = rng.lognormal(size=60), np.zeros(60)
    for time in follow_up.times[follow_up.events]:
        at_risk = (follow_up.times >= time) & (follow_up.entries < time if has_entries else True)
        expected += at_risk / risks[at_risk].sum()
    np.testing.assert_allclose(follow_up.baseline(risks), expected, atol=1e-12)


@pytest.mark.parametrize("has_entries", [False, True])
def test_the_coefficients_and_the_curve_are_those_of_statsmodels(has_entries):
    follow_up, rng = follow_up_of(3, has_entries, n=400)
    design = rng.normal(size=(400, 3)) + follow_up.times[:, None] * [0.1, 0, -0.05]
    entries = follow_up.entries + 0.5 if has_entries else None  # statsmodels has a sample at risk at its entry
    theirs = sm.PHReg(follow_up.times, design, follow_up.events, entries, ties="breslow").fit()
    np.testing.assert_allclose(follow_up.fit(design), design @ theirs.params, atol=1e-6)

    curve = sm.SurvfuncRight(follow_up.times, follow_up.events, entries)
    times, shares = follow_up.kaplan_meier(np.arange(400))
    np.testing.assert_allclose([times[1:-1], shares[1:-1]], [curve.surv_times, curve.surv_prob])


def test_a_category_without_events_goes_to_its_limit():
    follow_up, _ = follow_up_of(1, has_entries=False, n=200)
    is_spared = ~follow_up.events & (np.arange(200) < 60)
    risks = np.exp(follow_up.fit(is_spared[:, None].astype(float)))
    hazards = risks * follow_up.baseline(risks)
    assert hazards[is_spared].max() < 1e-6
    np.testing.assert_allclose(
        hazards[~is_spared], follow_up[~is_spared].baseline(np.ones((~is_spared).sum())), atol=1e-6
    )
