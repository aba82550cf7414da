"""Times whole processes round by round, so that a slow spell of the machine falls on all alike."""

import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.cohorts import QSCAN

ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for the peers


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # 0 where the program does not say

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s" if self.seconds < 100 else f"{self.seconds:,.0f} s"

    def for_each_megabase(self, start_up: "Cost", bases: int) -> "Cost":
        return Cost((self.seconds - start_up.seconds) * 1e6 / bases, self.megabytes)


class Timer:
    """In a command, `qscan` stands for this code, and `release` for the release. All run in one folder."""

    def __init__(self, release: Sequence[str], folder: Path) -> None:
        self.folder = folder
        self._programs = {"qscan": QSCAN, "release": release}

    def run(self, command: str) -> Cost:
        """A run that compiled kernels does not count."""
        program, *arguments = shlex.split(command)
        words = [*self._programs.get(program, [program]), *arguments]
        started = time.perf_counter()
        done = subprocess.run(
            words, cwd=self.folder, env=os.environ | ONE_CORE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        seconds = time.perf_counter() - started
        log = done.stderr.decode(errors="replace")
        if done.returncode:
            sys.exit(f"{command}: exit status {done.returncode}: {log[-2000:]}")
        if "compiling" in log.lower():
            return self.run(command)
        memory = re.search(r"peak memory (\d+) MB", log)
        return Cost(seconds, float(memory[1]) if memory else 0.0)

    def race(self, *commands: str, rounds: int = 3) -> list[Cost]:
        """Gives each command's least time, and its most memory."""
        by_round = [[self.run(command) for command in commands] for _ in range(rounds)]
        return [
            Cost(min(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))
            for costs in zip(*by_round, strict=True)
        ]


def of_the_release(command: str) -> str:
    return f"release{command.removeprefix('qscan')}.release"
