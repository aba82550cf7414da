"""PLINK 2 and PLINK 1 files, through pgenlib."""

import os
import re
import struct
from bisect import bisect
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import pgenlib

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.log import Progress, log
from qscan_cli.files.streams import unpacked
from qscan_cli.files.text import numbered_lines, undecoded_pieces
from qscan_cli.genotypes import info, ploidy
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.calls import failing_labels
from qscan_cli.genotypes.formats import format_with
from qscan_cli.genotypes.info import Declaration, InfoFields
from qscan_cli.genotypes.source import (
    BLOCK_CALLS,
    BLOCK_CARRIERS,
    BadRecord,
    IndexedSource,
    Offsets,
    Request,
    distinct_samples,
    with_carriers,
)
from qscan_cli.kernels.parse.plink import LINE_START, N_ALTS, NEW_CHROM, POS, index_sites, mark_missing, nonzero_calls
from qscan_cli.kernels.simd import PADDING

BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
BUFFER_BYTES = 1 << 18
MOST_ALTS = 254  # PLINK 2's own limit
MAGIC = b"\x6c\x1b"
# The third byte is the storage mode.
BED, FIXED_WIDTH_DOSAGES, VARIABLE_WIDTH = 0x01, (0x03, 0x04), 0x10
BED_HEADER_BYTES, CALLS_PER_BYTE = 3, 4
BED_VARIANTS_CHECKED = 100
PGEN_HEADER = struct.Struct("<2xBIIB")  # the mode, the variants, the samples, and the format of the index
INDEX_BLOCK_VARIANTS, INDEX_BLOCK_OFFSET_BYTES = 1 << 16, 8
DOSAGE_BITS = 0x60  # of a variant's type


