"""BGEN 1.2 and 1.3, with layout 2. qscan decodes it itself, because the libraries skip zlib's checksum."""

import os
import sqlite3
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import compress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import zstandard
from isal import isal_zlib

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import bare
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress
from qscan_cli.files.oxford import read_sample_file
from qscan_cli.genotypes import ploidy
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.source import (
    BLOCK_CALLS,
    IndexedSource,
    Offsets,
    Request,
    check_named,
    distinct_samples,
    with_carriers,
)
from qscan_cli.kernels.parse.bgen import DAMAGED, PLOIDIES_AT, PLOIDY, POLYPLOID, allele_doses

FILE_START = struct.Struct("<IIII4s")  # where the variants begin, the header's length, variants, samples, the magic
UINT16, UINT32, POS_AND_ALLELES = struct.Struct("<H"), struct.Struct("<I"), struct.Struct("<IH")
USUAL_SITE_BYTES = 256
UNCOMPRESSED, ZLIB, ZSTD = range(3)
HAS_SAMPLE_IDS = 1 << 31
MOST_ALLELES = 1 + limits.ALT_ALLELES
ANONYMOUS = "(anonymous_sample_"  # how qctool names the samples that it was not told of
_IndexEntry = tuple[str, int, int, int]  # a variant's CHROM and POS, its first byte, and its size


