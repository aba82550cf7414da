"""Fixed windows."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qscan_cli.scores.batching import BatchSize
from tests import reference
from tests.helpers import DATA, SIMULATED, TABLES, Cohort, fails, frame, table


def test_overdispersed_counts_give_no_excess_of_small_p_values():
    rng, ids = np.random.default_rng(0), frame(DATA / "simulated/pheno.tsv")[["IID"]]
    counts = {f"c{t}": rng.negative_binomial(8, 8 / (8 + 20), 1000) for t in range(30)}  # variance 3.5 times the mean
    ids.assign(**counts).to_csv("p.tsv", sep="\t", index=False)
    inputs = SIMULATED.replace(str(DATA / "simulated/pheno.tsv"), "p.tsv")
    found = table(f"sliding {inputs} --family poisson --region chr21 --step 4000")
    assert set(found["trait"]) == set(counts)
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
        mock.patch("qscan_cli.scan.sliding.USUAL_BATCH", BatchSize(batch, 1 << 20)),
        mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", batch),
    ):
        found = table(command)
    np.testing.assert_allclose(found[["start", "n_variants", "mac", "p_burden"]], expected, rtol=1e-6)
    assert found["threshold"][0] == pytest.approx(0.05 / len(expected))
