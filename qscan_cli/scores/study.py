"""The traits with their null models, grouped by what they can share."""

from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.base.settings import Settings
from qscan_cli.cohort.traits import Trait
from qscan_cli.genotypes.filtering import Filters, SampleFilter
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.scores.trait_info import TraitInfo
from qscan_cli.stats.null.glm import GlmFit, fit_discrete, fit_gaussian
from qscan_cli.stats.null.kinship import Kinship
from qscan_cli.stats.null.mixed import MixedModel
from qscan_cli.stats.null.model import NullModel, NullSampler
from qscan_cli.stats.null.unrelated import UnrelatedModel
from qscan_cli.stats.projection import Projection
from qscan_cli.stats.scores import Band, scores_of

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
class Study:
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
        self.traits.append(FittedTrait(_describe(trait, model, self.transform), model))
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


def _describe(trait: Trait, model: NullModel, transform: str) -> TraitInfo:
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
