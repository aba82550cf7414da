"""Traits with common causal variants, scanned with and without their background."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.filtering import Filters, SampleFilter
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.report import make_report
from validation.cell import Result
from validation.families import Families
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.near_signal import Detector, Method, Planted
from validation.null_traits import Rng

NULL_TRAITS, TRAITS_WITH_A_SIGNAL = 1000, 300
WITHOUT, WITH = "without", "with"
SETTINGS = Settings(statistic="omnibus", alpha=(0.01,))
# Like height in UK Biobank: in each Mb 20 causal variants, a few large among many small, whose χ² add to 70.
CAUSAL_IN_A_MEGABASE, MEAN_CHI_SQUARE = 20, 3.5
SIZES, SHARES_OF_SIZES = np.array([1, 10, 100]), np.array([0.8, 0.18, 0.02])
CASE_SHARE = 0.1
DISTANT_VARIANTS = 30
BESIDE_A_LOCUS = 5  # traits in one scan without the background: the shadows of more do not fit in memory
MARGIN = 1000  # variants between a stretch and the ends of its chromosome


@dataclass(frozen=True)
class Kind:
    """Strengths are on the scale of χ², beside a noise of variance 1."""

    is_polygenic: bool = True
    locus: float = 0  # the strength of one more common variant
    odds_ratio: float = 0  # of one more common variant, which makes the trait a disease
    distant: float = 0  # the strength of some common variants together, none on the chromosome of the rare signal


class Traits:
    """Draws traits of one kind, in a cohort whose chromosomes have 1 Mb each. Rare signals lie on the first."""

    def __init__(self, people: Genotypes | Families, kind: Kind, ancestry: Array | None = None) -> None:
        """`ancestry`, each sample's share of one of two, changes the trait and is a covariate."""
        self._families = people if isinstance(people, Families) else None
        self.genotypes = genotypes = self._families.genotypes if self._families else people
        self._kind = kind
        self._covariates = np.empty((genotypes.n, 0)) if ancestry is None else ancestry[:, None]
        self._rare = genotypes.rare_variants()
        everything = Settings(max_maf=1.0)
        filters = Filters(everything, [SampleFilter(np.arange(genotypes.n), genotypes.n, everything)])
        common = [
            (block.chrom, block.carriers[block.maf >= SETTINGS.max_maf])
            for _, (block,) in BlockStream(genotypes, [], filters)
        ]
        self._common = Carriers.join([carriers for _, carriers in common])
        self._first_distant = sum(len(carriers) for chrom, carriers in common if chrom == self._rare.chrom)
        self._megabases = len({chrom for chrom, _ in common})
        self.has_a_locus = bool(kind.locus)
        self.share_a_null = not (kind.odds_ratio or self._families)

    def drawn(self, values: list[Array], way: str) -> Drawn:
        family = "binomial" if self._kind.odds_ratio else "gaussian"
        kinship = self._families and self._families.kinship_file
        return Drawn(family, self._covariates, values, kinship, has_background=way == WITH)

    def draw(self, rng: Rng, rare_part: Array | float = 0) -> Array:
        kind, n = self._kind, self.genotypes.n
        genetic = rare_part + self._covariates.sum(axis=1)
        if kind.is_polygenic:
            causal = rng.choice(len(self._common), CAUSAL_IN_A_MEGABASE * self._megabases, replace=False)
            variances = rng.choice(SIZES, len(causal), p=SHARES_OF_SIZES) * MEAN_CHI_SQUARE / (SIZES @ SHARES_OF_SIZES)
            genetic += self._sum(self._common, causal, rng.normal(0, variances**0.5))
        if kind.distant:
            causal = rng.choice(np.arange(self._first_distant, len(self._common)), DISTANT_VARIANTS, replace=False)
            distant = self._sum(self._common, causal, rng.standard_normal(len(causal)))
            genetic += distant * kind.distant**0.5 / np.linalg.norm(distant)
        locus = self._centred(self._common, rng.integers(len(self._common)))
        if kind.odds_ratio:
            log_odds = genetic / (CASE_SHARE * (1 - CASE_SHARE)) ** 0.5 + np.log(kind.odds_ratio) * locus
            intercept = optimize.brentq(lambda value: special.expit(value + log_odds).mean() - CASE_SHARE, -20, 20)
            return (rng.random(n) < special.expit(intercept + log_odds)).astype(int)
        noise = self._families.liability(rng) if self._families else rng.standard_normal(n)
        return genetic + locus * kind.locus**0.5 / np.linalg.norm(locus) + noise

    def single(self, rng: Rng) -> Planted:
        """One low-frequency variant raises the trait."""
        causal = rng.choice(np.flatnonzero(self._rare.maf >= 0.005), 1)
        return Planted(self.draw(rng, self._sum(self._rare.carriers, causal, np.sqrt([50]))), causal, sign=1)

    def several(self, rng: Rng) -> Planted:
        """The five commonest rare variants of a stretch have effects of either sign."""
        stretch = rng.integers(MARGIN, len(self._rare) - MARGIN) + np.arange(150)
        causal = np.sort(stretch[np.argsort(self._rare.mac[stretch], kind="stable")[-5:]])
        effects = rng.choice([-1, 1], len(causal)) * 14**0.5
        return Planted(self.draw(rng, self._sum(self._rare.carriers, causal, effects)), causal)

    def _sum(self, carriers: Carriers, causal: Array, effects: Array) -> Array:
        """Each effect is the root of a strength."""
        doses = np.array([self._centred(carriers, variant) for variant in causal])
        return effects / np.linalg.norm(doses, axis=1) @ doses

    def _centred(self, carriers: Carriers, variant: int) -> Array:
        doses = np.bincount(*carriers.of(variant), minlength=self.genotypes.n)
        return doses - doses.mean()


