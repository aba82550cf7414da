"""The container of a summary, and its header. The records' fields are the keys of docs/summary-format.md."""

import os
import stat
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, BinaryIO, Literal

import msgspec
import zstandard
from msgspec import Meta, Struct

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError

MAGIC, VERSION = b"\x89QSUM\r\n\x1a", 1
SIGNATURE = struct.Struct("<8sI")  # MAGIC and the version
HEAD = struct.Struct("<II")  # of a frame: the size and the CRC-32 of its compressed bytes
TRAILER = struct.Struct("<Q8s")  # where the header's frame begins, and MAGIC


class Damage(Exception):
    """What is wrong with a summary. `reporting_damage` adds its name."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Damage(fault)


@contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    try:
        yield
    except Damage as fault:
        raise QscanError(f"{path} is damaged: {fault}. Ask the study for it again") from None


class FrameWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._compressor = file, zstandard.ZstdCompressor()
        self._offset = file.write(SIGNATURE.pack(MAGIC, VERSION))

    def add(self, content: bytes) -> int:
        """Returns the frame's offset."""
        packed, offset = self._compressor.compress(content), self._offset
        if max(len(content), len(packed)) > limits.SUMMARY_FRAME_BYTES:
            raise QscanError(f"a part of the summary is over {limits.SUMMARY_FRAME_BYTES >> 20} MiB, the limit")
        self._offset += self._file.write(HEAD.pack(len(packed), zlib.crc32(packed)) + packed)
        return offset

    def finish(self, header: bytes) -> None:
        self._file.write(TRAILER.pack(self.add(header), MAGIC))


class FrameReader:
    """It holds no file open, so there may be thousands. No size that the file states is believed unchecked."""

    def __init__(self, path: str) -> None:
        self.path, status = path, os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise QscanError(f"{path} is not a file: a summary cannot be a folder or come from a pipe")
        self._end = status.st_size - TRAILER.size  # of the frames
        signature = self._bytes(0, SIGNATURE.size)
        if len(signature) < SIGNATURE.size or not signature.startswith(MAGIC):
            raise QscanError(f"{path} is not a summary, or is damaged: give a PREFIX.qsum from `qscan summarize`")
        if (version := SIGNATURE.unpack(signature)[1]) != VERSION:
            raise QscanError(f"{path} has version {version} of the format: upgrade qscan, unless the file is damaged")

    def header(self) -> bytes:
        require(self._end >= SIGNATURE.size, "it is cut short")
        offset, magic = TRAILER.unpack(self._bytes(self._end, TRAILER.size))
        require(magic == MAGIC, "it is cut short, or something follows its end")
        require(self.after(offset) == self._end, "its header is not at its end, as when two files are joined")
        return self.read(offset, limits.SUMMARY_HEADER_BYTES)

    def after(self, offset: int) -> int:
        """The next frame's offset."""
        return offset + HEAD.size + self._head(offset)[0]

    def checked(self, offset: int) -> bytes:
        """A frame, still compressed."""
        size, checksum = self._head(offset)
        packed = self._bytes(offset + HEAD.size, size)
        require(zlib.crc32(packed) == checksum, f"the checksum at byte {offset:,} fails")
        return packed

    def read(self, offset: int, most: int = limits.SUMMARY_FRAME_BYTES) -> bytes:
        packed = self.checked(offset)
        try:
            size = zstandard.frame_content_size(packed)
            require(0 <= size <= most, f"the part at byte {offset:,} gives no size, or is over {most >> 20} MiB")
            return zstandard.ZstdDecompressor().decompress(packed)
        except zstandard.ZstdError:
            raise Damage(f"the part at byte {offset:,} does not unpack") from None

    def _head(self, offset: int) -> tuple[int, int]:
        require(SIGNATURE.size <= offset <= self._end - HEAD.size, "it points outside itself")
        head = self._bytes(offset, HEAD.size)
        require(len(head) == HEAD.size, "it was cut while it was being read")
        size, checksum = HEAD.unpack(head)
        room = min(limits.SUMMARY_FRAME_BYTES, self._end - offset - HEAD.size)
        require(size <= room, f"the part at byte {offset:,} is too large")
        return size, checksum

    def _bytes(self, offset: int, size: int) -> bytes:
        with open(self.path, "rb", buffering=0) as file:
            return os.pread(file.fileno(), size, offset)


Name = Annotated[str, Meta(min_length=1, max_length=limits.SUMMARY_NAME)]
Offset = Annotated[int, Meta(ge=0, le=2**62)]
Position = Annotated[int, Meta(ge=0, le=limits.POSITION)]
People = Annotated[int, Meta(ge=1, le=limits.SAMPLES)]


class SegmentRecord(Struct):
    chrom: Name  # as the genotypes spell it
    standard: Name  # as all studies do: X for chrX, and for PLINK's 23
    start: Position
    end: Position
    first_pos: Position
    last_pos: Position


class TraitRecord(Struct):
    name: Name
    family: Literal["gaussian", "binomial"]
    transform: Name
    values_digest: Name
    residual_sd: Annotated[float, Meta(ge=1e-100, le=1e100)]
    far_from_normal: bool
    n_cases: People | None
    heritability: float | None
    histogram: Offset | None


class GroupRecord(Struct):
    """Traits that share a band."""

    covariates_digest: Name
    kinship_digest: Name | None
    n_loadings: Annotated[int, Meta(ge=0, le=2 * limits.COVARIATES)]
    index: Offset
    traits: list[TraitRecord]


class SampleSetRecord(Struct):
    """Traits that share their samples, and so their variants."""

    n_samples: People
    samples_digest: Name
    index: Offset
    left_out: dict[Name, Offset]  # how many variants, by cause
    groups: list[GroupRecord]


class Header(Struct):
    written_by: Name
    study: Name
    settings: dict[Name, str | float | bool | None]
    band: Annotated[int, Meta(ge=1, le=limits.BAND)]
    segments: list[SegmentRecord]
    sample_sets: list[SampleSetRecord]

    @property
    def traits(self) -> list[TraitRecord]:
        return [trait for each in self.sample_sets for group in each.groups for trait in group.traits]


def encode(header: Header) -> bytes:
    return msgspec.json.encode(header)


def decode(text: bytes) -> Header:
    try:
        header = msgspec.json.decode(text, type=Header)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise Damage(f"its header does not follow the format ({error})") from None
    names = [trait.name for trait in header.traits]
    require(0 < len(names) == len(set(names)) <= limits.TRAITS, "it has no trait, too many, or one twice")
    for trait in header.traits:
        needed = trait.histogram if trait.family == "gaussian" else trait.n_cases
        require(needed is not None, f"{trait.name} lacks its histogram or its number of cases")
    for each in header.segments:
        require(each.start <= each.first_pos <= each.last_pos <= each.end, "a segment's positions are out of order")
    return header
