"""What part of the genome a pass over the genotypes has read."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval
from qscan_cli.base.joins import Joins
from qscan_cli.kernels.parse import rows

# The names in Coverage.records of the columns of Block.counts: records with a field, and calls made missing.
COUNTED = {
    "with_ds": rows.HAS_DS,
    "with_gq": rows.HAS_GQ,
    "with_dp": rows.HAS_DP,
    "failed_ft": rows.FAILED_FT,
    "failed_gq": rows.FAILED_GQ,
    "failed_dp": rows.FAILED_DP,
}


@dataclass
class Segment:
    """A chromosome or --region, as far as it was read. No window spans two."""

    interval: Interval
    first_pos: int  # of its records
    last_pos: int


@dataclass(frozen=True)
class Edge:
    """Where one chunk ends and the next begins. Both record it, and a merge sees that they agree."""

    file: int  # its number among the genotype files; one beyond the last, at the end of the scan
    offset: int
    record: str | None = None  # the first placed variant from there on; None where the chunk did not look


@dataclass
class Coverage:
    """Saved scans store this record."""

    asked: list[Interval] = field(default_factory=list)  # --region
    chromosomes: list[str] = field(default_factory=list)  # all that were read, in the order of the files
    names: Chromosomes = field(default_factory=Chromosomes)  # those, and any others that the files are known to have
    segments: list[Segment] = field(default_factory=list)
    # Those read, unplaced and outside every --region; repeated variants; haploid_on_x; and the keys of COUNTED.
    records: Counter[str] = field(default_factory=Counter)
    filter_labels: Counter[str] = field(default_factory=Counter)  # records that failed each label of FILTER
    joins: Joins = field(default_factory=Joins)  # of the variants with lists and annotations
    edges: tuple[Edge, Edge] | None = None  # of a chunk: its beginning and its end

    def check_asked(self) -> None:
        """Without an index, only a whole pass shows that a --region names no chromosome of the files."""
        check_chromosomes(self.asked, self.names)

    def left_out(self) -> list[str]:
        """Lists the chromosomes of the files that were neither read nor asked for."""
        names, asked = self.names, {interval.chrom for interval in self.asked}
        read = {names.decoded(segment.interval.chrom) for segment in self.segments}
        unread = (chrom for chrom in names.present if names.decoded(chrom) not in read)
        return [chrom for chrom in unread if not any(names.means(name, chrom) for name in asked)]

    def found_nothing_in(self) -> list[Interval]:
        """Lists each --region without a record."""

        def lies_in(segment: Interval, asked: Interval) -> bool:
            return self.names.means(asked.chrom, segment.chrom) and segment.start == asked.start

        return [asked for asked in self.asked if not any(lies_in(segment.interval, asked) for segment in self.segments)]


def check_chromosomes(asked: Iterable[Interval], names: Chromosomes) -> None:
    for name in dict.fromkeys(interval.chrom for interval in asked):
        if not any(names.means(name, chrom) for chrom in names.present):
            there = some(names.present, 30) or "none"
            raise QscanError(f"no genotype file has the chromosome {name}; there are: {there}")
