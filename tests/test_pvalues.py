"""Analytic p-values and effects, against closed forms, statsmodels and enumeration."""

from pathlib import Path
from unittest import mock

import mpmath
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from qscan_cli.kernels.mixture import mixture_tails
from qscan_cli.stats.pvalues import set_tests
from tests import reference
from tests.helpers import DATA, SCAN, SIMULATED, TABLES, Cohort, fails, frame, ok, table

TAILS = np.array([0.999, 0.9, 0.5, 0.1, 1e-3, 1e-10, 1e-50, 1e-150, 1e-300])


@pytest.mark.parametrize("df", [1, 2, 3, 10, 200, 5000])
def test_equal_eigenvalues_give_a_chi_square(df):
    points = stats.chi2.isf(TAILS, df)
    np.testing.assert_allclose(mixture_tails(np.full(df, 0.3), 0.3 * points), TAILS, rtol=1e-4)


@settings(max_examples=40)
@given(st.lists(st.integers(-600, 0), min_size=1, max_size=40, unique=True), st.floats(-3, 3.1))
def test_paired_eigenvalues_give_a_sum_of_exponentials(exponents, size):
    values = np.sort(10.0 ** (np.array(exponents) / 100))
    x = values[-1] * 10**size
    with mpmath.workdps(200):
        exact = sum(
            mpmath.exp(-x / (2 * mpmath.mpf(a))) * mpmath.fprod(a / (mpmath.mpf(a) - b) for b in values if b != a)
            for a in values
        )
    assert mixture_tails(np.repeat(values, 2), np.array([x]))[0] == pytest.approx(float(exact), rel=1e-4, abs=0)


@pytest.mark.parametrize(("small", "df"), [(0.5, 1), (0.01, 199), (1e-4, 30), (0.002, 3000)])
@pytest.mark.parametrize("x", [0.7, 3, 9, 50, 1300])
def test_one_large_eigenvalue_against_integration(small, df, x):
    def integrand(u):  # u is the large term's normal variable
        return 2 * mpmath.npdf(u) * mpmath.gammainc(df / 2, max(0, (x - u * u) / small / 2), regularized=True)

    bulk = (x - small * (df + k * (2 * df) ** 0.5) for k in (200, 40, 12, 6, 3, 1, 0, -1, -3, -6))
    cuts = sorted({0, x**0.5, *(value**0.5 for value in bulk if 0 < value < x)})
    with mpmath.workdps(20):
        scale = mpmath.erfc((x / 2) ** 0.5)
        exact = scale * (1 + mpmath.quad(lambda u: integrand(u) / scale, cuts, maxdegree=5))
    assert mixture_tails(np.array([small] * df + [1]), np.array([float(x)]))[0] == pytest.approx(
        float(exact), rel=1e-3, abs=0
    )


def test_p_values_are_never_zero():
    assert [p[0] for p in set_tests(np.eye(3), 3.0, np.full((3, 1), 1e4))] == [1e-307, 1e-307]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_region_p_values_follow_their_definitions(family):
    cohort = Cohort(6).write(family)
    plain = reference.Scan(cohort, family, beta=(1, 25))
    pearson = np.sum((plain.y - plain.mu) ** 2 / plain.variance) / 117 if family == "poisson" else 1
    for row in table(f"{SCAN} --family {family} --weights beta:1,25").itertuples():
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
    for region in frame("out.regions.tsv").itertuples():
        own = variants[variants["region"] == region.region]
        assert len(own) == region.n_variants
        assert region.lead_p == own["p"].min() == own.set_index("variant")["p"][region.lead_variant]
    return plain, [(row, column[row.variant]) for row in variants.itertuples()]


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


def test_overdispersed_counts_give_no_excess_of_small_p_values():
    rng, ids = np.random.default_rng(0), frame(DATA / "simulated/pheno.tsv")[["IID"]]
    counts = {f"c{t}": rng.negative_binomial(8, 8 / (8 + 20), 1000) for t in range(30)}  # variance 3.5 times the mean
    ids.assign(**counts).to_csv("p.tsv", sep="\t", index=False)
    found = table(f"sliding {SIMULATED} --pheno p.tsv --family poisson --region chr21 --step 4000")
    for column in ("p_skat", "p_burden"):
        assert 0.03 < np.mean(found[column] < 0.05) < 0.07
        assert np.mean(found[column] < 0.01) < 0.018


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 9000), st.integers(300, 9000), st.integers(1, 40))
def test_sliding_windows_against_a_plain_loop(seed, window, step, batch):
    plain = reference.Scan(Cohort(seed, step=301).write(), "gaussian")
    copies = np.nansum(np.where(plain.g % 1, 0, plain.g), axis=0)
    expected = []
    for chrom in ("chr1", "chr2"):
        for start in range(1, plain.pos.max() + 1, step):
            inside = np.flatnonzero((plain.chrom == chrom) & (plain.pos >= start) & (plain.pos < start + window))
            if copies[inside].sum() >= 3:
                burden = reference.statistic("m", plain.scores[inside], plain.sigma[np.ix_(inside, inside)])
                expected.append([start, len(inside), copies[inside].sum(), stats.chi2.sf(burden, 1)])
    command = f"sliding --vcf g.vcf {TABLES} --max-maf 0.2 --window {window} --step {step}"
    if not expected:
        return fails(command, "no window has 3 minor alleles")
    with (
        mock.patch("qscan_cli.sliding.BATCH_VARIANTS", batch),
        mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", batch),
    ):
        found = table(command)
    np.testing.assert_allclose(found[["start", "n_variants", "mac", "p_burden"]], expected, rtol=1e-6)
    assert found["threshold"][0] == pytest.approx(0.05 / len(expected))


def test_the_log_warns_where_analytic_p_values_fail(cohort):
    assert "too small" not in ok(SCAN).stderr
    cohort.table("p.tsv", rare=np.arange(120) % 17 == 3)
    for command in (SCAN, f"sliding --vcf g.vcf {TABLES} -o out"):
        assert "rare has few cases (or controls), so its p_skat and p_burden are too small" in ok(command).stderr
    assert "few cases" in Path("out.sliding.log").read_text()
