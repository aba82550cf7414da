"""Collects rows, from the kernels and from cyvcf2 alike, into blocks."""

from collections.abc import Iterator, Sequence

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.genotypes.block import Block
from qscan_cli.kernels.parse.rows import FILTERED, FIRST, Rows

ENTRIES_PER_ROW = 256
LABEL_BYTES_PER_ROW = 32


class BlockBuilder:
    def __init__(self, n_samples: int, capacity: int) -> None:
        self.chrom = ""
        self._n = n_samples
        self._allocate(capacity)

    def _allocate(self, capacity: int) -> None:
        entries = capacity * ENTRIES_PER_ROW + 4 * self._n
        self.rows = Rows(
            used=np.zeros(2, np.int64),
            pos=np.empty(capacity, np.int64),
            flags=np.empty(capacity, np.uint8),
            annotation=np.empty(capacity, np.float32),
            labels=np.empty(capacity * LABEL_BYTES_PER_ROW, np.uint8),
            offsets=np.zeros(capacity + 1, np.int64),
            samples=np.empty(entries, np.int32),
            doses=np.empty(entries, np.float32),
            listed_samples=np.empty(self._n, np.int32),
            calls=np.empty(self._n, np.int32),
            fields=np.empty((2 + limits.ALT_ALLELES, 2), np.int64),
            values=np.empty(1 + limits.ALT_ALLELES, np.float32),
        )

    def flush(self) -> Iterator[Block]:
        rows = self.rows
        m, label_bytes = rows.used
        if not m:
            return
        rows.used[:] = 0
        entries = rows.offsets[m]
        # BCF leaves an absent ID empty.
        labels = (b"\n" + rows.labels[: label_bytes - 1].tobytes()).replace(b"\n\t", b"\n.\t").split(b"\n")[1:]
        yield Block(
            chrom=self.chrom,
            pos=rows.pos[:m].copy(),
            labels=np.array(labels, object),
            carriers=Carriers(rows.offsets[: m + 1].copy(), rows.samples[:entries].copy(), rows.doses[:entries].copy()),
            starts_record=rows.flags[:m] & FIRST > 0,
            failed_filter=rows.flags[:m] & FILTERED > 0,
            annotation=rows.annotation[:m].copy(),
        )

    def move_to(self, chrom: str) -> Iterator[Block]:
        if chrom != self.chrom:
            yield from self.flush()
            self.chrom = chrom

    def make_room(self) -> Iterator[Block]:
        if self.rows.used[0]:
            yield from self.flush()
        else:
            self._allocate(2 * len(self.rows.pos))

    def add(
        self,
        pos: int,
        labels: Sequence[bytes],
        passed: bool,
        annotation: Sequence[float],
        carriers: Sequence[tuple[Array, Array]],
    ) -> Iterator[Block]:
        """One record, with a label, an annotation and (samples, doses) for each ALT allele."""
        text = np.frombuffer(b"\n".join(labels) + b"\n", np.uint8)
        entries = sum(len(samples) for samples, _ in carriers)
        while True:
            rows = self.rows
            row, at = rows.used
            stop = row + len(labels)
            room = stop <= len(rows.pos) and at + len(text) <= len(rows.labels)
            if room and rows.offsets[row] + entries <= len(rows.samples):
                break
            yield from self.make_room()
        rows.pos[row:stop], rows.annotation[row:stop], rows.labels[at : at + len(text)] = pos, annotation, text
        rows.flags[row:stop] = 0 if passed else FILTERED
        rows.flags[row] |= FIRST
        for j, (samples, doses) in enumerate(carriers, row):
            start = rows.offsets[j]
            end = rows.offsets[j + 1] = start + len(samples)
            rows.samples[start:end], rows.doses[start:end] = samples, doses
        rows.used[:] = stop, at + len(text)
