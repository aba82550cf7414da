"""The figure of `qscan inspect`: a trait among a region's carriers and the others."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qscan_cli.base.arrays import Array
from qscan_cli.output.plots.style import GREYS, VERMILION, WIDTH, Z_95, label
from qscan_cli.scan.inspection import Inspected, carriers_of

COLOURS = (GREYS[0], VERMILION)
MOST_POINTS = 500


def carriers_figure(inspected: Inspected) -> Figure:
    question = inspected.question
    trait = question.trait
    assert trait
    is_carrier = np.zeros(len(trait.values), bool)
    is_carrier[[sample for _, sample, _ in carriers_of(inspected)]] = True
    groups = {"others": ~is_carrier, "carriers": is_carrier}
    groups = {f"{own.sum():,} {name}": own for name, own in groups.items() if own.any()}
    figure = Figure((0.55 * WIDTH, 3.2), layout="constrained")
    axes, fit = figure.subplots(), trait.model.fit
    if fit.follow_up:
        for (name, own), colour in zip(groups.items(), COLOURS, strict=False):
            axes.step(*fit.follow_up.kaplan_meier(own), where="post", color=colour, linewidth=1.1, label=name)
        axes.set(xlabel=label(trait.name), ylabel="Share without an event (Kaplan–Meier)", ylim=(None, 1.0))
        axes.legend(loc="lower left")
    else:
        draw = _case_share if trait.model.fit.family.is_binary else _values
        for x, (own, colour) in enumerate(zip(groups.values(), COLOURS, strict=False)):
            draw(axes, x, trait.values[own], colour)
        axes.set_xticks(range(len(groups)), list(groups))
        axes.set(
            xlim=(-0.6, len(groups) - 0.4),
            ylabel="Cases (%), with 95% interval" if fit.family.is_binary else label(trait.name),
        )
        axes.set_ylim(bottom=0 if fit.family.is_binary else None)
    axes.set_title(
        f"{label(trait.name, 18)} {label(question.region.name, 26)}\n{_effect(inspected, fit.family.effect)}"
    )
    return figure


def _effect(inspected: Inspected, ratio: str | None) -> str:
    """`ratio` names the exponential of an effect, unless effects are in the trait's own unit."""
    if math.isnan(inspected.beta):
        return "the covariates explain it"
    values = inspected.beta + Z_95 * inspected.se * np.array([0, -1, 1])
    middle, low, high = np.exp(values) if ratio else values
    return f"adjusted {ratio or 'effect'} {middle:.3g} ({low:.3g} to {high:.3g}) per allele".replace("-", "−")


def _case_share(axes: Axes, x: int, cases: Array, colour: str) -> None:
    """The interval is Wilson's."""
    n, share = len(cases), cases.mean()
    half = Z_95 * math.sqrt(share * (1 - share) / n + Z_95**2 / (4 * n * n))
    ends = (share + Z_95**2 / (2 * n) + np.array([-half, half])) / (1 + Z_95**2 / n)
    axes.plot([x, x], 100 * ends, color=colour, linewidth=1)
    axes.plot(x, 100 * share, "s", color=colour, ms=5, clip_on=False)
    axes.annotate(f"{cases.sum():,.0f} cases", (x, 100 * share), xytext=(7, 0), textcoords="offset points", va="center")


def _values(axes: Axes, x: int, values: Array, colour: str) -> None:
    lines = {"color": colour, "linewidth": 0.9}
    parts: dict[str, Any] = {f"{part}props": lines for part in ("box", "whisker", "cap", "median")}
    axes.boxplot(values, positions=[x], widths=0.55, whis=(2.5, 97.5), showfliers=False, manage_ticks=False, **parts)
    shown = evenly_by_rank(values)
    spread = (np.arange(len(shown)) * 0.618 % 1 - 0.5) * 0.45
    axes.plot(x + spread, shown, "o", ms=2.5, mew=0, color=colour, alpha=0.6)


def evenly_by_rank(values: Array) -> Array:
    """Picks at most MOST_POINTS, with the lowest and the highest."""
    return np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), MOST_POINTS)).round().astype(int)]
