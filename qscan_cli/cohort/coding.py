"""What a trait's values mean: its family, its cases, and codes for missing."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, UnusableTrait, quoted, some
from qscan_cli.base.log import log
from qscan_cli.cohort.columns import Column
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Family

CASE_WORDS = ("case", "yes", "true", "y", "t", "affected")
CONTROL_WORDS = ("control", "no", "false", "n", "f", "unaffected")
PLINK_CODES = {-9, 0, 1, 2}  # missing, missing, control and case
SENTINELS = (-9, -99, -999, -9999)


class Coded(NamedTuple):
    values: Array  # to fit, by the table's rows; NaN for missing
    family: Family
    coding: str = ""  # how cases were told from controls


def code_trait(table: SampleTable, column: Column, family: Family | None) -> Coded:
    """Without a family, a trait with two values is binomial, and any other gaussian."""
    if column.levels is not None:
        return _from_words(table, column, family or family_named("binomial"))
    where = f"{table.name}: the trait {column.name}"
    values = column.values
    distinct = np.unique(values[~np.isnan(values)])
    seen = set(distinct[: len(PLINK_CODES) + 1].tolist())  # enough to tell whether it has others
    if not seen:
        raise UnusableTrait(f"{where} has no values")
    if family is None and seen == {0, 1, 2}:
        raise QscanError(
            f"{where} has only 0, 1 and 2: is that PLINK's coding (0 missing, 1 control, 2 case) or a count? "
            f"Say which with --family {column.name}=binomial, poisson or gaussian"
        )
    if family is None or family.is_binary:
        note = ""
        if seen <= PLINK_CODES and (unknown := sorted(seen & ({-9, 0} if {0, 1, 2} <= seen else {-9}))):
            values = np.where(np.isin(values, unknown), np.nan, values)
            distinct = np.setdiff1d(distinct, unknown)
            note = f", {' and '.join(f'{code:g}' for code in unknown)} = missing"
        if len(distinct) == 2 and distinct[0] not in SENTINELS:
            cases = np.where(np.isnan(values), np.nan, values == distinct[1])
            coding = f"{distinct[1]:g} = case, {distinct[0]:g} = control{note}"
            return Coded(cases, family or family_named("binomial"), coding)
    check_sentinels(table, Column(column.name, values))
    if len(distinct) < 2:
        raise UnusableTrait(f"{where} is constant")
    if family is None:
        if len(distinct) <= 5:
            log.warning(
                f"{column.name} has only the values {some((f'{value:g}' for value in distinct), 5)} and is taken as "
                "gaussian; if it is binary, name its code for missing with --missing-code"
            )
        return Coded(values, family_named("gaussian"))
    if family.is_binary:
        raise QscanError(
            f"{where} has {len(distinct):,} distinct values ({some(distinct, 5)}), but {family.name} needs two"
        )
    if (row := first_marked(family.impossible(values))) is not None:
        raise QscanError(
            f"{table.line_of(row)}: the trait {column.name} is {values[row]:g}, which is not a {family.noun}"
        )
    return Coded(values, family)


def _from_words(table: SampleTable, column: Column, family: Family) -> Coded:
    levels = column.levels or []
    for k, level in enumerate(levels):
        if level.lower() not in CASE_WORDS + CONTROL_WORDS:
            raise QscanError(
                f"{table.line_of(int(np.argmax(column.values == k)))}: the trait {column.name} is {quoted(level)}, "
                "which is neither a number nor case/control, yes/no or true/false; "
                "choose the traits with --pheno-name, or use --missing-code"
            )
    if not family.takes_words:
        raise QscanError(f"{table.name}: the trait {column.name} holds words ({some(levels)}), not {family.noun}s")
    cases = [k for k, level in enumerate(levels) if level.lower() in CASE_WORDS]
    controls = [level for k, level in enumerate(levels) if k not in cases]
    coding = f"{'/'.join(levels[k] for k in cases)} = case, {'/'.join(controls)} = control"
    return Coded(np.where(np.isnan(column.values), np.nan, np.isin(column.values, cases)), family, coding)


def check_sentinels(table: SampleTable, column: Column) -> None:
    """Refuse -9, -999 and the like where they lie apart from all other values."""
    values = column.values
    marked = np.isin(values, SENTINELS)
    rest = values[~marked & ~np.isnan(values)]
    if not marked.any() or not len(rest):
        return
    with np.errstate(over="ignore", invalid="ignore"):
        deviation = rest.std()
    for code in np.unique(values[marked]):
        rows = np.flatnonzero(values == code)
        if rest.min() >= 0 or rest.min() - code > (1 if len(rows) > 1 else 3) * deviation:
            raise QscanError(
                f"{table.line_of(rows[0])}: column {column.name} has {code:g}, far below its other values "
                f"({rest.min():g} to {rest.max():g}); if that means missing, add --missing-code={code:g}"
            )
