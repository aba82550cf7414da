"""From a command's inputs to an Analysis: the traits with their null models, grouped by what they can share."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.base.log import count, log, printable
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.known_variants import known_variants
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.cohort.traits import Cohort, Trait, TraitBuilder
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filters, SampleFilter
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.stats.cumulants import has_long_tails
from qscan_cli.stats.draws import NullSampler
from qscan_cli.stats.families import FamilyChoice
from qscan_cli.stats.family import Observations
from qscan_cli.stats.kinship import LARGEST_SHARE
from qscan_cli.stats.null_model import MixedModel, NullModel
from qscan_cli.stats.scores import Band, Projection, scores_of

FAR_FROM_NORMAL = 1  # in the residuals' skewness or excess kurtosis
OVERDISPERSED = 1.2


@dataclass(frozen=True)
class FittedTrait:
    info: TraitInfo
    model: NullModel
    samples: Array  # indexes of the genotyped samples, by rank
    values: Array  # as measured; of a time to an event, the times

    @property
    def name(self) -> str:
        return self.info.name


@dataclass(frozen=True)
class TraitGroup:
    """Traits whose scores have one covariance: those of a linear family, with one design and no relatives."""

    traits: list[FittedTrait]

    @property
    def names(self) -> list[str]:
        return [trait.name for trait in self.traits]

    def scores(self, carriers: Carriers) -> Array:
        """Computes U as (variants, traits)."""
        return scores_of(carriers, [trait.model.residuals for trait in self.traits])

    def band(self, carriers: Carriers, width: int) -> Band:
        return self.traits[0].model.band(carriers, width)

    def by_replicates(self, null: NullSampler) -> list[list[FittedTrait]]:
        """Lists the traits that each set of replicates serves."""
        return [self.traits] if null.needs_only_covariance else [[trait] for trait in self.traits]


@dataclass(frozen=True)
class SampleSet:
    """Traits with the same samples keep the same variants."""

    samples: Array
    groups: list[TraitGroup]

    @property
    def traits(self) -> list[FittedTrait]:
        return [trait for group in self.groups for trait in group.traits]


@dataclass(frozen=True)
class Analysis:
    settings: Settings  # with the field that the genotypes give, and the digests of the lists
    traits: list[FittedTrait]  # in the order given
    sample_sets: list[SampleSet]
    ids: Sequence[str]  # of the genotyped samples, as the tables of traits have them
    lists: VariantLists
    annotator: Annotator
    conditioned_on: list[str]  # variants
    skipped: dict[str, str] | None  # the traits that could not be analysed, and why; None where they were named
    genes: GeneFinder | None = None  # in `qscan genes`

    @property
    def n_genotyped(self) -> int:
        return len(self.ids)

    @property
    def groups(self) -> list[TraitGroup]:
        return [group for sample_set in self.sample_sets for group in sample_set.groups]

    @property
    def most_samples(self) -> int:
        return max(len(sample_set.samples) for sample_set in self.sample_sets)

    def sample_set_numbers(self) -> dict[str, int]:
        """Gives, by each trait's name, the place of its samples among `sample_sets` and the filters."""
        return {trait.name: k for k, sample_set in enumerate(self.sample_sets) for trait in sample_set.traits}

    def filters(self, kind: type[SampleFilter] = SampleFilter) -> Filters:
        by_sample_set = [kind(own.samples, self.n_genotyped, self.settings) for own in self.sample_sets]
        if self.genes:
            return Filters(self.settings, by_sample_set, self.lists, self.genes.annotate, self.genes.choose)
        return Filters(self.settings, by_sample_set, self.lists, self.annotator.annotate)


def advise_on_draws(trait: FittedTrait, settings: Settings) -> None:
    info, fit = trait.info, trait.model.fit
    if fit.strata is not None and settings.null == "resample":
        reason = "" if fit.follow_up else "it is discrete, so "
        log.info(f"{info.name}: {reason}it is resampled within {len(fit.strata):,} strata of like means.")
    if fit.has_unequal_spread:
        log.info(f"{info.name}: its variance changes with the covariates; --null resample allows for that.")
    if settings.statistic == "q" and fit.family.has_cases and info.far_from_normal:
        log.info(
            f"{info.name}: with so few cases, --statistic omnibus finds far more than q, since it allows for that."
        )
    unlike_normal_draws = info.far_from_normal or fit.has_unequal_spread or info.dispersion > OVERDISPERSED
    if settings.null == "gaussian" and unlike_normal_draws and settings.threshold is None:
        log.warning(f"{info.name}: --null gaussian sets the threshold too low for such a trait; use --null resample")


def advise_on_summary(trait: FittedTrait, settings: Settings) -> None:
    if trait.model.fit.has_unequal_spread or trait.model.fit.strata is not None:
        log.warning(
            f"{trait.name}: the covariates predict its residuals' spread or shape, which a summary cannot say, so the "
            "threshold of `qscan meta` may be off. If ancestries differ in it, make a summary for each"
        )


