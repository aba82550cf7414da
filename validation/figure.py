"""The figure of docs/validation.md."""

import numpy as np
from matplotlib.figure import Figure

from qscan_cli.output.plots.style import BLUE, GREEN, GREYS, THRESHOLD, VERMILION, WIDTH
from validation import error_rate
from validation.cell import Results
from validation.cells import BEYOND
from validation.tables import SETTINGS, power_cell


def figure(results: Results) -> Figure:
    drawn = Figure((WIDTH, 7.4), layout="constrained")
    top, bottom = drawn.subfigures(2, height_ratios=[3, 2])
    errors, (power, growth) = top.subplots(), bottom.subplots(1, 2)
    names = [name for name in BEYOND if f"beyond | {name} | resample" in results]
    for null, colour, marker, shift in (("resample", BLUE, "o", -0.15), ("gaussian", VERMILION, "s", 0.15)):
        cells = [results[f"beyond | {name} | {null}"] for name in names]
        rates = np.array([cell["rates"]["0.05"] for cell in cells])
        ends = np.array([error_rate.interval(rate, cell["worth"]) for rate, cell in zip(rates, cells, strict=True)])
        errors.errorbar(
            rates,
            np.arange(len(names)) + shift,
            xerr=np.abs(ends.T - rates),
            fmt=marker,
            ms=3.5,
            color=colour,
            label=f"--null {null}",
        )
    errors.axvline(0.05, **THRESHOLD)
    errors.set(
        xscale="log", xlabel="Family-wise error rate at α = 0.05, with 95% interval", ylim=(len(names) - 0.5, -0.5)
    )
    errors.set_xticks([0.02, 0.05, 0.1, 0.2, 0.5, 1], ["0.02", "0.05", "0.1", "0.2", "0.5", "1"])
    errors.set_yticks(range(len(names)), names)
    errors.legend()
    for method, colour, marker in (
        ("q", BLUE, "o"),
        ("m", VERMILION, "s"),
        ("sliding", GREYS[1], "^"),
        ("z, beta", GREEN, "D"),
    ):
        rates = [power_cell(results, 5000, setting)["methods"][method]["detection"] for setting in SETTINGS]
        power.plot(rates, marker, ms=4, color=colour, label=method)
    power.set_xticks(range(len(SETTINGS)), [f"ξ={sparsity}\n{positive:.0%}" for sparsity, positive in SETTINGS], size=7)
    power.set(ylim=(0, 1), ylabel="Detection rate at n = 5,000", xlabel="Sparsity, and share of positive effects")
    power.legend(ncols=4, loc="lower center", columnspacing=0.6, handletextpad=0)
    p, level, low, high, lower, bound = np.array(results["growth"]["rows"]).T
    growth.plot(p, bound, "--", color=VERMILION, label="asymptotic bound")
    growth.errorbar(p, level, [level - low, high - level], fmt="o-", ms=3, color=BLUE, label="Monte Carlo")
    growth.plot(p, lower, ":", color=GREYS[0], label="√(2 ln p)")
    growth.set(xscale="log", xlabel="Variants, p", ylabel="Threshold of q at α = 0.05", ylim=(0, None))
    growth.set_xticks([1e3, 1e4, 1e5], ["1,000", "10,000", "100,000"])
    growth.legend(loc="lower right")
    return drawn