def false_regions(traits: Traits, seed: int, with_it: int = NULL_TRAITS, without_it: int = NULL_TRAITS) -> Result:
    """Counts the regions of so many traits without a rare signal. Both ways scan the same ones, as far as they go."""
    rng = np.random.default_rng(seed)
    if traits.share_a_null:
        settings, together = replace(SETTINGS, null="gaussian", replicates=999), 200
    else:
        settings, together = replace(SETTINGS, replicates=99), 20
    wanted = {WITHOUT: without_it, WITH: with_it}
    regions: dict[str, list[int]] = {way: [] for way in wanted}
    for first in range(0, with_it, together):
        values = [traits.draw(rng) for _ in range(together)]
        settings = with_new_seed(settings, rng)
        for way in wanted:
            still_wanted = values[: max(0, wanted[way] - first)]
            step = BESIDE_A_LOCUS if way == WITHOUT and traits.has_a_locus else together
            for start in range(0, len(still_wanted), step):
                analysis = traits.genotypes.prepare(traits.drawn(still_wanted[start : start + step], way), settings)
                regions[way] += [len(own.significant) for own in make_report(traits.genotypes.scan(analysis)).traits]
    return {
        way: {"traits": len(own), "share": 1 - Counter(own)[0] / len(own), "mean": float(np.mean(own))}
        for way, own in regions.items()
    }


def detection(traits: Traits, seed: int, each: int = TRAITS_WITH_A_SIGNAL) -> Result:
    """Both ways scan the same traits. Their threshold is that of one trait of this kind, scanned in the same way."""
    settings = replace(SETTINGS, null="gaussian") if traits.share_a_null else SETTINGS
    result: Result = {"traits": each, "found": {}, "wrong_sign": {}}
    for way in (WITHOUT, WITH):
        rng = np.random.default_rng(seed)
        detector = Detector(traits.genotypes, traits.drawn([traits.draw(rng)], way), with_new_seed(settings, rng))
        designs = {design.__name__: partial(design, rng) for design in (traits.single, traits.several)}
        measured = detector.measure(designs, {way: Method()}, each)
        for key in ("found", "wrong_sign"):
            result[key] = {design: result[key].get(design, {}) | measured[key][design] for design in designs}
    return result
