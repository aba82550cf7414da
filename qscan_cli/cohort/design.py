"""The design matrix of one trait's samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, UnusableTrait, some
from qscan_cli.stats.family import Family

LEAST_SAMPLES = 10  # beyond the covariate columns
COLLINEAR = 1e-6  # the share of a column's norm that must be left after the columns before it


@dataclass(frozen=True)
class Covariate:
    """One value for each genotyped sample; NaN is missing."""

    name: str
    values: Array
    levels: list[str] | None = None
    is_variant: bool = False  # its missing calls are filled, as in the scan


@dataclass(frozen=True)
class Design:
    names: list[str]  # of the columns after the intercept
    matrix: Array  # (n, 1 + len(names)), centred and scaled
    dropped: list[str]


def build_design(covariates: Sequence[Covariate], samples: Array) -> Design:
    """Constant and collinear columns are dropped, the later of two."""
    n = len(samples)
    width = sum(len(np.unique(column.values[samples])) - 1 if column.levels else 1 for column in covariates)
    if width > limits.COVARIATES or width + LEAST_SAMPLES > n:
        widest = max(covariates, key=lambda column: len(column.levels or ()), default=None)
        blame = f"; {widest.name} alone has {len(widest.levels):,} categories" if widest and widest.levels else ""
        if width + LEAST_SAMPLES > n:
            raise UnusableTrait(f"{n:,} samples are too few for {width:,} covariate columns{blame}")
        raise QscanError(f"there are {width:,} covariate columns, over the limit of {limits.COVARIATES:,}{blame}")
    names, dropped = list[str](), list[str]()
    matrix, basis = np.empty((2, width + 1, n))
    matrix[0], basis[0] = 1.0, n**-0.5
    for name, values in (column for covariate in covariates for column in _columns(covariate, samples)):
        q = len(names) + 1
        if np.ptp(values / 2) <= 1e-14 * np.abs(values / 2).max():  # halved, lest the range overflow
            dropped.append(f"{name} (constant)")
            continue
        values = values / np.abs(values).max()
        rest = values = (values - values.mean()) / values.std()
        for _ in range(2):  # once more, for what rounding left
            rest = rest - (basis[:q] @ rest) @ basis[:q]
        if np.linalg.norm(rest) < COLLINEAR * n**0.5:
            dropped.append(f"{name} (collinear)")
            continue
        matrix[q], basis[q] = values, rest / np.linalg.norm(rest)
        names.append(name)
    return Design(names, np.ascontiguousarray(matrix[: len(names) + 1].T), dropped)


def _columns(covariate: Covariate, samples: Array) -> Iterator[tuple[str, Array]]:
    values = covariate.values[samples]
    if covariate.levels:
        present = np.unique(values)
        if len(present) == 1:
            yield covariate.name, values
        for code in present[1:]:
            yield f"{covariate.name}={covariate.levels[int(code)]}", (values == code).astype(float)
    elif (missing := np.isnan(values)).any():
        yield covariate.name, np.where(missing, 0 if missing.all() else values[~missing].mean(), values)
    else:
        yield covariate.name, values


def separated(covariates: Sequence[Covariate], samples: Array, y: Array, family: Family) -> tuple[str, Array] | None:
    """Finds a category whose samples all have one of the family's extremes, as when all are cases, and marks them."""
    for covariate in covariates if family.extremes else ():
        for name, members in _categories(covariate, samples):
            outcomes = y[members]
            if 0 < len(outcomes) < len(y) and np.ptp(outcomes) == 0 and (kind := family.extremes.get(outcomes[0])):
                if np.ptp(y[~members]) == 0 or np.ptp(y) == 0:
                    raise UnusableTrait(
                        f"the covariate {covariate.name} separates it completely, or is the trait itself: "
                        f"all with {some([name])} {kind}; leave that covariate out"
                    )
                return f"all with {name} {kind}", members
    return None


def _categories(covariate: Covariate, samples: Array) -> Iterator[tuple[str, Array]]:
    values = covariate.values[samples]
    distinct = np.unique(values[~np.isnan(values)])
    if covariate.levels or len(distinct) == 2:
        for code in distinct[::-1]:
            level = covariate.levels[int(code)] if covariate.levels else f"{code:g}"
            yield f"{covariate.name} = {level}", values == code
    elif distinct.tolist() == [0, 1, 2] or (covariate.is_variant and len(distinct) > 2):
        yield f"{covariate.name} above 0", values > 0
        yield f"{covariate.name} below 2", values < 2
