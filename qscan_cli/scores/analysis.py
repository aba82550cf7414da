"""The traits with their null models, grouped by what they can share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.known_variants import known_variants
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.cohort.traits import Cohort, Trait
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filters, SampleFilter
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.stats.glm import GlmFit, fit_discrete, fit_gaussian
from qscan_cli.stats.kinship import LARGEST_SHARE, Kinship
from qscan_cli.stats.null_model import MixedModel, NullModel, NullSampler, UnrelatedModel
from qscan_cli.stats.scores import Band, Projection, scores_of

FAR_FROM_NORMAL = 1  # in the residuals' skewness or excess kurtosis


@dataclass(frozen=True)
class FittedTrait:
    info: TraitInfo
    model: NullModel

    @property
    def name(self) -> str:
        return self.info.name


@dataclass
class TraitGroup:
    """Traits whose scores have one covariance: gaussian ones with the same unrelated samples and covariates."""

    traits: list[FittedTrait] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [trait.name for trait in self.traits]

    def scores(self, carriers: Carriers) -> Array:
        """(variants, traits)"""
        return scores_of(carriers, [trait.model.residuals for trait in self.traits])

    def band(self, carriers: Carriers, width: int) -> Band:
        return self.traits[0].model.band(carriers, width)

    def by_replicates(self, null: NullSampler) -> list[list[FittedTrait]]:
        """The traits that each set of replicates serves."""
        return [self.traits] if null.needs_only_covariance else [[trait] for trait in self.traits]


@dataclass
class SampleSet:
    """Traits with the same samples keep the same variants."""

    samples: Array  # indexes of the genotyped samples, by rank
    groups: list[TraitGroup] = field(default_factory=list)

    @property
    def traits(self) -> list[FittedTrait]:
        return [trait for group in self.groups for trait in group.traits]


@dataclass
class Analysis:
    n_genotyped: int
    transform: str = "none"
    lists: VariantLists = field(default_factory=VariantLists)
    annotator: Annotator = field(default_factory=Annotator)
    traits: list[FittedTrait] = field(default_factory=list)  # in the order given
    conditioned_on: list[str] = field(default_factory=list)  # variants
    # Where the traits were not named: those that could not be analysed, and why. Otherwise None.
    skipped: dict[str, str] | None = None
    _sample_sets: dict[str, SampleSet] = field(default_factory=dict)
    _gaussian_groups: dict[tuple[str, str], TraitGroup] = field(default_factory=dict)

    @property
    def sample_sets(self) -> list[SampleSet]:
        return list(self._sample_sets.values())

    @property
    def groups(self) -> list[TraitGroup]:
        return [group for sample_set in self.sample_sets for group in sample_set.groups]

    @property
    def most_samples(self) -> int:
        """Of any trait."""
        return max(len(each.samples) for each in self.sample_sets)

    def with_its_lists(self, settings: Settings) -> Settings:
        return replace(settings, **self.lists.digests())

    def filters(self, settings: Settings) -> Filters:
        by_sample_set = [SampleFilter(each.samples, self.n_genotyped, settings) for each in self.sample_sets]
        return Filters(settings, by_sample_set, self.lists, self.annotator.annotate)

    def add(self, trait: Trait) -> FittedTrait:
        """Fits its null model."""
        design = trait.digests.samples, trait.digests.covariates
        shares_covariance = trait.family == "gaussian" and trait.kinship is None
        group = self._gaussian_groups.get(design, TraitGroup()) if shares_covariance else TraitGroup()
        try:
            fit = _fit_glm(trait, self.transform, group)
        except UnusableTrait as error:
            raise UnusableTrait(f"trait {trait.name}: {error}") from None
        if not group.traits:
            self._sample_sets.setdefault(trait.digests.samples, SampleSet(trait.samples)).groups.append(group)
        if shares_covariance:
            self._gaussian_groups[design] = group
        model = null_model(fit, trait.kinship)
        self.traits.append(FittedTrait(_trait_info(trait, model, self.transform), model))
        group.traits.append(self.traits[-1])
        return self.traits[-1]


def null_model(fit: GlmFit, kinship: Kinship | None) -> NullModel:
    """The one place that chooses a NullModel."""
    return UnrelatedModel(fit) if kinship is None else MixedModel(fit, kinship)


def _fit_glm(trait: Trait, transform: str, group: TraitGroup) -> GlmFit:
    matrix, names = trait.design.matrix, trait.design.names
    if trait.family != "gaussian":
        return fit_discrete(trait.y, matrix, names, trait.family)
    projection = group.traits[0].model.fit.projection if group.traits else Projection.of(matrix, np.ones(len(matrix)))
    return fit_gaussian(trait.y, matrix, names, projection, transform)


def _trait_info(trait: Trait, model: NullModel, transform: str) -> TraitInfo:
    skewness, kurtosis = model.fit.skewness_and_kurtosis()
    return TraitInfo(
        name=trait.name,
        family=trait.family,
        transform=transform if trait.family == "gaussian" else "none",
        n_samples=len(trait.samples),
        digests=trait.digests,
        residual_sd=model.residual_sd,
        dispersion=model.dispersion,
        far_from_normal=max(abs(skewness), kurtosis) > FAR_FROM_NORMAL,
        n_cases=int(trait.y.sum()) if trait.family == "binomial" else None,
        heritability=model.heritability,
    )


OVERDISPERSED = 1.2


def advise_on_fit(trait: FittedTrait, settings: Settings) -> None:
    info, fit = trait.info, trait.model.fit
    if settings.transform != "none" and info.family != "gaussian":
        log.warning(f"{info.name} is {info.family}, so --transform does not apply to it")
    if info.family == "gaussian" and info.far_from_normal:
        skewness, kurtosis = fit.skewness_and_kurtosis()
        log.warning(
            f"{info.name} is very skewed or heavy-tailed (skewness {skewness:.1f}, excess kurtosis {kurtosis:.1f}): "
            "a few samples will dominate the scan; consider --transform residual-inverse-normal"
        )
    if info.heritability is not None:
        log.info(f"{info.name}: heritability {info.heritability:.3f}, on the trait's observed scale.")
    if info.heritability == LARGEST_SHARE:
        log.warning(
            f"{info.name}: relatives are more alike than kinship can explain, as when whole families are recruited as "
            "cases; its threshold may be far too high, and keeping one of each family with --remove may find more"
        )
    if info.family == "poisson":
        log.info(f"{info.name}: Pearson dispersion {info.dispersion:.3g}.")


def advise_on_draws(trait: FittedTrait, settings: Settings) -> None:
    info, fit = trait.info, trait.model.fit
    if fit.strata is not None and settings.null == "resample":
        log.info(f"{info.name}: it is discrete, so it is resampled within {len(fit.strata):,} strata of like means.")
    if fit.has_unequal_spread:
        log.info(f"{info.name}: its variance changes with the covariates; --null resample allows for that.")
    unlike_normal_draws = info.far_from_normal or fit.has_unequal_spread or info.dispersion > OVERDISPERSED
    if settings.null == "gaussian" and unlike_normal_draws and settings.threshold is None:
        log.warning(f"{info.name}: --null gaussian sets the threshold too low for such a trait; use --null resample")


def advise_on_summary(trait: FittedTrait, settings: Settings) -> None:
    if trait.model.fit.has_unequal_spread or trait.model.fit.strata is not None:
        log.warning(
            f"{trait.name}: the covariates predict its residuals' spread or shape, which a summary cannot say, so the "
            "threshold of `qscan meta` may be off. If ancestries differ in it, make a summary for each"
        )


RELATIVES = "Without --kinship the samples must be unrelated: relatives inflate the error rate."


def prepare_analysis(
    inputs: Inputs,
    settings: Settings,
    dataset: Dataset,
    threads: Threads = SERIAL,
    one_chunk: bool = False,
    advise: Callable[[FittedTrait, Settings], None] = advise_on_draws,
) -> Analysis:
    _describe_genotypes(dataset)
    cohort = Cohort(inputs, settings.families, Genotyped(dataset.samples, dataset.fids))
    if inputs.kinship:
        assert settings.kinship_cutoff is not None
        cohort.relate(read_relatives(inputs.kinship, settings.kinship_cutoff, cohort.genotyped, cohort.candidates()))
    analysis = Analysis(len(dataset.samples), settings.transform, VariantLists.read(inputs.extract, inputs.exclude))
    known = known_variants(inputs, settings, dataset, threads, one_chunk)
    cohort.condition_on(known)
    analysis.conditioned_on = list(known.doses)
    unusable = {}
    for name in cohort.trait_names:
        try:
            trait = analysis.add(cohort.trait(name))
            advise_on_fit(trait, settings)
            advise(trait, settings)
        except UnusableTrait as error:
            if inputs.pheno_name:
                raise
            unusable[name] = str(error)
    if not analysis.traits:
        raise QscanError(next(iter(unusable.values())))
    for name, reason in unusable.items():
        log.warning(f"{name} is skipped: {reason}")
    analysis.skipped = None if inputs.pheno_name else unusable
    dataset.check_all_have(np.concatenate([each.samples for each in analysis.sample_sets]))
    if not inputs.kinship:
        log.info(RELATIVES)
    return analysis


def _describe_genotypes(dataset: Dataset) -> None:
    names = some((source.name for source in dataset.sources), 5)
    reading = "dosages" if dataset.field == "DS" else "hard calls"
    log.info(f"Genotypes: {reading} of {count(len(dataset.samples), 'sample')} from {names}.")
    if any(source.has_unread_dosages for source in dataset.sources):
        log.warning("the genotypes also have dosages, which are not used; choose with --field GT or --field DS")
