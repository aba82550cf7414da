"""The columns that --pheno-name, --covar-name and --categorical name: one by one, or as ranges."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, quoted, some

BRACES = re.compile(r"(.*)\{(\d{1,9}):(\d{1,9})\}(.*)")  # PC{1:10}, as in regenie
NUMBERED = re.compile(r"(.*?)(\d{1,9})-\1(\d{1,9})")  # PC1-PC10


def expand_names(texts: Iterable[str], headers: Collection[Sequence[str]]) -> list[str]:
    """`headers` has each table's column names. A column's very name wins over any other reading."""
    known = {name for header in headers for name in header}
    parts = (part for text in texts for part in ([text] if text in known else map(str.strip, text.split(","))) if part)
    return list(dict.fromkeys(name for part in parts for name in ([part] if part in known else _range(part, headers))))


def _range(text: str, headers: Collection[Sequence[str]]) -> Iterator[str]:
    if match := BRACES.fullmatch(text) or NUMBERED.fullmatch(text):
        before, first, last, *after = match.groups()
        if 0 <= int(last) - int(first) < limits.TABLE_COLUMNS:
            width = len(first) if first.startswith("0") else 1
            yield from (f"{before}{k:0{width}}{''.join(after)}" for k in range(int(first), int(last) + 1))
            return
    for dash in re.finditer("-", text):  # from one column to another, as in plink2
        first, last = text[: dash.start()], text[dash.end() :]
        for header in headers:
            if first in header and last in header[header.index(first) :]:
                yield from header[header.index(first) : header.index(last) + 1]
                return
    yield text


def no_such_column(option: str, name: str, tables: str, names: Sequence[str]) -> QscanError:
    if len(name.split()) > 1 and set(name.split()) & set(names):
        hint = f"put commas between the names, as in {option} {','.join(name.split())}"
    elif close := difflib.get_close_matches(name, names, 1):
        hint = f"did you mean {close[0]}?"
    else:
        hint = f"it has {some(names, 12)}"
    return QscanError(f"{option}: {tables} has no column {quoted(name)}; {hint}")
