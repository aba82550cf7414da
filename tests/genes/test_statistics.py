"""`qscan genes` against dense matrices and every window."""

from unittest import mock

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.output.saved_scan import load
from qscan_cli.stats.sets import RankedNull
from tests import reference
from tests.genes.exome import GENES, REST, Exome
from tests.helpers import fitted_model, frame, ok, pseudo_residuals, rows_of, table
from tests.strategies import families, seeds

NAMES = [prefix + test for prefix in ("", "part-") for test in ("dispersion", "ultra-rare", "burden")]


def by_brute_force(plain, members, residuals):
    """Gives {test: {(first, stop): statistics}} for one set, with the trait's statistic before the replicates'."""
    found = {}
    for name, (kind, weights, *_) in list(reference.omnibus_tests(plain, 0, 0, {}).items())[:3]:
        weighted = plain.weighted(weights)
        scores = np.column_stack([weighted.scores, weighted.g.T @ residuals])
        for prefix, spans in ("", [(0, len(members))]), ("part-", reference.parts_of_a_set(len(members))):
            found[prefix + name] = {
                (first, stop): weighted.statistic(kind, rows, scores[rows], weighted.sigma[np.ix_(rows, rows)])
                for first, stop in spans
                for rows in [members[first:stop]]
            }
    return found


@pytest.mark.bounds
@settings(max_examples=12)
@given(seeds, families, st.booleans(), st.sampled_from([0, 0.02]))
def test_against_brute_force(seed, family, are_related, missing):
    cohort = Exome(seed, missing=missing).write(family)
    with mock.patch("qscan_cli.stats.sets.ROWS_AT_A_TIME", 7):
        ok(f"{GENES} --family {family} --top 3 -o out" + " --kinship k.tsv" * are_related)
    model = fitted_model(family, kinship=("k.tsv",) * are_related)
    plain = (
        reference.MixedScan(cohort, family, cohort.k, model.heritability)
        if are_related
        else reference.Scan(cohort, family)
    )
    plain = plain.for_the_omnibus(family, model.fit)
    residuals = pseudo_residuals(model, "resample", 0, 99).T * model.residual_sd
    sets = {key: np.flatnonzero(np.isin(plain.kept, variants)) for key, variants in cohort.sets().items()}
    windows = {key: by_brute_force(plain, members, residuals) for key, members in sets.items() if len(members)}
    best = {
        key: {test: np.max(list(own.values()), axis=0) for test, own in tests.items() if own}
        for key, tests in windows.items()
    }

    tests = [(mask, test) for mask in ("coding", "lof") for test in NAMES]
    maxima = {
        (mask, test): np.max(
            [own[test][1:] for key, own in best.items() if key[1] == mask and test in own] or [np.full(99, -np.inf)],
            axis=0,
        )
        for mask, test in tests
    }
    np.testing.assert_allclose(
        load("out.qscan").gathered["y"].maxima.values, list(maxima.values()), rtol=1e-4, atol=1e-4
    )

    def scaled(key, test):
        return reference.on_one_scale(best[key][test][0], maxima[key[1], test], 2 if "burden" in test else 0.2)

    found = frame("out.genes.tsv")
    assert sorted(zip(found.gene, found["mask"], strict=True)) == sorted(best)
    for row in rows_of(found):
        key = row.gene, row.mask
        members, test = sets[key], row.test.removesuffix(f":{row.mask}")
        assert (row.start, row.end, row.n_variants) == (*plain.pos[members[[0, -1]]], len(members))
        assert row.mac == plain.mac[members].sum()
        assert row.statistic == pytest.approx(max(scaled(key, own) for own in best[key]), abs=1e-3)
        first, last = np.searchsorted(plain.pos[members], [row.part_start, row.part_end])
        assert windows[key][test][first, last + 1][0] == pytest.approx(best[key][test][0], abs=1e-6)
        assert row.p_set == pytest.approx(reference.p_by_rank(np.array(list(best[key].values()))), abs=0.011)
    regions = frame("out.regions.tsv").sort_values("statistic", ascending=False)
    by_gene = found.sort_values("statistic", ascending=False, kind="stable").drop_duplicates("gene")
    assert len(regions) == max(3, by_gene.significant.sum())
    np.testing.assert_allclose(regions.statistic, by_gene.statistic[: len(regions)])
    assert regions.genes.is_unique


