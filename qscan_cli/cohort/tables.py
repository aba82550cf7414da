"""The tables of --pheno and --covars, joined by ID, and which of their columns are used."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError, QscanError, display_name, quoted, some
from qscan_cli.base.settings import Inputs
from qscan_cli.cohort.columns import MissingCodes
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.layout import Layout
from qscan_cli.cohort.naming import expand_names, no_such_column
from qscan_cli.cohort.table import Table, read_layout
from qscan_cli.genotypes import oxford

Chosen = dict[str, Table]  # columns, in order, each with its table


class Tables:
    def __init__(self, inputs: Inputs, genotyped: Genotyped) -> None:
        self._id_col, self._opened = inputs.id_col, dict[object, Table]()
        files = {path: _identity(path) for path in (*inputs.pheno, *inputs.covars)}
        is_both = {files[path] for path in inputs.pheno} & {files[path] for path in inputs.covars}
        if is_both and not (inputs.pheno_name and inputs.covar_name):
            raise CallError("--pheno and --covars are one file, so give both --pheno-name and --covar-name")
        by_file: dict[object, Layout] = {}
        for path, file in files.items():
            if file not in by_file:
                by_file[file] = read_layout(path, inputs.id_col)
        self._layouts = {path: by_file[file] for path, file in files.items()}
        self._files = files
        self._check_id_col()
        self.missing = MissingCodes(inputs.missing_code, by_file.values())
        trait_names = self._expand(inputs.pheno_name, inputs.pheno)
        covariate_names = self._expand(inputs.covar_name, inputs.covars)
        self.categorical = self._expand(inputs.categorical, inputs.covars)
        self._values = [*trait_names, *covariate_names, *self.categorical]

        self.pheno = [self._open(path, genotyped) for path in inputs.pheno]
        self.traits = _choose(self.pheno, trait_names, "--pheno", oxford.PHENOTYPE + oxford.BINARY)
        _check_count(self.traits, "traits", limits.TRAITS, ": use --pheno-name")
        self.genotyped, self.families = _as_in_tables(genotyped, self.pheno)
        covars = [self._open(path, self.genotyped) for path in inputs.covars]
        self.covariates = _choose(covars, covariate_names, "--covars", oxford.DISCRETE + oxford.CONTINUOUS)
        if self.categorical:
            self.covariates |= _choose(covars, self.categorical, "--covars", option="--categorical")
        _check_count(self.covariates, "covariates", limits.COVARIATES)
        del self._layouts

    def _expand(self, texts: Sequence[str], paths: Sequence[str]) -> list[str]:
        return expand_names(texts, [self._layouts[path].names for path in paths])

    def _check_id_col(self) -> None:
        layouts: list[Layout] = list(self._layouts.values())
        if self._id_col and not any(layout.column_named(self._id_col) for layout in layouts):
            path = display_name(next(iter(self._layouts)))
            raise QscanError(
                f"--id-col: {path} has no column {quoted(self._id_col)}; it has {some(layouts[0].names, 12)}"
            )

    def _open(self, path: str, genotyped: Genotyped) -> Table:
        if self._files[path] not in self._opened:
            self._opened[self._files[path]] = Table(path, self._layouts[path], self._id_col, genotyped, self._values)
        return self._opened[self._files[path]]


def _identity(path: str) -> object:
    if path == "-":
        return path
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _choose(
    tables: Sequence[Table], names: Sequence[str], kind: str, oxford_types: str = "", option: str = ""
) -> Chosen:
    """The named columns; for none, each table's default ones."""
    option = option or f"{kind.removesuffix('s')}-name"
    holders = defaultdict(list)
    for table in tables:
        for name in [name for name in names if name in table.names] if names else table.default_columns(oxford_types):
            holders[name].append(table)
    for name in names or holders:
        if not holders[name]:
            usable = [each for table in tables for each in table.value_names]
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


def _as_in_tables(genotyped: Genotyped, tables: Sequence[Table]) -> tuple[Genotyped, list[str | None]]:
    """With the samples' IDs in the first trait table that has each; and their FIDs there."""
    aliases, families = [""] * len(genotyped.names), list[str | None]([None] * len(genotyped.names))
    for table in reversed(tables):
        for sample, row in enumerate(table.rows.tolist()):
            if row >= 0:
                aliases[sample], families[sample] = table.ids[row], table.families[row] if table.families else None
    present = [alias for alias in aliases if alias]
    if len(set(present)) < len(present):  # IIDs that repeat across families
        aliases = list(genotyped.full_names())
    return replace(genotyped, aliases=aliases), families
