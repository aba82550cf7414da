"""`qscan genes`: its error rates, and what it finds beside regenie."""

import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.exomes import MISSENSE, REGENIE, STOP, Exome
from qscan_cli.base.arrays import Array
from validation import error_rate
from validation.cell import Result
from validation.harness import Genotypes, tables_written_by
from validation.null_traits import Maker, Rng

QSCAN, PEER = "qscan", "regenie"
SIZES_OF_GENES = (1, 1, 1, 1, 2, 2, 5, 12, 40, 150)  # in variants, over and over
TRAITS_TOGETHER = 20


def error_rates(genotypes: Genotypes, make: Maker, seed: int, traits: int = 1000) -> Result:
    """Also gives the shares of `p_set` at or below each level, for all sets and for those of one singleton."""
    rng = np.random.default_rng(seed)
    variants = genotypes.rare_variants()
    sites = [variants.name(j).split(":") for j in range(len(variants))]
    table = pd.DataFrame(sites, columns=["chrom", "pos", "ref", "alt"])
    table["gene"] = [f"G{k}" for k in np.repeat(table.index, np.resize(SIZES_OF_GENES, len(table)))[: len(table)]]
    table["kind"] = rng.choice([STOP, MISSENSE], len(table), p=[0.2, 0.8])
    found = []
    with tempfile.NamedTemporaryFile() as file:
        table.to_csv(file.name, sep="\t", index=False)
        options = f"--annotation-file {file.name} --mask lof=kind:{STOP} --mask coding=kind:{STOP},{MISSENSE}"
        for _ in range(traits):
            words = f"genes {options} --replicates 99 --seed {rng.integers(2**62)}"
            found.append(genotypes.run(words, make(genotypes.n, 1, rng))[["mac", "p_set", "p_fwer"]])
    sets = pd.concat(found)

    def shares(p_values: Array) -> dict[str, float]:
        return {str(level): float(np.mean(p_values <= level + 1e-9)) for level in error_rate.ALPHAS}

    return {
        "worth": traits,
        "sets": len(found[0]),
        "rates": shares(np.array([own["p_fwer"].min() for own in found])),
        "shares": shares(sets["p_set"].dropna()),
        "shares_of_singletons": shares(sets.query("mac == 1")["p_set"].dropna()),
    }


class Design(NamedTuple):
    causal: Callable[[pd.DataFrame, Rng], pd.DataFrame]  # from a gene's variants
    strength: float  # the χ² that a test would expect if it knew the causal variants and their signs
    falls_with_count: float = 0.5  # as qscan's weights assume
    has_one_sign: bool = True
    moves_the_whole: bool = True  # the burden of the whole set, and not only that of the region


