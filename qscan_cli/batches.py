"""Cuts the kept variants into batches that overlap by Lmax − 1, so that each window lies whole in one."""

from collections.abc import Iterator
from dataclasses import dataclass

from qscan_cli.genotypes.block import Variants


@dataclass(frozen=True)
class Batch:
    run: int
    first: int  # the first variant's index among the run's kept ones
    starts: int  # the batch owns the windows that begin at its first `starts` variants
    variants: Variants


class Batcher:
    def __init__(self, lmax: int, most_starts: int, most_entries: int) -> None:
        self._carry, self._most_starts, self._most_entries = lmax - 1, most_starts, most_entries
        self._pending: list[Variants] = []
        self._run = self._first = self._size = self._entries = self._beyond = 0

    def add(self, run: int, variants: Variants) -> Iterator[Batch]:
        if run != self._run:
            yield from self.finish()
            self._run, self._first = run, 0
        self._append(variants)
        while self._size >= self._most_starts + self._carry or (
            self._entries >= self._most_entries and self._size > 2 * self._carry
        ):
            yield self._cut(min(self._most_starts, self._size - self._carry))

    @property
    def wanted(self) -> int:
        """How many variants beyond its own a chunk must still read to finish its last windows."""
        return self._carry - self._beyond if self._size else 0

    def extend(self, variants: Variants) -> None:
        """Variants of the next chunk: windows may end in them, but not begin."""
        variants = variants.slice(0, min(len(variants), self.wanted))
        self._beyond += len(variants)
        self._append(variants)

    def finish(self) -> Iterator[Batch]:
        if self._size > self._beyond:
            yield self._cut(self._size - self._beyond)
        self._pending, self._size, self._entries, self._beyond = [], 0, 0, 0

    def _append(self, variants: Variants) -> None:
        if len(variants):
            self._pending.append(variants)
            self._size += len(variants)
            self._entries += len(variants.samples)

    def _cut(self, starts: int) -> Batch:
        joined = Variants.join(self._pending)
        batch = Batch(self._run, self._first, starts, joined.slice(0, min(len(joined), starts + self._carry)))
        self._pending, self._size, self._entries, self._first = [], 0, 0, self._first + starts
        self._append(joined.slice(starts, len(joined)))
        return batch
