"""The null model of related samples, and its draws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.analysis import prepare_analysis
from qscan_cli.stats.copula import Copula, indicator_covariance
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Observations
from qscan_cli.stats.kinship import SMALL_PEDIGREE, BlockDiagonal, Blocks, Kinship, Pairs, genetic_share
from qscan_cli.stats.null_model import MixedModel
from tests import reference
from tests.helpers import DATA, RelatedCohort, fitted_model, frame, pseudo_residuals
from tests.strategies import families, seeds

FAMILY = DATA / "family"


def beside_gmmat(name):
    """The trait's model, and the z-scores of the first 300 rare variants from it and from GMMAT 1.4.2."""
    tables = {each: (f"{FAMILY}/{each}.tsv",) for each in ("pheno", "covars", "kinship")}
    inputs = Inputs(GenotypeFiles("vcf", (f"{FAMILY}/genotypes.vcf.gz",)), pheno_name=(name,), **tables)
    chosen = Settings(kinship_cutoff=0.022)
    dataset = open_genotypes(inputs.genotypes, chosen)
    analysis = prepare_analysis(inputs, chosen, dataset)
    expected = frame(FAMILY / "expected_scores.tsv").query("trait == @name")
    variants = FilteredBlock.join([block for _, (block,) in BlockStream(dataset, [], analysis.filters())])[:300]
    assert variants.pos.tolist() == expected["pos"].tolist()
    (group,) = analysis.groups
    z = group.scores(variants.carriers)[:, 0] / np.sqrt(group.band(variants.carriers, 1).variances())
    return analysis.traits[0].model, z, (expected["score"] / np.sqrt(expected["variance"])).to_numpy()


def test_a_gaussian_trait_has_gmmats_scores_and_genetic_share():
    model, z, expected = beside_gmmat("ldl")
    genetic, residual = frame(FAMILY / "expected_null.tsv").set_index("trait").loc["ldl"]
    assert np.abs(z - expected).max() < 1e-4
    assert model.heritability == pytest.approx(genetic / (genetic + residual), abs=1e-3)


def test_a_binary_traits_scores_follow_gmmats():
    _, z, expected = beside_gmmat("disease")
    assert np.corrcoef(z, expected)[0, 1] >= 0.98


@settings(max_examples=10)
@given(seeds, families)
def test_the_genetic_share_is_the_dense_one(seed, family):
    cohort = RelatedCohort(seed, m=20).write(family)
    share = reference.MixedScan(cohort, family, cohort.k).share
    model = fitted_model(family, kinship=("k.tsv",))
    projection, (first, second) = model.fit.projection, np.nonzero(np.triu(cohort.k, 1))
    kinship = Kinship.of(Pairs(first, second, cohort.k[first, second]), np.ones(len(cohort.k)))
    by_reml = genetic_share(kinship, model.fit.residuals / np.sqrt(projection.variance), projection.basis)
    assert by_reml == pytest.approx(share, abs=2e-6)
    assert model.heritability == by_reml or (family != "gaussian" and model.heritability < by_reml - 0.1)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_gaussian_null_scores_have_the_covariance_of_the_scores(family):
    cohort = RelatedCohort(4, n=400, m=30, effect=0).write(family)
    model = fitted_model(family, kinship=("k.tsv",))
    plain = reference.MixedScan(cohort, family, cohort.k, model.heritability)
    residuals = pseudo_residuals(model, "gaussian", 0, 20_000) * model.residual_sd
    assert np.abs(residuals @ plain.x).max() < 1e-8
    scale = np.sqrt(np.outer(np.diag(plain.sigma), np.diag(plain.sigma)))
    assert np.abs((np.cov((residuals @ plain.g).T) - plain.sigma) / scale).max() < 0.04


@pytest.mark.bounds
@given(seeds, st.sampled_from([2, 5, SMALL_PEDIGREE, SMALL_PEDIGREE + 1]))
def test_a_product_family_by_family_is_the_dense_one(seed, size):
    rng = np.random.default_rng(seed)
    members, matrices = rng.permutation(50)[: 3 * size].reshape(3, size), rng.normal(size=(3, size, size))
    diagonal, rows = rng.normal(size=50), rng.normal(size=(4, 50))
    dense = np.diag(diagonal)
    dense[members[:, :, None], members[:, None, :]] = matrices
    np.testing.assert_allclose(BlockDiagonal(diagonal, [Blocks(members, matrices)]).times(rows), rows @ dense.T)


