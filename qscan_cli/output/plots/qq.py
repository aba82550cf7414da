"""The QQ plot: single variants' z-scores against those of the null replicates, by allele count."""

from matplotlib.figure import Figure

from qscan_cli.base.log import count
from qscan_cli.output.plots.style import BLUE, GREYS, THRESHOLD, WIDTH, label
from qscan_cli.scan.report import TraitReport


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
