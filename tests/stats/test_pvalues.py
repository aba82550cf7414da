"""Analytic p-values and effects, against closed forms, statsmodels and enumeration."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from qscan_cli.kernels.scan.mixture import mixture_tails
from qscan_cli.stats.region_tests import skat_and_burden
from qscan_cli.stats.scores import Band
from tests import reference
from tests.helpers import (
    SCAN,
    TABLES,
    Cohort,
    frame,
    ok,
    rows_of,
    table,
)


def test_p_values_are_never_zero():
    assert [p[0] for p in skat_and_burden(Band.from_dense(np.eye(3), np.ones(3)), np.full((3, 1), 1e4))] == [
        1e-307,
        1e-307,
    ]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_region_p_values_follow_their_definitions(family):
    cohort = Cohort(6).write(family)
    plain = reference.Scan(cohort, family, beta=(1, 25))
    pearson = np.sum((plain.y - plain.mu) ** 2 / plain.variance) / 117 if family == "poisson" else 1
    for row in rows_of(table(f"{SCAN} --family {family} --weights beta:1,25")):
        start = [cohort.name(j) for j in plain.kept].index(row.first_variant)
        scores, sigma = (
            plain.scores[start:][: row.n_variants],
            pearson * plain.sigma[start:, start:][: row.n_variants, : row.n_variants],
        )
        values = np.linalg.eigvalsh(sigma)
        assert row.p_skat == pytest.approx(
            mixture_tails(values[values > 1e-9], np.array([scores @ scores]))[0], rel=1e-5
        )
        assert row.p_burden == pytest.approx(stats.chi2.sf(scores.sum() ** 2 / sigma.sum(), 1), rel=1e-5)


def single_variants(cohort, family):
    """Each listed variant's row, with its column of G."""
    plain = reference.Scan(cohort.write(family), family)
    ok(f"{SCAN} --family {family} --top 6 --weights beta:1,25 -o out")
    column = {cohort.name(j): plain.g[:, k] for k, j in enumerate(plain.kept)}
    variants = frame("out.variants.tsv")
    for region in rows_of(frame("out.regions.tsv")):
        own = variants[variants["region"] == region.region]
        assert len(own) == region.n_variants
        assert region.lead_p == own["p"].min() == own.set_index("variant")["p"][region.lead_variant]
    return plain, [(row, column[row.variant]) for row in rows_of(variants)]


def test_gaussian_effects_are_those_of_least_squares():
    cohort = Cohort(7)
    plain, variants = single_variants(cohort, "gaussian")
    null = sm.GLM(plain.y, plain.x).fit()
    for row, g in variants:
        assert row.beta == pytest.approx(sm.OLS(plain.y, np.column_stack([g, plain.x])).fit().params[0])
        assert row.p == pytest.approx(null.score_test(exog_extra=g[:, None])[1].item())
        assert row.se == pytest.approx(null.scale / row.variance**0.5)
        assert (row.effect_allele == "A") == (np.nanmean(cohort.doses[int(row.id[2:])]) > 1)
    assert {row.effect_allele == "A" for row, _ in variants} == {True, False}


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_scores_and_firth_effects_of_discrete_traits(family):
    plain, variants = single_variants(Cohort(7, n=600, missing=0), family)
    distribution = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    null = sm.GLM(plain.y, plain.x, distribution).fit(tol=1e-12)
    for row, g in variants:
        chi_square = null.score_test(exog_extra=g[:, None])[0].item()
        assert row.score**2 / row.variance == pytest.approx(chi_square, rel=1e-5)
        if family == "poisson":
            assert row.p == pytest.approx(stats.chi2.sf(chi_square * null.df_resid / null.pearson_chi2, 1), rel=1e-5)
        x, beta = np.column_stack([g, plain.x]), np.append(0, null.params)
        for _ in range(60):  # Firth's fit of the whole model
            mu = distribution.link.inverse(x @ beta)
            information = np.linalg.inv(x.T @ (distribution.variance(mu)[:, None] * x))
            hat = distribution.variance(mu) * np.sum(x @ information * x, axis=1)
            beta += 0.5 * information @ x.T @ (plain.y - mu + hat * (0.5 - mu * (family == "binomial")))
        assert row.beta == pytest.approx(beta[0], abs=0.15 * row.se + 0.05 * abs(beta[0]))


def exact_mid_p(doses, mu, y):
    chances = np.ones(1)  # of each total dose among the cases
    for dose, chance in zip(doses.astype(int), mu, strict=True):
        chances = np.convolve(chances, [1 - chance, *[0] * (dose - 1), chance])
    excess = np.abs(np.arange(len(chances)) - doses @ mu) - abs(doses @ (y - mu))
    return chances[excess > 1e-7].sum() + chances[np.abs(excess) <= 1e-7].sum() / 2


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5])
def test_binary_p_values_are_exact_or_within_the_stated_factor(share):
    """The saddlepoint allows for the fitted covariates and enumeration does not, so they part far out."""
    rng, cohort = np.random.default_rng(0), Cohort(8, n=4000, m=60, chromosomes=["chr1"], missing=0)
    risk = 0.04 * (cohort.x[:, 0] - 50)
    intercept = optimize.brentq(lambda b: special.expit(b + risk).mean() - share, -20, 20)
    y = cohort.traits["binomial"] = rng.binomial(1, special.expit(intercept + risk)).astype(float)
    cohort.doses[:] = 0
    for j in range(60):  # from no enrichment to strong
        odds = np.where(y == 1, [1, 3, 8, 20][j % 4], 1)
        cohort.doses[j, rng.choice(4000, [1, 4, 10, 11, 15, 25, 60][j % 7], False, odds / odds.sum())] = 1
    plain = reference.Scan(cohort.write("binomial"), "binomial")
    ok(f"{SCAN} --lmin 60 --lmax 60 -o out")
    for row, g in zip(frame("out.variants.tsv").itertuples(), plain.g.T, strict=True):
        exact = exact_mid_p(g[g > 0], plain.mu[g > 0], y[g > 0])
        factor = 1.00001 if row.mac <= 10 else 3 if exact > 1e-10 else 10
        assert 1 / factor < row.p / exact < factor


def test_the_log_warns_where_analytic_p_values_fail(cohort):
    assert "too small" not in ok(SCAN).stderr
    cohort.table("p.tsv", rare=np.arange(120) % 17 == 3)
    for command in (SCAN, f"sliding --vcf g.vcf {TABLES} -o out"):
        assert "rare: it has few cases (or controls), so its p_skat and p_burden are too small" in ok(command).stderr
    assert "few cases" in Path("out.sliding.log").read_text()


def test_the_exact_test_is_not_used_where_small_doses_hold_the_variance():
    cohort = Cohort(8, n=2000, m=4, chromosomes=["chr1"], missing=0).write("binomial")
    cases = np.flatnonzero(cohort.traits["binomial"])
    cohort.doses[:] = 0
    cohort.doses[:, cases[:60]], cohort.doses[:, cases[60]] = 0.25, 0.75
    Path("g.vcf").write_text(cohort.vcf(call="{:g}".format, fields="DS"))
    assert table(SCAN)["lead_p"][0] < 1e-15  # one carrier alone could never give less than 0.1
