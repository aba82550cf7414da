"""Finds the known variants to condition on."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.executor import Executor
from qscan_cli.base.intervals import Interval, canonical, union
from qscan_cli.base.log import log
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.stream import BlockStream


class Site(NamedTuple):
    chrom: str
    pos: int
    ref: str
    alt: str


def site_of(name: str) -> Site | None:
    """The parts of CHROM:POS:REF:ALT; None for an ID."""
    match = re.fullmatch(r"(.+):([0-9]{1,10}):([A-Za-z]+):(.+)", name)
    return Site(canonical(match[1]), int(match[2]), match[3].upper(), match[4].upper()) if match else None


def find_variants(dataset: Dataset, names: Sequence[str], executor: Executor) -> dict[str, Array]:
    """Each variant's ALT doses in all the dataset's samples, NaN for a missing call, by its full name."""
    if len(names) > limits.COVARIATES:
        raise QscanError(f"there are {len(names):,} variants to condition on; the limit is {limits.COVARIATES:,}")
    sites = {name: site for name in names if (site := site_of(name))}
    ids = {name.encode(): name for name in names if name not in sites}
    intervals = [] if ids else union(Interval(site.chrom, site.pos, site.pos) for site in sites.values())
    if ids or any(source.chromosomes() is None for source in dataset.sources):
        reason = f"an ID ({some(ids.values())}) has no known place" if ids else "there is no index"
        log.info(f"Conditioning: an extra pass over the genotypes looks for the variants, since {reason}.")
    try:
        stream = BlockStream(dataset, intervals, [], executor)
    except QscanError as error:
        raise QscanError(f"cannot find the variants to condition on: {error}") from None

    found: dict[str, list[tuple[str, Array]]] = {name: [] for name in names}
    for block in stream.unfiltered():
        for name, j in _matches(block, sites, ids):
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


def _matches(block: Block, sites: dict[str, Site], ids: dict[bytes, str]) -> list[tuple[str, int]]:
    matches = []
    for name, (chrom, pos, ref, alt) in sites.items():
        if chrom == canonical(block.chrom) and block.pos[0] <= pos <= block.pos[-1]:
            for j in np.flatnonzero(block.pos == pos).tolist():
                label = block.label(j)
                if label.id == name or (label.ref.upper(), label.alt.upper()) == (ref, alt):
                    matches.append((name, j))
    if ids:
        for j, label in enumerate(block.labels.tolist()):
            matches += [(ids[each], j) for each in label.split(b"\t", 1)[0].split(b";") if each in ids]
    return matches
