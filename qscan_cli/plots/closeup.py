"""One region with its surroundings: each variant's z-score and frequency, and the genes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from qscan_cli.plots.style import BLUE, GREEN, GREYS, STATISTICS, VERMILION, WIDTH, label
from qscan_cli.results.findings import Finding, Findings
from qscan_cli.results.genes import Genes
from qscan_cli.results.part import Tally
from qscan_cli.stats.threshold import p_fwer

GENE_ROWS = 4


def closeup(findings: Findings, tally: Tally, region: Finding) -> Figure:
    part, place, within = findings.part, region.place, region.within
    flank = max(10, len(region.variants) // 2)
    first = max(0, within.start - flank)
    variants = region.stretch.variants[first : within.stop + flank]
    inside = np.zeros(len(variants), bool)
    inside[within.start - first : within.stop - first] = True
    pos = variants["pos"]
    z = variants["score"] / np.sqrt(
        np.where(variants["variance"] > 0, variants["variance"] * tally.info.dispersion, np.nan)
    )

    # Fixed margins: a layout engine would double the time of a hundred figures.
    ratios = [3, 1.3, 0.9] if part.genes is not None else [3, 1.3]
    figure = Figure((WIDTH, 0.55 * sum(ratios) + 1.1))
    margins = {"left": 0.09, "right": 0.98, "top": 0.87, "bottom": 0.125, "hspace": 0.14}
    panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, gridspec_kw=margins)
    scores, frequencies = panels[:2]
    for axes in panels:
        axes.axvspan(place.start, place.end, facecolor="#F0F0F0", edgecolor=GREYS[1], linewidth=0.6, zorder=0)
    scores.axhline(0, color="black", linewidth=0.5)
    kinds = (
        (inside & (z > 0), "^", VERMILION, "minor allele raises"),
        (inside & (z <= 0), "v", BLUE, "lowers"),
        (~inside, "o", GREYS[1], "outside the region"),
    )
    for chosen, marker, colour, text in kinds:
        scores.vlines(pos[chosen], 0, z[chosen], color=colour, linewidth=0.4, alpha=0.6)
        scores.plot(pos[chosen], z[chosen], marker, ms=3 if marker == "o" else 4.5, mew=0, color=colour, label=text)
        frequencies.plot(pos[chosen], 100 * variants["maf"][chosen], marker, ms=3, mew=0, color=colour)
    lead = within.start - first + region.lead()
    scores.plot(
        pos[lead],
        z[lead],
        "o",
        ms=9,
        mfc="none",
        mec="black",
        mew=0.8,
        label=f"lead {label(region.name(region.lead()), 30)}",
    )
    scores.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0, fontsize=7, handletextpad=0.1)
    scores.margins(y=0.1)
    scores.set_ylabel("z-score")
    frequencies.set(yscale="log", ylabel="MAF (%)", ylim=(70 * variants["maf"].min(), 140 * variants["maf"].max()))
    frequencies.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    wide = variants["maf"].max() > 6 * variants["maf"].min()
    frequencies.yaxis.set_minor_formatter(
        NullFormatter() if wide else FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    )
    margin = max(1, 0.02 * (pos[-1] - pos[0]))
    scores.set_xlim(pos[0] - margin, pos[-1] + margin)
    if part.genes is not None:
        _genes(panels[2], Genes(part.genes), region)
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    panels[-1].set_xlabel(f"Position on {label(place.chrom)}")
    p = f", p_fwer = {p_fwer(tally.null_maxima, region.statistic):.2g}" if len(tally.null_maxima) else ""
    title = (
        f"{label(tally.info.name, 20)} {region.key}: {label(str(place))}, {len(region.variants)} variants, "
        f"{STATISTICS[part.settings.statistic]} = {region.statistic:.3g}{p}"
    ) + ("" if region.significant else " (not significant)")
    figure.suptitle(title, x=margins["left"], ha="left", size=9)
    return figure


def _genes(axes: Axes, genes: Genes, region: Finding) -> None:
    left, right = axes.get_xlim()
    shown = [
        gene for gene in genes.near(region.chrom, int(left), int(right)) if gene.end >= left and gene.start <= right
    ]
    free, hidden, letter = [-np.inf] * GENE_ROWS, 0, 0.009 * (right - left)
    for gene in shown:
        name, (start, end) = label(gene.name, 20), np.clip([gene.start, gene.end], left, right)
        at = min(start, right - letter * len(name))
        row = next((row for row in range(GENE_ROWS) if free[row] < at), None)
        if row is None:
            hidden += 1
            continue
        free[row] = max(end, at + letter * len(name)) + letter
        axes.plot([start, end], [row + 0.85] * 2, color=GREEN, linewidth=2.5, solid_capstyle="butt")
        axes.text(at, row + 0.7, name, style="italic", size=6.5, va="bottom")
    nearest = genes.describe(region.chrom, region.place.start, region.place.end)
    note = f"and {hidden} more" if hidden else "" if shown else f"nearest: {label(nearest or 'none')}"
    axes.text(0.995, 0.05, note, transform=axes.transAxes, ha="right", size=7)
    axes.set(ylim=(max(2, sum(map(np.isfinite, free))) + 0.15, 0), yticks=[], ylabel="Genes")
