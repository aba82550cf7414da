"""A VCF Zarr store. It has no checksums, so its arrays are held against each other where they can be."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import Progress, log
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.calls import failing_labels
from qscan_cli.genotypes.indexed import IndexedSource
from qscan_cli.genotypes.source import Request, distinct_samples, signature_of
from qscan_cli.genotypes.zarr.calls import CallReader
from qscan_cli.genotypes.zarr.info import InfoReader
from qscan_cli.genotypes.zarr.store import Store

SIGNATURE_CHUNKS = 16


class ZarrSource(IndexedSource):
    def __init__(self, path: str, request: Request) -> None:
        self.name, self.paths, self._store = path, [path], Store(path)
        store = self._store
        self.families, self.samples = distinct_samples(path, None, store.read("sample_id").tolist())
        self.call_fields = {"GT" if name == "genotype" else name for name in store.names("call_")}
        self._choose_field(request)
        self._request, self._warned_of_absent_chunks = replace(request, field=self.field), False
        self._info = InfoReader(store, request, path)
        self._read_sites()
        self._calls = "call_genotype" if self.field == "GT" else "call_DS"
        calls = store.array(self._calls)
        if calls.shape[:2] != (self.stop, len(self.samples)):
            raise store.damaged(f"{self._calls} does not fit its variants and samples")
        self.task_work, width = calls.chunks[:2]
        self._sample_chunks = [
            range(len(self.samples))[first : first + width] for first in range(0, len(self.samples), width)
        ]

    def _choose_field(self, request: Request) -> None:
        asked = request.field if request.insist or request.field in self.call_fields else "auto"
        self.field = asked if asked != "auto" else "GT" if "GT" in self.call_fields else "DS"
        if asked == "auto" and {"GT", "DS"}.issubset(self.call_fields) and self._begins_with_values("call_DS"):
            self.has_unread_dosages = self._begins_with_values("call_genotype")
            self.field = "GT" if self.has_unread_dosages else "DS"
        has_lost_calls = self._store.has("call_genotype_mask") and not self._store.has("call_genotype")
        if self.field not in self.call_fields or has_lost_calls:
            raise QscanError(
                f"{self.name} has no {self.field}, or has lost it; it has {some(sorted(self.call_fields), 12)}"
            )

    def _begins_with_values(self, name: str) -> bool:
        """Whether its first chunk has any. A field that the VCF declares and never uses has an array too."""
        array = self._store.array(name)
        variants, samples = np.minimum(array.chunks[:2], array.shape[:2])
        values = self._store.read(name, range(variants), range(samples))
        return bool((values >= 0).any() if values.dtype.kind in "if" else (~np.isin(values, ("", "."))).any())

    def _read_sites(self) -> None:
        store = self._store
        names, contigs, pos = (
            store.read("contig_id").tolist(),
            store.read("variant_contig"),
            store.read("variant_position"),
        )
        if not len(pos):
            raise QscanError(f"{self.name} has no variants")
        if len(contigs) != len(pos) or contigs.min() < 0 or contigs.max() >= len(names) or not all(names):
            raise store.damaged("variant_contig does not fit contig_id and variant_position")
        firsts = np.flatnonzero(np.diff(contigs.astype(np.int32), prepend=-1))
        if store.has("region_index"):
            self._check_against_region_index(contigs, pos)
        elif absent := store.absent_chunk("variant_position"):
            raise store.damaged(f"{absent} is missing")
        self.set_sites([(names[contigs[first]], int(first)) for first in firsts], np.maximum(pos, 0).astype(np.int32))

    def _check_against_region_index(self, contigs: Array, pos: Array) -> None:
        """Each of its rows has a chunk, a contig, the first and last POS, the furthest end, and a count."""
        _, contig, first_pos, last_pos, _, count = self._store.read("region_index").astype(np.int64).T
        stops = np.cumsum(count)
        fits = count.min() > 0 and stops[-1] == len(pos) and np.array_equal(np.repeat(contig, count), contigs)
        if not (fits and np.array_equal(pos[stops - count], first_pos) and np.array_equal(pos[stops - 1], last_pos)):
            raise self._store.damaged("its variants' contigs or positions do not fit region_index")

    def signature(self) -> str:
        digest = hashlib.sha256(f"{self.chromosomes()} {self.samples}".encode() + self.pos.tobytes())
        folder = os.path.join(self.name, self._calls)
        chunks = sorted(os.path.join(root, name) for root, _, names in os.walk(folder) for name in names)
        return digest.hexdigest() + signature_of(chunks[:: 1 + len(chunks) // SIGNATURE_CHUNKS])

    def offset_after(self, work: int) -> int:
        """A chunk of the store is inflated whole, so work is divided where one begins."""
        return work - work % self.task_work

    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        for first in range(self.offset_after(start), stop, self.task_work):
            for chrom, records in self.by_chromosome(max(start, first), min(stop, first + self.task_work)):
                yield self._block(chrom, records)
                progress(len(records))

    def _block(self, chrom: str, records: range) -> Block:
        store = self._store
        alleles = store.read("variant_allele", records).tolist()
        if not all(each[0] for each in alleles):
            raise store.damaged(f"variant_allele has lost the alleles near {chrom}:{self.pos[records.start]}")
        ids = store.read("variant_id", records).tolist() if store.has("variant_id") else ["."] * len(records)
        if not all(ids):
            raise store.damaged(f"variant_id has lost the IDs near {chrom}:{self.pos[records.start]}")
        alts = [[alt for alt in each[1:] if alt] or ["."] for each in alleles]
        labels = [
            f"{name}\t{each[0]}\t{alt}".encode()
            for name, each, own in zip(ids, alleles, alts, strict=True)
            for alt in own
        ]
        n_alts = np.array([len(own) for own in alts])
        reader = CallReader(store, self._request, records, n_alts, chrom)
        block = Block.of_records(
            chrom, self.placed_pos(chrom, records), n_alts, labels, reader.read(self._sample_chunks)
        )
        if reader.absent_chunk:
            self._check_absent_chunk(reader.absent_chunk, records, reader.alt_copies)
        block.counts[block.starts_record] = reader.counts
        if store.has("variant_filter"):
            block.filters[:] = np.repeat(self._failing_labels(records), n_alts)
        return self._info.added_to(block, records, n_alts)

    def _check_absent_chunk(self, path: str, records: range, alt_copies: Array) -> None:
        """bio2zarr leaves out a chunk whose calls are all 0/0, and a lost one looks the same."""
        if self._store.has("variant_AC"):
            stated = self._store.read("variant_AC", records).reshape(len(records), -1)
            if (np.maximum(stated, 0).sum(axis=1) > alt_copies).any():
                raise self._store.damaged(f"{path} is missing, and AC counts ALT alleles that no other chunk has")
        elif not self._warned_of_absent_chunks:
            self._warned_of_absent_chunks = True
            log.warning(
                f"{path} is absent, so its calls count as 0/0. Without INFO's AC nothing shows whether it was "
                "left out for that reason or lost"
            )

    def _failing_labels(self, records: range) -> Array:
        names = self._store.read("filter_id")
        if not all(names.tolist()):
            raise self._store.damaged("filter_id has lost its labels")
        kinds, kind_of = np.unique(self._store.read("variant_filter", records), axis=0, return_inverse=True)
        return np.array([failing_labels(";".join(names[kind]).encode()) for kind in kinds], object)[kind_of]