def sibling_pairs(n):
    return Kinship.of(Pairs(np.arange(0, n, 2), np.arange(1, n, 2), np.full(n // 2, 0.5)), np.ones(n))


def fitted(family, y, design):
    return family_named(family).fit(Observations(y, design, ["x"]))


def heritable_trait(n=40_000):
    """In pairs of siblings: the kinship, the design, and a normal liability with a heritability of 0.6."""
    rng, kinship = np.random.default_rng(0), sibling_pairs(n)
    design = np.column_stack([np.ones(n), rng.normal(size=n)])
    return kinship, design, kinship.power(0.6, 0.5).times(rng.normal(size=(1, n)))[0]


@pytest.mark.parametrize("kind", ["normal", "skewed", "binary"])
def test_the_copula_finds_the_correlation_behind_a_trait(kind):
    kinship, design, z = heritable_trait()
    if kind == "binary":
        fit = fitted("binomial", (stats.norm.cdf(z) < 1 / (1 + np.exp(1.5 - design[:, 1]))) * 1.0, design)
    else:
        y = design[:, 1] + (z if kind == "normal" else np.exp(z))
        fit = fitted("gaussian", y, design)
    assert fit.family.copula_share(fit, kinship) == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("log_mean", [1, -1.5])
def test_resampled_counts_are_as_alike_in_siblings_as_the_observed_ones(log_mean):
    kinship, design, z = heritable_trait()
    fit = fitted("poisson", stats.poisson.ppf(stats.norm.cdf(z), np.exp(design @ [log_mean, 0.5])), design)
    observed = fit.residuals / fit.spread
    drawn = MixedModel(fit, kinship).shuffles(0, range(8), observed)
    correlations = [np.corrcoef(each.reshape(-1, 2).T)[0, 1] for each in (observed, drawn)]
    assert correlations[1] == pytest.approx(correlations[0], abs=0.01) and correlations[0] > 0.15


def test_a_copulas_uniforms_are_uniform_and_correlated_in_families():
    uniforms = Copula(sibling_pairs(6), 0.8).uniforms(0, range(20_000))
    assert all(stats.kstest(column, "uniform").pvalue > 0.001 for column in uniforms.T)
    expected = np.kron(np.eye(3), [[1, 0.4], [0.4, 1]])
    np.testing.assert_allclose(np.corrcoef(stats.norm.ppf(uniforms).T), expected, atol=0.025)


@settings(max_examples=30)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 0.99))
def test_the_covariance_of_two_thresholded_normals(a, b, correlation):
    joint = stats.multivariate_normal.cdf([a, b], cov=[[1, correlation], [correlation, 1]], abseps=1e-9)
    (found,) = indicator_covariance(np.array([a]), np.array([b]), np.array([correlation]))
    assert found == pytest.approx(joint - stats.norm.cdf(a) * stats.norm.cdf(b), abs=2e-5)


def among_strangers(n, pairs, relatedness=0.5):
    """The first samples are related in pairs."""
    first = np.arange(0, 2 * pairs, 2)
    return Kinship.of(Pairs(first, first + 1, np.full(pairs, relatedness)), np.ones(n))


def model_and_reml(family, y, kinship):
    design = np.column_stack([np.ones(len(y)), np.random.default_rng(1).normal(size=len(y))])
    fit = fitted(family, y, design)
    pearson = fit.residuals / np.sqrt(fit.projection.variance)
    return MixedModel(fit, kinship), genetic_share(kinship, pearson, fit.projection.basis)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
@pytest.mark.parametrize("related_cases", [0, 1])
@pytest.mark.parametrize(
    ("prevalence", "pairs", "relatedness"), [(0.01, 300, 0.5), (0.05, 60, 0.5), (0.1, 100, 0.125), (0.2, 40, 1)]
)
def test_a_trait_without_two_related_cases_has_no_heritability(family, related_cases, prevalence, pairs, relatedness):
    y = 1.0 * (np.random.default_rng(0).random(3000) < prevalence)
    y[: 2 * pairs] = np.arange(2 * pairs) < related_cases
    model, by_reml = model_and_reml(family, y, among_strangers(3000, pairs, relatedness))
    assert by_reml > 0.5 and model.heritability < 0.05


@pytest.mark.parametrize("prevalence", [0.02, 0.1, 0.5])
def test_a_heritable_disease_keeps_its_estimate(prevalence):
    kinship, _, z = heritable_trait()
    cut = stats.norm.ppf(prevalence)
    model, by_reml = model_and_reml("binomial", 1.0 * (z < cut), kinship)
    (covariance,) = indicator_covariance(np.array([cut]), np.array([cut]), np.array([0.3]))
    assert model.heritability == by_reml == pytest.approx(2 * covariance / (prevalence * (1 - prevalence)), abs=0.05)


@pytest.mark.parametrize("design", ["heritable", "no related case", "controls from families"])
def test_scores_have_their_stated_variance_over_the_genotypes(design):
    """Whatever made the trait, a null variant's doses have the covariance K."""
    rng, kinship = np.random.default_rng(0), among_strangers(4000, 1000)
    z = kinship.power(0.8, 0.5).times(rng.normal(size=(1, 4000)))[0]
    y = 1.0 * (z > {"heritable": 1.3, "no related case": 2, "controls from families": -0.5}[design])
    if design != "heritable":
        y[:2000] = 0
    model, _ = model_and_reml("binomial", y, kinship)
    g = kinship.power(1, 0.5).times(rng.normal(size=(200, 4000)))
    carriers = Carriers(4000 * np.arange(201), np.tile(np.arange(4000, dtype=np.int32), 200), g.ravel())
    true_variance = model.residuals @ kinship.power(1, 1).times(model.residuals[None])[0]
    least = 0.85 if design == "controls from families" else 0.96
    assert least < true_variance / model.band(carriers, 1).variances().mean() < 1.04
