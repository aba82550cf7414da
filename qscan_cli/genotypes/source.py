"""What every genotype file offers."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from qscan_cli import limits
from qscan_cli.errors import QscanError, quoted
from qscan_cli.genotypes.block import Block
from qscan_cli.regions import Region

Progress = Callable[[int], object]
SHIFT = 16


@dataclass(frozen=True)
class Request:
    """What to read from each record."""

    field: str = "auto"
    score_key: str | None = None
    fast: bool = True
    insist: bool = True  # otherwise a file without `field` gives the one that it has


class Source(ABC):
    """A file of records. A *place* is a number that marks where a record starts, like BGZF's virtual
    offset: place >> SHIFT counts units of work, which are bytes on disk or PLINK's variants."""

    name: str
    paths: list[str]  # the files on disk
    samples: list[str]
    families: list[str] | None = None  # PLINK's FID
    field: str
    has_unread_dosages = False
    unit = "B"
    start: int
    stop: int
    piece = 0  # the units that make a task for one thread; 0 where threads cannot share the file

    @abstractmethod
    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        """The records between two places, in blocks of about `rows` variants at most."""

    @abstractmethod
    def place_after(self, unit: int) -> int:
        """A record's place near this unit. It never falls as the unit rises."""

    @abstractmethod
    def locate(self, regions: Sequence[Region]) -> list[tuple[int, int]]:
        """Pairs of places that hold all the records of these regions, and perhaps others."""

    @abstractmethod
    def chromosomes(self) -> list[str] | None:
        """Those with records; None where only reading the file can tell."""

    @abstractmethod
    def first_site(self) -> tuple[str, int] | None:
        """CHROM and POS of the first record."""

    def check_splittable(self) -> None:  # noqa: B027
        """Refuse a file that cannot be read in shares."""

    def signature(self) -> str:
        """Tells this file from another, and from a changed one, without reading it all."""
        digest = hashlib.sha256()
        for path in self.paths:
            size = os.path.getsize(path)
            digest.update(str(size).encode())
            with open(path, "rb") as file:
                for sixteenth in range(17):
                    digest.update(os.pread(file.fileno(), 4096, max(0, size - 4096) * sixteenth // 16))
        return digest.hexdigest()


def check_samples(name: str, samples: Sequence[str]) -> None:
    if not samples:
        raise QscanError(f"{name} has no samples: qscan needs genotypes, not a list of sites")
    if len(samples) > limits.SAMPLES:
        raise QscanError(f"{name} has {len(samples):,} samples; the limit is {limits.SAMPLES:,}")
    seen: dict[str, int] = {}
    for number, sample in enumerate(samples, 1):
        if not sample.strip():
            raise QscanError(f"{name}: sample {number} has no name; is there a stray tab?")
        if seen.setdefault(sample, number) != number:
            raise QscanError(
                f"{name}: the sample name {quoted(sample)} is repeated (samples {seen[sample]} and {number}); "
                "rename or remove one"
            )
