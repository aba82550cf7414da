"""Times whole processes round by round, so that a slow spell of the machine falls on all alike."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # 0 where the program does not say

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB" if self.megabytes else f"{self.seconds:.1f} s"


@dataclass(frozen=True)
class Case:
    """One or more commands that are timed as one. They run in a folder of the qscan that is being timed."""

    title: str
    commands: Sequence[str]  # `qscan` stands for that qscan
    preparation: Sequence[str] = ()  # run once before, and not timed
    cold: bool = False  # with an empty compile cache
    is_new: bool = False  # the first release cannot run it
    is_unreleased: bool = False  # no release can

    @property
    def is_of_qscan(self) -> bool:
        return self.commands[0].startswith("qscan ")


@dataclass(frozen=True)
class Qscan:
    start: Sequence[str]
    folder: Path

    def run(self, command: str, cold: bool = False) -> Cost:
        program, *arguments = shlex.split(command)
        words = [*self.start, *arguments] if program == "qscan" else [program, *arguments]
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
            started = time.perf_counter()
            done = subprocess.run(
                words, cwd=self.folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            )
            seconds = time.perf_counter() - started
        log = done.stderr.decode(errors="replace")
        if done.returncode:
            sys.exit(f"{command}: exit status {done.returncode}: {log[-2000:]}")
        memory = re.search(r"peak memory (\d+) MB", log)
        return Cost(seconds, float(memory[1]) if memory else 0.0)

    def time(self, case: Case) -> Cost:
        costs = [self.run(command, case.cold) for command in case.commands]
        return Cost(sum(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


class Timer:
    def __init__(self, current: Qscan, release: Qscan, rounds: int, is_first_release: bool) -> None:
        self.current = current
        self.release = release
        self.rounds = rounds
        self._is_first_release = is_first_release
        self.release_costs: dict[str, tuple[Cost, Cost]] = {}  # by title: this code's, and the release's

    def race(self, *cases: Case) -> list[Cost]:
        """Each case's least time and memory over the rounds."""
        runs = [(case, qscan) for case in cases for qscan in self._timed_with(case)]
        for case, qscan in runs:
            for command in case.preparation:
                qscan.run(command)
        rounds = [[qscan.time(case) for case, qscan in runs] for _ in range(self.rounds)]
        best = {
            (case.title, qscan.folder): Cost(min(cost.seconds for cost in costs), min(cost.megabytes for cost in costs))
            for (case, qscan), costs in zip(runs, zip(*rounds, strict=True), strict=True)
        }
        for case, qscan in runs:
            if qscan is self.release:
                self.release_costs[case.title] = best[case.title, self.current.folder], best[case.title, qscan.folder]
                print(case.title, *self.release_costs[case.title], sep="; ", file=sys.stderr)
        return [best[case.title, self.current.folder] for case in cases]

    def prepare(self, command: str) -> None:
        """Makes what a new case reads, for each qscan that will run it."""
        for qscan in self._timed_with(Case(command, [command], is_new=True)):
            qscan.run(command)

    def of_release(self, case: Case) -> Cost:
        """In the last race that had it."""
        return self.release_costs[case.title][1]

    def _timed_with(self, case: Case) -> list[Qscan]:
        is_in_release = case.is_of_qscan and not case.is_unreleased and not (case.is_new and self._is_first_release)
        return [self.current, self.release] if is_in_release else [self.current]
