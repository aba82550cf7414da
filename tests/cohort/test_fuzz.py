"""Random damage to tables."""

from pathlib import Path

import pytest
from hypothesis import given, settings

from tests.damage import damage, outcome, randoms, write_small_cohort
from tests.helpers import SCAN

pytestmark = pytest.mark.bounds


@settings(max_examples=200)
@given(randoms)
def test_a_damaged_table_gives_its_own_result_or_an_error(rng):
    cohort = write_small_cohort()
    text = damage(Path("c.tsv").read_bytes(), rng, start=12, alphabet=b"\t\n.0129-A,; ")
    Path("c.tsv").write_bytes(text)
    if (result := outcome(SCAN)) is None:
        return
    # What was accepted must mean what it plainly says.
    rows = [
        [cell.strip() for cell in line.split("\t")] for line in text.decode().splitlines()[1:] if line.strip("\t ,;")
    ]
    rows = [row for row in rows if row[0] in cohort.ids]  # nothing in the others counts
    assert all(len(row) >= 3 and not any(row[3:]) for row in rows)
    clean = [
        [row[0], *("NA" if cell in ("", ".") else repr(float(cell.replace(",", "."))) for cell in row[1:3])]
        for row in rows
    ]
    Path("c.tsv").write_text("IID\tage\tsex\n" + "".join("\t".join(row) + "\n" for row in clean))
    assert outcome(SCAN) == result
