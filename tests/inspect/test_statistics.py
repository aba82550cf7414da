"""`qscan inspect` against dense matrices, statsmodels, Firth's fit and bcftools."""

import numpy as np
import pysam.bcftools
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.stats.burdens import Burdens
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Observations
from qscan_cli.stats.given import RunningRanks
from qscan_cli.stats.null_model import NullModel
from tests import reference
from tests.helpers import (
    SCAN,
    TABLES,
    Cohort,
    RelatedCohort,
    compress,
    fitted_model,
    frame,
    ok,
    pseudo_residuals,
    rows_of,
    table,
    write_rows,
)
from tests.stats.test_rebuilt_null import carriers_of
from tests.strategies import families, seeds

OPTIONS = f"--vcf g.vcf {TABLES} --max-maf 0.2 --replicates 99"


def write_bed(cohort, spans):
    """Each span is the first and the last of some variants. Gives all the variants at those positions."""
    places = [(cohort.chrom[first], cohort.pos[first], cohort.pos[last]) for first, last in spans]
    write_rows("r.bed", *((chrom, start - 1, end) for chrom, start, end in places))
    return [np.flatnonzero((cohort.chrom == c) & (cohort.pos >= s) & (cohort.pos <= e)) for c, s, e in places]


def statistics_of(plain, rows, tests, residuals):
    """Gives (tests, 1 + replicates), with the trait's first."""
    found = []
    for kind, weights, *_ in tests:
        own = plain.weighted(weights)
        scores = np.column_stack([own.scores, own.g.T @ residuals])
        found.append(own.statistic(kind, rows, scores[rows], own.sigma[np.ix_(rows, rows)]))
    return np.array(found)


@settings(max_examples=12)
@given(seeds, families, st.booleans(), st.sampled_from(["bed", "q", "m", "omnibus"]))
def test_p_values_against_brute_force(seed, family, are_related, source):
    cohort = RelatedCohort(seed, m=80, effect=0.3).write(family)
    options = f"--family {family}" + " --kinship k.tsv" * are_related
    model = fitted_model(family, kinship=("k.tsv",) * are_related)
    plain = (
        reference.MixedScan(cohort, family, cohort.k, model.heritability)
        if are_related
        else reference.Scan(cohort, family)
    )
    if source in ("q", "m"):
        tests = {source: (source, np.ones(len(plain.kept)))}
    else:
        plain = plain.for_the_omnibus(family, model.fit)
        tests = reference.omnibus_tests(plain, 0, 0, {})
    names = [cohort.name(j) for j in plain.kept]
    if source == "bed":
        members = [np.flatnonzero(np.isin(plain.kept, own)) for own in write_bed(cohort, [(0, 14), (9, 25), (66, 79)])]
        found = table(f"inspect r.bed {OPTIONS} {options}")
    else:
        ok(f"{SCAN} {options} --statistic {source} -o out")
        regions = rows_of(frame("out.regions.tsv"))
        members = [np.arange(names.index(own.first_variant), names.index(own.last_variant) + 1) for own in regions]
        found = table(f"inspect out.regions.tsv {OPTIONS} {options}")

    residuals = pseudo_residuals(model, "resample", 0, 99).T * model.residual_sd
    for row, rows in zip(rows_of(found), members, strict=True):
        own = list(tests.values())[:3] if source == "bed" else [tests[row.test]]
        assert row.n_variants == len(rows)
        assert row.p == pytest.approx(reference.p_by_rank(statistics_of(plain, rows, own, residuals)))
        if len(rows) == 1:
            assert np.isnan(row.p_without_top)
            continue
        top = names.index(row.top_variant)
        rest = statistics_of(plain, rows[rows != top], own, residuals)
        assert row.p_without_top == pytest.approx(reference.p_by_rank(rest))
        if source != "bed":
            weakest = min(statistics_of(plain, rows[rows != j], own, residuals[:, :0]).item() for j in rows)
            assert rest[0, 0] == pytest.approx(weakest)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_effect_is_that_of_the_burden(family):
    cohort = Cohort(3, n=2000, m=60, effect=0.5, chromosomes=("chr1",)).write(family)
    members = write_bed(cohort, [(12, 19), (30, 50)])
    plain = reference.Scan(cohort, family)
    for row, own in zip(rows_of(table(f"inspect r.bed {OPTIONS} --family {family}")), members, strict=True):
        burden = plain.g[:, np.isin(plain.kept, own)].sum(axis=1)
        if family == "gaussian":
            fit = sm.OLS(plain.y, np.column_stack([plain.x, burden])).fit()
            by_the_null_variance = fit.bse[-1] * np.sqrt(plain.variance[0] / fit.scale)
            assert (row.beta_burden, row.se_burden) == pytest.approx((fit.params[-1], by_the_null_variance), rel=1e-6)
        else:
            beta, se = reference.firth_effect(plain.y, plain.x, burden, family)
            assert row.beta_burden == pytest.approx(beta, rel=0.02, abs=0.1 * se)
            assert row.se_burden == pytest.approx(se, rel=0.05)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(("alleles", "ratio"), [(10, 20), (100, 5), (400, 5), (1500, 5), (4000, 3), (4000, 0.3)])
