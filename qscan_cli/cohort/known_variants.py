"""The known variants of --condition, which become covariates."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.intervals import Interval, union
from qscan_cli.base.limits import LONGEST_PADDING
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import Threads
from qscan_cli.base.variants import Site, site_of, trimmed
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
    wanted = _wanted(inputs)
    if not (names := wanted.names):
        return KnownVariants()
    if inputs.condition_file:
        path = inputs.condition_file
        files = replace(inputs.genotypes, format=format_of(path), patterns=(path,), sample=inputs.condition_sample)
        request = replace(request_for(files, settings), field=dataset.field, weight_key=None, insist=False)
        request = replace(request, sample_option="--condition-sample")
        return _from_their_own_file(open_dataset(files, request), wanted, dataset, threads)
    if not dataset.on_disk:
        raise CallError("genotypes from a pipe can be read only once, so conditioning needs --condition-file")
    ids = [name for name in names if not site_of(name)]
    if one_chunk and ids and any(source.is_slow_to_search for source in dataset.sources):
        raise CallError(
            f"with --chunk, every job would read the whole VCF to find {some(ids)}: "
            "name the variant as CHROM:POS:REF:ALT, or give --condition-file"
        )
    return KnownVariants(_find_variants(dataset, wanted, threads, ", or give --condition-file"))


class _Wanted(NamedTuple):
    names: list[str]
    optional: set[str]  # those of them that may be absent


def _wanted(inputs: Inputs) -> _Wanted:
    names = [name for text in inputs.condition for name in text.split(",") if name]
    listed = []
    if inputs.condition_list:
        lines = map(str.strip, read_lines(inputs.condition_list))
        listed = [word for line in lines if not line.startswith("#") for word in words_of(line)]
        if not listed:
            raise QscanError(f"--condition-list: {inputs.condition_list} names no variant")
    return _Wanted(list(dict.fromkeys(names + listed)), set(listed) - set(names) if inputs.skip_absent else set())


def _from_their_own_file(own: Dataset, wanted: _Wanted, scanned: Dataset, threads: Threads) -> KnownVariants:
    found = _find_variants(own, wanted, threads)
    index = {sample: k for k, sample in enumerate(own.samples)}
    rows = np.array([index.get(sample, -1) for sample in scanned.samples])
    absent = rows < 0
    if absent.all():
        raise QscanError(
            f"no sample in common: {own.sources[0].name} has {some(own.samples)} "
            f"and the genotypes have {some(scanned.samples)}"
        )
    return KnownVariants({name: np.where(absent, np.nan, doses[rows]) for name, doses in found.items()}, absent)


class _Match(NamedTuple):
    full_name: str
    doses: Array  # of ALT, (samples,), with NaN for a missing call


def _find_variants(dataset: Dataset, wanted: _Wanted, threads: Threads, advice: str = "") -> dict[str, Array]:
    """Return each variant's doses by its full name. `advice` ends the error for one that is not there."""
    names, optional = wanted
    _check_count(len(names) - len(optional))
    ids = [name for name in names if not site_of(name)]
    if ids or not dataset.lists_its_chromosomes():
        reason = f"an ID ({some(ids)}) has no known place" if ids else "there is no index"
        log.info(f"Conditioning: an extra pass over the genotypes looks for the variants, since {reason}.")
        found = _search(dataset, names, [], threads)
    else:
        found = {}
        for padding in (0, LONGEST_PADDING):
            unknown = [name for name in names if name not in found]
            if intervals := _where(unknown, optional, dataset, padding):
                found |= _search(dataset, unknown, intervals, threads)
    absent = [name for name in names if name not in found]
    files = some(source.name for source in dataset.sources)
    check = f"check the position and the order of REF and ALT, as read {dataset.sources[0].how_ref_is_known}"
    if unknown := [name for name in absent if name not in optional]:
        raise QscanError(f"the conditioning variant {some(unknown)} is not in {files}: {check}{advice}")
    if absent and len(absent) == len(optional):
        log.warning(f"--condition-list: none of its variants ({some(absent)}) is in {files}: {check}")
    elif absent:
        log.info(f"--skip-absent: {len(absent):,} of {len(optional):,} listed variants are absent ({some(absent)}).")
    by_full_name = dict(found[name] for name in names if name in found)
    log.info(f"Conditioning on {count(len(by_full_name), 'variant')}: {some(by_full_name, 20) or 'none'}.")
    return by_full_name


