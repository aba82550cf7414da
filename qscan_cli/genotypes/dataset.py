"""A study's genotype files as one ordered sequence of blocks, whole or in shares."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError, some
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.plink import PlinkSource
from qscan_cli.genotypes.source import SHIFT, Progress, Request, Source
from qscan_cli.genotypes.vcf import VcfSource
from qscan_cli.regions import Region, canonical, genome_order
from qscan_cli.settings import Inputs
from qscan_cli.workers import Workers

BLOCK_ROWS = 4096
PLINK_ENDINGS = {"pfile": (".pgen", ".pvar", ".psam"), "bfile": (".bed", ".bim", ".fam")}


@dataclass(frozen=True)
class Span:
    """The records of one file between two places."""

    source: Source
    start: int
    stop: int

    @property
    def size(self) -> int:
        return max(1, (self.stop >> SHIFT) - (self.start >> SHIFT))

    def place(self, units: int) -> int:
        """A record's place about so many units in."""
        if not 0 < units < self.size:
            return self.start if units <= 0 else self.stop
        return max(self.start, min(self.stop, self.source.place_after((self.start >> SHIFT) + units)))


class Dataset:
    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        first = sources[0]
        self.samples, self.families, self.unit = first.samples, first.families, first.unit
        self.field = "DS" if any(source.field == "DS" for source in sources) else "GT"
        self.on_disk = all(source.paths for source in sources)
        self._orders = {source: self._order(source) for source in sources}
        for source, order in self._orders.items():
            if order is None:
                source.samples[:] = self.samples  # one copy of each name serves all the files

    @classmethod
    def open(cls, inputs: Inputs, request: Request) -> "Dataset":
        kind = "vcf" if inputs.vcf else "pfile" if inputs.pfile else "bfile"
        return cls.of(kind, getattr(inputs, kind), request)

    @classmethod
    def of(cls, kind: str, patterns: Iterable[str], request: Request) -> "Dataset":
        sources = [source for pattern in patterns for source in _open_matches(kind, pattern, request)]
        seen: dict[tuple[int, int], Source] = {}
        for source in sources:
            status = os.stat(source.paths[0]) if source.paths else None
            if status and (twin := seen.setdefault((status.st_dev, status.st_ino), source)) is not source:
                raise QscanError(f"the same file is given twice: {twin.name} and {source.name}")
        return cls(sources)

    def _order(self, source: Source) -> Array | None:
        """Each of the file's samples' index in the first file, where the two differ."""
        if source.samples == self.samples:
            return None
        if odd := sorted(set(source.samples) ^ set(self.samples)):
            raise QscanError(
                f"{self.sources[0].name} and {source.name} have different sets of samples "
                f"({len(odd):,} are in only one: {some(odd)}); subset both to the samples they share"
            )
        index = {sample: k for k, sample in enumerate(self.samples)}
        return np.array([index[sample] for sample in source.samples], np.int32)

    def signature(self) -> str:
        return hashlib.sha256("".join(source.signature() for source in self.sources).encode()).hexdigest()

    def spans(self, regions: Sequence[Region]) -> list[Span]:
        """What to read, in file order, for these regions; for none, everything."""
        if not regions:
            return [Span(source, source.start, source.stop) for source in self.sources]
        listed = [source.chromosomes() for source in self.sources]
        if None not in listed:
            check_chromosomes(regions, [chrom for names in listed for chrom in names or ()])
        spans: list[Span] = []
        for source in self.sources:
            for start, stop in sorted(source.locate(regions)):
                if spans and spans[-1].source is source and start <= spans[-1].stop:
                    spans[-1] = replace(spans[-1], stop=max(stop, spans[-1].stop))
                else:
                    spans.append(Span(source, start, stop))
        return spans

    def read(
        self, spans: Iterable[Span], workers: Workers, progress: Progress = int, rows: int | None = None
    ) -> Iterator[tuple[str, Block]]:
        """Each block, with the name of its file."""
        rows = rows or BLOCK_ROWS
        for span in spans:
            source, order = span.source, self._orders[span.source]
            blocks: Iterable[Block]
            if workers.threads > 1 and source.piece:
                places = map(span.place, range(0, span.size + source.piece, source.piece))
                tasks = (partial(_read_all, source, *ends, progress, rows) for ends in pairwise(places))
                blocks = (block for piece in workers.map(tasks, ahead=4) for block in piece)
            else:
                blocks = source.read(span.start, span.stop, progress, rows)
            for block in blocks:
                yield source.name, block if order is None else replace(block, samples=order[block.samples])


def share(spans: Sequence[Span], k: int, n: int) -> tuple[list[Span], list[Span]]:
    """Share k of n (from 1) of the spans, and everything after it."""
    total = sum(span.size for span in spans)
    low, high = total * (k - 1) // n, total * k // n
    own, later = [], []
    for span in spans:
        start, stop = span.place(low), span.place(high)
        own.append(Span(span.source, start, stop))
        later.append(Span(span.source, stop, span.stop))
        low, high = low - span.size, high - span.size
    return [span for span in own if span.start < span.stop], [span for span in later if span.start < span.stop]


def check_chromosomes(regions: Iterable[Region], present: Sequence[str]) -> None:
    known = set(map(canonical, present))
    for region in regions:
        if canonical(region.chrom) not in known:
            there = some(dict.fromkeys(present), 30) or "none"
            raise QscanError(f"no genotype file has the chromosome {region.chrom}; there are: {there}")


def _read_all(source: Source, start: int, stop: int, progress: Progress, rows: int) -> list[Block]:
    return list(source.read(start, stop, progress, rows))


def _open_matches(kind: str, pattern: str, request: Request) -> list[Source]:
    """The file, or the files that a glob matches in the order of their first records."""
    if re.match(r"[a-zA-Z][\w+.-]*://", pattern):
        raise QscanError(f"{pattern} is a URL: genotypes are read from local files or standard input")
    endings = PLINK_ENDINGS.get(kind, ("",))
    if endings[0] and pattern.endswith(endings):
        pattern = pattern.rpartition(".")[0]
    paths = [pattern + endings[0]]
    if not os.path.exists(paths[0]) and re.search(r"[*?[]", pattern):
        paths = [path for path in sorted(glob.glob(paths[0])) if not path.endswith((".tbi", ".csi"))]
        if not paths:
            raise QscanError(f"no file matches {pattern}{endings[0]}")
    sources: list[Source] = [
        VcfSource(path, request) if kind == "vcf" else PlinkSource(path.removesuffix(endings[0]), endings, request)
        for path in paths
    ]
    sites = {source: source.first_site() or ("", 0) for source in sources}
    return sorted(sources, key=lambda source: (genome_order(sites[source][0]), sites[source][1]))
