"""A table of traits or covariates: its IDs, and its columns as numbers or as text."""

import csv
import difflib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.cohort.cells import ID_HEADERS, INFINITY, MISSING, NUMBER, holds_a_number, plain
from qscan_cli.cohort.layout import ROW_NAMES, find_layout
from qscan_cli.cohort.text import display_name, read_lines

PEDIGREE_HEADERS = ("fid", "pat", "mat", "sid")
SPELLINGS = ["", "NA", "N/A", "NaN", ".", "null", "#N/A", "na", "n/a", "nan", "NULL", "NAN"]  # the usual ones
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class Column:
    """One value a row: NaN is missing. A text column's values index its sorted `levels`."""

    name: str
    values: Array
    levels: list[str] | None = None


class Table:
    def __init__(self, path: str, id_col: str | None, missing_codes: Sequence[str]) -> None:
        self.name = display_name(path)
        self._layout = find_layout(self.name, read_lines(path), id_col)
        self.names = self._layout.names
        self._missing = MISSING | {code.strip().lower() for code in missing_codes}
        self._missing_numbers = [float(code.replace(",", ".")) for code in self._missing if NUMBER.fullmatch(code)]
        self.id_name = self._id_column(id_col)
        self._id_was_given = bool(id_col)
        self.ids = self._text(self.id_name)
        family = [name for name in self.names if plain(name) == "fid" and name != self.id_name]
        self.families = self._text(family[0]) if family else None
        if "" in self.ids:
            raise QscanError(f"{self.line_of(self.ids.index(''))}: the ID in column {self.id_name} is empty")

    def line_of(self, row: int) -> str:
        return f"{self.name}, line {self._layout.lines[row]}"

    def check_id_column(self, samples: set[str]) -> None:
        """Refuse an ID column that the genotypes show to be a wrong guess."""
        if self._id_was_given or plain(self.id_name) in ID_HEADERS:
            return
        if self.id_name in samples:
            raise QscanError(
                f"{self.name} has no header that can be told from its data: the row taken for it is that of "
                f"the sample {quoted(self.id_name)}; head the ID column IID"
            )
        first = self.ids[:100]
        if any(first == [str(k + base) for k in range(len(first))] for base in (0, 1)):  # perhaps only row numbers
            rows = [row.split("\t") for row in self._layout.rows[:100]]
            for column, name in list(enumerate(self.names))[1:]:
                cells = {row[column].strip() for row in rows}
                if len(cells) == len(rows) and 2 * len(cells & samples) > len(rows):
                    raise QscanError(
                        f"{self.name}: are the IDs the numbers in its first column, or column {name}? "
                        f"Say which with --id-col {name} or --id-col {quoted(self.id_name)}"
                    )

    def choose(self, wanted: Sequence[str], option: str) -> list[str]:
        """The columns named by an option; by default, all that are not IDs."""
        usable = [name for name in self.names if name not in ("", ROW_NAMES, self.id_name)]
        chosen: list[str] = []
        for text in wanted:
            chosen += [text] if text in self.names else [name.strip() for name in text.split(",") if name.strip()]
        for name in chosen:
            if name not in self.names:
                close = difflib.get_close_matches(name, usable, 1)
                hint = f"did you mean {close[0]}?" if close else f"it has {some(usable, 12)}"
                raise QscanError(f"{option}: {self.name} has no column {quoted(name)}; {hint}")
            if name not in usable or plain(name) in PEDIGREE_HEADERS:
                raise QscanError(f"{option}: the column {name} of {self.name} holds IDs, not values")
        chosen = chosen or [name for name in usable if plain(name) not in PEDIGREE_HEADERS + ID_HEADERS]
        if not chosen:
            raise QscanError(f"{self.name} has no columns besides its IDs")
        return list(dict.fromkeys(chosen))

    def columns(self, names: Sequence[str], as_text: Sequence[str] = ()) -> list[Column]:
        """pandas parses the plainly numeric columns at speed; every other one is looked at cell by cell."""
        frame = self._read(names, na_values=SPELLINGS, low_memory=False)
        numeric = {
            name: values
            for name in names
            if name not in as_text
            and frame[self.names.index(name)].dtype.kind in "if"
            and not np.isinf(values := frame[self.names.index(name)].to_numpy(float)).any()
        }
        rest = [name for name in names if name not in numeric]
        cells = self._read(rest, dtype=object, na_filter=False) if rest else frame
        columns = [
            Column(name, numeric[name]) if name in numeric else self._parse(name, cells, name in as_text)
            for name in names
        ]
        for column in columns:
            if column.levels is None:
                column.values = np.where(np.isin(column.values, self._missing_numbers), np.nan, column.values)
        return columns

    def _read(self, names: Sequence[str], **options: object) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO("\n".join([*self._layout.rows, ""]).encode()),
            sep="\t",
            lineterminator="\n",
            header=None,
            usecols=[self.names.index(name) for name in names],
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            keep_default_na=False,
            **options,
        )

    def _parse(self, name: str, frame: pd.DataFrame, as_text: bool) -> Column:
        codes, distinct = pd.factorize(frame[self.names.index(name)].to_numpy())
        cells = [cell.strip() for cell in distinct]
        present = {k: cell for k, cell in enumerate(cells) if cell.lower() not in self._missing}
        numbers = {k: text for k, cell in present.items() if NUMBER.fullmatch(text := cell.replace("\u2212", "-"))}
        values = np.full(len(cells), np.nan)

        def refuse(k: int, why: str) -> QscanError:
            return QscanError(f"{self.line_of(int(np.argmax(codes == k)))}: column {name} has {quoted(cells[k])}{why}")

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
            if self._layout.delimiter != ";" and all(THOUSANDS.fullmatch(numbers[k]) for k in commas):
                raise refuse(commas[0], ": is that a decimal comma or thousands? Write it with a point or without")
        values[list(numbers)] = [float(text.replace(",", ".")) for text in numbers.values()]
        if np.isinf(values).any():
            raise refuse(int(np.argmax(np.isinf(values))), ", which is infinite")
        return Column(name, values[codes])

    def _text(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row.split("\t", column + 1)[column].strip() for row in self._layout.rows]

    def _id_column(self, asked: str | None) -> str:
        if asked:
            found = [name for name in self.names if name == asked] or [
                name for name in self.names if name and plain(name) == plain(asked)
            ]
            if not found:
                raise QscanError(f"--id-col: {self.name} has no column {quoted(asked)}; it has {some(self.names, 12)}")
            return found[0]
        return next((name for header in ID_HEADERS for name in self.names if plain(name) == header), self.names[0])
