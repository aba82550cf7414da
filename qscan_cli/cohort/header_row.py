"""Which of a table's first rows is its header. Whatever stands above that is a title."""

from qscan_cli.cohort.cells import MISSING, NUMBER, holds_a_number, names_ids, plain

LAST_ROWS = 5  # of those at hand; they are taken to be data


class TopRows:
    """`width` is the number of cells that most rows have."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self._rows, self._width = rows, width
        self._most_filled = max(map(_filled, rows[-LAST_ROWS:]))
        # A header may be one cell short: R leaves out the name of the row names.
        self._long = [k for k, cells in enumerate(rows) if len(cells) >= width - 1]
        self._full = [k for k in self._long if _filled(rows[k]) >= self._most_filled - 1]
        self._first_numbers = next((k for k in self._full if k > 0 and self._has_numbers(k)), None)

    def header(self, id_col: str | None, spaced: bool) -> int:
        """The first of three rules that finds a row decides. `spaced` says that spaces separate the cells."""
        for found in (self._row_that_names_the_ids(id_col), self._words_above_the_numbers(spaced)):
            if found is not None:
                return found
        return self._full[0] if self._full else 0

    def _has_numbers(self, k: int) -> bool:
        return len(self._rows[k]) == self._width and any(map(NUMBER.fullmatch, self._rows[k][1:]))

    def _row_that_names_the_ids(self, id_col: str | None) -> int | None:
        above = self._rows[: self._first_numbers]
        naming = [k for k, cells in enumerate(above) if names_ids(cells, id_col) and _filled(cells) > 1]
        naming = [k for k in naming if k in self._long] or naming
        for k in naming:
            if any(cell == id_col or plain(cell) == "iid" for cell in self._rows[k]):
                return k
        if not naming:
            return None
        # A title may have the word "sample" in it. But in a table of words, a later "ID" may be Idaho.
        return naming[0] if self._first_numbers is None else naming[-1]

    def _words_above_the_numbers(self, spaced: bool) -> int | None:
        if self._first_numbers is None:
            return None
        worded = [k for k in self._full if k < self._first_numbers and self._could_be_names(self._rows[k])]
        worded = [k for k in worded if len(self._rows[k]) >= self._width] or worded
        if not worded:
            return None
        # The words of a title may be as many as the columns. With any other delimiter, a second such row is data.
        return worded[-1] if spaced else worded[0]

    def _could_be_names(self, cells: list[str]) -> bool:
        like_values = any(cell.lower() in MISSING or holds_a_number(cell) for cell in cells[1:] if cell)
        return all(cells[1 : self._most_filled]) and not like_values


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
