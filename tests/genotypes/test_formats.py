"""The same genotypes give the same result in every format, with everything that a scan can do."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import REST, TABLES, Cohort, assert_same, compress, edit, frame, ok, results, to_bcf
from tests.strategies import seeds
from tests.writers import needs_plink2, plink2, to_bed, to_bgen, to_zarr


@needs_plink2
@settings(max_examples=8)
@given(
    seed=seeds,
    export=st.sampled_from(["bgen-1.2 bits=8", "bgen-1.3 bits=16", "bgen-1.2 bits=3 ref-first", "bgen-1.3 bits=1"]),
    phased=st.booleans(),
    zarr_format=st.sampled_from([2, 3]),
    options=st.sampled_from(["", "--region 2 --region chr1:9000-90000", "--chunks 4 --threads 2", "--condition rs7"]),
)
def test_hard_calls(seed, export, phased, zarr_format, options):
    for path in Path().glob("*.qscan"):
        path.unlink()
    cohort = Cohort(seed).write()
    if phased:
        Path("g.vcf").write_text(
            cohort.vcf(call=lambda dose: ".|." if np.isnan(dose) else ("0|0", "1|0", "1|1")[int(dose)])
        )
    plink2("--vcf g.vcf --make-pgen --out g")
    plink2("--vcf g.vcf --make-bed --out g")
    plink2(f"--vcf g.vcf --export {export} id-paste=iid --out g")
    bgen = "--bgen g.bgen --ref-first" if "ref-first" in export else "--bgen g.bgen"
    ok(f"scan --vcf g.vcf {REST} {options} -o expected")
    for source in (
        f"--vcf {to_bcf()}",
        "--pfile g",
        "--bfile g",
        bgen,
        f"--zarr {to_zarr(compress(), zarr_format=zarr_format)}",
    ):
        ok(f"scan {source} {REST} {options} -o out")
        assert results("out") == results("expected"), source


@needs_plink2
@settings(max_examples=4)
@given(seeds, st.booleans())
def test_dosages(seed, phased):
    cohort, rng = Cohort(seed).write(), np.random.default_rng(seed)
    small = (rng.random(cohort.doses.shape) < 0.03) * rng.integers(1, 4, cohort.doses.shape) / 32
    cohort.doses = np.where(cohort.doses == 0, small, cohort.doses)
    calls = ("0|0", "0|1", "1|1") if phased else ("0/0", "0/1", "1/1")
    Path("g.vcf").write_text(
        cohort.vcf(call=lambda d: "./.:." if np.isnan(d) else f"{calls[round(d)]}:{d:g}", fields="GT:DS")
    )
    plink2("--vcf g.vcf dosage=DS --make-pgen --out g")
    plink2("--pfile g --export bgen-1.3 bits=16 id-paste=iid --out g")
    plink2("--pfile g --export vcf vcf-dosage=DS --out short")  # it leaves DS out where the call is hard
    command = f"scan {REST} --field DS --min-r2 0.3 --min-mac 0.9"
    ok(f"{command} --vcf g.vcf -o expected")
    for source in (
        f"--vcf {to_bcf()}",
        "--pfile g",
        "--bgen g.bgen",
        f"--zarr {to_zarr(compress())}",
        "--vcf short.vcf",
    ):
        ok(f"{command} {source} -o out")
        expected, found = (frame(f"{prefix}.regions.tsv") for prefix in ("expected", "out"))
        assert found["first_variant"].tolist() == expected["first_variant"].tolist(), source
        is_rounded = source in ("--bgen g.bgen", "--vcf short.vcf")
        np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-3 if is_rounded else 1e-5)


@pytest.mark.parametrize("kind", ["bgen", "zarr"])
def test_stepwise_and_a_file_of_known_variants(cohort, kind):
    path = to_bgen(cohort) if kind == "bgen" else to_zarr(compress())
    ok(f"scan --vcf g.vcf {REST} --condition rs7 --threshold 1 -o expected")
    ok(f"scan --{kind} {path} {REST} --condition {cohort.name(7)} --threshold 1 -o out")
    ok(f"scan --vcf g.vcf {REST} --condition rs7 --condition-file {path} --threshold 1 -o mixed")
    assert results("out") == results("expected") == results("mixed")
    expected = ok(f"stepwise expected.qscan --vcf g.vcf {TABLES} --condition rs7").stdout
    assert ok(f"stepwise out.qscan --{kind} {path} {TABLES} --condition rs7").stdout == expected


@pytest.mark.parametrize("declared", ["Integer", "String"])
def test_vcf_and_bcf_agree_whatever_type_is_declared(cohort, declared):
    cohort.scores = np.ceil(cohort.scores)
    cohort.write()
    ok(f"scan --vcf g.vcf {REST} --weight-info W -o expected")
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "." if np.isnan(dose) else f"{dose:g}", fields="DS"))
    edit("g.vcf", "Type=Float", f"Type={declared}", 2)
    for source in ("--vcf g.vcf", f"--vcf {to_bcf()}", f"--zarr {to_zarr(compress())}"):
        ok(f"scan {source} {REST} --weight-info W -o out")
        assert_same(results("out"), results("expected"))


@pytest.mark.parametrize("kind", ["vcf", "bcf", "bed", "bgen", "zarr"])
def test_a_region_without_variants_is_a_warning(cohort, kind):
    source = {
        "vcf": lambda: f"--vcf {compress()}",
        "bcf": lambda: f"--vcf {to_bcf()}",
        "bed": lambda: f"--bfile {to_bed(cohort)}",
        "bgen": lambda: f"--bgen {to_bgen(cohort)}",
        "zarr": lambda: f"--zarr {to_zarr(compress())}",
    }[kind]()
    result = ok(f"scan {source} {REST} --region 1 --region 2:1-5")
    assert result.stdout == ok(f"scan --vcf g.vcf {REST} --region 1").stdout
    assert "Warning: y: skipped for having fewer than --lmin 4 variants: 2:1-5 (0)" in result.stderr
