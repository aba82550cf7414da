"""Matches the rows of tables and lists to the genotyped samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.base.log import count, log
from qscan_cli.cohort.table import Table
from qscan_cli.cohort.text import display_name, read_lines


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
    table.check_id_column(set(genotyped.names))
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
                first = table.line_of(row_of[name]).rpartition(", ")[2]
                raise QscanError(f"{table.line_of(row)}: the ID {quoted(name)} is repeated from {first}; keep one row")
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
    """The words of each line, without comments. Under plink2's header `#IID ...`, only the first."""
    lines = [line.strip() for line in read_lines(path) if line.strip()]
    most = 1 if any(line.startswith("#IID") for line in lines[:5]) else None
    split = (line.split("\t") if "\t" in line else re.split(r"[ ,]+", line) for line in lines if line[0] != "#")
    return [[word.strip().strip('"') for word in words[:most]] for words in split]


def listed(path: str, genotyped: Genotyped, aliases: Sequence[str]) -> Array:
    """Which genotyped samples a --keep or --remove file names. `aliases` are their IDs in the trait table."""
    by_full_name = {name: k for k, name in enumerate(genotyped.full_names())}
    by_id = {name: k for names in (aliases, genotyped.names) for k, name in enumerate(names) if name}

    def find(words: list[str]) -> int | None:
        k = by_full_name.get("_".join(words[:2]), by_id.get(" ".join(words)))  # one ID may hold spaces
        if k is None and len(words) > 1 and (k := by_id.get(words[1])) is not None and genotyped.families:
            no_family = ("0", words[1])
            if words[0] not in no_family and genotyped.families[k] not in no_family:
                return None  # that IID, in another family
        return k

    entries, marked, unknown = read_list(path), np.zeros(len(aliases), bool), []
    for words in entries:
        if (k := find(words)) is None:
            unknown.append(" ".join(words[:2]))
        else:
            marked[k] = True
    name = display_name(path)
    # FIDs that are IDs themselves are at most as many as the samples that they go with.
    if len({by_id[words[0]] for words in entries if words[0] in by_id}) > marked.sum():
        raise QscanError(
            f"{name}: its first column holds sample IDs, but two columns are read as FID IID; "
            "keep only the IDs, or put the line #IID above them"
        )
    if entries and not marked.any():
        log.warning(f"none of the samples in {name} ({some(unknown)}) is among the genotyped ({some(genotyped.names)})")
    elif unknown:
        log.info(
            f"{name}: {len(unknown):,} of its {count(len(entries), 'line')} name no genotyped sample ({some(unknown)})."
        )
    return marked
