"""A rare disease and a skewed trait, from end to end."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from qscan_cli.output.plots.region import closeup
from qscan_cli.output.saved_scan import load, load_header
from qscan_cli.scan.report import make_report
from tests.helpers import SCAN, Cohort, frame, ok, results, table, without_the_correction

OMNIBUS = f"{SCAN} --statistic omnibus"
CAUSAL = 30
ADVICE = "--statistic omnibus finds far more than q"


def rare_disease(cases_among_carriers=18):
    """40 cases in 4,000, and doubletons around one variant with 300 carriers. One pair of carriers are both cases."""
    n, rng = 4000, np.random.default_rng(0)
    cohort = Cohort(0, n=n, m=60, chromosomes=["chr1"], missing=0, effect=0)
    cohort.pos, cohort.doses[:] = 500 * np.arange(1, 61), 0
    for doses in cohort.doses:
        doses[rng.choice(n, rng.choice([2, 10]), replace=False)] = 1
    cohort.doses[[CAUSAL, 5]] = 0
    cohort.doses[CAUSAL, 40 - cases_among_carriers :][:300] = cohort.doses[5, :2] = 1
    cohort.traits["binomial"] = 1.0 * (np.arange(n) < 40)
    return cohort.write("binomial")


def test_a_low_frequency_variant_of_a_rare_disease_is_found_with_its_sign():
    cohort, scan = rare_disease(), f"{OMNIBUS} --replicates 999 --alpha 0.002 --top 1"

    def its_region(found):
        return found[found["significant"].astype(bool) & (found["lead_variant"] == cohort.name(CAUSAL))]

    ok(f"{scan} -o out")
    (region,) = its_region(frame("out.regions.tsv")).itertuples()
    variant = frame("out.variants.tsv").set_index("variant").loc[cohort.name(CAUSAL)]
    assert region.region == "R1" and region.beta_burden > 0 and region.p_tail < region.p_fwer == 0.001
    assert variant["score"] > 0 and variant["beta"] == pytest.approx(np.log(18 / 282 / (22 / 3678)), abs=0.3)
    assert np.log10(region.p_burden) == pytest.approx(np.log10(region.lead_p), abs=2)
    with without_the_correction():
        assert its_region(table(scan)).empty


def test_q_with_few_cases_has_no_p_tail_and_advises_the_omnibus():
    rare_disease()
    result = ok(SCAN)
    assert frame(result.stdout)["p_tail"].isna().all() and ADVICE in result.stderr
    result = ok(OMNIBUS)
    assert frame(result.stdout)["p_tail"].notna().all() and ADVICE not in result.stderr
    assert table(f"{OMNIBUS} --null gaussian")["p_tail"].isna().all()


def test_a_normal_trait_has_a_p_tail_unless_the_threshold_is_given(cohort):
    result = ok(SCAN)
    found = frame(result.stdout)
    assert found["p_tail"].equals(found["p_fwer"]) and ADVICE not in result.stderr
    found = table(f"{SCAN} --threshold 1")
    assert len(found) and found["p_tail"].isna().all()


@pytest.mark.parametrize(
    ("options", "cases_among_carriers", "text"),
    [
        ("--statistic omnibus --replicates 400", 25, "p_tail = {p_tail:.1g}"),
        ("--statistic omnibus --replicates 99", 25, "p_fwer ≤ 0.01"),
        ("--replicates 499", 36, "p_fwer ≤ 0.002"),
        ("--statistic omnibus --replicates 400", 3, "p_fwer = {p_fwer:.2g}"),
    ],
)
def test_figures_write_p_tail_or_a_bound_beyond_the_replicates(options, cases_among_carriers, text):
    rare_disease(cases_among_carriers)
    ok(f"{SCAN} {options} -o out")
    ok("plot out.qscan --format svg --max-regions 1 -o out")
    expected = text.format(**frame("out.regions.tsv").set_index("region").loc["R1"])
    assert expected in Path("out.y.R1.svg").read_text() and expected in Path("out.y.null.svg").read_text()


def test_a_close_up_of_a_disease_draws_variants_on_the_scale_of_their_p_values():
    cohort = rare_disease()
    ok(f"{OMNIBUS} --top 9 -o out")
    report = make_report(load("out.qscan"))
    (trait,) = report.traits
    region = next(own for own in trait.listed if cohort.pos[5] in own.variants.pos)
    axes = closeup(report, trait, region).axes[0]
    drawn = {x: y for line in axes.lines if line.get_marker() in ("^", "v") for x, y in line.get_xydata()}
    variants = region.variants
    expected = -special.ndtri(variants.p / 2) * np.sign(variants.score)
    np.testing.assert_allclose([drawn[pos] for pos in variants.pos], expected)
    assert drawn[cohort.pos[5]] < 5 and np.max(variants.score / np.sqrt(variants.variance)) > 10


@pytest.mark.parametrize("batch", [25, 1000])
def test_a_skewed_trait_among_normal_ones_gives_what_each_gives_alone(cohort, batch):
    normal = stats.norm.ppf(stats.rankdata(cohort.traits["gaussian"]) / 121)
    rng = np.random.default_rng(0)
    traits = {"first": normal, "skewed": np.exp(normal), "second": rng.permutation(normal), "third": -normal}
    cohort.table("p.tsv", **traits)
    with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
        ok(f"{OMNIBUS} -o all")
    assert load_header("all.qscan").corrected == ["skewed"]
    for trait in traits:
        ok(f"{OMNIBUS} --pheno-name {trait} -o alone")
        for name, text in results("alone").items():
            among = frame(results("all")[name]).query(f"trait == '{trait}'").reset_index(drop=True)
            pd.testing.assert_frame_equal(among, frame(text), rtol=1e-6, atol=1e-9, check_dtype=False)
