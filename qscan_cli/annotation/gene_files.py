"""Genes from a BED, GFF3 or GTF file."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote

from qscan_cli.annotation.genes import Gene, Genes
from qscan_cli.base import limits
from qscan_cli.base.encoding import HEAD_BYTES, encoding_of
from qscan_cli.base.errors import QscanError, quoted


def read_genes(path: str) -> Genes:
    """A GFF3 or GTF gives its gene features; a GTF without any, the extent of each gene's other features."""
    genes, extents, name_column = list[Gene](), dict[tuple[str, str], Gene](), 3
    for number, line in _lines(path):
        cells = line.split("\t") if "\t" in line else line.split()
        try:
            annotated = len(cells) >= 9 and cells[3].isdecimal() and not cells[1].isdecimal()
            start, end = (int(cells[3]), int(cells[4])) if annotated else (int(cells[1]) + 1, int(cells[2]))
            if not 0 <= start <= end + 1 <= 2**40:
                raise ValueError
        except (ValueError, IndexError):
            if not genes and cells[0].lower() in ("chr", "chrom", "chromosome"):  # a header may move the name
                named = (k for k, cell in enumerate(cells) if re.search("gene|name|symbol", cell.lower()) and k > 2)
                name_column = next(named, 3)
                continue
            raise QscanError(f"{path}, line {number}: {quoted(line)} is not a line of BED, GFF3 or GTF") from None
        if not annotated:
            name = cells[name_column].strip() if len(cells) > name_column else ""
            genes.append(Gene(cells[0], start, end, name or f"{cells[0]}:{start}-{end}"))
        elif cells[2] in ("gene", "pseudogene") or cells[2].endswith("_gene"):
            name = _attribute(cells[8], "gene_name", "Name", "gene", "gene_id", "ID")
            genes.append(Gene(cells[0], start, end, name or f"{cells[0]}:{start}-{end}"))
        elif not genes and (key := _attribute(cells[8], "gene_id")):
            seen = extents.get((cells[0], key)) or Gene(cells[0], start, end, _attribute(cells[8], "gene_name") or key)
            extents[cells[0], key] = seen._replace(start=min(start, seen.start), end=max(end, seen.end))
    if not genes and not extents:
        raise QscanError(f"{path} holds no genes")
    return Genes(genes or extents.values())


def _lines(path: str) -> Iterator[tuple[int, str]]:
    with open(path, "rb") as raw:
        try:
            data: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            file = io.TextIOWrapper(data, *encoding_of(data.peek(HEAD_BYTES)))
            for number, line in enumerate(iter(partial(file.readline, limits.TABLE_LINE_BYTES), ""), 1):
                if line.startswith("##FASTA"):
                    return
                if line.strip() and not re.match(r"#|track\b|browser\b", line):
                    yield number, line.strip()
        except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeDecodeError) as error:
            raise QscanError(f"{path} is cut short or corrupt ({error}); copy it again") from None


def _attribute(text: str, *keys: str) -> str:
    for key in keys:
        if match := re.search(rf'(?:^|;)\s*{key}(?:=([^;]+)| +"([^"]+)"| +([^;" ]+))', text):
            return unquote(match[1]) if match[1] else match[2] or match[3]
    return ""
