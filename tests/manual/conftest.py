"""The files that the manual's commands name, and a shell to run them in."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import COLUMNS, DATA, HEADER, ROOT, compress, frame, write_rows

# Around the bundled cohort's two signals for ldl.
PARTS = {"chr1": ("chr21", range(130_000, 165_000)), "chr2": ("chr22", range(135_000, 165_000))}
CSQ = '##INFO=<ID=CSQ,Number=.,Type=String,Description="From VEP. Format: Allele|Consequence|SYMBOL">\n'


def write_genotypes():
    with gzip.open(DATA / "simulated/genotypes.vcf.gz", "rt") as file:
        header, *records = (line.split() for line in file if not line.startswith("##"))
    sites = []
    for chrom, (source, positions) in PARTS.items():
        lines = ["\t".join([COLUMNS, *header[9:]])]
        for _, pos, _, ref, alt, *rest in (each for each in records if each[0] == source and int(each[1]) in positions):
            name, effect = f"rs{12_000 + len(sites)}", "missense_variant" if len(sites) % 9 else "stop_gained"
            calls = (f"{call}:60:30" for call in rest[4:])
            lines.append(
                "\t".join(
                    [
                        chrom,
                        pos,
                        name,
                        ref,
                        alt,
                        ".",
                        "PASS",
                        f"CSQ={alt}|{effect}|GENE{len(sites) // 100}",
                        "GT:GQ:DP",
                        *calls,
                    ]
                )
            )
            sites.append((chrom.removeprefix("chr"), pos, ref, alt, len(sites) % 30))
        Path(f"{chrom}.vcf").write_text(HEADER + CSQ + "\n".join([*lines, ""]))
        compress(f"{chrom}.vcf", block=60_000)
    write_rows("cadd.tsv", ["#Chrom", "Pos", "Ref", "Alt", "PHRED"], *sites)
    second = [line for line in Path("chr2.vcf").read_text().splitlines(keepends=True) if line[0] != "#"]
    Path("all.vcf").write_text(Path("chr1.vcf").read_text() + "".join(second))
    subprocess.run(["plink2", "--silent", "--memory", "1000", "--vcf", "all.vcf", "--out", "cohort"], check=True)
    for ending in ("pgen", "pvar", "psam"):
        shutil.copy(f"cohort.{ending}", f"other.{ending}")


def write_tables():
    pheno, covars = frame(DATA / "simulated/pheno.tsv"), frame(DATA / "simulated/covars.tsv").drop(columns="pc1")
    rng, ids = np.random.default_rng(0), pheno["IID"].tolist()
    components = {f"PC{k}": rng.normal(size=len(ids)) for k in range(1, 11)}
    covars.assign(**components, batch=rng.integers(1, 4, len(ids))).to_csv("covars.tsv", sep="\t", index=False)
    pheno.drop(columns="visits").to_csv("pheno.tsv", sep="\t", index=False)
    entries, waits = rng.uniform(40, 70, len(ids)), rng.exponential(30, len(ids))
    onsets = {"age_at_entry": entries, "age_at_exit": entries + np.minimum(waits, 12), "event": (waits < 12) * 1}
    pheno[["IID"]].assign(**onsets).to_csv("onsets.tsv", sep="\t", index=False)
    pheno[["IID", "ldl"]][500:].to_csv("other.tsv", sep="\t", index=False)
    covars.to_csv("other.covars.tsv", sep="\t", index=False)
    for name, some in {"north": ids[:500], "south": ids[500:], "failed_samples": ids[:5]}.items():
        write_rows(f"{name}.txt", *zip(some))
    write_rows("kin.kin0", ["#IID1", "IID2", "KINSHIP"], *((ids[k], ids[k + 1], 0.25) for k in range(0, 40, 2)))
    write_rows("segdups.bed", ["chr1", 131_000, 133_000])
    write_rows("genes.gff3", ["chr1", ".", "gene", 140_000, 150_000, ".", "+", ".", "ID=g1;Name=GENE1"])
    subprocess.run(["gzip", "cadd.tsv", "genes.gff3"], check=True)


@pytest.fixture(scope="session")
def users_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_genotypes()
        write_tables()
    return folder


@pytest.fixture
def shell(users_files):
    """Runs a script in a folder that has those files, and looks like the clone. It returns what was printed."""
    shutil.copytree(users_files, ".", dirs_exist_ok=True)
    for name in ("test_data", "examples", "qscan_cli", "pyproject.toml", "README.md", "LICENSE", "Makefile", ".venv"):
        os.symlink(ROOT / name, name)
    path = os.pathsep.join([str(Path(__file__).parent / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(script, **variables):
        command, env = ["bash", "-euo", "pipefail", "-c", script], os.environ | {"PATH": path} | variables
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
