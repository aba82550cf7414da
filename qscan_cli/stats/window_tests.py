"""Test, and the statistics q, m and z."""

from dataclasses import dataclass

from qscan_cli.base.settings import Settings
from qscan_cli.kernels.scan import statistics
from qscan_cli.stats.scores import Band
from qscan_cli.stats.weights import ChosenWeights, Weighting
from qscan_cli.stats.windows import WindowStatistics


@dataclass(frozen=True)
class Test:
    """What a scan computes for each window. It runs a list of these on the same scores and null scores."""

    name: str  # in regions.tsv
    statistic: int  # Q, M or Z of kernels/scan/statistics.py
    weighting: Weighting
    lmin: int
    lmax: int
    flank: int = 0  # so many variants are kept on each side of a candidate, for its close-up
    is_annotated: bool = False

    def windows(self, weighted_band: Band, n_starts: int) -> WindowStatistics:
        """The band is as wide as this test's Lmax."""
        return WindowStatistics(self.statistic, weighted_band, n_starts, self.lmin)


def quadratic(settings: Settings) -> list[Test]:
    return [Test("q", statistics.Q, ChosenWeights(settings), settings.lmin, settings.lmax)]


def mean(settings: Settings) -> list[Test]:
    return [Test("m", statistics.M, ChosenWeights(settings), settings.lmin, settings.lmax)]


def quadratic_on_normal_scale(settings: Settings) -> list[Test]:
    return [Test("z", statistics.Z, ChosenWeights(settings), settings.lmin, settings.lmax)]
