"""The traits with their null models, grouped by what they can share."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.cohort.traits import Trait
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.scores.trait_info import TraitInfo
from qscan_cli.stats.null.glm import GlmFit, fit_discrete, fit_gaussian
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
    """Traits whose scores have one covariance: gaussian ones with the same samples and covariates."""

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
    traits: list[FittedTrait]  # in the order given
    sample_sets: list[SampleSet]

    @property
    def groups(self) -> list[TraitGroup]:
        return [group for sample_set in self.sample_sets for group in sample_set.groups]

    def filters(self, settings: Settings) -> list[VariantFilter]:
        """One for each sample set."""
        return [VariantFilter(each.samples, self.n_genotyped, settings) for each in self.sample_sets]


def fit_study(traits: Iterable[Trait], n_genotyped: int, transform: str) -> Study:
    fitted: list[FittedTrait] = []
    sample_sets: dict[str, SampleSet] = {}
    gaussian_groups: dict[tuple[str, str], TraitGroup] = {}
    for trait in traits:
        sample_set = sample_sets.setdefault(trait.digests.samples, SampleSet(trait.samples))
        group = TraitGroup()
        if trait.family == "gaussian":
            group = gaussian_groups.setdefault((trait.digests.samples, trait.digests.covariates), group)
        if not group.traits:
            sample_set.groups.append(group)
        try:
            fit = _fit_glm(trait, transform, group)
        except QscanError as error:
            raise QscanError(f"trait {trait.name}: {error}") from None
        fitted.append(FittedTrait(_describe(trait, fit, transform), null_model(fit)))
        group.traits.append(fitted[-1])
    return Study(n_genotyped, fitted, list(sample_sets.values()))


def null_model(fit: GlmFit) -> NullModel:
    """The one place that chooses a NullModel."""
    return UnrelatedModel(fit)


def _fit_glm(trait: Trait, transform: str, group: TraitGroup) -> GlmFit:
    matrix, names = trait.design.matrix, trait.design.names
    if trait.family != "gaussian":
        return fit_discrete(trait.y, matrix, names, trait.family)
    projection = group.traits[0].model.fit.projection if group.traits else Projection.of(matrix, np.ones(len(matrix)))
    return fit_gaussian(trait.y, matrix, names, projection, transform)


def _describe(trait: Trait, fit: GlmFit, transform: str) -> TraitInfo:
    skewness, kurtosis = fit.skewness_and_kurtosis()
    return TraitInfo(
        name=trait.name,
        family=trait.family,
        transform=transform if trait.family == "gaussian" else "none",
        n_samples=len(trait.samples),
        digests=trait.digests,
        residual_sd=fit.residual_sd,
        dispersion=fit.dispersion,
        far_from_normal=max(abs(skewness), kurtosis) > FAR_FROM_NORMAL,
    )
