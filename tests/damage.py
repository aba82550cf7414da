"""Random damage to files, and what qscan may make of it."""

from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from tests.helpers import Cohort, run

randoms = st.integers(0, 2**32).map(np.random.default_rng)


def pick(rng, options):
    """`rng.choice`, in a tenth of the time."""
    return options[int(rng.random() * len(options))]


def damage(data, rng, start=0, alphabet=b"\t\n\r/|:.,;=#\0 0129-+eA\xff"):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.integers(min(start, len(data)), len(data) + 1)
        noise = bytes(rng.choice(list(alphabet), rng.choice([0, 1, 1, 1, 4])).tolist())
        data[at : at + rng.choice([0, 1, 1, 1, 3, 10**6], p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.1])] = noise
    return bytes(data)


@cache
def _small_cohort():
    """The cohort, and its files' content by their names."""
    return Cohort(1, n=40, m=60).write(), {name: Path(name).read_bytes() for name in ("g.vcf", "p.tsv", "c.tsv")}


def write_small_cohort():
    """Undamaged again, for the next example."""
    cohort, files = _small_cohort()
    for name, data in files.items():
        Path(name).write_bytes(data)
    return cohort


def outcome(command):
    """The table, or None after one line of error and no files."""
    for path in Path().glob("out.*"):
        path.unlink()
    result = run(f"{command} -q -o out")
    if result.exit_code == 0:
        return Path("out.regions.tsv").read_text()
    assert result.exit_code == 1 and result.stderr.splitlines()[-1].startswith("Error: ")
    assert not list(Path().glob("out.*")) and not list(Path().glob(".qscan*"))
    return None
