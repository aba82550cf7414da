"""From a command's inputs to a Study."""

from collections.abc import Callable

import numpy as np

from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.kinship.relatives import read_relatives
from qscan_cli.cohort.known_variants import known_variants
from qscan_cli.cohort.traits import Cohort
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.scores.advice import advise_on_draws, advise_on_fit
from qscan_cli.scores.study import FittedTrait, Study

RELATIVES = "Without --kinship the samples must be unrelated: relatives inflate the error rate."


def prepare_study(
    inputs: Inputs,
    settings: Settings,
    dataset: Dataset,
    executor: Executor = SERIAL,
    one_chunk: bool = False,
    advise: Callable[[FittedTrait, Settings], None] = advise_on_draws,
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
            trait = study.add(cohort.trait(name))
            advise_on_fit(trait, settings)
            advise(trait, settings)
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
