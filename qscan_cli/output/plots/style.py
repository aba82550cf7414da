"""One look for every figure: Okabe and Ito's colours, which colour-blind readers can tell apart."""

import math
from typing import Any

from qscan_cli.base.limits import TAIL_REPLICATES
from qscan_cli.base.log import printable
from qscan_cli.scan.report import Region

BLUE, VERMILION, SKY, GREEN, PURPLE = "#0072B2", "#D55E00", "#56B4E9", "#009E73", "#CC79A7"
GREYS = ("#4D4D4D", "#A6A6A6")
Z_95 = 1.96
WIDTH = 7.2  # inches: a journal's two columns
THRESHOLD: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
RC: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "qscan",
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "text.usetex": False,
}


def label(name: str, most: int = 40) -> str:
    name = printable(name)
    return name if len(name) <= most else name[: most - 1] + "…"


def statistic_name(statistic: str) -> str:
    return {"q": "Q", "m": "M", "omnibus": "omnibus t", "genes": "t"}.get(statistic, statistic)


def p_value(region: Region, replicates: int) -> str:
    """Beyond all the replicates it shows the extrapolation, or else that p_fwer is only a bound."""
    if region.p_fwer > 1 / (replicates + 1):
        return f"p_fwer = {region.p_fwer:.2g}"
    if replicates < TAIL_REPLICATES or math.isnan(region.p_tail):
        return f"p_fwer ≤ {region.p_fwer:.2g}"
    return f"p_tail = {region.p_tail:.1g}"
