"""`qscan simulate`."""

from pathlib import Path

import numpy as np
import pysam
import pytest

from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import Planter
from tests.helpers import DATA, fails, frame, ok, table
from validation.harness import Genotypes

VCF = str(DATA / "simulated/genotypes.vcf.gz")


def test_a_simulated_cohort_is_seeded_indexed_and_holds_its_signals():
    command = "simulate --samples 600 --length 1e5 --chromosomes 2 --traits 2 --regions 1 --effect 1 --sparsity 2/3"
    ok(f"{command} -o a")
    ok(f"{command} -o b")
    assert all(
        Path(f"a.{end}").read_bytes() == Path(f"b.{end}").read_bytes() for end in ("vcf.gz", "pheno.tsv", "truth.bed")
    )
    assert len(list(pysam.TabixFile("a.vcf.gz").fetch("chr2", 0, 50_000))) > 200
    best = table("scan --vcf a.vcf.gz --pheno a.pheno.tsv --covars a.covars.tsv --replicates 99").query(
        "region == 'R1'"
    )
    truth = {
        name: (chrom, int(start), int(end))
        for chrom, start, end, name in map(str.split, Path("a.truth.bed").read_text().splitlines())
    }
    assert len(best) == len(truth) == 2
    for row in best.itertuples():
        chrom, start, end = truth[row.trait]
        assert row.chrom == chrom and row.start <= end and start < row.end


def test_binary_traits_on_the_users_genotypes():
    ok(f"simulate --vcf {VCF} --family binomial --case-share 0.1 --traits 3 --gap 50000 -o own")
    assert frame("own.pheno.tsv").set_index("IID").sum().tolist() == [100] * 3 and not Path("own.vcf.gz").exists()
    first, second = (line.split() for line in Path("own.truth.bed").read_text().splitlines() if line.endswith("trait1"))
    assert 49_999 <= int(second[1]) - int(first[2]) < 51_000
    fails(f"simulate --vcf {VCF} --regions 100 -o no", "do not fit")
    fails(f"simulate --vcf {VCF} --samples 100 -o no", "do not apply", status=2)
    assert not list(Path().glob("no.*"))
    Path("study.pheno.tsv").write_text("real")
    fails(f"simulate --vcf {VCF} -o study", "study.pheno.tsv exists")
    assert Path("study.pheno.tsv").read_text() == "real"


def test_effects_follow_the_papers_design():
    scenario = Scenario(traits=20, regions=1, sparsity=0.5, effect=0.3, positive=0.8)
    values, signals = Planter(Genotypes(VCF)).plant(scenario, np.random.default_rng(0))
    rare = {"chr21": [], "chr22": []}
    for line in pysam.TabixFile(VCF).fetch():
        doses = np.array([call.count("1") for call in line.split("\t")[9:]])
        doses = 2 - doses if doses.mean() > 1 else doses
        if 0 < doses.mean() / 2 < 0.05:
            rare[line[:5]].append(doses)
    for signal in signals:
        assert 50 <= signal.size <= 80 and len(set(signal.causal)) == round(signal.size**0.5)
        assert (signal.causal[0], signal.causal[-1]) == (signal.first, signal.first + signal.size - 1)
        doses = np.array([rare[signal.segment.chrom][j] for j in signal.causal])
        np.testing.assert_allclose(values[signal.trait], signal.signs * 0.3 * -np.log10(doses.mean(axis=1) / 2) @ doses)
    assert np.mean(np.concatenate([signal.signs for signal in signals]) > 0) == pytest.approx(0.8, abs=0.04)


def test_simulated_relatives_share_their_genes_and_their_traits():
    ok("simulate --samples 1200 --length 1e5 --related-share 0.9 --pedigree-size 9 --heritability 0.6 --regions 0 -o f")
    pairs = frame("f.kinship.tsv")
    assert set(pairs["Kinship"]) == {0.25, 0.125, 0.0625} and len(set(pairs["ID1"]) | set(pairs["ID2"])) == 1080
    rare = [doses for record in pysam.VariantFile("f.vcf.gz") if 5 < (doses := _doses(record)).sum() < 100]
    correlations = np.corrcoef(np.array([(doses - doses.mean()) / doses.std() for doses in rare]).T)
    first, second = (pairs[column].str[1:].astype(int) - 1 for column in ("ID1", "ID2"))
    for kinship in (0.25, 0.125):
        assert correlations[first, second][pairs["Kinship"] == kinship].mean() == pytest.approx(2 * kinship, abs=0.1)
    ok("scan --vcf f.vcf.gz --pheno f.pheno.tsv --covars f.covars.tsv --kinship f.kinship.tsv --threshold 9 -o out")
    assert frame("out.threshold.tsv")["heritability"][0] == pytest.approx(0.6, abs=0.15)
    fails("simulate --heritability 0.5 -o g", "needs relatives", status=2)


def _doses(record):
    return np.array([call.count("1") for call in str(record).split("\t")[9:]])
