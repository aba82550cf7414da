"""Cell: one experiment that is run and saved by itself, with all that its result is held to."""

import re
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

Result = dict[str, Any]  # saved as JSON
Results = Mapping[str, Result]  # by the cells' names
Limit = Callable[[Results], Iterable[str]]  # from the results of all the cells that declare it, to their faults
Pool = Callable[[Result], Mapping[str, Result]]  # from a cell's result to its error rates, by the names of their pools


@dataclass(frozen=True)
class NoLimit:
    reason: str


@dataclass(frozen=True)
class Cell:
    """No field has a default, so that a cell cannot go unjudged by an oversight."""

    name: str  # its seed follows from it
    run: Callable[[int], Result]  # takes the seed
    _: KW_ONLY
    limits: Sequence[Limit] | NoLimit
    pool: Pool | None  # for the error rate of the default null, where the model describes the traits

    def __post_init__(self) -> None:
        if not self.limits:
            raise ValueError(f"the cell '{self.name}' needs a limit, or NoLimit with the reason")

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    @property
    def file_name(self) -> str:
        return re.sub(r"\W+", "-", self.name) + ".json"
