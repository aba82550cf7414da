"""From a command's inputs to a Study, with advice on each trait."""

import numpy as np

from qscan_cli.annotation.variant_lists import VariantLists
from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.kinship.relatives import read_relatives
from qscan_cli.cohort.known_variants import known_variants
from qscan_cli.cohort.traits import Cohort
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.scores.study import FittedTrait, Study
from qscan_cli.stats.null.reml import LARGEST_SHARE

RELATIVES = "Without --kinship the samples must be unrelated: relatives inflate the error rate."
OVERDISPERSED = 1.2


def prepare_study(
    inputs: Inputs, settings: Settings, dataset: Dataset, executor: Executor = SERIAL, one_chunk: bool = False
) -> Study:
    _describe_genotypes(dataset)
    cohort = Cohort(inputs, settings.families, Genotyped(dataset.samples, dataset.families))
    if inputs.kinship:
        assert settings.kinship_cutoff is not None
        cohort.relate(read_relatives(inputs.kinship, settings.kinship_cutoff, cohort.genotyped, cohort.candidates()))
    study = Study(len(dataset.samples), settings.transform, VariantLists.read(inputs.extract, inputs.exclude))
    known = known_variants(inputs, settings, dataset, executor, one_chunk)
    cohort.condition_on(known)
    study.conditioned_on = list(known.doses)
    unusable = {}
    for name in cohort.trait_names:
        try:
            _advise(study.add(cohort.trait(name)), settings)
        except UnusableTrait as error:
            if inputs.pheno_name:
                raise
            unusable[name] = str(error)
    if not study.traits:
        raise QscanError(next(iter(unusable.values())))
    for name, reason in unusable.items():
        log.warning(f"{name} is skipped: {reason}")
    study.skipped = None if inputs.pheno_name else unusable
    dataset.check_all_have(np.concatenate([each.samples for each in study.sample_sets]))
    if not inputs.kinship:
        log.info(RELATIVES)
    return study


def _describe_genotypes(dataset: Dataset) -> None:
    names = some((source.name for source in dataset.sources), 5)
    reading = "dosages" if dataset.field == "DS" else "hard calls"
    log.info(f"Genotypes: {reading} of {count(len(dataset.samples), 'sample')} from {names}.")
    if any(source.has_unread_dosages for source in dataset.sources):
        log.warning("the genotypes also have dosages, which are not used; choose with --field GT or --field DS")


def _advise(trait: FittedTrait, settings: Settings) -> None:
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
    if fit.strata is not None and settings.null == "resample":
        log.info(f"{info.name}: it is discrete, so it is resampled within {len(fit.strata):,} strata of like means.")
    if settings.is_of_summaries and (fit.has_unequal_spread or fit.strata is not None):
        log.warning(
            f"{info.name}: the covariates predict its residuals' spread or shape, which a summary cannot say, so the "
            "threshold of `qscan meta` may be off. If ancestries differ in it, make a summary for each"
        )
    elif fit.has_unequal_spread:
        log.info(f"{info.name}: its variance changes with the covariates; --null resample allows for that.")
    unlike_normal_draws = info.far_from_normal or fit.has_unequal_spread or info.dispersion > OVERDISPERSED
    if settings.null == "gaussian" and unlike_normal_draws and settings.threshold is None:
        log.warning(f"{info.name}: --null gaussian sets the threshold too low for such a trait; use --null resample")
