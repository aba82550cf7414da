"""Error rates pooled over cells, which show an excess that is too small for any one cell to show."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from validation import meta

LIMIT = 0.055
# Not among them: ignored kinship, household effects and affected siblings, which the model does not describe.
RIGHT_MODEL = re.compile(
    r"beyond \| .* \| (resample|z, beta)|discrete \| .*|omnibus \| .*|paper \| . \| binary \| .*"
    r"|families \| .* \| genes alone \| kinship"
)


def pooled_rates(results: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A meta-analysis has a null of its own, and its statistics share their traits, so each is a pool apart."""
    pools = {"scans under `resample`": [cell for name, cell in results.items() if RIGHT_MODEL.fullmatch(name)]}
    for statistic in meta.STATISTICS:
        pools[f"meta-analysis, `{statistic}`"] = [
            cell["statistics"][statistic] for name, cell in results.items() if name.startswith("meta |")
        ]
    return {name: _pool(cells) for name, cells in pools.items()}


def faults(results: Mapping[str, dict[str, Any]]) -> list[str]:
    return [
        f"{name}: the pooled FWER, {pool['rates']['0.05']:.4f}, is not under {LIMIT}"
        for name, pool in pooled_rates(results).items()
        if pool["rates"]["0.05"] >= LIMIT
    ]


def _pool(cells: Sequence[dict[str, Any]]) -> dict[str, Any]:
    traits = sum(cell["worth"] for cell in cells)
    rate = sum(cell["rates"]["0.05"] * cell["worth"] for cell in cells) / traits
    return {"cells": len(cells), "worth": traits, "rates": {"0.05": rate}}
