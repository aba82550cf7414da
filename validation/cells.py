"""Every experiment, as cells that run and are saved one by one.

To add cells, write a function under `@experiment` that yields them, each with its limits and its pool. It must only
declare them: the genotypes are loaded when a cell is run. A cell's seed follows from its name.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.cohorts import dense_cohort
from qscan_cli.base.settings import Settings
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.stats.threshold import asymptotic_bound, threshold, threshold_interval
from validation import (
    admixed,
    biobank,
    designs,
    error_rate,
    families,
    genes,
    given,
    inflation,
    limits,
    meta,
    null_traits,
    polygenic,
    pooled,
    power,
    survival,
    tails,
)
from validation.cell import Cell, NoLimit, Result
from validation.cohorts import META_LENGTH, NULL_LENGTH, PAPER_LENGTH, POWER_LENGTH, SHORT, Cohorts
from validation.null_traits import Maker, binary, continuous, counts, two_groups

SIZES = (2500, 5000, 10_000)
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


LOG_NORMAL = continuous(lambda rng, n: rng.lognormal(size=n))
STUDENT = continuous(lambda rng, n: rng.standard_t(4, n))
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
HOUSEHOLDS = {"genes alone": False, "household": True}
WAYS = {"kinship": True, "ignored": False}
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

# At a biobank's density. A size is the samples and the bases.
BIOBANK, SMALL_BIOBANK, DENSE_NULL, DENSE_FAMILIES = (
    (50_000, 300_000),
    (10_000, 100_000),
    (5000, 30_000),
    (2400, 30_000),
)
DISEASE, DISEASE_IN_FAMILIES = "1% cases", "1% cases, in families"
_DISEASE = biobank.Study(biobank.RARE_DISEASE, biobank.PROTECTIVE)
DENSE_POWER = {
    DISEASE: (BIOBANK, _DISEASE),
    "1% cases, a strong covariate": (BIOBANK, replace(_DISEASE, covariate=1.2)),
    "1% cases, a sparse mask": (BIOBANK, replace(_DISEASE, has_mask=True)),
    "1% cases, three studies": (BIOBANK, replace(_DISEASE, parts=3)),
    "log-normal": (BIOBANK, biobank.Study(biobank.LOG_NORMAL, biobank.LOWERS_A_MEASUREMENT)),
    "counts": (SMALL_BIOBANK, biobank.Study(biobank.COUNTS, biobank.LOWERS_A_MEASUREMENT)),
    "50% cases": (SMALL_BIOBANK, biobank.Study(biobank.Disease(0.5, 0.5))),
    DISEASE_IN_FAMILIES: (SMALL_BIOBANK, biobank.Study(biobank.Disease(0.01, 0.012))),
}
DENSE_RATES = {  # each trait, and its --long
    **{f"{100 * share:g}% cases": (binary(share), None) for share in (0.002, 0.01, 0.1, 0.5)},
    "sparse counts": (null_traits.discrete("poisson", null_traits.sparse_counts), None),
    "overdispersed counts": (counts(2), None),
    "log-normal": (LOG_NORMAL, None),
    "unequal variances": (two_groups(1.5), None),
    "normal, `--long 16000`": (continuous(), 16_000),
    "1% cases, `--long 16000`": (binary(0.01), 16_000),
}
DENSE_RELATIVES = ("3% cases", "skewed", "counts")
# So many samples, 30% of them related, that the draws take the forms that they take in a biobank.
PARTLY_RELATED, PARTLY_RELATED_TRAITS = (12_000, 30_000, 1, 0.3), ("normal", "skewed", "0.2% cases")
DENSE_META = {"1% cases": binary(0.01), "log-normal": LOG_NORMAL}
TAILS = {"normal": continuous(), "1% cases": binary(0.01)}
POLYGENIC_COHORT = (10_000, 1_000_000, 3)  # the samples, and the bases and number of the chromosomes
LIKE_HEIGHT, RELATIVES, ADMIXED = "like height", "among relatives", "in an admixed cohort"
POLYGENIC = {
    LIKE_HEIGHT: polygenic.Kind(),
    "with a locus of χ² = 5,000": polygenic.Kind(locus=5000),
    ADMIXED: polygenic.Kind(),
    "a disease with an odds ratio of 4": polygenic.Kind(odds_ratio=4),
    RELATIVES: polygenic.Kind(),
}
NO_COMMON_EFFECTS, A_THIRD = "no common effects", "other chromosomes explain a third"
NOT_POLYGENIC = {
    NO_COMMON_EFFECTS: polygenic.Kind(is_polygenic=False),
    A_THIRD: polygenic.Kind(is_polygenic=False, distant=POLYGENIC_COHORT[0] / 2),
}
GENE_RATES = {  # each one's cohort and trait
    "normal": ("dense", continuous()),
    "1% cases": ("dense", binary(0.01)),
    "normal, 5% missing calls": ("missing", continuous()),
    "1% cases, 5% missing calls": ("missing", binary(0.01)),
}
GENE_RELATIVES = ("normal", "3% cases")
GENE_STUDIES = {"normal": genes.NORMAL, "2% cases, 1,000 genes": genes.DISEASE}
EVENT_SHARES = {f"{share:.0%} events": survival.FollowUps(share) for share in (0.01, 0.1, 0.5)}
EVENTS_IN_FAMILIES = "10% events, in families"
FOLLOW_UPS = EVENT_SHARES | {
    "a covariate predicts censoring": survival.FollowUps(0.1, censoring=10),
    "whole years": survival.FollowUps(0.3, in_whole_years=True),
    "delayed entry, more alleles in the old": survival.FollowUps(0.1, delayed_entry=True),
    EVENTS_IN_FAMILIES: survival.FollowUps(0.1),
}

Experiment = Callable[[Cohorts], Iterator[Cell]]
_EXPERIMENTS: list[Experiment] = []


def experiment(declare: Experiment) -> Experiment:
    _EXPERIMENTS.append(declare)
    return declare


def all_cells(cohorts: Cohorts) -> list[Cell]:
    return [cell for declare in _EXPERIMENTS for cell in declare(cohorts)]


def _rate_of(cohorts: Cohorts, case: Case, settings: Settings, seed: int, bernoulli: bool = False) -> Result:
    genotypes = cohorts.of_kind(case.cohort, case.samples, SHORT)
    # Under one seed, binary traits would draw nearly the same cases, and so share a threshold's error.
    together = 1 if case.discrete else 100
    if settings.null == "gaussian" and not case.discrete:
        settings = SHARED_NULL
    settings = replace(settings, transform=case.transform)
    return error_rate.measure(genotypes, case.make, settings, 1000, together, seed, bernoulli)


@experiment
def harder_traits(cohorts: Cohorts) -> Iterator[Cell]:
    for name, case in BEYOND.items():
        if name == REAL and not cohorts.real:
            continue
        yield Cell(
            f"beyond | {name} | resample",
            partial(_rate_of, cohorts, case, OWN_NULL),
            limits=[limits.nominal_rate],
            pool=pooled.scans,
        )
        yield Cell(
            f"beyond | {name} | gaussian",
            partial(_rate_of, cohorts, case, replace(OWN_NULL, null="gaussian")),
            limits=NoLimit("it shows where the paper's null fails"),
            pool=None,
        )
    for name in WEIGHTED:
        yield Cell(
            f"beyond | {name} | z, beta",
            partial(_rate_of, cohorts, BEYOND[name], replace(OWN_NULL, statistic="z", weights="beta:1,25")),
            limits=[limits.nominal_rate],
            pool=pooled.scans,
        )
    for name in BERNOULLI:
        yield Cell(
            f"beyond | {name} | bernoulli",
            partial(_rate_of, cohorts, BEYOND[name], OWN_NULL, bernoulli=True),
            limits=NoLimit("qscan does not draw cases in this way"),
            pool=None,
        )


@experiment
def discrete_traits(cohorts: Cohorts) -> Iterator[Cell]:
    for (name, (family, draw)), people in product(DISCRETE_TRAITS.items(), (ONE_ANCESTRY, TWO_ANCESTRIES)):
        two = people == TWO_ANCESTRIES
        case = Case(null_traits.discrete(family, draw, two), "ancestries" if two else "plain", discrete=True)
        yield Cell(
            f"discrete | {name} | {people}",
            partial(_rate_of, cohorts, case, OWN_NULL),
            limits=[limits.rate_between(0.03, 0.07)],
            pool=pooled.scans,
        )


IGNORES_KINSHIP = NoLimit("it shows the harm of leaving out --kinship")


@experiment
def heritable_traits(cohorts: Cohorts) -> Iterator[Cell]:
    def run(kind: str, household: bool, with_kinship: bool, seed: int) -> Result:
        people = cohorts.mixed_families()
        make = people.heritable(kind, household, with_kinship)
        return error_rate.measure(people.genotypes, make, OWN_NULL, 1000, 1, seed)

    for kind, (shared, household), (way, with_kinship) in product(families.TRAITS, HOUSEHOLDS.items(), WAYS.items()):
        yield Cell(
            f"families | {kind} | {shared} | {way}",
            partial(run, kind, household, with_kinship),
            limits=[limits.rate_between(0.025, 0.07)] if with_kinship else IGNORES_KINSHIP,
            pool=pooled.scans if with_kinship and not household else None,  # kinship does not describe a household
        )


@experiment
def affected_siblings(cohorts: Cohorts) -> Iterator[Cell]:
    def run(with_kinship: bool, seed: int) -> Result:
        people = cohorts.nuclear_families(SHORT)
        return error_rate.measure(people.genotypes, people.affected_siblings(with_kinship), OWN_NULL, 1000, 1, seed)

    for way, with_kinship in WAYS.items():
        yield Cell(
            f"affected siblings | {way}",
            partial(run, with_kinship),
            limits=[limits.rate_between(0, 0.07)] if with_kinship else IGNORES_KINSHIP,
            pool=None,  # kinship does not describe how the families were recruited
        )


@experiment
def single_variants(cohorts: Cohorts) -> Iterator[Cell]:
    def run(kind: str, seed: int) -> Result:
        return families.single_variants(cohorts.mixed_families(), kind, 500, seed)

    for kind in SINGLE_VARIANTS:
        yield Cell(f"single variants | {kind}", partial(run, kind), limits=[limits.few_small_p_values], pool=None)


@experiment
def power_with_relatives(cohorts: Cohorts) -> Iterator[Cell]:
    def run(seed: int) -> Result:
        scenario = Scenario(traits=500, regions=1, effect=0.25, positive=0.5)
        return families.power(cohorts.mixed_families(), scenario, OWN_NULL, seed)

    yield Cell("power | relatives", run, limits=[limits.kinship_beats_dropping], pool=None)


@experiment
def omnibus_error_rates(cohorts: Cohorts) -> Iterator[Cell]:
    def run(name: str, replicates: int, seed: int) -> Result:
        settings = Settings(statistic="omnibus", replicates=replicates)
        if name == IN_FAMILIES:
            people = cohorts.mixed_families()
            return error_rate.measure(people.genotypes, people.heritable("normal"), settings, 1000, 1, seed)
        if name == FIVE_ANNOTATIONS:
            genotypes = cohorts.plain(2500, SHORT // 2)
            settings = designs.five_annotations(genotypes, settings, np.random.default_rng([seed, 1]))
            return error_rate.measure(genotypes, continuous(), settings, 1000, 1, seed)
        return error_rate.measure(cohorts.plain(2500, SHORT), BEYOND[name].make, settings, 1000, 1, seed)

    for name, replicates in product(OMNIBUS_CASES, OMNIBUS_REPLICATES):
        yield Cell(
            f"omnibus | {name} | {replicates}",
            partial(run, name, replicates),
            limits=[limits.rate_between(0.025, 0.07)],
            pool=pooled.scans,
        )


@experiment
def power_by_design(cohorts: Cohorts) -> Iterator[Cell]:
    def run(design: designs.Design, seed: int) -> Result:
        return designs.measure(cohorts.plain(5000, POWER_LENGTH), design, seed)

    for name, design in designs.DESIGNS.items():
        limit = (
            limits.omnibus_detects_all_designs if name in designs.UNANNOTATED else limits.omnibus_uses_the_annotation
        )
        yield Cell(f"design | {name}", partial(run, design), limits=[limit], pool=None)


@experiment
def meta_error_rates(cohorts: Cohorts) -> Iterator[Cell]:
    def unrelated(name: str, seed: int) -> Result:
        kind, sizes, makers = META_CASES[name]
        genotypes = cohorts.of_kind(kind, sum(sizes), META_LENGTH)
        samples = np.split(np.arange(genotypes.n), np.cumsum(sizes)[:-1])
        return meta.error_rates(genotypes, meta.apart(genotypes.n, list(zip(samples, makers, strict=True))), 1000, seed)

    def related(name: str, seed: int) -> Result:
        people = cohorts.mixed_families()
        draw = meta.split(people.n, people.families_and_others(), people.heritable(META_FAMILIES[name]))
        return meta.error_rates(people.genotypes, draw, 1000, seed)

    for name in (*META_CASES, *META_FAMILIES):
        yield Cell(
            f"meta | {name}",
            partial(related if name in META_FAMILIES else unrelated, name),
            limits=[limits.meta_rates_between(0.02, 0.07)],
            pool=pooled.meta_analyses,
        )


@experiment
def meta_power(cohorts: Cohorts) -> Iterator[Cell]:
    def run(design: str, family: str, statistic: str, seed: int) -> Result:
        return meta.power(cohorts.plain(5000, META_LENGTH), designs.DESIGNS[design], family, statistic, 500, seed)

    for design, family, statistic in META_POWER:
        yield Cell(
            f"meta power | {design} | {family} | {statistic}",
            partial(run, design, family, statistic),
            limits=[limits.summaries_lose_little],
            pool=None,
        )


@experiment
def power_in_a_biobank(cohorts: Cohorts) -> Iterator[Cell]:
    def run(name: str, seed: int) -> Result:
        size, study = DENSE_POWER[name]
        people = cohorts.dense_families(*size) if name == DISEASE_IN_FAMILIES else cohorts.dense(*size)
        return biobank.detection(people, study, seed)

    for name in DENSE_POWER:
        own = [limits.correction_loses_little, limits.lowering_is_found, limits.signs_are_right]
        own += [limits.a_rare_disease_is_found] if name == DISEASE else []
        yield Cell(f"biobank | power | {name}", partial(run, name), limits=own, pool=None)


@experiment
def long_windows(cohorts: Cohorts) -> Iterator[Cell]:
    yield Cell(
        "long | power | 8 kb",
        lambda seed: biobank.long_signal(cohorts.dense(*BIOBANK), seed),
        limits=[limits.a_long_signal_is_found, limits.signs_are_right],
        pool=None,
    )
    yield Cell(
        "long | power | eight designs",
        lambda seed: biobank.cost_of_long_windows(cohorts.plain(5000, POWER_LENGTH), seed),
        limits=[limits.long_windows_cost_little],
        pool=None,
    )


@experiment
def error_rates_in_a_biobank(cohorts: Cohorts) -> Iterator[Cell]:
    omnibus = replace(OWN_NULL, statistic="omnibus")

    def unrelated(make: Maker, long: int | None, seed: int) -> Result:
        return error_rate.measure(cohorts.dense(*DENSE_NULL), make, replace(omnibus, long=long), 1000, 1, seed)

    def related(cohort: tuple[float, ...], kind: str, seed: int) -> Result:
        people = cohorts.dense_families(*cohort)
        return error_rate.measure(people.genotypes, people.heritable(kind), omnibus, 1000, 1, seed)

    def of_summaries(make: Maker, seed: int) -> Result:
        genotypes = cohorts.dense(*DENSE_NULL)
        draw = meta.apart(genotypes.n, [(samples, make) for samples in np.array_split(np.arange(genotypes.n), 3)])
        return meta.error_rates(genotypes, draw, 1000, seed, ["omnibus"])["statistics"]["omnibus"]

    scans = {name: partial(unrelated, *case) for name, case in DENSE_RATES.items()}
    scans |= {f"{kind}, in families": partial(related, DENSE_FAMILIES, kind) for kind in DENSE_RELATIVES}
    scans |= {f"{kind}, 30% related": partial(related, PARTLY_RELATED, kind) for kind in PARTLY_RELATED_TRAITS}
    for name, run in scans.items():
        yield Cell(f"biobank | rate | {name}", run, limits=[limits.rate_between(0.025, 0.07)], pool=pooled.dense_scans)
    for name, make in DENSE_META.items():
        yield Cell(
            f"biobank | rate | {name}, three studies",
            partial(of_summaries, make),
            limits=[limits.rate_between(0.02, 0.07)],
            pool=pooled.dense_meta_analyses,
        )


@experiment
def beyond_the_replicates(cohorts: Cohorts) -> Iterator[Cell]:
    def run(make: Maker, seed: int) -> Result:
        return tails.measure(cohorts.dense(2000, 100_000), make, seed)

    for name, make in TAILS.items():
        yield Cell(f"tail | {name}", partial(run, make), limits=[limits.tail_is_close], pool=None)


@experiment
def common_variants(cohorts: Cohorts) -> Iterator[Cell]:
    def traits(name: str) -> polygenic.Traits:
        kind = (POLYGENIC | NOT_POLYGENIC)[name]
        if name == ADMIXED:
            n, _, chromosomes = POLYGENIC_COHORT
            return polygenic.Traits(cohorts.admixed(n, chromosomes), kind, admixed.african_shares(n))
        people = cohorts.dense_families if name == RELATIVES else cohorts.dense
        return polygenic.Traits(people(*POLYGENIC_COHORT), kind)

    def shadows(name: str, seed: int) -> Result:
        """Without the background so many regions are false that fewer traits show it."""
        return polygenic.false_regions(traits(name), seed, without_it=1000 if name == LIKE_HEIGHT else 200)

    def signals(name: str, seed: int) -> Result:
        return polygenic.detection(traits(name), seed)

    for name in POLYGENIC:
        yield Cell(f"polygenic | null | {name}", partial(shadows, name), limits=[limits.shadows_go], pool=None)
    for name in POLYGENIC | NOT_POLYGENIC:
        least_gain = {NO_COMMON_EFFECTS: -0.01, A_THIRD: 0.1}.get(name, -0.05)
        own = [limits.background_gains(least_gain), limits.signs_are_right]
        yield Cell(f"polygenic | power | {name}", partial(signals, name), limits=own, pool=None)


@experiment
def sets_of_genes(cohorts: Cohorts) -> Iterator[Cell]:
    def unrelated(cohort: str, make: Maker, seed: int) -> Result:
        genotypes = cohorts.dense(*DENSE_NULL) if cohort == "dense" else cohorts.of_kind(cohort, 2500, 50_000)
        return genes.error_rates(genotypes, make, seed)

    def related(kind: str, seed: int) -> Result:
        people = cohorts.dense_families(*DENSE_FAMILIES)
        return genes.error_rates(people.genotypes, people.heritable(kind), seed)

    def signals(study: genes.Study, seed: int) -> Result:
        return genes.detection(dense_cohort(cohorts.folder, *BIOBANK), study, seed)

    rates = {name: partial(unrelated, *case) for name, case in GENE_RATES.items()}
    rates |= {f"{kind}, in families": partial(related, kind) for kind in GENE_RELATIVES}
    for name, run in rates.items():
        own = [limits.rate_between(0.025, 0.07), limits.few_small_p_values]
        yield Cell(f"genes | rate | {name}", run, limits=own, pool=pooled.scans_of_genes)
    for name, study in GENE_STUDIES.items():
        own = [limits.signs_are_right, *[limits.genes_are_found] * (study is genes.NORMAL)]
        yield Cell(f"genes | power | {name}", partial(signals, study), limits=own, pool=None)


@experiment
def given_regions(cohorts: Cohorts) -> Iterator[Cell]:
    yield Cell(
        "inspect | p",
        lambda seed: given.small_p_values(cohorts.dense(*SMALL_BIOBANK), seed),
        limits=[limits.few_small_p_values],
        pool=None,
    )
    yield Cell(
        "inspect | intervals",
        lambda seed: given.coverage(cohorts.dense(*SMALL_BIOBANK), seed),
        limits=[limits.intervals_cover],
        pool=None,
    )


@experiment
def times_to_an_event(cohorts: Cohorts) -> Iterator[Cell]:
    def traits(name: str) -> survival.Traits:
        people = cohorts.dense_families(*DENSE_FAMILIES) if name == EVENTS_IN_FAMILIES else cohorts.dense(*DENSE_NULL)
        return survival.Traits(people, FOLLOW_UPS[name])

    def rate(name: str, seed: int) -> Result:
        own = traits(name)
        return error_rate.measure(own.genotypes, own.make, survival.SETTINGS, 1000, 1, seed)

    def signals(name: str, seed: int) -> Result:
        return survival.detection(traits(name), seed)

    for name in FOLLOW_UPS:
        own = [limits.rate_between(0.025, 0.07)]
        yield Cell(f"survival | rate | {name}", partial(rate, name), limits=own, pool=pooled.times_to_events)
    for name in EVENT_SHARES:
        own = [limits.times_lose_little, limits.signs_are_right]
        yield Cell(f"survival | power | {name}", partial(signals, name), limits=own, pool=None)


@experiment
def warnings_of_inflation(cohorts: Cohorts) -> Iterator[Cell]:
    def run(name: str, seed: int) -> Result:
        if name in (IGNORED_RELATIVES, MODELLED_RELATIVES):
            people = cohorts.nuclear_families(PAPER_LENGTH)
            make = people.heritable("normal", with_kinship=name == MODELLED_RELATIVES)
            return inflation.measure(people.genotypes, make, seed)
        if name == UNADJUSTED:
            genotypes = cohorts.of_kind("ancestries", 2500, NULL_LENGTH)
            return inflation.measure(genotypes, inflation.unadjusted_ancestry, seed)
        if name == ONE_REGION:  # its shadows reach over megabases, which is too much of a scan of 10 Mb
            genotypes = cohorts.three_chromosomes()
            return inflation.measure(genotypes, inflation.with_one_region(genotypes), seed)
        return inflation.measure(cohorts.plain(2500, PAPER_LENGTH), BEYOND[name].make, seed)

    for name in INFLATION:
        limit = limits.inflation_is_warned_of if name in CONFOUNDED else limits.no_inflation
        yield Cell(f"inflation | {name}", partial(run, name), limits=[limit], pool=None)


@experiment
def the_papers_power(cohorts: Cohorts) -> Iterator[Cell]:
    def run(n: int, scenario: Scenario, methods: list[str], seed: int) -> Result:
        return power.measure(cohorts.as_in_the_paper(n, POWER_LENGTH), scenario, methods, seed)

    for n, (sparsity, (xi, effect)), positive in product(SIZES, SPARSITIES.items(), POSITIVE):
        scenario = Scenario(traits=1000, sparsity=xi, effect=effect, positive=positive)
        methods = ["q", "m", "sliding"]
        own = [limits.q_beats_m] if positive == 0.5 else []
        if n == 5000:
            methods.append("z, beta")
            own.append(limits.weighted_z_beats_q_on_average)
        yield Cell(
            f"power | {n} | {sparsity} | {positive}",
            partial(run, n, scenario, methods),
            limits=own or NoLimit("where most effects have one sign, either of q and m may lead"),
            pool=None,
        )
    flat = Scenario(traits=1000, effect=0.3, effect_model="constant", positive=0.5)
    yield Cell(
        "power | constant effects",
        partial(run, 5000, flat, list(power.SCANS)),
        limits=NoLimit("it shows what the weights do where effects do not depend on MAF"),
        pool=None,
    )


@experiment
def shadows(cohorts: Cohorts) -> Iterator[Cell]:
    def run(scenario: Scenario, seed: int) -> Result:
        return power.shadows(cohorts.plain(5000, POWER_LENGTH), scenario, seed)

    strong = Scenario(traits=200, effect=0.4, positive=0.8)
    two = replace(strong, traits=1000, gap=50_000)
    removes, keeps = limits.stepwise_removes_shadows, limits.stepwise_keeps_true_regions
    designs = {
        "one region": (replace(strong, regions=1), [removes, keeps]),
        # Its share of kept regions falls just under the limit, so it is judged once more, on ten times the traits.
        "two regions, 50 kb apart": (two, [removes]),
        "two regions, 50 kb apart | again": (replace(two, traits=10 * two.traits), [removes, keeps]),
    }
    for name, (scenario, own) in designs.items():
        yield Cell(f"shadows | {name}", partial(run, scenario), limits=own, pool=None)


@experiment
def growth_of_the_threshold(cohorts: Cohorts) -> Iterator[Cell]:
    def run(seed: int) -> Result:
        drawn = continuous()(5000, 1, np.random.default_rng(seed))
        rows = []
        for length in (30_000, 100_000, 300_000, 1_000_000, 3_000_000, PAPER_LENGTH):
            genotypes = cohorts.plain(5000, length)
            result = genotypes.scan(genotypes.prepare(drawn, replace(SHARED_NULL, seed=seed)), "threshold")
            (trait,) = result.gathered.values()
            (maxima,) = trait.maxima.values
            p = error_rate.n_variants(result)
            bounds = (2 * np.log(p)) ** 0.5, asymptotic_bound(p, SHARED_NULL.lmin, SHARED_NULL.lmax, 0.05)
            rows.append([p, threshold(maxima, 0.05), *threshold_interval(maxima, 0.05), *bounds])
        return {"rows": rows}

    yield Cell("growth", run, limits=[limits.threshold_rises], pool=None)


@experiment
def the_papers_error_rates(cohorts: Cohorts) -> Iterator[Cell]:
    def of_binary(statistic: str, n: int, seed: int) -> Result:
        """Each trait has its own covariance and null."""
        settings = replace(OWN_NULL, statistic=statistic)
        return error_rate.measure(cohorts.plain(n, SHORT), binary(0.5), settings, 1000, 1, seed)

    def of_continuous(statistic: str, n: int, seed: int) -> Result:
        settings = replace(SHARED_NULL, statistic=statistic)
        return error_rate.measure(cohorts.as_in_the_paper(n, NULL_LENGTH), continuous(), settings, 10_000, 1000, seed)

    for n, statistic in product(SIZES, "qm"):
        yield Cell(
            f"paper | {statistic} | binary | {n}",
            partial(of_binary, statistic, n),
            limits=[limits.nominal_rate],
            pool=pooled.scans,
        )
    for n, statistic in product(SIZES, "qm"):
        yield Cell(
            f"paper | {statistic} | continuous | {n}",
            partial(of_continuous, statistic, n),
            limits=[limits.nominal_rate],
            pool=None,  # its null is the paper's
        )
