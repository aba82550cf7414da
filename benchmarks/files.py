"""The benchmark's other inputs, derived once from the simulated cohorts."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

LENGTHS = [248, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51, 156]
CHROMOSOME_MB = dict(zip([*range(1, 23), "X"], LENGTHS, strict=True))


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


def sparse_genome(folder: Path) -> str:
    """PLINK 1 files of 200 samples with a rare variant in every 10 kb of 23 chromosomes, and a trait."""
    prefix, n, rng = str(folder / "sparse_genome"), 200, np.random.default_rng(0)
    if not Path(f"{prefix}.pheno.tsv").exists():
        sites = [(chrom, pos) for chrom, mb in CHROMOSOME_MB.items() for pos in range(5000, mb * 10**6, 10_000)]
        calls = np.where(rng.random((len(sites), n // 4, 4)) < 0.02, 0b10, 0b11)  # heterozygous, or REF/REF
        Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + (calls @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
        Path(f"{prefix}.bim").write_text("".join(f"chr{chrom}\t.\t0\t{pos}\tC\tA\n" for chrom, pos in sites))
        Path(f"{prefix}.fam").write_text("".join(f"0 s{k} 0 0 0 -9\n" for k in range(n)))
        Path(f"{prefix}.pheno.tsv").write_text("IID\ty\n" + "".join(f"s{k}\t{rng.normal():.4f}\n" for k in range(n)))
    return prefix


def big_table(folder: Path) -> Path:
    """500,000 rows and 50 columns, the cohort's samples among them."""
    path, rng = folder / "big.pheno.tsv", np.random.default_rng(0)
    if not path.exists():
        rows = ["\t".join(f"{value:.4f}" for value in row) for row in rng.normal(size=(10_007, 50))]
        header = "\t".join(["IID", *(f"c{k}" for k in range(50))])
        path.write_text(header + "\n" + "".join(f"S{k + 1:05}\t{rows[k % len(rows)]}\n" for k in range(500_000)))
    return path


def all_pairs(folder: Path, n: int = 10_000) -> Path:
    """A kinship table with a row for every pair of the cohort's samples. Neighbours, two by two, are siblings."""
    path = folder / f"all_pairs_{n}.kin0"
    if not path.exists():
        low = np.random.default_rng(0).uniform(-0.02, 0.01, n)
        ends = [f"S{k + 1:05}\t90000\t0.07\t0.03\t{value:.6f}\n" for k, value in enumerate(low)]
        with path.with_suffix(".tmp").open("w") as file:
            file.write("#IID1\tIID2\tNSNP\tHETHET\tIBS0\tKINSHIP\n")
            for k in range(1, n):
                last = f"S{k:05}\t90000\t0.1\t0.01\t0.25\n" if k % 2 else ends[k - 1]
                file.write(f"S{k + 1:05}\t".join(["", *ends[: k - 1], last]))
        path.with_suffix(".tmp").rename(path)
    return path


def related_pairs(pairs: Path) -> Path:
    """Its header and its siblings."""
    path = pairs.with_suffix(".related")
    once(str(path), f"grep -e KINSHIP -e '0\\.25$' {shlex.quote(str(pairs))} > {shlex.quote(str(path))}")
    return path


def annotations(prefix: str) -> str:
    """A bgzipped and indexed table like CADD's, with three rows at each variant's position and two scores."""
    p, out = shlex.quote(prefix), shlex.quote(f"{prefix}.scores.tsv.gz")
    rows = '!/^#/ { for (k = 1; k <= 4; k++) if ((alt = substr("ACGT", k, 1)) != $4)'
    rows += " print $1, $2, $4, alt, 40 * rand() ^ 3, rand() }"
    table = f"(printf '#Chrom\\tPos\\tRef\\tAlt\\tPHRED\\tshare\\n'; awk -v OFS='\\t' '{rows}' {p}.pvar)"
    pgen(prefix)
    once(f"{prefix}.scores.tsv.gz.tbi", f"{table} | bgzip > {out}; tabix -s 1 -b 2 -e 2 {out}")
    return f"{prefix}.scores.tsv.gz"
