"""What --annotate and --mask ask for."""

from typing import NamedTuple

from qscan_cli.base.errors import CallError
from qscan_cli.base.masks import EVERYTHING, Comparison, Condition, Expression, as_typed, conditions_of, parse

NO_BASES = "-"  # an allele, as VEP and ANNOVAR spell it


class Annotation(NamedTuple):
    """A value for each variant: a score, or for a mask 1 or none."""

    name: str
    key: str = ""  # of a score: in INFO, of a column, or `bed`
    expression: Expression | None = None  # of a mask

    @classmethod
    def of_mask(cls, text: str) -> "Annotation":
        name, equals, expression = text.partition("=")
        if not name.strip() or not equals or name.endswith(("<", ">")):
            raise CallError(
                f"--mask takes NAME=KEY:A,B, as lof=Consequence:stop_gained,frameshift_variant, not {text!r}"
            )
        return cls(name.strip(), expression=parse(name.strip(), expression))

    @property
    def conditions(self) -> list[Condition]:
        return list(conditions_of(self.expression)) if self.expression else []

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(condition.key for condition in self.conditions)) if self.expression else [self.key]

    @property
    def numeric_keys(self) -> list[str]:
        return [own.key for own in self.conditions if isinstance(own, Comparison)] if self.expression else [self.key]

    @property
    def option(self) -> str:
        return f"--mask {self.name}" if self.expression else f"--annotate {self.key}"

    def __str__(self) -> str:
        """Write the annotation as it would be typed, in one spelling."""
        return f"{self.name}={as_typed(self.expression)}" if self.expression else self.key


ALL_VARIANTS = Annotation("all", expression=EVERYTHING)  # the mask of `qscan genes` where none is given


class Weight(Annotation):
    """The column that `meta` weighs variants by."""

    @property
    def option(self) -> str:
        return f"--weight-info {self.key}"


class InfoKey(NamedTuple):
    """An INFO key, or a sub-field of VEP's or SnpEff's, that an annotation is taken from."""

    name: str
    is_score: bool
    is_optional: bool = False


class Consequences(list[str]):
    """One sub-field of an allele's items in CSQ or ANN, which is their `entry`: a text for each transcript."""

    def __init__(self, texts: list[str], entry: str, is_shared: bool = False) -> None:
        """`is_shared` says that they are of several alleles, which VEP spells alike."""
        super().__init__(texts)
        self.entry = entry
        self.is_ambiguous = is_shared and len(set(texts)) > 1


def without_shared_bases(pos: int, ref: str, alt: str) -> tuple[int, str, str]:
    """Trims two alleles as VEP does: from the left, and then from the right. CAGA>CAGAGA is ->GA."""
    while ref and alt and ref[0] == alt[0]:
        pos, ref, alt = pos + 1, ref[1:], alt[1:]
    while ref and alt and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    return pos, ref or NO_BASES, alt or NO_BASES
