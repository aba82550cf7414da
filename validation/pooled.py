"""Error rates pooled over cells, which show an excess that is too small for any one cell to show."""

from collections import defaultdict
from collections.abc import Sequence

from validation.cell import Cell, Result, Results

LIMIT = 0.055


def scans(result: Result) -> Results:
    return {"scans under `resample`": result}


def meta_analyses(result: Result) -> Results:
    """A meta-analysis has a null of its own, and its statistics share their traits, so each is a pool apart."""
    return {f"meta-analysis, `{statistic}`": own for statistic, own in result["statistics"].items()}


def dense_scans(result: Result) -> Results:
    return {"the omnibus at a biobank's density": result}


def dense_meta_analyses(result: Result) -> Results:
    return {"meta-analysis at a biobank's density": result}


def scans_of_genes(result: Result) -> Results:
    return {"`genes`": result}


def times_to_events(result: Result) -> Results:
    return {"times to an event": result}


def pooled_rates(cells: Sequence[Cell], results: Results) -> Results:
    pools = defaultdict(list)
    for cell in cells:
        if cell.pool:
            for name, rates in cell.pool(results[cell.name]).items():
                pools[name].append(rates)
    return {name: _pool(members) for name, members in pools.items()}


def faults(cells: Sequence[Cell], results: Results) -> list[str]:
    return [
        f"{name}: the pooled FWER, {pool['rates']['0.05']:.4f}, is not under {LIMIT}"
        for name, pool in pooled_rates(cells, results).items()
        if pool["rates"]["0.05"] >= LIMIT
    ]


def _pool(members: Sequence[Result]) -> Result:
    traits = sum(member["worth"] for member in members)
    rate = sum(member["rates"]["0.05"] * member["worth"] for member in members) / traits
    return {"cells": len(members), "worth": traits, "rates": {"0.05": rate}}
