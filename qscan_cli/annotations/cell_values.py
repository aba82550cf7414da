"""What a cell's text is worth to a score or a mask."""

import math
import re

import numpy as np

from qscan_cli.base.annotations import Annotation
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import quoted
from qscan_cli.cohort.cells import MISSING, as_number
from qscan_cli.genotypes.info import LARGEST

PARTS = re.compile("[&,;|]")
BY_TRANSCRIPT = re.compile("[&;]")  # in a score, where a comma may be decimal
NO_VALUE = MISSING | {"-"}  # as VEP's tables have it


class BadCell(Exception):
    def __init__(self, row: int, fault: str) -> None:
        super().__init__(fault)
        self.row = row


def cell_values(annotation: Annotation, cells: list[str]) -> Array:
    """float32, with NaN for none."""
    if (terms := annotation.terms) is not None:
        inside = {cell for cell in set(cells) if not terms.isdisjoint(map(str.strip, PARTS.split(cell)))}
        return np.array([1 if cell in inside else math.nan for cell in cells], np.float32)
    values = np.array([_number(cell) for cell in cells], float)
    if (row := first_marked(np.abs(values) > LARGEST)) is not None:
        raise BadCell(row, f"{quoted(cells[row])}, which is not a finite number; --mask takes words")
    if (row := first_marked(values < 0)) is not None:
        advice = "use CADD's PHRED" if "raw" in annotation.key.lower() else "use its rank or PHRED scale"
        raise BadCell(row, f"{cells[row]}, but an annotation cannot be negative: {advice}")
    return values.astype(np.float32)


def _number(cell: str) -> float:
    """Infinite for what is neither a number nor missing. Of several, the largest, unless one is negative."""
    if cell.lower() in NO_VALUE:
        return math.nan
    try:
        return math.inf if "_" in cell else float(cell)
    except ValueError:
        if len(parts := BY_TRANSCRIPT.split(cell)) > 1:
            numbers = [number for number in map(_number, parts) if not math.isnan(number)] or [math.nan]
            return min(numbers) if min(numbers) < 0 else max(numbers)
        number = as_number(cell)
        return math.inf if number is None else number
