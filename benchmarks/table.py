"""The benchmark's rows, printed as Markdown, and the targets that they miss."""

from collections.abc import Mapping
from typing import NamedTuple

from benchmarks.timing import Cost

MOST_OVER_THE_RELEASE = 1.1


class Target(NamedTuple):
    limit: float
    is_upper: bool

    def met_by(self, figure: float) -> bool:
        return figure <= self.limit if self.is_upper else figure >= self.limit

    def __str__(self) -> str:
        return f"{'≤' if self.is_upper else '≥'} {self.limit:,g}"


def at_most(limit: float) -> Target:
    return Target(limit, is_upper=True)


def at_least(limit: float) -> Target:
    return Target(limit, is_upper=False)


class Table:
    def __init__(self) -> None:
        self.missed: list[str] = []

    def begin(self, *columns: str) -> None:
        print()
        self._print(*columns)
        self._print(*["---"] * len(columns))

    def note(self, case: str, text: object) -> None:
        """A row without a target."""
        self._print(case, str(text), "", "")

    def comparison(self, case: str, first: Cost, second: Cost) -> None:
        """A ratio without a target."""
        self.note(case, f"{first} / {second}: {first.seconds / second.seconds:.2f}×")

    def row(self, case: str, measured: object, figure: float, target: Target, unit: str = "×") -> None:
        shown = f"{figure:,.2f}" if figure < 100 else f"{figure:,.0f}"
        self._print(case, str(measured), shown + unit, f"{target}{unit}: {self._verdict(case, target.met_by(figure))}")

    def ratio(self, case: str, first: Cost, second: Cost, target: Target) -> None:
        self.row(case, f"{first} / {second}", first.seconds / second.seconds, target)

    def against_release(self, revision: str, costs: Mapping[str, tuple[Cost, Cost]]) -> None:
        self.begin("case", "this code", revision, "time", "memory", f"both ≤ {MOST_OVER_THE_RELEASE}×")
        for case, (current, release) in costs.items():
            time, memory = current.seconds / release.seconds, current.megabytes / release.megabytes
            verdict = self._verdict(f"{case}, against {revision}", max(time, memory) <= MOST_OVER_THE_RELEASE)
            self._print(case, str(current), str(release), f"{time:.2f}×", f"{memory:.2f}×", verdict)

    def _verdict(self, case: str, met: bool) -> str:
        if not met:
            self.missed.append(case)
        return "met" if met else "**missed**"

    def _print(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)
