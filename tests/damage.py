"""Random damage to files, and what qscan may make of it."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from tests.helpers import run

randoms = st.integers(0, 2**32).map(np.random.default_rng)


def pick(rng, options):
    """`rng.choice`, in a fifth of the time."""
    return options[rng.integers(len(options))]


def damage(data, rng, start=0, alphabet=b"\t\n\r/|:.,;=#\0 0129-+eA\xff"):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.integers(min(start, len(data)), len(data) + 1)
        noise = bytes(rng.choice(list(alphabet), rng.choice([0, 1, 1, 1, 4])).tolist())
        data[at : at + rng.choice([0, 1, 1, 1, 3, 10**6], p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.1])] = noise
    return bytes(data)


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
