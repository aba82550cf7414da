"""Signals in a cohort as dense as a biobank's: those of a rare disease, their like in other traits, and long ones.

Each trait of a cell deals out the same values, in the order of its own liability. So all have one null.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special, stats

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.block import FilteredBlock
from validation import designs
from validation.cell import Result
from validation.families import Families
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.near_signal import Detector, Method, Planted
from validation.null_traits import Rng

TRAITS = 200  # for each design
SETTINGS = Settings(statistic="omnibus", alpha=(0.002,), replicates=9999)
CORRECTED, UNCORRECTED = "corrected", "1.1"
SHORT, LONG = "omnibus", "`--long 16000`"
CORRECTIONS = {UNCORRECTED: Method(corrected=False), CORRECTED: Method()}
LENGTHS = {SHORT: Method(), LONG: Method(long=16_000)}
MARGIN = 300  # variants between a stretch and the ends of the cohort
LEAST_RISK, MOST_RISK = 1e-6, 0.95
MASKED_SHARE = 0.005
LONG_SIGNAL_BASES, LONG_SIGNAL_MAC, LONG_SIGNAL_STRENGTH = 8000, 20, 45

Groups = Callable[[Array, Rng], Sequence[Array]]  # from the MACs, the variants whose carriers share each effect


@dataclass(frozen=True)
class Design:
    groups: Groups
    strength: float  # of each group, on the scale of χ²
    sign: int = 1


def _one_variant(least_mac: float, most_mac: float = np.inf) -> Groups:
    return lambda mac, rng: [rng.choice(np.flatnonzero((least_mac <= mac) & (mac <= most_mac)), 1)]


def _stretch(mac: Array, length: int, rng: Rng) -> Array:
    first = rng.integers(MARGIN, len(mac) - 2 * MARGIN)
    return np.arange(first, first + length)


def _four_commonest(mac: Array, rng: Rng) -> list[Array]:
    stretch = _stretch(mac, 200, rng)
    return np.split(stretch[np.argsort(-mac[stretch], kind="stable")[:4]], 4)


def _all_ultra_rare(mac: Array, rng: Rng) -> list[Array]:
    stretch = _stretch(mac, 100, rng)
    return [stretch[mac[stretch] <= 10]]


def _some_ultra_rare(mac: Array, rng: Rng) -> list[Array]:
    return [rng.permutation(_all_ultra_rare(mac, rng)[0])[:14]]


LOW_FREQUENCY = "low-frequency"
FIVE_DESIGNS = {
    LOW_FREQUENCY: Design(_one_variant(500), 40),
    "rare": Design(_one_variant(20, 100), 40),
    "several": Design(_four_commonest, 16),
    "burden": Design(_all_ultra_rare, 45),
    "penetrant": Design(_some_ultra_rare, 65),
}
LOWERING = "lowering"
PROTECTIVE = Design(_one_variant(3000), 40, sign=-1)  # fewer carriers expect too few cases to lack so many


@dataclass(frozen=True)
class Disease:
    risk: float  # of those who carry nothing
    share: float  # of cases, with those that a signal typically adds
    family = "binomial"

    def values(self, levels: Array) -> Array:
        return (levels > 1 - self.share).astype(int)

    def noise(self, normal: Array) -> Array:
        return special.logit(special.ndtr(normal))

    def effect(self, design: Design, carriers: int) -> float:
        """Finds the log odds ratio at which the carriers' expected cases have the design's strength as deviance."""

        def shortfall(risk: float) -> float:
            divergence = special.rel_entr(risk, self.risk) + special.rel_entr(1 - risk, 1 - self.risk)
            return design.strength - 2 * carriers * divergence

        risk = MOST_RISK if design.sign > 0 else LEAST_RISK
        if shortfall(risk) < 0:
            risk = optimize.brentq(shortfall, self.risk, risk)
        return special.logit(risk) - special.logit(self.risk)


@dataclass(frozen=True)
class Measurement:
    family: str
    values: Callable[[Array], Array]  # its quantile function
    boost: float = 1.5  # of a design's strength in the normal liability, since the values show only part of that

    def noise(self, normal: Array) -> Array:
        return normal

    def effect(self, design: Design, carriers: int) -> float:
        return design.sign * (self.boost * design.strength / carriers) ** 0.5


@dataclass(frozen=True)
class Study:
    trait: Disease | Measurement
    lowering: Design | None = None
    covariate: float = 0  # the standard deviation of its part in the liability
    has_mask: bool = False
    parts: int = 1  # more are meta-analysed


RARE_DISEASE = Disease(0.01, 0.0105)
LOG_NORMAL = Measurement("gaussian", stats.lognorm(1).ppf)
COUNTS = Measurement("poisson", stats.poisson(0.3).ppf)
LOWERS_A_MEASUREMENT = Design(_one_variant(500), 60, sign=-1)


def detection(people: Genotypes | Families, study: Study, seed: int, traits: int = TRAITS) -> Result:
    """Measures the omnibus with and without its correction."""
    rng = np.random.default_rng(seed)
    families = people if isinstance(people, Families) else None
    genotypes = families.genotypes if families else people
    n, variants = genotypes.n, genotypes.rare_variants()
    covariates = rng.standard_normal((n, 1 if study.covariate else 0))
    parts = [np.arange(k, n, study.parts) for k in range(study.parts)]
    ascending = [study.trait.values((np.arange(len(part)) + 0.5) / len(part)) for part in parts]

    def deal(genetic: Array) -> Array:
        noise = study.trait.noise(families.liability(rng) if families else rng.standard_normal(n))
        liability = genetic + study.covariate * covariates.sum(axis=1) + noise
        values = np.empty(n, ascending[0].dtype)
        for part, own in zip(parts, ascending, strict=True):
            values[part[np.argsort(liability[part])]] = own
        return values

    def plant(design: Design) -> Planted:
        groups = design.groups(variants.mac, rng)
        genetic = np.zeros(n)
        for group in groups:
            carriers = np.unique(np.concatenate([variants.carriers.of(j)[0] for j in group]))
            genetic[carriers] = study.trait.effect(design, len(carriers))
        return Planted(deal(genetic), np.sort(np.concatenate(groups)), design.sign)

    settings = with_new_seed(SETTINGS, rng)
    if study.has_mask:
        settings = replace(settings, mask=("lof=kind:lof",))
        genotypes.annotate(settings, {"kind": np.where(rng.random(len(variants)) < MASKED_SHARE, "lof", "other")})
    reference = Drawn(study.trait.family, covariates, [deal(np.zeros(n))], families and families.kinship_file)
    chosen = FIVE_DESIGNS | ({LOWERING: study.lowering} if study.lowering else {})
    detector = Detector(genotypes, reference, settings, parts if study.parts > 1 else ())
    return detector.measure({name: partial(plant, design) for name, design in chosen.items()}, CORRECTIONS, traits)


def long_signal(genotypes: Genotypes, seed: int, traits: int = TRAITS) -> Result:
    """Measures the omnibus with and without --long, where all the rarest variants of 8 kb raise a normal trait."""

    def plant(variants: FilteredBlock, rng: Rng) -> Planted:
        start = rng.integers(variants.pos[0], variants.pos[-1] - LONG_SIGNAL_BASES)
        within = (start <= variants.pos) & (variants.pos <= start + LONG_SIGNAL_BASES)
        is_causal = within & (variants.mac <= LONG_SIGNAL_MAC)
        samples, doses = variants.carriers[is_causal].burdens((variants.mac[is_causal] + 5) ** -0.5).of(0)
        values = rng.standard_normal(genotypes.n)
        values[samples] += doses * LONG_SIGNAL_STRENGTH**0.5 / np.linalg.norm(doses)
        return Planted(values, np.flatnonzero(is_causal), sign=1)

    settings = replace(SETTINGS, alpha=(0.001,), null="gaussian")
    return _by_length(genotypes, {"8 kb": plant}, settings, seed, traits)


def cost_of_long_windows(genotypes: Genotypes, seed: int) -> Result:
    """Measures the omnibus with and without --long, on the designs that have no need of it."""

    def plant(design: designs.Design, variants: FilteredBlock, rng: Rng) -> Planted:
        causal = designs.choose_causal(designs.Sequence(variants, np.empty(0)), design, rng)
        genetic = designs.genetic_values(variants, causal, design, genotypes.n, rng)
        return Planted(genetic + rng.standard_normal(genotypes.n), causal, int(design.one_sign))

    planters = {name: partial(plant, designs.DESIGNS[name]) for name in designs.UNANNOTATED}
    return _by_length(genotypes, planters, designs.OMNIBUS, seed, TRAITS)


def _by_length(
    genotypes: Genotypes,
    planters: Mapping[str, Callable[[FilteredBlock, Rng], Planted]],
    settings: Settings,
    seed: int,
    traits: int,
) -> Result:
    """The traits are normal, so the gaussian null holds, and it is the same for all of them."""
    rng = np.random.default_rng(seed)
    variants = genotypes.rare_variants()
    reference = Drawn("gaussian", np.empty((genotypes.n, 0)), [rng.standard_normal(genotypes.n)])
    detector = Detector(genotypes, reference, with_new_seed(settings, rng))
    return detector.measure({name: partial(plant, variants, rng) for name, plant in planters.items()}, LENGTHS, traits)


def mean_detection(result: Result, method: str) -> float:
    """Averages over the designs, but for one that lowers the trait."""
    return float(np.mean([found[method] for design, found in result["found"].items() if design != LOWERING]))
