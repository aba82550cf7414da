"""The header of a table of variants' annotations."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qscan_cli.base.errors import QscanError
from qscan_cli.cohort.layout import Layout, find_layout

SPELLINGS = (  # in lower case, and with only letters and digits
    ("chrom", "chr", "chromosome", "contig", "seqnames"),
    ("pos", "position", "bp", "pos1based"),
    ("ref", "reference", "refallele", "referenceallele", "refvcf"),
    ("alt", "alternate", "altallele", "alternateallele", "alternative", "altvcf"),
)
MOST_LINES_ABOVE = 1000


class SiteColumns(NamedTuple):
    chrom: int
    pos: int
    ref: int
    alt: int


def site_columns(names: Sequence[str]) -> SiteColumns | None:
    bare = [re.sub(r"[\W_]", "", name).lower() for name in names]
    found = [bare.index(name) for spellings in SPELLINGS for name in [n for n in spellings if n in bare][:1]]
    return SiteColumns(*found) if len(found) == len(SPELLINGS) else None


def read_layout(name: str, lines: list[str]) -> tuple[Layout, SiteColumns]:
    """Whatever stands above the line that names the sites' columns is a comment."""
    for at, line in enumerate(lines[:MOST_LINES_ABOVE]):
        if not line.startswith("##") and site_columns(re.split(r"[\s,;|]+", line)):
            layout = find_layout(name, [""] * at + lines[at:], None)
            if columns := site_columns(layout.names):
                return layout, columns
    raise QscanError(
        f"--annotation-file: {name} needs a header with the columns chrom, pos, ref and alt; "
        "a file of intervals needs a name that ends in .bed"
    )


def checked_rows(name: str, layout: Layout) -> list[str]:
    if layout.ragged:
        raise layout.ragged_error(name, *layout.ragged[0])
    return layout.rows
