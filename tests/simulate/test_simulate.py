"""`qscan simulate`."""

from pathlib import Path

import numpy as np
import pgenlib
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


def _pgen_doses(prefix):
    """Reads (variants, samples)."""
    with pgenlib.PgenReader(f"{prefix}.pgen".encode()) as reader:
        doses = np.empty((reader.get_variant_ct(), reader.get_raw_sample_ct()), np.int8)
        reader.read_range(0, len(doses), doses)
    return doses


def test_a_biobank_has_the_published_density_and_share_of_singletons():
    ok("simulate --samples 150000 --length 4800 --density biobank --format pgen --regions 0 -o dense")
    copies = _pgen_doses("dense").sum(axis=1)
    positions = frame("dense.pvar")["POS"]
    assert len(copies) == positions.nunique() == 1000 and positions.is_monotonic_increasing
    assert positions.between(1, 4800).all()
    assert np.mean(copies == 1) == pytest.approx(0.46, abs=0.05)
    assert (copies > 3000).any()


@pytest.mark.parametrize("options", ["", "--density biobank", "--density biobank --related-share 0.8"])
def test_pgen_and_vcf_hold_one_cohort(options):
    command = f"simulate --samples 200 --length 3e4 --chromosomes 2 --regions 1 {options}"
    ok(f"{command} -o text")
    ok(f"{command} --format pgen -o binary")
    records = list(pysam.VariantFile("text.vcf.gz"))
    np.testing.assert_array_equal(_pgen_doses("binary"), [_doses(record) for record in records])
    sites = frame("binary.pvar")[["#CHROM", "POS", "REF", "ALT"]].to_numpy().tolist()
    assert sites == [[record.chrom, record.pos, *record.alleles] for record in records]
    for ending in ("pheno.tsv", "covars.tsv", "truth.bed"):
        assert Path(f"binary.{ending}").read_bytes() == Path(f"text.{ending}").read_bytes()
    assert not list(Path().glob("binary.vcf*")) and not list(Path().glob(".qscan*"))


def test_young_variants_are_inherited():
    ok("simulate --samples 4000 --length 1e5 --density biobank --format pgen --related-share 1 --regions 0 -o f")
    doses = _pgen_doses("f")
    pairs = frame("f.kinship.tsv")
    first, second = (pairs[column].str[1:].astype(int).to_numpy() - 1 for column in ("ID1", "ID2"))
    is_child = np.bincount(np.concatenate([first, second])) == 3
    private = doses[doses[:, ~is_child].sum(axis=1) == 1]
    assert len(private) > 1000 and doses[:, ~is_child].any(axis=1).all()
    assert private[:, is_child].sum(axis=1).mean() == pytest.approx(1, abs=0.1)  # half of the two children
    has_a_carrying_parent = np.zeros(private.shape, bool)
    for one, other in ((first, second), (second, first)):
        for child, parent in zip(one[~is_child[other]], other[~is_child[other]], strict=True):
            has_a_carrying_parent[:, child] |= private[:, parent] > 0
    assert has_a_carrying_parent[(private > 0) & is_child].all()


def test_what_the_options_of_simulated_genotypes_refuse():
    fails(f"simulate --vcf {VCF} --density biobank -o no", "do not apply", status=2)
    fails(f"simulate --vcf {VCF} --format pgen -o no", "do not apply", status=2)
    fails("simulate --samples 10 --length 1 --format pgen --regions 0 -o no", "raise --length")
    Path("study.pvar").write_text("real")
    fails("simulate --format pgen -o study", "study.pvar exists")
    assert [path.name for path in Path().iterdir()] == ["study.pvar"]
