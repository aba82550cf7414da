"""Detection of planted regions, and what `stepwise` makes of their shadows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qscan_cli import sliding
from qscan_cli.arrays import Array
from qscan_cli.regions import Region
from qscan_cli.results.findings import Findings
from qscan_cli.settings import Settings
from qscan_cli.simulate.design import Design
from qscan_cli.simulate.signals import Planter, Signal, draw_covariates, draw_trait
from qscan_cli.stepwise import stepwise
from qscan_cli.study import Study
from qscan_cli.workers import Workers
from validation.harness import Drawn, Genotypes

# The traits are normal, so the paper's null holds, and one set of replicates serves them all.
BASE = Settings(null="gaussian", alpha=(0.01,))
SCANS = {
    "q": BASE,
    "m": replace(BASE, statistic="m"),
    "z": replace(BASE, statistic="z"),
    "q, beta": replace(BASE, weights="beta:1,25"),
    "z, beta": replace(BASE, statistic="z", weights="beta:1,25"),
}
GRID = sliding.Grid(4000, 2000)
TOGETHER = 500


def _planted(
    genotypes: Genotypes, planter: Planter, design: Design, rng: np.random.Generator
) -> tuple[Study, list[Signal]]:
    genetic, signals = planter.plant(design, rng)
    x = draw_covariates(genotypes.n, rng)
    return Drawn("gaussian", x, [draw_trait(values, x, design, rng) for values in genetic]).study(), signals


def _reported(
    genotypes: Genotypes, study: Study, method: str, positions: Array, seed: int
) -> list[list[tuple[int, int]]]:
    """For each trait, the significant regions as ranges of variants."""
    if method in SCANS:
        findings = Findings(genotypes.scan(study, replace(SCANS[method], seed=seed)))
        return [
            [
                (each.stretch.first + each.within.start, each.stretch.first + each.within.stop)
                for each in findings.significant(tally)
            ]
            for tally in findings.part.tallies
        ]
    with Workers() as workers:
        results = sliding.slide(study, BASE, GRID, genotypes, genotypes.regions, workers)
    reported = []
    for pieces in results.values():
        level = BASE.alpha[0] / sliding.n_windows(pieces)
        starts = np.concatenate([piece.starts[piece.p[:, 0, t] <= level] for piece, t in pieces])
        reported.append(list(zip(*np.searchsorted(positions, [starts, starts + GRID.window]).tolist(), strict=True)))
    return reported


def measure(genotypes: Genotypes, design: Design, methods: Sequence[str], seed: int) -> dict[str, Any]:
    """Each method's detection rate and Jaccard index on the same traits, with standard errors."""
    rng, planter = np.random.default_rng(seed), Planter(genotypes, genotypes.regions)
    (positions,) = planter.positions.values()
    jaccard = defaultdict(list)
    for _ in range(0, design.traits, TOGETHER):
        study, signals = _planted(genotypes, planter, replace(design, traits=min(TOGETHER, design.traits)), rng)
        for method in methods:
            reported = _reported(genotypes, study, method, positions, int(rng.integers(2**62)))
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
    return {"regions": design.traits * design.regions, "variants": len(positions), "methods": rates}


def shadows(genotypes: Genotypes, design: Design, seed: int) -> dict[str, Any]:
    """A shadow is a significant region that overlaps no planted one."""
    study, signals = _planted(genotypes, Planter(genotypes, genotypes.regions), design, np.random.default_rng(seed))
    findings = Findings(genotypes.scan(study, Settings(null="gaussian", seed=seed)))
    by_trait = defaultdict(list)
    with Workers() as workers:
        for verdict in stepwise(findings, study, genotypes, workers):
            by_trait[verdict.trait].append((Region(verdict.chrom, verdict.start, verdict.end), verdict.independent))
    totals = dict.fromkeys(["shadows", "removed", "all_found", "all_kept", "as_many"], 0)
    for t, analysis in enumerate(study.analyses):
        truth, regions = (
            [signal.place for signal in signals if signal.trait == t],
            by_trait[analysis.info.name],
        )
        false = [independent for place, independent in regions if not any(map(place.overlaps, truth))]
        on_truth = [[independent for place, independent in regions if place.overlaps(true)] for true in truth]
        totals["shadows"] += len(false)
        totals["removed"] += false.count(False)
        totals["all_found"] += all(on_truth)
        totals["all_kept"] += all(map(any, on_truth))
        totals["as_many"] += all(on_truth) and sum(independent for _, independent in regions) >= len(truth)
    return totals | {"traits": design.traits}
