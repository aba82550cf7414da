"""Random damage to tables."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from qscan_cli.cohort.columns import MissingCodes, read_columns
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.files.tables import read_table
from tests.damage import damage, outcome, write_small_cohort
from tests.helpers import SCAN, run

pytestmark = pytest.mark.bounds
EXAMPLES = 200


def damage_covariates(seed):
    path = Path("c.tsv")
    path.write_bytes(damage(path.read_bytes(), np.random.default_rng(seed), start=12, alphabet=b"\t\n.0129-A,; "))


def as_qscan_reads_it(ids):
    """The age and sex in c.tsv of each genotyped sample that has a row."""
    table = SampleTable("c.tsv", read_table("c.tsv", None), None, Genotyped(ids), [])
    columns = read_columns(table, ["age", "sex"], MissingCodes([], []))
    rows = zip(ids, table.rows, strict=True)
    return {name: [column.values[row] for column in columns] for name, row in rows if row >= 0}


def as_it_plainly_reads(ids):
    """The age and sex in c.tsv of each genotyped sample that has a row, found without qscan."""
    values = {}
    for line in Path("c.tsv").read_text().splitlines()[1:]:
        name, *cells = (cell.strip() for cell in line.split("\t"))
        if name in ids:  # nothing in the other rows counts
            assert name not in values and len(cells) >= 2 and not any(cells[2:])
            values[name] = [np.nan if cell in ("", ".") else float(cell.replace(",", ".")) for cell in cells[:2]]
    return values


def test_a_whole_table_is_accepted_with_its_values():
    cohort = write_small_cohort()
    assert outcome(SCAN)
    assert as_qscan_reads_it(cohort.ids) == dict(zip(cohort.ids, cohort.x.tolist(), strict=True))


def test_a_damaged_table_gives_its_own_result_or_an_error():
    seen = Counter()
    for seed in range(EXAMPLES):
        ids = write_small_cohort().ids
        whole = as_it_plainly_reads(ids)
        damage_covariates(seed)
        if (result := outcome(SCAN)) is None:
            error = run(SCAN).stderr.splitlines()[-1]
            assert "c.tsv" in error or "too few" in error, f"seed {seed}"
            seen["refused"] += 1
            continue
        values = as_it_plainly_reads(ids)
        np.testing.assert_equal(as_qscan_reads_it(ids), values, err_msg=f"seed {seed}")
        rows = "".join(f"{name}\t{age}\t{sex}\n" for name, (age, sex) in values.items())
        Path("c.tsv").write_text("IID\tage\tsex\n" + rows)
        assert outcome(SCAN) == result, f"seed {seed}"
        seen["accepted with other values" if values != whole else "unharmed"] += 1
    assert seen["accepted with other values"] >= EXAMPLES // 5
    assert seen["refused"] >= EXAMPLES // 5
