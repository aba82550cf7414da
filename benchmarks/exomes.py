"""Genes laid over a simulated cohort, in files that qscan and regenie both read, and regenie's run on them."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib

from qscan_cli.base.arrays import Array

REGENIE = os.environ.get("REGENIE")  # its binary
MAX_MAF = 0.01
EXONS, EXON_BASES = 10, 150
STOP, MISSENSE, SILENT = KINDS = ("stop_gained", "missense", "synonymous")
SHARES_OF_KINDS = (0.1, 0.6, 0.3)
MOST_STOP_ALLELES = 20  # selection keeps them rare


class Exome:
    """Each gene has ten exons, evenly spread. Small genes have one, two or five variants from between the exons."""

    def __init__(self, cohort: str, folder: Path, gene_bases: int = 30_000, small_genes: int = 0) -> None:
        """`cohort` is the prefix of PLINK 2 files. The new files go into the folder."""
        rng = np.random.default_rng(0)
        self.prefix = str(folder / "exome")
        self._reader = pgenlib.PgenReader(os.fsencode(f"{cohort}.pgen"))
        self.ids = pd.read_csv(f"{cohort}.psam", sep="\t").iloc[:, 0]
        sites = pd.read_csv(f"{cohort}.pvar", sep="\t")
        sites["ID"] = sites.drop(columns="ID").astype(str).agg(":".join, axis=1)
        sites.to_csv(f"{self.prefix}.pvar", sep="\t", index=False)
        pd.DataFrame({"#FID": self.ids, "IID": self.ids, "SEX": 2}).to_csv(f"{self.prefix}.psam", sep="\t", index=False)
        os.symlink(os.path.abspath(f"{cohort}.pgen"), f"{self.prefix}.pgen")

        sites["mac"] = [self._alleles(variant) for variant in sites.index]
        sites = sites[sites["mac"].between(1, 2 * MAX_MAF * len(self.ids), inclusive="left")]
        sites = sites.assign(kind=rng.choice(KINDS, len(sites), p=SHARES_OF_KINDS))
        sites.loc[(sites["mac"] > MOST_STOP_ALLELES) & (sites["kind"] == STOP), "kind"] = SILENT
        step, places = gene_bases // EXONS, sites["POS"] - 1
        sites = sites.assign(gene="G" + (places // gene_bases).astype(str), exon=places % gene_bases // step)
        is_coding = places % step >= step - EXON_BASES
        self.coding = sites[is_coding]
        numbers = np.repeat(np.arange(small_genes), rng.choice([1, 2, 5], small_genes, p=[0.4, 0.4, 0.2]))
        small = sites[~is_coding & (sites["kind"] != SILENT)].sample(len(numbers), random_state=rng).sort_index()
        self._write_genes(pd.concat([self.coding, small.assign(gene=[f"S{k}" for k in numbers])]).sort_index())

    def _alleles(self, variant: int) -> int:
        counts = np.empty(4, np.uint32)
        self._reader.count(variant, counts)
        return int(counts[1] + 2 * counts[2])

    def _write_genes(self, members: pd.DataFrame) -> None:
        self.n_genes = members["gene"].nunique()
        members[["ID", "gene", "kind"]].to_csv(f"{self.prefix}.anno", sep="\t", index=False, header=False)
        with open(f"{self.prefix}.sets", "w") as file:
            for gene, own in members.groupby("gene", sort=False):
                print(gene, 1, own["POS"].iloc[0], ",".join(own["ID"]), file=file)
        Path(f"{self.prefix}.masks").write_text(f"lof {STOP}\ncoding {STOP},{MISSENSE}\n")

    def burden(self, variants: pd.DataFrame, weights: Array) -> Array:
        total, doses = np.zeros(len(self.ids)), np.empty(len(self.ids), np.int8)
        for variant, weight in zip(variants.index, weights, strict=True):
            self._reader.read(variant, doses)
            total += weight * doses
        return total

    def table(self, name: str, columns: Mapping[str, Array]) -> str:
        path = f"{self.prefix}.{name}.tsv"
        pd.DataFrame({"FID": self.ids, "IID": self.ids, **columns}).to_csv(path, sep="\t", index=False)
        return path

    def _genes(self) -> str:
        return f"--anno-file {self.prefix}.anno --set-list {self.prefix}.sets --mask-def {self.prefix}.masks"

    def by_qscan(self, pheno: str, covars: str) -> str:
        """Gives the arguments."""
        return f"genes --pfile {self.prefix} --pheno {pheno} --covars {covars} {self._genes()} --max-maf {MAX_MAF}"

    def by_regenie(self, pheno: str, covars: str, is_binary: bool = False) -> str:
        """Gives the command for `GENE_P`, without a polygenic term."""
        return (
            f"{REGENIE} --step 2 --ignore-pred --threads 1 --bsize 1000 --pgen {self.prefix} --phenoFile {pheno} "
            f"--covarFile {covars} {self._genes()} --aaf-bins {MAX_MAF},0.001 --vc-maxAAF {MAX_MAF} --minMAC 1 "
            "--rgc-gene-p" + " --bt --firth --approx" * is_binary
        )
