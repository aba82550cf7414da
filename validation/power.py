"""Detection of planted regions, and what `stepwise` makes of their shadows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings, StepwiseRules
from qscan_cli.scan.report import make_report
from qscan_cli.scan.sliding import slide
from qscan_cli.scan.stepwise import TraitVerdicts, stepwise
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import Planter, Signal, draw_covariates, draw_trait
from qscan_cli.stats.layouts import Grid
from validation.cell import Result
from validation.harness import Drawn, Genotypes, with_new_seed

# The traits are normal, so the paper's null holds, and one set of replicates serves them all.
BASE = Settings(null="gaussian", alpha=(0.01,))
SCANS = {
    "q": BASE,
    "m": replace(BASE, statistic="m"),
    "z": replace(BASE, statistic="z"),
    "q, beta": replace(BASE, weights="beta:1,25"),
    "z, beta": replace(BASE, statistic="z", weights="beta:1,25"),
}
GRID = Grid(4000, 2000)
TOGETHER, SHADOWS_TOGETHER = 500, 200
ORDERS = ("bf", "statistic")


def _planted(
    genotypes: Genotypes, planter: Planter, scenario: Scenario, rng: np.random.Generator
) -> tuple[Drawn, list[Signal]]:
    genetic, signals = planter.plant(scenario, rng)
    x = draw_covariates(genotypes.n, rng)
    return Drawn("gaussian", x, [draw_trait(values, x, scenario, rng) for values in genetic]), signals


def _reported(
    genotypes: Genotypes, drawn: Drawn, method: str, positions: Array, rng: np.random.Generator
) -> list[list[tuple[int, int]]]:
    """For each trait, the significant regions as ranges of variants."""
    analysis = genotypes.prepare(drawn, with_new_seed(SCANS.get(method, BASE), rng))
    if method in SCANS:
        report = make_report(genotypes.scan(analysis))
        indexes = ([region.window.indexes for region in trait.significant] for trait in report.traits)
        return [[(own.start, own.stop) for own in of_trait] for of_trait in indexes]
    reported = []
    results, _ = slide(analysis, genotypes.stream(analysis), GRID)
    for result in results:
        starts = np.concatenate([tested.start_pos[result.significant(tested.p_skat)] for tested in result.windows])
        reported.append(list(zip(*np.searchsorted(positions, [starts, starts + GRID.window]).tolist(), strict=True)))
    return reported


def measure(genotypes: Genotypes, scenario: Scenario, methods: Sequence[str], seed: int) -> Result:
    """Each method's detection rate and Jaccard index on the same traits, with standard errors."""
    rng = np.random.default_rng(seed)
    planter = Planter(genotypes, genotypes.intervals)
    (positions,) = planter.positions.values()
    jaccard = defaultdict(list)
    for _ in range(0, scenario.traits, TOGETHER):
        drawn, signals = _planted(genotypes, planter, replace(scenario, traits=min(TOGETHER, scenario.traits)), rng)
        for method in methods:
            reported = _reported(genotypes, drawn, method, positions, rng)
            for signal in signals:
                a, b = signal.first, signal.first + signal.size
                shares = ((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in reported[signal.trait])
                jaccard[method].append(max([0.0, *shares]))
    rates = {
        method: {
            "detection": np.mean(np.array(values) > 0),
            "jaccard": np.mean(values),
            "jaccard_se": np.std(values) / len(values) ** 0.5,
        }
        for method, values in jaccard.items()
    }
    return {"regions": scenario.traits * scenario.regions, "variants": len(positions), "methods": rates}


def shadows(genotypes: Genotypes, scenario: Scenario, seed: int) -> Result:
    """A shadow is a significant region that overlaps no planted one. Both orders are tried on the same traits."""
    rng = np.random.default_rng(seed)
    planter = Planter(genotypes, genotypes.intervals)
    totals = {order: Counter() for order in ORDERS}
    for _ in range(0, scenario.traits, SHADOWS_TOGETHER):
        drawn, signals = _planted(genotypes, planter, replace(scenario, traits=SHADOWS_TOGETHER), rng)
        analysis = genotypes.prepare(drawn, with_new_seed(Settings(null="gaussian"), rng))
        report = make_report(genotypes.scan(analysis))
        for order in ORDERS:
            for t, judged in enumerate(stepwise(report, analysis, genotypes, StepwiseRules(order=order))):
                totals[order].update(_placing(judged, [signal.interval for signal in signals if signal.trait == t]))
    return {"traits": scenario.traits, "orders": totals}


def _placing(judged: TraitVerdicts, truth: Sequence[Interval]) -> dict[str, int]:
    regions = [(verdict.region.interval, verdict.shadow_of is None) for verdict in judged.verdicts]
    false = [independent for interval, independent in regions if not any(map(interval.overlaps, truth))]
    on_truth = [[independent for interval, independent in regions if interval.overlaps(true)] for true in truth]
    return {
        "shadows": len(false),
        "removed": false.count(False),
        "all_found": int(all(on_truth)),
        "all_kept": int(all(map(any, on_truth))),
    }
