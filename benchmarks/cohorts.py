"""Simulated cohorts, made once by `qscan simulate` and shared by the benchmark and the validation."""

import subprocess
import sys
from pathlib import Path

from filelock import FileLock

QSCAN = [sys.executable, "-m", "qscan_cli"]
FOLDER = Path("build/cohorts")


def cohort(
    folder: Path,
    samples: int,
    megabases: int,
    traits: int = 1,
    related_share: float = 0,
    size: int = 4,
    chromosomes: int = 1,
) -> str:
    """The prefix of its files. `size` is that of each family."""
    name = f"n{samples}_{megabases}mb" + (f"_{related_share:g}_in_{size}" if related_share else "")
    name += f"_x{chromosomes}" if chromosomes > 1 else ""
    options = f"--samples {samples} --length {megabases}e6 --traits {traits} --chromosomes {chromosomes}"
    if related_share:
        options += f" --related-share {related_share} --pedigree-size {size} --heritability 0.5"
    return _simulated(folder, name, options)


def paper_cohort(folder: Path, samples: int) -> str:
    return cohort(folder, samples, 10, traits=100)


def dense_cohort(folder: Path, samples: int, length: int, related_share: float = 0, chromosomes: int = 1) -> str:
    """The prefix of PLINK 2 files as dense as a biobank's, with one normal trait."""
    name = f"dense_n{samples}_{length // 1000}kb" + (f"_{related_share:g}" if related_share else "")
    name += f"_x{chromosomes}" if chromosomes > 1 else ""
    options = f"--samples {samples} --length {length} --related-share {related_share} --chromosomes {chromosomes}"
    return _simulated(folder, name, f"{options} --regions 0 --density biobank --format pgen")


def _simulated(folder: Path, name: str, options: str) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    prefix = str(folder / name)
    with FileLock(f"{prefix}.lock"):
        if not Path(f"{prefix}.simulate.log").exists():
            print(f"Simulating {prefix}, once", file=sys.stderr)
            subprocess.run([*QSCAN, "simulate", "-q", "-o", prefix, *options.split()], check=True)
    return prefix
