"""What --annotate and --mask ask for."""

import re
from typing import NamedTuple

from qscan_cli.base.errors import CallError

NO_BASES = "-"  # an allele, as VEP and ANNOVAR spell it


class Annotation(NamedTuple):
    """A value for each variant. A mask is one with the values 1 and 0."""

    name: str
    key: str  # of INFO, of a column, or `bed`
    terms: frozenset[str] | None = None  # of a mask

    @classmethod
    def of_mask(cls, text: str) -> "Annotation":
        match = re.fullmatch(r"([^=]+)=([^:]+):(.+)", text)
        terms = frozenset(term.strip() for term in match[3].split(",")) if match else frozenset()
        if not match or not all([match[1].strip(), match[2].strip(), *terms]):
            raise CallError(
                f"--mask takes NAME=KEY:A,B, as lof=Consequence:stop_gained,frameshift_variant, not {text!r}"
            )
        return cls(match[1].strip(), match[2].strip(), terms)

    @property
    def option(self) -> str:
        return f"--annotate {self.key}" if self.terms is None else f"--mask {self.name}"

    def __str__(self) -> str:
        """Write the annotation as it would be typed, in one spelling."""
        return self.key if self.terms is None else f"{self.name}={self.key}:{','.join(sorted(self.terms))}"


class Weight(Annotation):
    """The column that `meta` weighs variants by."""

    @property
    def option(self) -> str:
        return f"--weight-info {self.key}"


class InfoKey(NamedTuple):
    """An INFO key, or a sub-field of VEP's or SnpEff's, that an annotation is taken from."""

    name: str
    is_score: bool


class Ambiguous(list[str]):
    """The texts of several alleles that VEP spells alike."""


def without_shared_bases(pos: int, ref: str, alt: str) -> tuple[int, str, str]:
    """Trims two alleles as VEP does: from the left, and then from the right. CAGA>CAGAGA is ->GA."""
    while ref and alt and ref[0] == alt[0]:
        pos, ref, alt = pos + 1, ref[1:], alt[1:]
    while ref and alt and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    return pos, ref or NO_BASES, alt or NO_BASES
