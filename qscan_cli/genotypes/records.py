"""One record's genotypes and score, as cyvcf2 gives them, checked."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qscan_cli import limits
from qscan_cli.arrays import Array
from qscan_cli.errors import quoted, some
from qscan_cli.kernels.rows import ONE_SCORE, SCORE_PER_ALLELE, SCORE_PER_ALT, allele_doses, list_calls

DOSE_ROUNDING = 0.01  # dosages are written to two or three decimals
FLOAT_END_OF_VECTOR = 0x7F800002
LARGEST_SCORE = 3e38  # scores are float32, as in BCF


class BadRecord(Exception):
    """What is wrong with a record. Its reader adds the file and the place."""


def check_site(pos: int, ref: str, alts: Sequence[str]) -> None:
    if not 0 <= pos <= limits.POSITION:
        raise BadRecord(f"POS is outside the limits of 0 and {limits.POSITION:,}")
    if len(alts) > limits.ALT_ALLELES:
        raise BadRecord(f"it has {len(alts):,} ALT alleles; the limit is {limits.ALT_ALLELES:,}")
    if not all((ref, *alts)):
        raise BadRecord("REF or ALT has an empty allele")


def check_field(field: str, found: Sequence[str]) -> None:
    if field not in found:
        mend = "choose one with --field" if {"GT", "DS"} & set(found) else "qscan needs GT or DS"
        raise BadRecord(f"FORMAT has no {field}; the fields found are {some(found, 12) or 'none'}; {mend}")


def carriers(variant: Any, field: str, alts: Sequence[str], samples: Sequence[str]) -> list[tuple[Array, Array]]:
    """(samples, doses) for each ALT allele."""
    n_alts = 0 if list(alts) == ["."] else len(alts)
    if field == "DS":
        return _dosages(variant, len(alts), samples)
    alleles = variant.genotype.array()
    who, calls = np.empty((2, len(samples)), np.int32)
    listed = list_calls(alleles, n_alts, who, calls)
    if listed < 0:
        sample = -1 - listed
        if (alleles[sample, 2:-1] != -2).any():
            raise BadRecord(f"the call of {samples[sample]} has more than two alleles; qscan needs diploid calls")
        raise BadRecord(f"the call of {samples[sample]} has allele {alleles[sample, :-1].max()}, which ALT lacks")
    found = []
    for allele in range(1, len(alts) + 1):
        rows, doses = np.empty(listed, np.int32), np.empty(listed, np.float32)
        filled = allele_doses(who, calls, listed, allele, rows, doses)
        found.append((rows[:filled], doses[:filled]))
    return found


def _dosages(variant: Any, n_alts: int, samples: Sequence[str]) -> list[tuple[Array, Array]]:
    doses = variant.format("DS", "Float")
    if doses is None:
        raise BadRecord("DS is not a number")
    missing = np.isnan(doses)
    short = doses.view(np.uint32)[:, -1] == FLOAT_END_OF_VECTOR
    if missing.all():
        doses = np.full((len(samples), n_alts), np.nan, np.float32)
    elif doses.shape[1] != n_alts or (short & ~missing[:, 0]).any():
        raise BadRecord(f"DS must have one value for each of the {n_alts} ALT alleles")
    doses = np.where(np.isnan(doses), np.float32(np.nan), doses)  # htslib's NaNs signal
    outside = (doses < 0) | (doses > 2 + DOSE_ROUNDING)
    if outside.any():
        sample, alt = np.argwhere(outside)[0]
        raise BadRecord(f"the DS of {samples[sample]} is {doses[sample, alt]:g}, outside 0 to 2")
    if "GT" in variant.FORMAT:
        # A haploid dosage runs from 0 to 1, unless the record shows that it was doubled already.
        alleles = variant.genotype.array()
        haploid = (alleles[:, 0] >= 0) & ((alleles[:, 1] == -2) | (alleles.shape[1] == 2))
        if not (doses[haploid] > 1 + DOSE_ROUNDING).any():
            doses[haploid] *= 2
    found = []
    for column in np.minimum(doses, 2).T:
        rows = np.flatnonzero(column != 0)
        found.append((rows, column[rows]))
    return found


def score_number(declared: str) -> int:
    """How an INFO key's values go with the alleles, from its Number in the header."""
    return {"1": ONE_SCORE, "R": SCORE_PER_ALLELE}.get(declared, SCORE_PER_ALT)


def info_value(info: str, key: str | None) -> str | None:
    match = re.search(rf"(?:^|;){re.escape(key)}=([^;]*)", info) if key else None
    return match[1] if match else None


def allele_scores(value: object, key: str | None, number: int, n_alts: int) -> list[float]:
    """A score for each ALT allele, from INFO's text or cyvcf2's numbers; NaN for none."""
    if value is None or value == ".":
        return [math.nan] * n_alts
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, tuple) else (value,)
    try:
        scores = [math.nan if item in (None, ".") else float(item) for item in items]
    except ValueError:
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, which is not a number") from None
    if any(score < 0 or score > LARGEST_SCORE for score in scores):
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, but a weight cannot be negative or infinite")
    wanted = 1 if number == ONE_SCORE else n_alts + (number == SCORE_PER_ALLELE)
    if len(scores) != wanted:
        raise BadRecord(f"INFO's {key} has {len(scores)} values where the header's Number asks for {wanted}")
    return scores * n_alts if number == ONE_SCORE else scores[-n_alts:]
