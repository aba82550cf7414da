"""The genome-wide figures: the landscape, the null maxima and the QQ plot."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from qscan_cli.background.sweep import Background, Backgrounds
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import standard
from qscan_cli.base.log import count
from qscan_cli.genotypes.coverage import Segment
from qscan_cli.output.plots.style import (
    BLUE,
    GREEN,
    GREYS,
    PURPLE,
    SKY,
    THRESHOLD,
    VERMILION,
    WIDTH,
    label,
    p_value,
    statistic_name,
)
from qscan_cli.scan.landscape import BIN_BASES
from qscan_cli.scan.report import Region, Report, TraitReport

MOST_VECTOR_POINTS = 20_000
POINT_SIZES = ((1000, 3.5), (MOST_VECTOR_POINTS, 2), (np.inf, 1.2))  # by the number of points
TEST_MARKERS = {
    "dispersion": ("D", VERMILION),
    "ultra-rare": ("^", BLUE),
    "burden": ("s", GREEN),
    "single": ("o", PURPLE),
    "long-ultra-rare": ("v", BLUE),
    "long-burden": ("P", GREEN),
}
MOST_LABELS = 12
LEGEND_SPACING = {"borderpad": 0, "handletextpad": 0.4, "columnspacing": 1}
TALLEST_ON_A_PLAIN_SCALE = 60  # in −log₁₀ p
LETTER_WIDTH = 0.009  # of the axis. A region whose label would touch that of a better one gets none


class GenomeAxis:
    """Chromosomes side by side, in Mb. With one chromosome the axis is its position."""

    def __init__(self, segments: list[Segment]) -> None:
        self.extents: dict[str, tuple[str, float, float]] = {}
        for segment in sorted(segments, key=lambda segment: segment.interval.order):
            key = standard(segment.interval.chrom)
            _, first, last = self.extents.get(key, ("", segment.first_pos / 1e6, 0.0))
            self.extents[key] = (
                segment.interval.chrom,
                min(first, segment.first_pos / 1e6),
                max(last, segment.last_pos / 1e6),
            )
        total = max(sum(last - first for _, first, last in self.extents.values()), 1e-6)
        self._gap, self.shift = total * min(0.02, 0.15 / len(self.extents)), {}
        self.start = self.end = next(iter(self.extents.values()))[1]
        for key, (_, first, last) in self.extents.items():
            self.shift[key] = self.end - first
            self.end += last - first + self._gap
        self.limits = self.start - self._gap, self.end

    def x(self, chrom: str, pos: Array | float) -> Array:
        _, first, last = self.extents[standard(chrom)]
        return np.clip(np.asarray(pos) / 1e6, first, last) + self.shift[standard(chrom)]

    def points(self, axes: Axes, chrom: str, pos: Array, values: Array, total: int) -> None:
        colour = GREYS[list(self.extents).index(standard(chrom)) % 2]
        size = next(size for most, size in POINT_SIZES if total < most)
        axes.plot(self.x(chrom, pos), values, "o", ms=size, mew=0, color=colour, rasterized=total > MOST_VECTOR_POINTS)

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


def landscape(report: Report, trait: TraitReport, sliding: pd.DataFrame | None) -> Figure:
    segments = report.header.coverage.segments
    figure, axis = Figure((WIDTH, 3.0 if sliding is None else 4.6), layout="constrained"), GenomeAxis(segments)
    panels = figure.subplots(1 if sliding is None else 2, sharex=True, squeeze=False)[:, 0]
    axes = panels[0]
    is_of_genes = report.header.settings.is_of_genes
    points = _best_of_genes(trait) if is_of_genes else _best_of_bins(trait, segments)
    best = np.concatenate([values for _, _, values in points])
    for chrom, pos, values in points:
        axis.points(axes, chrom, pos, values, len(best))
    threshold, significant = trait.thresholds[0], trait.significant
    alpha = "" if threshold.alpha is None else f" (α = {threshold.alpha:g})"
    axes.axhline(threshold.value, label=f"threshold {threshold.value:.3g}{alpha}", **THRESHOLD)
    if shadows := [region for region in significant if region.shadow_of]:
        heights = [region.statistic for region in shadows]
        axes.plot(_places(axis, shadows), heights, "x", ms=3.5, mew=0.8, color=GREYS[0], label="shadow")
    _mark_regions(axes, axis, [region for region in significant if not region.shadow_of])
    heights = [threshold.value, float(best.min()), float(best.max()), *(region.statistic for region in significant)]
    low, high = min(0.0, *heights), max(heights)
    axes.set_ylim(low - 0.03 * (high - low), high + 0.2 * (high - low) + 1e-9)
    unit, noun = ("gene", "gene") if is_of_genes else (f"{BIN_BASES // 1000} kb", "region")
    axes.set_ylabel(f"Best {statistic_name(report.header.settings.statistic)} in each {unit}")
    axes.set_title(f"{label(trait.name, 30)}: {count(len(significant), f'significant {noun}')}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=7, **LEGEND_SPACING)
    if sliding is not None:
        _sliding_panel(panels[1], axis, sliding)
    axis.draw(panels[-1])
    return figure


def _best_of_bins(trait: TraitReport, segments: list[Segment]) -> list[tuple[str, Array, Array]]:
    """Lists each segment's chromosome, positions and values."""
    has_window = np.isfinite(trait.best_by_bin)
    bins, best = trait.bins[has_window], trait.best_by_bin[has_window]
    marks = (bins["segment"] == k for k in range(len(segments)))
    return [
        (segment.interval.chrom, (bins["bin"][own] + 0.5) * BIN_BASES, best[own])
        for segment, own in zip(segments, marks, strict=True)
    ]


