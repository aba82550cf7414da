"""The bytes of a file or pipe, unpacked and checked: plain, gzip, BGZF or zstd."""

import io
import os
import stat
import struct
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import zstandard
from isal import igzip, isal_zlib
from zlib_ng import gzip_ng, zlib_ng

from qscan_cli.base.errors import QscanError, display_name
from qscan_cli.base.log import Progress, no_progress

BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
BGZF_MAGIC = BGZF_END[:4]
BGZF_EXTRA = BGZF_END[10:16]
BLOCK_HEADER_BYTES = 18
ZSTD_MAGICS = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # a frame, and the skippable one with which pzstd begins
ZSTD_STEP_BYTES = 4096  # they may unpack to 128 MiB
SAMPLED_BYTES = 128 << 10
SMALL_BLOCK_BYTES = 3000  # a block inflates to 64 kB
# A BGZF virtual offset: the block's byte in the file, shifted, and the byte within its content. In a plain
# file, each byte counts as a block.
SHIFT = 16
WITHIN = (1 << SHIFT) - 1

Reader = Callable[[int], bytes]  # gives at most so many bytes, and none only at the end


def unpacked(path: str) -> "Content":
    """Open a file, or standard input for `-`. Its first bytes tell whether it is packed, and how."""
    return ByteFile(path).from_start()


class Stream:
    """The bytes of several readers, end to end."""

    def __init__(self, name: str, readers: Iterable[Reader]) -> None:
        self.name = name
        self.offset = 0  # of the next byte
        self._readers = list(readers)

    def read(self, size: int) -> bytes:
        """Return `size` bytes, or fewer only at the end."""
        parts = []
        with _inflating(self.name):
            while size and self._readers:
                if part := self._readers[0](size):
                    parts.append(part)
                    size -= len(part)
                    self.offset += len(part)
                else:
                    del self._readers[0]
        return b"".join(parts)

    def unread(self, data: bytes) -> None:
        self._readers.insert(0, io.BytesIO(data).read)
        self.offset -= len(data)

    def peek(self, size: int) -> bytes:
        data = self.read(size)
        self.unread(data)
        return data


class Content(Stream):
    """The whole of a file, unpacked."""

    def __init__(self, file: "ByteFile") -> None:
        super().__init__(file.name, [file.reader()])
        self._file = file

    def seek(self, offset: int) -> None:
        """Go to an unpacked byte. Going back in a compressed file means unpacking it from the start."""
        if self._file.on_disk and not self._file.compressed:
            self.offset = os.lseek(self._file.descriptor, offset, os.SEEK_SET)
            self._readers = [partial(os.read, self._file.descriptor)]
        elif offset < self.offset:
            self.offset = 0
            self._readers = [self._file.reader()]
        while self.offset < offset and self.read(min(offset - self.offset, 1 << 20)):
            pass


