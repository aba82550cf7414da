"""A number for each ALT allele from INFO, as VCF, BCF and .pvar files have it."""

import math
import re

from qscan_cli.base.errors import quoted
from qscan_cli.genotypes.source import BadRecord
from qscan_cli.kernels.parse.rows import ONE_VALUE, VALUE_PER_ALLELE, VALUE_PER_ALT

LARGEST = 3e38  # annotations are float32, as in BCF


def number_of(declared: str) -> int:
    """How an INFO key's values go with the alleles, from its Number in the header."""
    return {"1": ONE_VALUE, "R": VALUE_PER_ALLELE}.get(declared, VALUE_PER_ALT)


def text_of(info: str, key: str | None) -> str | None:
    match = re.search(rf"(?:^|;){re.escape(key)}=([^;]*)", info) if key else None
    return match[1] if match else None


def allele_values(value: object, key: str | None, number: int, n_alts: int) -> list[float]:
    """A value for each ALT allele, from INFO's text or cyvcf2's numbers; NaN for none."""
    if value is None or value == ".":
        return [math.nan] * n_alts
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, tuple) else (value,)
    try:
        values = [math.nan if item in (None, ".") else float(item) for item in items]
    except ValueError:
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, which is not a number") from None
    if any(each < 0 or each > LARGEST for each in values):
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, but a weight cannot be negative or infinite")
    wanted = 1 if number == ONE_VALUE else n_alts + (number == VALUE_PER_ALLELE)
    if len(values) != wanted:
        raise BadRecord(f"INFO's {key} has {len(values)} values where the header's Number asks for {wanted}")
    return values * n_alts if number == ONE_VALUE else values[-n_alts:]
