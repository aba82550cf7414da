"""A quick form of the validation, and checks of what its cells declare."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ok
from validation import error_rate, limits, meta, pooled
from validation.cell import Cell, NoLimit
from validation.cells import BEYOND, OWN_NULL, all_cells
from validation.cohorts import Cohorts
from validation.harness import Genotypes

COHORTS = Cohorts(Path(), real=Path("real.vcf.gz"))
CELLS = all_cells(COHORTS)
# These are parts of names. A cell that has none of them is taken for an error rate with the right model.
NO_ERROR_RATE = {"single variants", "power", "design", "meta power", "inflation", "shadows", "growth"}
WRONG_MODEL = {"ignored", "household", "affected siblings"}
OTHER_NULL = {"gaussian", "continuous", "bernoulli"}


def cells_without(parts):
    return [cell for cell in CELLS if parts.isdisjoint(cell.name.split(" | "))]


def at_rate(rate):
    """Makes a result that serves for a scan's error rate, and for a meta-analysis's."""
    rates = {"worth": 1000, "rates": {"0.05": rate, "0.01": 0.01}}
    return rates | {"statistics": dict.fromkeys(meta.STATISTICS, rates)}


def test_the_default_null_holds_with_few_cases_and_the_papers_does_not():
    ok("simulate --samples 1500 --length 1.5e5 --regions 0 -o null")
    genotypes = Genotypes("null.vcf.gz")
    make = BEYOND["1% cases"].make
    default = error_rate.measure(genotypes, make, OWN_NULL, 300, 1, seed=0)
    assert error_rate.faults(default, n_tests=2) == []
    papers = error_rate.measure(genotypes, make, replace(OWN_NULL, null="gaussian"), 100, 1, seed=0)
    assert "above 0.05" in error_rate.faults(papers, n_tests=2)[0]


def test_the_tables_bring_the_drawn_traits_covariates_kinship_and_samples_to_the_model():
    people = COHORTS.mixed_families()
    kept = np.arange(0, people.n, 2)
    drawn = replace(people.heritable("normal")(people.n, 2, np.random.default_rng(0)), analysed=kept)
    analysis = people.genotypes.prepare(drawn, OWN_NULL)
    design = np.column_stack([np.ones(people.n), drawn.covariates])[kept]
    for trait, values in zip(analysis.traits, drawn.values, strict=True):
        assert trait.model.has_relatives
        assert trait.samples.tolist() == kept.tolist()
        residuals = values[kept] - design @ np.linalg.lstsq(design, values[kept], rcond=None)[0]
        fit = trait.model.fit
        np.testing.assert_allclose(fit.residuals * fit.residual_sd, residuals, rtol=0, atol=1e-12)


def test_the_pooled_limit_fails_an_excess_that_each_cell_passes():
    cells = cells_without(NO_ERROR_RATE)
    names = [cell.name for cell in cells]
    assert limits.faults(cells, dict.fromkeys(names, at_rate(0.05))) == []
    faults = limits.faults(cells, dict.fromkeys(names, at_rate(0.06)))
    pools = ["scans under `resample`", "meta-analysis, `q`", "meta-analysis, `omnibus`"]
    assert [fault.partition(":")[0] for fault in faults] == pools


def test_an_error_rate_is_pooled_exactly_where_its_model_is_right_and_its_null_is_the_default():
    all_zero = {cell.name: at_rate(0) for cell in CELLS}

    def moves_a_pool(cell):
        pools = pooled.pooled_rates(CELLS, all_zero | {cell.name: at_rate(1)})
        return any(pool["rates"]["0.05"] > 0 for pool in pools.values())

    right = cells_without(NO_ERROR_RATE | WRONG_MODEL | OTHER_NULL)
    assert {cell.name for cell in CELLS if moves_a_pool(cell)} == {cell.name for cell in right}


def test_every_cell_is_held_by_a_limit_or_says_why_not():
    for cell in CELLS:
        assert cell.limits.reason if isinstance(cell.limits, NoLimit) else all(map(callable, cell.limits)), cell.name
    with pytest.raises(ValueError, match="needs a limit"):
        Cell("new", at_rate, limits=[], pool=None)
    with pytest.raises(TypeError, match="limits"):
        Cell("new", at_rate, pool=None)


def test_an_error_rate_far_too_high_is_a_fault_of_its_own_cell():
    for cell in cells_without(NO_ERROR_RATE):
        if cell.pool or not isinstance(cell.limits, NoLimit):
            faults = limits.faults([cell], {cell.name: at_rate(0.2)})
            assert any(fault.startswith(cell.name) for fault in faults), cell.name


def test_no_two_cells_share_a_file():
    assert len({cell.file_name for cell in CELLS}) == len(CELLS)
