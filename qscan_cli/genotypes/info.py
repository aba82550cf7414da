"""A number for each ALT allele from INFO, as VCF, BCF and .pvar files have it."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.genotypes.source import BadRecord
from qscan_cli.kernels.parse.rows import ONE_VALUE, VALUE_PER_ALLELE, VALUE_PER_ALT

LARGEST = 3e38  # weights are float32, as in BCF


class Declaration(NamedTuple):
    """Of an INFO key, in the header."""

    number: str = "."
    type: str = "Float"
    description: str = ""

    @classmethod
    def of(cls, keys: Mapping[str, str]) -> "Declaration":
        return cls(keys.get("Number", "."), keys.get("Type", "String"), keys.get("Description", ""))


def check_declared(key: str, declared: Mapping[str, Declaration], file_name: str) -> None:
    if key not in declared:
        there = some(declared, 12) or "none"
        raise QscanError(f"--weight-info {key}: the header of {file_name} has no such INFO key; it has {there}")
    check_not_a_flag(key, declared[key].type == "Flag", file_name)


def number_of(declared: Declaration) -> int:
    """How an INFO key's values go with the alleles, from its Number in the header."""
    return {"1": ONE_VALUE, "R": VALUE_PER_ALLELE}.get(declared.number, VALUE_PER_ALT)


def n_values(number: int, n_alts: int) -> int:
    return 1 if number == ONE_VALUE else n_alts + (number == VALUE_PER_ALLELE)


def check_not_a_flag(key: str, is_flag: bool, file_name: str) -> None:
    if is_flag:
        raise QscanError(f"--weight-info {key}: in {file_name} it is a Flag, which has no value to weigh by")


def text_of(info: str, key: str | None) -> str | None:
    match = re.search(rf"(?:^|;){re.escape(key)}=([^;]*)", info) if key else None
    return match[1] if match else None


def allele_values(value: object, key: str | None, number: int, n_alts: int) -> list[float]:
    """A value for each ALT allele, from INFO's text or cyvcf2's numbers; NaN for none."""
    if value is None or value is True or value == ".":  # cyvcf2 gives True for a key without a value
        return [math.nan] * n_alts
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, tuple) else (value,)
    try:
        values = [math.nan if item in (None, ".") else float(item) for item in items]
    except ValueError:
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, which is not a number") from None
    if any(each < 0 or each > LARGEST for each in values):
        raise BadRecord(f"INFO's {key} is {quoted(str(value))}, but a weight cannot be negative or infinite")
    wanted = n_values(number, n_alts)
    if len(values) != wanted:
        raise BadRecord(f"INFO's {key} has {len(values)} values where the header's Number asks for {wanted}")
    return values * n_alts if number == ONE_VALUE else values[-n_alts:]
