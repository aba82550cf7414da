"""The terms and the score in an annotation's text."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.files.tables import MISSING, as_number

NO_VALUE = MISSING | {"-"}  # as VEP's tables have it
ESCAPE = re.compile(r"\\x([2-7][0-9a-f])|%(3[abd]|2[5c]|0[9ad])", re.IGNORECASE)  # ANNOVAR's, and VCF's
BETWEEN_TERMS = re.compile("[&,;|]")
BETWEEN_SCORES = re.compile("[&;|]")
WITH_SCORE = re.compile(r"(.+)\([-+.\deE]+\)")  # probably_damaging(0.9)
FRACTION = re.compile(r"[-\d?/]+")  # exon 2/10
THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


class Comma(Enum):
    """What the comma of `1,5` is in a column of scores, by the evidence of its other cells."""

    DECIMAL = auto()
    SEPARATOR = auto()
    UNCLEAR = auto()  # they have decimal points, but no lists
    UNSEEN = auto()  # they have neither points nor commas


def comma_of(cells: Iterable[str]) -> Comma:
    text = "\n".join(cells)
    with_comma = set(re.findall(r"(?m)^.*,.*$", text)) if "," in text else set()
    if any(math.isinf(score_of(cell, Comma.DECIMAL, lists=False)) and _is_list(cell) for cell in with_comma):
        return Comma.SEPARATOR
    if re.search(r"\.\d", text):
        return Comma.UNCLEAR
    return Comma.DECIMAL if with_comma else Comma.UNSEEN


def _is_list(cell: str) -> bool:
    return not math.isinf(score_of(cell, Comma.UNCLEAR))


def unescaped(text: str) -> str:
    return ESCAPE.sub(lambda match: chr(int(match[1] or match[2], 16)), text)


@lru_cache(maxsize=1 << 12)
def terms_of(cell: str) -> frozenset[str]:
    """Lists every term by which a mask takes this text: the whole of it, and its parts at each level."""
    text = unescaped(cell)
    terms = {term.strip() for term in (cell, text, *BETWEEN_TERMS.split(cell), *BETWEEN_TERMS.split(text))}
    for part in BETWEEN_TERMS.split(text):
        part = part.strip().lstrip("_")  # ClinVar writes `Pathogenic,_risk_factor`
        is_one = part.lower() in MISSING or FRACTION.fullmatch(part)
        for word in map(str.strip, [part] if is_one else [part, *part.split("/")]):
            terms.add(word)
            if match := WITH_SCORE.fullmatch(word):
                terms.add(match[1].strip())
    return frozenset(terms)


def folded(term: str) -> str:
    """Strips what two spellings of one term may differ in: letter case, the width of letters, and a full stop."""
    return unicodedata.normalize("NFKC", term).casefold().rstrip(".")


def scores_of(cells: list[str], comma: Comma) -> Array:
    if "_" not in "".join(cells):
        with suppress(ValueError):
            return np.array(list(map(float, cells)))
    scores = {cell: score_of(cell, comma) for cell in set(cells)}
    return np.array([scores[cell] for cell in cells], float)


def score_of(cell: str, comma: Comma = Comma.UNSEEN, lists: bool = True) -> float:
    """A cell that is neither a number nor missing is infinite. Of several numbers in it, the largest counts, unless
    one is negative. Without `lists`, a comma never separates two."""
    scores = _numbers(cell, comma, lists) or [math.nan]
    return min(scores) if min(scores) < 0 else max(scores)


def numbers_of(cell: str, comma: Comma) -> list[float]:
    """Lists a cell's numbers, also those of `deleterious(0.01)`. Any other word is infinite."""
    return _numbers(re.sub(r"[A-Za-z_]+\(([-+.\deE]+)\)", r"\1", cell) if "(" in cell else cell, comma, lists=True)


def _numbers(cell: str, comma: Comma, lists: bool) -> list[float]:
    if cell.lower() in NO_VALUE:
        return []
    try:
        number: float | None = math.inf if "_" in cell else float(cell)
        return [] if number is None or math.isnan(number) else [number]
    except ValueError:
        text = unescaped(cell)
    parts = BETWEEN_SCORES.split(text)
    if len(parts) == 1:
        number = as_number(text)
        if number is not None and ("," not in text or comma in (Comma.DECIMAL, Comma.UNSEEN)):
            return [number]
        may_be_one = number is not None or THOUSANDS.fullmatch(text)
        if "," not in text or not lists or (may_be_one and comma is not Comma.SEPARATOR):
            return [math.inf]
        parts = text.split(",")
    return [number for part in parts for number in _numbers(part.strip(), comma, lists)]


def genes_of(cell: str) -> list[str]:
    names = (name.strip() for name in BETWEEN_TERMS.split(unescaped(cell)))
    return list(dict.fromkeys(name for name in names if name.lower() not in NO_VALUE))
