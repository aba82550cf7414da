"""Finds the known variants to condition on."""

from collections.abc import Iterable, Sequence

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.executor import Executor
from qscan_cli.base.intervals import Interval, union
from qscan_cli.base.log import log
from qscan_cli.base.variants import Site, site_of
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.stream import BlockStream


def find_variants(dataset: Dataset, names: Sequence[str], executor: Executor) -> dict[str, Array]:
    """Each variant's ALT doses in all the dataset's samples, NaN for a missing call, by its full name."""
    if len(names) > limits.COVARIATES:
        raise QscanError(f"there are {len(names):,} variants to condition on; the limit is {limits.COVARIATES:,}")
    sites = {name: site for name in names if (site := site_of(name))}
    ids = {name.encode(): name for name in names if name not in sites}
    try:
        intervals = _where(sites.values(), dataset) if not ids and dataset.lists_its_chromosomes() else []
        stream = BlockStream(dataset, intervals, Filters(), executor)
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
    return dict(matches[0] for matches in found.values())


def _where(sites: Iterable[Site], dataset: Dataset) -> list[Interval]:
    """A chromosome that the files lack keeps its name, for the error."""
    names = dataset.chromosomes(use_index=True)
    return union(
        Interval(chrom, site.pos, site.pos)
        for site in sites
        for chrom in [each for each in names.present if names.covers(site.chrom, each)] or [site.chrom]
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
            matches += [(ids[each], j) for each in label.split(b"\t", 1)[0].split(b";") if each in ids]
    return matches
