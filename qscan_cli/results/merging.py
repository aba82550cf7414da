"""Joins saved scans, of chunks or of separate chromosomes, into one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError
from qscan_cli.log import log, progress_bar
from qscan_cli.regions import Region, canonical
from qscan_cli.results.bins import join_bins
from qscan_cli.results.part import Part, Run, Tally
from qscan_cli.results.saved import load


def merge_files(paths: Sequence[str]) -> Part:
    """Checks all the headers first, and then holds one file at a time."""
    headers = [(path, load(path, header_only=True)) for path in paths]
    for path, part in headers[1:]:
        if difference := headers[0][1].difference(part):
            raise QscanError(f"{headers[0][0]} and {path} differ in {difference}: only parts of one analysis merge")
    scans = _separate_scans(headers)
    _check_overlap(scans)
    merger = _Merger(headers[0][1])
    with progress_bar(len(paths), " files") as bar:
        for scan in scans:
            for k, (path, _) in enumerate(scan):
                merger.add(path, load(path), continues=k > 0)
                bar.update()
    return merger.result()


def _separate_scans(headers: Sequence[tuple[str, Part]]) -> list[list[tuple[str, Part]]]:
    """Each whole scan's files, chunks in order."""
    scans = [[(path, part)] for path, part in headers if not part.chunk]
    plans: dict[str, dict[int, tuple[str, Part]]] = defaultdict(dict)
    counts: dict[str, tuple[int, str]] = {}
    for path, part in headers:
        if chunk := part.chunk:
            n, other = counts.setdefault(chunk.plan, (chunk.count, path))
            if n != chunk.count:
                raise QscanError(
                    f"{other} and {path} overlap: they split the same files into {n} and into {chunk.count} chunks; "
                    "merge one set"
                )
            if chunk.index in plans[chunk.plan]:
                raise QscanError(
                    f"{plans[chunk.plan][chunk.index][0]} and {path} overlap: both are chunk {chunk.index}"
                )
            plans[chunk.plan][chunk.index] = path, part
    incomplete = [(*counts[plan], chunks) for plan, chunks in plans.items() if len(chunks) < counts[plan][0]]
    if incomplete:
        lists = [
            f"{n - len(chunks):,} of the {n:,} chunks that go with {path} are missing: --array={_gaps(chunks, n)}"
            for n, path, chunks in incomplete
        ]
        why = "these chunks come from different genotype files or regions; " if len(incomplete) > 1 else ""
        raise QscanError(why + "; ".join(lists))
    return scans + [[chunks[index] for index in sorted(chunks)] for chunks in plans.values()]


def _gaps(present: Iterable[int], n: int) -> str:
    """What is missing from 1 to n, as `sbatch --array` takes it."""
    gaps = ((before + 1, after - 1) for before, after in pairwise([0, *sorted(present), n + 1]) if after - before > 1)
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in gaps)


def _check_overlap(scans: Sequence[Sequence[tuple[str, Part]]]) -> None:
    extents = []
    for number, scan in enumerate(scans):
        runs = ((path, run) for path, part in scan for run in part.runs)
        for region, pieces in groupby(runs, lambda piece: piece[1].region):
            (path, head), *rest = pieces
            extents.append((Region(region.chrom, head.first, (rest[-1][1] if rest else head).last), number, path))
    extents.sort(key=lambda extent: extent[0].order)
    for (first, number, path), (second, other_number, other) in pairwise(extents):
        if number != other_number and first.overlaps(second):
            raise QscanError(f"{path} and {other} overlap: they cover {first} and {second}; merge each part once")
        if number != other_number and canonical(first.chrom) == canonical(second.chrom):
            log.warning(f"{first} and {second} were scanned apart, so no window spans the two; --chunk loses none")


class _Merger:
    def __init__(self, first: Part) -> None:
        self.whole = Part.empty(first.kind, first.settings, [tally.info for tally in first.tallies])
        self.whole.genes, tallies = [], self.whole.tallies
        self._bins: list[list[Array]] = [[] for _ in tallies]
        self._kept = [0] * len(tallies)  # variants so far in the last run
        self._pruned = [0] * len(tallies)  # stretches left by the last pruning
        self._chromosomes: list[str] = []  # of the scan whose chunks are being added
        self._first_run = 0  # and its first run
        self._with_genes = False

    def add(self, path: str, part: Part, continues: bool) -> None:
        whole = self.whole
        if not continues:
            self._chromosomes, self._first_run = [], len(whole.runs)
            whole.asked += part.asked
        self._follow_chromosomes(path, part)
        joined = bool(part.runs) and len(whole.runs) > self._first_run and whole.runs[-1].region == part.runs[0].region
        shift = len(whole.runs) - joined
        if joined:
            whole.runs[-1] = Run(whole.runs[-1].region, whole.runs[-1].first, part.runs[0].last)
        whole.runs += part.runs[joined:]
        whole.records.update(part.records)
        whole.calibrated |= part.calibrated
        self._with_genes |= part.genes is not None
        whole.genes = None if whole.genes is None or part.genes is None else whole.genes + part.genes
        theirs = {tally.info.name: tally for tally in part.tallies}
        for t, tally in enumerate(whole.tallies):
            self._add_tally(t, tally, theirs[tally.info.name], len(part.runs), shift, self._kept[t] if joined else 0)

    def _follow_chromosomes(self, path: str, part: Part) -> None:
        for k, chrom in enumerate(part.chromosomes):
            if k == 0 and self._chromosomes[-1:] == [chrom]:
                continue
            if canonical(chrom) in map(canonical, self._chromosomes):
                raise QscanError(f"the genotypes are not sorted: the chromosome {chrom} comes back in {path}")
            self._chromosomes.append(chrom)
            self.whole.chromosomes += [chrom] * (chrom not in self.whole.chromosomes)

    def _add_tally(self, t: int, tally: Tally, other: Tally, n_runs: int, shift: int, before: int) -> None:
        """The other's runs are numbered from `shift`, and its first continues one of `before` variants."""
        tally.null_maxima = np.maximum(tally.null_maxima, other.null_maxima)
        tally.n_windows += other.n_windows
        tally.dropped.update(other.dropped)
        if n_runs:
            self._kept[t] = int(other.kept(n_runs)[-1]) + (before if n_runs == 1 else 0)
        other.bins["run"] += shift
        self._bins[t].append(other.bins)
        tally.stretches += [
            replace(each, run=each.run + shift, first=each.first + (0 if each.run else before))
            for each in other.stretches
        ]
        if len(tally.stretches) > 2 * self._pruned[t] + 8:
            tally.prune(tally.floor(self.whole.settings), self.whole.settings.lmax)
            self._pruned[t] = len(tally.stretches)

    def result(self) -> Part:
        for tally, bins in zip(self.whole.tallies, self._bins, strict=True):
            tally.bins = join_bins(bins)
            if tally.stretches:
                tally.prune(tally.floor(self.whole.settings), self.whole.settings.lmax)
        if self._with_genes and self.whole.genes is None:
            log.warning("only some of the parts were run with --genes; give --genes to merge to name them")
        return self.whole
