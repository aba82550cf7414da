"""The null maxima of an earlier scan, and the checks that they hold for this one."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import canonical
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.coverage import Segment
from qscan_cli.scan.landscape import BIN_BASES, Landscape
from qscan_cli.scan.result import ScanResult
from qscan_cli.scores.trait_info import TraitInfo

CHECKED_BY_TRAIT = ("family", "transform")
NO_BEARING_ON_THE_NULL = ("alpha", "overlap", "top")


class Calibration:
    def __init__(self, path: str, earlier: ScanResult) -> None:
        if earlier.settings.threshold is not None:
            raise QscanError(f"{path} was made with --threshold, so it has no null maxima to calibrate with")
        self.path, self.settings, self._segments = path, earlier.settings, earlier.coverage.segments
        self._infos = {trait.name: trait.info for trait in earlier.traits}
        self._landscapes = {trait.name: trait.landscape for trait in earlier.traits}
        self.null_maxima: dict[str, Array] = {trait.name: trait.null_maxima for trait in earlier.traits}

    def digest(self) -> str:
        return hashlib.sha256(np.concatenate(list(self.null_maxima.values())).data).hexdigest()

    def check(self, settings: Settings, traits: Sequence[TraitInfo]) -> None:
        if difference := self.settings.difference(settings, CHECKED_BY_TRAIT + NO_BEARING_ON_THE_NULL):
            raise self._refusal(f"it and this run differ in {difference}")
        for info in traits:
            if info.name not in self._infos:
                raise self._refusal(f"it is of another trait: it has {some(self._infos)}, not {info.name}")
            if difference := self._infos[info.name].difference(info):
                raise self._refusal(f"it and this run differ in {difference}")

    def lend_null_maxima(self, result: ScanResult) -> None:
        result.calibrated = True
        for trait in result.traits:
            for tested, null_maxima in zip(trait.by_test, self.null_maxima[trait.name], strict=True):
                tested.null_maxima = null_maxima

    def check_covers_whole(self, result: ScanResult) -> None:
        for trait in result.traits:
            if not self.check_covers(trait.name, result.coverage.segments, trait.landscape):
                log.warning(
                    f"{trait.name}: the calibration had more variants here than this run, and whether it had these "
                    "very ones cannot be checked; its threshold holds only if it did"
                )

    def check_covers(self, trait: str, segments: Sequence[Segment], bins: Landscape) -> bool:
        """Each bin must have had more variants in the calibration, or the very same ones. Returns whether
        they were the same everywhere but at the ends of segments, which may cut a bin."""
        identical = True
        for segment in np.unique(bins.segment).tolist():
            chrom, own = segments[segment].interval.chrom, bins[bins.segment == segment]
            theirs = self._bins(trait, chrom, own.bin)
            covered = np.isin(own.bin, theirs.bin)
            if covered.all():
                more = theirs.n_variants > own.n_variants
                identical &= not more[1:-1].any()
                covered = more | ((theirs.n_variants == own.n_variants) & (theirs.checksum == own.checksum))
            if not covered.all():
                start = int(own.bin[np.argmin(covered)]) * BIN_BASES
                raise self._refusal(f"it does not cover this run's variants at {chrom}:{start}-{start + BIN_BASES - 1}")
        return identical

    def _bins(self, trait: str, chrom: str, wanted: Array) -> Landscape:
        """The calibration's bins with these numbers, whichever of the chromosome's segments they are in."""
        segments = [k for k, each in enumerate(self._segments) if canonical(each.interval.chrom) == canonical(chrom)]
        landscape = self._landscapes[trait]
        found = landscape[np.isin(landscape.segment, segments) & np.isin(landscape.bin, wanted)]
        return Landscape.join([replace(found, segment=np.zeros_like(found.segment))])

    def _refusal(self, reason: str) -> QscanError:
        return QscanError(f"--calibration {self.path} does not fit: {reason}; calibrate again, or leave it out")
