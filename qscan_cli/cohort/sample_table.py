"""A table of traits or covariates, as far as its genotyped samples' rows go."""

from collections.abc import Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, display_name, quoted, some
from qscan_cli.base.log import count, log
from qscan_cli.cohort.ids import SHORTENED, Genotyped, Match, Overlap, match_ids
from qscan_cli.files import oxford
from qscan_cli.files.tables import ID_HEADERS, PEDIGREE_HEADERS, ROW_NAMES, Table, is_fid_header, plain, warn_of_ragged


class SampleTable:
    """Rows of people without genotypes are dropped at once, so nothing in them is an error."""

    def __init__(
        self, path: str, table: Table, id_col: str | None, genotyped: Genotyped, values: Sequence[str]
    ) -> None:
        """`values` are columns that options name as traits or covariates, and so cannot hold the IDs."""
        self.name = display_name(path)
        self.names = table.names
        match = match_ids(self.name, table, id_col, genotyped, values)
        if table.ragged:
            warn_of_ragged(self.name, table.check_ragged(self.name, genotyped.spellings()))
        self._check_above_header(table, match, genotyped)
        self._log_match(table, match, genotyped)
        present = np.flatnonzero(match.rows >= 0)
        kept_rows = np.sort(match.rows[present])
        self.id_name = match.column
        self._not_values = ("", ROW_NAMES, self.id_name)
        self.value_names = [name for name in self.names if name not in self._not_values]  # which an option may name
        kept = kept_rows.tolist()
        self.kept = table.only(kept)  # the genotyped samples' rows
        self.rows = np.where(match.rows >= 0, np.searchsorted(kept_rows, match.rows), -1)  # of each genotyped sample
        self.ids = list(map((match.ids if match.how == SHORTENED else match.cells).__getitem__, kept))
        self.fids = match.fids and list(map(match.fids.__getitem__, kept))
        self._genotype_names = [genotyped.names[k] for k in present[np.argsort(match.rows[present])].tolist()]

    @property
    def oxford_types(self) -> dict[str, str]:
        return self.kept.oxford_types

    def by_sample(self, values: Array) -> Array:
        """Gives each genotyped sample the value of its row, or NaN."""
        return np.where(self.rows < 0, np.nan, values[self.rows])

    def line_of(self, row: int) -> str:
        return f"{self.name}, {self.kept.where(row)}"

    def _check_above_header(self, table: Table, match: Match, genotyped: Genotyped) -> None:
        """What was taken for a title must not be the only row of a genotyped sample."""
        column = table.names.index(match.column)
        for line, cells in table.titles:
            name = cells[column] if len(cells) == len(table.names) else None
            if name in genotyped.names and match.rows[genotyped.names.index(name)] < 0:
                log.warning(f"{self.name}, line {line}: the row of {name} is above the header, and is not used")

    def _log_match(self, table: Table, match: Match, genotyped: Genotyped) -> None:
        extra = np.flatnonzero(~np.isin(np.arange(len(table.rows)), match.rows, kind="table")).tolist()
        without = f"; {len(extra):,} without genotypes ({some(match.ids[row] for row in extra)})" if len(extra) else ""
        log.info(f"{self.name}: {count(len(table.rows), 'row')}, IDs in column {match.column}{match.how}{without}.")
        unknown = [match.ids[row] for row in extra]
        Overlap(len(table.rows), unknown, len(match.rows), np.flatnonzero(match.rows < 0)).warn(self.name, genotyped)

    def check_holds_values(self, name: str, option: str) -> None:
        if name in self._not_values or (plain(name) == "fid" and self.fids is not None):
            raise QscanError(f"{option}: the column {name} of {self.name} holds IDs, not values")

    def default_columns(self, types: str) -> list[str]:
        """Choose all columns but the IDs, or an Oxford table's of these types if it has any. The log names the rest."""
        id_column = self.names.index(self.id_name)
        first_row = self.kept.rows[0].split("\t")
        reasons = {
            name: self._why_not_a_value(name, first_row[column].strip(), before_the_ids=column < id_column)
            for column, name in enumerate(self.names)
            if name and name != self.id_name
        }
        if any(kind in types for kind in self.oxford_types.values()):
            for name, kind in self.oxford_types.items():
                if kind not in types and name in reasons:
                    reasons[name] = f"of type {kind}"
        if passed_over := [f"{name} ({reason})" for name, reason in reasons.items() if reason]:
            log.info(f"{self.name}: passed over {', '.join(passed_over)}; name a column to use it.")
        if not (chosen := [name for name, reason in reasons.items() if not reason]):
            raise QscanError(f"{self.name} has no columns besides its IDs; it has {some(map(quoted, self.names), 12)}")
        return chosen

    def _why_not_a_value(self, name: str, first_cell: str, before_the_ids: bool) -> str | None:
        if name == ROW_NAMES:
            return "it has no name"
        if plain(name) in ID_HEADERS + PEDIGREE_HEADERS or (before_the_ids and is_fid_header(name)):
            return "named like an ID"
        if self.oxford_types.get(name) == oxford.IDENTIFIER:
            return f"of type {oxford.IDENTIFIER}"
        for ids in (self.ids, self._genotype_names):
            if first_cell == ids[0] and self.kept.cells(name) == ids:
                return "it repeats the IDs"
        return None