def _stops(gene: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return gene[gene["kind"] == STOP]


def _coding(gene: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return gene[gene["kind"].isin([STOP, MISSENSE])]


def _two_exons(gene: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    first = rng.integers(9)
    return gene[(gene["kind"] == MISSENSE) & gene["exon"].between(first, first + 1)]


def _some_missense(gene: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return gene[gene["kind"] == MISSENSE].sample(frac=0.3, random_state=rng)


def _one_variant(gene: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return _coding(gene, rng).nlargest(10, "mac").sample(1, random_state=rng)


FOUR_DESIGNS = {
    "lof": Design(_stops, 26, falls_with_count=0),
    "coding": Design(_coding, 26),
    "domain": Design(_two_exons, 36),
    "both ways": Design(_some_missense, 110, has_one_sign=False),
}
DESIGNS = FOUR_DESIGNS | {
    "equal effects": Design(_coding, 26, 0),
    "one variant": Design(_one_variant, 30, 0, moves_the_whole=False),
}


class Study(NamedTuple):
    traits: int  # for each design
    alpha: float
    options: str
    case_share: float = 0  # of a disease
    covariate: float = 0.5  # the standard deviation of its part
    small_genes: int = 0


NORMAL = Study(200, 0.001, "--null gaussian --replicates 9999")
DISEASE = Study(100, 0.002, "--replicates 999", case_share=0.02, covariate=1.2, small_genes=990)


def detection(cohort: str, study: Study, seed: int) -> Result:
    """regenie finds a gene if its `GENE_P` is at most α over the number of genes."""
    rng = np.random.default_rng(seed)
    found = {design: Counter[str]() for design in DESIGNS}
    wrong = Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        exome = Exome(cohort, Path(folder), small_genes=study.small_genes)
        covariate = rng.standard_normal(len(exome.ids))
        covars = exome.table("covars", {"x": covariate})
        for name in list(DESIGNS) * (study.traits // TRAITS_TOGETHER):
            design = DESIGNS[name]
            genes = {f"trait{t}": rng.choice(exome.coding["gene"].unique()) for t in range(TRAITS_TOGETHER)}
            values = {trait: _plant(exome, gene, design, study, covariate, rng) for trait, gene in genes.items()}
            pheno = exome.table("pheno", values)
            options = f"{study.options} --alpha {study.alpha} --seed {rng.integers(2**62)}"
            sets, regions = tables_written_by(f"{exome.by_qscan(pheno, covars)} {options}", "genes", "regions")
            hits = sets[(sets["significant"] == 1) & (sets["gene"] == sets["trait"].map(genes))]
            best = hits.sort_values("statistic").groupby("trait").last()
            found[name][QSCAN] += len(best)
            effects = [regions[regions["genes"] == regions["trait"].map(genes)].set_index("trait")["beta_burden"]]
            effects += [best["beta_burden"]] * design.moves_the_whole
            is_right = (pd.concat(effects, axis=1) > 0).all(axis=1)
            wrong[name] += design.has_one_sign * int((~is_right).sum())
            for gene in set(genes.values()) if REGENIE else ():  # its GENE_P does not depend on the other genes
                own = [trait for trait in genes if genes[trait] == gene]
                command = f"{exome.by_regenie(pheno, covars, bool(study.case_share))} --out {folder}/peer"
                command += f" --extract-setlist {gene} --phenoColList {','.join(own)}"
                subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)
                p_values = [_gene_p(f"{folder}/peer_{trait}.regenie", gene) for trait in own]
                found[name][PEER] += sum(p <= study.alpha / exome.n_genes for p in p_values)
    return {
        "traits": study.traits,
        "genes": exome.n_genes,
        "found": {name: {tool: n / study.traits for tool, n in own.items()} for name, own in found.items()},
        "wrong_sign": {name: {QSCAN: wrong[name] / study.traits} for name in DESIGNS},
    }


def _plant(exome: Exome, gene: str, design: Design, study: Study, covariate: Array, rng: Rng) -> Array:
    causal = design.causal(exome.coding[exome.coding["gene"] == gene], rng)
    signs = 1 if design.has_one_sign else rng.choice([-1, 1], len(causal))
    burden = exome.burden(causal, signs * (causal["mac"].to_numpy() + 5.0) ** -design.falls_with_count)
    linear = study.covariate * covariate
    if not study.case_share:
        return linear + burden * design.strength**0.5 / np.linalg.norm(burden) + rng.standard_normal(len(burden))
    linear = linear + optimize.brentq(lambda value: special.expit(value + linear).mean() - study.case_share, -20, 20)
    carriers = np.flatnonzero(burden)
    before = special.expit(linear[carriers])

    def shortfall(effect: float) -> float:
        """The strength is here the deviance that the carriers are expected to have."""
        risks = special.expit(linear[carriers] + effect * burden[carriers])
        return design.strength - 2 * np.sum(special.rel_entr(risks, before) + special.rel_entr(1 - risks, 1 - before))

    most = 20 / np.abs(burden).max()
    effect = optimize.brentq(shortfall, 0, most) if shortfall(most) < 0 else most
    return (rng.random(len(burden)) < special.expit(linear + effect * burden)).astype(int)


def _gene_p(path: str, gene: str) -> float:
    rows = pd.read_csv(path, sep=" ", comment="#")
    return 10 ** -rows.loc[(rows["TEST"] == "GENE_P") & (rows["ID"] == gene), "LOG10P"].item()


def mean_detection(result: Result, tool: str) -> float:
    return float(np.mean([result["found"][design][tool] for design in FOUR_DESIGNS]))