@given(seeds, st.integers(1, 6), st.sampled_from([2, 5, 1000]))
def test_the_ranks_of_tied_tests(seed, n_tests, distinct):
    values = np.random.default_rng(seed).integers(distinct, size=(n_tests, 40)) / 7
    assert RankedNull(values[:, 1:]).p(values[:, 0]) == pytest.approx(reference.p_by_rank(values))


def planted(effect, family="gaussian", part=slice(None)):
    """A cohort of ultra-rare variants, in which some of G0's coding ones have one effect."""
    cohort, rng = Exome(3, n=1500, m=300, chromosomes=["chr1"], missing=0.002), np.random.default_rng(0)
    doses = rng.binomial(2, 0.002, cohort.doses.shape).astype(float)
    cohort.doses = np.where(np.isnan(cohort.doses), np.nan, doses)
    causal = cohort.sets()["G0", "coding"][part]
    liability = effect * doses[causal].sum(axis=0) + 0.3 * cohort.x[:, 1]
    cohort.traits = {
        "gaussian": liability + rng.normal(size=1500),
        "binomial": 1.0 * (liability + rng.logistic(size=1500) > 3),
    }
    return cohort.write(family), causal


@pytest.mark.parametrize(("family", "effect"), [("gaussian", -0.5), ("binomial", 1.5)])
def test_a_genes_burden_is_found_with_its_carriers_and_its_effect(family, effect):
    cohort, causal = planted(effect, family)
    ok(f"{GENES} -o out")
    row = frame("out.genes.tsv").query("gene == 'G0' and mask == 'coding'").iloc[0]
    assert row.significant and row.p_set == row.p_fwer == 0.01 and row.p_burden < 1e-8
    assert row.beta_burden == pytest.approx(effect, abs=3 * row.se_burden)
    y, is_carrier = cohort.traits[family], (cohort.doses[causal] > 0).any(axis=0)
    assert row.n_carriers == is_carrier.sum()
    _, g, _ = reference.minor_doses(cohort.doses[causal], max_maf=0.2)
    x = sm.add_constant(cohort.x)
    if family == "gaussian":
        assert row.beta_burden == pytest.approx(
            sm.OLS(y, np.column_stack([x, g.sum(axis=1)])).fit().params[-1], rel=1e-6
        )
        assert np.isnan(row.n_case_carriers)
    else:
        assert row.beta_burden == pytest.approx(reference.firth_effect(y, x, g.sum(axis=1), family)[0], rel=0.1)
        assert row.n_case_carriers == y[is_carrier].sum()
    best = frame("out.regions.tsv").query("region == 'R1'").iloc[0]
    assert best.genes == "G0" and best.log10_bf > 2 and np.sign(best.beta_burden) == np.sign(effect)


def test_a_domain_is_found_as_a_part():
    cohort, causal = planted(1.2, part=slice(10, 20))
    row = table(GENES).query("gene == 'G0' and mask == 'coding'").iloc[0]
    assert row.significant and row.test.startswith("part-")
    assert (row.part_start, row.part_end) == pytest.approx(cohort.pos[[causal[0], causal[-1]]], abs=9000)


def test_a_set_too_large_for_a_dense_matrix_lacks_only_what_needs_one():
    planted(0.5)
    ok(f"{GENES} -o usual")
    with mock.patch("qscan_cli.base.limits.DENSE_VARIANTS", 5):
        ok(f"{GENES} -o large")
    usual, large = frame("usual.regions.tsv"), frame("large.regions.tsv")
    assert large[["p_skat", "log10_bf"]].isna().all(axis=None) and usual.p_skat.notna().all() and len(usual)
    assert large.drop(columns=["p_skat", "log10_bf"]).equals(usual.drop(columns=["p_skat", "log10_bf"]))


def test_a_set_that_the_conditions_explain_has_a_row_without_a_test():
    cohort = Exome(1, missing=0).write()
    (j, *_), _, _ = reference.minor_doses(cohort.doses, max_maf=0.2, min_mac=5)
    with open("one.bed", "w") as file:
        file.write(f"{cohort.chrom[j]}\t{cohort.pos[j] - 1}\t{cohort.pos[j]}\tone\nchr2\t0\t9000000\tmany\n")
    found = table(f"genes --vcf g.vcf {REST} --sets one.bed --condition {cohort.name(j)}").set_index("gene")
    assert found.loc["one", ["test", "statistic", "p_set", "p_fwer", "beta_burden"]].isna().all()
    assert found.n_variants["one"] == 1 and not found.significant["one"] and found.p_set["many"] > 0
