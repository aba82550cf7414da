"""Times to an event, in every command that fits a trait."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.stats.hazards import FollowUp
from tests import reference
from tests.genes.exome import GENES, Exome
from tests.helpers import (
    SCAN,
    TABLES,
    THRESHOLD,
    Cohort,
    assert_same,
    fails,
    frame,
    ok,
    results,
    rows_of,
    run_chunks,
    table,
    write_rows,
)
from tests.strategies import seeds

PLAIN, DELAYED = "--survival t,e", "--survival t,e,entry"


def with_times(cohort, log_hazards=0, **changes):
    """Writes the cohort with the columns t, e and entry, and gives them."""
    cohort.write()
    rng, n = np.random.default_rng(0), len(cohort.ids)
    entries = rng.uniform(0, 3, n).round(2)
    onset, end = rng.exponential(20 * np.exp(-0.04 * (cohort.x[:, 0] - 50) - log_hazards)), rng.uniform(2, 15, n)
    columns = {"t": (entries + np.ceil(np.minimum(onset, end))).round(2), "e": (onset < end) * 1, "entry": entries}
    cohort.table("p.tsv", **columns | changes)
    return columns


@settings(max_examples=6)
@given(seeds, st.booleans())
def test_scores_and_windows_against_dense_matrices(seed, has_entries):
    cohort = Cohort(seed, n=200)
    columns = with_times(cohort)
    ok(f"{SCAN} --pheno-name t {DELAYED if has_entries else PLAIN} -o out")

    follow_up = FollowUp(columns["t"], columns["e"] == 1, columns["entry"] if has_entries else None)
    risks = np.exp(follow_up.fit(cohort.x))
    plain = reference.Scan(cohort, "gaussian")
    predictors = np.column_stack([plain.x, columns["entry"]]) if has_entries else plain.x
    chances = sm.Logit(columns["e"], predictors).fit(disp=False).predict()
    g, x = plain.g * chances[:, None] ** 0.5, plain.x * chances[:, None] ** 0.5
    plain.sigma = g.T @ g - g.T @ x @ np.linalg.lstsq(x, g)[0]
    plain.scores = plain.g.T @ (columns["e"] - risks * follow_up.baseline(risks))
    found = frame("out.regions.tsv")["statistic"].max()
    assert found == pytest.approx(max(plain.windows("q", 4, 12).values()), rel=1e-5)
    (threshold,) = rows_of(frame("out.threshold.tsv"))
    assert (threshold.family, threshold.n_cases) == ("cox", columns["e"].sum())


@pytest.mark.parametrize("log_ratio", [1.2, -1.5])
def test_an_obvious_signal_has_the_right_sign_and_size(log_ratio):
    cohort = Cohort(2, n=3000, m=60, missing=0)
    causal = np.flatnonzero(np.abs(cohort.doses.mean(axis=1) - 0.2) < 0.05)[0]
    columns = with_times(cohort, log_ratio * cohort.doses[causal])
    ok(f"{SCAN} {DELAYED} --statistic omnibus -o out")
    design = np.column_stack([cohort.doses[causal], cohort.x])
    theirs = sm.PHReg(columns["t"], design, columns["e"], columns["entry"] + 1e-6).fit()
    variant = frame("out.variants.tsv").set_index("variant").loc[cohort.name(causal)]
    assert variant.beta == pytest.approx(theirs.params[0], rel=0.2) and abs(variant.beta - log_ratio) < 0.4
    assert variant.n_case_alleles == cohort.doses[causal] @ columns["e"]
    assert frame("out.regions.tsv").set_index("region")["significant"][variant.region]
    assert variant.region in set(table(f"stepwise out.qscan --vcf g.vcf {TABLES} {DELAYED}")["region"])

    ok(f"inspect out.regions.tsv --vcf g.vcf {TABLES} {DELAYED} --max-maf 0.2 --replicates 99 --carriers --plot -o out")
    assert frame("out.inspect.tsv")["p"].min() == 0.01
    carriers = frame("out.carriers.tsv")
    assert carriers["event"].tolist() == [columns["e"][cohort.ids.index(sample)] for sample in carriers["sample"]]

    ok(f"{SCAN} {DELAYED} --statistic omnibus --condition {cohort.name(causal)} -o given")
    assert not frame("given.regions.tsv")["significant"].any()


@pytest.mark.parametrize("has_relatives", [False, True])
@pytest.mark.parametrize(("frequency", "log_ratio"), [(0.01, 1.5), (0.1, 1.5), (0.15, -1.2)])
def test_a_burdens_hazard_ratio_is_that_of_the_full_model(frequency, log_ratio, has_relatives):
    """However many of the events its carriers have. These relatives are no more alike than others."""
    cohort, rng = Cohort(3, n=3000, m=10, chromosomes=["chr1"], missing=0), np.random.default_rng(1)
    cohort.doses = rng.binomial(2, frequency / 10, cohort.doses.shape).astype(float)
    burden = cohort.doses.sum(axis=0)
    columns = with_times(cohort, log_ratio * burden)
    write_rows("all.bed", ["chr1", 0, 10**8])
    write_rows("k.tsv", ["ID1", "ID2", "Kinship"], *((*cohort.ids[k : k + 2], 0.25) for k in range(0, 2000, 2)))
    inspect = f"inspect all.bed --vcf g.vcf {TABLES} {DELAYED} --replicates 99" + " --kinship k.tsv" * has_relatives
    (row,) = rows_of(table(inspect))
    theirs = sm.PHReg(columns["t"], np.column_stack([burden, cohort.x]), columns["e"], columns["entry"] + 1e-6).fit()
    assert row.mac == burden.sum()
    assert row.beta_burden == pytest.approx(theirs.params[0], abs=0.2 * theirs.bse[0])
    assert row.se_burden == pytest.approx(theirs.bse[0], rel=0.1)


def test_a_whole_gene_has_one_effect_in_every_table():
    cohort = Cohort(3, n=3000, m=6, chromosomes=["chr1"], missing=0)
    cohort.doses = np.random.default_rng(1).binomial(2, 0.01, cohort.doses.shape).astype(float)
    columns = with_times(cohort, 2 * cohort.doses.sum(axis=0))
    write_rows("all.bed", ["chr1", 0, 10**8, "A"])
    options = f"--vcf g.vcf {TABLES} {DELAYED} --sets all.bed --replicates 99 -o out"
    ok(f"genes {options}")
    ok(f"inspect out.genes.tsv {options}")
    effects = [frame(f"out.{name}.tsv")["beta_burden"].item() for name in ("genes", "regions", "inspect")]
    design = np.column_stack([cohort.doses.sum(axis=0), cohort.x])
    theirs = sm.PHReg(columns["t"], design, columns["e"], columns["entry"] + 1e-6).fit().params[0]
    assert effects == pytest.approx([effects[0]] * 3, rel=1e-6) and effects[0] == pytest.approx(theirs, rel=0.01)


def test_a_common_cause_is_taken_into_the_background():
    cohort = Cohort(2, n=3000, m=60, missing=0)
    causal = np.flatnonzero(np.abs(cohort.doses.mean(axis=1) - 0.6) < 0.1)[0]
    columns = with_times(cohort, 0.6 * cohort.doses[causal])
    ok(f"background --vcf g.vcf {TABLES} {DELAYED} -o bg")
    (taken,) = rows_of(frame("bg.common.tsv").query("in_score == 1"))
    design = np.column_stack([cohort.doses[causal], cohort.x])
    theirs = sm.PHReg(columns["t"], design, columns["e"], columns["entry"] + 1e-6).fit()
    assert taken.beta == pytest.approx(theirs.params[0], rel=0.02)
    assert taken.se == pytest.approx(theirs.bse[0], rel=0.05)
    assert "background" in ok(f"{SCAN} {DELAYED} --background bg.background.tsv").stderr


@pytest.mark.parametrize("more", ["", "--kinship k.tsv"])
def test_chunks_threads_and_other_traits_change_nothing(more):
    cohort = Exome(5)
    with_times(cohort, y=cohort.traits["gaussian"])
    options = f"{DELAYED} --statistic omnibus {more}"
    ok(f"{SCAN} {options} --pheno-name t -o alone")
    ok(f"merge {' '.join(run_chunks(f'{SCAN} {options} --pheno-name t --threads 2', 3))} -o merged")
    assert_same(results("alone"), results("merged"))
    both = table(f"{SCAN} {options}")
    assert set(both["trait"]) == {"t", "y"}
    np.testing.assert_allclose(both.query("trait == 't'")["statistic"], frame("alone.regions.tsv")["statistic"])

    assert (
        table(f"{THRESHOLD} {options} --pheno-name t")["threshold"][0] == frame("alone.threshold.tsv")["threshold"][0]
    )
    assert table(f"sliding --vcf g.vcf {TABLES} {DELAYED} {more} --pheno-name t")["p_skat"].between(0, 1).all()
    genes = table(f"{GENES} {DELAYED} {more} --pheno-name t")
    assert (genes["n_case_carriers"] <= genes["n_carriers"]).all() and genes["n_case_carriers"].any()


def test_those_without_a_status_or_time_at_risk_leave_and_are_counted():
    cohort = Cohort(1)
    columns = with_times(cohort)
    columns["t"][:4] = columns["entry"][:4]
    with_times(cohort, t=columns["t"], e=np.where(np.arange(120) >= 117, np.nan, columns["e"]))
    log = ok(f"{SCAN} {DELAYED}").stderr
    assert "113 of 120" in log and "4 with entry at or after t" in log and "3 missing e" in log


@pytest.mark.parametrize("spelling", [("no", "yes"), (1, 2), ("FALSE", "TRUE")])
def test_an_event_is_spelt_as_a_case_is(spelling):
    cohort = Cohort(1)
    columns = with_times(cohort)
    expected = ok(f"{SCAN} {DELAYED}").stdout
    with_times(cohort, e=np.array(spelling)[columns["e"]])
    assert ok(f"{SCAN} {DELAYED}").stdout == expected


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ({"t": np.arange(120) - 1.0}, ["s0000", "negative"]),
        ({"t": ["2019-03-01"] * 120}, ["dates", "since a start"]),
        ({"t": ["01/03/2019"] * 120}, ["dates"]),
        ({"t": 20190301 + np.arange(120) % 28}, ["dates"]),
        ({"e": np.zeros(120)}, ["no event"]),
        ({"e": np.arange(120) % 3}, ["competing event"]),
    ],
)
def test_bad_columns_are_refused(changes, causes):
    with_times(Cohort(1), **changes)
    fails(f"{SCAN} {DELAYED}", *causes)


def test_a_trait_without_events_is_skipped_beside_another():
    cohort = Cohort(1)
    with_times(cohort, e=np.zeros(120), y=cohort.traits["gaussian"])
    result = ok(f"{SCAN} {DELAYED}")
    assert set(frame(result.stdout)["trait"]) == {"y"} and "no event" in result.stderr


def test_a_covariate_that_orders_the_times_is_named():
    cohort = Cohort(1)
    times = np.arange(1.0, 121)
    with_times(cohort, t=times, e=np.ones(120))
    write_rows("c.tsv", ["IID", "follow_up"], *zip(cohort.ids, times, strict=True))
    fails(f"{SCAN} {PLAIN} --pheno-name t", "does not converge", "follow_up")


def test_wrong_calls():
    with_times(Cohort(1))
    fails(f"summarize --vcf g.vcf {TABLES} {PLAIN} -o s", "strata", "binary trait", status=2)
    fails(f"{SCAN} --survival t", "TIME,EVENT", status=2)
    fails(f"{SCAN} --survival t,status", "status")
    fails(f"{SCAN} --family cox", "--survival", status=2)
