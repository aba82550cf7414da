"""The null maxima of an earlier scan, and the checks that they hold for this one."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.scan.landscape import BIN_BASES, Landscape
from qscan_cli.scan.result import ScanResult
from qscan_cli.stats.null_model import WITHIN_STRATA

CHECKED_BY_TRAIT = ("family", "transform")
NO_BEARING_ON_THE_NULL = ("alpha", "overlap", "top")


class Calibration:
    def __init__(self, path: str, earlier: ScanResult) -> None:
        if earlier.settings.threshold is not None:
            raise QscanError(f"{path} was made with --threshold, so it has no null maxima to calibrate with")
        self.path, self.settings, self._coverage = path, earlier.settings, earlier.coverage
        self.draws = {trait.name: trait.draws for trait in earlier.traits}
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

    def warn_of_older_draws(self, current: Mapping[str, int]) -> None:
        for trait, version in current.items():
            if version == WITHIN_STRATA and self.draws[trait] != version:
                log.warning(
                    f"{trait}: the null of --calibration {self.path} has since been corrected, and its threshold "
                    "may be far too high; calibrate again"
                )

    def lend_null_maxima(self, result: ScanResult) -> None:
        result.calibrated = True
        for trait in result.traits:
            for tested, null_maxima in zip(trait.by_test, self.null_maxima[trait.name], strict=True):
                tested.null_maxima = null_maxima

    def check_covers_whole(self, result: ScanResult) -> None:
        for trait in result.traits:
            if not self.check_covers(trait.name, result.coverage, trait.landscape):
                log.warning(
                    f"{trait.name}: the calibration had more variants here than this run, and whether it had these "
                    "very ones cannot be checked; its threshold holds only if it did"
                )

    def check_covers(self, trait: str, coverage: Coverage, bins: Landscape) -> bool:
        """Each bin must have had more variants in the calibration, or the very same ones. Returns whether
        they were the same everywhere but at the ends of segments, which may cut a bin."""
        if self.settings.is_of_first_release and coverage.records["failed_ft"]:
            raise self._refusal("it kept the calls that fail FT, and this run does not (see --keep-failed-calls)")
        identical = True
        for segment in np.unique(bins.segment).tolist():
            chrom, own = coverage.segments[segment].interval.chrom, bins[bins.segment == segment]
            theirs = self._bins(trait, coverage.names.decoded(chrom), own.bin)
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
        names = self._coverage.names
        segments = [k for k, each in enumerate(self._coverage.segments) if names.means(chrom, each.interval.chrom)]
        landscape = self._landscapes[trait]
        found = landscape[np.isin(landscape.segment, segments) & np.isin(landscape.bin, wanted)]
        return Landscape.join([replace(found, segment=np.zeros_like(found.segment))])

    def _refusal(self, reason: str) -> QscanError:
        return QscanError(f"--calibration {self.path} does not fit: {reason}; calibrate again, or leave it out")