def prepare_analysis(
    inputs: Inputs,
    settings: Settings,
    dataset: Dataset,
    threads: Threads = SERIAL,
    annotator: Annotator | None = None,
    genes: GeneFinder | None = None,
    one_chunk: bool = False,
    advise: Callable[[FittedTrait, Settings], None] | None = advise_on_draws,
    only: Collection[str] = (),
) -> Analysis:
    """If the tables have any of the traits that `only` names, the others are left out."""
    _describe_genotypes(dataset)
    cohort = Cohort(inputs, FamilyChoice.parse([settings.family]), Genotyped(dataset.samples, dataset.fids))
    for file in cohort.backgrounds:
        file.check_max_maf(settings.max_maf)
    relatives = None
    if inputs.kinship:
        assert settings.kinship_cutoff is not None
        relatives = read_relatives(inputs.kinship, settings.kinship_cutoff, cohort.genotyped, cohort.candidates())
    lists = VariantLists.read(inputs.extract, inputs.exclude)
    known = known_variants(inputs, settings, dataset, threads, one_chunk)
    builder = TraitBuilder(cohort, relatives, known)

    traits = []
    unusable = {}
    projections: dict[str, Projection] = {}
    for name in [name for name in cohort.rows if printable(name) in only] or cohort.rows:
        try:
            traits.append(_fit(builder.trait(name), settings.transform, projections, bool(inputs.background)))
        except UnusableTrait as error:
            if inputs.pheno_name:
                raise
            unusable[name] = str(error)
        else:
            for file in cohort.backgrounds:
                file.check_has(name)
            _advise_on_fit(traits[-1], settings)
            if advise:
                advise(traits[-1], settings)
    if not traits:
        raise QscanError(next(iter(unusable.values())))
    for name, reason in unusable.items():
        log.warning(f"{name} is skipped: {reason}")

    sample_sets = _sample_sets(traits, settings)
    dataset.check_all_have(np.concatenate([sample_set.samples for sample_set in sample_sets]))
    if not inputs.kinship:
        log.info("Without --kinship the samples must be unrelated: relatives inflate the error rate.")
    return Analysis(
        settings=replace(settings, field=dataset.field, **lists.digests()),
        traits=traits,
        sample_sets=sample_sets,
        ids=cohort.genotyped.aliases,
        lists=lists,
        annotator=annotator or Annotator(),
        conditioned_on=list(known.doses),
        skipped=None if inputs.pheno_name else unusable,
        genes=genes,
    )


def _describe_genotypes(dataset: Dataset) -> None:
    names = some((source.name for source in dataset.sources), 5)
    reading = "dosages" if dataset.field == "DS" else "hard calls"
    log.info(f"Genotypes: {reading} of {count(len(dataset.samples), 'sample')} from {names}.")
    if any(source.has_unread_dosages for source in dataset.sources):
        log.warning("the genotypes also have dosages, which are not used; choose with --field GT or --field DS")


def _fit(trait: Trait, transform: str, projections: dict[str, Projection], has_background: bool) -> FittedTrait:
    """`projections` are those that traits share, by their samples and covariates. A new one is added."""
    family = trait.family
    transform = transform if family.is_linear else "none"
    design = trait.digests.samples + trait.digests.covariates
    shared = projections.get(design) if trait.shares_covariance else None
    observed = Observations(
        trait.y, trait.design.matrix, trait.design.names, transform, shared, trait.scores, trait.follow_up
    )
    try:
        fit = family.fit(observed)
    except UnusableTrait as error:
        raise UnusableTrait(f"trait {trait.name}: {error}") from None
    if trait.shares_covariance:
        projections[design] = fit.projection
    model = NullModel(fit) if trait.kinship is None else MixedModel(fit, trait.kinship)
    skewness, kurtosis = fit.skewness_and_kurtosis()
    info = TraitInfo(
        name=trait.name,
        family=family.name,
        transform=transform,
        n_samples=len(trait.samples),
        digests=trait.digests,
        residual_sd=model.residual_sd,
        dispersion=model.dispersion,
        far_from_normal=max(abs(skewness), kurtosis) > FAR_FROM_NORMAL,
        n_cases=None if fit.cases is None else int(fit.cases.sum()),
        heritability=model.heritability,
        has_long_tails=has_long_tails(skewness, kurtosis),
        has_background=has_background,
    )
    return FittedTrait(info, model, trait.samples, trait.y)


def _advise_on_fit(trait: FittedTrait, settings: Settings) -> None:
    info = trait.info
    if settings.transform != info.transform:
        log.warning(f"{info.name} is {info.family}, so --transform does not apply to it")
    trait.model.fit.family.advise(info, trait.model.fit)
    if trait.model.has_relatives:
        log.info(f"{info.name}: heritability {info.heritability:.3f}, on the trait's observed scale.")
    if info.heritability == LARGEST_SHARE:
        log.warning(
            f"{info.name}: relatives are more alike than kinship can explain, as when whole families are recruited as "
            "cases; its threshold may be far too high, and keeping one of each family with --remove may find more"
        )


def _sample_sets(traits: list[FittedTrait], settings: Settings) -> list[SampleSet]:
    """Traits that have the very same Projection are a group, but for those whose tests are their own."""

    def group(trait: FittedTrait) -> object:
        return trait.name if settings.corrects_tests and trait.info.needs_correction else id(trait.model.fit.projection)

    return [
        SampleSet(own[0].samples, list(map(TraitGroup, _grouped(own, group))))
        for own in _grouped(traits, lambda trait: trait.info.digests.samples)
    ]


def _grouped(traits: Iterable[FittedTrait], key: Callable[[FittedTrait], object]) -> Iterable[list[FittedTrait]]:
    groups: dict[object, list[FittedTrait]] = {}
    for trait in traits:
        groups.setdefault(key(trait), []).append(trait)
    return groups.values()
