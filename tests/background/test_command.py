"""`qscan background` and --background, as a user meets them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.background.loci import BACKGROUND, Loci
from tests.helpers import (
    SCAN,
    THRESHOLD,
    assert_same,
    compress,
    edit,
    fails,
    frame,
    ok,
    process,
    results,
    run_chunks,
    table,
    to_bcf,
    write_rows,
)
from tests.writers import plink2, to_bed, to_bgen, to_zarr

GIVEN = "--background bg.background.tsv"
ADVICE = "Common variants may explain"


@pytest.fixture
def loci():
    """Its trait y has common signals, and bg.background.tsv their score."""
    cohort = Loci(1, strength=250).write()
    ok(f"{BACKGROUND} -o bg")
    return cohort


def scores(prefix="bg"):
    return pd.read_csv(f"{prefix}.background.tsv", sep="\t", skiprows=1, dtype={"IID": str})


def test_every_format_and_any_threads_give_the_same_score(loci):
    to_zarr(compress(), samples=300)
    to_bgen(loci)
    to_bed(loci)
    for genotypes in f"--vcf {to_bcf()}", "--vcf g.vcf.gz --threads 2", "--zarr g.vcz", "--bgen g.bgen", "--bfile g":
        ok(f"{BACKGROUND.replace('--vcf g.vcf', genotypes)} -o other")
        pd.testing.assert_frame_equal(scores("other"), scores(), rtol=1e-5)


def test_dosages_are_not_rounded_to_calls():
    cohort = Loci(2, missing=0, chromosomes=("chr1",))
    cohort.doses = np.clip(cohort.doses + np.random.default_rng(0).normal(0, 0.1, cohort.doses.shape), 0, 2).round(3)
    cohort.write()
    Path("g.vcf").write_text(cohort.vcf(call=str, fields="DS"))
    common = table(BACKGROUND)
    assert len(common) == 3
    expected = np.linalg.lstsq(cohort.design(cohort.doses_of(common)), cohort.traits["gaussian"])[0]
    np.testing.assert_allclose(common.beta, expected[3:], rtol=3e-3)


def test_traits_get_together_what_they_get_alone(loci):
    lacking = np.where(np.arange(len(loci.ids)) % 9, loci.traits["poisson"], np.nan)
    loci.table("p.tsv", y=loci.traits["gaussian"], disease=loci.traits["binomial"], visits=lacking)
    ok(f"{BACKGROUND} -o all")
    together = scores("all").set_index("IID")
    assert together.visits.isna().tolist() == np.isnan(lacking).tolist()
    for name in together:
        ok(f"{BACKGROUND} --pheno-name {name} -o one")
        assert together[name].std() > 0
        pd.testing.assert_series_equal(scores("one").set_index("IID")[name], together[name].dropna(), rtol=1e-5)


def test_the_shadows_of_a_common_variant_go_and_the_log_tells_how(loci):
    without, given = ok(f"{SCAN} --max-maf 0.05"), ok(f"{SCAN} --max-maf 0.05 {GIVEN}")
    assert frame(without.stdout).significant.any() and not frame(given.stdout).significant.any()
    assert without.stderr.count(ADVICE) == 1 and "`qscan background`" in without.stderr
    assert "qscan background" not in given.stderr


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_score_is_a_covariate(family):
    cohort = Loci(3, strength=200).write(family)
    ok(f"{BACKGROUND} --family {family} -o bg")
    ok(f"{SCAN} --family {family} {GIVEN} -o given")
    cohort.table("c.tsv", age=cohort.x[:, 0], sex=cohort.x[:, 1], score=scores().y)
    ok(f"{SCAN} --family {family} -o covariate")
    assert_same(results("given"), results("covariate"), rtol=1e-4)


def test_a_gaussian_trait_is_scanned_less_its_score(loci):
    y, score = loci.traits["gaussian"], scores().y.to_numpy()
    given = table(f"{SCAN} --null gaussian {GIVEN}")
    loci.table("p.tsv", y=y - score * np.linalg.lstsq(loci.design(score), y)[0][-1])
    expected = table(f"{SCAN} --null gaussian")
    assert given.start.tolist() == expected.start.tolist()
    np.testing.assert_allclose(given.beta_burden, expected.beta_burden, rtol=1e-4)


def test_a_column_of_zeros_is_no_covariate(loci):
    loci.table("zeros.tsv", y=np.zeros(len(loci.ids)))
    assert ok(f"{SCAN} --background zeros.tsv").stdout == ok(SCAN).stdout


def test_chromosomes_may_be_fitted_apart_and_given_in_any_order(loci):
    for chrom in "chr1", "chr2":
        ok(f"{BACKGROUND} --region {chrom} -o {chrom}")
    first, second = (f"--background {chrom}.background.tsv" for chrom in ("chr1", "chr2"))
    ok(f"{SCAN} --max-maf 0.05 {first} {second} --chunk 1/2 -o c")
    ok(f"{SCAN} --max-maf 0.05 {second} {first} --chunk 2/2 -o c")
    assert not table("merge c.1-of-2.qscan c.2-of-2.qscan").significant.any()
    assert table(f"{SCAN} --max-maf 0.05 {first}").significant.any()


def test_merge_calibration_and_stepwise_check_it(loci):
    first, _ = run_chunks(f"{SCAN} {GIVEN}", 2)
    _, second = run_chunks(SCAN, 2, "plain")
    fails(f"merge {first} {second}", "--background of y")
    ok(f"{THRESHOLD} -o null")
    fails(f"{SCAN} {GIVEN} --calibration null.threshold.qscan", "--background of y")
    ok(f"{SCAN} -o whole")
    fails(f"stepwise whole.qscan --vcf g.vcf --pheno p.tsv --covars c.tsv {GIVEN}", "--background of y")


def test_a_study_cannot_mix_backgrounds_and_meta_advises_those_without(loci):
    summarize = "summarize --vcf g.vcf.gz --pheno p.tsv --covars c.tsv --study a"
    compress()
    ok(f"{summarize} --region chr1 {GIVEN} -o one")
    ok(f"{summarize} --region chr2 -o two")
    fails("meta one.qsum two.qsum --lmin 4 --lmax 12", "background")
    ok(f"{summarize} -o plain")
    assert "have each study run `qscan background`" in ok("meta plain.qsum --lmin 4 --lmax 12 --replicates 99").stderr


def test_samples_without_a_score_leave_and_are_counted(loci):
    lines = Path("bg.background.tsv").read_text().splitlines()
    lines[2] = lines[2].split("\t")[0] + "\tNA"
    Path("bg.background.tsv").write_text("\n".join(lines[:-5]) + "\n")
    log = ok(f"{SCAN} {GIVEN}").stderr
    assert "794 of 800" in log and "5 not in bg.background.tsv" in log and "1 missing the score in bg" in log


def test_a_background_of_other_people_or_traits_is_refused(loci):
    edit("p.tsv", "\ty\n", "\tldl\n")
    fails(f"{SCAN} {GIVEN}", "no column for the trait ldl", "it has y")
    edit("p.tsv", "\tldl\n", "\ty\n")
    edit("bg.background.tsv", "\ns", "\nother", -1)
    fails(f"{SCAN} {GIVEN}", "bg.background.tsv")


def test_names_that_a_spreadsheet_would_run_come_back(loci):
    loci.ids = [f"-{name}" for name in loci.ids]
    loci.write().table("p.tsv", **{"=y": loci.traits["gaussian"]})
    ok(f"{BACKGROUND} -o bg")
    assert "'=y" in Path("bg.background.tsv").read_text()
    assert "800 of 800" in ok(f"{SCAN} {GIVEN}").stderr


def test_regions_on_a_chromosome_without_a_background_are_warned_of(loci):
    (chrom,) = table(f"{SCAN} --top 0").sort_values("statistic")["chrom"][-1:]
    (other,) = {"chr1", "chr2"} - {chrom}
    for own in chrom, other:
        ok(f"{BACKGROUND} --region {own} -o bg.{own}")
    half = f"{SCAN} --background bg.{other}.background.tsv"
    warning = f"--background was made without {chrom},"
    assert warning in ok(half).stderr and warning in ok(f"merge {' '.join(run_chunks(half, 2))}").stderr
    by_glob = ok(f"{SCAN} --background bg.chr?.background.tsv")
    assert "made without" not in by_glob.stderr
    assert by_glob.stdout == ok(f"{half} --background bg.{chrom}.background.tsv").stdout
    loci.chrom = np.char.replace(loci.chrom, "chr", "0")
    loci.write()
    assert "made without" not in ok(f"{SCAN} --background bg.chr?.background.tsv --alpha 0.9").stderr


def test_another_max_maf_is_warned_of(loci):
    assert "from 0.05 to 0.2 may be in its score" in ok(f"{SCAN} {GIVEN}").stderr
    assert "was made with" not in ok(f"{SCAN} {GIVEN} --max-maf 0.05").stderr


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plink2s_score_serves_one_trait():
    cohort = Loci(1, strength=250, missing=0).write()
    ok(f"{BACKGROUND} -o bg")
    plink2("--vcf g.vcf --score bg.common.tsv 3 4 7 header --out plink")
    theirs, ours = table(f"{SCAN} --background plink.sscore"), table(f"{SCAN} {GIVEN}")
    pd.testing.assert_frame_equal(theirs, ours, rtol=1e-2)
    cohort.table("p.tsv", y=cohort.traits["gaussian"], z=cohort.traits["poisson"])
    fails(f"{SCAN} --background plink.sscore", "no column for the trait y")


def test_a_table_with_several_scores_must_name_the_trait(loci):
    loci.table("two.tsv", a=loci.x[:, 0], b=scores().y)
    fails(f"{SCAN} --background two.tsv", "several columns (a, b)")
    loci.table("own.tsv", y=loci.traits["gaussian"])
    fails(f"{SCAN} --background own.tsv", "--background is the trait itself")


@pytest.mark.parametrize("name", ["fit_pred.list", "fit_1.loco", "renamed.txt"])
def test_regenies_predictions_are_refused_with_the_reason(cohort, name):
    rows = [["FID_IID", *(f"{own}_{own}" for own in cohort.ids)], [1, *[0.1] * len(cohort.ids)]]
    write_rows(name, *([["y", "/data/fit_1.loco"]] if name.endswith("list") else rows), separator=" ")
    fails(f"{SCAN} --background {name}", "regenie", "leave out the chromosome", "`qscan background`")


def test_a_pipe_is_refused_before_the_tables_are_read(cohort):
    result = process("background --vcf - --pheno absent.tsv -o bg", input=Path("g.vcf").read_bytes())
    assert result.returncode == 2 and b"cannot come from a pipe" in result.stderr
    assert not list(Path().glob("bg*.tsv"))


def test_genotypes_without_common_variants_are_refused(loci):
    Path("g.vcf").write_text(loci.vcf(np.flatnonzero(loci.whole_doses.mean(axis=1) < 0.07)))
    before = Path("bg.background.tsv").read_text()
    fails(f"{BACKGROUND} -o bg", "no variant has a MAF of --max-maf 0.05 or more", "imputed")
    assert Path("bg.background.tsv").read_text() == before


def test_the_plot_is_drawn(loci):
    ok(f"{BACKGROUND} --plot -o drawn")
    assert Path("drawn.y.common.png").read_bytes().startswith(b"\x89PNG")
    pd.testing.assert_frame_equal(scores("drawn"), scores())
