"""Against the frozen results of regenie 4.1.2 and the R packages QSCAN 1.0.0 and SKAT 2.2.5."""

import os
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    DATA,
    SIMULATED,
    frame,
    inputs_of,
    ok,
    table,
)

TRAITS = {"ldl": "gaussian", "disease": "binomial", "visits": "poisson"}
COHORTS = {
    "simulated": DATA / "simulated",
    "real": Path(os.environ.get("QSCAN_REAL_COHORT", "absent")).absolute(),
}


@pytest.mark.parametrize("kind", "qm")
@pytest.mark.parametrize("trait", TRAITS)
@pytest.mark.parametrize("name", COHORTS)
def test_regions_and_thresholds_match_qscan(name, trait, kind):
    folder = COHORTS[name]
    if not folder.exists():
        pytest.skip("QSCAN_REAL_COHORT does not name the 1000 Genomes cohort")
    options = f"--pheno-name {trait} --family {TRAITS[trait]} --statistic {kind} --null gaussian --top 3"
    ok(f"scan {inputs_of(folder)} {options} -o out")

    mine = "trait == @trait and scan == @kind"
    expected = frame(folder / "expected_regions.tsv").query(mine).reset_index()
    found = frame("out.regions.tsv").sort_values("statistic", ascending=False).reset_index()[: len(expected)]
    if (name, trait, kind) == ("real", "visits", "m"):  # an exact tie, which goes to the earlier start
        expected.loc[0, ["start", "end"]] = 2549682, 2558969
    columns = ["chrom", "start", "end", "n_variants"]
    assert found[columns].to_numpy().tolist() == expected[columns].to_numpy().tolist()
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-5)

    (theirs,), (ours,) = (
        frame(folder / "expected_thresholds.tsv").query(mine).itertuples(),
        frame("out.threshold.tsv").itertuples(),
    )
    assert ours.n_variants == theirs.n_variants
    assert frame("out.null.tsv")["max_statistic"].median() == pytest.approx(theirs.median, rel=0.03)
    assert ours.threshold == pytest.approx(theirs.threshold, rel=0.06)


@pytest.mark.parametrize(("weights", "column"), [("flat", "p_skat"), ("beta:1,25", "p_skat_beta_1_25")])
def test_sliding_matches_skat(weights, column):
    expected = frame(DATA / "simulated/expected_sliding.tsv")
    found = table(f"sliding {SIMULATED} --pheno-name {','.join(expected['trait'].unique())} --weights {weights}")
    keys = ["trait", "chrom", "start", "end", "n_variants"]
    both = expected.merge(found, on=keys, suffixes=("", "_ours"), validate="1:1")
    assert len(both) == len(expected) == len(found)
    both = both[both[column] > 1e-4]
    assert np.mean(np.abs(both["p_skat_ours"] / both[column] - 1) < 0.01) >= 0.98


def test_genes_match_regenie_and_skat():
    files = f"--anno-file {DATA}/genes/anno.txt --set-list {DATA}/genes/sets.txt --mask-def {DATA}/genes/masks.txt"
    ok(f"genes {SIMULATED} {files} --pheno-name ldl --null gaussian --replicates 199 --top 16 -o out")
    expected, found = (frame(path).set_index("gene") for path in (DATA / "genes/expected.tsv", "out.genes.tsv"))
    np.testing.assert_allclose(found.loc[expected.index, ["beta_burden", "se_burden"]], expected[["beta", "se"]], 1e-5)

    skat = expected[["dispersion", "ultra-rare"]].add_suffix(":coding").stack()
    both = frame("out.regions.tsv").join(skat.rename("theirs"), on=["genes", "test"]).query("theirs > 1e-5")
    assert len(both) >= 5
    np.testing.assert_allclose(both["p_skat"], both["theirs"], rtol=0.01)
