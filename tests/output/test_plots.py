"""The figures."""

from pathlib import Path

import numpy as np
import pytest

from qscan_cli.output.plots.carriers import MOST_POINTS, evenly_by_rank
from tests.helpers import (
    DATA,
    SCAN,
    TABLES,
    fails,
    ok,
)

pytestmark = pytest.mark.usefixtures("cohort")


def test_plots():
    Path("genes.bed").write_text("chr1\t1\t500000\tGENE\nchr2\t1\t500000\tGENE\n")
    ok(f"{SCAN} --plot --genes genes.bed -o out")
    ok(f"sliding --vcf g.vcf {TABLES} -o out")
    kinds = ["landscape", "null", "qq", "R1", "R2", "R3"]
    assert all(Path(f"out.y.{kind}.png").read_bytes().startswith(b"\x89PNG") for kind in kinds)
    ok("plot out.qscan --format pdf --max-regions 1 -o out")
    assert [Path(f"out.y.{kind}.pdf").exists() for kind in kinds] == [True, True, True, True, False, False]
    ok("plot out.qscan --format svg --sliding out.sliding.tsv -o out")
    assert "Fixed windows" in Path("out.y.landscape.svg").read_text() and "GENE" in Path("out.y.R1.svg").read_text()
    fails("plot out.qscan --sliding p.tsv -o out", "not a table from `qscan sliding`")
    log = ok(f"{SCAN} --top 0 --threshold 99 --plot -o out").stderr
    assert not list(Path().glob("out.y.R*.png"))  # no close-up of the earlier scan stays
    assert "such as out.y.landscape.pdf, out.y.landscape.svg, are of an earlier scan" in log
    assert "out.y.landscape.png" in ok(f"{SCAN} -o out").stderr
    Path("other.y.y.landscape.png").touch()  # of the prefix other.y
    assert "earlier scan" not in ok(f"{SCAN} -o other").stderr


@pytest.mark.parametrize(("version", "label"), [("v2", "One-step log odds ratio"), ("v3", "Log odds ratio")])
def test_a_forest_says_which_estimates_it_shows(version, label):
    ok(f"plot {DATA}/saved/{version}-meta.qscan --max-regions 1 --format svg -o out")
    assert label in Path("out.case.R1.forest.svg").read_text()


@pytest.mark.parametrize("n", [1, MOST_POINTS, MOST_POINTS + 1, 100_000])
def test_a_group_of_any_size_shows_its_points_and_its_extremes(n):
    shown = evenly_by_rank(np.random.default_rng(0).permutation(n))
    assert len(set(shown)) == min(n, MOST_POINTS) and (shown.min(), shown.max()) == (0, n - 1)
    assert abs(np.median(shown) - (n - 1) / 2) <= 0.5
