"""Genotypes as biobanks hand them out, derived once from simulated cohorts."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
from isal import igzip

from benchmarks import files
from benchmarks.cohorts import QSCAN
from qscan_cli.simulate import genomes

KINDS_OF_CELL = 50_000  # for each genotype
FORMATS = {
    "AD": ("R", "Integer"),
    "DP": ("1", "Integer"),
    "GQ": ("1", "Integer"),
    "PL": ("G", "Integer"),
    "DS": ("A", "Float"),
}


def _rewritten(prefix: str, out: str, layout: str, last_pos: int, cells: Callable[[np.ndarray], np.ndarray]) -> str:
    """The cohort's VCF up to a position, with the cells that `cells` gives for each record's doses."""

    def lines() -> Iterator[bytes]:
        for line in igzip.open(f"{prefix}.vcf.gz"):
            if line.startswith(b"#CHROM"):
                for key in layout.split(":")[1:]:
                    yield '##FORMAT=<ID={},Number={},Type={},Description="">\n'.format(key, *FORMATS[key]).encode()
            if line.startswith(b"#"):
                yield line
                continue
            *site, _, calls = line.split(b"\t", 9)
            if int(site[1]) > last_pos:
                return
            text = np.frombuffer(calls, np.uint8)
            yield b"\t".join([*site, layout.encode(), *cells(text[::4] % 2 + text[2::4] % 2).tolist()]) + b"\n"

    if not Path(f"{out}.tbi").exists():
        with open(out, "wb") as file, subprocess.Popen(["bgzip", "-@2"], stdin=subprocess.PIPE, stdout=file) as bgzip:
            bgzip.stdin.writelines(lines())
        subprocess.run(["tabix", "-f", out], check=True)
    return out


def sequenced(prefix: str, last_pos: int) -> str:
    """GT:AD:DP:GQ:PL, at a depth of about 30. About 1% of the calls have GQ below 20 or DP below 10."""
    rng, kinds = np.random.default_rng(0), []
    for call, share in (("0/0", 0.003), ("0/1", 0.5), ("1/1", 0.997)):
        depths = 1 + rng.poisson(rng.gamma(10, 2.9, KINDS_OF_CELL))
        alt_reads = rng.binomial(depths, share)
        per_read = rng.uniform(28, 40, KINDS_OF_CELL)
        phred = np.column_stack([alt_reads * per_read, 3.01 * depths, (depths - alt_reads) * per_read])
        phred = (phred - phred.min(axis=1, keepdims=True)).round().astype(int)
        for depth, alt, likelihoods in zip(depths.tolist(), alt_reads.tolist(), phred.tolist(), strict=True):
            quality = min(99, sorted(likelihoods)[1])
            kinds.append(f"{call}:{depth - alt},{alt}:{depth}:{quality}:{','.join(map(str, likelihoods))}".encode())
    by_dose = np.array(kinds, object).reshape(3, KINDS_OF_CELL)

    def cells(doses: np.ndarray) -> np.ndarray:
        return by_dose[doses, rng.integers(KINDS_OF_CELL, size=len(doses))]

    return _rewritten(prefix, f"{prefix}.sequenced.vcf.gz", "GT:AD:DP:GQ:PL", last_pos, cells)


def imputed(prefix: str, last_pos: int) -> str:
    """GT:DS. A tenth of the samples are off their calls by a small dose, which 8 bits of a BGEN can hold."""
    rng, steps = np.random.default_rng(0), np.arange(6) / 255
    doses_by_call = {"0/0": steps, "0/1": 1 - steps, "1/1": 2 - steps}
    texts = [[f"{call}:{round(dose, 3):g}".encode() for dose in doses] for call, doses in doses_by_call.items()]
    by_dose = np.array(texts, object)

    def cells(doses: np.ndarray) -> np.ndarray:
        return by_dose[doses, rng.integers(1, len(steps), len(doses)) * (rng.random(len(doses)) < 0.1)]

    return _rewritten(prefix, f"{prefix}.imputed.vcf.gz", "GT:DS", last_pos, cells)


def imputed_bgen(vcf: str) -> str:
    prefix = vcf.removesuffix(".vcf.gz")
    p = shlex.quote(prefix)
    export = f"--export bgen-1.2 bits=8 id-paste=iid --out {p}.tmp; mv {p}.tmp.bgen {p}.bgen"
    reading = f"--vcf {shlex.quote(vcf)} dosage=DS --dosage-erase-threshold 0"
    files.once(f"{prefix}.bgen", f"plink2 --silent --output-chr chrM {reading} {export}")
    return f"{prefix}.bgen"


def _write_pgen(prefix: str, n_samples: int, n_variants: int, variants: Iterator[np.ndarray]) -> None:
    with pgenlib.PgenWriter(os.fsencode(f"{prefix}.tmp"), n_samples, variant_ct=n_variants, nonref_flags=False) as file:
        for doses in variants:
            file.append_biallelic(doses)
    os.rename(f"{prefix}.tmp", f"{prefix}.pgen")


def with_missing_calls(prefix: str, share: float = 0.01) -> str:
    out, rng = f"{files.pgen(prefix)}.missing", np.random.default_rng(0)
    if not Path(f"{out}.pgen").exists():
        reader = pgenlib.PgenReader(os.fsencode(f"{prefix}.pgen"))
        n, doses = reader.get_raw_sample_ct(), np.empty(reader.get_raw_sample_ct(), np.int8)

        def variants() -> Iterator[np.ndarray]:
            for variant in range(reader.get_variant_ct()):
                reader.read(variant, doses)
                doses[rng.choice(n, rng.binomial(n, share), replace=False)] = -9
                yield doses

        for ending in ("pvar", "psam"):
            shutil.copy(f"{prefix}.{ending}", f"{out}.{ending}")
        _write_pgen(out, n, reader.get_variant_ct(), variants())
    return out


def rare_disease(prefix: str, share: float = 0.02) -> str:
    """A table whose cases are the samples with the highest values of the cohort's trait."""
    path = Path(f"{prefix}.disease.tsv")
    if not path.exists():
        rows = [line.split("\t") for line in Path(f"{prefix}.pheno.tsv").read_text().splitlines()[1:]]
        least = np.quantile([float(row[1]) for row in rows], 1 - share)
        path.write_text("IID\ttrait1\n" + "".join(f"{row[0]}\t{int(float(row[1]) > least)}\n" for row in rows))
    return str(path)


