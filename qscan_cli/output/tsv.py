"""How values are written in a table."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

from qscan_cli.base.log import printable

Row = Sequence[object]
Columns = dict[str, Callable[..., object]]  # each name, with what finds its cell from the parts of a row


class Signs(str):
    """One of +, - and ? for each study. It is qscan's own text, and is written as it is."""


@lru_cache(maxsize=1024)  # a trait's name stands in every row
def text_cell(text: str) -> str:
    """A name stays one cell of text: it cannot break the row, or run as a spreadsheet's formula."""
    text = printable(text)
    if text.lstrip()[:1] in ("=", "+", "-", "@") and len(text) > 1:
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else "NA"
    if isinstance(value, str):
        return value if isinstance(value, Signs) else text_cell(value)
    return "NA" if value is None else str(int(value) if isinstance(value, bool) else value)


def lines(rows: Iterable[Row]) -> Iterator[bytes]:
    for row in rows:
        yield "\t".join(map(cell, row)).encode() + b"\n"


def table(columns: Columns, rows: Iterable[Row]) -> Iterator[bytes]:
    yield from lines([list(columns)])
    yield from lines([find(*parts) for find in columns.values()] for parts in rows)
