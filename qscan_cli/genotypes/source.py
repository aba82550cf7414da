"""What every genotype file offers."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress
from qscan_cli.genotypes.block import Block

SIGNATURE_SAMPLES, SIGNATURE_BYTES = 16, 4096


class BadRecord(Exception):
    """What is wrong with a record. Its reader adds the file and the position."""


@dataclass(frozen=True)
class Request:
    """What to read from each record."""

    field: str = "auto"
    annotation: str | None = None  # an INFO key
    fast: bool = True
    insist: bool = True  # otherwise a file without `field` gives the one that it has


class Source(ABC):
    """A file of records, opened as `Source(path, request)`.

    An *offset* marks where a record starts, and *work* measures the cost of reading up to it. Unless a
    format says otherwise, both are the record's number.
    """

    name: str  # in messages
    paths: list[str]  # the files on disk; none for a pipe
    samples: list[str]
    families: list[str] | None = None  # PLINK's FID
    field = "GT"  # or DS, if it gives dosages
    has_unread_dosages = False
    is_slow_to_search = False  # so that each of many chunks should not look for an ID
    start = 0  # the offset of the first record
    stop: int  # and the one after the last
    work_unit = " variants"
    task_work = 0  # what makes a task for one thread; 0 where threads cannot share the file

    @abstractmethod
    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        """The records between two offsets, in blocks of about `rows` variants at most, and never of none."""

    @abstractmethod
    def first_site(self) -> tuple[str, int] | None:
        """CHROM and POS of the first record."""

    def chromosomes(self) -> list[str] | None:
        """Those with records; None where only reading the file can tell."""
        return None

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        """Pairs of offsets that hold all the records of these intervals, and perhaps others."""
        return [(self.start, self.stop)]

    def work_before(self, offset: int) -> int:
        return offset

    def offset_after(self, work: int) -> int:
        """A record's offset about so much work into the file. It never falls as the work rises."""
        return work

    def check_splittable(self) -> None:  # noqa: B027
        """Refuse a file that cannot be read in chunks."""

    def signature(self) -> str:
        """Tells this file from another, and from a changed one, without reading it all."""
        digest = hashlib.sha256()
        for path in self.paths:
            size = os.path.getsize(path)
            digest.update(str(size).encode())
            last = max(0, size - SIGNATURE_BYTES)
            with open(path, "rb") as file:
                for k in range(SIGNATURE_SAMPLES + 1):
                    digest.update(os.pread(file.fileno(), SIGNATURE_BYTES, last * k // SIGNATURE_SAMPLES))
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
