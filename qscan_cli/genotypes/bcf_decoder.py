"""BCF: the kernel takes the records that it recognises, and cyvcf2 takes the rest."""

import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
from cyvcf2 import VCF

from qscan_cli import limits
from qscan_cli.errors import QscanError
from qscan_cli.genotypes import records
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.decoder import Decoder
from qscan_cli.genotypes.records import BadRecord
from qscan_cli.genotypes.streams import Stream
from qscan_cli.kernels.bcf_records import read_records, whole_records
from qscan_cli.kernels.rows import FULL, NEW_CHROM

SITE = struct.Struct("<IIii")  # the two lengths, the contig's number and POS − 1


class BcfDecoder(Decoder):
    _contig = -1

    def buffer_size(self) -> int:
        # cyvcf2 parses the header again for each buffer that it is handed.
        least = 16 * len(self.header.raw) if self.fast else 64 * len(self.header.raw)
        return min(max(super().buffer_size(), least), limits.RECORD_BYTES)

    def whole_records(self, buffer: bytearray, filled: int) -> int:
        return whole_records(np.frombuffer(buffer, np.uint8), filled)

    def decode(self, buffer: bytearray, end: int) -> Iterator[Block]:
        data, at, numbers = np.frombuffer(buffer, np.uint8), 0, self.header.numbers
        defined = np.zeros(max(numbers.values()) + 1, bool)
        defined[list(numbers.values())] = True
        gt, score = numbers.get("GT", -1), numbers.get(self.request.score_key or "", -1)
        while self.fast:
            at, stopped = read_records(data, at, end, self._contig, defined, gt, score, self.number, self.builder.rows)
            if stopped == FULL:
                yield from self.builder.make_room()
            elif stopped == NEW_CHROM and (contig := SITE.unpack_from(buffer, at)[2]) in self.header.contigs:
                yield from self._move_to(contig)
            else:
                break
        if at < end:
            yield from self._through_cyvcf2(memoryview(buffer)[at:end])

    def decode_unfinished(self, buffer: bytearray, filled: int) -> Iterator[Block]:
        raise QscanError(f"{self.name} is cut short or corrupt: it ends inside a record; copy it again")

    def peek(self, stream: Stream) -> tuple[str, int, list[str]] | None:
        data = stream.read(SITE.size)
        size = 8 + sum(SITE.unpack(data)[:2]) if len(data) == SITE.size else 0
        if SITE.size < size <= limits.RECORD_BYTES:
            data += stream.read(size - len(data))
        stream.unread(data)
        if not size or len(data) != size:
            return None
        try:
            with closing(self._open(memoryview(data))) as reader:
                variant = self._next(reader, data, 0)
                return variant.CHROM, variant.POS, variant.FORMAT
        except (BadRecord, UnicodeDecodeError):
            return None

    def _move_to(self, contig: int) -> Iterator[Block]:
        self._contig = contig
        yield from self.builder.move_to(self.header.contigs[contig])

    def _open(self, data: memoryview) -> Any:
        """cyvcf2 on these records alone. They stay in memory where the system allows."""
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
        if sum(SITE.unpack_from(data, at)[:2]) >= 24 and SITE.unpack_from(data, at)[2] in self.header.contigs:
            alleles, sizes = struct.unpack_from("<HI", data, at + 26)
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
                if len(data) - at < 32:
                    raise QscanError(f"{self.name} is corrupt: a record is too short; copy the file again")
                shared, calls, contig, pos = SITE.unpack_from(data, at)
                try:
                    yield from self._record(self._next(reader, data, at), contig)
                except Exception as error:  # cyvcf2 raises the bare class for a field that it cannot unpack
                    place = f"{self.header.contigs.get(contig, '?')}:{pos + 1}"
                    raise QscanError(f"{self.name}, record '{place}': {error}") from None
                at += 8 + shared + calls

    def _record(self, variant: Any, contig: int) -> Iterator[Block]:
        alts, key, name = variant.ALT or ["."], self.request.score_key, variant.ID or "."
        records.check_site(variant.POS, variant.REF, alts)
        records.check_field(self.request.field, variant.FORMAT)
        if min("".join([name, variant.REF, *alts])) < " ":
            raise BadRecord("it holds control characters; the file is damaged")
        scores = records.allele_scores(variant.INFO.get(key) if key else None, key, self.number, len(alts))
        carriers = records.carriers(variant, self.request.field, alts, self.header.samples)
        labels = [f"{name}\t{variant.REF}\t{alt}".encode() for alt in alts]
        yield from self._move_to(contig)
        yield from self.builder.add(variant.POS, labels, variant.FILTER is None, scores, carriers)
