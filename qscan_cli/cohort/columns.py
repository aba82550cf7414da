"""A table's columns as numbers or as categories, with their missing values."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.base.log import log
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.files.tables import INFINITY, MISSING, NUMBER, Table, as_number, holds_a_number
from qscan_cli.kernels.parse.tables import short_decimals

SPELLINGS = ["", "NA", "N/A", "NaN", ".", "null", "#N/A", "na", "n/a", "nan", "NULL", "NAN"]  # the usual ones
CELLS_AT_A_TIME = 1 << 18
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class Column:
    """A column has one value a row, and NaN is missing. A text column's values index its sorted `levels`."""

    name: str
    values: Array
    levels: list[str] | None = None


class MissingCodes:
    """The codes for a missing value: the usual ones and --missing-code's. It notes which of the latter it has met."""

    def __init__(self, texts: Iterable[str], tables: Collection[Table]) -> None:
        codes = []
        for text in texts:
            is_one_code = "," not in text or any(table.has_cell(text.strip()) for table in tables)
            codes += [text] if is_one_code else text.split(",")
        self._unmet = {_folded(code): code.strip() for code in codes if _folded(code) not in MISSING}
        self._codes = set(self._unmet)
        self._numbers = {code: number for code in self._codes if (number := as_number(code)) is not None}

    def is_missing(self, cell: str) -> bool:
        text = _folded(cell)
        number = as_number(cell) if self._numbers else None
        met = {
            code for code in self._codes if code == text or (number is not None and self._numbers.get(code) == number)
        }
        for code in met:
            self._unmet.pop(code, None)
        return bool(met) or text in MISSING

    def blanked(self, values: Array) -> Array:
        for code, number in self._numbers.items():
            if (coded := values == number).any():
                values = np.where(coded, np.nan, values)
                self._unmet.pop(code, None)
        return values

    def warn_of_unmet(self) -> None:
        if self._unmet:
            codes = some(map(quoted, self._unmet.values()), 8)
            log.warning(f"--missing-code {codes} matches nothing in the genotyped samples' traits and covariates")


def read_columns(
    table: SampleTable, names: Sequence[str], missing: MissingCodes, as_text: Collection[str] = ()
) -> list[Column]:
    """The plainly numeric columns are parsed at speed; every other one is looked at cell by cell."""
    index = {name: k for k, name in enumerate(table.names)}
    wanted = {name: index[name] for name in names if name not in as_text}
    numeric = _short_decimals(table, wanted)
    numeric |= _numeric_columns(table, {name: k for name, k in wanted.items() if name not in numeric})
    rest = [index[name] for name in names if name not in numeric]
    cells = _read(table, rest, dtype=object, na_filter=False) if rest else {}
    return [
        Column(name, missing.blanked(numeric[name]))
        if name in numeric
        else _parse(table, name, cells[index[name]], missing, name in as_text)
        for name in names
    ]


def _short_decimals(table: SampleTable, wanted: dict[str, int]) -> dict[str, Array]:
    """Reads the columns whose numbers have at most 15 digits, in a fraction of pandas' time and memory.

    With so few digits the two give the very same numbers, so the digests of saved scans hold either way.
    """
    rows = table.kept.rows
    slots = np.full(len(table.names), -1)
    slots[list(wanted.values())] = np.arange(len(wanted))
    values, is_short = np.empty((len(wanted), len(rows))), np.ones(len(wanted), bool)
    step = max(1, CELLS_AT_A_TIME // len(slots))
    for first in range(0, len(rows), step):
        if is_short.any():
            text = np.frombuffer("\n".join([*rows[first : first + step], ""]).encode(), np.uint8)
            short_decimals(text, slots, first, values, is_short)
    return {name: values[k] for k, name in enumerate(wanted) if is_short[k]}


def _numeric_columns(table: SampleTable, wanted: dict[str, int]) -> dict[str, Array]:
    frame = _read(table, list(wanted.values()), na_values=SPELLINGS, low_memory=False) if wanted else {}
    numbers = {name: frame[k].to_numpy(float) for name, k in wanted.items() if frame[k].dtype.kind in "if"}
    return {name: values for name, values in numbers.items() if not np.isinf(values).any()}


def _read(table: SampleTable, columns: list[int], **options: object) -> Any:
    import pandas as pd  # late, since `merge` and `meta` read no such table

    return pd.read_csv(
        io.BytesIO("\n".join([*table.kept.rows, ""]).encode()),
        sep="\t",
        lineterminator="\n",
        header=None,
        usecols=columns,
        quoting=csv.QUOTE_NONE,
        skip_blank_lines=False,
        keep_default_na=False,
        **options,
    )


def _parse(table: SampleTable, name: str, column: Any, missing: MissingCodes, as_text: bool) -> Column:
    codes, distinct = column.factorize()
    cells = [unicodedata.normalize("NFC", cell.strip()) for cell in distinct]
    present = {k: cell for k, cell in enumerate(cells) if not missing.is_missing(cell)}
    numbers = {k: text for k, cell in present.items() if NUMBER.fullmatch(text := cell.replace("\u2212", "-"))}
    values = np.full(len(cells), np.nan)

    def refuse(k: int, why: str) -> QscanError:
        return QscanError(f"{table.line_of(int(np.argmax(codes == k)))}: column {name} has {quoted(cells[k])}{why}")

    worded = not any(holds_a_number(cell) or INFINITY.fullmatch(cell) for cell in present.values())
    if as_text or (worded and present):
        levels = {level: float(k) for k, level in enumerate(sorted(set(present.values())))}
        values[list(present)] = [levels[cell] for cell in present.values()]
        return Column(name, values[codes], list(levels))
    if others := present.keys() - numbers.keys():
        wordy = all(cells[k][0].isalpha() for k in others)
        if wordy and numbers and np.isin(codes, list(others)).sum() > np.isin(codes, list(numbers)).sum():
            raise refuse(min(numbers), " among words; use --missing-code, or --categorical if it is a category")
        raise refuse(
            min(others),
            ", which is not a number; mend the cell, or use --missing-code "
            "(or --categorical, for a covariate that holds categories)",
        )
    if commas := [k for k, text in numbers.items() if "," in text]:
        if any("." in text for text in numbers.values()):
            raise refuse(commas[0], " beside numbers with a decimal point; write them all one way")
        if table.kept.delimiter != ";" and all(THOUSANDS.fullmatch(numbers[k]) for k in commas):
            raise refuse(commas[0], ": is that a decimal comma or thousands? Write it with a point or without")
    values[list(numbers)] = [as_number(text) for text in numbers.values()]
    if np.isinf(values).any():
        raise refuse(int(np.argmax(np.isinf(values))), ", which is infinite")
    return Column(name, values[codes])


def warn_of_near_twins(column: Column) -> None:
    spellings = defaultdict(list)
    for level in column.levels or ():
        spellings[_skeleton(level)].append(level)
    if twins := [" and ".join(map(quoted, levels)) for levels in spellings.values() if len(levels) > 1]:
        log.warning(f"{column.name} has categories that differ only in letter case or spelling: {some(twins, 8)}")


def _skeleton(level: str) -> object:
    """Strip a category of case, accents and punctuation. Signs stay, as in the blood groups A+ and A-."""
    if (number := as_number(level)) is not None:
        return number
    decomposed = unicodedata.normalize("NFKD", level.casefold())
    letters = "".join(char for char in decomposed if not unicodedata.combining(char))
    return re.sub(r"(?<=[^\W\d])-(?=\w)|[^\w+<>=-]|_", "", letters)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().lower()
