"""--family: one for all traits, or one for each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from qscan_cli.base.errors import CallError

FAMILIES = ("auto", "gaussian", "binomial", "poisson")
ENTRY = re.compile(rf"\s*(?:(.+?)\s*=\s*)??({'|'.join(FAMILIES)})\s*(?:,|$)")  # a trait's name may hold commas


@dataclass(frozen=True)
class Families:
    rest: str = "auto"
    by_trait: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, texts: Iterable[str]) -> "Families":
        """Of several bare families, the last counts."""
        rest, by_trait = "auto", dict[str, str]()
        for text in texts:
            while text:
                if not (match := ENTRY.match(text)):
                    raise CallError(f"--family takes {', '.join(FAMILIES)}, or NAME=FAMILY; not {text!r}")
                (trait, family), text = match.groups(), text[match.end() :]
                if trait is None:
                    rest = family
                elif by_trait.setdefault(trait, family) != family:
                    raise CallError(f"--family makes {trait} both {by_trait[trait]} and {family}")
        return cls(rest, by_trait)

    def of(self, trait: str) -> str:
        return self.by_trait.get(trait, self.rest)

    def __str__(self) -> str:
        return ",".join([self.rest, *(f"{trait}={family}" for trait, family in self.by_trait.items())])
