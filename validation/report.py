"""Writes the tables and the figure, and judges the results."""

import re
from collections.abc import Sequence
from pathlib import Path

import matplotlib.style

from qscan_cli.output.plots.style import RC
from validation.cell import Cell, Results
from validation.figure import figure
from validation.limits import faults
from validation.tables import tables

DOCS = Path("docs")


def report(cells: Sequence[Cell], results: Results, folder: Path, into_docs: bool) -> list[str]:
    """Writes the report, and returns the limits that were missed."""
    made = tables(cells, results)
    (folder / "report.md").write_text("".join(f"## {name}\n\n{table}\n\n" for name, table in made.items()))
    with matplotlib.style.context(["default", RC]):
        figure(results).savefig((DOCS if into_docs else folder) / "validation.png", dpi=130)
    if into_docs:
        page = DOCS / "validation.md"
        marked = r"<!-- (\w+) -->\n.*?<!-- end -->"
        page.write_text(
            re.sub(marked, lambda m: f"<!-- {m[1]} -->\n{made[m[1]]}\n<!-- end -->", page.read_text(), flags=re.S)
        )
    print((folder / "report.md").read_text())
    return faults(cells, results)
