"""ScanResult: what a scan of some of the genome has found. Results merge, and a whole scan is a merge of one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.loci.genes import Gene, Genes
from qscan_cli.scan.candidates import Candidates
from qscan_cli.scan.landscape import Landscape
from qscan_cli.stats import selection
from qscan_cli.stats.inflation import ZCounts
from qscan_cli.stats.null_model import FIRST_DRAWS
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.threshold import Combined, combine, threshold
from qscan_cli.stats.window_tests import Test


@dataclass
class TestResult:
    """One trait under one test."""

    test: Test
    null_maxima: Array  # one for each replicate; none with --threshold
    n_windows: int = 0
    candidates: list[Candidates] = field(default_factory=list)

    @property
    def candidate_bytes(self) -> int:
        return sum(each.nbytes for each in self.candidates)

    def threshold(self, settings: Settings) -> float:
        return threshold(self.null_maxima, settings.alpha[0]) if settings.threshold is None else settings.threshold

    def floor(self, settings: Settings, *more: selection.BestByStart) -> float:
        """No window below this will be listed, since the threshold only rises as a scan goes on. The best
        region is always wanted. `more` are starts that are not yet among the candidates."""
        seen = [*(each.best_by_start for each in self.candidates), *more]
        return selection.just_below(min(self._top_floor(seen, settings), self.threshold(settings)))

    def top_floor(self, settings: Settings) -> float:
        """A level of this test that the --top best regions reach, whichever tests they come from."""
        return self._top_floor([each.best_by_start for each in self.candidates], settings)

    def _top_floor(self, seen: Sequence[selection.BestByStart], settings: Settings) -> float:
        return selection.top_floor(seen, max(1, settings.top), max(self.test.lmax, settings.lmax))

    def tidy(self, settings: Settings) -> None:
        """Drop the candidates that can no longer be listed, and put the rest in order."""
        if self.candidates:
            self.prune(self.floor(settings))
            self.candidates.sort(key=lambda each: (each.segment, each.first))

    def prune(self, floor: float) -> None:
        self.candidates = self.above(floor)

    def above(self, floor: float) -> list[Candidates]:
        return [
            each.narrowed(start, stop)
            for each in self.candidates
            for start, stop in selection.starts_above(each.best, floor, self.test.lmax, self.test.flank)
        ]


@dataclass
class TraitResult:
    info: TraitInfo
    by_test: list[TestResult]
    landscape: Landscape
    dropped: Counter[str] = field(default_factory=Counter)  # variants, by cause
    draws: int = FIRST_DRAWS  # the version of those behind the null maxima
    annotated: Counter[str] = field(default_factory=Counter)  # the kept variants that each annotation reached
    z_counts: ZCounts | None = None  # the trait's, then the replicates'; only of a `scan` that draws

    @property
    def name(self) -> str:
        return self.info.name

    @property
    def null_maxima(self) -> Array:
        """(tests, replicates), as a new array."""
        return np.stack([each.null_maxima for each in self.by_test])

    def combined(self) -> Combined:
        return combine(self.null_maxima)

    def difference(self, other: "TraitResult") -> str | None:
        if difference := self.info.difference(other.info):
            return difference
        if self.draws != other.draws:
            return f"the draws for {self.name} (versions {self.draws} and {other.draws}; scan the older part again)"
        return None


@dataclass(frozen=True)
class Chunk:
    index: int  # from 1
    count: int
    plan: str  # a digest of the files and intervals that were divided
    stamp: str  # also covers the files' times and any calibration, for resuming


@dataclass
class ScanResult:
    command: str  # scan; or threshold, which has the null maxima alone
    settings: Settings
    traits: list[TraitResult]
    coverage: Coverage = field(default_factory=Coverage)
    calibrated: bool = False  # the null maxima come from an earlier scan
    genes: list[Gene] | None = None  # those near a candidate
    chunk: Chunk | None = None
    skipped: dict[str, str] | None = None  # as in Study

    @classmethod
    def empty(
        cls, command: str, settings: Settings, traits: Sequence[TraitInfo], tests: Sequence[Test] | None = None
    ) -> "ScanResult":
        """By default, with the tests of --statistic."""
        tests = chosen_tests(settings) if tests is None else tests
        replicates = settings.replicates if settings.threshold is None else 0
        results = [
            TraitResult(
                info, [TestResult(test, np.full(replicates, -np.inf)) for test in tests], Landscape.empty(len(tests))
            )
            for info in traits
        ]
        return cls(command, settings, results)

    @property
    def has_regions(self) -> bool:
        return self.command == "scan"

    @property
    def tests(self) -> list[Test]:
        return [each.test for each in self.traits[0].by_test]

    def kept_by_segment(self, trait: TraitResult) -> Array:
        """How many variants each segment kept."""
        return trait.landscape.kept_by_segment(len(self.coverage.segments))

    def difference(self, other: "ScanResult") -> str | None:
        """Why two are not parts of one analysis."""
        if self.command != other.command:
            return f"the command ({self.command} and {other.command})"
        own, theirs = ({trait.name: trait for trait in result.traits} for result in (self, other))
        if own.keys() != theirs.keys():
            return f"their traits ({', '.join(sorted(own.keys() ^ theirs.keys()))} in only one)"
        by_trait = (trait.difference(theirs[name]) for name, trait in own.items())
        return self.settings.difference(other.settings, ignored=["family"]) or next(filter(None, by_trait), None)

    def keep_genes(self, all_genes: Sequence[Gene]) -> None:
        """Those that any region could need."""
        genes = Genes(all_genes, self.coverage.names)
        chromosomes = [segment.interval.chrom for segment in self.coverage.segments]
        if chromosomes and not any(map(genes.has, chromosomes)):
            log.warning(f"--genes has no gene on {chromosomes[0]}: are its chromosomes named otherwise?")
        candidates = (each for trait in self.traits for tested in trait.by_test for each in tested.candidates)
        self.genes = sorted({gene for each in candidates for gene in genes.near(each.variants.interval)})
