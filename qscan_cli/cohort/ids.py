"""Which column of a table holds the IDs, and which genotyped sample each row is."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.base.joins import Joins
from qscan_cli.files import oxford
from qscan_cli.files.tables import ID_HEADERS, Table, is_fid_header, plain

MOST_REPEATS = 0.1  # the share of a column's matches that may be repeats, if it is to pass for the IDs
SHORTENED = ", read as IID_IID or 0_IID"
POWER_OF_TEN = re.compile(r"^(\d)e\+(\d\d)$", re.MULTILINE)  # as R writes 100000
# A spreadsheet's .0, the X that R puts before a digit, leading zeros, and punctuation that parts no two numbers.
NEEDLESS = re.compile(r"\.0$|^x(?=\d)|0(?<!\d0)0*(?=\d)|[-_. ](?:(?<!\d.)|(?!\d))", re.MULTILINE)


@dataclass(frozen=True)
class Genotyped:
    names: Sequence[str]  # no two are alike, and none is empty
    fids: Sequence[str] | None = None
    aliases: Sequence[str] = ()  # their IDs in the trait tables, once those are read; empty where they have none

    def full_names(self) -> Sequence[str]:
        return _joined(self.fids, self.names) if self.fids else self.names

    def short_names(self) -> list[str]:
        return list(map(short_name, self.names))

    def spellings(self) -> set[str]:
        """Return all that a table's ID for a genotyped sample may be, but for the IID of a FID_IID."""
        return {*self.names, *self.full_names(), *self.aliases, *self.short_names()} - {""}


