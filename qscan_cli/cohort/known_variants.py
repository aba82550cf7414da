"""The known variants of --condition, which become covariates."""

from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.executor import Executor
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.variants import site_of
from qscan_cli.cohort.lists import words_of
from qscan_cli.cohort.text import read_lines
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.formats import format_of
from qscan_cli.genotypes.lookup import find_variants
from qscan_cli.genotypes.opening import open_dataset, request_for


@dataclass(frozen=True)
class KnownVariants:
    doses: dict[str, Array] = field(default_factory=dict)  # by name, for each genotyped sample
    absent: Array | None = None  # marks the samples that --condition-file lacks


def known_variants(
    inputs: Inputs, settings: Settings, dataset: Dataset, executor: Executor, one_chunk: bool
) -> KnownVariants:
    names = _names(inputs)
    if not names:
        return KnownVariants()
    if inputs.condition_file:
        path = inputs.condition_file
        files = replace(inputs.genotypes, format=format_of(path), patterns=(path,), sample=None)
        request = replace(request_for(files, settings), field=dataset.field, weight_key=None, insist=False)
        return _from_their_own_file(open_dataset(files, request), names, dataset, executor)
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
        listed = [
            word
            for line in read_lines(inputs.condition_list)
            if line.strip()[:1] != "#"
            for word in words_of(line.strip())
        ]
        if not listed:
            raise QscanError(f"--condition-list: {inputs.condition_list} names no variant")
        names += listed
    return list(dict.fromkeys(names))


def _find(dataset: Dataset, names: list[str], executor: Executor) -> dict[str, Array]:
    found = find_variants(dataset, names, executor)
    log.info(f"Conditioning on {count(len(found), 'variant')}: {some(found, 20)}.")
    return found


def _from_their_own_file(own: Dataset, names: list[str], scanned: Dataset, executor: Executor) -> KnownVariants:
    found = _find(own, names, executor)
    index = {sample: k for k, sample in enumerate(own.samples)}
    rows = np.array([index.get(sample, -1) for sample in scanned.samples])
    if (rows < 0).all():
        raise QscanError(
            f"no sample in common: {own.sources[0].name} has {some(own.samples)} "
            f"and the genotypes have {some(scanned.samples)}"
        )
    return KnownVariants(
        {name: np.where(rows < 0, np.nan, doses[rows]) for name, doses in found.items()}, absent=rows < 0
    )