def test_the_effect_is_firths_whatever_share_of_the_cases_its_carriers_have(family, alleles, ratio):
    rng, n = np.random.default_rng(0), 10_000
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    g = rng.binomial(2, alleles / 40 / n, (n, 20)).astype(float)
    risks = np.exp(0.5 * x[:, 1]) * ratio ** g.sum(axis=1)
    y = 1.0 * (rng.random(n) < risks * 0.02 / risks.mean())
    model = NullModel(family_named(family).fit(Observations(y, x, ["x"])))
    tests = Burdens(model, carriers_of(g), g.mean(axis=0) / 2, [np.arange(20)]).tests(model)
    beta, se = reference.firth_effect(y, x, g.sum(axis=1), family)
    assert tests.beta[0] == pytest.approx(beta, abs=0.15 * se) and tests.se[0] == pytest.approx(se, rel=0.1)


def test_the_counts_are_those_of_bcftools():
    cohort = Cohort(7, n=300, missing=0.03)
    cohort.doses = np.where(np.nanmean(cohort.doses, axis=1, keepdims=True) > 1, 2 - cohort.doses, cohort.doses)
    cohort.write("binomial")
    write_bed(cohort, [(0, 30), (100, 140)])
    ok(f"inspect r.bed {OPTIONS} --carriers -o out")
    is_case = dict(zip(cohort.ids, cohort.traits["binomial"], strict=True))
    carriers = frame("out.carriers.tsv")
    for row in rows_of(frame("out.inspect.tsv")):
        place = f"{row.chrom}:{row.start}-{row.end}"
        pysam.bcftools.view("-r", place, "-i", "MAF<0.2 && MAC>0", "-o", "part.vcf", compress(), catch_stdout=False)
        listed = pysam.bcftools.query("-i", 'GT="alt"', "-f", "[%CHROM:%POS:%REF:%ALT %SAMPLE %GT\n]", "part.vcf")
        theirs = [(variant, sample, call.count("1")) for variant, sample, call in map(str.split, listed.splitlines())]
        ours = carriers[carriers["region"] == row.region]
        assert sorted(zip(ours["variant"], ours["sample"], ours["dose"], strict=True)) == sorted(theirs)
        assert ours["value"].tolist() == [is_case[sample] for sample in ours["sample"]]
        variants, samples, doses = zip(*theirs, strict=True)
        assert (row.n_variants, row.mac, row.n_carriers) == (len(set(variants)), sum(doses), len(set(samples)))
        assert row.n_case_carriers == sum(map(is_case.get, set(samples)))
        assert row.most_in_one_sample == max(map(samples.count, samples))


@pytest.mark.parametrize("observed", [2.9, 3.3, 6.0])
def test_dropping_replicates_leaves_a_small_p_as_it_is(observed, monkeypatch):
    monkeypatch.setattr("qscan_cli.stats.given.KEPT_REPLICATES", 500)
    monkeypatch.setattr("qscan_cli.stats.given.BEST_REPLICATES", 50)
    values = np.random.default_rng(0).normal(size=(3, 4001)).astype(np.float32)
    values[0, 0] = observed
    ranks = RunningRanks(values[:, 0])
    for part in np.split(values[:, 1:], 40, axis=1):
        ranks.add(part)
        assert ranks._kept.shape[1] <= 600
    assert ranks.p() == pytest.approx(reference.p_by_rank(values), abs=2.1 / 4001)  # two may tie in their best rank