def _best_of_genes(trait: TraitReport) -> list[tuple[str, Array, Array]]:
    by_chrom = defaultdict[str, dict[object, tuple[float, float]]](dict)
    for row in trait.sets():
        if row.part:
            gene, point = (row.gene, row.values["first_site"]), (row.statistic, (row.part.start + row.part.end) / 2)
            by_chrom[row.chrom][gene] = max(point, by_chrom[row.chrom].get(gene, point))
    return [
        (chrom, np.array([pos for _, pos in own.values()]), np.array([value for value, _ in own.values()]))
        for chrom, own in by_chrom.items()
    ]


def _places(axis: GenomeAxis, regions: list[Region]) -> list[float]:
    return [float(axis.x(own.interval.chrom, (own.interval.start + own.interval.end) / 2)) for own in regions]


def _mark_regions(axes: Axes, axis: GenomeAxis, best_first: list[Region]) -> None:
    xs = _places(axis, best_first)
    by_test = defaultdict(list)
    for region, x in zip(best_first, xs, strict=True):
        kind, _, annotation = region.test.name.partition(":")
        remark = (
            ", annotated" if annotation and not region.window.stretch.gene else ", a part" * kind.startswith("part-")
        )
        by_test[kind.removeprefix("part-"), remark].append((x, region.statistic))
    for (kind, remark), points in sorted(by_test.items()):
        marker, colour = TEST_MARKERS.get(kind, ("D", VERMILION))
        text = kind + remark if kind in TEST_MARKERS else "significant region"
        face, edge, width = ("white", colour, 1.0) if remark else (colour, "white", 0.4)
        size = 4 if marker == "D" else 5
        axes.plot(*zip(*points, strict=True), marker, ms=size, mfc=face, mec=edge, mew=width, label=text)
    taken: list[tuple[float, float]] = []  # each label's middle, and half its width
    for region, x in zip(best_first, xs, strict=True):
        text = _region_label(region)
        half = LETTER_WIDTH * (1 + max(map(len, text.splitlines()))) / 2
        along = float(np.clip((x - axis.limits[0]) / np.ptp(axis.limits), half, 1 - half))
        if len(taken) < MOST_LABELS and all(abs(along - other) > half + its_half for other, its_half in taken):
            taken.append((along, half))
            where: dict[str, Any] = {"xytext": (along, 4), "textcoords": ("axes fraction", "offset points")}
            axes.annotate(text, (x, region.statistic), ha="center", va="bottom", size=7, **where)


def _region_label(region: Region) -> str:
    if not region.genes or region.genes.distance:
        return region.key
    first, *others = region.genes.names
    return f"{region.key}\n{label(first, 9)}{'…' if others else ''}"


def _sliding_panel(axes: Axes, axis: GenomeAxis, windows: pd.DataFrame) -> None:
    for chrom, own in windows.groupby("chrom"):
        if standard(chrom) in axis.extents:
            _, first, last = axis.extents[standard(chrom)]
            own = own[(own["end"] >= first * 1e6) & (own["start"] <= last * 1e6)]
            middle, height = ((own["start"] + own["end"]) / 2).to_numpy(), -np.log10(own["p_skat"].to_numpy())
            axis.points(axes, chrom, middle, height, len(windows))
            passing = (own["p_skat"] <= own["threshold"]).to_numpy()
            axes.plot(axis.x(chrom, middle[passing]), height[passing], "s", ms=3, mew=0, color=BLUE)
    axes.axhline(-np.log10(windows["threshold"].iloc[0]), **THRESHOLD)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("SKAT −log₁₀ p")
    axes.set_title("Fixed windows, with Bonferroni's threshold")


