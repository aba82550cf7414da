"""What part of the genome a pass over the genotypes has read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval, canonical


@dataclass
class Segment:
    """A chromosome or --region, as far as it was read. No window spans two."""

    interval: Interval
    first_pos: int  # of its records
    last_pos: int


@dataclass
class Coverage:
    asked: list[Interval] = field(default_factory=list)  # --region
    chromosomes: list[str] = field(default_factory=list)  # all that were read, in the order of the files
    segments: list[Segment] = field(default_factory=list)
    records: Counter[str] = field(default_factory=Counter)  # read; outside every --region; repeated variants

    def check_asked(self) -> None:
        """Without an index, only a whole pass shows that a --region names no chromosome of the files."""
        check_chromosomes(self.asked, self.chromosomes)


def check_chromosomes(asked: Iterable[Interval], present: Sequence[str]) -> None:
    known = set(map(canonical, present))
    for interval in asked:
        if canonical(interval.chrom) not in known:
            there = some(dict.fromkeys(present), 30) or "none"
            raise QscanError(f"no genotype file has the chromosome {interval.chrom}; there are: {there}")
