"""The null maxima of an earlier scan, and the checks that they hold for this one."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import WITHIN_STRATA, TraitInfo
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.scan.landscape import BIN_BASES, joined_bins
from qscan_cli.scan.result import ScanResult
from qscan_cli.stats.window_tests import Test

IGNORED = ("transform", "alpha", "overlap", "top")  # the first is checked by trait; the others leave the null alone


class Calibration:
    def __init__(self, path: str, earlier: ScanResult) -> None:
        if earlier.header.settings.threshold is not None:
            raise QscanError(f"{path} was made with --threshold, so it has no null maxima to calibrate with")
        self.path = path
        self.header = earlier.header
        self.null_maxima = {name: gathered.maxima.values for name, gathered in earlier.gathered.items()}
        self._bins = {name: gathered.landscape.bins for name, gathered in earlier.gathered.items()}

    def digest(self) -> str:
        return hashlib.sha256(np.concatenate(list(self.null_maxima.values())).data).hexdigest()

    def check(self, settings: Settings, traits: Sequence[TraitInfo]) -> None:
        if difference := self.header.settings.difference(settings, IGNORED):
            raise self._refusal(f"it and this run differ in {difference}")
        if settings.keep_failed_calls and self.header.coverage.records["failed_ft"]:
            raise self._refusal("it and this run differ in --keep-failed-calls (false and true)")
        own = {trait.name: trait for trait in self.header.traits}
        for trait in traits:
            if trait.name not in own:
                raise self._refusal(f"it is of another trait: it has {some(own)}, not {trait.name}")
            if difference := own[trait.name].difference(trait):
                raise self._refusal(f"it and this run differ in {difference}")

    def own_tests(self, current: list[Test]) -> list[Test]:
        """Returns the tests that its null maxima are of."""
        if self.header.tests != current:
            log.warning(f"--calibration {self.path} is of tests that have since changed, and this run takes its tests")
        return self.header.tests

    def warn_of_older_draws(self, current: Mapping[str, int]) -> None:
        for trait, version in current.items():
            if version == WITHIN_STRATA and self.header.draws_of(trait) != version:
                log.warning(
                    f"{trait}: the null of --calibration {self.path} has since been corrected, and its threshold "
                    "may be far too high; calibrate again"
                )

    def check_covers_whole(self, result: ScanResult) -> None:
        for trait, gathered in result.gathered.items():
            if not self.check_covers(trait, result.header.coverage, gathered.landscape.bins):
                log.warning(
                    f"{trait}: the calibration had more variants here than this run, and whether it had these "
                    "very ones cannot be checked; its threshold holds only if it did"
                )

    def check_covers(self, trait: str, coverage: Coverage, bins: Array) -> bool:
        """Each bin must have had more variants in the calibration, or the very same ones. Returns whether
        they were the same everywhere but at the ends of segments, which may cut a bin."""
        if self.header.settings.keep_failed_calls and coverage.records["failed_ft"]:
            raise self._refusal("it kept the calls that fail FT, and this run does not (see --keep-failed-calls)")
        identical = True
        for segment in np.unique(bins["segment"]).tolist():
            chrom = coverage.segments[segment].interval.chrom
            own = bins[bins["segment"] == segment]
            theirs = self._bins_at(trait, coverage.names.decoded(chrom), own["bin"])
            covered = np.isin(own["bin"], theirs["bin"])
            if covered.all():
                more = theirs["variants"] > own["variants"]
                identical &= not more[1:-1].any()
                covered = more | ((theirs["variants"] == own["variants"]) & (theirs["checksum"] == own["checksum"]))
            if not covered.all():
                start = int(own["bin"][np.argmin(covered)]) * BIN_BASES
                raise self._refusal(f"it does not cover this run's variants at {chrom}:{start}-{start + BIN_BASES - 1}")
        return identical

    def _bins_at(self, trait: str, chrom: str, wanted: Array) -> Array:
        """Finds the calibration's bins with these numbers, whichever of the chromosome's segments they are in."""
        coverage = self.header.coverage
        segments = [k for k, own in enumerate(coverage.segments) if coverage.names.means(chrom, own.interval.chrom)]
        bins = self._bins[trait]
        found = bins[np.isin(bins["segment"], segments) & np.isin(bins["bin"], wanted)]
        found["segment"] = 0
        return joined_bins(found)[0]

    def _refusal(self, reason: str) -> QscanError:
        return QscanError(f"--calibration {self.path} does not fit: {reason}; calibrate again, or leave it out")