def common_landscape(found: Backgrounds, background: Background) -> Figure:
    figure = Figure((WIDTH, 3.0), layout="constrained")
    axes = figure.subplots()
    axis = GenomeAxis(found.segments)
    total = sum(len(peaks.pos) for peaks in background.landscape)
    for chrom, slices in groupby(background.landscape, lambda peaks: peaks.chrom):
        _, pos, chi_square = zip(*slices, strict=True)
        axis.points(axes, chrom, np.concatenate(pos), _minus_log_p(np.concatenate(chi_square)), total)
    axes.axhline(-np.log10(found.rules.p), label=f"p = {found.rules.p:g}", **THRESHOLD)
    kinds = (True, "in the score", "D", VERMILION), (False, "rarer, and left for the scan", "^", BLUE)
    for is_common, text, marker, colour in kinds:
        if own := [taken for taken in background.taken if taken.is_common == is_common]:
            xs = [axis.x(taken.chrom, taken.pos) for taken in own]
            heights = _minus_log_p(np.array([taken.chi_square for taken in own]))
            axes.plot(xs, heights, marker, ms=4, mfc=colour, mec="white", mew=0.4, label=text)
    if (top := axes.get_ylim()[1]) > TALLEST_ON_A_PLAIN_SCALE:
        axes.set_yscale("symlog", linthresh=10)
        axes.set_ylim(top=1.4 * top)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=0)
    axes.set_ylabel(f"Best −log₁₀ p in each {BIN_BASES // 1000} kb")
    in_score = sum(taken.is_common for taken in background.taken)
    axes.set_title(f"{label(background.trait.name, 24)}: {count(in_score, 'common signal')}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=7, **LEGEND_SPACING)
    axis.draw(axes)
    return figure


def _minus_log_p(chi_square: Array) -> Array:
    return -(special.log_ndtr(-np.sqrt(chi_square)) + np.log(2)) / np.log(10)


def null_maxima(report: Report, trait: TraitReport) -> Figure:
    maxima, best = trait.null_maxima, trait.best
    figure = Figure((WIDTH * 0.62, 3.0), layout="constrained")
    axes = figure.subplots()
    axes.hist(maxima, bins=min(50, max(8, len(maxima) // 20)), color=SKY, label=f"{len(maxima):,} null maxima")
    for threshold, dashes in zip(trait.thresholds, ("--", ":", "-."), strict=False):
        text = f"threshold {threshold.value:.3g} (α = {threshold.alpha:g})"
        axes.axvline(threshold.value, label=text, **THRESHOLD).set(linestyle=dashes)
    if best:
        text = f"observed {best.statistic:.3g} ({p_value(best, len(maxima))})"
        axes.axvline(best.statistic, color=VERMILION, linewidth=1.8, label=text)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.set(xlabel=f"Largest {statistic_name(report.header.settings.statistic)} of all windows", ylabel="Replicates")
    axes.set_title(f"{label(trait.name, 24)}: what chance alone gives (null: {report.header.settings.null})")
    figure.legend(loc="outside lower center", ncols=2, fontsize=7)
    return figure


def qq_plot(trait: TraitReport) -> Figure:
    curves = trait.qq_curves()
    figure = Figure((WIDTH * max(2.6, len(curves)) / 4, 2.9), layout="constrained")
    for axes, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        axes.fill_between(
            curve.expected, curve.low, curve.high, color=GREYS[1], alpha=0.35, lw=0, label="95% of the replicates"
        )
        axes.axline((0, 0), slope=1, label="no inflation", **THRESHOLD)
        axes.plot(curve.expected, curve.observed, "o", ms=3, mew=0, color=BLUE, label="observed quantiles")
        macs = f"{curve.least_mac}–{curve.most_mac}" if curve.most_mac else f"≥ {curve.least_mac}"
        axes.set_title(f"MAC {macs}\n{count(curve.n_variants, 'variant')}", size=8)
        axes.set(xlim=(0, None), ylim=(0, None), xlabel="|z| in the replicates")
    figure.axes[0].set_ylabel("Observed |z|")
    has_ratio = trait.inflation.ratio >= 0
    figure.suptitle(
        label(trait.name) + (f": inflation {trait.inflation.ratio:.3f}" if has_ratio else ""), x=0.01, ha="left", size=9
    )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=7)
    return figure
