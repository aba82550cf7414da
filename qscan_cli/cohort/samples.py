"""Matches the rows of tables and lists to the genotyped samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.cohort.table import Table
from qscan_cli.cohort.text import display_name, read_lines
from qscan_cli.errors import QscanError, quoted, some
from qscan_cli.log import count, log


@dataclass(frozen=True)
class Genotyped:
    names: Sequence[str]
    families: Sequence[str] | None = None

    def full_names(self) -> Sequence[str]:
        return _joined(self.families, self.names) if self.families else self.names


def _joined(families: Sequence[str], ids: Sequence[str]) -> list[str]:
    return [f"{family}_{name}" for family, name in zip(families, ids, strict=True)]


def match_rows(table: Table, genotyped: Genotyped, aliases: Sequence[str] | None = None) -> Array:
    """Each genotyped sample's row, or -1. `aliases` are their IDs in the trait table."""
    joined = _joined(table.families, table.ids) if table.families else None
    ways = [
        (table.ids, genotyped.names, ""),
        (joined, genotyped.names, ", matched to the genotypes as FID_IID"),
        (table.ids, genotyped.full_names(), ", matched to the genotypes' FID_IID"),
        (table.ids, aliases, ", matched through the trait table"),
    ]
    for ids, names, how in ways:
        if ids is None or names is None or set(ids).isdisjoint(names):
            continue
        row_of: dict[str, int] = {}
        for row, name in enumerate(ids):
            if row_of.setdefault(name, row) != row:
                first = table.place(row_of[name]).rpartition(", ")[2]
                raise QscanError(f"{table.place(row)}: the ID {quoted(name)} is repeated from {first}; keep one row")
        rows = np.array([row_of.get(name, -1) for name in names])
        extra = np.setdiff1d(np.arange(len(ids)), rows)
        without = f"; {len(extra):,} without genotypes ({some(ids[row] for row in extra)})" if len(extra) else ""
        log.info(f"{table.name}: {count(len(ids), 'row')}, IDs in column {table.id_name}{how}{without}.")
        if 2 * len(extra) > len(ids):
            log.warning(f"over half of the rows of {table.name} have no genotypes: do the IDs match?")
        return rows
    raise QscanError(
        f"no sample in common: column {table.id_name} of {table.name} has {some(map(quoted, table.ids))} and the "
        f"genotypes have {some(map(quoted, genotyped.names))}; mend the IDs, or choose the column with --id-col"
    )


def read_list(path: str) -> list[list[str]]:
    """The words of each line, without comments and plink2's header."""
    lines = (line.strip() for line in read_lines(path))
    split = (line.split("\t") if "\t" in line else line.split() for line in lines if line and line[0] != "#")
    return [[word.strip().strip('"') for word in words] for words in split]


def listed(path: str, genotyped: Genotyped, aliases: Sequence[str]) -> Array:
    """Which genotyped samples a --keep or --remove file names."""
    entries = read_list(path)
    known = {*genotyped.names, *aliases}
    full = genotyped.full_names()
    known_in_full = set(full)
    wanted, unknown = set(), []
    for words in entries:
        # FID IID, as one name or by its IID; one ID, which may hold spaces.
        forms = ["_".join(words[:2]), " ".join(words), *words[1:2]]
        found = next((form for form in forms if form in known_in_full or form in known), None)
        if found is None:
            unknown.append(" ".join(words[:2]))
        else:
            wanted.add(found)
    name = display_name(path)
    if entries and not wanted:
        log.warning(f"none of the samples in {name} ({some(unknown)}) is among the genotyped ({some(genotyped.names)})")
    elif unknown:
        log.info(
            f"{name}: {len(unknown):,} of its {count(len(entries), 'line')} name no genotyped sample ({some(unknown)})."
        )
    # An ID that stands for a name in the genotypes is not also another sample's alias.
    by_alias = wanted - set(genotyped.names) - known_in_full
    forms_of = zip(genotyped.names, full, aliases, strict=True)
    return np.array([short in wanted or long in wanted or alias in by_alias for short, long, alias in forms_of])