class ByteFile:
    """An open file or pipe. If it is `seekable`, it can also be read between two virtual offsets."""

    def __init__(self, path: str) -> None:
        self.name = display_name(path)
        self.progress: Progress = no_progress  # told of the bytes that `from_start` reads
        self.descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self.descriptor)
        status = os.fstat(self.descriptor)
        if stat.S_ISDIR(status.st_mode):
            raise QscanError(f"{path} is a folder, not a file")
        self.on_disk = stat.S_ISREG(status.st_mode) and path != "-"
        self.size = status.st_size
        self._head = Stream(self.name, [partial(os.read, self.descriptor)]).read(BLOCK_HEADER_BYTES)
        self._is_zstd = self._head.startswith(ZSTD_MAGICS)
        self.compressed = self._is_zstd or self._head[:2] == BGZF_MAGIC[:2]
        self.bgzf = _is_block(self._head)
        self.seekable = self.on_disk and (self.bgzf or not self.compressed)
        if self.on_disk and self.bgzf:
            self.size -= len(BGZF_END)
            if self.size < 0 or os.pread(self.descriptor, len(BGZF_END), self.size) != BGZF_END:
                raise _no_end_marker(self.name)

    def from_start(self) -> Content:
        return Content(self)

    def reader(self) -> Reader:
        """Begin at the first byte, which a pipe can do only once."""
        if self.on_disk:
            os.lseek(self.descriptor, len(self._head), os.SEEK_SET)
        raw = _Onward(self, self._head)
        return self._unpack(raw) if self.compressed else raw.read

    def between(self, start: int, stop: int, progress: Progress = no_progress) -> Stream:
        first, last = start >> SHIFT, stop >> SHIFT
        if not self.bgzf:
            return Stream(self.name, [_Range(self, first, last, progress).read])
        ending = self._block(last)[0][: stop & WITHIN] if stop & WITHIN else b""
        stream = Stream(self.name, [self._unpack(_Range(self, first, last, progress)), io.BytesIO(ending).read])
        stream.read(start & WITHIN)
        return stream

    def advance(self, offset: int, distance: int) -> int:
        """Return the offset so many inflated bytes on. One at a block's end is given as the next block's start."""
        if not self.bgzf:
            return offset + (distance << SHIFT)
        byte = offset >> SHIFT
        distance += offset & WITHIN
        while byte < self.size:
            data, following = self._block(byte)
            if distance < len(data):
                return byte << SHIFT | distance
            byte = following
            distance -= len(data)
        return self.size << SHIFT

    def block_after(self, byte: int) -> int:
        """Find the first offset at or after this byte of the file from which reading can start."""
        if not self.bgzf:
            return byte << SHIFT
        data = os.pread(self.descriptor, 2 << SHIFT, byte)
        at = data.find(BGZF_MAGIC)
        while at >= 0 and not _is_block(data[at : at + BLOCK_HEADER_BYTES]):
            at = data.find(BGZF_MAGIC, at + 1)
        if at < 0 and byte < self.size:
            raise QscanError(f"{self.name} is corrupt: no compressed block near byte {byte:,}; copy it again")
        return min(byte + max(at, 0), self.size) << SHIFT

    def _unpack(self, raw: Any) -> Reader:
        if self._is_zstd:
            return _Zstd(io.BufferedReader(raw).read).read
        # zlib-ng is twice as fast as ISA-L on long repeats, such as rows of 0/0, and slower on anything else.
        opener = gzip_ng.GzipNGFile if self._is_repetitive else igzip.IGzipFile
        return opener(fileobj=raw, mode="rb").read1  # unlike `readinto`, it inflates straight into what it returns

    @cached_property
    def _is_repetitive(self) -> bool:
        """Whether the BGZF blocks in the middle of the file are small."""
        sample = os.pread(self.descriptor, SAMPLED_BYTES, self.size // 2) if self.on_disk and self.bgzf else b""
        return sample.count(BGZF_EXTRA) * SMALL_BLOCK_BYTES > len(sample)

    def _block(self, byte: int) -> tuple[bytes, int]:
        """Return one BGZF block's content, and where the next block starts."""
        head = os.pread(self.descriptor, BLOCK_HEADER_BYTES, byte)
        if not _is_block(head):
            raise QscanError(f"{self.name} is corrupt: no compressed block at byte {byte:,}; copy it again")
        size = struct.unpack_from("<H", head, 16)[0] + 1
        with _inflating(self.name):
            return isal_zlib.decompress(os.pread(self.descriptor, size, byte), wbits=31), byte + size


class _Range(io.RawIOBase):
    def __init__(self, file: ByteFile, start: int, stop: int, progress: Progress) -> None:
        self.file = file
        self.at, self.stop = start, stop
        self.progress = progress

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read(self, size: int = -1) -> bytes:
        size = min(size, self.stop - self.at)
        data = os.pread(self.file.descriptor, size, self.at)
        if size and not data:
            raise QscanError(f"{self.file.name} was cut short while it was being read")
        self.at += len(data)
        self.progress(len(data))
        return data


class _Onward(io.RawIOBase):
    """Reads a file once from start to end, and then checks BGZF's end marker."""

    def __init__(self, file: ByteFile, head: bytes) -> None:
        self.file = file
        self.head = io.BytesIO(head)
        self.tail = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        got = self.head.readinto(buffer) or os.readv(self.file.descriptor, [buffer])
        self.tail = (self.tail + bytes(buffer[max(0, got - len(BGZF_END)) : got]))[-len(BGZF_END) :]
        if not got and self.file.bgzf and self.tail != BGZF_END:
            raise _no_end_marker(self.file.name)
        self.file.progress(got)
        return got


class _Zstd:
    """Unpacks frame after frame. zstandard's own reader takes a frame that is cut short for the end of the data."""

    def __init__(self, packed: Reader) -> None:
        self._packed = packed
        self._decompressor = zstandard.ZstdDecompressor()
        self._frame = self._decompressor.decompressobj()
        self._ready = io.BytesIO()

    def read(self, size: int) -> bytes:
        while not (data := self._ready.read(size)):
            packed = self._frame.unused_data or self._packed(ZSTD_STEP_BYTES)
            if self._frame.eof:
                if not packed:
                    break
                self._frame = self._decompressor.decompressobj()
            elif not packed:
                raise EOFError
            self._ready = io.BytesIO(self._frame.decompress(packed))
        return data


@contextmanager
def _inflating(name: str) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise QscanError(f"{name} is cut short: its compressed data end early; copy it again") from None
    except zstandard.ZstdError as error:
        raise QscanError(f"{name} is corrupt ({error}); copy it again") from None
    except (OSError, isal_zlib.error, zlib_ng.error) as error:  # type: ignore[misc]
        if getattr(error, "errno", None):
            raise QscanError(f"cannot read {name}: {error}") from None
        raise QscanError(f"{name} is corrupt: a compressed block is damaged ({error}); copy it again") from None


def _is_block(head: bytes) -> bool:
    return len(head) >= BLOCK_HEADER_BYTES and head[:4] == BGZF_MAGIC and head[10:16] == BGZF_EXTRA


def _no_end_marker(name: str) -> QscanError:
    return QscanError(f"{name} is cut short: the BGZF end marker is missing; copy it again")
