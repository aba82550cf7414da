"""Everything that is settled before the genotypes are scanned: the samples and the null models."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.cohort.samples import Genotyped, read_list
from qscan_cli.cohort.traits import Cohort, Trait
from qscan_cli.errors import CallError, QscanError, some
from qscan_cli.genotypes.dataset import PLINK_ENDINGS, Dataset
from qscan_cli.genotypes.lookup import find_variants, site_of
from qscan_cli.genotypes.source import Request
from qscan_cli.log import count, log
from qscan_cli.results.part import TraitInfo
from qscan_cli.settings import Inputs, Settings
from qscan_cli.stats.null_model import NullModel, Projection, fit_discrete, fit_gaussian
from qscan_cli.workers import Workers

RELATIVES = "The samples must be unrelated: relatives inflate the error rate. Drop them with --remove."


@dataclass(frozen=True)
class Analysis:
    info: TraitInfo
    model: NullModel


@dataclass
class SampleGroup:
    """Traits with the same samples keep the same variants. Those in one of `sharing` also share Σ."""

    samples: Array
    sharing: list[list[Analysis]] = field(default_factory=list)


@dataclass
class Study:
    n_genotyped: int
    analyses: list[Analysis] = field(default_factory=list)
    groups: list[SampleGroup] = field(default_factory=list)

    @classmethod
    def fit(cls, traits: Iterable[Trait], n_genotyped: int, transform: str) -> "Study":
        study = cls(n_genotyped)
        groups: dict[str, SampleGroup] = {}
        gaussian: dict[tuple[str, str], list[Analysis]] = {}
        for trait in traits:
            key = trait.digests["samples"], trait.digests["covariates"]
            group = groups.setdefault(key[0], SampleGroup(trait.samples))
            sharing = gaussian.setdefault(key, []) if trait.family == "gaussian" else []
            if not sharing:
                group.sharing.append(sharing)
            try:
                model = _fit(trait, transform, sharing[0].model.projection if sharing else None)
            except QscanError as error:
                raise QscanError(f"trait {trait.name}: {error}") from None
            sharing.append(Analysis(_describe(trait, model, transform), model))
            study.analyses.append(sharing[-1])
        study.groups = list(groups.values())
        return study


def open_genotypes(inputs: Inputs, settings: Settings) -> Dataset:
    return Dataset.open(inputs, Request(settings.field, settings.weight_info, inputs.reader == "auto"))


def prepare(inputs: Inputs, settings: Settings, dataset: Dataset, workers: Workers, one_chunk: bool = False) -> Study:
    names = some((source.name for source in dataset.sources), 5)
    reading = "dosages" if dataset.field == "DS" else "hard calls"
    log.info(f"Genotypes: {reading} of {count(len(dataset.samples), 'sample')} from {names}.")
    if any(source.has_unread_dosages for source in dataset.sources):
        log.warning("the genotypes also have dosages, which are not used; choose with --field GT or --field DS")
    cohort = Cohort(inputs, settings.family, Genotyped(dataset.samples, dataset.families))
    traits = _announced(cohort.traits(*_known_variants(inputs, dataset, workers, one_chunk)), settings)
    study = Study.fit(traits, len(dataset.samples), settings.transform)
    for analysis in study.analyses:
        _advise(analysis, settings)
    log.info(RELATIVES)
    return study


def _announced(traits: Iterable[Trait], settings: Settings) -> Iterator[Trait]:
    for trait in traits:
        if settings.transform != "none" and trait.family != "gaussian":
            log.warning(f"{trait.name} is {trait.family}, so --transform does not apply to it")
        yield trait


def _fit(trait: Trait, transform: str, projection: Projection | None) -> NullModel:
    matrix, names = trait.design.matrix, trait.design.names
    if trait.family != "gaussian":
        return fit_discrete(trait.y, matrix, names, trait.family)
    return fit_gaussian(trait.y, matrix, names, projection or Projection.of(matrix, np.ones(len(matrix))), transform)


def _describe(trait: Trait, model: NullModel, transform: str) -> TraitInfo:
    skewness, kurtosis = model.shape()
    return TraitInfo(
        name=trait.name,
        family=trait.family,
        transform=transform if trait.family == "gaussian" else "none",
        n_samples=len(trait.samples),
        digests=trait.digests,
        scale=model.scale,
        dispersion=model.dispersion,
        far_from_normal=abs(skewness) > 1 or kurtosis > 1,
    )


def _advise(analysis: Analysis, settings: Settings) -> None:
    info, model = analysis.info, analysis.model
    skewness, kurtosis = model.shape()
    if info.family == "gaussian" and info.far_from_normal:
        log.warning(
            f"{info.name} is very skewed or heavy-tailed (skewness {skewness:.1f}, excess kurtosis {kurtosis:.1f}): "
            "a few samples will dominate the scan; consider --transform residual-inverse-normal"
        )
    if info.family == "poisson":
        log.info(f"{info.name}: Pearson dispersion {info.dispersion:.3g}.")
    if model.spread is not None:
        log.info(f"{info.name}: its variance changes with the covariates; --null resample allows for that.")
    unfit = info.far_from_normal or model.spread is not None or info.dispersion > 1.2
    if settings.null == "gaussian" and unfit and settings.threshold is None:
        log.warning(f"{info.name}: --null gaussian sets the threshold too low for such a trait; use --null resample")


def _known_variants(
    inputs: Inputs, dataset: Dataset, workers: Workers, one_chunk: bool
) -> tuple[dict[str, Array], Array | None]:
    """The doses of the variants to condition on, and which samples their file lacks."""
    names = [name for text in inputs.condition for name in text.split(",") if name]
    if inputs.condition_list:
        listed = [word for words in read_list(inputs.condition_list) for word in words if word]
        if not listed:
            raise QscanError(f"--condition-list: {inputs.condition_list} names no variant")
        names += listed
    if not names:
        return {}, None
    source = dataset
    if path := inputs.condition_file:
        kinds = (
            kind
            for kind, endings in PLINK_ENDINGS.items()
            if path.endswith(endings[0]) or os.path.exists(path + endings[0])
        )
        source = Dataset.of(
            next(kinds, "vcf"), [path], Request(dataset.field, None, inputs.reader == "auto", insist=False)
        )
    elif not dataset.on_disk:
        raise CallError("genotypes from a pipe can be read only once, so --condition needs --condition-file")
    elif one_chunk and inputs.vcf and (ids := [name for name in names if not site_of(name)]):
        raise CallError(
            f"with --chunk, every job would read the whole VCF to find {some(ids)}: "
            "name the variant as CHROM:POS:REF:ALT, or give --condition-file"
        )
    found = find_variants(source, list(dict.fromkeys(names)), workers)
    log.info(f"Conditioning on {count(len(found), 'variant')}: {some(found, 20)}.")
    if source is dataset:
        return found, None
    index = {sample: k for k, sample in enumerate(source.samples)}
    rows = np.array([index.get(sample, -1) for sample in dataset.samples])
    if (rows < 0).all():
        raise QscanError(
            f"no sample in common: {path} has {some(source.samples)} and the genotypes have {some(dataset.samples)}"
        )
    return {name: doses[rows] for name, doses in found.items()}, rows < 0
