"""The forest plot of a meta-analysis: the effect of a region's lead variant in each study."""

import math

from matplotlib.figure import Figure

from qscan_cli.output.plots.style import BLUE, GREYS, THRESHOLD, VERMILION, WIDTH, label
from qscan_cli.scan.report import Region, TraitReport

Z_95 = 1.96


def forest(trait: TraitReport, region: Region) -> Figure:
    effects, studies, variants = region.study_effects, trait.info.studies, region.variants
    assert effects
    figure = Figure((0.8 * WIDTH, 1.4 + 0.26 * len(studies)), layout="constrained")
    axes, pooled_row = figure.subplots(), len(studies) + 0.3
    axes.axvline(0, **THRESHOLD)
    # The same decimals in every row: two digits of the least standard error.
    texts, decimals = [], max(0, 1 - math.floor(math.log10(effects.pooled_se))) if effects.pooled_se > 0 else 0
    for row, (beta, se) in enumerate(zip(effects.beta, effects.se, strict=True)):
        texts.append(_estimate(beta, se, decimals))
        if not math.isnan(beta):
            size = 3 + 6 * effects.pooled_se / se  # grows with the study's weight
            axes.errorbar(beta, row, xerr=Z_95 * se, fmt="s", ms=size, mew=0, color=BLUE, ecolor=GREYS[0], lw=0.8)
    beta, half = effects.pooled_beta, Z_95 * effects.pooled_se
    corners = [beta - half, beta, beta + half, beta], [pooled_row + shift for shift in (0, 0.3, 0, -0.3)]
    axes.fill(*corners, color=VERMILION, lw=0)
    rows = [*range(len(studies)), pooled_row]
    names = (label(each.name, 24) + (f" (n = {each.n_samples:,})" if each.n_samples else "") for each in studies)
    axes.set_yticks(rows, [*names, "all"])
    estimates = axes.secondary_yaxis("right")
    estimates.set_yticks(rows, [*texts, _estimate(beta, effects.pooled_se, decimals)])
    estimates.spines["right"].set_visible(False)
    for each in (axes, estimates):
        each.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    lead = variants.label(region.lead)
    allele = label(lead.ref if variants.flipped[region.lead] else lead.alt, 12)
    what = "One-step log odds ratio" if trait.info.family == "binomial" else "Effect"
    axes.set(ylim=(pooled_row + 0.7, -0.7), xlabel=f"{what} of the {allele} allele, with 95% interval")
    p = "" if math.isnan(effects.p_heterogeneity) else f", p_heterogeneity = {effects.p_heterogeneity:.2g}"
    title = f"{label(trait.name, 20)} {region.key}: lead variant {label(variants.name(region.lead), 30)}{p}"
    figure.suptitle(title, x=0.01, ha="left", size=9)
    return figure


def _estimate(beta: float, se: float, decimals: int) -> str:
    if math.isnan(beta):
        return "no data"
    middle, low, high = (f"{value:.{decimals}f}" for value in (beta, beta - Z_95 * se, beta + Z_95 * se))
    return f"{middle} ({low} to {high})".replace("-", "−")