def _check_count(n_variants: int) -> None:
    if n_variants > limits.COVARIATES:
        raise QscanError(
            f"there are {n_variants:,} or more variants to condition on; the limit is {limits.COVARIATES:,}"
        )


def _search(dataset: Dataset, names: Sequence[str], intervals: list[Interval], threads: Threads) -> dict[str, _Match]:
    """Finds the variants in the intervals, or else anywhere. One that is spelt as it was named goes before others."""
    by_name = {name: site for name in names if (site := site_of(name))}
    sites = sorted(by_name.items(), key=lambda named: named[1].pos)
    longest_ref = max((len(site.ref) for site in by_name.values()), default=0)
    ids = {name.encode(): name for name in names if name not in by_name}
    try:
        stream = BlockStream(dataset, intervals, Filters(), threads)
    except QscanError as error:
        raise QscanError(f"cannot find the variants to condition on: {error}") from None
    exact = defaultdict[str, list[_Match]](list)
    respelt = defaultdict[str, list[_Match]](list)
    for block in stream.unfiltered():
        ends = block.pos[0] - longest_ref, block.pos[-1] + LONGEST_PADDING + 1
        low, high = (bisect_left(sites, end, key=lambda named: named[1].pos) for end in ends)
        for name, j, is_exact in _matches(block, dict(sites[low:high]), ids, stream.coverage.names):
            doses = np.zeros(len(dataset.samples))
            samples, carried = block.carriers.of(j)
            doses[samples] = carried
            (exact if is_exact else respelt)[name].append(_Match(block.name(j), doses))
            if is_exact:
                _only(name, exact[name])
            _check_count(len(exact.keys() | respelt.keys()))
    return {name: _only(name, matches) for name, matches in (respelt | exact).items()}


def _only(name: str, matches: list[_Match]) -> _Match:
    if len(matches) > 1:
        raise QscanError(
            f"the conditioning variant {name} is ambiguous: it matches {matches[0].full_name} and "
            f"{matches[1].full_name}; name one variant, as CHROM:POS:REF:ALT"
        )
    return matches[0]


def _where(names: Iterable[str], optional: set[str], dataset: Dataset, padding: int) -> list[Interval]:
    """Gives where the variants' records may begin. A chromosome that the files lack keeps its name, for the error."""
    chromosomes = dataset.chromosomes(use_index=True)

    @cache
    def in_the_files(name: str) -> list[str]:
        return [own for own in chromosomes.present if chromosomes.covers(name, own)]

    return union(
        Interval(chrom, max(0, site.pos - padding), trimmed(*site[1:])[0])
        for name in names
        if (site := site_of(name))
        for chrom in in_the_files(site.chrom) or ([] if name in optional else [site.chrom])
    )


def _matches(
    block: Block, sites: dict[str, Site], ids: dict[bytes, str], chromosomes: Chromosomes
) -> Iterator[tuple[str, int, bool]]:
    """Yields a name, the block's variant that it means, and whether that is spelt alike."""
    for name, site in sites.items():
        first, last = site.pos - LONGEST_PADDING, site.pos + len(site.ref) - 1
        if block.pos[0] <= last and first <= block.pos[-1] and chromosomes.covers(site.chrom, block.chrom):
            for j in np.flatnonzero((first <= block.pos) & (block.pos <= last)).tolist():
                label = block.label(j)
                own = int(block.pos[j]), label.ref.upper(), label.alt.upper()
                if own == site[1:] or (label.id == name and own[0] == site.pos):
                    yield name, j, True
                elif trimmed(*own) == trimmed(*site[1:]):
                    yield name, j, False
    if ids:
        for j, label in enumerate(block.labels.tolist()):
            yield from ((ids[own], j, True) for own in label.split(b"\t", 1)[0].split(b";") if own in ids)
