"""VCF Zarr: several ALT alleles, and stores that are damaged."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pysam
import pytest

from tests.helpers import FORMATS, REST, SCAN, SMALL, compress, edit, fails, ok, results, run, set_cell
from tests.writers import to_zarr

ZARR = f"scan --zarr g.vcz {REST}"


@pytest.mark.parametrize(("name", "options"), [("cohort", "--weight-info W"), ("dosage", "")])
def test_several_alt_alleles(name, options):
    shutil.copy(FORMATS / f"{name}.vcf.gz", "g.vcf.gz")
    pysam.tabix_index("g.vcf.gz", preset="vcf")
    rest = f"--pheno {FORMATS}/pheno.tsv {SMALL} --top 30 {options}"
    ok(f"scan --vcf g.vcf.gz {rest} -o expected")
    ok(f"scan --zarr {to_zarr()} {rest} -o out")
    assert results("out") == results("expected")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_cut_or_lost_file_is_an_error_or_changes_nothing(cohort, zarr_format):
    """Each file of the store in turn, but for the genotypes' own chunks, which the next test has."""
    set_cell(3, 6, "low")
    expected = ok(SCAN).stdout
    to_zarr(compress(), variants=100, samples=120, zarr_format=zarr_format)
    used = ("sample_id", "contig_id", "filter_id", "region_index", "call_genotype", "variant_allele")
    used += ("variant_contig", "variant_position", "variant_id", "variant_filter")
    for path in (path for name in used for path in sorted(Path("g.vcz", name).rglob("*")) if path.is_file()):
        whole, is_chunk = path.read_bytes(), path.name[0].isdecimal()
        for data in (whole[: len(whole) // 2], b"", None):
            if data is None and is_chunk and path.parts[1] in ("call_genotype", "variant_filter"):
                continue  # bio2zarr itself leaves out such a chunk when it is all zeros
            path.unlink() if data is None else path.write_bytes(data)
            result = run(f"{ZARR} -q")
            assert (result.exit_code, result.stdout) in ((1, ""), (0, expected)), (path, data)
            assert result.exit_code == 1 or not is_chunk, (path, data)
        path.write_bytes(whole)


def test_a_lost_chunk_of_genotypes(cohort):
    to_zarr(compress())
    Path("g.vcz/call_genotype/1.1.0").unlink()
    assert "Warning: g.vcz/call_genotype/1.1.0 is absent" in ok(ZARR).stderr
    cohort.doses[40:80, :50] = 0
    cohort.scores = np.nansum(cohort.doses, axis=1)
    Path("g.vcf").write_text(cohort.vcf().replace("W=", "AC="))
    edit("g.vcf", "ID=W,Number=A,Type=Float", "ID=AC,Number=A,Type=Integer")
    to_zarr(compress())
    Path("g.vcz/call_genotype/1.0.0").unlink(missing_ok=True)
    assert ok(f"{ZARR} -q").output == ok(f"{SCAN} -q").output
    Path("g.vcz/call_genotype/1.1.0").unlink()
    fails(ZARR, "call_genotype/1.", "is missing, and AC counts")
    shutil.rmtree("g.vcz/call_genotype")
    fails(ZARR, "has lost it")


def test_without_its_extra(cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    fails(ZARR, "pip install 'qscan-cli[zarr]'")
