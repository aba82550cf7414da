"""VCF Zarr: several ALT alleles, and stores that are damaged."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pysam
import pytest
import zarr

from tests.helpers import FORMATS, REST, SCAN, SMALL, Cohort, compress, edit, fails, ok, results, run, set_cell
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


def test_a_lost_chunk_of_genotypes():
    cohort = Cohort(1, missing=0).write()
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


def with_every_field(cohort):
    """Its last sample has no reads. Returns the options that read each array."""
    calls = iter(np.resize(np.arange(120), cohort.doses.size).tolist())

    def call(dose):
        depth = 0 if next(calls) == 119 else 30
        return (
            f"./.:.:PASS:.:{depth}"
            if np.isnan(dose)
            else f"{('0/0', '0/1', '1/1')[int(dose)]}:{dose:g}:PASS:50:{depth}"
        )

    Path("g.vcf").write_text(cohort.vcf(call=call, fields="GT:DS:FT:GQ:DP"))
    return "--field DS --min-gq 10 --min-dp 10 --weight-info W"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_one_rule_for_absent_chunks(cohort, zarr_format):
    options = with_every_field(cohort)
    to_zarr(compress(), samples=119, zarr_format=zarr_format)
    fresh = ok(f"{ZARR} {options} -q")
    assert fresh.stdout == ok(f"{SCAN} {options}").stdout and fresh.stderr.count("Warning: g.vcz/call_DP/") == 1
    shown = ("call_genotype", "call_DS", "call_FT", "variant_id", "variant_allele")
    for name in (*shown, "call_GQ", "variant_W", "variant_filter"):
        path = min(path for path in Path("g.vcz", name).rglob("[0-9]*") if path.is_file())
        path.rename("aside")
        result = run(f"{ZARR} {options} --max-missing 1 -q")
        assert (
            f"Error: g.vcz is incomplete or corrupt: {path}" if name in shown else f"Warning: {path} is"
        ) in result.stderr
        Path("aside").rename(path)


@pytest.mark.parametrize("dtype", ["<i2", ">i4", "<i8", "u1", "<u8", "<f4"])
def test_genotypes_of_any_integer_type(cohort, dtype):
    set_cell(5, 20, "1")
    group = zarr.open_group(to_zarr(compress()))
    calls = group["call_genotype"][:].astype(dtype)
    group.create_array("call_genotype", data=calls, chunks=(40, 50, 2), overwrite=True)
    if "f" in dtype:
        fails(ZARR, "call_genotype must hold integers")
        return
    assert ok(f"{ZARR} -q").output == ok(f"{SCAN} -q").output
    group["call_genotype"][7, 7, 0] = 1 << (8 * calls.itemsize - 2)
    fails(ZARR, "variant 8", "an allele that ALT lacks")


def test_chunks_notice_an_edit_of_any_array_that_is_read(cohort):
    command = f"{ZARR} {with_every_field(cohort)} -o c"
    group = zarr.open_group(to_zarr(compress()))
    ok(f"{command} --chunks 2")
    group["variant_quality"][3] = 1
    assert "0 to do" in ok(f"{command} --chunks 2").stderr
    edits = {"call_genotype": 1, "call_DS": 0.5, "call_FT": "low", "call_GQ": 1, "call_DP": 1}
    edits |= {"variant_id": "x", "variant_allele": "T", "variant_filter": True, "variant_W": 7, "filter_id": "q"}
    for name, value in edits.items():
        group[name][1:2] = np.full_like(group[name][1:2], value)
        ok(f"{command} --chunk 1/2")
        fails("merge c.1-of-2.qscan c.2-of-2.qscan", "different genotype")
        assert "1 to do" in ok(f"{command} --chunks 2").stderr
    shutil.copytree("g.vcz", "copy.vcz", copy_function=shutil.copy)
    ok(f"{command.replace('g.vcz', 'copy.vcz/')} --chunk 1/2")
    assert "Warning" not in ok("merge c.1-of-2.qscan c.2-of-2.qscan").stderr


def test_without_its_extra(cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    fails(ZARR, "pip install 'qscan-cli[zarr]'")
