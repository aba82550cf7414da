"""Which column of a table holds the IDs, and which genotyped sample each row is."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.files import oxford
from qscan_cli.files.tables import ID_HEADERS, Table, is_fid_header, plain

MOST_REPEATS = 0.1  # the share of a column's matches that may be repeats, if it is to pass for the IDs


@dataclass(frozen=True)
class Genotyped:
    names: Sequence[str]
    fids: Sequence[str] | None = None
    aliases: Sequence[str] = ()  # their IDs in the trait tables, once those are read; empty where they have none

    def full_names(self) -> Sequence[str]:
        return _joined(self.fids, self.names) if self.fids else self.names

    def short_names(self) -> list[str]:
        """Take the IID out of IID_IID and 0_IID, as PLINK writes a sample without a FID. Other names become empty."""
        halves = ((name, name[: len(name) // 2]) for name in self.names)
        return [half if name == f"{half}_{half}" else name[2:] if name[:2] == "0_" else "" for name, half in halves]

    def spellings(self) -> set[str]:
        """Return all that a table's ID for a genotyped sample may be, but for the IID of a FID_IID."""
        return {*self.names, *self.full_names(), *self.aliases, *self.short_names()} - {""}


class Match(NamedTuple):
    column: str
    ids: Sequence[str]  # of each row, as they were matched
    rows: Array  # of each genotyped sample, or -1
    how: str  # for the log


def match_ids(file: str, table: Table, id_col: str | None, genotyped: Genotyped, values: Sequence[str]) -> Match:
    """Find each genotyped sample's row. `values` are columns that cannot hold the IDs."""
    column = table.column_named(id_col) if id_col else None
    column = column or _choose_column(file, table, genotyped, values)
    for ids, names, how in _ways(table.cells(column), table.fid_cells(column), genotyped):
        if ids == names and len(set(ids) - {""}) == len(ids):
            return Match(column, ids, np.arange(len(ids)), how)
        if (wanted := set(names) - {""}).isdisjoint(ids):
            continue
        row_of: dict[str, int] = {}
        for row, name in enumerate(ids):
            if name in wanted and row_of.setdefault(name, row) != row:
                raise QscanError(
                    f"{file}, {table.where(row)}: the ID {quoted(name)} is repeated from "
                    f"{table.where(row_of[name])}; keep one row"
                )
        return Match(column, ids, np.array([row_of.get(name, -1) for name in names]), how)
    found = _matches_by_column(table, genotyped)
    best = max(found, key=lambda name: len(set(found[name].values())), default=None)
    mend = "mend the IDs, or choose the column with --id-col"
    if best:
        mend = f"its column {best} would match: give --id-col {best}"
    raise QscanError(
        f"no sample in common: column {column} of {file} has {some(map(quoted, table.cells(column)))} and the "
        f"genotypes have {some(map(quoted, genotyped.names))}; {mend}"
    )


def _ways(
    ids: list[str], fids: list[str] | None, genotyped: Genotyped
) -> Iterator[tuple[Sequence[str], Sequence[str], str]]:
    """Yield the table's IDs and the genotyped samples', spelt in each way in which they may agree."""
    full = _joined(fids, ids) if fids else None
    if full and genotyped.fids and len(set(ids)) < len(ids) and set(genotyped.full_names()) & set(full):
        yield full, genotyped.full_names(), ", matched by FID and IID"
    yield ids, genotyped.names, ""
    if full:
        yield full, genotyped.names, ", matched to the genotypes as FID_IID"
    yield ids, genotyped.full_names(), ", matched to the genotypes' FID_IID"
    yield ids, genotyped.aliases, ", matched through the trait table"
    short = genotyped.short_names()
    if len(set(filter(None, short))) == len(list(filter(None, short))):
        yield ids, short, ", matched to the genotypes as IID_IID or 0_IID"


def _joined(fids: Sequence[str], ids: Sequence[str]) -> list[str]:
    return [f"{fid}_{name}" for fid, name in zip(fids, ids, strict=True)]


def _choose_column(file: str, table: Table, genotyped: Genotyped, values: Sequence[str]) -> str:
    if table.oxford_types:
        return table.names[oxford.id_column(table.names)]
    known = next((name for header in ID_HEADERS for name in table.names if plain(name) == header), None)
    if known and plain(known) == "iid":
        return known
    if not known and (samples := set(table.names).intersection(genotyped.names)):
        raise QscanError(
            f"{file} has no header that can be told from its data: the row taken for it is that of "
            f"the sample {quoted(min(samples))}; head the ID column IID"
        )
    found = {name: rows for name, rows in _matches_by_column(table, genotyped).items() if name not in values}
    distinct = {name: len(set(rows.values())) for name, rows in found.items()}
    if not found or (known and known not in found):
        return known or table.names[0]
    best = max(found, key=lambda name: distinct[name])
    fitting = [
        name
        for name in found
        if 2 * distinct[name] >= distinct[best] and distinct[name] >= (1 - MOST_REPEATS) * len(found[name])
    ]
    if known:  # it stands unless another matches more samples
        fitting = [known, *(name for name in fitting if distinct[name] > distinct[known])]
    most_by_others = max((distinct[name] for name in fitting if not is_fid_header(name)), default=0)
    fitting = [name for name in fitting if not is_fid_header(name) or distinct[name] > most_by_others] or [best]
    chosen = known or max(fitting, key=lambda name: distinct[name])
    for other in fitting:
        if not (found[other].items() <= found[chosen].items()):
            raise QscanError(
                f"{file}: are the IDs in column {chosen} or in column {other}? Both match the genotypes, and they "
                f"disagree. Say which with --id-col {other} or --id-col {chosen}"
            )
    return chosen


def _matches_by_column(table: Table, genotyped: Genotyped) -> dict[str, dict[int, str]]:
    """Map each column that names genotyped samples, in the table's order, to those rows and the names in them."""
    spellings = genotyped.spellings()
    found: dict[int, dict[int, str]] = defaultdict(dict)
    fid = next((k for k, name in enumerate(table.names) if plain(name) == "fid"), None)
    for as_fid_iid in (False, True):
        for number, row in enumerate(table.rows):
            cells = [cell.strip() for cell in row.split("\t")] if " " in row else row.split("\t")
            if as_fid_iid and fid is not None:
                cells = [f"{cells[fid]}_{cell}" for cell in cells]
            if not spellings.isdisjoint(cells):
                for column, cell in enumerate(cells):
                    if cell in spellings:
                        found[column][number] = cell
        if found or fid is None:
            break
    return {table.names[column]: found[column] for column in sorted(found)}
