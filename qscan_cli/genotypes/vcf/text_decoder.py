"""VCF text: the kernel takes the lines that it recognises, and cyvcf2 takes the rest."""

import os
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from cyvcf2 import Writer

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.files.streams import Stream
from qscan_cli.genotypes import info
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.source import BadRecord
from qscan_cli.genotypes.vcf import records
from qscan_cli.genotypes.vcf.decoder import Decoder, FirstColumns, Site
from qscan_cli.genotypes.vcf.header import COLUMNS
from qscan_cli.kernels.parse.rows import FULL, NEEDS_FILTERS, NEW_CHROM
from qscan_cli.kernels.parse.vcf_text import Wanted, read_lines

TYPES = {"GT": "String", "DS": "Float", "FT": "String", "GQ": "Float", "DP": "Float"}  # whatever the header says
CONTROLS = bytes([*range(9), *range(10, 14)])
CALL = re.compile(r"(\d{1,4}|\.)([/|](\d{1,4}|\.))*", re.ASCII)
SITE = re.compile(rb"([^#\t\n][^\t\n]*)\t(-?\d{1,18})\t" + rb"([^\t\n]+)\t" * 3 + rb"[^\t\n]+\t" * 2 + rb"([^\t\n]+)\t")


class TextDecoder(Decoder):
    _last_cell: bytes | None = None  # of the line before
    _chrom = np.empty(0, np.uint8)

    def last_record_end(self, buffer: bytes, start: int, stop: int) -> int:
        return max(start, buffer.rfind(b"\n", start, stop) + 1)

    def bytes_to_finish(self, rest: bytes, buffer: bytes) -> int | None:
        newline = buffer.find(b"\n")
        return None if newline < 0 else newline + 1

    def decode(self, buffer: bytes, start: int, end: int) -> Iterator[Block]:
        text, at = np.frombuffer(buffer, np.uint8), start
        while at < end:
            if self.request.fast:
                needed = self.request.call_filters if self._needs_filters else None
                dosages = self.request.field == "DS" or None
                wanted = Wanted(self.number, self.request.call_filters.use_ft)
                rows = self.builder.rows
                at, stopped = read_lines(text, at, end, self._chrom, wanted, self._weight_key, needed, dosages, rows)
                if self.request.wants_haploids(self.builder.chrom):
                    self.builder.read_haploids(buffer)
                self.builder.read_text(lambda first, stop: buffer[first:stop], partial(self._info_entries, buffer))
                if at == end:
                    break
                if stopped == NEEDS_FILTERS:
                    self._needs_filters = True
                    continue
                if stopped == FULL:
                    yield from self.builder.make_room()
                    continue
                if stopped == NEW_CHROM and not buffer.startswith(b"#", at):
                    yield from self._move_to(buffer[at : buffer.index(b"\t", at)])
                    continue
            following = buffer.index(b"\n", at) + 1
            yield from self._line(buffer[at : following - 1].removesuffix(b"\r"))
            at = following
        self._note_last_cell(buffer, end)

    def _info_entries(self, buffer: bytes, spans: Array) -> list[info.Entries]:
        return [self.info_fields.entries_in(buffer[start:stop]) for start, stop in spans.tolist()]

    def sites(self, buffer: bytes, start: int, end: int) -> Iterator[Site]:
        while start < end:
            line = slice(start, start := buffer.index(b"\n", start) + 1)
            if (match := SITE.match(buffer, line.start)) and int(match[2]) <= limits.POSITION:
                chrom, pos, name, ref, alts, info_text = match.groups()
                labels = [b"\t".join((name, ref, alt)) for alt in alts.split(b",")]
                entries = self.info_fields.entries_in(info_text) if self.info_fields else ()
                yield Site(chrom.decode(errors="backslashreplace"), max(0, int(pos)), labels, entries, line)
            else:  # it is blank, or this says what is wrong with it
                list(self._line(buffer[line].rstrip(b"\r\n")))
        self._note_last_cell(buffer, end)

    def _note_last_cell(self, buffer: bytes, end: int) -> None:
        if (tab := buffer.rfind(b"\t", 0, end)) >= 0:
            self._last_cell = buffer[tab + 1 : end].strip()

    def finished(self, rest: bytes) -> bytes:
        cells = rest.split(b"\t")
        if rest.strip() and not (len(cells) >= 9 + len(self.header.samples) and self._is_whole(cells)):
            raise QscanError(f"{self.name} is cut short: it ends inside the line {quoted(rest)}; copy it again")
        return rest + b"\n"

    def _is_whole(self, cells: list[bytes]) -> bool:
        """Whether a last line without a newline ends in a call as complete as the one above it."""

        def extent(cell: bytes) -> tuple[int, int]:
            return len(re.findall(rb"[/|]", cell.split(b":")[0][1:])), cell.count(b":")

        last = cells[-1]
        if last.endswith(b"\r"):
            return True
        above = cells[-2] if self._last_cell is None else self._last_cell
        as_long = all(own >= other for own, other in zip(extent(last), extent(above), strict=True))
        return as_long and last[-1:] not in b"/|:,"

    def peek(self, stream: Stream) -> FirstColumns | None:
        data = b""
        while data.count(b"\t") < 9 and len(data) < limits.HEADER_BYTES >> 4:
            if not (more := stream.read(4096 + len(data))):
                break
            data += more
        stream.unread(data)
        cells = data.lstrip().decode(errors="backslashreplace").split("\t", 9)
        if len(cells) < 10 or not re.fullmatch("-?[0-9]{1,10}", cells[1]):
            return None
        return FirstColumns(cells[0], int(cells[1]), cells[8].split(":"))

    @cached_property
    def _needs_filters(self) -> bool:
        """Whether the kernel is given the call filters: at once for GQ or DP, and otherwise once a line has FT."""
        return bool({"GQ", "DP"} & set(self.request.call_filters.fields()))

    @cached_property
    def _weight_key(self) -> Array | None:
        return np.array(list(self.request.weight_key.encode()), np.uint8) if self.request.weight_key else None

    @cached_property
    def _htslib(self) -> Any:
        """cyvcf2's parser of calls. Fields that qscan does not use are declared as text, under names of our own."""
        fields = [(field, "A" if field == "DS" else "1", kind) for field, kind in TYPES.items()]
        fields += [(f"X{k}", "1", "String") for k in range(limits.FORMAT_FIELDS)]
        lines = ["##fileformat=VCFv4.2", "##contig=<ID=c>"]
        lines += ['##FORMAT=<ID={},Number={},Type={},Description="">'.format(*field) for field in fields]
        names = "\t".join([*COLUMNS, *map(str, range(len(self.header.samples)))])
        return Writer.from_string(os.devnull, "\n".join([*lines, names, ""]))

    def _move_to(self, chrom: bytes) -> Iterator[Block]:
        self._chrom = np.array(list(chrom), np.uint8)
        yield from self.builder.move_to(chrom.decode(errors="backslashreplace"))

    def _line(self, line: bytes) -> Iterator[Block]:
        if not line.strip():
            return
        try:
            yield from self._record(line)
        except BadRecord as error:
            where = quoted(b":".join(line[:200].split(b"\t", 2)[:2]))
            raise QscanError(f"{self.name}, record {where}: {error}") from None

    def _record(self, line: bytes) -> Iterator[Block]:
        if line.startswith(b"#"):
            raise BadRecord("a header line stands among the records; join VCFs with `bcftools concat`")
        if len(line.translate(None, CONTROLS)) != len(line):
            raise BadRecord("it holds control characters; the file is damaged")
        found, wanted = line.count(b"\t") + 1, 9 + len(self.header.samples)
        if found != wanted:
            raise BadRecord(f"it has {found:,} columns where the header has {wanted:,}; is it cut short or damaged?")
        if line.startswith(b"\t"):
            raise BadRecord("the chromosome is blank, an empty column; write the file again with its name")
        if b"\t\t" in line or line.endswith(b"\t"):
            raise BadRecord("it has an empty column; a missing value is written '.'")
        raw = line.split(b"\t", 9)
        chrom, pos, _, ref, alt, _, _, info_text, format_text = (cell.decode("latin-1") for cell in raw[:9])
        if not re.fullmatch("-?[0-9]{1,18}", pos):
            raise BadRecord("POS is not a whole number")
        alts = alt.split(",")
        records.check_site(int(pos), ref, alts)
        key = self.request.weight_key
        info_weight = info.allele_values(info.text_of(info_text, key), key, self.number, len(alts))
        keys = format_text.split(":")
        variant = self._parse(keys, raw[9].decode("ascii", errors="replace").replace("\ufffd", "?"))
        found_fields = {key: TYPES.get(key, "String") for key in keys}
        calls = records.read_calls(variant, found_fields, self.request, chrom, alts, self.header.samples)
        labels = [b"\t".join((raw[2], raw[3], allele)) for allele in raw[4].split(b",")]
        yield from self._move_to(raw[0])
        entries = self.info_fields.entries_in(raw[7])
        yield from self.builder.add(max(0, int(pos)), labels, raw[6], info_weight, entries, calls)

    def _parse(self, keys: list[str], cells: str) -> Any:
        fields = records.fields_used(self.request, keys)
        if len(keys) > limits.FORMAT_FIELDS:
            raise BadRecord(f"FORMAT has {len(keys)} fields; the limit is {limits.FORMAT_FIELDS}")
        used = {keys.index(key) for key in fields}
        format_text = ":".join(key if k in used else f"X{k}" for k, key in enumerate(keys))
        cells = ("\t" + cells).replace("\t|", "\t").replace("\t/", "\t")  # VCF 4.4 may mark the first phase
        try:
            variant = self._htslib.variant_from_string(f"c\t1\t.\tA\tC\t.\t.\t.\t{format_text}{cells}")
        except Exception:  # cyvcf2 raises the bare class
            fault = self._fault(keys, cells) or f"a sample's {' or '.join(fields[1:] or fields)} is not valid"
            raise BadRecord(fault) from None
        # cyvcf2 keeps the low 16 bits of an allele number, so 0/65537 would pass as 0/1.
        if "DS" not in fields and _has_long_number(cells) and (wrong_cell := self._fault(keys, cells)):
            raise BadRecord(wrong_cell)
        return variant

    def _fault(self, keys: list[str], cells: str) -> str | None:
        """Says which sample's cell is wrong, if it can tell."""
        gt = keys.index("GT") if "GT" in keys else len(keys)
        for sample, cell in zip(self.header.samples, cells[1:].split("\t"), strict=True):
            values = cell.split(":")
            if len(values) > len(keys):
                return f"the cell of {sample}, {quoted(cell)}, has more values than FORMAT has fields"
            if gt < len(values) and not CALL.fullmatch(values[gt]):
                return f"the call of {sample}, {quoted(values[gt])}, is not a genotype"
        return None


def _has_long_number(cells: str) -> bool:
    return b"00000" in cells.encode().translate(bytes.maketrans(b"123456789", b"0" * 9))