class PlinkSource(IndexedSource):
    codes_chromosomes = True

    def __init__(self, path: str, request: Request) -> None:
        prefix, ending = os.path.splitext(path)
        self.paths = [prefix + suffix for suffix in format_with(ending).endings]
        if not os.path.exists(self.paths[1]) and os.path.exists(self.paths[1] + ".zst"):
            self.paths[1] += ".zst"
        self.name = self.paths[0]
        self._key = request.weight_key
        os.stat(self.name)
        self.fids, self.samples = read_samples(self.paths[2])
        self._is_male = _read_males(self.paths[2]) if request.ploidy else None
        self._sites = sites = SiteTable(self.paths[1])
        self.set_sites(sites.chromosomes, sites.pos)
        has_dosages = check_header(self.paths, len(self.samples), len(sites.pos))
        self._read_dosages = has_dosages and request.field != "GT"
        self.field = "DS" if self._read_dosages or request.field == "DS" else "GT"
        declared = sites.info if "INFO" in sites.columns else {}
        if self._key:
            info.check_declared(self._key, declared, sites.path)
        self._info_fields = InfoFields(request.info_keys, declared, sites.path)
        self.info_keys = self._info_fields.found
        with closing(self._open()) as reader:  # a file that is cut short fails now, not at its end
            self._guarded(reader.read, len(sites.pos) - 1, np.empty(len(self.samples), np.int8))

    def _guarded(self, call: Any, *args: Any, **options: Any) -> Any:
        try:
            return call(*args, **options)
        except RuntimeError as error:
            reason = " ".join(str(error).split())
            raise QscanError(f"{self.name} is cut short or corrupt ({reason}); copy it again") from None

    def _open(self) -> Any:
        alts = self._sites.alts
        options: dict[str, Any] = {"raw_sample_ct": len(self.samples), "variant_ct": len(alts)}
        if alts.max() > 1:
            options["allele_idx_offsets"] = np.concatenate([[0], np.cumsum(alts + 1)]).astype(np.uintp)
        return self._guarded(pgenlib.PgenReader, os.fsencode(self.name), **options)

    def read(self, offsets: Offsets, progress: Progress, rows: int, choose: Choice | None) -> Iterator[Block]:
        lines = self._sites.cells(offsets)
        with closing(self._open()) as reader:
            for chrom, records in self.in_blocks(offsets, rows):
                sites, is_chosen = self._block(chrom, records, list(islice(lines, len(records)))).chosen(choose)
                for block in with_carriers(sites, self._decoded(reader, records.start + np.flatnonzero(is_chosen))):
                    self._mark_haploids(block)
                    yield block
                progress(len(records))

    def _decoded(self, reader: Any, records: Array) -> Iterator[Carriers]:
        read = self._dosages if self._read_dosages else self._hard_calls
        step = max(1, BLOCK_CALLS // len(self.samples))
        found: list[tuple[Array, Array]] = []
        entries = 0
        for first in range(0, len(records), step):
            own = records[first : first + step]
            alts = dict(zip(own.tolist(), self._sites.alts[own].tolist(), strict=True))
            more = self._guarded(read, reader, alts)
            found += more
            entries += sum(len(samples) for samples, _ in more)
            if entries >= BLOCK_CARRIERS or first + step >= len(records):
                carriers, found, entries = Carriers.of_variants(found), [], 0
                if not mark_missing(carriers.samples, carriers.doses, len(self.samples)):
                    site = self.site_at(own[0])
                    raise QscanError("{} is corrupt at or before {}:{}; copy it again".format(self.name, *site))
                yield carriers

    def _block(self, chrom: str, records: range, lines: list[list[bytes]]) -> Block:
        sites = self._sites
        first = records.start
        if len(lines) < len(records):
            raise QscanError(f"{sites.path} was cut short while it was being read")
        alts = sites.alts[first : records.stop]
        name, ref, alt = map(sites.columns.index, ("ID", "REF", "ALT"))
        labels = [
            b"\t".join((cells[name], cells[ref], b"." if allele == b"0" else allele))  # 0 is PLINK 1's "none"
            for cells in lines
            for allele in cells[alt].split(b",")
        ]
        block = Block.of_records(chrom, self.placed_pos(chrom, records), alts, labels, self._read_dosages)
        if "FILTER" in sites.columns:
            column = sites.columns.index("FILTER")
            block.filters[:] = np.repeat(np.array([failing_labels(cells[column]) for cells in lines], object), alts)
        if self._key:
            block.info_weight[:] = self._info_weights(chrom, first, lines)
        if fields := self._info_fields:
            column = sites.columns.index("INFO")
            return replace(block, info=fields.by_allele(block, [fields.entries_in(cells[column]) for cells in lines]))
        return block

    def _mark_haploids(self, block: Block) -> None:
        """PLINK stores every call as two alleles, and leaves ploidy to the chromosome and the sex."""
        if self._is_male is None:
            return
        chrom = Chromosomes(tuple(self.chromosomes()), coded=True).decoded(block.chrom)
        if chrom in ("X", "Y", "MT"):
            is_haploid = self._is_male | (chrom != "X")
            block.haploids[:] = ploidy.packed(is_haploid)
            if not self._read_dosages:  # a heterozygous male shows a pseudo-autosomal site that was left on X
                indptr, samples, doses = block.carriers.arrays
                heterozygous = np.flatnonzero((doses == 1) & is_haploid[samples])
                block.haploids[np.searchsorted(indptr, heterozygous, "right") - 1] = b""

    def _hard_calls(self, reader: Any, alts: dict[int, int]) -> list[tuple[Array, Array]]:
        """`alts` has the number of ALT alleles of each record that is to be read."""
        n = len(self.samples)
        found: list[Any] = []
        dense: list[int] = []
        calls = np.empty(sum(alts.values()) * n + PADDING, np.int8)
        for variant, n_alts in alts.items():
            if n_alts == 1 and reader.has_sparse(variant):
                found.append(reader.read_sparse8(variant))
                continue
            for allele in range(1, n_alts + 1):
                reader.read(variant, calls[len(dense) * n :], allele)
                dense.append(len(found))
                found.append(None)
        if dense:
            indptr, samples, values = nonzero_calls(calls, n, len(dense))
            for row, start, stop in zip(dense, indptr.tolist(), indptr[1:].tolist(), strict=False):
                found[row] = samples[start:stop], values[start:stop]
        return found

    def _dosages(self, reader: Any, alts: dict[int, int]) -> list[tuple[Array, Array]]:
        found = []
        doses = np.empty(len(self.samples), np.float32)
        can_read_sparse = not reader.hardcall_phase_present()  # pgenlib misreads where phase and sparse dosages meet
        for variant, n_alts in alts.items():
            if n_alts > 1:  # PLINK 2 stores no dosages for these
                found += self._hard_calls(reader, {variant: n_alts})
            elif can_read_sparse and reader.has_sparse_dosages(variant):
                found.append(reader.read_sparse_dosages32(variant))
            else:
                reader.read_dosages(variant, doses)
                rows = np.flatnonzero(doses != 0)
                found.append((rows, doses[rows]))
        return found

    def _info_weights(self, chrom: str, first: int, lines: list[list[bytes]]) -> Array:
        sites = self._sites
        values = []
        column = sites.columns.index("INFO")
        number = info.number_of(sites.info[self._key or ""])
        for variant, cells in enumerate(lines, first):
            text = info.text_of(cells[column].decode("latin-1"), self._key)
            try:
                values += info.allele_values(text, self._key, number, int(sites.alts[variant]))
            except BadRecord as error:
                raise QscanError(f"{sites.path}, record '{chrom}:{sites.pos[variant]}': {error}") from None
        return np.array(values, np.float32)


class SiteTable:
    """A .pvar or .bim file. One quick pass keeps five bytes a variant; the text is read again for those in use."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._lacks_last_newline = False
        self.columns: list[str] = []
        self.info: dict[str, Declaration] = {}
        self.chromosomes: list[tuple[str, int]] = []  # each with its first variant
        self._marks: list[tuple[int, int, int]] = []  # the first variant, first byte and size of each buffer
        positions, alts = [np.empty(0, np.int32)], [np.empty(0, np.uint8)]
        seen = 0
        for offset, text in self._buffers():
            body = 0 if self.columns else self._read_header(text)
            if body == len(text):
                continue
            sites = self._index(text[body:], seen)
            self._marks.append((seen, offset + body, len(text) - body))
            for line in np.flatnonzero(sites[:, NEW_CHROM]):
                start = body + sites[line, LINE_START]
                chrom = text[start : text.index(b"\n", start)].split()[0].decode(errors="backslashreplace")
                if not self.chromosomes or chrom != self.chromosomes[-1][0]:
                    self.chromosomes.append((chrom, seen + int(line)))
            positions.append(sites[:, POS].astype(np.int32))
            alts.append(sites[:, N_ALTS].astype(np.uint8))
            seen += len(sites)
        self.pos, self.alts = np.concatenate(positions), np.concatenate(alts)
        if self._lacks_last_newline:
            log.warning(f"the last line of {path} has no newline: see that the file is whole")
        if not seen:
            raise QscanError(f"{path} lists no variants")

    def cells(self, offsets: Offsets) -> Iterator[list[bytes]]:
        for line in self._lines(offsets):
            cells = line.split()
            if len(cells) > len(self.columns):  # INFO may hold spaces where tabs part the columns
                by_tabs = [cell.strip() for cell in line.split(b"\t") if cell.strip()]
                cells = by_tabs if len(by_tabs) == len(self.columns) else cells
            yield cells

    def _lines(self, offsets: Offsets) -> Iterator[bytes]:
        """It never goes back, since a packed file would then be unpacked from its start."""
        stream = unpacked(self.path)
        first = 0
        lines: list[bytes] = []
        for start, stop in offsets:
            while start < stop:
                if start >= first + len(lines):
                    first, offset, size = self._marks[bisect(self._marks, start, key=lambda mark: mark[0]) - 1]
                    stream.seek(offset)
                    lines = [line for line in stream.read(size).split(b"\n") if line.strip() and line[0] != ord("#")]
                if not (own := lines[start - first : stop - first]):
                    return
                yield from own
                start += len(own)

    def _buffers(self) -> Iterator[tuple[int, bytes]]:
        """Yield whole lines, with the offset of the first."""
        for offset, text in undecoded_pieces(unpacked(self.path), BUFFER_BYTES):
            if text.endswith(b"\n"):
                yield offset, text
            elif text.strip():
                self._lacks_last_newline = True
                yield offset, text + b"\n"

    def _read_header(self, text: bytes) -> int:
        at = len(BOM_UTF8) if text.startswith(BOM_UTF8) else 0
        while text.startswith((b"#", b"\n", b"\r\n"), at):
            end = text.index(b"\n", at) + 1
            line, at = text[at:end].decode(errors="replace"), end
            if line.startswith("##INFO=<"):
                keys = dict(re.findall(r'(\w+)=("(?:[^"\\]|\\.)*"|[^,>]*)', line.removeprefix("##INFO=<")))
                self.info[keys.get("ID", "")] = Declaration.of(keys)
            if line.startswith("#CHROM"):
                self.columns = line[1:].split()
                if not {"POS", "ID", "REF", "ALT"} <= set(self.columns):
                    raise QscanError(f"{self.path}: the #CHROM line lacks one of POS, ID, REF and ALT")
                return at
        if at < len(text):
            if re.match(rb" *\t(\S+\t){4}\S+\r?\n", text[at:]):  # it would pass for a .bim without CM
                raise QscanError(f"{self.path}: the chromosome is blank; write the file again with its name")
            five = len(text[at : text.index(b"\n", at)].split()) == 5
            self.columns = [name for name in BIM_COLUMNS if not (five and name == "CM")]
        return at

    def _index(self, text: bytes, seen: int) -> Array:
        sites = np.empty((text.count(b"\n") + 1, 4), np.int64)
        where = self.columns.index
        good, whole = index_sites(np.frombuffer(text, np.uint8), where("POS"), where("ALT"), len(self.columns), sites)
        if not whole or (sites[:good, N_ALTS] > MOST_ALTS).any():
            bad = int(np.argmax(sites[:good, N_ALTS])) if whole else good
            line = text[sites[bad, LINE_START] :].split(b"\n", 1)[0]
            if text[: sites[bad, LINE_START] + 1].rpartition(b"\n")[2].lstrip(b" ").startswith(b"\t") and not whole:
                raise QscanError(
                    f"{self.path}, variant {seen + bad + 1:,}: the chromosome is blank, or a column is missing"
                )
            raise QscanError(
                f"{self.path}, variant {seen + bad + 1:,}: {quoted(line)} is cut short, lacks a column, "
                f"has a POS that is not a whole number, or has over {MOST_ALTS} ALT alleles"
            )
        return sites[:good]


def _sample_rows(path: str) -> tuple[list[str] | None, list[list[str]]]:
    """Return the header of a .psam or .fam file, if it has one, and its rows."""
    rows = [line.split() for _, line in numbered_lines(path) if line[:2] not in ("##", "# ", "#")]
    header = None
    while rows and rows[0][0].startswith("#") and not header:  # comments, down to the header if there is one
        first = rows.pop(0)
        header = first if first[0] in ("#FID", "#IID") else None
    return header, rows


def _read_males(path: str) -> Array:
    header, rows = _sample_rows(path)
    names = [name.upper() for name in header or ("FID", "IID", "PAT", "MAT", "SEX")]
    sexes = (dict(zip(names, cells, strict=False)).get("SEX", "") for cells in rows)
    return np.array([sex.upper() in ("1", "M", "MALE") for sex in sexes])


def read_samples(path: str) -> tuple[list[str] | None, list[str]]:
    """Return the FIDs, if there are any, and the IDs of a .psam or .fam file."""
    header, rows = _sample_rows(path)
    iid = 0 if header and header[0] == "#IID" else 1
    width = max(len(header or rows[0]), iid + 1) if rows else 0
    for number, cells in enumerate(rows, 1):
        if len(cells) < width:
            raise QscanError(f"{path}, row {number}: it has too few columns; is the file cut short?")
    return distinct_samples(path, [cells[0] for cells in rows] if iid else None, [cells[iid] for cells in rows])


def check_header(paths: Sequence[str], n_samples: int, n_variants: int) -> bool:
    """`paths` are the genotypes, the variants and the samples. Returns whether any variant has dosages."""
    name = paths[0]
    listed = f"{paths[2]} and {paths[1]} list {n_samples:,} samples and {n_variants:,} variants"
    with open(name, "rb") as file:
        head = file.read(PGEN_HEADER.size)
        if not head.startswith(MAGIC) or len(head) <= BED_HEADER_BYTES:
            raise QscanError(f"{name} is not a PLINK genotype file")
        mode = head[len(MAGIC)]
        if mode == BED:
            _check_bed(file, paths, listed, n_samples, n_variants)
            return False
        if len(head) < PGEN_HEADER.size or not mode:  # pgenlib says what is wrong
            return False
        _, own_variants, own_samples, index_format = PGEN_HEADER.unpack(head)
        if (own_variants, own_samples) != (n_variants, n_samples):
            raise QscanError(f"{name} has {own_samples:,} samples and {own_variants:,} variants, but {listed}")
        return (
            _index_has_dosages(file, index_format, n_variants)
            if mode >= VARIABLE_WIDTH
            else mode in FIXED_WIDTH_DOSAGES
        )


def _check_bed(file: BinaryIO, paths: Sequence[str], listed: str, n_samples: int, n_variants: int) -> None:
    variant_bytes = -(-n_samples // CALLS_PER_BYTE)
    size = os.fstat(file.fileno()).st_size
    wanted = BED_HEADER_BYTES + n_variants * variant_bytes
    if size != wanted:
        raise QscanError(
            f"{paths[0]} has {size:,} bytes, but {listed}, which take {wanted:,}: "
            "it is cut short, or they do not belong together"
        )
    # Four samples share a byte, so a few lost lines of the .fam show only in a variant's spare bits.
    if used_bits := 2 * (n_samples % CALLS_PER_BYTE):
        for variant in range(0, n_variants, 1 + n_variants // BED_VARIANTS_CHECKED):
            (last_byte,) = os.pread(file.fileno(), 1, BED_HEADER_BYTES + (variant + 1) * variant_bytes - 1)
            if last_byte >> used_bits:
                raise QscanError(f"{paths[0]} has more samples than the {n_samples:,} that {paths[2]} lists")


def _index_has_dosages(file: BinaryIO, index_format: int, n_variants: int) -> bool:
    """Each block of the index lists its variants' types, then their lengths, counts of alleles and flags."""
    types_take_a_byte = index_format & 0b1100 == 0b0100  # half a byte has no room for dosages
    if not types_take_a_byte:
        return False
    length_bytes = (index_format & 0b11) + 1
    allele_count_bytes = (index_format >> 4) & 0b11
    has_flags = index_format >> 6 == 0b11
    blocks = range(0, n_variants, INDEX_BLOCK_VARIANTS)
    file.seek(PGEN_HEADER.size + INDEX_BLOCK_OFFSET_BYTES * len(blocks))
    for first in blocks:
        size = min(INDEX_BLOCK_VARIANTS, n_variants - first)
        if (np.frombuffer(file.read(size), np.uint8) & DOSAGE_BITS).any():
            return True
        flag_bytes = -(-size // 8) if has_flags else 0
        file.seek(size * (length_bytes + allele_count_bytes) + flag_bytes, os.SEEK_CUR)
    return False
