"""A quick form of the validation, and checks of what its cells declare."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qscan_cli.base.settings import Settings
from qscan_cli.scan.report import make_report
from tests.helpers import ok
from validation import biobank, error_rate, limits, meta, pooled
from validation.cell import Cell, NoLimit
from validation.cells import BEYOND, OWN_NULL, all_cells
from validation.cohorts import Cohorts
from validation.harness import Drawn, Genotypes
from validation.near_signal import Detector, Method, Planted

COHORTS = Cohorts(Path(), real=Path("real.vcf.gz"))
CELLS = all_cells(COHORTS)
# These are parts of names. A cell that has none of them is taken for an error rate with the right model.
NO_ERROR_RATE = {"single variants", "power", "design", "meta power", "inflation", "shadows", "growth", "tail"}
NO_ERROR_RATE |= {"polygenic"}  # its null traits have common causal variants
NO_ERROR_RATE |= {"inspect"}  # it makes no search
WRONG_MODEL = {"ignored", "household", "affected siblings"}
OTHER_NULL = {"gaussian", "continuous", "bernoulli"}


def cells_without(parts):
    return [cell for cell in CELLS if parts.isdisjoint(cell.name.split(" | "))]


def at_rate(rate):
    """Makes a result that serves for a scan's error rate, and for a meta-analysis's."""
    rates = {"worth": 1000, "rates": {"0.05": rate, "0.01": 0.01}, "shares": {"0.05": rate}}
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
    pools += [
        "the omnibus at a biobank's density",
        "meta-analysis at a biobank's density",
        "`genes`",
        "times to an event",
    ]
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


def test_a_shared_null_and_a_scan_near_the_signal_find_what_a_whole_scan_does():
    ok("simulate --samples 2000 --length 6e4 --density biobank --format pgen --regions 0 -o dense")
    genotypes = Genotypes("dense.pgen")
    variants, rng = genotypes.rare_variants(), np.random.default_rng(0)
    settings = Settings(statistic="omnibus", replicates=99)

    def with_40_cases(liability):
        return (liability > np.sort(liability)[-41]).astype(int)

    def drawn(values):
        return Drawn("binomial", np.empty((genotypes.n, 0)), [values])

    planted, found = [], []
    for j in rng.choice(np.flatnonzero(variants.mac >= 60), 12):
        liability = rng.logistic(size=genotypes.n)
        liability[variants.carriers.of(j)[0]] += 1.8
        planted.append(Planted(with_40_cases(liability), np.array([j]), sign=-1))  # the wrong one, on purpose
        (trait,) = make_report(genotypes.scan(genotypes.prepare(drawn(planted[-1].values), settings))).traits
        found.append(any(j in region.window.indexes for region in trait.significant))
    assert 0 < sum(found) < len(found)
    detector = Detector(genotypes, drawn(with_40_cases(rng.random(genotypes.n))), settings)
    designs = {str(k): (lambda signal=signal: signal) for k, signal in enumerate(planted)}
    result = detector.measure(designs, {"on": Method(), "off": Method(corrected=False)}, traits=1)
    assert [own["on"] for own in result["found"].values()] == found
    assert sum(own["off"] for own in result["found"].values()) < sum(found)
    assert result["wrong_sign"] == result["found"]


@pytest.mark.parametrize(
    ("changes", "wrong_sign", "fault"),
    [
        ({}, 0, None),
        ({"burden": (0.75, 0.70)}, 0.03, None),
        ({"burden": (0.755, 0.70)}, 0, "burden is detected over 0.05 less"),
        ({"low-frequency": (0, 0.745)}, 0, "under 0.75 of the low-frequency"),
        ({"penetrant": (0, 0.29)}, 0, "under 0.70 on average"),
        ({"lowering": (0, 0.4)}, 0, "that lower the trait"),
        ({}, 0.05, "lack the sign"),
    ],
)
def test_each_limit_of_a_rare_disease_can_fail(changes, wrong_sign, fault):
    (cell,) = (cell for cell in CELLS if cell.name == "biobank | power | 1% cases")
    shares = dict.fromkeys([*biobank.FIVE_DESIGNS, biobank.LOWERING], (0.1, 0.8)) | changes
    result = {
        "found": {design: dict(zip(biobank.CORRECTIONS, own, strict=True)) for design, own in shares.items()},
        "wrong_sign": {design: {biobank.CORRECTED: wrong_sign * (design == "rare")} for design in shares},
    }
    faults = limits.faults([cell], {cell.name: result})
    assert [fault in text for text in faults] == ([True] if fault else [])
