"""Simulated cohorts, made once by `qscan simulate` and shared by the benchmark and the validation."""

import subprocess
import sys
from pathlib import Path

from filelock import FileLock

QSCAN = [sys.executable, "-m", "qscan_cli"]
FOLDER = Path("build/cohorts")


def cohort(folder: Path, samples: int, megabases: int, traits: int = 1) -> str:
    """The prefix of its files."""
    folder.mkdir(parents=True, exist_ok=True)
    prefix = str(folder / f"n{samples}_{megabases}mb")
    with FileLock(f"{prefix}.lock"):
        if not Path(f"{prefix}.simulate.log").exists():
            print(f"Simulating {prefix}, once", file=sys.stderr)
            size = f"--samples {samples} --length {megabases}e6"
            subprocess.run([*QSCAN, "simulate", "-q", "-o", prefix, *size.split(), f"--traits={traits}"], check=True)
    return prefix


def paper_cohort(folder: Path, samples: int) -> str:
    return cohort(folder, samples, 10, traits=100)