class BgenSource(IndexedSource):
    field = "DS"
    codes_chromosomes = True

    def __init__(self, path: str, request: Request) -> None:
        self.name, self.paths = path, [path]
        self._request = request
        self._ref_first = request.ref_first
        self.how_ref_is_known = "with --ref-first" if request.ref_first else "without --ref-first"
        if request.insist and request.field == "GT":
            raise QscanError(f"{path} holds dosages, not hard calls: leave out --field GT")
        if request.weight_key:
            raise QscanError(f"--weight-info {request.weight_key}: {path} is BGEN, which has no INFO")
        for key in (key for key in request.info_keys if not key.is_optional):
            raise QscanError(f"the annotation {key.name} is no column of an --annotation-file, and BGEN has no INFO")
        if os.path.exists(path) and not os.path.isfile(path):
            raise QscanError(f"{path} is not a file on disk, which BGEN must be")
        self._has_bgi = os.path.exists(f"{path}.bgi")
        with open(path, "rb") as raw:
            file = _BgenFile(raw, path)
            self.fids, self.samples = self._read_samples(file, request.sample, request.sample_option)
            if not file.n_variants:
                raise QscanError(f"{path} has no variants")
            chromosomes, pos, self._bytes = _index_variants(file, self._has_bgi)
            if self._has_bgi:
                chromosomes = _as_the_file_spells(chromosomes, file, self._bytes)
        self.set_sites(chromosomes, pos)
        self.task_work = max(1, BLOCK_CALLS // len(self.samples))

    def _read_samples(
        self, file: "_BgenFile", sample_path: str | None, option: str
    ) -> tuple[list[str] | None, list[str]]:
        """The FIDs and IDs: from the option's .sample; else the file's own; else from the .sample beside it."""
        own = file.sample_ids()
        beside = os.path.splitext(self.name)[0] + ".sample"
        if own and own[0].startswith(ANONYMOUS):
            own = None
        if own and not sample_path:
            return distinct_samples(self.name, None, own)
        if not sample_path and not os.path.exists(beside):
            raise QscanError(f"{self.name} holds no sample IDs, and there is no {beside}: give {option}")
        sample_path = sample_path or beside
        fids, ids = read_sample_file(sample_path)
        if len(ids) != file.n_samples:
            raise QscanError(f"{self.name} has {file.n_samples:,} samples, but {sample_path} lists {len(ids):,}")
        joined = [f"{fid}_{name}" for fid, name in zip(fids, ids, strict=True)] if fids else ids
        for listed in (ids, joined):
            if own and own != listed and sorted(own) == sorted(listed):
                raise QscanError(
                    f"{sample_path} lists the samples of {self.name} in another order ({some(listed)} against "
                    f"{some(own)}): leave out {option}"
                )
        return distinct_samples(sample_path, fids, ids)

    def signature(self) -> str:
        return super().signature() + (" REF first" if self._ref_first else "")

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        """The index is believed only as far as the records on both sides of each edge bear it out."""
        found = super().locate(intervals)
        edges = {edge for ends in found for edge in ends}
        for chrom, records in self.by_chromosome(self.start, self.stop):
            pos = self.pos[records.start : records.stop]
            starts = [interval.start for interval in intervals if interval.chrom == chrom]  # also of empty ones
            edges |= {records.start, *(records.start + np.searchsorted(pos, starts)).tolist()}
        with open(self.name, "rb") as raw:
            file = _BgenFile(raw, self.name)
            for record in {near for edge in edges for near in (edge - 1, edge) if 0 <= near < self.stop}:
                self._site(file, self.chrom_of(record), record)
        return found

    def read(self, offsets: Offsets, progress: Progress, rows: int, choose: Choice | None) -> Iterator[Block]:
        with open(self.name, "rb") as raw:
            file = _BgenFile(raw, self.name)
            for chrom, records in self.in_blocks(offsets, rows):
                stored = [self._site(file, chrom, record) for record in records]
                sites, is_chosen = self._block(chrom, records, stored).chosen(choose)
                yield from with_carriers(sites, self._decoded(file, compress(stored, is_chosen), sites))
                progress(len(records))

    def _site(self, file: "_BgenFile", chrom: str, record: int) -> "_StoredSite":
        site = file.site_at(int(self._bytes[record]))
        if (site.chrom, site.pos, site.end) != (chrom, self.pos[record], self._bytes[record + 1]):
            raise _stale_index(self.name) if self._has_bgi else file.corrupt("it changed while it was being read")
        return site

    def _alts(self, site: "_StoredSite") -> range:
        return range(1, len(site.alleles)) if self._ref_first else range(len(site.alleles) - 1)

    def _block(self, chrom: str, records: range, stored: Sequence["_StoredSite"]) -> Block:
        ref = 0 if self._ref_first else -1
        labels = [b"\t".join((own.name, own.alleles[ref], own.alleles[k])) for own in stored for k in self._alts(own)]
        n_alts = np.array([len(site.alleles) - 1 for site in stored])
        return Block.of_records(chrom, self.placed_pos(chrom, records), n_alts, labels, has_dosages=True)

    def _decoded(self, file: "_BgenFile", stored: Iterable["_StoredSite"], block: Block) -> Iterator[Carriers]:
        """Yields each record's carriers, and fills in the haploids of their block."""
        wants_haploids = self._request.wants_haploids(block.chrom)
        samples, doses = np.empty(len(self.samples), np.int32), np.empty(len(self.samples), np.float32)
        for site, row in zip(stored, np.flatnonzero(block.starts_record).tolist(), strict=True):
            data = np.frombuffer(file.probabilities(site), np.uint8)
            if wants_haploids:
                is_haploid = data[PLOIDIES_AT : PLOIDIES_AT + len(samples)] & PLOIDY == 1
                block.haploids[row : row + len(site.alleles) - 1] = ploidy.packed(is_haploid)
            found = []
            for allele in self._alts(site):
                size = allele_doses(data, len(site.alleles), allele, samples, doses)
                if size == DAMAGED:
                    raise file.damaged(site)
                if size == POLYPLOID:
                    where = f"{self.name}, record '{site.chrom}:{site.pos}'"
                    raise QscanError(f"{where}: a call has over two alleles; qscan needs diploids")
                found.append(Carriers(np.array([0, size]), samples[:size].copy(), doses[:size].copy()))
            yield found[0] if len(found) == 1 else Carriers.join(found)


class _StoredSite(NamedTuple):
    chrom: str
    pos: int
    name: bytes
    alleles: list[bytes]
    data_start: int  # the byte at which its probabilities begin
    end: int  # and the one after them


class _BgenFile:
    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file = file
        self.name = name
        self.size = os.fstat(file.fileno()).st_size
        start = file.read(FILE_START.size)
        if len(start) < FILE_START.size or start[-4:] not in (b"bgen", bytes(4)):
            raise QscanError(f"{name} is not a BGEN file")
        offset, header_bytes, self.n_variants, self.n_samples, _ = FILE_START.unpack(start)
        self.first_variant = UINT32.size + offset
        if not FILE_START.size <= header_bytes <= offset:
            raise self.corrupt("its header is damaged")
        file.seek(header_bytes)
        flags = self._number(UINT32)
        self._compression = flags & 3
        layout = flags >> 2 & 15
        if layout == 1:
            raise QscanError(f"{name} is BGEN 1.1: convert it, as with `plink2 --export bgen-1.2`")
        if layout != 2 or self._compression > ZSTD:
            raise self.corrupt("its header is damaged")
        self._sample_ids_at = file.tell() if flags & HAS_SAMPLE_IDS else None

    def corrupt(self, why: str) -> QscanError:
        return QscanError(f"{self.name} is cut short or corrupt: {why}; copy it again")

    def damaged(self, site: _StoredSite, detail: str = "") -> QscanError:
        return self.corrupt(f"the genotypes at {site.chrom}:{site.pos} are damaged{detail}")

    def sample_ids(self) -> list[str] | None:
        if self._sample_ids_at is None:
            return None
        self._file.seek(self._sample_ids_at)
        size, count = self._number(UINT32), self._number(UINT32)
        if count != self.n_samples or size > limits.HEADER_BYTES or count > size:
            raise self.corrupt("its list of samples is damaged")
        ids = [self._read(self._number(UINT16)).decode(errors="backslashreplace") for _ in range(count)]
        if self._file.tell() != self._sample_ids_at + size:
            raise self.corrupt("its list of samples is damaged")
        return ids

    def site_at(self, byte: int) -> _StoredSite:
        size = USUAL_SITE_BYTES
        while True:
            self._file.seek(byte)
            data = self._file.read(size)
            try:
                return self._site_in(data, byte)
            except struct.error:
                if len(data) < size or size >= limits.RECORD_BYTES:
                    raise self.corrupt(f"a field at byte {byte:,} runs past its end") from None
                size *= 4

    def _site_in(self, data: bytes, byte: int) -> _StoredSite:
        """Parses the site that `data`, read at `byte`, begin with. It raises struct.error if they end too soon."""
        texts, at = [], 0
        for _ in range(3):
            start = at + UINT16.size
            at = start + UINT16.unpack_from(data, at)[0]
            texts.append(data[start:at])
        variant_id, rsid, chrom = texts
        pos, n_alleles = POS_AND_ALLELES.unpack_from(data, at)
        if not 2 <= n_alleles <= MOST_ALLELES or pos > limits.POSITION:
            raise self.corrupt(f"the variant at byte {byte:,} is damaged")
        alleles, at = [], at + POS_AND_ALLELES.size
        for _ in range(n_alleles):
            start = at + UINT32.size
            at = start + UINT32.unpack_from(data, at)[0]
            alleles.append(data[start:at])
        (stored_bytes,) = UINT32.unpack_from(data, at)
        name = rsid if rsid not in (b"", b".") else variant_id or b"."
        if min(b"".join([chrom, name, *alleles])) < ord(" ") or not all(alleles):
            raise self.corrupt(f"the variant at byte {byte:,} is damaged")
        start = byte + at + UINT32.size
        return _StoredSite(chrom.decode(errors="backslashreplace"), pos, name, alleles, start, start + stored_bytes)

    def probabilities(self, site: _StoredSite) -> bytes:
        """A variant's probabilities, inflated. zlib's checksum is checked."""
        self._file.seek(site.data_start)
        stored = self._read(site.end - site.data_start)
        if self._compression == UNCOMPRESSED:
            return stored
        size = int.from_bytes(stored[: UINT32.size], "little")
        packed = memoryview(stored)[UINT32.size :]
        if not 0 < size <= limits.RECORD_BYTES:
            raise self.damaged(site, f", or over the limit of {limits.RECORD_BYTES >> 20} MiB")
        try:
            data = _inflate_zlib(packed, size) if self._compression == ZLIB else _inflate_zstd(packed, size)
        except (isal_zlib.error, zstandard.ZstdError) as error:
            raise self.damaged(site, f" ({error})") from None
        if len(data) != size:
            raise self.damaged(site)
        return data

    def _read(self, size: int) -> bytes:
        data = self._file.read(size) if size <= limits.RECORD_BYTES else b""
        if len(data) < size:
            raise self.corrupt(f"a field at byte {self._file.tell():,} runs past its end")
        return data

    def _number(self, kind: struct.Struct) -> int:
        return kind.unpack(self._read(kind.size))[0]


def _inflate_zlib(packed: memoryview, size: int) -> bytes:
    """Returns nothing, unless the stream ends with its checksum just where it should."""
    inflater = isal_zlib.decompressobj()
    data = inflater.decompress(packed, size + 1)
    return data if inflater.eof else b""


def _inflate_zstd(packed: memoryview, size: int) -> bytes:
    if zstandard.frame_content_size(packed) not in (size, -1):
        return b""
    return zstandard.ZstdDecompressor().decompress(packed, max_output_size=size)


def _index_variants(file: _BgenFile, use_bgi: bool) -> tuple[list[tuple[str, int]], Array, Array]:
    """Each chromosome with its first variant; each variant's POS; and the byte at which each starts and the last ends.

    The variants must fill the file exactly, which shows a cut, two joined files and most stale indexes.
    """
    chromosomes: list[tuple[str, int]] = []
    pos, starts = array("i"), array("q", [file.first_variant])
    try:
        for chrom, position, start, size in _from_bgi(file.name) if use_bgi else _from_sites(file):
            if start != starts[-1]:
                raise _stale_index(file.name)
            if not chromosomes or chromosomes[-1][0] != chrom:
                chromosomes.append((chrom, len(pos)))
            pos.append(position)
            starts.append(start + size)
    except (sqlite3.Error, TypeError, OverflowError):
        raise _stale_index(file.name) from None
    if len(pos) != file.n_variants or starts[-1] != file.size:
        if use_bgi:
            _index_variants(file, use_bgi=False)  # if the fault is the file's, this says so
            raise _stale_index(file.name)
        raise file.corrupt(f"its {file.n_variants:,} variants end at byte {starts[-1]:,} of {file.size:,}")
    return chromosomes, np.array(pos, np.int32), np.array(starts, np.int64)


def _as_the_file_spells(indexed: list[tuple[str, int]], file: _BgenFile, starts: Array) -> list[tuple[str, int]]:
    """Renames an index's chromosomes, since it may have 01 for the file's 1, or 1 for 01."""
    chromosomes: list[tuple[str, int]] = []
    for chrom, first in indexed:
        site = file.site_at(int(starts[first]))
        check_named(file.name, site.chrom, site.pos)
        if bare(chrom or "") != bare(site.chrom):
            raise _stale_index(file.name)
        if not chromosomes or chromosomes[-1][0] != site.chrom:
            chromosomes.append((site.chrom, first))
    return chromosomes


def _from_bgi(path: str) -> Iterator[_IndexEntry]:
    uri = Path(f"{path}.bgi").absolute().as_uri() + "?mode=ro&immutable=1"
    with closing(sqlite3.connect(uri, uri=True)) as index:
        columns = "CAST(chromosome AS TEXT), position, file_start_position, size_in_bytes"
        yield from index.execute(f"SELECT {columns} FROM Variant ORDER BY file_start_position")


def _from_sites(file: _BgenFile) -> Iterator[_IndexEntry]:
    start = file.first_variant
    for _ in range(file.n_variants):
        site = file.site_at(start)
        yield site.chrom, site.pos, start, site.end - start
        start = site.end


def _stale_index(path: str) -> QscanError:
    return QscanError(f"the index {path}.bgi does not fit {path}: one is out of date or corrupt; index the file again")
