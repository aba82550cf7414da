"""A VCF or BCF file or pipe."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress
from qscan_cli.files.streams import BGZF_END, SHIFT, ByteFile
from qscan_cli.files.tabix import START, STOP, bracket, find_index, read_index
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.info import check_declared
from qscan_cli.genotypes.source import BadRecord, Offsets, Request, Source
from qscan_cli.genotypes.vcf import records
from qscan_cli.genotypes.vcf.bcf_decoder import BcfDecoder
from qscan_cli.genotypes.vcf.decoder import Decoder, FirstColumns
from qscan_cli.genotypes.vcf.header import read_header
from qscan_cli.genotypes.vcf.text_decoder import TextDecoder

TASK_BYTES = 1 << 20  # of a BGZF file, for one thread
TASK_BYTES_PER_SAMPLE = 20
COMPRESSION = 32  # about how much larger plain text is


class VcfSource(Source):
    """A file on disk is open only while it is read, since a cohort may have thousands.

    Its offsets are BGZF's virtual ones, and its work is bytes on disk.
    """

    work_unit = "B"
    is_slow_to_search = True

    def __init__(self, path: str, request: Request) -> None:
        file = ByteFile(path)
        stream = file.from_start()
        self._path = path
        self.name = file.name
        self.paths = [path] if file.on_disk else []
        self._pipe = None if file.on_disk else (file, stream)
        self._seekable = file.seekable
        self._request = request
        self._header = read_header(stream)
        self.samples = self._header.samples
        decoder = self._decoder(1)
        self.info_keys = decoder.info_fields.found
        self._first = decoder.peek(stream)
        self.call_fields = self._header.call_fields.keys() | set(self._first.fields if self._first else ())
        self._choose_field(self._first.fields if self._first else ["GT", request.field])
        if request.weight_key:
            check_declared(request.weight_key, self._header.info, self.name)
        self.start = file.advance(0, len(self._header.raw)) if file.seekable else 0
        self.stop = (file.size if file.on_disk else 1) << SHIFT
        if file.seekable and not self._header.binary:
            self.task_work = max(TASK_BYTES, TASK_BYTES_PER_SAMPLE * len(self.samples))
            self.task_work *= 1 if file.bgzf else COMPRESSION

    def _choose_field(self, found: list[str]) -> None:
        asked = self._request.field if self._request.insist or self._request.field in self.call_fields else "auto"
        by_default = "DS" if "DS" in found and "GT" not in found else "GT"
        self.field = by_default if asked == "auto" else asked
        self.has_unread_dosages = asked == "auto" and self.field == "GT" and "DS" in found
        self._request = replace(self._request, field=self.field)
        try:
            if not (self.field == "DS" and "DS" in self.call_fields and "GT" in found):  # a record may leave DS out
                records.check_field(self.field, found)
        except BadRecord as error:
            raise QscanError(f"{self.name}, first record: {error}") from None

    def _decoder(self, rows: int) -> Decoder:
        return (BcfDecoder if self._header.binary else TextDecoder)(self.name, self._header, self._request, rows)

    def read(self, offsets: Offsets, progress: Progress, rows: int, choose: Choice | None) -> Iterator[Block]:
        decoder = self._decoder(rows)
        if self._seekable:
            file = ByteFile(self._path)
            for start, stop in offsets:
                yield from decoder.blocks(file.between(start, stop, progress), choose)
            return
        if self._pipe:
            file, stream = self._pipe
        else:  # plain gzip is read again from its start
            file = ByteFile(self._path)
            stream = file.from_start()
            stream.read(len(self._header.raw))
        file.progress = progress
        yield from decoder.blocks(stream, choose)

    def site_at(self, offset: int) -> tuple[str, int] | None:
        site = self._first if offset == self.start else self._site_at(ByteFile(self._path), offset)
        return (site.chrom, site.pos) if site else None

    def check_splittable(self) -> None:
        if not self.paths:
            raise CallError(f"chunks need files on disk, and {self.name} is a pipe")
        if not self._seekable:
            raise QscanError(f"{self.name} is plain gzip, which cannot be read in chunks: compress it with bgzip")
        if self._header.binary and self._index is None:
            raise QscanError(f"chunks of a BCF need its index: run `bcftools index {self.name}`")

    def work_before(self, offset: int) -> int:
        return offset >> SHIFT

    def offset_after(self, work: int) -> int:
        file = ByteFile(self._path)
        if self._header.binary:
            offsets = self._record_offsets
            offset = int(offsets[min(int(np.searchsorted(offsets, work << SHIFT)), len(offsets) - 1)])
            if offset < self.stop and not self._site_at(file, offset):
                raise self._misfit()
            return offset
        # After the next newline, unless no other follows: a last line without one is judged by the line above.
        offset = file.block_after(work)
        stream = file.between(offset, self.stop)
        passed, found = 0, -1
        while passed < 2 * limits.RECORD_BYTES and (data := stream.read(1 << 15)):
            at = 0
            if found < 0 and (at := data.find(b"\n") + 1):
                found = passed + at
            if found >= 0 and data.find(b"\n", at) >= 0:
                return file.advance(offset, found)
            passed += len(data)
        return self.stop

    def chromosomes(self) -> list[str] | None:
        return None if self._index is None else list(self._index)

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        if self._index is None:
            return [(self.start, self.stop)]
        file = ByteFile(self._path)
        return [self._locate(file, self._index[interval.chrom], interval) for interval in intervals]

    def _locate(self, file: ByteFile, entries: Array, interval: Interval) -> tuple[int, int]:
        """The index is believed only as far as the records at both offsets bear it out."""
        before, after = bracket(entries, interval)
        start = self._settle(file, int(entries[:, START].min()) if before is None else before)
        stop = self._settle(file, int(entries[:, STOP].max()) if after is None else after)
        first, beyond = self._site_at(file, start), self._site_at(file, stop)
        starts_well = first and first.chrom == interval.chrom and (before is None or first.pos < interval.start)
        ends_well = stop == self.stop or (beyond and (beyond.chrom != interval.chrom or beyond.pos > interval.end))
        if not (starts_well and ends_well and start <= stop):
            raise self._misfit()
        return start, stop

    @cached_property
    def _index(self) -> dict[str, Array] | None:
        path = find_index(self._path) if self._seekable else None
        if not path or not (file := ByteFile(self._path)).bgzf:
            return None
        index = read_index(path, self._header.contigs)
        first = min((int(entries[:, START].min()) for entries in index.values()), default=self.start)
        last = max((int(entries[:, STOP].max()) for entries in index.values()), default=self.start)
        if last >> SHIFT > file.size + len(BGZF_END):
            raise self._misfit()
        if self._settle(file, first) != self.start or self._settle(file, last) != self.stop:
            raise self._misfit()
        for chrom, entries in index.items():
            if entries[:, START].min() == first and self._first and self._first.chrom != chrom:
                raise self._misfit()
        return index

    @cached_property
    def _record_offsets(self) -> Array:
        starts = [entries[:, START] for entries in (self._index or {}).values()]
        return np.unique(np.concatenate([[self.stop], *starts]))

    def _settle(self, file: ByteFile, offset: int) -> int:
        """Spells an offset in one way, since the end of a BGZF block is also the start of the next."""
        try:
            return file.advance(max(offset, 0), 0)
        except QscanError:
            raise self._misfit() from None

    def _site_at(self, file: ByteFile, offset: int) -> FirstColumns | None:
        return self._decoder(1).peek(file.between(self._settle(file, offset), self.stop))

    def _misfit(self) -> QscanError:
        return QscanError(
            f"the index {find_index(self._path)} does not fit {self.name}: one is out of date or corrupt; "
            "index the file again"
        )
