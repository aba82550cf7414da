"""A table of annotations that is read whole. Its rows may come in any order."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qscan_cli.annotations.header import checked_rows, read_layout, site_columns
from qscan_cli.annotations.runs import Run, lines_of
from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.cohort import parquet, text
from qscan_cli.cohort.cells import as_number


class ShortTable:
    delimiter = "\t"  # as a Layout has its rows

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        if data.startswith(parquet.MAGIC):
            layout = parquet.parquet_layout(name, data)
            if not (columns := site_columns(layout.names)):
                raise QscanError(f"--annotation-file: {name} needs the columns chrom, pos, ref and alt")
        else:
            layout, columns = read_layout(name, text.as_lines(name, data))
        self.names, self.columns, rows = layout.names, columns, checked_rows(name, layout)
        pos, rows_of = np.empty(len(rows), np.int64), defaultdict(list)
        chroms, cells = (layout.cells(layout.names[column]) for column in columns[:2])
        for row, (chrom, cell) in enumerate(zip(chroms, cells, strict=True)):
            number = int(cell) if cell.isdecimal() else as_number(cell.replace(",", " "))  # R writes 1e+05
            if number is None or not 0 <= number <= limits.POSITION or number % 1:
                raise QscanError(f"{name}, {layout.where(row)}: {quoted(cell)} is not a position")
            pos[row] = number
            rows_of[chrom].append(row)
        self.chromosomes, self._runs = list(rows_of), {}
        for chrom, own in rows_of.items():
            own = [own[k] for k in np.argsort(pos[own])]
            self._runs[chrom] = Run(chrom, 0, *lines_of([rows[row].encode() for row in own], pos[own]))

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        yield self._runs[chrom]
