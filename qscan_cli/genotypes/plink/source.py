"""PLINK 2 and PLINK 1 files, through pgenlib."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pgenlib

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import Progress
from qscan_cli.genotypes import info
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.calls import failing_labels
from qscan_cli.genotypes.formats import format_with
from qscan_cli.genotypes.indexed import IndexedSource
from qscan_cli.genotypes.info_fields import InfoFields
from qscan_cli.genotypes.plink.header import check_header
from qscan_cli.genotypes.plink.samples import read_samples
from qscan_cli.genotypes.plink.sites import SiteTable
from qscan_cli.genotypes.source import BadRecord, Request
from qscan_cli.kernels.parse.plink import nonzero_calls
from qscan_cli.kernels.simd import PADDING

MISSING = -9  # pgenlib's code


class PlinkSource(IndexedSource):
    codes_chromosomes = True

    def __init__(self, path: str, request: Request) -> None:
        prefix, ending = os.path.splitext(path)
        self.paths = [prefix + each for each in format_with(ending).endings]
        if not os.path.exists(self.paths[1]) and os.path.exists(self.paths[1] + ".zst"):
            self.paths[1] += ".zst"
        self.name, self._key = self.paths[0], request.weight_key
        os.stat(self.name)
        self.families, self.samples = read_samples(self.paths[2])
        self._sites = sites = SiteTable(self.paths[1])
        self.set_sites(sites.chromosomes, sites.pos)
        has_dosages = check_header(self.paths, len(self.samples), len(sites.pos))
        self._read_dosages = has_dosages and request.field != "GT"
        self.field = "DS" if self._read_dosages or request.field == "DS" else "GT"
        declared = sites.info if "INFO" in sites.columns else {}
        if self._key:
            info.check_declared(self._key, declared, sites.path)
        self._info_fields = InfoFields(request.info_keys, declared, sites.path)
        with closing(self._open()) as reader:  # a file that is cut short fails now, not at its end
            self._guarded(reader.read, len(sites.pos) - 1, np.empty(len(self.samples), np.int8))

    def _guarded(self, call: Any, *args: Any, **options: Any) -> Any:
        try:
            return call(*args, **options)
        except RuntimeError as error:
            reason = " ".join(str(error).split())
            raise QscanError(f"{self.name} is cut short or corrupt ({reason}); copy it again") from None

    def _open(self) -> Any:
        alts = self._sites.alts
        options: dict[str, Any] = {"raw_sample_ct": len(self.samples), "variant_ct": len(alts)}
        if alts.max() > 1:
            options["allele_idx_offsets"] = np.concatenate([[0], np.cumsum(alts + 1)]).astype(np.uintp)
        return self._guarded(pgenlib.PgenReader, os.fsencode(self.name), **options)

    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        lines = self._sites.lines(start, stop)
        with closing(self._open()) as reader:
            for chrom, records in self.in_blocks(start, stop, rows):
                yield self._block(reader, chrom, records, list(islice(lines, len(records))))
                progress(len(records))

    def _block(self, reader: Any, chrom: str, records: range, lines: list[list[bytes]]) -> Block:
        sites, first = self._sites, records.start
        if len(lines) < len(records):
            raise QscanError(f"{sites.path} was cut short while it was being read")
        alts = sites.alts[first : records.stop]
        name, ref, alt = map(sites.columns.index, ("ID", "REF", "ALT"))
        labels = [
            b"\t".join((cells[name], cells[ref], b"." if allele == b"0" else allele))  # 0 is PLINK 1's "none"
            for cells in lines
            for allele in cells[alt].split(b",")
        ]
        read = self._dosages if self._read_dosages else self._hard_calls
        carriers = Carriers.of_variants(self._guarded(read, reader, first, alts.tolist()))
        carriers.doses[carriers.doses == MISSING] = np.nan
        if carriers.samples.view(np.uint32).max(initial=0) >= len(self.samples) or (carriers.doses > 2).any():
            raise QscanError(f"{self.name} is corrupt near {chrom}:{sites.pos[first]}; copy it again")
        block = Block.of_records(chrom, self.placed_pos(chrom, records), alts, labels, carriers, self._read_dosages)
        if "FILTER" in sites.columns:
            column = sites.columns.index("FILTER")
            block.filters[:] = np.repeat(np.array([failing_labels(cells[column]) for cells in lines], object), alts)
        if self._key:
            block.info_weight[:] = self._info_weights(chrom, first, lines)
        if fields := self._info_fields:
            column = sites.columns.index("INFO")
            return replace(block, info=fields.by_allele(block, [fields.entries_in(cells[column]) for cells in lines]))
        return block

    def _hard_calls(self, reader: Any, first: int, alts: list[int]) -> list[tuple[Array, Array]]:
        n = len(self.samples)
        found: list[Any] = []
        dense: list[int] = []
        calls = np.empty(sum(alts) * n + PADDING, np.int8)
        for variant, n_alts in enumerate(alts, first):
            if n_alts == 1 and reader.has_sparse(variant):
                found.append(reader.read_sparse8(variant))
                continue
            for allele in range(1, n_alts + 1):
                reader.read(variant, calls[len(dense) * n :], allele)
                dense.append(len(found))
                found.append(None)
        offsets, samples, values = nonzero_calls(calls, n, len(dense))
        for row, start, stop in zip(dense, offsets.tolist(), offsets[1:].tolist(), strict=False):
            found[row] = samples[start:stop], values[start:stop]
        return found

    def _dosages(self, reader: Any, first: int, alts: list[int]) -> list[tuple[Array, Array]]:
        found, doses = [], np.empty(len(self.samples), np.float32)
        can_read_sparse = not reader.hardcall_phase_present()  # pgenlib misreads where phase and sparse dosages meet
        for variant, n_alts in enumerate(alts, first):
            if n_alts > 1:  # PLINK 2 stores no dosages for these
                found += self._hard_calls(reader, variant, [n_alts])
            elif can_read_sparse and reader.has_sparse_dosages(variant):
                found.append(reader.read_sparse_dosages32(variant))
            else:
                reader.read_dosages(variant, doses)
                rows = np.flatnonzero(doses != 0)
                found.append((rows, doses[rows]))
        return found

    def _info_weights(self, chrom: str, first: int, lines: list[list[bytes]]) -> Array:
        sites, values = self._sites, []
        column, number = sites.columns.index("INFO"), info.number_of(sites.info[self._key or ""])
        for variant, cells in enumerate(lines, first):
            text = info.text_of(cells[column].decode("latin-1"), self._key)
            try:
                values += info.allele_values(text, self._key, number, int(sites.alts[variant]))
            except BadRecord as error:
                raise QscanError(f"{sites.path}, record '{chrom}:{sites.pos[variant]}': {error}") from None
        return np.array(values, np.float32)
