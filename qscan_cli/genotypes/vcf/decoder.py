"""From a stream of records to blocks: what text and BCF have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, groupby
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError
from qscan_cli.files.streams import Stream
from qscan_cli.genotypes import ploidy
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.calls import failing_labels
from qscan_cli.genotypes.info import Declaration, Entries, InfoFields, number_of
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.vcf.header import Header
from qscan_cli.genotypes.vcf.records import Calls
from qscan_cli.kernels.parse.rows import N_COUNTS, STARTS_AT_A_TIME, Rows
from qscan_cli.kernels.simd import PADDING

BUFFER_BYTES = 1 << 20  # small enough for the processor's cache, large enough that threads seldom want the GIL
RECORDS_IN_A_BUFFER, MOST_BUFFER_BYTES = 8, 16 << 20  # for long records it grows, so that few are copied
ENTRIES_PER_ROW = 256
LABEL_BYTES_PER_ROW = 32


class FirstColumns(NamedTuple):
    chrom: str
    pos: int
    fields: list[str]  # of FORMAT


class Site(NamedTuple):
    """A record without its calls."""

    chrom: str
    pos: int
    labels: list[bytes]  # of each ALT allele
    entries: Entries
    record: slice  # of its buffer


class Decoder(ABC):
    def __init__(self, name: str, header: Header, request: Request, rows: int) -> None:
        self.name = name
        self.header = header
        self.request = request
        self.info_fields = InfoFields(request.info_keys, header.info if request.info_keys else {}, name)
        self.builder = _BlockBuilder(len(header.samples), rows, self.info_fields)
        self.number = number_of(header.info.get(request.weight_key or "", Declaration()))

    def blocks(self, stream: Stream, choose: Choice | None = None) -> Iterator[Block]:
        """Records are decoded in the buffer that they were inflated into. Only those at its end, which may be
        unfinished and have no padding after them, are copied."""
        rest = b""
        size = self.buffer_size()
        while buffer := stream.read(max(size, len(rest) // 2)):
            start = self.bytes_to_finish(rest, buffer) if rest else 0
            if len(rest) + (len(buffer) if start is None else start) > limits.RECORD_BYTES:
                raise QscanError(f"{self.name} has a record over the limit of {limits.RECORD_BYTES >> 20} MiB")
            if start is None:
                rest += buffer
                continue
            yield from self._decode_copy(rest + buffer[:start], choose)
            end = self.last_record_end(buffer, start, max(start, len(buffer) - PADDING))
            if start < end:
                yield from self._decode_chosen(buffer, start, end, choose)
            size = max(size, min(RECORDS_IN_A_BUFFER * (len(rest) + start), MOST_BUFFER_BYTES))
            rest = buffer[end:]
        end = self.last_record_end(rest, 0, len(rest))
        yield from self._decode_copy(rest[:end], choose)
        if end < len(rest):
            yield from self._decode_copy(self.finished(rest[end:]), choose)
        yield from self.builder.flush()

    def _decode_copy(self, records: bytes, choose: Choice | None) -> Iterator[Block]:
        if records:
            yield from self._decode_chosen(records + bytes(PADDING), 0, len(records), choose)

    def _decode_chosen(self, buffer: bytes, start: int, end: int, choose: Choice | None) -> Iterator[Block]:
        if choose is None:
            yield from self.decode(buffer, start, end)
            return
        for chrom, group in groupby(self.sites(buffer, start, end), lambda site: site.chrom):
            _, pos, labels, entries, places = zip(*group, strict=True)
            block = Block.of_records(chrom, np.array(pos), np.array(list(map(len, labels))), list(chain(*labels)))
            chosen, is_chosen = replace(block, info=self.info_fields.by_allele(block, entries)).chosen(choose)
            self.builder.genes += chosen.genes.tolist()
            yield from self._decode_copy(b"".join(buffer[place] for place in compress(places, is_chosen)), None)

    def buffer_size(self) -> int:
        return BUFFER_BYTES

    @abstractmethod
    def last_record_end(self, buffer: bytes, start: int, stop: int) -> int:
        """Where the last whole record in buffer[start:stop] ends; `start` if there is none."""

    @abstractmethod
    def bytes_to_finish(self, rest: bytes, buffer: bytes) -> int | None:
        """How much of `buffer` makes whole records of `rest`; None if all of it does not."""

    @abstractmethod
    def decode(self, buffer: bytes, start: int, end: int) -> Iterator[Block]:
        """Decodes the whole records in buffer[start:end], which at least PADDING bytes follow."""

    @abstractmethod
    def sites(self, buffer: bytes, start: int, end: int) -> Iterator[Site]:
        """Reads only the sites of those records."""

    @abstractmethod
    def finished(self, rest: bytes) -> bytes:
        """Makes a whole record of what follows the file's last one, or refuses it."""

    @abstractmethod
    def peek(self, stream: Stream) -> FirstColumns | None:
        """The first columns of the next record, which stays in the stream."""


