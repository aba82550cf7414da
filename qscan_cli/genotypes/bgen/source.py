"""A BGEN file with layout 2. qscan decodes it itself, because the libraries skip zlib's checksum."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress
from qscan_cli.genotypes.bgen.file import BgenFile, StoredSite
from qscan_cli.genotypes.bgen.index import index_variants, stale_index
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.indexed import BLOCK_CALLS, IndexedSource
from qscan_cli.genotypes.oxford import read_sample_file
from qscan_cli.genotypes.source import Request, distinct_samples
from qscan_cli.kernels.parse.bgen import DAMAGED, allele_doses

ANONYMOUS = "(anonymous_sample_"  # how qctool names the samples that it was not told of


class BgenSource(IndexedSource):
    field = "DS"
    codes_chromosomes = True

    def __init__(self, path: str, request: Request) -> None:
        self.name, self.paths, self._ref_first = path, [path], request.ref_first
        if request.insist and request.field == "GT":
            raise QscanError(f"{path} holds dosages, not hard calls: leave out --field GT")
        if request.weight_key:
            raise QscanError(f"--weight-info {request.weight_key}: {path} is BGEN, which has no INFO")
        if request.info_keys:
            key = request.info_keys[0]
            raise QscanError(f"the annotation {key.name} is no column of an --annotation-file, and BGEN has no INFO")
        if os.path.exists(path) and not os.path.isfile(path):
            raise QscanError(f"{path} is not a file on disk, which BGEN must be")
        self._has_bgi = os.path.exists(f"{path}.bgi")
        with open(path, "rb") as raw:
            file = BgenFile(raw, path)
            self.families, self.samples = self._read_samples(file, request.sample)
            if not file.n_variants:
                raise QscanError(f"{path} has no variants")
            index = index_variants(file, self._has_bgi)
        self.set_sites(index.chromosomes, index.pos)
        self._bytes, self.task_work = index.bytes, max(1, BLOCK_CALLS // len(self.samples))

    def _read_samples(self, file: BgenFile, sample_path: str | None) -> tuple[list[str] | None, list[str]]:
        """From --sample; else the file's own IDs; else the .sample beside it."""
        own, beside = file.sample_ids(), os.path.splitext(self.name)[0] + ".sample"
        if own and own[0].startswith(ANONYMOUS):
            own = None
        if own and not sample_path:
            return distinct_samples(self.name, None, own)
        if not sample_path and not os.path.exists(beside):
            raise QscanError(f"{self.name} holds no sample IDs, and there is no {beside}: give --sample")
        sample_path = sample_path or beside
        families, ids = read_sample_file(sample_path)
        if len(ids) != file.n_samples:
            raise QscanError(f"{self.name} has {file.n_samples:,} samples, but {sample_path} lists {len(ids):,}")
        joined = [f"{family}_{name}" for family, name in zip(families, ids, strict=True)] if families else ids
        for listed in (ids, joined):
            if own and own != listed and sorted(own) == sorted(listed):
                raise QscanError(
                    f"{sample_path} lists the samples of {self.name} in another order ({some(listed)} against "
                    f"{some(own)}): leave out --sample"
                )
        return distinct_samples(sample_path, families, ids)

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
            file = BgenFile(raw, self.name)
            for record in {near for edge in edges for near in (edge - 1, edge) if 0 <= near < self.stop}:
                self._site(file, self.chrom_of(record), record)
        return found

    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        with open(self.name, "rb") as raw:
            file = BgenFile(raw, self.name)
            for chrom, records in self.in_blocks(start, stop, rows):
                yield self._block(file, chrom, records)
                progress(len(records))

    def _site(self, file: BgenFile, chrom: str, record: int) -> StoredSite:
        site = file.site_at(int(self._bytes[record]))
        if (site.chrom, site.pos, file.end_of(site)) != (chrom, self.pos[record], self._bytes[record + 1]):
            raise stale_index(self.name) if self._has_bgi else file.corrupt("it changed while it was being read")
        return site

    def _block(self, file: BgenFile, chrom: str, records: range) -> Block:
        labels, n_alts, found = [], [], []
        samples, doses = np.empty(len(self.samples), np.int32), np.empty(len(self.samples), np.float32)
        for record in records:
            site = self._site(file, chrom, record)
            data, n_alleles = np.frombuffer(file.probabilities(site), np.uint8), len(site.alleles)
            ref = 0 if self._ref_first else n_alleles - 1
            n_alts.append(n_alleles - 1)
            for allele in (allele for allele in range(n_alleles) if allele != ref):
                size = self._decode(file, site, data, allele, samples, doses)
                labels.append(b"\t".join((site.name, site.alleles[ref], site.alleles[allele])))
                found.append((samples[:size].copy(), doses[:size].copy()))
        pos = self.placed_pos(chrom, records)
        return Block.of_records(chrom, pos, np.array(n_alts), labels, Carriers.of_variants(found), has_dosages=True)

    def _decode(self, file: BgenFile, site: StoredSite, data: Array, allele: int, samples: Array, doses: Array) -> int:
        size = allele_doses(data, len(site.alleles), allele, samples, doses)
        if size == DAMAGED:
            raise file.corrupt(f"the genotypes at {site.chrom}:{site.pos} are damaged")
        if size < 0:
            raise QscanError(
                f"{self.name}, record '{site.chrom}:{site.pos}': a call has over two alleles; qscan needs diploids"
            )
        return size
