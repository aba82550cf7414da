"""ScanResult: what a scan of some of the genome has found. Results merge, and a whole scan is a merge of one."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from qscan_cli.base.arrays import Array
from qscan_cli.base.joins import Joins
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import FIRST_DRAWS, TraitInfo
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.loci.genes import Gene, Genes
from qscan_cli.scan.candidates import Candidates
from qscan_cli.scan.gathering import Gatherer, NullMaxima, Tally, ZCounter
from qscan_cli.scan.landscape import Landscape
from qscan_cli.scan.sets import SetCandidates, SetTable
from qscan_cli.stats import families
from qscan_cli.stats.threshold import LEAST_UNITS, Combined, combine
from qscan_cli.stats.window_tests import Test

READING = 3  # it rises with each release that corrects how some inputs are read


@dataclass(frozen=True)
class Chunk:
    index: int  # from 1
    count: int
    plan: str  # a digest of the files and intervals that were divided
    stamp: str  # also covers the files' times and any calibration, for resuming
    # Digests that 1.0 and 1.1 did not save:
    contents: str | None = None  # the samples' order, and the whole of the smaller files
    unread_times: str | None = None  # the times of the larger ones
    genes: str | None = field(default=None, compare=False)  # --genes, which decides nothing but names


@dataclass(frozen=True)
class ScanHeader:
    """What was scanned, and how. A saved scan stores this record and those in it, under their fields' names.

    A new field needs a default that means what qscan did before it existed.
    """

    command: str  # scan; genes; or threshold, which has the null maxima alone
    settings: Settings
    tests: list[Test]
    traits: list[TraitInfo]
    draws: dict[str, int] = field(default_factory=dict)  # by trait: the version of those behind its null maxima
    corrected: list[str] = field(default_factory=list)  # the traits whose tests allow for their higher cumulants
    reading: int = 1  # the READING of the release that read the inputs
    coverage: Coverage = field(default_factory=Coverage)
    calibrated: bool = False  # the null maxima come from an earlier scan
    genes: list[Gene] | None = None  # those near a candidate
    chunk: Chunk | None = None
    skipped: dict[str, str] | None = None  # as in Analysis
    listed: dict[str, int] = field(default_factory=dict)  # the variants of --set-list, by chromosome

    @property
    def has_regions(self) -> bool:
        return self.command != "threshold"

    @property
    def has_known_families(self) -> bool:
        return all(trait.family in families.CHOICES for trait in self.traits)

    def draws_of(self, trait: str) -> int:
        return self.draws.get(trait, FIRST_DRAWS)

    def with_tails_of(self, traits: Iterable[TraitInfo]) -> "ScanHeader":
        """A scan of 1.1 or before did not record mildly long tails, which a later fit of the same traits tells."""
        named = {trait.name for trait in traits if trait.has_long_tails}
        return replace(
            self, traits=[replace(own, has_long_tails=True) if own.name in named else own for own in self.traits]
        )

    def difference(self, other: "ScanHeader") -> str | None:
        """Says why two are not parts of one analysis."""
        if self.command != other.command:
            return f"the command ({self.command} and {other.command})"
        theirs = {trait.name: trait for trait in other.traits}
        if in_only_one := {trait.name for trait in self.traits} ^ theirs.keys():
            return f"their traits ({', '.join(sorted(in_only_one))} in only one)"
        if difference := self.settings.difference(other.settings):
            return difference
        for trait in self.traits:
            if difference := trait.difference(theirs[trait.name]):
                return difference
            if (trait.name in self.corrected) != (trait.name in other.corrected):
                return f"the correction for few cases or skew in {trait.name} (scan the older part again)"
            own_draws, their_draws = self.draws_of(trait.name), other.draws_of(trait.name)
            if own_draws != their_draws:
                return f"the draws for {trait.name} (versions {own_draws} and {their_draws}; scan the older part again)"
        return "the definitions of their tests (scan the older part again)" if self.tests != other.tests else None


def corrected_traits(settings: Settings, traits: Sequence[TraitInfo], calibration: ScanHeader | None) -> list[str]:
    """A calibration's null maxima are of its own tests, corrected or not."""
    if calibration:
        return [trait.name for trait in traits if trait.name in calibration.corrected]
    return [trait.name for trait in traits if settings.corrects_tests and trait.needs_correction]


class Gathered:
    """All that is gathered of one trait."""

    def __init__(self, header: ScanHeader) -> None:
        settings, tests = header.settings, header.tests
        self.tally = Tally(settings, len(tests))
        self.maxima = NullMaxima(settings, len(tests))
        self.z_scores = ZCounter(settings, is_wanted=header.has_regions and not header.calibrated)
        self.landscape = Landscape(len(tests))
        self.sets = SetTable() if settings.is_of_genes else None
        kind = SetCandidates if self.sets else Candidates
        self.candidates = [kind(tests, k, settings, self.maxima) for k in range(len(tests))]

    def __iter__(self) -> Iterator[Gatherer]:
        """The candidates come last, since their floor rises with the maxima."""
        return iter(
            [self.tally, self.maxima, self.z_scores, self.landscape, *filter(None, [self.sets]), *self.candidates]
        )


@dataclass(frozen=True)
class ScanResult:
    header: ScanHeader
    gathered: dict[str, Gathered]  # by trait

    def with_header(self, **changes: object) -> "ScanResult":
        return ScanResult(replace(self.header, **changes), self.gathered)  # type: ignore[arg-type]

    def combined(self, trait: str) -> Combined:
        """Puts a trait's tests on one scale."""
        may_tie = trait in self.header.corrected or self.header.settings.is_of_genes
        least_units = [LEAST_UNITS[test.statistic] if may_tie else 0 for test in self.header.tests]
        return combine(self.gathered[trait].maxima.values, least_units)

    def kept_by_segment(self, trait: str) -> Array:
        return self.gathered[trait].landscape.kept_by_segment(len(self.header.coverage.segments))

    def with_genes(self, all_genes: Sequence[Gene] | None) -> "ScanResult":
        """Keeps those that any region could need."""
        if not all_genes:
            return self
        genes = Genes(all_genes, self.header.coverage.names)
        genes.count_chromosomes([segment.interval.chrom for segment in self.header.coverage.segments], joins := Joins())
        joins.warn()
        stretches = (s for own in self.gathered.values() for candidates in own.candidates for s in candidates.stretches)
        near = {gene for stretch in stretches for gene in genes.near(stretch.variants.interval)}
        chunk = self.header.chunk
        if chunk:
            chunk = replace(chunk, genes=hashlib.sha256(str(sorted(all_genes)).encode()).hexdigest()[:16])
        return self.with_header(genes=sorted(near), chunk=chunk)
