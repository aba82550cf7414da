"""The benchmark's rows, printed as Markdown, and the targets that they miss."""

from typing import NamedTuple

from benchmarks.timing import Cost


class Figure(NamedTuple):
    value: float
    unit: str = "×"
    least: float | None = None  # its target, like the next
    most: float | None = None

    @property
    def is_met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (self.most is None or self.value <= self.most)

    @property
    def target(self) -> str:
        if self.least is not None:
            return f"≥ {self.least:,g}{self.unit}"
        return "" if self.most is None else f"≤ {self.most:,.3g}{self.unit}"

    def __str__(self) -> str:
        return (f"{self.value:,.2f}" if self.value < 10 else f"{self.value:,.0f}") + self.unit


def ratio(first: Cost, second: Cost, least: float | None = None, most: float | None = None) -> Figure:
    return Figure(first.seconds / second.seconds, "×", least, most)


def gigabytes(cost: Cost, most: float | None = None) -> Figure:
    return Figure(cost.megabytes / 1000, " GB", most=most)


class Table:
    def __init__(self) -> None:
        self.missed: list[str] = []
        self._print("work", "measured", "figure", "target")
        self._print(*["---"] * 4)

    def row(self, work: str, measured: str, *figures: Figure) -> None:
        targets = [f"{own.target}: {'met' if own.is_met else '**missed**'}" for own in figures if own.target]
        self._print(work, measured, "; ".join(map(str, figures)), "; ".join(targets))
        if not all(own.is_met for own in figures):
            self.missed.append(work)

    def _print(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)
