"""A summary's header, and the frames that hold it and the data. docs/summary-format.md describes the records' fields.

A new field needs a default, which says how things were before it existed.
"""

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
from qscan_cli.base.chromosomes import standard
from qscan_cli.base.errors import QscanError

MAGIC = b"\x89QSUM\r\n\x1a"
VERSION = 1
SIGNATURE = struct.Struct("<8sI")  # MAGIC and the version
HEAD = struct.Struct("<II")  # of a frame: the size and the CRC-32 of its compressed bytes
TRAILER = struct.Struct("<Q8s")  # where the header's frame begins, and MAGIC

Name = Annotated[str, Meta(min_length=1, max_length=limits.SUMMARY_NAME)]
Offset = Annotated[int, Meta(ge=0, le=2**62)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Position = Annotated[int, Meta(ge=0, le=limits.POSITION)]
People = Annotated[int, Meta(ge=1, le=limits.SAMPLES)]
FamilyName = Literal["gaussian", "binomial"]
IS_BINARY: dict[FamilyName, bool] = {"gaussian": False, "binomial": True}


class Header(Struct):
    written_by: Name
    study: Name
    # Another tool may state any keys, in any order. The log shows them as they are; all else reads `settings`.
    stated_settings: dict[Name, str | float | bool | None] = msgspec.field(name="settings")
    band: Annotated[int, Meta(ge=1, le=limits.BAND)]
    segments: list["SegmentRecord"]
    sample_sets: list["SampleSetRecord"]

    @property
    def settings(self) -> "SettingsRecord":
        """The stated settings that qscan knows. One of the wrong type counts as absent."""
        types = {field.name: field.type for field in msgspec.structs.fields(SettingsRecord)}
        known = {name: value for name, value in self.stated_settings.items() if isinstance(value, types.get(name, ()))}
        return msgspec.convert(known, SettingsRecord)

    @property
    def traits(self) -> list["TraitRecord"]:
        return [trait for sample_set in self.sample_sets for group in sample_set.groups for trait in group.traits]


class SettingsRecord(Struct):
    """The options of `qscan summarize` that a summary records. Each but the last is a field of Settings."""

    field: str | None = None
    max_maf: float | None = None
    min_mac: float | None = None
    max_missing: float | None = None
    keep_filtered: bool = False
    keep_failed_calls: bool = False
    min_gq: float | None = None
    min_dp: float | None = None
    min_r2: float | None = None
    extract: str | None = None
    exclude: str | None = None
    kinship_cutoff: float | None = None
    condition: str | None = None  # CHROM:POS:REF:ALT of each variant, with commas between


class SegmentRecord(Struct):
    chrom: Name  # as the genotypes spell it
    standard: Name  # as all studies do: X for chrX, and for PLINK's 23
    start: Position
    end: Position
    first_pos: Position
    last_pos: Position


class SampleSetRecord(Struct):
    """Traits that share their samples, and so their variants."""

    n_samples: People
    samples_digest: Name
    index: Offset
    left_out: dict[Name, Count]  # variants, by cause
    groups: list["GroupRecord"]


class GroupRecord(Struct, kw_only=True):
    """Traits that share a band."""

    covariates_digest: Name
    kinship_digest: Name | None = None
    n_loadings: Annotated[int, Meta(ge=0, le=2 * limits.COVARIATES)]
    index: Offset
    traits: list["TraitRecord"]


class TraitRecord(Struct):
    name: Name
    family: FamilyName
    transform: Name
    values_digest: Name
    residual_sd: Annotated[float, Meta(ge=1e-100, le=1e100)]
    far_from_normal: bool
    n_cases: People | None = None
    heritability: float | None = None
    histogram: Offset | None = None
    has_background: bool = False
    background_digest: Name | None = None

    @property
    def is_binary(self) -> bool:
        return IS_BINARY[self.family]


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
        self._file = file
        self._compressor = zstandard.ZstdCompressor()
        self._offset = file.write(SIGNATURE.pack(MAGIC, VERSION))

    def add(self, content: bytes) -> int:
        """Writes one frame, and returns its offset."""
        offset = self._offset
        packed = self._compressor.compress(content)
        if max(len(content), len(packed)) > limits.SUMMARY_FRAME_BYTES:
            raise QscanError(f"a part of the summary is over {limits.SUMMARY_FRAME_BYTES >> 20} MiB, the limit")
        self._offset += self._file.write(HEAD.pack(len(packed), zlib.crc32(packed)) + packed)
        return offset

    def finish(self, header: Header) -> None:
        text = msgspec.json.encode(header)
        try:
            _decode(text)
        except Damage as fault:
            raise QscanError(f"the summary could not be read back: {fault}") from None
        if len(text) > limits.SUMMARY_HEADER_BYTES:
            raise QscanError("there are too many traits and chromosomes for one summary: split it")
        self._file.write(TRAILER.pack(self.add(text), MAGIC))


class FrameReader:
    """Reads frames without holding the file open, so there may be thousands. No stated size is believed unchecked."""

    def __init__(self, path: str) -> None:
        self._path = path
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise QscanError(f"{path} is not a file: a summary cannot be a folder or come from a pipe")
        self._end = status.st_size - TRAILER.size  # of the frames
        signature = self._bytes(0, SIGNATURE.size)
        if len(signature) < SIGNATURE.size or not signature.startswith(MAGIC):
            raise QscanError(f"{path} is not a summary, or is damaged: give a PREFIX.qsum from `qscan summarize`")
        if (version := SIGNATURE.unpack(signature)[1]) != VERSION:
            raise QscanError(f"{path} has version {version} of the format: upgrade qscan, unless the file is damaged")

    def header(self) -> Header:
        require(self._end >= SIGNATURE.size, "it is cut short")
        offset, magic = TRAILER.unpack(self._bytes(self._end, TRAILER.size))
        require(magic == MAGIC, "it is cut short, or something follows its end")
        require(self.next_offset(offset) == self._end, "its header is not at its end, as when two files are joined")
        return _decode(self.read(offset, limits.SUMMARY_HEADER_BYTES))

    def next_offset(self, offset: int) -> int:
        return offset + HEAD.size + self._head(offset)[0]

    def checked(self, offset: int) -> bytes:
        """The compressed bytes of a frame whose checksum holds."""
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
        with open(self._path, "rb", buffering=0) as file:
            return os.pread(file.fileno(), size, offset)


def _decode(text: bytes) -> Header:
    try:
        header = msgspec.json.decode(text, type=Header)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise Damage(f"its header does not follow the format ({error})") from None
    names = [trait.name for trait in header.traits]
    require(0 < len(names) == len(set(names)) <= limits.TRAITS, "it has no trait, too many, or one twice")
    for trait in header.traits:
        needed = trait.n_cases if trait.is_binary else trait.histogram
        require(needed is not None, f"{trait.name} lacks its histogram or its number of cases")
    for segment in header.segments:
        in_order = segment.start <= segment.first_pos <= segment.last_pos <= segment.end
        require(in_order, "a segment's positions are out of order")
        segment.standard = standard(segment.standard)  # qscan 1.1 kept the zero of 01
    return header
