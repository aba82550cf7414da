"""The benchmark's other inputs, derived once from the simulated cohorts."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib


def once(last: str, script: str) -> None:
    if not Path(last).exists():
        subprocess.run(["bash", "-eo", "pipefail", "-c", script], check=True)


def pgen(prefix: str) -> str:
    p = shlex.quote(prefix)
    once(f"{prefix}.pgen", f"plink2 --silent --output-chr chrM --vcf {p}.vcf.gz --make-pgen --out {p}")
    return prefix


def bcf(prefix: str) -> str:
    p = shlex.quote(prefix)
    once(f"{prefix}.bcf.csi", f"bcftools view --threads 2 -Ob -o {p}.bcf {p}.vcf.gz; bcftools index {p}.bcf")
    return f"{prefix}.bcf"


def bgen(prefix: str) -> str:
    p = shlex.quote(prefix)
    export = f"--export bgen-1.2 bits=8 id-paste=iid --out {p}.tmp"
    once(
        f"{prefix}.bgen",
        f"plink2 --silent --output-chr chrM --pfile {shlex.quote(pgen(prefix))} {export}; mv {p}.tmp.bgen {p}.bgen",
    )
    return f"{prefix}.bgen"


def zarr(prefix: str) -> str:
    p, convert = (
        shlex.quote(prefix),
        shlex.join([sys.executable, "-m", "bio2zarr", "vcf2zarr", "convert", "-Qf", "-p2"]),
    )
    once(f"{prefix}.vcz", f"{convert} {shlex.quote(bcf(prefix))} {p}.tmp.vcz; mv {p}.tmp.vcz {p}.vcz")
    return f"{prefix}.vcz"


def tripled(prefix: str) -> str:
    """The chromosome three times over, under three names. It is compressed lightly, to save time."""
    p, out = shlex.quote(prefix), shlex.quote(f"{prefix}.x3.vcf.gz")
    renamed = f"bgzip -dc {p}.vcf.gz | LC_ALL=C sed '/^#/d; s/^chr1/chr'$c/ | bgzip -l 1"
    once(f"{prefix}.x3.vcf.gz", f"(cat {p}.vcf.gz; for c in 2 3; do {renamed}; done) > {out}.tmp; mv {out}.tmp {out}")
    return f"{prefix}.x3.vcf.gz"


def indexed(vcf: str) -> str:
    """The same file under another name, which alone has an index."""
    path = vcf.removesuffix(".vcf.gz") + ".indexed.vcf.gz"
    once(f"{path}.tbi", f"ln -f {shlex.quote(vcf)} {shlex.quote(path)}; tabix {shlex.quote(path)}")
    return path


def rare_disease(prefix: str, share: float) -> str:
    """A table whose cases are the samples with the highest values of the cohort's trait."""
    path = Path(f"{prefix}.disease.tsv")
    if not path.exists():
        rows = [line.split("\t") for line in Path(f"{prefix}.pheno.tsv").read_text().splitlines()[1:]]
        least = np.quantile([float(row[1]) for row in rows], 1 - share)
        path.write_text("IID\ttrait1\n" + "".join(f"{row[0]}\t{int(float(row[1]) > least)}\n" for row in rows))
    return str(path)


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
