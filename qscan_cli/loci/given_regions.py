"""The regions that `qscan inspect` is given: a regions.tsv, a genes.tsv or a BED file."""

import csv
from dataclasses import dataclass

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, display_name, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.files.tables import without_escape
from qscan_cli.files.text import numbered_lines
from qscan_cli.loci.bed import cells_of, intervals_of_lines, position

PLACE = ("trait", "chrom", "start", "end")


@dataclass(frozen=True)
class GivenRegion:
    """All but the first two are None where the file does not say."""

    name: str
    interval: Interval
    trait: str | None = None
    test: str | None = None
    gene: str | None = None  # of a row from `qscan genes`, like the next
    mask: str | None = None
    first_variant: str | None = None  # they decide among the variants at the region's first and last position
    last_variant: str | None = None
    mac: float | None = None


def read_regions(path: str) -> list[GivenRegion]:
    lines = list(numbered_lines(path))
    name = display_name(path)
    header = cells_of(lines[0][1]) if lines else []
    if not set(PLACE) <= set(header):
        return [GivenRegion(own or str(interval), interval) for _, interval, own in intervals_of_lines(name, lines)]
    regions = []
    for number, line in lines[1:]:
        try:
            cells = (None if cell in ("NA", "") else without_escape(cell) for cell in cells_of(line))
            regions.append(_of_row(dict(zip(header, cells, strict=True))))
        except (ValueError, csv.Error):
            raise QscanError(
                f"{name}, line {number}: {quoted(line)} lacks some of the header's cells, or a place in the genome"
            ) from None
    return regions


def _of_row(row: dict[str, str | None]) -> GivenRegion:
    start, end = (position(row.get(f"part_{edge}") or row[edge] or "") for edge in ("start", "end"))
    if not row["chrom"] or not start <= end <= limits.POSITION:
        raise ValueError
    interval = Interval(row["chrom"], start, end)
    gene = (row.get("gene") or row.get("genes")) if row.get("mask") else None
    is_part_of_the_row = "part_start" in row and (row.get("test") or "").startswith("part-")
    return GivenRegion(
        name=row.get("region") or (f"{gene}:{row['mask']}" if gene else str(interval)),
        interval=interval,
        trait=row["trait"] or "NA",
        test=row.get("test"),
        gene=gene,
        mask=row["mask"] if gene else None,
        first_variant=row.get("first_variant"),
        last_variant=row.get("last_variant"),
        mac=float(mac) if (mac := row.get("mac")) and not is_part_of_the_row else None,
    )
