"""The null maxima of an earlier run, and the checks that they hold for this one."""

import hashlib
from collections.abc import Sequence

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError, some
from qscan_cli.regions import canonical
from qscan_cli.results.bins import BIN_BASES, join_bins
from qscan_cli.results.part import Run, TraitInfo
from qscan_cli.results.saved import load_whole
from qscan_cli.settings import Settings

NO_BEARING_ON_THE_NULL = (
    "family",
    "transform",
    "alpha",
    "overlap",
    "top",
)  # the first two are checked by trait


class Calibration:
    def __init__(self, path: str) -> None:
        self.path, self.part = path, load_whole(path, "--calibration", ("scan", "threshold"))
        if self.part.settings.threshold is not None:
            raise QscanError(f"{path} was made with --threshold, so it has no null maxima to calibrate with")
        self._tallies = {tally.info.name: tally for tally in self.part.tallies}
        for tally in self.part.tallies:
            tally.stretches = []

    def digest(self) -> str:
        return hashlib.sha256(np.concatenate([tally.null_maxima for tally in self.part.tallies]).data).hexdigest()

    def check(self, settings: Settings, traits: Sequence[TraitInfo]) -> None:
        if difference := self.part.settings.difference(settings, NO_BEARING_ON_THE_NULL):
            raise self._refusal(f"it and this run differ in {difference}")
        for info in traits:
            if info.name not in self._tallies:
                raise self._refusal(f"it is of another trait: it has {some(self._tallies)}, not {info.name}")
            if difference := self._tallies[info.name].info.difference(info):
                raise self._refusal(f"it and this run differ in {difference}")

    def null_maxima(self, info: TraitInfo) -> Array:
        return self._tallies[info.name].null_maxima

    def check_covers(self, info: TraitInfo, runs: Sequence[Run], bins: Array) -> bool:
        """Each bin must have had more variants in the calibration, or the very same ones. Returns whether
        they were the same everywhere but at the ends of runs, which may cut a bin."""
        calibrated, identical = self._tallies[info.name].bins, True
        for run in np.unique(bins["run"]).tolist():
            chrom, own = runs[run].region.chrom, bins[bins["run"] == run]
            same = [k for k, other in enumerate(self.part.runs) if canonical(other.region.chrom) == canonical(chrom)]
            theirs = calibrated[np.isin(calibrated["run"], same)]
            theirs["run"] = 0
            theirs = join_bins([theirs[np.isin(theirs["bin"], own["bin"])]])
            covered = np.isin(own["bin"], theirs["bin"])
            if covered.all():
                more = theirs["variants"] > own["variants"]
                identical &= not more[1:-1].any()
                covered = more | ((theirs["variants"] == own["variants"]) & (theirs["checksum"] == own["checksum"]))
            if not covered.all():
                start = int(own["bin"][np.argmin(covered)]) * BIN_BASES
                raise self._refusal(f"it does not cover this run's variants at {chrom}:{start}-{start + BIN_BASES - 1}")
        return identical

    def _refusal(self, reason: str) -> QscanError:
        return QscanError(f"--calibration {self.path} does not fit: {reason}; calibrate again, or leave it out")
