"""From a stream of records to blocks: what text and BCF have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import Declaration, number_of
from qscan_cli.genotypes.info_fields import InfoFields
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.vcf.builder import BlockBuilder
from qscan_cli.genotypes.vcf.header import Header
from qscan_cli.genotypes.vcf.streams import Stream
from qscan_cli.kernels.simd import PADDING

BUFFER_BYTES = 1 << 20  # small enough for the processor's cache, large enough that threads seldom want the GIL
RECORDS_IN_A_BUFFER, MOST_BUFFER_BYTES = 8, 16 << 20  # for long records it grows, so that few are copied


class FirstColumns(NamedTuple):
    chrom: str
    pos: int
    fields: list[str]  # of FORMAT


class Decoder(ABC):
    def __init__(self, name: str, header: Header, request: Request, rows: int) -> None:
        self.name, self.header, self.request = name, header, request
        self.info_fields = InfoFields(request.info_keys, header.info if request.info_keys else {}, name)
        self.builder = BlockBuilder(len(header.samples), rows, self.info_fields)
        self.number = number_of(header.info.get(request.weight_key or "", Declaration()))

    def blocks(self, stream: Stream) -> Iterator[Block]:
        """Records are decoded in the buffer that they were inflated into. Only those at its end, which may be
        unfinished and have no padding after them, are copied."""
        rest, size = b"", self.buffer_size()
        while buffer := stream.read(max(size, len(rest) // 2)):
            start = self.bytes_to_finish(rest, buffer) if rest else 0
            if len(rest) + (len(buffer) if start is None else start) > limits.RECORD_BYTES:
                raise QscanError(f"{self.name} has a record over the limit of {limits.RECORD_BYTES >> 20} MiB")
            if start is None:
                rest += buffer
                continue
            yield from self._decode_copy(rest + buffer[:start])
            end = self.last_record_end(buffer, start, max(start, len(buffer) - PADDING))
            if start < end:
                yield from self.decode(buffer, start, end)
            size = max(size, min(RECORDS_IN_A_BUFFER * (len(rest) + start), MOST_BUFFER_BYTES))
            rest = buffer[end:]
        end = self.last_record_end(rest, 0, len(rest))
        yield from self._decode_copy(rest[:end])
        if end < len(rest):
            yield from self.decode_unfinished(rest[end:])
        yield from self.builder.flush()

    def _decode_copy(self, records: bytes) -> Iterator[Block]:
        if records:
            yield from self.decode(records + bytes(PADDING), 0, len(records))

    def buffer_size(self) -> int:
        return BUFFER_BYTES

    @abstractmethod
    def last_record_end(self, buffer: bytes, start: int, stop: int) -> int:
        """Where the last whole record in buffer[start:stop] ends; `start` if there is none."""

    @abstractmethod
    def bytes_to_finish(self, rest: bytes, buffer: bytes) -> int | None:
        """How much of `buffer` makes whole records of `rest`; None if all of it does not."""

    @abstractmethod
    def decode(self, buffer: bytes, start: int, end: int) -> Iterator[Block]:
        """Whole records, with at least PADDING bytes after them."""

    @abstractmethod
    def decode_unfinished(self, rest: bytes) -> Iterator[Block]:
        """What is left at the end of the file."""

    @abstractmethod
    def peek(self, stream: Stream) -> FirstColumns | None:
        """Those of the next record, which stays in the stream."""
