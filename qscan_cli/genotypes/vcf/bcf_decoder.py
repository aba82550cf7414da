"""BCF: the kernel takes the records that it recognises, and cyvcf2 takes the rest."""

import math
import os
import struct
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import cached_property, partial
from typing import Any

import numpy as np
from cyvcf2 import VCF

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.files.streams import Stream
from qscan_cli.genotypes import info
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import PRESENT, Entries, as_text
from qscan_cli.genotypes.source import BadRecord, Request
from qscan_cli.genotypes.vcf import records
from qscan_cli.genotypes.vcf.decoder import Decoder, FirstColumns, Site
from qscan_cli.genotypes.vcf.header import Header
from qscan_cli.kernels.parse import bcf_records
from qscan_cli.kernels.parse.bcf_records import CHAR, FIXED_BYTES, FLOAT, INT8, INT16, INT32, Keys
from qscan_cli.kernels.parse.rows import FULL, NEW_CHROM
from qscan_cli.kernels.simd import PADDING

LENGTHS = struct.Struct("<II")  # of a record's site and of its calls
SITE = struct.Struct("<IIii")  # the two lengths, the contig's number and POS − 1
COUNTS = struct.Struct("<26xHI")  # of the alleles; of the samples in 24 bits, and of the FORMAT fields
INTEGERS = {INT8: "<i1", INT16: "<i2", INT32: "<i4"}
STORED_AS = {"Integer": tuple(INTEGERS), "Float": (FLOAT,), "String": (CHAR,), "Character": (CHAR,)}


