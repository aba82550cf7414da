"""Nine kinds of signal region, and the share of each that a scan detects."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Variants
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.scan.report import make_report
from validation.cell import Result
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.null_traits import Rng
from validation.power import BASE, SCANS

TRAITS = 200
SHORT, LONG = (50, 80), (180, 180)  # a region's variants
MARGINS = 200, 400  # variants before a region's start, and after it
OMNIBUS = replace(BASE, statistic="omnibus")
METHODS = {
    "q": BASE,
    "z, beta": SCANS["z, beta"],
    "omnibus": OMNIBUS,
    "omnibus, annotated": replace(OMNIBUS, annotate=("damage",)),
}


@dataclass(frozen=True)
class Sequence:
    variants: Variants
    damage: Array  # a PHRED score, unrelated to the genotypes


Chooser = Callable[[Sequence, Array, Rng], Array]  # the causal variants, from the region's
Sizes = Callable[[Array, Array], Array]  # of their effects, from their MAF and MAC


def _both_ends_and_others(exponent: float) -> Chooser:
    def choose(sequence: Sequence, region: Array, rng: Rng) -> Array:
        others = rng.permutation(region[1:-1])[: round(len(region) ** exponent) - 2]
        return np.concatenate([region[:1], others, region[-1:]])

    return choose


def _rarest(sequence: Sequence, region: Array, rng: Rng) -> Array:
    return region[sequence.variants.mac[region] <= 10]


def _any_one(sequence: Sequence, region: Array, rng: Rng) -> Array:
    return rng.permutation(np.flatnonzero(sequence.variants.mac >= 10))[:1]


def _most_damaging(sequence: Sequence, region: Array, rng: Rng) -> Array:
    return region[np.argsort(-sequence.damage[region])[: len(region) // 10]]


def _by_maf(c: float) -> Sizes:
    return lambda maf, mac: c * np.abs(np.log10(maf))


def _constant(size: float) -> Sizes:
    return lambda maf, mac: np.full(len(maf), size)


@dataclass(frozen=True)
class Design:
    choose: Chooser
    sizes: Sizes
    one_sign: bool = False
    lengths: tuple[int, int] = SHORT


DESIGNS = {
    "dense, one sign": Design(_both_ends_and_others(2 / 3), _by_maf(0.185), one_sign=True),
    "dense": Design(_both_ends_and_others(2 / 3), _by_maf(0.185)),
    "sparse": Design(_both_ends_and_others(1 / 2), _by_maf(0.30)),
    "constant": Design(_both_ends_and_others(2 / 3), _constant(0.3)),
    "long": Design(_both_ends_and_others(2 / 3), _by_maf(0.12), lengths=LONG),
    "burden": Design(_rarest, _constant(0.65), one_sign=True),
    "ultra-rare": Design(_rarest, _constant(1.1)),
    "single": Design(_any_one, lambda maf, mac: np.sqrt(32 / mac)),
    "annotated": Design(_most_damaging, _by_maf(0.17), lengths=LONG),
}
UNANNOTATED = [name for name in DESIGNS if name != "annotated"]


def phred_scores(n: int, rng: Rng) -> Array:
    return np.round(-10 * np.log10(1 - rng.random(n)), 2)


def choose_causal(sequence: Sequence, design: Design, rng: Rng) -> Array:
    first = rng.integers(MARGINS[0], len(sequence.variants) - MARGINS[1])
    region = np.arange(first, first + rng.integers(*design.lengths, endpoint=True))
    return np.sort(design.choose(sequence, region, rng))


def genetic_values(variants: FilteredBlock, causal: Array, design: Design, n: int, rng: Rng) -> Array:
    values, signs = np.zeros(n), 1 if design.one_sign else rng.choice([-1, 1], len(causal))
    for j, effect in zip(causal, signs * design.sizes(variants.maf[causal], variants.mac[causal]), strict=True):
        samples, doses = variants.carriers.of(j)
        values[samples] += effect * doses
    return values


def measure(genotypes: Genotypes, design: Design, seed: int) -> Result:
    """Each method's detection rate, on the same traits."""
    rng = np.random.default_rng(seed)
    variants = genotypes.rare_variants()
    sequence = Sequence(variants, phred_scores(len(variants), rng))
    genotypes.annotate(METHODS["omnibus, annotated"], {"damage": sequence.damage})
    traits = []
    truth = []
    for _ in range(TRAITS):
        causal = choose_causal(sequence, design, rng)
        noise = rng.standard_normal(genotypes.n)
        traits.append(noise + genetic_values(variants, causal, design, genotypes.n, rng))
        truth.append(range(causal[0], causal[-1] + 1))
    drawn = Drawn("gaussian", np.empty((genotypes.n, 0)), traits)

    def detection(settings: Settings) -> float:
        report = make_report(genotypes.scan(genotypes.prepare(drawn, with_new_seed(settings, rng))))
        found = ([region.window.indexes for region in trait.significant] for trait in report.traits)
        hits = (
            any(r.start < true.stop and true.start < r.stop for r in own)
            for own, true in zip(found, truth, strict=True)
        )
        return sum(hits) / TRAITS

    return {"traits": TRAITS, "methods": {name: detection(settings) for name, settings in METHODS.items()}}


def five_annotations(genotypes: Genotypes, settings: Settings, rng: Rng) -> Settings:
    """Two scores, one that half of the variants lack, and two masks of which one is rare."""
    n = len(genotypes.rare_variants())
    columns = {name: phred_scores(n, rng) for name in "ab"} | {
        "c": np.where(rng.random(n) < 0.5, np.nan, rng.random(n)),
        "kind": rng.choice(["lof", "missense", "other"], n, p=[0.005, 0.1, 0.895]),
    }
    settings = replace(settings, annotate=("a", "b", "c"), mask=("lof=kind:lof", "coding=kind:lof,missense"))
    genotypes.annotate(settings, columns)
    return settings
