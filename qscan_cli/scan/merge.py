"""Joins ScanResults, of chunks or of separate chromosomes, into one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qscan_cli.base.chromosomes import bare
from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.scan.allowance import Allowance
from qscan_cli.scan.landscape import Landscape
from qscan_cli.scan.merge_plan import Named
from qscan_cli.scan.result import ScanResult, TraitResult

GROWTH_BEFORE_PRUNING = 1.25


def merge(scans: Iterable[Iterable[Named]], allowance: Allowance) -> ScanResult:
    """From the parts as `plan_merge` orders them. They are taken one at a time, so they may be loaded as they come."""
    merger = None
    for scan in scans:
        for position, part in enumerate(scan):
            merger = merger or _Merger(part.result, allowance)
            if position == 0:
                merger.begin_scan(part.result.coverage)
            merger.add(part)
    assert merger
    return merger.finish()


class _Merger:
    def __init__(self, first: ScanResult, allowance: Allowance) -> None:
        self._whole = ScanResult.empty(first.command, first.settings, [each.info for each in first.traits], first.tests)
        self._traits = {trait.name: _TraitMerger(trait, first.settings, allowance) for trait in self._whole.traits}
        self._whole.skipped = first.skipped
        self._with_genes: list[bool] = []
        self._genes = set(first.genes or ())
        self._chromosomes: list[str] = []  # of the scan whose chunks are being added
        self._first_segment = 0  # and its first segment

    def begin_scan(self, coverage: Coverage) -> None:
        self._chromosomes, self._first_segment = [], len(self._whole.coverage.segments)
        self._whole.coverage.asked += coverage.asked

    def add(self, part: Named) -> None:
        whole, result = self._whole, part.result
        self._follow_chromosomes(part)
        segments, new = whole.coverage.segments, result.coverage.segments
        continues = bool(new) and len(segments) > self._first_segment and segments[-1].interval == new[0].interval
        if continues:
            new = [replace(new[0], first_pos=segments.pop().first_pos), *new[1:]]
        for trait in result.traits:
            self._traits[trait.name].add(trait, len(new), shift=len(segments), continues=continues)
        segments += new
        whole.coverage.records.update(result.coverage.records)
        whole.coverage.filter_labels.update(result.coverage.filter_labels)
        whole.coverage.names = whole.coverage.names.including(
            result.coverage.names.present, result.coverage.names.coded
        )
        if result.settings.is_of_first_release:
            whole.settings = replace(whole.settings, keep_failed_calls=None)
        whole.calibrated |= result.calibrated
        self._with_genes.append(result.genes is not None)
        self._genes.update(result.genes or ())

    def _follow_chromosomes(self, part: Named) -> None:
        chromosomes = part.result.coverage.chromosomes
        if chromosomes[:1] == self._chromosomes[-1:]:
            chromosomes = chromosomes[1:]
        earlier = set(map(bare, self._chromosomes))
        for chrom in chromosomes:
            if bare(chrom) in earlier:
                raise QscanError(f"the genotypes are not sorted: the chromosome {chrom} comes back in {part.name}")
        self._chromosomes += chromosomes
        self._whole.coverage.chromosomes = list(dict.fromkeys(self._whole.coverage.chromosomes + chromosomes))

    def finish(self) -> ScanResult:
        for trait in self._traits.values():
            trait.finish()
        if all(self._with_genes):
            self._whole.genes = sorted(self._genes)
        elif any(self._with_genes):
            log.warning("only some of the parts were run with --genes; give --genes to merge to name them")
        return self._whole


class _TraitMerger:
    def __init__(self, whole: TraitResult, settings: Settings, allowance: Allowance) -> None:
        self._whole, self._settings, self._allowance = whole, settings, allowance
        self._landscapes = [whole.landscape]
        self._kept_in_last_segment = 0
        self._pruned_bytes = [0] * len(whole.by_test)  # of each test's candidates, when they were last pruned

    def add(self, part: TraitResult, n_segments: int, shift: int, continues: bool) -> None:
        """The part's segments are numbered from `shift` on. Its first may continue the last one so far."""
        before = np.zeros(n_segments, np.int64)  # each segment's variants in earlier parts
        if continues:
            before[0] = self._kept_in_last_segment
        if n_segments:
            self._kept_in_last_segment = int(before[-1] + part.landscape.kept_by_segment(n_segments)[-1])
        self._whole.draws = part.draws
        self._add_z_counts(part)
        self._whole.dropped.update(part.dropped)
        self._whole.annotated.update(part.annotated)
        self._landscapes.append(replace(part.landscape, segment=part.landscape.segment + shift))
        for k, (tested, new) in enumerate(zip(self._whole.by_test, part.by_test, strict=True)):
            tested.null_maxima = np.maximum(tested.null_maxima, new.null_maxima)
            tested.n_windows += new.n_windows
            tested.candidates += [
                replace(each, segment=each.segment + shift, first=each.first + int(before[each.segment]))
                for each in new.candidates
            ]
            # Pruning after every part would take quadratic time, so it waits until there is much to gain.
            if tested.candidate_bytes > GROWTH_BEFORE_PRUNING * self._pruned_bytes[k]:
                self._prune(k)

    def _add_z_counts(self, part: TraitResult) -> None:
        """The whole has them only if every part has."""
        whole, is_first = self._whole, len(self._landscapes) == 1
        if is_first or part.z_counts is None:
            whole.z_counts = part.z_counts
        elif whole.z_counts is not None:
            whole.z_counts += part.z_counts

    def _prune(self, k: int) -> None:
        tested = self._whole.by_test[k]
        tested.tidy(self._settings)
        self._allowance.spend(self._whole.name, tested, self._pruned_bytes[k], self._settings)
        self._pruned_bytes[k] = tested.candidate_bytes

    def finish(self) -> None:
        self._whole.landscape = Landscape.join(self._landscapes)
        for k in range(len(self._whole.by_test)):
            self._prune(k)