class BcfDecoder(Decoder):
    def __init__(self, name: str, header: Header, request: Request, rows: int) -> None:
        super().__init__(name, header, request, rows)
        self._fast = request.fast and request.field == "GT"  # cyvcf2 hands over dosages as they lie: no kernel needed
        self._contig = -1
        self._filter_texts: dict[bytes, bytes] = {}

    def buffer_size(self) -> int:
        # cyvcf2 parses the header again for each buffer that it is handed.
        least = 16 * len(self.header.raw) if self._fast else 64 * len(self.header.raw)
        return min(max(super().buffer_size(), least), limits.RECORD_BYTES)

    def last_record_end(self, buffer: bytes, start: int, stop: int) -> int:
        return bcf_records.whole_records(np.frombuffer(buffer, np.uint8), start, stop)

    def bytes_to_finish(self, rest: bytes, buffer: bytes) -> int | None:
        begun = self.last_record_end(rest, 0, len(rest))
        lengths = rest[begun : begun + LENGTHS.size] + buffer[: LENGTHS.size]
        if len(lengths) < LENGTHS.size:
            return None
        needed = begun + LENGTHS.size + sum(LENGTHS.unpack_from(lengths)) - len(rest)
        return needed if needed <= len(buffer) else None

    @cached_property
    def _keys(self) -> Keys:
        numbers = self.header.numbers
        defined = np.zeros(max(numbers.values()) + 1, bool)
        defined[list(numbers.values())] = True
        gt, ds, ft, gq, dp = (numbers.get(key, -1) for key in ("GT", "DS", "FT", "GQ", "DP"))
        return Keys(defined, gt, ds, ft, gq, dp, numbers.get(self.request.weight_key or "", -1), self.number)

    def _filter_text(self, buffer: bytes, start: int, stop: int) -> bytes:
        vector = buffer[start:stop]
        if vector not in self._filter_texts:
            names = {number: name for name, number in self.header.numbers.items()}
            numbers = bcf_records.filter_numbers(np.frombuffer(vector + bytes(PADDING), np.uint8))
            self._filter_texts[vector] = ";".join(names[number] for number in numbers.tolist()).encode()
        return self._filter_texts[vector]

    def _info_entries(self, buffer: bytes, spans: Array) -> list[Entries]:
        data = np.frombuffer(buffer, np.uint8)
        found, columns = np.empty((len(spans), 3), np.int64), []
        for key in self.info_fields.entries:
            bcf_records.find_info(data, spans, self.header.numbers[key], self._keys.defined, found)
            columns.append([_info_text(kind, buffer[start:stop]) for kind, start, stop in found.tolist()])
        return list(zip(*columns, strict=True))

    def decode(self, buffer: bytes, start: int, end: int) -> Iterator[Block]:
        data, at = np.frombuffer(buffer, np.uint8), start
        while self._fast and not (self._contig >= 0 and self.request.wants_haploids(self.builder.chrom)):
            at, stopped = bcf_records.read_records(
                data, at, end, self._contig, self._keys, self.request.call_filters, self.builder.rows
            )
            self.builder.read_text(partial(self._filter_text, buffer), partial(self._info_entries, buffer))
            if stopped == FULL:
                yield from self.builder.make_room()
            elif stopped == NEW_CHROM and (contig := SITE.unpack_from(buffer, at)[2]) in self.header.contigs:
                yield from self._move_to(contig)
            else:
                break
        if at < end:
            yield from self._through_cyvcf2(memoryview(buffer)[at:end])

    def sites(self, buffer: bytes, start: int, end: int) -> Iterator[Site]:
        data = np.frombuffer(buffer, np.uint8)
        fields = np.empty((3 + limits.ALT_ALLELES, 2), np.int64)
        while start < end:
            n_fields = bcf_records.site_fields(data, start, end, self._keys.defined, fields)
            shared, calls, contig, pos = SITE.unpack_from(buffer, start)
            if n_fields < 0 or contig not in self.header.contigs:
                raise QscanError(f"{self.name} is corrupt: a record's site cannot be read; copy the file again")
            name, ref, *alts = (buffer[first:stop].rstrip(b"\0") for first, stop in fields[: n_fields - 1].tolist())
            labels = [b"\t".join((name or b".", ref, alt)) for alt in alts or [b"."]]
            entries = self._info_entries(buffer, fields[n_fields - 1 : n_fields])[0] if self.info_fields else ()
            record = slice(start, start := start + LENGTHS.size + shared + calls)
            yield Site(self.header.contigs[contig], max(0, pos + 1), labels, entries, record)

    def finished(self, rest: bytes) -> bytes:
        raise QscanError(f"{self.name} is cut short or corrupt: it ends inside a record; copy it again")

    def peek(self, stream: Stream) -> FirstColumns | None:
        data = stream.read(SITE.size)
        size = LENGTHS.size + sum(SITE.unpack(data)[:2]) if len(data) == SITE.size else 0
        if SITE.size < size <= limits.RECORD_BYTES:
            data += stream.read(size - len(data))
        stream.unread(data)
        if not size or len(data) != size:
            return None
        try:
            with closing(self._open(memoryview(data))) as reader:
                variant = self._next(reader, data, 0)
                return FirstColumns(variant.CHROM, variant.POS, variant.FORMAT)
        except (BadRecord, UnicodeDecodeError):
            return None

    def _move_to(self, contig: int) -> Iterator[Block]:
        self._contig = contig
        yield from self.builder.move_to(self.header.contigs[contig])

    def _open(self, data: memoryview) -> Any:
        """Opens cyvcf2 on these records alone. They stay in memory where the system allows."""
        in_memory = hasattr(os, "memfd_create")
        with open(os.memfd_create("bcf"), "w+b") if in_memory else tempfile.TemporaryFile() as file:
            file.write(self.header.raw)
            file.write(data)
            file.seek(0)
            try:
                return VCF(f"/dev/fd/{file.fileno()}")
            except Exception:  # cyvcf2 raises the bare class
                raise QscanError(f"{self.name}: the header is damaged; `bcftools view -h` shows where") from None

    def _next(self, reader: Any, data: bytes | memoryview, at: int) -> Any:
        """cyvcf2 trusts the counts of samples and alleles, so they are checked first."""
        shared, calls, contig, _ = SITE.unpack_from(data, at)
        if LENGTHS.size + shared + calls >= FIXED_BYTES and contig in self.header.contigs:
            alleles, sizes = COUNTS.unpack_from(data, at)
            if alleles and sizes & 0xFFFFFF == len(self.header.samples):
                try:
                    return next(reader)
                except Exception:  # cyvcf2 raises the bare class
                    pass
        raise BadRecord("it is corrupt; copy the file again")

    def _through_cyvcf2(self, data: memoryview) -> Iterator[Block]:
        at = 0
        with closing(self._open(data)) as reader:
            while at < len(data):
                if len(data) - at < FIXED_BYTES:
                    raise QscanError(f"{self.name} is corrupt: a record is too short; copy the file again")
                shared, calls, contig, pos = SITE.unpack_from(data, at)
                following = at + LENGTHS.size + shared + calls
                try:
                    yield from self._record(self._next(reader, data, at), contig, data[following - calls : following])
                except Exception as error:  # cyvcf2 raises the bare class for a field that it cannot unpack
                    where = f"{self.header.contigs.get(contig, '?')}:{pos + 1}"
                    raise QscanError(f"{self.name}, record '{where}': {error}") from None
                at = following

    def _check_types(self, fields: list[str], declared: Mapping[str, str], raw_calls: memoryview) -> None:
        """Asked for a field that is stored as another type, cyvcf2 misreads it, crashes or ends the process."""
        stored = np.empty(len(fields), np.int64)
        padded = np.frombuffer(b"".join([raw_calls, bytes(PADDING)]), np.uint8)
        bcf_records.format_types(padded, len(raw_calls), len(self.header.samples), self._keys.defined, stored)
        for field in records.fields_used(self.request, fields):
            if stored[fields.index(field)] not in STORED_AS.get("Integer" if field == "GT" else declared[field], ()):
                raise BadRecord(f"{field} is not stored as the header declares it; the file is damaged")

    def _record(self, variant: Any, contig: int, raw_calls: memoryview) -> Iterator[Block]:
        name, alts = variant.ID or ".", variant.ALT or ["."]
        key = self.request.weight_key
        records.check_site(variant.POS, variant.REF, alts)
        if min("".join([name, variant.REF, *alts])) < " ":
            raise BadRecord("it holds control characters; the file is damaged")
        info_weight = info.allele_values(variant.INFO.get(key) if key else None, key, self.number, len(alts))
        found = {field: self.header.call_fields.get(field, "String") for field in variant.FORMAT}
        self._check_types(variant.FORMAT, found, raw_calls)
        calls = records.read_calls(variant, found, self.request, self.header.contigs[contig], alts, self.header.samples)
        labels = [f"{name}\t{variant.REF}\t{alt}".encode() for alt in alts]
        yield from self._move_to(contig)
        entries = [as_text(variant.INFO.get(key)) for key in self.info_fields.entries]
        failed = (variant.FILTER or "").encode()
        yield from self.builder.add(max(0, variant.POS), labels, failed, info_weight, entries, calls)


def _info_text(kind: int, data: bytes) -> str | None:
    """An INFO entry's text, from the type and bytes that `find_info` gives. An integer type's least value stands for
    missing, and the next for the end of the vector; for floats, two NaNs do."""
    if kind < 0:
        return None
    if not data:
        return PRESENT
    if kind == CHAR:
        return data.rstrip(b"\0").decode(errors="replace")
    if kind == FLOAT:
        return as_text([None if math.isnan(value) else value for value in np.frombuffer(data, "<f4").tolist()])
    missing = np.iinfo(INTEGERS[kind]).min
    values = np.frombuffer(data, INTEGERS[kind]).tolist()
    return as_text([None if value == missing else value for value in values if value != missing + 1])
