"""What every genotype file offers."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.annotations import InfoKey
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import bare, may_be_haploid
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.kernels.parse.rows import CallFilters

SIGNATURE_SAMPLES, SIGNATURE_BYTES = 16, 4096  # a signature reads about so many parts of a file, of this size
BLOCK_CALLS = 1 << 23  # of dense variants, that are decoded at a time
BLOCK_CARRIERS = 1 << 21  # a block is cut once it has so many

Offsets = Sequence[tuple[int, int]]  # ascending pairs of them


@dataclass(frozen=True)
class Request:
    """What to read from each record."""

    field: str = "auto"
    weight_key: str | None = None  # --weight-info
    fast: bool = True
    insist: bool = True  # otherwise a file without `field` gives the one that it has
    call_filters: CallFilters = CallFilters()  # noqa: RUF009 (it is immutable)
    sample: str | None = None  # a BGEN's .sample file
    sample_option: str = "--sample"  # the option that gives it
    ref_first: bool = False
    info_keys: tuple[InfoKey, ...] = ()  # for annotations
    ploidy: bool = False  # fill in Block.haploids

    def wants_haploids(self, chrom: str) -> bool:
        return self.ploidy and may_be_haploid(chrom)


class Source(ABC):
    """A file of records, opened as `Source(path, request)`.

    An *offset* marks where a record starts, and *work* measures the cost of reading up to it. Unless a
    format says otherwise, both are the record's number.
    """

    name: str  # in messages
    paths: list[str]  # the files on disk; none for a pipe
    samples: list[str]
    fids: list[str] | None = None  # PLINK's FID of each sample
    field = "GT"  # or DS, if it gives dosages
    has_unread_dosages = False
    info_keys: Collection[str] = ()  # those of the Request that it has
    call_fields: Collection[str] = ()  # the FORMAT fields that it may have
    codes_chromosomes = False  # 23 may be X, and 0 is unplaced
    how_ref_is_known = "in the genotypes"  # it begins the warning of swapped alleles
    is_slow_to_search = False  # its sites are known only from an index, or by reading it
    start = 0  # the offset of the first record
    stop: int  # and the one after the last
    work_unit = " variants"
    task_work = 0  # what makes a task for one thread; 0 where threads cannot share the file

    @abstractmethod
    def read(self, offsets: Offsets, progress: Progress, rows: int, choose: Choice | None) -> Iterator[Block]:
        """The records between each two offsets, in blocks of about `rows` variants at most, and never of none.

        With `choose` it gives only the chosen records, and does not decode the others' calls.
        """

    @abstractmethod
    def site_at(self, offset: int) -> tuple[str, int] | None:
        """CHROM and POS of a record. Only the first one's can be had from a pipe."""

    def chromosomes(self) -> list[str] | None:
        """The chromosomes that have records; None where only reading the file can tell."""
        return None

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        """Pairs of offsets that hold all the records of these intervals, and perhaps others.

        Where the file lists its chromosomes, the intervals have its own names for them.
        """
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
        return signature_of(self.paths)

    def paths_read(self) -> list[str]:
        """Lists the files and folders that decide what `read` gives."""
        return self.paths