def short_name(name: str) -> str:
    """Take the IID out of IID_IID and 0_IID, as PLINK writes a sample without a FID. Any other name becomes empty."""
    if "_" not in name:
        return ""
    half = name[: len(name) // 2]
    return half if name == f"{half}_{half}" else name[2:] if name[:2] == "0_" else ""


class Overlap(NamedTuple):
    """How far a file's IDs and the samples meet. Either may well be a small part of the other."""

    n_ids: int
    unknown: Sequence[str]  # the file's IDs that are not genotyped
    n_samples: int
    absent: Array  # the indexes of the genotyped samples that were looked for and not found

    def warn(self, subject: str, genotyped: Genotyped, lists_everyone: bool = False) -> None:
        """Warn where most of both sides found no partner, or where another spelling would have found one."""
        joins = Joins()
        meant = near_misses(self.unknown, genotyped, self.absent)
        lacks_most = 2 * len(self.absent) > self.n_samples
        lacking = some(quoted(genotyped.names[k]) for k in self.absent)
        if lacks_most and lists_everyone:
            join = joins.of(subject, "samples")
            part = f"analysed samples are in it, and the others ({lacking}) count as unrelated"
            join.count(part, self.n_samples, self.n_samples - len(self.absent))
        elif lacks_most and 2 * len(self.unknown) > self.n_ids:
            join = joins.of(subject, "samples")
            part = f"IDs are genotyped; it has {some(map(quoted, self.unknown))} and the genotypes have {lacking}"
            join.count(part, self.n_ids, self.n_ids - len(self.unknown))
        elif meant:
            join = joins.of(subject, "spellings")
            part = "of the genotyped samples"
            join.count(part, len(set(meant.values())), 0)
        if meant:
            join.hints[part] = next(iter(meant.items()))
        joins.warn()


def near_misses(unknown: Sequence[str], genotyped: Genotyped, absent: Array) -> dict[str, str]:
    """Map each unknown ID to the absent sample that it would name but for its spelling, or for a FID before it."""
    if not unknown or not len(absent):
        return {}
    names = [genotyped.names[k] for k in absent.tolist()]
    by_outline = dict(zip(_outlines([short_name(name) or name for name in names]), names, strict=True))
    by_outline.pop("", None)
    exact = set(names)
    found = {}
    for name, outline in zip(unknown, _outlines([short_name(name) or name for name in unknown]), strict=True):
        meant = by_outline.get(outline, name.partition("_")[2])
        if meant in exact and meant != name:
            found[name] = meant
    return found


def _outlines(names: Sequence[str]) -> list[str]:
    """Strip IDs of what programs do to them. Unlike other names, 1_23 and 12_3 stay apart."""
    text = "\n".join(name.replace("\n", " ") for name in names).casefold()
    if "e+" in text:
        text = POWER_OF_TEN.sub(lambda match: match[1] + "0" * int(match[2]), text)
    return NEEDLESS.sub("", text).replace("-", "_").replace(".", "_").split("\n")


def none_in_common(where: str, ids: Sequence[str], genotyped: Genotyped, mend: str = "mend the IDs") -> QscanError:
    meant = near_misses(ids, genotyped, np.arange(len(genotyped.names)))
    nearest = "".join(f". The nearest is {quoted(meant[name])} for {quoted(name)}" for name in list(meant)[:1])
    return QscanError(
        f"no sample in common: {where} has {some(map(quoted, ids))} and the genotypes have "
        f"{some(map(quoted, genotyped.names))}; {mend}{nearest}"
    )


class Match(NamedTuple):
    column: str
    cells: list[str]  # of that column
    fids: list[str] | None
    ids: Sequence[str]  # of each row, as they were matched
    rows: Array  # of each genotyped sample, or -1
    how: str  # for the log


def match_ids(file: str, table: Table, id_col: str | None, genotyped: Genotyped, values: Sequence[str]) -> Match:
    """Find each genotyped sample's row. `values` are columns that cannot hold the IDs."""
    column = table.column_named(id_col) if id_col else None
    column = column or _choose_column(file, table, genotyped, values)
    cells, fids = table.cells(column), table.fid_cells(column)
    for ids, names, how in _ways(cells, fids, genotyped):
        if ids == names and (names is genotyped.names or len(set(ids) - {""}) == len(ids)):
            return Match(column, cells, fids, ids, np.arange(len(ids)), how)
        if (wanted := set(names) - {""}).isdisjoint(ids):
            continue
        row_of: dict[str, int] = {}
        for row, name in enumerate(ids):
            if name in wanted and row_of.setdefault(name, row) != row:
                raise QscanError(
                    f"{file}, {table.where(row)}: the ID {quoted(name)} is repeated from "
                    f"{table.where(row_of[name])}; keep one row"
                )
        return Match(column, cells, fids, ids, np.array([row_of.get(name, -1) for name in names]), how)
    found = _matches_by_column(table, genotyped)
    best = max(found, key=lambda name: len(set(found[name].values())), default=None)
    mend = "mend the IDs, or choose the column with --id-col"
    if best:
        mend = f"its column {best} would match: give --id-col {best}"
    raise none_in_common(f"column {column} of {file}", cells, genotyped, mend)


def _ways(
    ids: list[str], fids: list[str] | None, genotyped: Genotyped
) -> Iterator[tuple[Sequence[str], Sequence[str], str]]:
    """Yield the table's IDs and the genotyped samples', spelt in each way in which they may agree."""
    if fids and genotyped.fids and ids != genotyped.names and len(set(ids)) < len(ids):
        full = _joined(fids, ids)
        if not set(genotyped.full_names()).isdisjoint(full):
            yield full, genotyped.full_names(), ", matched by FID and IID"
    yield ids, genotyped.names, ""
    if fids:
        yield _joined(fids, ids), genotyped.names, ", matched to the genotypes as FID_IID"
    yield ids, genotyped.full_names(), ", matched to the genotypes' FID_IID"
    yield ids, genotyped.aliases, ", matched through the trait table"
    short = genotyped.short_names()
    if len(set(filter(None, short))) == len(list(filter(None, short))):
        yield ids, short, ", matched to the genotypes as IID_IID or 0_IID"
    yield [short_name(name) or name for name in ids], genotyped.names, SHORTENED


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
