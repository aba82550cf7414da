"""The known variants of --condition, which become covariates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.intervals import Interval, union
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import Threads
from qscan_cli.base.variants import Site, site_of
from qscan_cli.cohort.lists import words_of
from qscan_cli.files.text import read_lines
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset, open_dataset, request_for
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.formats import format_of
from qscan_cli.genotypes.stream import BlockStream


@dataclass(frozen=True)
class KnownVariants:
    doses: dict[str, Array] = field(default_factory=dict)  # by name, for each genotyped sample
    absent: Array | None = None  # marks the samples that --condition-file lacks


def known_variants(
    inputs: Inputs, settings: Settings, dataset: Dataset, threads: Threads, one_chunk: bool
) -> KnownVariants:
    names = _names(inputs)
    if not names:
        return KnownVariants()
    if inputs.condition_file:
        path = inputs.condition_file
        files = replace(inputs.genotypes, format=format_of(path), patterns=(path,), sample=None)
        request = replace(request_for(files, settings), field=dataset.field, weight_key=None, insist=False)
        return _from_their_own_file(open_dataset(files, request), names, dataset, threads)
    if not dataset.on_disk:
        raise CallError("genotypes from a pipe can be read only once, so --condition needs --condition-file")
    ids = [name for name in names if not site_of(name)]
    if one_chunk and ids and any(source.is_slow_to_search for source in dataset.sources):
        raise CallError(
            f"with --chunk, every job would read the whole VCF to find {some(ids)}: "
            "name the variant as CHROM:POS:REF:ALT, or give --condition-file"
        )
    return KnownVariants(_find_variants(dataset, names, threads))


def _names(inputs: Inputs) -> list[str]:
    names = [name for text in inputs.condition for name in text.split(",") if name]
    if inputs.condition_list:
        lines = map(str.strip, read_lines(inputs.condition_list))
        listed = [word for line in lines if not line.startswith("#") for word in words_of(line)]
        if not listed:
            raise QscanError(f"--condition-list: {inputs.condition_list} names no variant")
        names += listed
    return list(dict.fromkeys(names))


def _from_their_own_file(own: Dataset, names: list[str], scanned: Dataset, threads: Threads) -> KnownVariants:
    found = _find_variants(own, names, threads)
    index = {sample: k for k, sample in enumerate(own.samples)}
    rows = np.array([index.get(sample, -1) for sample in scanned.samples])
    absent = rows < 0
    if absent.all():
        raise QscanError(
            f"no sample in common: {own.sources[0].name} has {some(own.samples)} "
            f"and the genotypes have {some(scanned.samples)}"
        )
    return KnownVariants({name: np.where(absent, np.nan, doses[rows]) for name, doses in found.items()}, absent)


def _find_variants(dataset: Dataset, names: Sequence[str], threads: Threads) -> dict[str, Array]:
    """Return each variant's ALT doses (samples,), with NaN for a missing call, by its full name."""
    if len(names) > limits.COVARIATES:
        raise QscanError(f"there are {len(names):,} variants to condition on; the limit is {limits.COVARIATES:,}")
    sites = {name: site for name in names if (site := site_of(name))}
    ids = {name.encode(): name for name in names if name not in sites}
    try:
        intervals = _where(sites.values(), dataset) if not ids and dataset.lists_its_chromosomes() else []
        stream = BlockStream(dataset, intervals, Filters(), threads)
    except QscanError as error:
        raise QscanError(f"cannot find the variants to condition on: {error}") from None
    if not intervals:
        reason = f"an ID ({some(ids.values())}) has no known place" if ids else "there is no index"
        log.info(f"Conditioning: an extra pass over the genotypes looks for the variants, since {reason}.")

    found: dict[str, list[tuple[str, Array]]] = {name: [] for name in names}
    for block in stream.unfiltered():
        for name, j in _matches(block, sites, ids, stream.coverage.names):
            doses = np.zeros(len(dataset.samples))
            samples, carried = block.carriers.of(j)
            doses[samples] = carried
            found[name].append((block.name(j), doses))
            if len(found[name]) > 1:
                raise QscanError(
                    f"the conditioning variant {name} is ambiguous: it matches {found[name][0][0]} and "
                    f"{block.name(j)}; name one variant, as CHROM:POS:REF:ALT"
                )
    if unknown := [name for name, matches in found.items() if not matches]:
        raise QscanError(
            f"the conditioning variant {some(unknown)} is not in {some(source.name for source in dataset.sources)}: "
            "check the position and the order of REF and ALT, or give --condition-file"
        )
    by_full_name = dict(matches[0] for matches in found.values())
    log.info(f"Conditioning on {count(len(by_full_name), 'variant')}: {some(by_full_name, 20)}.")
    return by_full_name


def _where(sites: Iterable[Site], dataset: Dataset) -> list[Interval]:
    """A chromosome that the files lack keeps its name, for the error."""
    names = dataset.chromosomes(use_index=True)
    return union(
        Interval(chrom, site.pos, site.pos)
        for site in sites
        for chrom in [name for name in names.present if names.covers(site.chrom, name)] or [site.chrom]
    )


def _matches(
    block: Block, sites: dict[str, Site], ids: dict[bytes, str], chromosomes: Chromosomes
) -> list[tuple[str, int]]:
    matches = []
    for name, (chrom, pos, ref, alt) in sites.items():
        if block.pos[0] <= pos <= block.pos[-1] and chromosomes.covers(chrom, block.chrom):
            for j in np.flatnonzero(block.pos == pos).tolist():
                label = block.label(j)
                if label.id == name or (label.ref.upper(), label.alt.upper()) == (ref, alt):
                    matches.append((name, j))
    if ids:
        for j, label in enumerate(block.labels.tolist()):
            matches += [(ids[own_id], j) for own_id in label.split(b"\t", 1)[0].split(b";") if own_id in ids]
    return matches
