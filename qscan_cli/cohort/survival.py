"""The columns of --survival: a time, an event and perhaps an entry for each genotyped sample."""

import re
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.settings import Survival
from qscan_cli.cohort.coding import code_trait
from qscan_cli.cohort.columns import read_columns
from qscan_cli.cohort.tables import SampleTables
from qscan_cli.stats.families import family_named
from qscan_cli.stats.hazards import FollowUp

DATE = re.compile(r"(\d{1,4}([-/. ])(\d\d?|[A-Za-z]{3,9})\2\d{1,4}|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d)([ T].*)?")
SAMPLED_CELLS = 200


class Observed(NamedTuple):
    follow_up: FollowUp
    losses: dict[str, Array]  # marks those who have a time but must leave, by cause
    coding: str


def read_follow_up(tables: SampleTables, columns: Survival) -> Observed:
    times = _times(tables, columns.time)
    events, coding = _events(tables, columns.event)
    losses = {f"missing {columns.event}": np.isnan(events)}
    entries = None
    if columns.entry:
        entries = _times(tables, columns.entry)
        losses[f"missing {columns.entry}"] = np.isnan(entries)
        losses[f"with {columns.entry} at or after {columns.time}"] = entries >= times
    return Observed(FollowUp(times, events == 1, entries), losses, coding)


def _times(tables: SampleTables, name: str) -> Array:
    table = tables.of_survival[name]
    cells = [cell for cell in table.kept.cells(name) if any(map(str.isdigit, cell))][:SAMPLED_CELLS]
    if dates := [
        cell for cell in cells if DATE.fullmatch(cell) and (not cell.isdecimal() or all(map(DATE.fullmatch, cells)))
    ]:
        raise QscanError(
            f"{table.name}: {name} holds dates, such as {quoted(dates[0])}; give the time since a start, such as birth"
        )
    (column,) = read_columns(table, [name], tables.missing)
    if column.levels:
        raise QscanError(f"{table.name}: {name} holds words, such as {quoted(column.levels[0])}, not times")
    if (row := first_marked(column.values < 0)) is not None:
        raise QscanError(
            f"{table.line_of(row)}: {table.ids[row]} has the {name} {column.values[row]:g}, but a time cannot be "
            "negative; mend it, or name it with --missing-code"
        )
    return table.by_sample(column.values)


def _events(tables: SampleTables, name: str) -> tuple[Array, str]:
    table = tables.of_survival[name]
    (column,) = read_columns(table, [name], tables.missing)
    seen = set(np.unique(column.values[~np.isnan(column.values)]).tolist())
    if column.levels is None and seen <= {0, 1}:
        return table.by_sample(column.values), "1 = event, 0 = censored"
    if column.levels is None and len(seen - {-9}) > 2:
        raise QscanError(
            f"{table.name}: the event {name} has {len(seen):,} distinct values; write 1 for an event, and 0 for "
            "censoring or a competing event. Is --survival in the order TIME,EVENT[,ENTRY]?"
        )
    values, _, coding = code_trait(table, column, family_named("binomial"))
    return table.by_sample(values), re.sub(r"= control\b", "= censored", re.sub(r"= case\b", "= event", coding))
