"""Traits with no genetic signal, and the odd cohorts that some of them need."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.genotypes.vcf.header import COLUMNS
from qscan_cli.simulate import genomes
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import draw_covariates, draw_trait
from validation.harness import Drawn

Rng = np.random.Generator
Maker = Callable[[int, int, Rng], Drawn]  # (samples, traits, rng)


def continuous(noise: Callable[[Rng, int], Array] = Rng.standard_normal, covariates: int = 2) -> Maker:
    def make(n: int, traits: int, rng: Rng) -> Drawn:
        x = np.column_stack([draw_covariates(n, rng), rng.standard_normal((n, covariates - 2))])
        return Drawn("gaussian", x, [0.5 * x[:, :2].sum(axis=1) + noise(rng, n) for _ in range(traits)])

    return make


def binary(case_share: float) -> Maker:
    def make(n: int, traits: int, rng: Rng) -> Drawn:
        x, scenario = draw_covariates(n, rng), Scenario(family="binomial", case_share=case_share)
        return Drawn("binomial", x, [draw_trait(np.zeros(n), x, scenario, rng) for _ in range(traits)])

    return make


def counts(size: float | None) -> Maker:
    """Poisson, or negative binomial with variance μ + μ²/size."""

    def make(n: int, traits: int, rng: Rng) -> Drawn:
        x = draw_covariates(n, rng)
        mean = np.exp(0.5 + 0.5 * x.sum(axis=1))
        rates = (mean if size is None else rng.gamma(size, mean / size) for _ in range(traits))
        return Drawn("poisson", x, [rng.poisson(rate).astype(float) for rate in rates])

    return make


def two_groups(spread: float) -> Maker:
    """The first half (African ancestry) has a mean higher by 1 and `spread` times the standard deviation."""

    def make(n: int, traits: int, rng: Rng) -> Drawn:
        first = np.arange(n) < n // 2
        drawn = continuous(lambda rng, n: first + np.where(first, spread, 1) * rng.standard_normal(n))(n, traits, rng)
        return Drawn("gaussian", np.column_stack([drawn.covariates, first]), drawn.values)

    return make


def discrete(family: str, draw: Callable[[Rng, Array, Array], Array], ancestries: bool = False) -> Maker:
    """With strong covariates. `draw` takes x₁ + 0.5 x₂, and marks the samples whose trait is to vary more."""

    def make(n: int, traits: int, rng: Rng) -> Drawn:
        x, wider = draw_covariates(n, rng), (np.arange(n) < n // 2) & ancestries
        values = [draw(rng, x @ [1, 0.5], wider).astype(float) for _ in range(traits)]
        return Drawn(family, np.column_stack([x, wider]) if ancestries else x, values)

    return make


def _poisson(rng: Rng, mean: Array, extra: Array | float) -> Array:
    """With variance (1 + extra) μ."""
    scale = np.maximum(extra, 1e-9)
    return rng.poisson(rng.gamma(mean / scale, scale))


def sparse_counts(rng: Rng, linear: Array, wider: Array) -> Array:
    return _poisson(rng, np.exp(linear - 2.5), 1.25 * wider)


def overdispersed_counts(rng: Rng, linear: Array, wider: Array) -> Array:
    size = np.where(wider, 0.7, 2)  # the variance is μ + μ²/size
    return rng.poisson(rng.gamma(size, np.exp(linear) / size))


def zero_inflated_counts(rng: Rng, linear: Array, wider: Array) -> Array:
    kept = np.where(wider, 0.35, 0.6)  # the mean is the same for all
    return rng.poisson(np.exp(linear - 0.5) / kept) * (rng.random(len(linear)) < kept)


def ordinal_score(rng: Rng, linear: Array, wider: Array) -> Array:
    return np.digitize(linear + np.where(wider, 1.5, 1) * rng.logistic(size=len(linear)), [2.5, 3.5, 4.5])


def mostly_zeros(rng: Rng, linear: Array, wider: Array) -> Array:
    """Like pack-years."""
    smokes = linear + rng.logistic(size=len(linear)) > 1.5
    return smokes * rng.gamma(2, 10, len(linear)) * np.where(wider, 1.5, 1)


def odd_cohort(folder: Path, kind: str, n: int, length: int) -> str:
    """A VCF of two ancestries; with 5% missing calls; or of chromosome X, where every other sample is male."""
    path = folder / f"{kind}_n{n}_{length}.vcf.gz"
    if path.exists():
        return str(path)
    rng = np.random.default_rng(0)
    people = {"AFR": n // 2, "EUR": n // 2} if kind == "ancestries" else {"AA": n}
    trees = genomes.ancestry(people, length, np.random.SeedSequence(0))
    lines = ["##fileformat=VCFv4.2", "\t".join([*COLUMNS, *genomes.sample_names(n)])]
    text = np.array(["0/0", "0/1", "1/1", "./.", "0", "1"])
    chrom = "chrX" if kind == "x" else "chr1"
    for site in trees.variants():
        doses = site.genotypes.reshape(n, 2).sum(axis=1)
        if kind == "missing":
            doses[rng.random(n) < 0.05] = 3
        if kind == "x":
            doses[::2] = 4 + site.genotypes[::4]
        lines.append(f"{chrom}\t{int(site.position) + 1}\t.\tA\tC\t.\t.\t.\tGT\t" + "\t".join(text[doses].tolist()))
    partial = path.with_suffix(f".{os.getpid()}.gz")
    genomes.write_indexed((f"{line}\n".encode() for line in lines), str(partial), f"{path}.tbi")
    partial.rename(path)
    return str(path)
