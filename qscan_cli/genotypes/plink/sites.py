"""The variant table of PLINK files: .pvar, .pvar.zst or .bim."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np
import zstandard

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, line_too_long, quoted
from qscan_cli.base.log import log
from qscan_cli.genotypes.info import Declaration
from qscan_cli.kernels.parse.plink import LINE_START, N_ALTS, NEW_CHROM, POS, index_sites

BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
BUFFER_BYTES = 1 << 22
MOST_ALTS = 254  # PLINK 2's own limit


class SiteTable:
    """One quick pass keeps five bytes a variant; the text is read again for the variants in use."""

    def __init__(self, path: str) -> None:
        self.path, self._lacks_last_newline = path, False
        self.columns: list[str] = []
        self.info: dict[str, Declaration] = {}
        self.chromosomes: list[tuple[str, int]] = []  # each with its first variant
        self._marks: list[tuple[int, int]] = []  # the first variant and byte of each buffer
        positions, alts, seen = [np.empty(0, np.int32)], [np.empty(0, np.uint8)], 0
        for offset, text in self._buffers(0):
            body = 0 if self.columns else self._read_header(text)
            if body == len(text):
                continue
            sites = self._index(text[body:], seen)
            self._marks.append((seen, offset + body))
            for line in np.flatnonzero(sites[:, NEW_CHROM]):
                start = body + sites[line, LINE_START]
                chrom = text[start : text.index(b"\n", start)].split()[0].decode(errors="backslashreplace")
                if not self.chromosomes or chrom != self.chromosomes[-1][0]:
                    self.chromosomes.append((chrom, seen + int(line)))
            positions.append(sites[:, POS].astype(np.int32))
            alts.append(sites[:, N_ALTS].astype(np.uint8))
            seen += len(sites)
        self.pos, self.alts = np.concatenate(positions), np.concatenate(alts)
        if self._lacks_last_newline:
            log.warning(f"the last line of {path} has no newline: see that the file is whole")
        if not seen:
            raise QscanError(f"{path} lists no variants")

    def lines(self, start: int, stop: int) -> Iterator[list[bytes]]:
        """The cells of these variants' lines."""
        first, offset = max(mark for mark in self._marks if mark[0] <= start)
        lines = (
            line
            for _, text in self._buffers(offset)
            for line in text.split(b"\n")
            if line.strip() and line[0] != ord("#")
        )
        for line in islice(lines, start - first, stop - first):
            cells = line.split()
            if len(cells) > len(self.columns):  # INFO may hold spaces where tabs part the columns
                by_tabs = [cell.strip() for cell in line.split(b"\t") if cell.strip()]
                cells = by_tabs if len(by_tabs) == len(self.columns) else cells
            yield cells

    def _buffers(self, offset: int) -> Iterator[tuple[int, bytes]]:
        """Whole lines, with the offset of the first."""
        file: IO[bytes]
        try:
            with zstandard.open(self.path) if self.path.endswith(".zst") else open(self.path, "rb") as file:
                file.seek(offset)
                rest = b""
                while data := file.read(BUFFER_BYTES):
                    text, newline, rest = (rest + data).rpartition(b"\n")
                    if len(rest) > limits.TABLE_LINE_BYTES:
                        raise line_too_long(self.path)
                    yield offset, text + newline
                    offset += len(text + newline)
        except zstandard.ZstdError as error:
            raise QscanError(f"{self.path} is corrupt ({error}); copy it again") from None
        if rest.strip():
            self._lacks_last_newline = True
            yield offset, rest + b"\n"

    def _read_header(self, text: bytes) -> int:
        at = len(BOM_UTF8) if text.startswith(BOM_UTF8) else 0
        while text.startswith((b"#", b"\n", b"\r\n"), at):
            end = text.index(b"\n", at) + 1
            line, at = text[at:end].decode(errors="replace"), end
            if line.startswith("##INFO=<"):
                keys = dict(re.findall(r'(\w+)=("(?:[^"\\]|\\.)*"|[^,>]*)', line.removeprefix("##INFO=<")))
                self.info[keys.get("ID", "")] = Declaration.of(keys)
            if line.startswith("#CHROM"):
                self.columns = line[1:].split()
                if not {"POS", "ID", "REF", "ALT"} <= set(self.columns):
                    raise QscanError(f"{self.path}: the #CHROM line lacks one of POS, ID, REF and ALT")
                return at
        if at < len(text):
            five = len(text[at : text.index(b"\n", at)].split()) == 5
            self.columns = [name for name in BIM_COLUMNS if not (five and name == "CM")]
        return at

    def _index(self, text: bytes, seen: int) -> np.ndarray:
        sites = np.empty((text.count(b"\n") + 1, 4), np.int64)
        where = self.columns.index
        good, whole = index_sites(np.frombuffer(text, np.uint8), where("POS"), where("ALT"), len(self.columns), sites)
        if not whole or (sites[:good, N_ALTS] > MOST_ALTS).any():
            bad = int(np.argmax(sites[:good, N_ALTS])) if whole else good
            line = text[sites[bad, LINE_START] :].split(b"\n", 1)[0]
            raise QscanError(
                f"{self.path}, variant {seen + bad + 1:,}: {quoted(line)} is cut short, lacks a column, "
                f"has a POS that is not a whole number, or has over {MOST_ALTS} ALT alleles"
            )
        return sites[:good]
