"""Gives the demo's cohort two traits with known causes, and genes. Writes pheno.tsv, vep.tsv and planted.tsv."""

import sys

import numpy as np
import pandas as pd
import pgenlib
from scipy import special

GENE_STEP, GENE_BASES, EXON_STEP, EXON_BASES = 50_000, 30_000, 3_000, 200
MOST_COPIES = 6  # of a rare cause: selection keeps it so rare
REGION_BASES = 2_000

rng = np.random.default_rng([int(sys.argv[1]), 1])
covariates = pd.read_csv("wgs.covars.tsv", sep="\t")
reader = pgenlib.PgenReader(b"wgs.pgen")
n = len(covariates)


def burden(variants):
    total, doses = np.zeros(n), np.empty(n, np.int8)
    for variant in variants.index:
        reader.read(variant, doses)
        total += doses
    return total


def copies(variant):
    counts = np.empty(4, np.uint32)
    reader.count(variant, counts)
    return int(counts[1] + 2 * counts[2])


sites = pd.read_csv("wgs.pvar", sep="\t").rename(columns={"#CHROM": "CHROM"}).drop(columns="ID")
sites["copies"] = list(map(copies, sites.index))
rare = sites[sites["copies"].between(1, MOST_COPIES)]
common = sites[sites["copies"].between(0.3 * n, n)]
middle = sites["POS"].max() // 2 // GENE_STEP * GENE_STEP  # where a gene begins

# Each gene has ten exons. A third of their rarest variants are stops.
exome = sites[(sites["POS"] % GENE_STEP < GENE_BASES) & (sites["POS"] % GENE_STEP % EXON_STEP < EXON_BASES)].copy()
exome["SYMBOL"] = "GENE" + (exome.groupby(["CHROM", exome["POS"] // GENE_STEP]).ngroup() + 1).astype(str)
is_stop = exome["copies"].between(1, MOST_COPIES) & (rng.random(len(exome)) < 1 / 3)
exome["Consequence"] = np.where(is_stop, "stop_gained", "missense_variant")
exome.drop(columns="copies").to_csv("vep.tsv", sep="\t", index=False)
stops = exome[is_stop & exome["POS"].between(middle, middle + GENE_BASES)]
between_genes = rare["POS"].between(middle - 10_000, middle - 10_000 + REGION_BASES)

# The trait, what the cause is, its variants, and the effect of each allele.
causes = [
    ("ldl", "a region between genes", rare[between_genes & (rare["CHROM"] == "chr1")], 1.0),
    ("ldl", "a gene's stops", stops[stops["CHROM"] == "chr2"], -1.5),
    ("disease", "a gene's stops", stops[stops["CHROM"] == "chr3"], 3.0),
    ("ldl", "a common variant", common[common["CHROM"] == "chr3"].sample(random_state=rng), 0.4),
    ("disease", "a common variant", common[common["CHROM"] == "chr1"].sample(random_state=rng), 0.7),
]
sums = {"ldl": 0.3 * covariates["x1"], "disease": 0.3 * covariates["x1"] - 3.4}
planted = []
for trait, cause, variants, effect in causes:
    sums[trait] = sums[trait] + effect * burden(variants)
    planted.append((trait, cause, variants["CHROM"].iloc[0], variants["POS"].min(), variants["POS"].max(), effect))

ldl = sums["ldl"] + rng.standard_normal(n)
disease = rng.binomial(1, special.expit(sums["disease"]))
pheno = pd.DataFrame({"IID": covariates["IID"], "ldl": ldl.round(3), "disease": disease})
pheno.to_csv("pheno.tsv", sep="\t", index=False)
columns = ["trait", "cause", "chrom", "start", "end", "effect"]
pd.DataFrame(planted, columns=columns).to_csv("planted.tsv", sep="\t", index=False)
