"""A region's figures: its close-up, and in a meta-analysis its forest plot."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import count
from qscan_cli.loci.genes import Genes
from qscan_cli.output.plots.style import (
    BLUE,
    GREEN,
    GREYS,
    THRESHOLD,
    VERMILION,
    WIDTH,
    Z_95,
    label,
    p_value,
    statistic_name,
)
from qscan_cli.scan.report import Region, Report, TraitReport

GENE_ROWS = 4
# They are fixed, since a layout engine would double the time of a hundred figures.
MARGINS = {"left": 0.09, "right": 0.98, "top": 0.87, "bottom": 0.125, "hspace": 0.14}


def shade(panels: Iterable[Axes], start: float, end: float) -> None:
    for axes in panels:
        axes.axvspan(start, end, facecolor="#F0F0F0", edgecolor=GREYS[1], linewidth=0.6, zorder=0)


def entitle(figure: Figure, trait: TraitReport, region: Region, description: str) -> None:
    p = f", {p_value(region, len(trait.null_maxima))}" if len(trait.null_maxima) else ""
    verdict = "" if region.significant else " (not significant)"
    title = f"{label(trait.name, 20)} {region.key}: {description}{p}{verdict}"
    figure.suptitle(title, x=MARGINS["left"], ha="left", size=9)


def draw_scores(axes: Axes, trait: TraitReport, region: Region, x: Array, outside: str) -> list[tuple[Array, str, str]]:
    """Draws a region's surroundings at these places. Returns each kind's variants, with their marker and colour."""
    variants, z, own = region.surroundings
    if trait.family.has_cases:  # with few cases, U/√Σ is far from normal
        z = np.copysign(special.ndtri(variants.p / 2), z)
    inside = np.zeros(len(variants), bool)
    inside[own] = True
    weighed = inside & (variants.weight > 0)
    kinds = [
        (~inside, "o", GREYS[1], outside),
        (inside & ~weighed, "X", GREYS[1], "no weight in its test"),
        (weighed & (z > 0), "^", VERMILION, "minor allele raises"),
        (weighed & (z <= 0), "v", BLUE, "lowers"),
    ]
    kinds = [kind for kind in kinds if kind[0].any()]
    axes.axhline(0, color="black", linewidth=0.5)
    for chosen, marker, colour, text in kinds:
        axes.vlines(x[chosen], 0, z[chosen], color=colour, linewidth=0.4, alpha=0.6)
        axes.plot(x[chosen], z[chosen], marker, ms=3 if marker == "o" else 4.5, mew=0, color=colour, label=text)
    lead = own.start + region.lead
    axes.plot(
        x[lead], z[lead], "o", ms=9, mfc="none", mec="black", mew=0.8, label=f"lead {label(variants.name(lead), 30)}"
    )
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=5, borderpad=0, fontsize=7, handletextpad=0.1, columnspacing=0.8
    )
    axes.margins(y=0.1)
    axes.set_ylabel("z-score of the p-value" if trait.family.has_cases else "z-score")
    return [kind[:3] for kind in kinds]


def closeup(report: Report, trait: TraitReport, region: Region) -> Figure:
    interval = region.interval
    variants, _, _ = region.surroundings
    pos = variants.pos
    ratios = [3, 1.3, 0.9] if report.genes else [3, 1.3]
    figure = Figure((WIDTH, 0.55 * sum(ratios) + 1.1))
    panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, gridspec_kw=MARGINS)
    scores, frequencies = panels[:2]
    shade(panels, interval.start, interval.end)
    for chosen, marker, colour in draw_scores(scores, trait, region, pos, "outside the region"):
        frequencies.plot(pos[chosen], 100 * variants.maf[chosen], marker, ms=3, mew=0, color=colour)
    frequencies.set(yscale="log", ylabel="MAF (%)", ylim=(70 * variants.maf.min(), 140 * variants.maf.max()))
    frequencies.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    wide = variants.maf.max() > 6 * variants.maf.min()
    frequencies.yaxis.set_minor_formatter(
        NullFormatter() if wide else FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    )
    margin = max(1, 0.02 * (pos[-1] - pos[0]))
    scores.set_xlim(pos[0] - margin, pos[-1] + margin)
    if report.genes:
        _genes(panels[2], report.genes, region)
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    panels[-1].set_xlabel(f"Position on {label(interval.chrom)}")
    statistic = report.header.settings.statistic
    value = f"{statistic_name(statistic)} = {region.statistic:.3g}"
    if region.test.name != statistic:
        value = f"{label(region.test.name, 24)} test, t = {region.statistic:.3g}"
    entitle(figure, trait, region, f"{label(str(interval))}, {count(len(region.variants), 'variant')}, {value}")
    return figure


def _genes(axes: Axes, genes: Genes, region: Region) -> None:
    left, right = axes.get_xlim()
    near = genes.near(Interval(region.interval.chrom, int(left), int(right)))
    shown = [gene for gene in near if gene.end >= left and gene.start <= right]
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
    note = f"and {hidden} more" if hidden else ""
    if not shown:
        note = f"nearest: {label(str(region.genes or 'none'))}"
    axes.text(0.995, 0.05, note, transform=axes.transAxes, ha="right", size=7)
    axes.set(ylim=(max(2, sum(map(np.isfinite, free))) + 0.15, 0), yticks=[], ylabel="Genes")


def forest(trait: TraitReport, region: Region) -> Figure:
    """Draws the region's burden in each study. A saved scan of 1.1 has only the lead variant's effects."""
    of_the_lead, burdens, studies, variants = (
        region.study_effects,
        region.study_burdens,
        trait.info.studies,
        region.variants,
    )
    assert of_the_lead and burdens
    if burdens.are_known:
        effects, p_heterogeneity = [own.effect for own in burdens.burdens], burdens.p_heterogeneity
        pooled_beta, pooled_se = region.burden
        subject, allele = f"the burden of {count(int(np.count_nonzero(variants.weight)), 'variant')}", "a minor"
    else:
        effects, p_heterogeneity = of_the_lead.effects, of_the_lead.p_heterogeneity
        pooled_beta, pooled_se = of_the_lead.one_step or (variants.beta[region.lead], variants.se[region.lead])
        subject, allele = (
            f"lead variant {label(variants.name(region.lead), 30)}",
            f"the {label(variants.minor_allele(region.lead), 12)}",
        )
    figure = Figure((0.8 * WIDTH, 1.4 + 0.26 * len(studies)), layout="constrained")
    axes, pooled_row = figure.subplots(), len(studies) + 0.3
    axes.axvline(0, **THRESHOLD)
    # The same decimals in every row: two digits of the least standard error.
    texts, decimals = [], max(0, 1 - math.floor(math.log10(pooled_se))) if pooled_se > 0 else 0
    for row, (beta, se) in enumerate(effects):
        texts.append(_estimate(beta, se, decimals))
        if not math.isnan(beta):
            size = 3 + 6 * min(1, pooled_se / se)  # grows with the study's weight
            axes.errorbar(beta, row, xerr=Z_95 * se, fmt="s", ms=size, mew=0, color=BLUE, ecolor=GREYS[0], lw=0.8)
    beta, half = pooled_beta, Z_95 * pooled_se
    corners = [beta - half, beta, beta + half, beta], [pooled_row + shift for shift in (0, 0.3, 0, -0.3)]
    axes.fill(*corners, color=VERMILION, lw=0)
    rows = [*range(len(studies)), pooled_row]
    names = (label(study.name, 24) + (f" (n = {study.n_samples:,})" if study.n_samples else "") for study in studies)
    axes.set_yticks(rows, [*names, "all"])
    estimates = axes.secondary_yaxis("right")
    estimates.set_yticks(rows, [*texts, _estimate(beta, pooled_se, decimals)])
    estimates.spines["right"].set_visible(False)
    for side in (axes, estimates):
        side.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    log_odds = "One-step log odds ratio" if of_the_lead.one_step else "Log odds ratio"
    what = log_odds if trait.family.is_binary else "Effect"
    axes.set(ylim=(pooled_row + 0.7, -0.7), xlabel=f"{what} of {allele} allele, with 95% interval")
    p = "" if math.isnan(p_heterogeneity) else f", p_heterogeneity = {p_heterogeneity:.2g}"
    title = f"{label(trait.name, 20)} {region.key}: {subject}{p}"
    figure.suptitle(title, x=0.01, ha="left", size=9)
    return figure


def _estimate(beta: float, se: float, decimals: int) -> str:
    if math.isnan(beta):
        return "no data"
    middle, low, high = (f"{value:.{decimals}f}" for value in (beta, beta - Z_95 * se, beta + Z_95 * se))
    return f"{middle} ({low} to {high})".replace("-", "−")
