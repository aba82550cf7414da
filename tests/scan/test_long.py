"""--long, from end to end."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests import reference
from tests.helpers import SCAN, Cohort, RelatedCohort, fails, frame, ok, results, rows_of, run_chunks
from tests.strategies import families, seeds

LONG = "--statistic omnibus --long 4000"
SIGNAL = 6001, 10_000


def spread_signal(seed, effect=0.9):
    """Ultra-rare alleles over 4 kb all raise the trait, and 12 of them are too few to show it."""
    cohort, rng = Cohort(seed, n=900, m=400, chromosomes=["chr1"], missing=0.002, effect=0), np.random.default_rng(seed)
    cohort.pos = np.sort(rng.integers(1, 16_000, 400))
    cohort.doses = np.where(np.isnan(cohort.doses), np.nan, rng.binomial(2, 0.0015, cohort.doses.shape))
    cohort.doses[1::9] = cohort.doses[:-1:9]
    inside = (cohort.pos >= SIGNAL[0]) & (cohort.pos <= SIGNAL[1])
    cohort.traits["gaussian"] += effect * np.nansum(cohort.doses[inside], axis=0)
    return cohort


@pytest.mark.parametrize("effect", [0.6, -0.6])
def test_a_signal_of_several_kb_is_one_region_with_its_effect(effect):
    plain = reference.Scan(spread_signal(1, effect).write(), "gaussian")
    ok(f"{SCAN} {LONG} --top 1 --plot -o out")
    best = frame("out.regions.tsv").query("region == 'R1'").iloc[0]
    assert best.test == "long-burden" and best.significant and np.isnan([best.p_skat, best.log10_bf]).all()
    assert (best.start, best.end) == pytest.approx(SIGNAL, abs=200)

    own = (plain.pos >= best.start) & (plain.pos <= best.end)
    assert best.n_variants == own.sum() == (frame("out.variants.tsv").region == "R1").sum()
    weights = own * (plain.maf < 0.01) / np.sqrt(plain.mac + 5)
    counted, phi = 1.0 * (weights > 0), plain.variance[0]
    variance = counted @ plain.sigma @ counted
    assert best.beta_burden == pytest.approx(phi * counted @ plain.scores / variance, rel=1e-5)
    assert best.se_burden == pytest.approx(phi / np.sqrt(variance), rel=1e-5)
    assert best.beta_burden == pytest.approx(effect, abs=3 * best.se_burden)
    with_ld = (weights @ plain.scores) ** 2 / (weights @ plain.sigma @ weights)
    assert best.p_burden == pytest.approx(stats.chi2.sf(with_ld, 1), rel=1e-3, abs=0)
    without_ld = (weights @ plain.scores) ** 2 / (weights**2 @ np.diag(plain.sigma))
    assert best.test_statistic == pytest.approx(without_ld, rel=1e-6)


@settings(max_examples=8)
@given(seeds, families, st.booleans(), st.integers(2, 12), st.integers(0, 9), st.integers(1, 60))
def test_chunks_batches_and_threads_give_the_whole_run(seed, family, related, n, top, batch):
    (RelatedCohort if related else Cohort)(seed, n=150, m=300, step=30).write(family)
    scan = f"{SCAN} {LONG} --lmin 2 --family {family} --top {top} --alpha 0.3" + " --kinship k.tsv" * related
    ok(f"{scan} -o whole")
    with mock.patch("qscan_cli.run.sizing.BATCH_STARTS", batch):
        parts = run_chunks(f"{scan} --threads 2", n)
    ok(f"merge {' '.join(parts)} -o merged")
    assert results("merged") == results("whole")
    assert frame("whole.regions.tsv").query("test.str.startswith('long')").p_burden.notna().all()


def test_stepwise_conditions_a_long_region_on_the_burden_of_a_better_one():
    cohort = spread_signal(2, 0.6)
    source = np.flatnonzero((cohort.pos >= SIGNAL[0]) & (cohort.pos <= SIGNAL[1]))
    copied = source[np.arange(len(source)) % 4 > 0]
    cohort.pos = np.append(cohort.pos, cohort.pos[copied] + 20_000)
    for name in ("doses", "chrom", "scores"):
        setattr(cohort, name, np.concatenate([getattr(cohort, name), getattr(cohort, name)[copied]]))
    plain = reference.Scan(cohort.write(), "gaussian")
    ok(f"{SCAN} {LONG} --top 0 --stepwise -o out")
    regions, verdicts = (frame(f"out.{name}.tsv").set_index("region") for name in ("regions", "stepwise"))
    assert list(regions.test[["R1", "R2"]]) == ["long-burden"] * 2 and len(regions) == 2
    assert verdicts.independent["R1"] and verdicts.shadow_of["R2"] == "R1"

    def weights(row):
        return ((plain.pos >= row.start) & (plain.pos <= row.end) & (plain.maf < 0.01)) / np.sqrt(plain.mac + 5)

    given_weights, own = weights(regions.loc["R1"]), weights(regions.loc["R2"])
    cross, variance = plain.sigma @ given_weights, given_weights @ plain.sigma @ given_weights
    scores = plain.scores - cross * (given_weights @ plain.scores) / variance
    left = (own @ scores) ** 2 / (own**2 @ (np.diag(plain.sigma) - cross**2 / variance))
    on_one_scale = np.polyfit(regions.test_statistic, regions.statistic, 1)
    assert verdicts.conditional_statistic["R2"] == pytest.approx(np.polyval(on_one_scale, left), abs=1e-5)
    ok("stepwise out.qscan --vcf g.vcf --pheno p.tsv --covars c.tsv -o again")
    for row in rows_of(frame("again.stepwise.tsv")):
        assert row.conditional_statistic == verdicts.conditional_statistic[row.region]


def test_what_is_refused():
    Cohort(1).write()
    fails(f"{SCAN} --long 4000", "--long needs --statistic omnibus", status=2)
    for bases in (0, 999, 128_001):
        fails(f"{SCAN} --statistic omnibus --long {bases}", "--long must be from 1,000 to 128,000", status=2)
    ok("summarize --vcf g.vcf --pheno p.tsv -o study")
    fails(f"meta study.qsum {LONG}", "meta cannot take --long", status=2)
    ok(f"{SCAN} {LONG} --chunk 1/2 -o a")
    ok(f"{SCAN} --statistic omnibus --chunk 2/2 -o a")
    fails("merge a.1-of-2.qscan a.2-of-2.qscan", "--long")
