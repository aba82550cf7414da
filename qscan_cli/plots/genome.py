"""The genome-wide figures: the landscape, and the null maxima."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qscan_cli.arrays import Array
from qscan_cli.log import count
from qscan_cli.plots.style import BLUE, GREYS, SKY, STATISTICS, THRESHOLD, VERMILION, WIDTH, label
from qscan_cli.regions import canonical
from qscan_cli.results.bins import BIN_BASES
from qscan_cli.results.findings import Findings
from qscan_cli.results.genes import Genes
from qscan_cli.results.part import Run, Tally
from qscan_cli.stats.threshold import p_fwer, threshold

MOST_LABELS = 12
LABEL_GAP = 0.09  # of the axis: a region nearer than this to a labelled, better one gets no label


class GenomeAxis:
    """Chromosomes side by side, in Mb. With one chromosome the axis is its position."""

    def __init__(self, runs: list[Run]) -> None:
        self.extents: dict[str, tuple[str, float, float]] = {}
        for run in sorted(runs, key=lambda run: run.region.order):
            key = canonical(run.region.chrom)
            _, first, last = self.extents.get(key, ("", run.first / 1e6, 0.0))
            self.extents[key] = run.region.chrom, min(first, run.first / 1e6), max(last, run.last / 1e6)
        total = max(sum(last - first for _, first, last in self.extents.values()), 1e-6)
        self._gap, self.shift = total * min(0.02, 0.15 / len(self.extents)), {}
        self.start = self.end = next(iter(self.extents.values()))[1]
        for key, (_, first, last) in self.extents.items():
            self.shift[key] = self.end - first
            self.end += last - first + self._gap
        self.limits = self.start - self._gap, self.end

    def x(self, chrom: str, pos: Array | float) -> Array:
        _, first, last = self.extents[canonical(chrom)]
        return np.clip(np.asarray(pos) / 1e6, first, last) + self.shift[canonical(chrom)]

    def points(self, axes: Axes, chrom: str, pos: Array, values: Array, total: int) -> None:
        colour = GREYS[list(self.extents).index(canonical(chrom)) % 2]
        size = 3.5 if total < 1000 else 2 if total < 20_000 else 1.2
        axes.plot(self.x(chrom, pos), values, "o", ms=size, mew=0, color=colour, rasterized=total > 20_000)

    def draw(self, axes: Axes) -> None:
        axes.set_xlim(self.limits)
        if len(self.extents) == 1:
            axes.set_xlabel(f"Position on {label(next(iter(self.extents.values()))[0])} (Mb)")
            return
        ticks: dict[float, str] = {}
        for key, (_, first, last) in self.extents.items():
            middle, name = self.shift[key] + (first + last) / 2, label(key, 8)
            if middle - max(ticks, default=-np.inf) > 0.0095 * (len(name) + 0.4) * (self.end - self.start):
                ticks[middle] = name
        axes.set_xticks(list(ticks), list(ticks.values()), fontsize=7)
        axes.set_xlabel("Chromosome")


def landscape(findings: Findings, tally: Tally, sliding: pd.DataFrame | None) -> Figure:
    part, axis = findings.part, GenomeAxis(findings.part.runs)
    figure = Figure((WIDTH, 3.0 if sliding is None else 4.6), layout="constrained")
    panels = figure.subplots(1 if sliding is None else 2, sharex=True, squeeze=False)[:, 0]
    axes, bins = panels[0], tally.bins[np.isfinite(tally.bins["best"])]
    for k, run in enumerate(part.runs):
        own = bins[bins["run"] == k]
        axis.points(axes, run.region.chrom, (own["bin"] + 0.5) * BIN_BASES, own["best"], len(bins))
    level, significant = tally.threshold(part.settings), findings.significant(tally)
    alpha = f" (α = {part.settings.alpha[0]:g})" if len(tally.null_maxima) else ""
    axes.axhline(level, label=f"threshold {level:.3g}{alpha}", **THRESHOLD)
    xs = [float(axis.x(each.chrom, (each.place.start + each.place.end) / 2)) for each in significant]
    heights = [each.statistic for each in significant]
    if significant:
        axes.plot(xs, heights, "D", ms=4, color=VERMILION, mec="white", mew=0.4, label="significant region")
    genes, taken = Genes(part.genes or []), list[float]()
    for region, x in zip(significant, xs, strict=True):
        along = float(np.clip((x - axis.limits[0]) / np.ptp(axis.limits), LABEL_GAP / 2, 1 - LABEL_GAP / 2))
        if len(taken) < MOST_LABELS and all(abs(along - other) > LABEL_GAP for other in taken):
            taken.append(along)
            place = region.place
            near = genes.near(place.chrom, place.start, place.end)
            names = [gene.name for gene in near if gene.start <= place.end and place.start <= gene.end]
            text = region.key + (f"\n{label(names[0], 9)}{'…' * (len(names) > 1)}" if names else "")
            axes.annotate(
                text,
                (x, region.statistic),
                (along, 4),
                textcoords=("axes fraction", "offset points"),
                ha="center",
                va="bottom",
                size=7,
            )
    low, high = min(0.0, level, float(bins["best"].min())), max(level, float(bins["best"].max()), *heights)
    axes.set_ylim(low - 0.03 * (high - low), high + 0.2 * (high - low) + 1e-9)
    axes.set_ylabel(f"Best {STATISTICS[part.settings.statistic]} in each {BIN_BASES // 1000} kb")
    axes.set_title(f"{label(tally.info.name, 30)}: {count(len(significant), 'significant region')}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0, fontsize=7, handletextpad=0.4)
    if sliding is not None:
        _sliding_panel(panels[1], axis, sliding)
    axis.draw(panels[-1])
    return figure


def _sliding_panel(axes: Axes, axis: GenomeAxis, windows: pd.DataFrame) -> None:
    for chrom, own in windows.groupby("chrom"):
        if canonical(chrom) in axis.extents:
            _, first, last = axis.extents[canonical(chrom)]
            own = own[(own["end"] >= first * 1e6) & (own["start"] <= last * 1e6)]
            middle, height = ((own["start"] + own["end"]) / 2).to_numpy(), -np.log10(own["p_skat"].to_numpy())
            axis.points(axes, chrom, middle, height, len(windows))
            passing = (own["p_skat"] <= own["threshold"]).to_numpy()
            axes.plot(axis.x(chrom, middle[passing]), height[passing], "s", ms=3, mew=0, color=BLUE)
    axes.axhline(-np.log10(windows["threshold"].iloc[0]), **THRESHOLD)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("SKAT −log₁₀ p")
    axes.set_title("Fixed windows, with Bonferroni's threshold")


def null_maxima(findings: Findings, tally: Tally) -> Figure:
    settings, maxima, best = findings.part.settings, tally.null_maxima, findings.best(tally)
    figure = Figure((WIDTH * 0.62, 3.0), layout="constrained")
    axes = figure.subplots()
    axes.hist(maxima, bins=min(50, max(8, len(maxima) // 20)), color=SKY, label=f"{len(maxima):,} null maxima")
    for alpha, dashes in zip(settings.alpha, ("--", ":", "-."), strict=False):
        level = threshold(maxima, alpha)
        axes.axvline(level, label=f"threshold {level:.3g} (α = {alpha:g})", **THRESHOLD).set(linestyle=dashes)
    if best:
        text = f"observed {best.statistic:.3g} (p_fwer = {p_fwer(maxima, best.statistic):.2g})"
        axes.axvline(best.statistic, color=VERMILION, linewidth=1.8, label=text)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.set(xlabel=f"Largest {STATISTICS[settings.statistic]} of all windows", ylabel="Replicates")
    axes.set_title(f"{label(tally.info.name)}: {settings.null} null")
    figure.legend(loc="outside lower center", ncols=2, fontsize=7)
    return figure
