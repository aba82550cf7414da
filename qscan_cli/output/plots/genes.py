"""The figures of `qscan genes`: a QQ plot of the sets, and a gene's close-up."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.log import count
from qscan_cli.output.plots.region import MARGINS, draw_scores, entitle, shade
from qscan_cli.output.plots.style import BLUE, GREEN, GREYS, PURPLE, SKY, THRESHOLD, VERMILION, WIDTH, label
from qscan_cli.scan.report import Region, Report, TraitReport

MASK_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, SKY, GREYS[0])
INTRONS = 0.25  # their share of the exons' width, all together
LEAST_EXON = 0.004  # of the exons' width
TICKS_APART = 0.13  # of the axis


def qq_of_sets(report: Report, trait: TraitReport) -> Figure:
    """A gene's masks are alike, so each mask has its own curve. The band is that of the largest."""
    figure = Figure((WIDTH * 0.55, 3.6), layout="constrained")
    axes = figure.subplots()
    by_mask: dict[str, list[float]] = {}
    for row in trait.sets():
        if row.test:
            by_mask.setdefault(row.mask, []).append(float(row.values["p_set"]))
    most = max(map(len, by_mask.values()))
    ranks = np.arange(1, most + 1)
    low, high = (-np.log10(special.betaincinv(ranks, most + 1 - ranks, level)) for level in (0.975, 0.025))
    axes.fill_between(-np.log10(ranks / (most + 1)), low, high, color=GREYS[1], alpha=0.35, lw=0)
    axes.axline((0, 0), slope=1, **THRESHOLD)
    for k, (mask, p) in enumerate(sorted(by_mask.items())):
        expected = -np.log10(np.arange(1, len(p) + 1) / (len(p) + 1))
        text, colour = f"{label(mask, 20)} ({count(len(p), 'gene')})", MASK_COLOURS[k % len(MASK_COLOURS)]
        axes.plot(expected, -np.log10(np.sort(p)), "o", ms=3, mew=0, color=colour, label=text, rasterized=True)
    floor = np.log10(len(trait.null_maxima) + 1)
    axes.axhline(floor, color=GREYS[0], linestyle=":", linewidth=0.8, label="no replicate does as well")
    axes.set(xlim=(0, None), ylim=(0, 1.08 * floor), xlabel="Expected −log₁₀ p_set", ylabel="Observed −log₁₀ p_set")
    axes.set_title(f"{label(trait.name, 30)}: each set's own p-value")
    figure.legend(loc="outside lower center", ncols=2, fontsize=7)
    return figure


class _ExonAxis:
    """It runs from 0 to 1. Exons keep their proportions, and all introns have one small width."""

    def __init__(self, exons: list[tuple[int, int]]) -> None:
        starts, ends = np.array(sorted(exons)).T
        ends = np.maximum.accumulate(ends)
        is_apart = starts[1:] > ends[:-1]
        self.exons = np.column_stack([starts[np.append(True, is_apart)], ends[np.append(is_apart, True)]])
        self._edges = (self.exons + np.array([-0.4, 0.4])).ravel()
        widths = np.diff(self._edges)
        total = widths[::2].sum()
        widths[::2] = np.maximum(widths[::2], LEAST_EXON * total)
        widths[1::2] = INTRONS * total / max(1, len(self.exons) - 1)
        self._places = np.append(0, np.cumsum(widths)) / widths.sum()
        self.blocks = self._places.reshape(-1, 2)

    def x(self, pos: Array) -> Array:
        return np.interp(pos, self._edges, self._places)

    def ticks(self) -> dict[float, str]:
        ticks: dict[float, str] = {}
        for pos, x in zip(self.exons.ravel().tolist(), self._places.tolist(), strict=True):
            if x - max(ticks, default=-1) > TICKS_APART:
                ticks[x] = f"{pos:,}"
        return ticks


def gene_closeup(trait: TraitReport, region: Region) -> Figure:
    gene = region.window.stretch.gene
    assert gene
    variants, _, own = region.surroundings
    axis = _ExonAxis(gene.exons)
    x = axis.x(variants.pos)
    figure = Figure((WIDTH, 3.9))
    panels = figure.subplots(3, sharex=True, height_ratios=[3, 1.5, 0.35], gridspec_kw=MARGINS)
    scores, alleles, exons = panels
    is_part = len(region.variants) < len(variants)
    if is_part:
        shade(panels, x[own.start] - 0.003, x[own.stop - 1] + 0.003)
    draw_scores(scores, trait, region, x, "outside the best part")

    alleles.vlines(x, 0.7, variants.mac, color=GREYS[1], linewidth=0.5)
    alleles.plot(x, variants.mac, "o", ms=2.5, mew=0, color=GREYS[0], label="all")
    if (in_cases := variants.case_alleles > 0).any():
        alleles.plot(x[in_cases], variants.case_alleles[in_cases], "D", ms=3, mew=0, color=VERMILION, label="cases")
        alleles.legend(loc="upper right", ncols=2, fontsize=7, borderpad=0, handletextpad=0, columnspacing=0.6)
    alleles.set(yscale="log", ylim=(0.7, 4 * variants.mac.max()), ylabel="Carriers' alleles")
    alleles.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    alleles.yaxis.set_minor_formatter(NullFormatter())

    exons.plot([0, 1], [0, 0], color=GREEN, linewidth=0.6)
    exons.broken_barh([(start, end - start) for start, end in axis.blocks], (-1, 2), color=GREEN, linewidth=0)
    exons.set(xlim=(-0.015, 1.015), ylim=(-1.6, 1.2), yticks=[])
    blocks, gaps = ("Exons", "introns") if gene.has_given_exons else ("Runs of\nvariants", "gaps")
    exons.set_ylabel(blocks, rotation=0, va="center", ha="right")
    exons.spines["left"].set_visible(False)
    ticks = axis.ticks()
    exons.set_xticks(list(ticks), list(ticks.values()))
    exons.set_xlabel(f"Position on {label(variants.chrom)}, with the {gaps} shrunk")
    size = f"{len(region.variants):,} of " * is_part + count(len(variants), "variant")
    value = f"{label(region.test.name, 32)} test, t = {region.statistic:.3g}"
    entitle(figure, trait, region, f"{label(gene.name, 20)}, {size}, {value}")
    return figure
