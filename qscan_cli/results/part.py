"""What a scan of some of the genome has found. A whole scan is one such part, and parts merge."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.log import log
from qscan_cli.regions import Region
from qscan_cli.results.bins import BIN
from qscan_cli.results.genes import Gene, Genes
from qscan_cli.settings import Settings
from qscan_cli.stats import selection
from qscan_cli.stats.threshold import threshold

VARIANT = np.dtype(
    [("pos", "<i8"), ("flipped", "?")]
    + [(name, "<f8") for name in ("maf", "mac", "weight", "score", "variance", "unadjusted", "beta", "se", "p")]
)


@dataclass(frozen=True)
class TraitInfo:
    name: str
    family: str
    transform: str
    n_samples: int
    digests: dict[str, str]
    scale: float  # √φ: scores are stored divided by it
    dispersion: float
    far_from_normal: bool  # analytic p-values of rare variants are then too small

    def difference(self, other: "TraitInfo") -> str | None:
        """Why two are not the same analysis."""
        if self.digests["samples"] != other.digests["samples"]:
            return f"the samples of {self.name} ({self.n_samples:,} and {other.n_samples:,})"
        if self.family != other.family:
            return f"the family of {self.name} ({self.family} and {other.family})"
        if self.transform != other.transform:
            return f"--transform ({self.transform} and {other.transform})"
        if self.digests["values"] != other.digests["values"]:
            return f"the values of the trait {self.name}"
        if self.digests["covariates"] != other.digests["covariates"]:
            return f"the covariates or conditioning variants of {self.name}"
        return None


@dataclass
class Run:
    """A chromosome or --region as far as it was scanned. Windows lie within one run."""

    region: Region
    first: int  # POS of its first and last records
    last: int


@dataclass
class Stretch:
    """Consecutive starts with a window that may become a region, and the variants that they reach."""

    run: int
    first: int  # the first variant's index among the run's kept ones
    best: Array  # the best statistic of each start
    variants: Array  # of VARIANT
    labels: Array
    band: Array

    def narrowed(self, start: int, stop: int) -> "Stretch":
        if stop - start == len(self.best):
            return self
        reach = slice(start, stop + self.band.shape[1] - 1)
        columns = (array[reach].copy() for array in (self.variants, self.labels, self.band))
        return Stretch(self.run, self.first + start, self.best[start:stop].copy(), *columns)


@dataclass
class Tally:
    """One trait's share of a part."""

    info: TraitInfo
    null_maxima: Array  # empty with --threshold
    n_windows: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    bins: Array = field(default_factory=lambda: np.empty(0, BIN))
    stretches: list[Stretch] = field(default_factory=list)

    def threshold(self, settings: Settings) -> float:
        return threshold(self.null_maxima, settings.alpha[0]) if settings.threshold is None else settings.threshold

    def floor(self, settings: Settings, *more: tuple[int, int, Array]) -> float:
        """No window below this will be listed. The threshold only rises as a scan goes on, and the best
        region is always wanted. `more` are (run, first, best) not yet among the stretches."""
        pieces = [*((each.run, each.first, each.best) for each in self.stretches), *more]
        best = selection.top_floor(pieces, max(1, settings.top), settings.lmax)
        return selection.just_below(min(best, self.threshold(settings)))

    def prune(self, floor: float, lmax: int) -> None:
        self.stretches = [
            stretch.narrowed(start, stop)
            for stretch in self.stretches
            for start, stop in selection.starts_above(stretch.best, floor, lmax)
        ]

    def kept(self, n_runs: int) -> Array:
        """How many variants each run kept."""
        return np.bincount(self.bins["run"], self.bins["variants"], n_runs).astype(np.int64)


@dataclass(frozen=True)
class Chunk:
    index: int
    count: int
    plan: str  # a digest of the files and regions that were split
    stamp: str  # also covers the files' times and any calibration, for resuming


@dataclass
class Part:
    kind: str  # scan or threshold
    settings: Settings
    tallies: list[Tally]
    runs: list[Run] = field(default_factory=list)
    asked: list[Region] = field(default_factory=list)  # --region
    chromosomes: list[str] = field(default_factory=list)  # all that were read, in the order of the files
    records: Counter[str] = field(default_factory=Counter)
    calibrated: bool = False  # the null maxima come from an earlier run
    genes: list[Gene] | None = None  # those near a stretch
    chunk: Chunk | None = None

    @classmethod
    def empty(cls, kind: str, settings: Settings, traits: list[TraitInfo]) -> "Part":
        replicates = settings.replicates if settings.threshold is None else 0
        return cls(kind, settings, [Tally(info, np.full(replicates, -np.inf)) for info in traits])

    def difference(self, other: "Part") -> str | None:
        """Why two are not parts of one analysis."""
        if self.kind != other.kind:
            return f"the command ({self.kind} and {other.kind})"
        own, theirs = ({tally.info.name: tally.info for tally in part.tallies} for part in (self, other))
        if own.keys() != theirs.keys():
            return f"their traits ({', '.join(sorted(own.keys() ^ theirs.keys()))} in only one)"
        by_trait = (info.difference(theirs[name]) for name, info in own.items())
        return self.settings.difference(other.settings, ["family"]) or next(filter(None, by_trait), None)

    def attach(self, genes: Genes) -> None:
        """Keep the genes that any region could need."""
        if self.runs and not any(genes.has(run.region.chrom) for run in self.runs):
            log.warning(f"--genes has no gene on {self.runs[0].region.chrom}: are its chromosomes named otherwise?")
        stretches = (stretch for tally in self.tallies for stretch in tally.stretches)
        places = ((self.runs[each.run].region.chrom, each.variants["pos"]) for each in stretches)
        self.genes = sorted({gene for chrom, pos in places for gene in genes.near(chrom, pos[0], pos[-1])})
