"""A quick form of the validation."""

from dataclasses import replace
from pathlib import Path

from tests.helpers import ok
from validation import error_rate, meta, pooled
from validation.cells import BEYOND, OWN_NULL, Cells
from validation.harness import Genotypes


def test_the_default_null_holds_with_few_cases_and_the_papers_does_not():
    ok("simulate --samples 1500 --length 1.5e5 --regions 0 -o null")
    genotypes, make = Genotypes("null.vcf.gz"), BEYOND["1% cases"].make
    default = error_rate.measure(genotypes, make, OWN_NULL, 300, 1, seed=0)
    assert error_rate.faults(default, n_tests=2) == []
    papers = error_rate.measure(genotypes, make, replace(OWN_NULL, null="gaussian"), 100, 1, seed=0)
    assert "above 0.05" in error_rate.faults(papers, n_tests=2)[0]


def every_cell_at(rate):
    cell = {"worth": 1000, "rates": {"0.05": rate, "0.01": 0.01}}
    names = dict(Cells(Path(), real=None, paper_length=False).all())
    return dict.fromkeys(names, cell | {"statistics": dict.fromkeys(meta.STATISTICS, cell)})


def test_the_pooled_limit_fails_an_excess_that_each_cell_passes():
    results = every_cell_at(0.06)
    assert error_rate.faults(results["beyond | normal | resample"], n_tests=2) == []
    assert len(pooled.faults(results)) == 3
    assert pooled.faults(every_cell_at(0.05)) == []


def test_cells_with_a_wrong_model_are_not_pooled():
    wrong = ("ignored", "household", "affected siblings", "gaussian", "bernoulli", "continuous")
    results = every_cell_at(0.05)
    results |= {name: cell for name, cell in every_cell_at(1).items() if set(name.split(" | ")) & set(wrong)}
    pool = pooled.pooled_rates(results)["scans under `resample`"]
    assert pool["cells"] == 15 + 5 + 10 + 12 + 6 + 5 and round(pool["rates"]["0.05"], 9) == 0.05