class IndexedSource(Source):
    """A file all of whose positions are known once it is open."""

    def set_sites(self, chromosomes: Sequence[tuple[str, int]], pos: Array) -> None:
        """Takes each chromosome with the number of its first record, and every record's POS."""
        for chrom, first in chromosomes:
            check_named(self.name, chrom, pos[first])
        self.pos = pos
        self.stop = len(pos)
        starts = [*chromosomes, ("", self.stop)]
        self._chromosomes = [(chrom, range(first, stop)) for (chrom, first), (_, stop) in pairwise(starts)]

    def chromosomes(self) -> list[str]:
        return [chrom for chrom, _ in self._chromosomes]

    def site_at(self, offset: int) -> tuple[str, int]:
        return self.chrom_of(offset), int(self.pos[offset])

    def chrom_of(self, record: int) -> str:
        return next(chrom for chrom, records in self._chromosomes if record in records)

    def placed_pos(self, chrom: str, records: range) -> Array:
        """The records' POS, with 0 for those that are unplaced."""
        pos = self.pos[records.start : records.stop]
        return np.zeros_like(pos) if self.codes_chromosomes and bare(chrom) == "0" else pos

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        found = []
        for chrom, records in self._chromosomes:
            if not (here := [interval for interval in intervals if interval.chrom == chrom]):
                continue
            pos = self.pos[records.start : records.stop]
            if (pos[1:] < pos[:-1]).any():  # it has unplaced variants among the others, or reading says it is unsorted
                found.append((records.start, records.stop))
                continue
            for interval in here:
                low, high = np.searchsorted(pos, interval.start), np.searchsorted(pos, interval.end, "right")
                if low < high:
                    found.append((records.start + int(low), records.start + int(high)))
        return found

    def by_chromosome(self, start: int, stop: int) -> Iterator[tuple[str, range]]:
        for chrom, records in self._chromosomes:
            if own := range(max(records.start, start), min(records.stop, stop)):
                yield chrom, own

    def in_blocks(self, offsets: Offsets, rows: int) -> Iterator[tuple[str, range]]:
        for start, stop in offsets:
            for chrom, records in self.by_chromosome(start, stop):
                for first in records[::rows]:
                    yield chrom, range(first, min(first + rows, records.stop))


class BadRecord(Exception):
    """What is wrong with a record. Its reader adds the file and the position."""


def with_carriers(sites: Block, decoded: Iterable[Carriers]) -> Iterator[Block]:
    """Gives a block its variants' carriers, which come in parts of whole records. It is cut where they are many."""
    parts: list[Carriers] = []
    first = stop = entries = 0
    for part in decoded:
        parts.append(part)
        stop += len(part)
        entries += part.n_entries
        if entries >= BLOCK_CARRIERS or stop == len(sites):
            block = replace(sites[first:stop], carriers=Carriers.join(parts))
            parts = []  # now, or they would be held beside the block while it is scanned
            yield block
            first, entries = stop, 0


def signature_of(paths: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        size = os.path.getsize(path)
        digest.update(str(size).encode())
        last = max(0, size - SIGNATURE_BYTES)
        with open(path, "rb") as file:
            for k in range(SIGNATURE_SAMPLES + 1):
                digest.update(os.pread(file.fileno(), SIGNATURE_BYTES, last * k // SIGNATURE_SAMPLES))
    return digest.hexdigest()


def check_named(file_name: str, chrom: str, pos: int) -> None:
    if not chrom.strip():
        raise QscanError(f"{file_name}: the chromosome is blank at position {pos}; write the file again with its name")


def distinct_samples(name: str, fids: list[str] | None, ids: list[str]) -> tuple[list[str] | None, list[str]]:
    """A Source's `fids` and `samples`. Where IDs repeat under different FIDs, the samples are named FID_IID."""
    if fids and len(set(ids)) < len(ids):
        ids = [f"{fid}_{own}" for fid, own in zip(fids, ids, strict=True)]
        fids = None
    check_samples(name, ids)
    return fids, ids


def check_samples(name: str, samples: Sequence[str]) -> None:
    if not samples:
        raise QscanError(f"{name} has no samples: qscan needs genotypes, not a list of sites")
    if len(samples) > limits.SAMPLES:
        raise QscanError(f"{name} has {len(samples):,} samples; the limit is {limits.SAMPLES:,}")
    if len(set(samples)) == len(samples) and all(map(str.strip, samples)):
        return
    seen: dict[str, int] = {}
    for number, sample in enumerate(samples, 1):
        if not sample.strip():
            raise QscanError(f"{name}: sample {number} has no name; is there a stray tab?")
        if seen.setdefault(sample, number) != number:
            raise QscanError(
                f"{name}: the sample name {quoted(sample)} is repeated (samples {seen[sample]} and {number}); "
                "rename or remove one"
            )
