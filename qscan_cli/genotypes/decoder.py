"""From a stream of records to blocks: what text and BCF have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from qscan_cli import limits
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.builder import BlockBuilder
from qscan_cli.genotypes.header import Header
from qscan_cli.genotypes.records import score_number
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.streams import Stream
from qscan_cli.kernels.simd import PADDING

BUFFER_BYTES = 1 << 20  # small enough for the processor's cache, large enough that threads seldom want the GIL


class Decoder(ABC):
    def __init__(self, name: str, header: Header, request: Request, rows: int) -> None:
        self.name, self.header, self.request = name, header, request
        self.builder = BlockBuilder(len(header.samples), rows)
        self.fast = request.fast and request.field == "GT"
        self.number = score_number(header.info.get(request.score_key or "", "."))

    def blocks(self, stream: Stream) -> Iterator[Block]:
        size, filled = self.buffer_size(), 0
        buffer = bytearray(size + PADDING)
        while got := stream.readinto(memoryview(buffer)[filled:size]):
            filled += got
            if end := self.whole_records(buffer, filled):
                yield from self.decode(buffer, end)
                buffer[: filled - end] = buffer[end:filled]
                filled -= end
            if filled >= limits.RECORD_BYTES:
                raise QscanError(f"{self.name} has a record over the limit of {limits.RECORD_BYTES >> 20} MiB")
            if 2 * filled > size:
                size = min(2 * size, limits.RECORD_BYTES)
                buffer = buffer.ljust(size + PADDING, b"\0")
        if filled:
            yield from self.decode_unfinished(buffer, filled)
        yield from self.builder.flush()

    def buffer_size(self) -> int:
        return BUFFER_BYTES

    @abstractmethod
    def whole_records(self, buffer: bytearray, filled: int) -> int:
        """Where the last whole record ends."""

    @abstractmethod
    def decode(self, buffer: bytearray, end: int) -> Iterator[Block]: ...

    @abstractmethod
    def decode_unfinished(self, buffer: bytearray, filled: int) -> Iterator[Block]:
        """What is left at the end of the file."""

    @abstractmethod
    def peek(self, stream: Stream) -> tuple[str, int, list[str]] | None:
        """CHROM, POS and the FORMAT fields of the next record, which stays in the stream."""
