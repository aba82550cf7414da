"""The known variants of --condition, which become covariates."""

from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.executor import Executor
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs
from qscan_cli.cohort.samples import read_list
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.formats import format_of
from qscan_cli.genotypes.lookup import find_variants, site_of
from qscan_cli.genotypes.opening import open_dataset
from qscan_cli.genotypes.source import Request


@dataclass(frozen=True)
class KnownVariants:
    doses: dict[str, Array] = field(default_factory=dict)  # by name, for each genotyped sample
    absent: Array | None = None  # marks the samples that --condition-file lacks


def known_variants(inputs: Inputs, dataset: Dataset, executor: Executor, one_chunk: bool) -> KnownVariants:
    names = _names(inputs)
    if not names:
        return KnownVariants()
    if inputs.condition_file:
        return _from_their_own_file(inputs, inputs.condition_file, names, dataset, executor)
    if not dataset.on_disk:
        raise CallError("genotypes from a pipe can be read only once, so --condition needs --condition-file")
    ids = [name for name in names if not site_of(name)]
    if one_chunk and ids and any(source.is_slow_to_search for source in dataset.sources):
        raise CallError(
            f"with --chunk, every job would read the whole VCF to find {some(ids)}: "
            "name the variant as CHROM:POS:REF:ALT, or give --condition-file"
        )
    return KnownVariants(_find(dataset, names, executor))


def _names(inputs: Inputs) -> list[str]:
    names = [name for text in inputs.condition for name in text.split(",") if name]
    if inputs.condition_list:
        listed = [word for words in read_list(inputs.condition_list) for word in words if word]
        if not listed:
            raise QscanError(f"--condition-list: {inputs.condition_list} names no variant")
        names += listed
    return list(dict.fromkeys(names))


def _find(dataset: Dataset, names: list[str], executor: Executor) -> dict[str, Array]:
    found = find_variants(dataset, names, executor)
    log.info(f"Conditioning on {count(len(found), 'variant')}: {some(found, 20)}.")
    return found


def _from_their_own_file(
    inputs: Inputs, path: str, names: list[str], scanned: Dataset, executor: Executor
) -> KnownVariants:
    files = replace(inputs.genotypes, format=format_of(path), patterns=(path,))
    own = open_dataset(files, Request(scanned.field, fast=files.reader == "auto", insist=False))
    found = _find(own, names, executor)
    index = {sample: k for k, sample in enumerate(own.samples)}
    rows = np.array([index.get(sample, -1) for sample in scanned.samples])
    if (rows < 0).all():
        raise QscanError(
            f"no sample in common: {path} has {some(own.samples)} and the genotypes have {some(scanned.samples)}"
        )
    return KnownVariants(
        {name: np.where(rows < 0, np.nan, doses[rows]) for name, doses in found.items()}, absent=rows < 0
    )
