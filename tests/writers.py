"""A test's VCF in the other formats, written by the tools that users have."""

import shutil
import subprocess

import numpy as np
import pytest

needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")


def plink2(arguments):
    command = f"plink2 --silent --threads 1 --memory 700 --output-chr chrM {arguments}"
    subprocess.run(command.split(), check=True, capture_output=True)


def to_zarr(path="g.vcf.gz", out="g.vcz", variants=40, samples=50, zarr_format=2):
    from bio2zarr import vcf

    shutil.rmtree(out, ignore_errors=True)
    vcf.convert([path], out, variants_chunk_size=variants, samples_chunk_size=samples, zarr_format=zarr_format)
    return out


def to_bgen(cohort, path="g.bgen", bits=8, compression="zlib", ids=True):
    """With REF last, as plink2 has it, and with its .bgi. Whole doses only."""
    from bgen import BgenWriter

    samples = cohort.ids if ids else []
    with BgenWriter(path, len(cohort.ids), samples, compression=compression, layout=2) as writer:
        for j, doses in enumerate(cohort.doses):
            _, _, ref, alt = cohort.name(j).split(":")
            chances = np.where(np.isnan(doses)[:, None], np.nan, doses[:, None] == [2, 1, 0])
            writer.add_variant("", f"rs{j}", cohort.chrom[j], int(cohort.pos[j]), [alt, ref], chances, bit_depth=bits)
    return path


def to_bed(cohort, prefix="g", chromosomes=None, positions=None):
    """By hand, since plink2 would rename and sort the chromosomes."""
    codes = np.where(np.isnan(cohort.doses), 1, np.array([3, 2, 0])[np.nan_to_num(cohort.doses).astype(int)])
    packed = codes.reshape(len(codes), -1, 4) @ [1, 4, 16, 64]
    with open(f"{prefix}.bed", "wb") as bed, open(f"{prefix}.bim", "w") as bim, open(f"{prefix}.fam", "w") as fam:
        bed.write(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
        fam.writelines(f"0 {name} 0 0 0 -9\n" for name in cohort.ids)
        sites = zip(
            cohort.chrom if chromosomes is None else chromosomes,
            cohort.pos if positions is None else positions,
            strict=True,
        )
        for j, (chrom, pos) in enumerate(sites):
            bim.write(f"{chrom}\trs{j}\t0\t{pos}\t{cohort.name(j).split(':')[3]}\tA\n")
    return prefix
