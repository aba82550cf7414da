"""The families. Each module here is one: its name is a choice of --family, and its FAMILY is a Family.

They are imported when they are used, so that help answers without loading numpy.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from qscan_cli.base.errors import CallError

if TYPE_CHECKING:
    from qscan_cli.stats.family import Family

AUTO = "auto"
CHOICES = (AUTO, *(module.name for module in iter_modules(__path__)))
OF_SURVIVAL = "cox"  # it goes with --survival, and not with --family
IN_SUMMARIES = (AUTO, "binomial", "gaussian")  # for the help, which cannot ask the families
ENTRY = re.compile(rf"\s*(?:(.+?)\s*=\s*)??({'|'.join(CHOICES)})\s*(?:,|$)")  # a trait's name may hold commas


def family_named(name: str) -> "Family":
    return import_module(f"{__name__}.{name}").FAMILY


@dataclass(frozen=True)
class FamilyChoice:
    """What --family says: one family for all traits, or one for each."""

    rest: str = AUTO
    by_trait: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, texts: Iterable[str]) -> "FamilyChoice":
        """Of several bare families, the last counts."""
        rest = AUTO
        by_trait: dict[str, str] = {}
        for text in texts:
            while text:
                if not (match := ENTRY.match(text)):
                    raise CallError(f"--family takes {', '.join(CHOICES)}, or NAME=FAMILY; not {text!r}")
                trait, family = match.groups()
                text = text[match.end() :]
                if trait is None:
                    rest = family
                elif by_trait.setdefault(trait, family) != family:
                    raise CallError(f"--family makes {trait} both {by_trait[trait]} and {family}")
        return cls(rest, by_trait)

    def of(self, trait: str) -> "Family | None":
        """Returns None where the trait's values are to decide."""
        name = self.by_trait.get(trait, self.rest)
        return None if name == AUTO else family_named(name)

    def named(self) -> list["Family"]:
        return [family_named(name) for name in (self.rest, *self.by_trait.values()) if name != AUTO]

    def __str__(self) -> str:
        return ",".join([self.rest, *(f"{trait}={family}" for trait, family in self.by_trait.items())])
