"""Every experiment, as cells that run and are saved one by one. A cell's seed follows from its name."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cohorts import cohort, paper_cohort
from qscan_cli.base.settings import Settings
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.stats.threshold import asymptotic_bound, threshold, threshold_interval
from validation import designs, error_rate, families, inflation, meta, null_traits, power
from validation.families import Families
from validation.harness import Genotypes
from validation.null_traits import Maker, binary, continuous, counts, two_groups

SIZES = (2500, 5000, 10_000)
PAPER_LENGTH, SHORT, META_LENGTH = 10_000_000, 200_000, 100_000
NULL_LENGTH, POWER_LENGTH = 3_000_000, 2_000_000  # unless the paper's length is asked for
SPARSITIES = {"2/3": (2 / 3, 0.185), "1/2": (1 / 2, 0.30)}
POSITIVE = (1.0, 0.8, 0.5)
OWN_NULL = Settings(replicates=99)  # a Monte Carlo test is exact at 0.05 and 0.01 with 99 replicates
SHARED_NULL = Settings(null="gaussian")


@dataclass(frozen=True)
class Case:
    make: Maker
    cohort: str = "plain"
    samples: int = 2500
    transform: str = "none"
    discrete: bool = False


LOG_NORMAL, STUDENT = (
    continuous(lambda rng, n: rng.lognormal(size=n)),
    continuous(lambda rng, n: rng.standard_t(4, n)),
)
REAL = "real genotypes"
BEYOND = {
    "normal": Case(continuous()),
    "50% cases": Case(binary(0.5), discrete=True),
    "10% cases": Case(binary(0.1), discrete=True),
    "2% cases": Case(binary(0.02), discrete=True),
    "1% cases": Case(binary(0.01), discrete=True),
    "log-normal": Case(LOG_NORMAL),
    "log-normal, transformed": Case(LOG_NORMAL, transform="residual-inverse-normal"),
    "Student t, 4 df": Case(STUDENT),
    "Student t, transformed": Case(STUDENT, transform="residual-inverse-normal"),
    "Poisson counts": Case(counts(None), discrete=True),
    "overdispersed counts": Case(counts(2), discrete=True),
    "two ancestries, unequal means": Case(two_groups(1), "ancestries"),
    "two ancestries, unequal variances": Case(two_groups(1.5), "ancestries"),
    "50 covariates, n = 1,000": Case(continuous(covariates=50), samples=1000),
    "5% missing calls": Case(continuous(), "missing"),
    REAL: Case(continuous(), "real"),
}
DISCRETE_TRAITS = {
    "sparse counts": ("poisson", null_traits.sparse_counts),
    "overdispersed counts": ("poisson", null_traits.overdispersed_counts),
    "zero-inflated counts": ("poisson", null_traits.zero_inflated_counts),
    "a score of 0 to 3": ("gaussian", null_traits.ordinal_score),
    "mostly zeros": ("gaussian", null_traits.mostly_zeros),
}
ONE_ANCESTRY, TWO_ANCESTRIES = "one ancestry", "two ancestries"
WEIGHTED = ("normal", "50% cases", "2% cases", "1% cases", "log-normal")
BERNOULLI = ("50% cases", "10% cases", "2% cases", "1% cases")
FAMILY_DATA = Path(__file__).parent.parent / "test_data/family"
HOUSEHOLDS, WAYS = {"genes alone": False, "household": True}, {"kinship": True, "ignored": False}
SINGLE_VARIANTS = ("normal", "counts", "3% cases", "20% cases")
ONE_REGION, UNADJUSTED = "one true region, in 30 Mb", "two ancestries, not adjusted for"
IGNORED_RELATIVES, MODELLED_RELATIVES = "relatives, ignored", "relatives, with kinship"
CONFOUNDED = (UNADJUSTED, IGNORED_RELATIVES)
INFLATION = ("normal", "log-normal", "1% cases", MODELLED_RELATIVES, ONE_REGION, *CONFOUNDED)
IN_FAMILIES, FIVE_ANNOTATIONS = "heritable, in families", "normal, five annotations"
OMNIBUS_CASES = ("normal", "log-normal", "1% cases", "50% cases", IN_FAMILIES, FIVE_ANNOTATIONS)
OMNIBUS_REPLICATES = (99, 19)
# A meta-analysis: its cohort, and each study's size and trait. In `ancestries`, the first 1,250 are African.
THIRDS, UNLIKE = (834, 833, 833), (1250, 1000, 250)
META_CASES = {
    "normal": ("plain", THIRDS, [continuous()] * 3),
    "log-normal": ("plain", THIRDS, [LOG_NORMAL] * 3),
    "1% cases": ("plain", THIRDS, [binary(0.01)] * 3),
    "20% cases": ("plain", THIRDS, [binary(0.2)] * 3),
    "unlike studies: log-normal, normal and Student t": ("ancestries", UNLIKE, [LOG_NORMAL, continuous(), STUDENT]),
    "unlike studies: 2%, 20% and 50% cases": ("ancestries", UNLIKE, [binary(0.02), binary(0.2), binary(0.5)]),
    "chromosome X: log-normal": ("x", THIRDS, [LOG_NORMAL] * 3),
    "chromosome X: 5% cases": ("x", THIRDS, [binary(0.05)] * 3),
}
META_FAMILIES = {"families: normal": "normal", "families: 3% cases": "3% cases"}
META_POWER = [
    (design, family, statistic)
    for design, statistic in (("dense", "q"), ("dense", "omnibus"), ("burden", "omnibus"))
    for family in ("gaussian", "binomial")
]
Cell = Callable[[int], dict[str, Any]]
_load = lru_cache(maxsize=1)(Genotypes)


class Cells:
    def __init__(self, cohorts: Path, real: Path | None, paper_length: bool) -> None:
        self.cohorts, self.real = cohorts, real
        self.null_length, self.power_length = (PAPER_LENGTH,) * 2 if paper_length else (NULL_LENGTH, POWER_LENGTH)

    def all(self) -> Iterator[tuple[str, Cell]]:
        for name, null in product(BEYOND, ("resample", "gaussian")):
            if name != REAL or self.real:
                yield (
                    f"beyond | {name} | {null}",
                    partial(self._beyond, BEYOND[name], replace(OWN_NULL, null=null)),
                )
        for name in WEIGHTED:
            settings = replace(OWN_NULL, statistic="z", weights="beta:1,25")
            yield f"beyond | {name} | z, beta", partial(self._beyond, BEYOND[name], settings)
        for (name, (family, draw)), people in product(DISCRETE_TRAITS.items(), (ONE_ANCESTRY, TWO_ANCESTRIES)):
            two = people == TWO_ANCESTRIES
            case = Case(null_traits.discrete(family, draw, two), "ancestries" if two else "plain", discrete=True)
            yield f"discrete | {name} | {people}", partial(self._beyond, case, OWN_NULL)
        yield from self._of_relatives()
        for name, replicates in product(OMNIBUS_CASES, OMNIBUS_REPLICATES):
            yield f"omnibus | {name} | {replicates}", partial(self._omnibus, name, replicates)
        for name, design in designs.DESIGNS.items():
            yield f"design | {name}", partial(self._design, design)
        for name in (*META_CASES, *META_FAMILIES):
            yield f"meta | {name}", partial(self._meta, name)
        for design, family, statistic in META_POWER:
            yield (
                f"meta power | {design} | {family} | {statistic}",
                partial(self._meta_power, design, family, statistic),
            )
        for name in INFLATION:
            yield f"inflation | {name}", partial(self._inflation, name)
        for name in BERNOULLI:
            yield (
                f"beyond | {name} | bernoulli",
                partial(self._beyond, BEYOND[name], OWN_NULL, bernoulli=True),
            )
        for n, sparsity, positive in product(SIZES, SPARSITIES, POSITIVE):
            xi, effect = SPARSITIES[sparsity]
            scenario = Scenario(traits=1000, sparsity=xi, effect=effect, positive=positive)
            methods = ["q", "m", "sliding", *(["z, beta"] if n == 5000 else [])]
            yield f"power | {n} | {sparsity} | {positive}", partial(self._power, n, scenario, methods)
        flat = Scenario(traits=1000, effect=0.3, effect_model="constant", positive=0.5)
        yield "power | constant effects", partial(self._power, 5000, flat, list(power.SCANS))
        strong = Scenario(traits=200, effect=0.4, positive=0.8)
        yield "shadows | one region", partial(self._shadows, replace(strong, regions=1))
        yield "shadows | two regions, 50 kb apart", partial(self._shadows, replace(strong, traits=1000, gap=50_000))
        yield "growth", self._growth
        for family, n, statistic in product(("binary", "continuous"), SIZES, "qm"):
            yield f"paper | {statistic} | {family} | {n}", partial(self._paper, statistic, family, n)

    def _of_relatives(self) -> Iterator[tuple[str, Cell]]:
        for name, household, way in product(families.TRAITS, HOUSEHOLDS, WAYS):
            yield f"families | {name} | {household} | {way}", partial(self._heritable, name, HOUSEHOLDS[household], way)
        for way in WAYS:
            yield f"affected siblings | {way}", partial(self._affected_siblings, way)
        for name in SINGLE_VARIANTS:
            yield f"single variants | {name}", partial(self._single_variants, name)
        yield "power | relatives", self._power_of_relatives

    def _mixed_families(self) -> Families:
        return Families(_load(f"{FAMILY_DATA}/genotypes.vcf.gz"), f"{FAMILY_DATA}/kinship.tsv")

    def _nuclear_families(self, length: int) -> Families:
        prefix = cohort(self.cohorts, 2400, 10, related_share=1)
        return Families(_load(f"{prefix}.vcf.gz", length), f"{prefix}.kinship.tsv")

    def _heritable(self, kind: str, household: bool, way: str, seed: int) -> dict[str, Any]:
        people = self._mixed_families()
        return error_rate.measure(
            people.genotypes, people.heritable(kind, household, WAYS[way]), OWN_NULL, 1000, 1, seed
        )

    def _affected_siblings(self, way: str, seed: int) -> dict[str, Any]:
        people = self._nuclear_families(SHORT)
        return error_rate.measure(people.genotypes, people.affected_siblings(WAYS[way]), OWN_NULL, 1000, 1, seed)

    def _single_variants(self, kind: str, seed: int) -> dict[str, Any]:
        return families.single_variants(self._mixed_families(), kind, 500, seed)

    def _power_of_relatives(self, seed: int) -> dict[str, Any]:
        scenario = Scenario(traits=500, regions=1, effect=0.25, positive=0.5)
        return families.power(self._mixed_families(), scenario, OWN_NULL, seed)

    def _omnibus(self, name: str, replicates: int, seed: int) -> dict[str, Any]:
        settings = Settings(statistic="omnibus", replicates=replicates)
        if name == IN_FAMILIES:
            people = self._mixed_families()
            return error_rate.measure(people.genotypes, people.heritable("normal"), settings, 1000, 1, seed)
        genotypes = self._genotypes(2500, SHORT // 2 if name == FIVE_ANNOTATIONS else SHORT)
        if name == FIVE_ANNOTATIONS:
            settings = designs.five_annotations(genotypes, settings, np.random.default_rng([seed, 1]))
        return error_rate.measure(genotypes, BEYOND.get(name, BEYOND["normal"]).make, settings, 1000, 1, seed)

    def _design(self, design: designs.Design, seed: int) -> dict[str, Any]:
        return designs.measure(self._genotypes(5000, POWER_LENGTH), design, seed)

    def _meta(self, name: str, seed: int) -> dict[str, Any]:
        if name in META_FAMILIES:
            people = self._mixed_families()
            draw = meta.split(people.n, people.families_and_others(), people.heritable(META_FAMILIES[name]))
            return meta.error_rates(people.genotypes, draw, 1000, seed)
        kind, sizes, makers = META_CASES[name]
        genotypes = self._short_cohort(kind, sum(sizes), META_LENGTH)
        samples = np.split(np.arange(genotypes.n), np.cumsum(sizes)[:-1])
        return meta.error_rates(genotypes, meta.apart(genotypes.n, list(zip(samples, makers, strict=True))), 1000, seed)

    def _meta_power(self, design: str, family: str, statistic: str, seed: int) -> dict[str, Any]:
        return meta.power(self._genotypes(5000, META_LENGTH), designs.DESIGNS[design], family, statistic, 500, seed)

    def _short_cohort(self, kind: str, n: int, length: int = SHORT) -> Genotypes:
        if (kind, n) == ("plain", 2500):
            return self._genotypes(n, length)
        return _load(null_traits.odd_cohort(self.cohorts, kind, n, length))

    def _inflation(self, name: str, seed: int) -> dict[str, Any]:
        if name in (IGNORED_RELATIVES, MODELLED_RELATIVES):
            people = self._nuclear_families(PAPER_LENGTH)
            make = people.heritable("normal", with_kinship=name == MODELLED_RELATIVES)
            return inflation.measure(people.genotypes, make, seed)
        if name == UNADJUSTED:
            genotypes = _load(null_traits.odd_cohort(self.cohorts, "ancestries", 2500, NULL_LENGTH))
            return inflation.measure(genotypes, inflation.unadjusted_ancestry, seed)
        if name == ONE_REGION:  # its shadows reach over megabases, which is too much of a scan of 10 Mb
            genotypes = _load(f"{cohort(self.cohorts, 2500, 10, chromosomes=3)}.vcf.gz")
            return inflation.measure(genotypes, inflation.with_one_region(genotypes), seed)
        return inflation.measure(self._genotypes(2500, PAPER_LENGTH), BEYOND[name].make, seed)

    def _genotypes(self, n: int, length: int) -> Genotypes:
        return _load(f"{paper_cohort(self.cohorts, n)}.vcf.gz", length)

    def _paper(self, statistic: str, family: str, n: int, seed: int) -> dict[str, Any]:
        if family == "binary":  # each trait has its own covariance and null
            settings = replace(OWN_NULL, statistic=statistic)
            return error_rate.measure(self._genotypes(n, SHORT), binary(0.5), settings, 1000, 1, seed)
        settings = replace(SHARED_NULL, statistic=statistic)
        return error_rate.measure(self._genotypes(n, self.null_length), continuous(), settings, 10_000, 1000, seed)

    def _beyond(self, case: Case, settings: Settings, seed: int, bernoulli: bool = False) -> dict[str, Any]:
        genotypes = _load(str(self.real)) if case.cohort == "real" else self._short_cohort(case.cohort, case.samples)
        # Under one seed, binary traits would draw nearly the same cases, and so share a threshold's error.
        together = 1 if case.discrete else 100
        if settings.null == "gaussian" and not case.discrete:
            settings = SHARED_NULL
        settings = replace(settings, transform=case.transform)
        return error_rate.measure(genotypes, case.make, settings, 1000, together, seed, bernoulli)

    def _power(self, n: int, scenario: Scenario, methods: list[str], seed: int) -> dict[str, Any]:
        return power.measure(self._genotypes(n, self.power_length), scenario, methods, seed)

    def _shadows(self, scenario: Scenario, seed: int) -> dict[str, Any]:
        return power.shadows(self._genotypes(5000, POWER_LENGTH), scenario, seed)

    def _growth(self, seed: int) -> dict[str, Any]:
        drawn = continuous()(5000, 1, np.random.default_rng(seed))
        rows = []
        for length in (30_000, 100_000, 300_000, 1_000_000, 3_000_000, PAPER_LENGTH):
            genotypes = self._genotypes(5000, length)
            result = genotypes.scan(genotypes.prepare(drawn, replace(SHARED_NULL, seed=seed)), "threshold")
            (trait,) = result.gathered.values()
            (maxima,) = trait.maxima.values
            p = error_rate.n_variants(result)
            bounds = (2 * np.log(p)) ** 0.5, asymptotic_bound(p, SHARED_NULL.lmin, SHARED_NULL.lmax, 0.05)
            rows.append([p, threshold(maxima, 0.05), *threshold_interval(maxima, 0.05), *bounds])
        return {"rows": rows}


def seed_of(name: str) -> int:
    return zlib.crc32(name.encode())
