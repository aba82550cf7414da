"""The framing of a BGEN file: its header, and each variant's site and inflated probabilities."""

import os
import struct
from typing import BinaryIO, NamedTuple

import zstandard
from isal import isal_zlib

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError

START = struct.Struct("<IIII4s")  # where the variants begin, the header's length, the variants, the samples, the magic
UINT16, UINT32, POS_AND_ALLELES = struct.Struct("<H"), struct.Struct("<I"), struct.Struct("<IH")
USUAL_SITE_BYTES = 256
UNCOMPRESSED, ZLIB, ZSTD = range(3)
HAS_SAMPLE_IDS = 1 << 31
MOST_ALLELES = 1 + limits.ALT_ALLELES


class StoredSite(NamedTuple):
    chrom: str
    pos: int
    name: bytes
    alleles: list[bytes]
    stored_bytes: int  # of the probabilities, which follow


class BgenFile:
    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self.name, self.size = file, name, os.fstat(file.fileno()).st_size
        start = file.read(START.size)
        if len(start) < START.size or start[-4:] not in (b"bgen", bytes(4)):
            raise QscanError(f"{name} is not a BGEN file")
        offset, header_bytes, self.n_variants, self.n_samples, _ = START.unpack(start)
        self.first_variant = UINT32.size + offset
        if not START.size <= header_bytes <= offset:
            raise self.corrupt("its header is damaged")
        file.seek(header_bytes)
        flags = self._number(UINT32)
        self._compression, layout, self._has_sample_ids = flags & 3, flags >> 2 & 15, bool(flags & HAS_SAMPLE_IDS)
        if layout == 1:
            raise QscanError(f"{name} is BGEN 1.1: convert it, as with `plink2 --export bgen-1.2`")
        if layout != 2 or self._compression > ZSTD:
            raise self.corrupt("its header is damaged")
        self._sample_ids_at = file.tell()

    def corrupt(self, why: str) -> QscanError:
        return QscanError(f"{self.name} is cut short or corrupt: {why}; copy it again")

    def sample_ids(self) -> list[str] | None:
        if not self._has_sample_ids:
            return None
        self._file.seek(self._sample_ids_at)
        size, count = self._number(UINT32), self._number(UINT32)
        if count != self.n_samples or size > limits.HEADER_BYTES or count > size:
            raise self.corrupt("its list of samples is damaged")
        ids = [self._text(UINT16).decode(errors="backslashreplace") for _ in range(count)]
        if self._file.tell() != self._sample_ids_at + size:
            raise self.corrupt("its list of samples is damaged")
        return ids

    def site_at(self, byte: int) -> StoredSite:
        """Leaves the file at the variant's probabilities."""
        size = USUAL_SITE_BYTES
        while True:
            self._file.seek(byte)
            data = self._file.read(size)
            try:
                site, length = self._site_in(data, byte)
                break
            except struct.error:
                if len(data) < size or size >= limits.RECORD_BYTES:
                    raise self.corrupt(f"a field at byte {byte:,} runs past its end") from None
                size *= 4
        self._file.seek(byte + length)
        return site

    def _site_in(self, data: bytes, byte: int) -> tuple[StoredSite, int]:
        """With its length. It raises struct.error if the data end too soon."""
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
        return StoredSite(chrom.decode(errors="backslashreplace"), pos, name, alleles, stored_bytes), at + UINT32.size

    def end_of(self, site: StoredSite) -> int:
        """Of the variant whose site was just read."""
        return self._file.tell() + site.stored_bytes

    def probabilities(self, site: StoredSite) -> bytes:
        """Those of the variant whose site was just read. zlib's checksum is checked."""
        stored, where = self._read(site.stored_bytes), f"{site.chrom}:{site.pos}"
        if self._compression == UNCOMPRESSED:
            return stored
        size, packed = int.from_bytes(stored[: UINT32.size], "little"), memoryview(stored)[UINT32.size :]
        if not 0 < size <= limits.RECORD_BYTES:
            raise self.corrupt(
                f"the genotypes at {where} are damaged, or over the limit of {limits.RECORD_BYTES >> 20} MiB"
            )
        try:
            data = _inflate_zlib(packed, size) if self._compression == ZLIB else _inflate_zstd(packed, size)
        except (isal_zlib.error, zstandard.ZstdError) as error:
            raise self.corrupt(f"the genotypes at {where} are damaged ({error})") from None
        if len(data) != size:
            raise self.corrupt(f"the genotypes at {where} are damaged")
        return data

    def _read(self, size: int) -> bytes:
        data = self._file.read(size) if size <= limits.RECORD_BYTES else b""
        if len(data) < size:
            raise self.corrupt(f"a field at byte {self._file.tell():,} runs past its end")
        return data

    def _number(self, kind: struct.Struct) -> int:
        return kind.unpack(self._read(kind.size))[0]

    def _text(self, length: struct.Struct) -> bytes:
        return self._read(self._number(length))


def _inflate_zlib(packed: memoryview, size: int) -> bytes:
    """Nothing, unless the stream ends with its checksum just where it should."""
    inflater = isal_zlib.decompressobj()
    data = inflater.decompress(packed, size + 1)
    return data if inflater.eof else b""


def _inflate_zstd(packed: memoryview, size: int) -> bytes:
    if zstandard.frame_content_size(packed) not in (size, -1):
        return b""
    return zstandard.ZstdDecompressor().decompress(packed, max_output_size=size)
