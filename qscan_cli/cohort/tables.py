"""The tables of --pheno and --covars, joined by ID, and which of their columns are used."""

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError, QscanError, display_name, quoted, some
from qscan_cli.base.settings import Inputs
from qscan_cli.cohort.columns import MissingCodes
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.files import oxford
from qscan_cli.files.tables import Table, read_table

BRACES = re.compile(r"(.*)\{(\d{1,9}):(\d{1,9})\}(.*)")  # PC{1:10}, as in regenie
NUMBERED = re.compile(r"(.*?)(\d{1,9})-\1(\d{1,9})")  # PC1-PC10

Chosen = dict[str, SampleTable]  # columns, in order, each with its table


class SampleTables:
    """A file that is named twice is read and matched once."""

    def __init__(self, inputs: Inputs, genotyped: Genotyped) -> None:
        files = {path: _identity(path) for path in (*inputs.pheno, *inputs.covars)}
        is_both = {files[path] for path in inputs.pheno} & {files[path] for path in inputs.covars}
        if is_both and not ((inputs.pheno_name or inputs.survival) and inputs.covar_name):
            raise CallError("--pheno and --covars are one file, so give both --pheno-name and --covar-name")
        tables: dict[object, Table] = {}
        for path, file in files.items():
            if file not in tables:
                tables[file] = read_table(path, inputs.id_col)
        if inputs.id_col and not any(table.column_named(inputs.id_col) for table in tables.values()):
            path = next(iter(files))
            columns = some(tables[files[path]].names, 12)
            raise QscanError(f"--id-col: {display_name(path)} has no column {quoted(inputs.id_col)}; it has {columns}")
        self.missing = MissingCodes(inputs.missing_code, tables.values())
        trait_names = expand_names(inputs.pheno_name, [tables[files[path]].names for path in inputs.pheno])
        covariate_headers = [tables[files[path]].names for path in inputs.covars]
        covariate_names = expand_names(inputs.covar_name, covariate_headers)
        self.categorical = expand_names(inputs.categorical, covariate_headers)
        times = inputs.times_to_events
        of_survival = [name for columns in times.values() for name in columns if name]
        if (trait_names or is_both) and times.keys().isdisjoint(trait_names):
            trait_names += times
        values = [*trait_names, *of_survival, *covariate_names, *self.categorical]
        by_file: dict[object, SampleTable] = {}

        def matched(path: str, samples: Genotyped) -> SampleTable:
            if (file := files[path]) not in by_file:
                by_file[file] = SampleTable(path, tables[file], inputs.id_col, samples, values)
            return by_file[file]

        self.pheno = [matched(path, genotyped) for path in inputs.pheno]
        self.of_survival = _choose(self.pheno, list(times), "--pheno", option="--survival") if times else {}
        self.traits = _choose(self.pheno, trait_names, "--pheno", oxford.PHENOTYPE + oxford.BINARY)
        if not trait_names:
            self.traits = {name: own for name, own in self.traits.items() if name in times or name not in of_survival}
            self.traits |= self.of_survival
        _check_count(self.traits, "traits", limits.TRAITS, ": use --pheno-name")
        self.genotyped, self.fids = _as_in_tables(genotyped, self.pheno)
        covars = [matched(path, self.genotyped) for path in inputs.covars]
        self.covariates = _choose(covars, covariate_names, "--covars", oxford.DISCRETE + oxford.CONTINUOUS)
        for name in of_survival:  # the age at entry is often a covariate too
            holders = [table for table in self.pheno if name in table.names] or list(dict.fromkeys(self.pheno + covars))
            self.of_survival |= _choose(holders, [name], "--pheno", option="--survival")
        if self.categorical:
            self.covariates |= _choose(covars, self.categorical, "--covars", option="--categorical")
        _check_count(self.covariates, "covariates", limits.COVARIATES)


def _identity(path: str) -> object:
    if path == "-":
        return path
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _choose(
    tables: Sequence[SampleTable], names: Sequence[str], kind: str, oxford_types: str = "", option: str = ""
) -> Chosen:
    """Find the named columns, or each table's default ones if none is named."""
    option = option or f"{kind.removesuffix('s')}-name"
    holders = defaultdict(list)
    for table in tables:
        for name in [name for name in names if name in table.names] if names else table.default_columns(oxford_types):
            holders[name].append(table)
    for name in names or holders:
        if not holders[name]:
            usable = [column for table in tables for column in table.value_names]
            raise no_such_column(option, name, " or ".join(table.name for table in tables), usable)
        first, *others = holders[name]
        first.check_holds_values(name, option)
        if others:
            raise QscanError(
                f"{kind}: the column {name} is in both {first.name} and {others[0].name}; rename or drop one"
            )
    return {name: holders[name][0] for name in names or holders}


def _check_count(chosen: Chosen, noun: str, limit: int, mend: str = "") -> None:
    if len(chosen) > limit:
        tables = " with ".join(dict.fromkeys(table.name for table in chosen.values()))
        raise QscanError(f"{tables} has {len(chosen):,} {noun}, over the limit of {limit:,}{mend}")


def _as_in_tables(genotyped: Genotyped, tables: Sequence[SampleTable]) -> tuple[Genotyped, list[str | None]]:
    """Give each sample, as its alias, its ID in the first trait table that has it. Also return its FID there."""
    aliases = [""] * len(genotyped.names)
    fids: list[str | None] = [None] * len(genotyped.names)
    for table in reversed(tables):
        for sample, row in enumerate(table.rows.tolist()):
            if row >= 0:
                aliases[sample] = table.ids[row]
                fids[sample] = table.fids[row] if table.fids else None
    present = [alias for alias in aliases if alias]
    if len(set(present)) < len(present):  # IIDs that repeat under several FIDs
        aliases = list(genotyped.full_names())
    return replace(genotyped, aliases=aliases), fids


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
