"""PLINK 2 and PLINK 1 files, through pgenlib."""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pgenlib

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError, some
from qscan_cli.genotypes import records
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.plink_sites import SiteTable
from qscan_cli.genotypes.source import SHIFT, Progress, Request, Source, check_samples
from qscan_cli.kernels.plink import nonzero_calls
from qscan_cli.kernels.rows import FILTERED, FIRST
from qscan_cli.kernels.simd import PADDING
from qscan_cli.regions import Region, canonical

MISSING = -9
BLOCK_CALLS = 1 << 23  # bounds a block whose variants are all dense


class PlinkSource(Source):
    unit = " variants"

    def __init__(self, prefix: str, endings: Sequence[str], request: Request) -> None:
        self.paths = [prefix + ending for ending in endings]
        if not os.path.exists(self.paths[1]) and os.path.exists(self.paths[1] + ".zst"):
            self.paths[1] += ".zst"
        self.name, self._key = self.paths[0], request.score_key
        os.stat(self.name)
        self.families, self.samples = _read_samples(self.paths[2])
        self._sites = sites = SiteTable(self.paths[1])
        self.start, self.stop = 0, len(sites.pos) << SHIFT
        self._read_dosages = self._check_header() and request.field != "GT"
        self.field = "DS" if self._read_dosages or request.field == "DS" else "GT"
        if self._key and not ("INFO" in sites.columns and self._key in sites.info):
            raise QscanError(
                f"--weight-info {self._key}: {sites.path} has no such INFO key; it has {some(sites.info, 12) or 'none'}"
            )
        with closing(self._open()) as reader:  # a file that is cut short fails now, not at its end
            self._guarded(reader.read, len(sites.pos) - 1, np.empty(len(self.samples), np.int8))

    def _check_header(self) -> bool:
        """Check the genotypes' size against the two tables. Returns whether any variant has dosages."""
        n, m = len(self.samples), len(self._sites.pos)
        listed = f"{self.paths[2]} and {self.paths[1]} list {n:,} samples and {m:,} variants"
        with open(self.name, "rb") as file:
            head = file.read(12)
            if head[:2] != b"\x6c\x1b" or len(head) < 4:
                raise QscanError(f"{self.name} is not a PLINK genotype file")
            if head[2] == 1:
                size, wanted = os.path.getsize(self.name), 3 + m * ((n + 3) // 4)
                if size != wanted:
                    raise QscanError(
                        f"{self.name} has {size:,} bytes, but {listed}, which take {wanted:,}: "
                        "it is cut short, or they do not belong together"
                    )
                # Four samples share a byte, so a few lost lines of the .fam show only in a variant's spare bits.
                ends = (3 + (j + 1) * ((n + 3) // 4) - 1 for j in range(0, m, 1 + m // 100))
                if n % 4 and any(os.pread(file.fileno(), 1, end)[0] >> 2 * (n % 4) for end in ends):
                    raise QscanError(f"{self.name} has more samples than the {n:,} that {self.paths[2]} lists")
                return False
            if len(head) == 12 and head[2] and (counts := struct.unpack_from("<II", head, 3)) != (m, n):
                raise QscanError(f"{self.name} has {counts[1]:,} samples and {counts[0]:,} variants, but {listed}")
            if len(head) < 12 or head[2] < 0x10 or not 4 <= head[11] & 15 <= 7:
                return head[2] in (3, 4)
            # Each 65,536 variants have a table of types, then of lengths, counts of alleles and flags.
            rest = (head[11] & 3) + 1 + ((head[11] >> 4) & 3)
            file.seek(12 + 8 * -(-m // 65536))
            for first in range(0, m, 65536):
                size = min(65536, m - first)
                if (np.frombuffer(file.read(size), np.uint8) & 0x60).any():
                    return True
                file.seek(size * rest + (-(-size // 8) if head[11] >> 6 == 3 else 0), os.SEEK_CUR)
        return False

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

    def _runs(self) -> Iterator[tuple[str, int, int]]:
        stops = [first for _, first in self._sites.chromosomes[1:]] + [len(self._sites.pos)]
        return ((chrom, first, stop) for (chrom, first), stop in zip(self._sites.chromosomes, stops, strict=True))

    def place_after(self, unit: int) -> int:
        return unit << SHIFT

    def chromosomes(self) -> list[str]:
        return [chrom for chrom, _ in self._sites.chromosomes]

    def first_site(self) -> tuple[str, int]:
        return self._sites.chromosomes[0][0], int(self._sites.pos[0])

    def locate(self, regions: Sequence[Region]) -> list[tuple[int, int]]:
        places = []
        for chrom, first, stop in self._runs():
            pos = self._sites.pos[first:stop]
            mine = [region for region in regions if canonical(region.chrom) == canonical(chrom)]
            if mine and (pos[1:] < pos[:-1]).any():
                places.append((first << SHIFT, stop << SHIFT))  # reading it will say where it is unsorted
            for region in mine:
                low, high = np.searchsorted(pos, region.start), np.searchsorted(pos, region.end, "right")
                places.append((first + int(low) << SHIFT, first + int(high) << SHIFT))
        return places

    def read(self, start: int, stop: int, progress: Progress, rows: int) -> Iterator[Block]:
        start, stop = start >> SHIFT, stop >> SHIFT
        lines, step = self._sites.lines(start, stop), max(1, min(rows, BLOCK_CALLS // len(self.samples)))
        with closing(self._open()) as reader:
            for chrom, low, high in self._runs():
                for first in range(max(low, start), min(high, stop), step):
                    cells = list(islice(lines, min(step, high - first)))
                    yield self._block(reader, chrom, first, cells)
                    progress(len(cells))

    def _block(self, reader: Any, chrom: str, first: int, lines: list[list[bytes]]) -> Block:
        sites = self._sites
        alts = sites.alts[first : first + len(lines)]
        name, ref, alt = map(sites.columns.index, ("ID", "REF", "ALT"))
        labels = [
            b"\t".join((cells[name], cells[ref], b"." if allele == b"0" else allele))  # 0 is PLINK 1's "none"
            for cells in lines
            for allele in cells[alt].split(b",")
        ]
        flags = np.zeros(len(labels), np.uint8)
        flags[np.cumsum(alts, dtype=np.int64) - alts] = FIRST
        if "FILTER" in sites.columns:
            column = sites.columns.index("FILTER")
            flags[np.repeat([cells[column] not in (b".", b"PASS") for cells in lines], alts)] |= FILTERED
        read = self._dosages if self._read_dosages else self._hard_calls
        found = self._guarded(read, reader, first, alts.tolist())
        doses = np.concatenate([values for _, values in found], dtype=np.float32)
        samples = np.concatenate([rows for rows, _ in found], dtype=np.int32, casting="unsafe")
        doses[doses == MISSING] = np.nan
        if len(samples) and (samples.view(np.uint32).max() >= len(self.samples) or (doses > 2).any()):
            raise QscanError(f"{self.name} is corrupt near {chrom}:{sites.pos[first]}; copy it again")
        return Block(
            chrom=chrom,
            offsets=np.cumsum([0, *(len(rows) for rows, _ in found)]),
            samples=samples,
            doses=doses,
            pos=np.repeat(sites.pos[first : first + len(lines)], alts).astype(np.int64),
            labels=np.array(labels, object),
            flags=flags,
            scores=self._scores(chrom, first, lines) if self._key else np.full(len(labels), np.nan, np.float32),
        )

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
        for variant, n_alts in enumerate(alts, first):
            if n_alts > 1:  # PLINK 2 stores no dosages for these
                found += self._hard_calls(reader, variant, [n_alts])
            elif reader.has_sparse_dosages(variant):
                found.append(reader.read_sparse_dosages32(variant))
            else:
                reader.read_dosages(variant, doses)
                rows = np.flatnonzero(doses != 0)
                found.append((rows, doses[rows]))
        return found

    def _scores(self, chrom: str, first: int, lines: list[list[bytes]]) -> Array:
        sites, scores = self._sites, []
        column, number = sites.columns.index("INFO"), records.score_number(sites.info[self._key or ""])
        for variant, cells in enumerate(lines, first):
            value = records.info_value(cells[column].decode("latin-1"), self._key)
            try:
                scores += records.allele_scores(value, self._key, number, int(sites.alts[variant]))
            except records.BadRecord as error:
                raise QscanError(f"{sites.path}, record '{chrom}:{sites.pos[variant]}': {error}") from None
        return np.array(scores, np.float32)


def _read_samples(path: str) -> tuple[list[str] | None, list[str]]:
    """The FIDs, if any, and the IIDs of a .psam or .fam file. Where IIDs repeat, names are FID_IID."""
    with open(path, encoding="utf-8-sig", errors="backslashreplace") as file:
        lines = [line.split() for line in file if line.strip() and not line.startswith("##")]
    named = bool(lines) and lines[0][0] in ("#FID", "#IID")
    with_family = not named or lines[0][0] == "#FID"
    for number, cells in enumerate(lines, 1):
        if len(cells) < max(len(lines[0]), 1 + with_family):
            raise QscanError(f"{path}, row {number}: it has too few columns; is the file cut short?")
    rows = lines[named:]
    families, samples = [cells[0] for cells in rows], [cells[with_family] for cells in rows]
    if with_family and len(set(samples)) < len(samples):
        samples, with_family = [f"{cells[0]}_{cells[1]}" for cells in rows], False
    check_samples(path, samples)
    return (families if with_family else None), samples
