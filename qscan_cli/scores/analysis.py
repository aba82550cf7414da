"""From a command's inputs to an Analysis: the traits with their null models, grouped by what they can share."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.base.log import count, log, muted, printable, progress_bar
from qscan_cli.base.memory import LIBRARIES, Room
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.base.trait_log import summed_up, tell, warn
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
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.replicates import n_tiles
from qscan_cli.stats.scores import Band, Projection, scores_of

FAR_FROM_NORMAL = 1  # in the residuals' skewness or excess kurtosis
OVERDISPERSED = 1.2
# What a trait holds, in vectors of its samples, or copies of its design.
VECTORS_BY_DESIGN, VECTORS_BY_TRAIT, VECTORS_OF_CUMULANTS, VECTORS_OF_DRAWS, COPIES_WHILE_FITTING = 3, 4, 6, 5, 5


class Outline(NamedTuple):
    """What is known of a trait while its fit is not held. Sizes are in bytes."""

    info: TraitInfo
    covariance: str  # a name that the traits with one Σ share
    group: str  # likewise for a TraitGroup
    replicates: str  # and for a set of replicates
    draws_version: int
    shared_bytes: int  # with the traits of its Σ
    own_bytes: int
    fitting_bytes: int  # what it takes while it is fitted
    draws_bytes: int  # if they are kept
    drawing_bytes: int  # what a thread takes while it makes or uses them


class SharedBytes:
    """Adds up memory. What has been added under a name is not added again."""

    def __init__(self) -> None:
        self.total = 0
        self._names: set[str] = set()

    def add(self, name: str, size: int) -> None:
        self.total += 0 if name in self._names else size
        self._names.add(name)

    def add_fit(self, outline: Outline) -> None:
        self.add(outline.covariance, outline.shared_bytes)
        self.total += outline.own_bytes


@dataclass(frozen=True)
class FittedTrait:
    info: TraitInfo
    model: NullModel
    samples: Array  # indexes of the genotyped samples, by rank
    values: Array  # as measured, or of a time to an event the times; empty unless they are asked for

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
    outlines: list[Outline]  # of all the traits, in the order given
    traits: list[FittedTrait]  # likewise; none where their fits would not fit in memory together
    ids: Sequence[str]  # of the genotyped samples, as the tables of traits have them
    lists: VariantLists
    annotator: Annotator
    conditioned_on: list[str]  # variants
    skipped: dict[str, str] | None  # the traits that could not be analysed, and why; None where they were named
    genes: GeneFinder | None = None  # in `qscan genes`
    builder: TraitBuilder | None = None  # where the traits must be fitted again
    bytes_in_use: int = LIBRARIES  # before any trait was fitted

    def of(self, names: Collection[str]) -> "Analysis":
        """Gives the analysis of some of the traits, with their fits."""
        outlines = [outline for outline in self.outlines if outline.info.name in names]
        traits = [trait for trait in self.traits if trait.name in names]
        if self.builder:
            projections: dict[str, Projection] = {}
            with muted():
                for info in (outline.info for outline in outlines):
                    traits.append(_fit(self.builder.trait(info.name), info.transform, projections))
        return replace(self, outlines=outlines, traits=traits, builder=None)

    @cached_property
    def sample_sets(self) -> list[SampleSet]:
        group_of = {outline.info.name: outline.group for outline in self.outlines}
        return [
            SampleSet(own[0].samples, list(map(TraitGroup, _grouped(own, lambda trait: group_of[trait.name]))))
            for own in _grouped(self.traits, lambda trait: trait.info.digests.samples)
        ]

    @property
    def n_genotyped(self) -> int:
        return len(self.ids)

    @property
    def groups(self) -> list[TraitGroup]:
        return [group for sample_set in self.sample_sets for group in sample_set.groups]

    @property
    def most_samples(self) -> int:
        return max(outline.info.n_samples for outline in self.outlines)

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
        tell(
            info.name,
            f"{reason}it is resampled within {len(fit.strata):,} strata of like means.",
            {"strata": f"{len(fit.strata):,}"},
        )
    if fit.has_unequal_spread:
        tell(info.name, "its variance changes with the covariates; --null resample allows for that.")
    if settings.statistic == "q" and fit.family.has_cases and info.far_from_normal:
        tell(info.name, "with so few cases, --statistic omnibus finds far more than q, since it allows for that.")
    unlike_normal_draws = info.far_from_normal or fit.has_unequal_spread or info.dispersion > OVERDISPERSED
    if settings.null == "gaussian" and unlike_normal_draws and settings.threshold is None:
        warn(info.name, "--null gaussian sets the threshold too low for such a trait; use --null resample")


def advise_on_summary(trait: FittedTrait, settings: Settings) -> None:
    if trait.model.fit.has_unequal_spread or trait.model.fit.strata is not None:
        warn(
            trait.name,
            "the covariates predict its residuals' spread or shape, which a summary cannot say, so the "
            "threshold of `qscan meta` may be off. If ancestries differ in it, make a summary for each",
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
    keeps_values: bool = False,
    room: Room | None = None,
    share_for_fits: float = 1,
) -> Analysis:
    """If the tables have any of the traits that `only` names, the others are left out.

    The fits are let go once they take more than `share_for_fits` of the `room` that the tables leave.
    """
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

    in_use = room.in_use() if room else LIBRARIES
    fits = _Fits(len(dataset.samples), share_for_fits * (room.allowed - in_use) if room else np.inf)
    unusable = {}
    names = [name for name in cohort.rows if printable(name) in only] or list(cohort.rows)
    with summed_up(len(names)), progress_bar(len(names), " traits") as bar:
        for name in names:
            try:
                fitted = fits.add(builder.trait(name), settings, keeps_values)
            except UnusableTrait as error:
                if inputs.pheno_name:
                    raise
                unusable[name] = str(error)
            else:
                for file in cohort.backgrounds:
                    file.check_has(name)
                _advise_on_fit(fitted, settings)
                if advise:
                    advise(fitted, settings)
            bar.update()
    if not fits.outlines:
        raise QscanError(next(iter(unusable.values())))
    for name, reason in unusable.items():
        log.warning(f"{name} is skipped: {reason}")

    dataset.check_all_have(np.flatnonzero(fits.is_analysed))
    if not inputs.kinship:
        log.info("Without --kinship the samples must be unrelated: relatives inflate the error rate.")
    return Analysis(
        settings=replace(settings, field=dataset.field, **lists.digests()),
        outlines=fits.outlines,
        traits=fits.held,
        ids=cohort.genotyped.aliases,
        lists=lists,
        annotator=annotator or Annotator(),
        conditioned_on=list(known.doses),
        skipped=None if inputs.pheno_name else unusable,
        genes=genes,
        builder=None if fits.held else builder,
        bytes_in_use=in_use,
    )


class _Fits:
    """Fits traits one by one, and holds them until together they take more than `most_bytes`."""

    def __init__(self, n_genotyped: int, most_bytes: float) -> None:
        self.outlines: list[Outline] = []
        self.held: list[FittedTrait] = []  # all, or none
        self.is_analysed = np.zeros(n_genotyped, bool)
        self._projections: dict[str, Projection] = {}
        self._bytes = SharedBytes()
        self._most_bytes = most_bytes

    def add(self, trait: Trait, settings: Settings, keeps_values: bool) -> FittedTrait:
        fitted = _fit(trait, settings.transform, self._projections)
        self.is_analysed[trait.samples] = True
        self.outlines.append(_outline(fitted, settings))
        self._bytes.add_fit(self.outlines[-1])
        self.held.append(replace(fitted, values=trait.y) if keeps_values else fitted)
        if self._bytes.total > self._most_bytes and len(self.outlines) > 1:
            self.held, self._projections = [], {}
        return fitted


def _describe_genotypes(dataset: Dataset) -> None:
    names = some((source.name for source in dataset.sources), 5)
    reading = "dosages" if dataset.field == "DS" else "hard calls"
    log.info(f"Genotypes: {reading} of {count(len(dataset.samples), 'sample')} from {names}.")
    if any(source.has_unread_dosages for source in dataset.sources):
        log.warning("the genotypes also have dosages, which are not used; choose with --field GT or --field DS")


def _fit(trait: Trait, transform: str, projections: dict[str, Projection]) -> FittedTrait:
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
        has_background=trait.has_background,
        background_chromosomes=trait.background_chromosomes,
    )
    return FittedTrait(info, model, trait.samples, np.empty(0))


def _advise_on_fit(trait: FittedTrait, settings: Settings) -> None:
    info = trait.info
    if settings.transform != info.transform:
        log.warning(f"{info.name} is {info.family}, so --transform does not apply to it")
    trait.model.fit.family.advise(info, trait.model.fit)
    if trait.model.has_relatives:
        share = f"{info.heritability:.3f}"
        tell(info.name, f"heritability {share}, on the trait's observed scale.", {"heritability": share})
    if info.heritability == LARGEST_SHARE:
        warn(
            info.name,
            "relatives are more alike than kinship can explain, as when whole families are recruited as "
            "cases; its threshold may be far too high, and keeping one of each family with --remove may find more",
        )


def _outline(trait: FittedTrait, settings: Settings) -> Outline:
    """Traits with one Σ are a group, but for those whose tests are their own."""
    info, model, null = trait.info, trait.model, chosen_null(settings)
    shares_covariance = model.fit.family.is_linear and not model.has_relatives
    covariance = f"design {info.digests.samples}{info.digests.covariates}" if shares_covariance else f"of {info.name}"
    is_corrected = settings.corrects_tests and info.needs_correction
    group = f"of {info.name}" if is_corrected else covariance
    form, vector = null.form(model), model.residuals.nbytes
    return Outline(
        info=info,
        covariance=covariance,
        group=group,
        replicates=group if null.needs_only_covariance else f"of {info.name}",
        draws_version=null.version(model),
        shared_bytes=model.nbytes + VECTORS_BY_DESIGN * vector,
        own_bytes=(VECTORS_BY_TRAIT + VECTORS_OF_CUMULANTS * is_corrected) * vector,
        fitting_bytes=COPIES_WHILE_FITTING * model.fit.projection.basis.nbytes,
        draws_bytes=n_tiles(settings.replicates) * form.tile_bytes + VECTORS_OF_DRAWS * vector,
        drawing_bytes=form.working_bytes,
    )


def _grouped(traits: Iterable[FittedTrait], key: Callable[[FittedTrait], object]) -> Iterable[list[FittedTrait]]:
    groups: dict[object, list[FittedTrait]] = {}
    for trait in traits:
        groups.setdefault(key(trait), []).append(trait)
    return groups.values()