def pgen_cohort(folder: Path, n: int, length: int) -> str:
    """The prefix of PLINK 2 files and their tables. A VCF of so many samples would take far longer to write."""
    prefix = str(folder / f"n{n}_{length // 1000}kb")
    if not Path(f"{prefix}.pgen").exists():
        trees = genomes.ancestry({"AA": n}, length, np.random.SeedSequence(0))
        sites = (f"chr1\t{int(position) + 1}\t.\tA\tC\n" for position in trees.sites_position)
        Path(f"{prefix}.pvar").write_text("".join(["#CHROM\tPOS\tID\tREF\tALT\n", *sites]))
        Path(f"{prefix}.psam").write_text("\n".join(["#IID", *genomes.sample_names(n), ""]))
        alleles = (site.genotypes for site in trees.variants(copy=False))
        _write_pgen(prefix, n, trees.num_sites, ((each[::2] + each[1::2]).astype(np.int8) for each in alleles))
    if not Path(f"{prefix}.pheno.tsv").exists():
        subprocess.run([*QSCAN, "simulate", "-q", "--pfile", prefix, "-o", prefix], check=True)
    return prefix


def polygenic_traits(prefix: str, n_traits: int) -> str:
    """A table of normal traits. Each has 20 common causes, whose χ² average 15: about three are significant."""
    path = Path(f"{prefix}.polygenic.tsv")
    rng = np.random.default_rng(1)  # with the cohort's own seed, the first trait's noise would be its covariate x1
    if not path.exists():
        reader = pgenlib.PgenReader(os.fsencode(f"{prefix}.pgen"))
        n, doses = reader.get_raw_sample_ct(), np.empty(reader.get_raw_sample_ct(), np.int8)
        traits = rng.standard_normal((n_traits, n))
        for trait in traits:
            for effect in rng.normal(0, (15 / n) ** 0.5, 20):
                doses[:] = 0
                while not 0.1 < doses.mean() < 1.9:
                    reader.read(rng.integers(reader.get_variant_ct()), doses)
                trait += effect * doses / doses.std()
        ids = pd.read_csv(f"{prefix}.psam", sep="\t").iloc[:, 0].rename("IID")
        table = pd.DataFrame(traits.T, ids, [f"trait{t + 1}" for t in range(n_traits)])
        table.to_csv(path, sep="\t", float_format="%.4f")
    return str(path)


def end_to_end(prefix: str, length: int, copies: int) -> str:
    """Gives the options for a longer chromosome: so many copies of PLINK 2 files of this length."""
    sites = pd.read_csv(f"{prefix}.pvar", sep="\t", comment="#", header=None, usecols=range(5))
    for k in range(copies):
        if not Path(f"{prefix}.copy{k}.pvar").exists():
            for ending in ("pgen", "psam"):
                shutil.copy(f"{prefix}.{ending}", f"{prefix}.copy{k}.{ending}")
            moved = sites.set_axis(["#CHROM", "POS", "ID", "REF", "ALT"], axis=1).assign(POS=sites[1] + k * length)
            moved.to_csv(f"{prefix}.copy{k}.pvar", sep="\t", index=False)
    return " ".join(f"--pfile {prefix}.copy{k}" for k in range(copies))