class _BlockBuilder:
    def __init__(self, n_samples: int, capacity: int, info_fields: InfoFields) -> None:
        self.chrom = ""
        self._n = n_samples
        self._info_fields = info_fields
        self._entries: list[Entries] = []  # of each record's INFO, where any are asked for
        self.genes: list[object] = []  # of the rows that are here or still to come, where they are chosen
        self._allocate(capacity)

    def _allocate(self, capacity: int) -> None:
        entries = capacity * ENTRIES_PER_ROW + 4 * self._n
        self._filters = np.empty(capacity, object)
        self._haploids = np.full(capacity, b"", object)
        self._with_text = 0  # the rows whose FILTER and INFO have been read
        self.rows = Rows(
            used=np.zeros(2, np.int64),
            pos=np.empty(capacity, np.int64),
            starts_record=np.empty(capacity, bool),
            filter_bytes=np.empty((capacity, 2), np.int64),
            info_bytes=np.empty((capacity, 2), np.int64),
            counts=np.empty((capacity, N_COUNTS), np.int32),
            info_weight=np.empty(capacity, np.float32),
            labels=np.empty(capacity * LABEL_BYTES_PER_ROW, np.uint8),
            indptr=np.zeros(capacity + 1, np.int64),
            samples=np.empty(entries, np.int32),
            doses=np.empty(entries, np.float32),
            record_counts=np.empty(N_COUNTS, np.int32),
            causes=np.empty(self._n, np.uint8),
            cell_starts=np.empty(self._n + STARTS_AT_A_TIME, np.int64),
            listed_samples=np.empty(self._n, np.int32),
            calls=np.empty(self._n, np.int32),
            fields=np.empty((2 + limits.ALT_ALLELES, 2), np.int64),
            values=np.empty(1 + limits.ALT_ALLELES, np.float32),
        )

    def flush(self) -> Iterator[Block]:
        rows = self.rows
        m, label_bytes = rows.used
        if not m:
            return
        rows.used[:] = self._with_text = 0
        entries = rows.indptr[m]
        # BCF leaves an absent ID empty.
        labels = (b"\n" + rows.labels[: label_bytes - 1].tobytes()).replace(b"\n\t", b"\n.\t").split(b"\n")[1:]
        block = Block(
            chrom=self.chrom,
            pos=rows.pos[:m].copy(),
            labels=np.array(labels, object),
            carriers=Carriers(rows.indptr[: m + 1].copy(), rows.samples[:entries].copy(), rows.doses[:entries].copy()),
            starts_record=rows.starts_record[:m].copy(),
            filters=self._filters[:m].copy(),
            counts=rows.counts[:m].copy(),
            info_weight=rows.info_weight[:m].copy(),
            info=np.empty((m, 0), object),
            haploids=self._haploids[:m].copy(),
            genes=np.fromiter(self.genes[:m], object) if self.genes else np.empty(m, object),
        )
        del self.genes[:m]
        self._haploids[:m] = b""
        records, self._entries = self._entries, []
        yield replace(block, info=self._info_fields.by_allele(block, records)) if self._info_fields else block

    def read_haploids(self, text: bytes) -> None:
        """Reads them for the rows that the kernel of VCF text has added. It must come before `read_text`."""
        for row in range(self._with_text, self.rows.used[0]):
            self._haploids[row] = ploidy.haploids_of_line(text, int(self.rows.info_bytes[row, 1]) + 1)

    def read_text(self, text_of: Callable[[int, int], bytes], entries_of: Callable[[Array], list[Entries]]) -> None:
        """Reads FILTER and INFO for the rows that a kernel has added. `text_of` gives the FILTER between two bytes of
        the kernel's buffer. `entries_of` does so for INFO, for (records, 2) such pairs."""
        first, stop = self._with_text, self.rows.used[0]
        if self._info_fields:
            self._entries += entries_of(self.rows.info_bytes[first:stop][self.rows.starts_record[first:stop]])
        self._filters[first:stop] = b""
        self._with_text = stop
        for row in (first + np.flatnonzero(self.rows.filter_bytes[first:stop, 1])).tolist():
            self._filters[row] = failing_labels(text_of(*self.rows.filter_bytes[row].tolist()))

    def move_to(self, chrom: str) -> Iterator[Block]:
        if chrom != self.chrom:
            yield from self.flush()
            self.chrom = chrom

    def make_room(self) -> Iterator[Block]:
        if self.rows.used[0]:
            yield from self.flush()
        else:
            self._allocate(2 * len(self.rows.pos))

    def add(
        self,
        pos: int,
        labels: Sequence[bytes],
        filter_text: bytes,
        info_weight: Sequence[float],
        info_entries: Entries,
        calls: Calls,
    ) -> Iterator[Block]:
        """Adds one record, with a label and a weight from INFO for each ALT allele."""
        text = np.frombuffer(b"\n".join(labels) + b"\n", np.uint8)
        entries = sum(len(samples) for samples, _ in calls.carriers)
        while True:
            rows = self.rows
            row, at = rows.used
            stop = row + len(labels)
            room = stop <= len(rows.pos) and at + len(text) <= len(rows.labels)
            if room and rows.indptr[row] + entries <= len(rows.samples):
                break
            yield from self.make_room()
        rows.pos[row:stop] = pos
        rows.info_weight[row:stop] = info_weight
        rows.labels[at : at + len(text)] = text
        rows.starts_record[row:stop], rows.counts[row:stop] = False, 0
        rows.starts_record[row], rows.counts[row] = True, calls.counts
        self._filters[row:stop] = failing_labels(filter_text)
        self._haploids[row:stop] = calls.haploids
        self._with_text = stop
        for j, (samples, doses) in enumerate(calls.carriers, row):
            start = rows.indptr[j]
            end = rows.indptr[j + 1] = start + len(samples)
            rows.samples[start:end], rows.doses[start:end] = samples, doses
        rows.used[:] = stop, at + len(text)
        self._entries.append(info_entries)
