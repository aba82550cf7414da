"""The tables and plots of the validation, and its numeric limits."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from qscan_cli.output.plots.style import BLUE, GREEN, GREYS, RC, THRESHOLD, VERMILION, WIDTH
from validation import error_rate
from validation.cells import (
    BERNOULLI,
    BEYOND,
    DISCRETE_TRAITS,
    ONE_ANCESTRY,
    POSITIVE,
    RELATIVES,
    SIZES,
    SPARSITIES,
    TWO_ANCESTRIES,
    WEIGHTED,
)

Results = dict[str, dict[str, Any]]
DOCS = Path("docs")
PUBLISHED = {  # Li, Liu and Lin (2020): at α = 0.05 and 0.01, for each sample size
    ("q", "continuous"): ((0.0485, 0.0098), (0.0475, 0.0100), (0.0514, 0.0101)),
    ("q", "binary"): ((0.0414, 0.0077), (0.0481, 0.0104), (0.0488, 0.0092)),
    ("m", "continuous"): ((0.0453, 0.0097), (0.0525, 0.0123), (0.0494, 0.0083)),
    ("m", "binary"): ((0.0485, 0.0094), (0.0501, 0.0085), (0.0492, 0.0100)),
}
SETTINGS = list(product(SPARSITIES, POSITIVE))


def markdown(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _rate(result: dict[str, Any], alpha: float, digits: int = 3) -> str:
    rate = result["rates"][str(alpha)]
    low, high = error_rate.interval(rate, result["worth"])
    return f"{rate:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def _found(result: dict[str, Any], method: str) -> str:
    own = result["methods"][method]
    return f"{own['detection']:.3f} / {own['jaccard']:.3f}"


def _power(results: Results, n: int, setting: tuple[str, float]) -> dict[str, Any]:
    return results["power | {} | {} | {}".format(n, *setting)]


def _mean(results: Results, method: str, measure: str) -> float:
    return float(np.mean([_power(results, 5000, setting)["methods"][method][measure] for setting in SETTINGS]))


def tables(results: Results) -> dict[str, str]:
    paper = [
        [
            f"`{kind}`, {family}",
            f"{n:,}",
            f"{cell['variants']:,}",
            _rate(cell, 0.05, 4),
            f"{high:.4f}",
            _rate(cell, 0.01, 4),
            f"{low:.4f}",
        ]
        for (kind, family), published in PUBLISHED.items()
        for n, (high, low) in zip(SIZES, published, strict=True)
        for cell in [results[f"paper | {kind} | {family} | {n}"]]
    ]

    def beyond(names: Iterable[str], *nulls: str) -> list[list[str]]:
        present = (name for name in names if f"beyond | {name} | {nulls[0]}" in results)
        columns = list(product(nulls, error_rate.ALPHAS))
        return [
            [name, *(_rate(results[f"beyond | {name} | {null}"], alpha) for null, alpha in columns)] for name in present
        ]

    power = [
        [
            f"{n:,}",
            setting[0],
            f"{setting[1]:.0%}",
            *(_found(_power(results, n, setting), each) for each in ("q", "m", "sliding")),
        ]
        for n, setting in product(SIZES, SETTINGS)
    ]
    best = [
        [s[0], f"{s[1]:.0%}", *(_found(_power(results, 5000, s), each) for each in ("q", "z, beta"))] for s in SETTINGS
    ]
    means = (
        " / ".join(f"**{_mean(results, each, key):.3f}**" for key in ("detection", "jaccard"))
        for each in ("q", "z, beta")
    )
    constant = results["power | constant effects"]
    shadows = [
        [
            name.partition(" | ")[2],
            cell["traits"],
            f"{cell['shadows']:,}",
            f"{cell['removed']:,} ({cell['removed'] / cell['shadows']:.1%})",
            cell["all_found"],
            *(f"{cell[key]} ({cell[key] / cell['all_found']:.1%})" for key in ("all_kept", "as_many")),
        ]
        for name, cell in results.items()
        if name.startswith("shadows")
    ]
    growth = [
        [f"{p:,}", f"{lower:.2f}", f"{level:.2f} ({low:.2f}–{high:.2f})", f"{bound:.2f}"]
        for p, level, low, high, lower, bound in results["growth"]["rows"]
    ]
    return {
        "paper": markdown(["cell", "n", "variants", "α = 0.05", "published", "α = 0.01", "published"], paper),
        "beyond": markdown(
            ["trait or cohort", "`resample`, 0.05", "`resample`, 0.01", "`gaussian`, 0.05", "`gaussian`, 0.01"],
            beyond(BEYOND, "resample", "gaussian"),
        ),
        "discrete": markdown(
            ["trait", ONE_ANCESTRY, f"{TWO_ANCESTRIES} of unequal variance"],
            (
                [
                    name,
                    *(_rate(results[f"discrete | {name} | {each}"], 0.05) for each in (ONE_ANCESTRY, TWO_ANCESTRIES)),
                ]
                for name in DISCRETE_TRAITS
            ),
        ),
        "bernoulli": markdown(["independent draws", "α = 0.05", "α = 0.01"], beyond(BERNOULLI, "bernoulli")),
        "weighted": markdown(["`z` with Beta(1, 25)", "α = 0.05", "α = 0.01"], beyond(WEIGHTED, "z, beta")),
        "power": markdown(["n", "ξ", "positive", "`q`", "`m`", "`sliding`"], power),
        "best": markdown(["ξ", "positive", "`q`", "`z`, Beta(1, 25)"], [*best, ["mean", "", *means]]),
        "constant": markdown(constant["methods"], [[_found(constant, each) for each in constant["methods"]]]),
        "shadows": markdown(
            [
                "design",
                "traits",
                "shadows",
                "removed",
                "traits with every true region found",
                "all of them kept",
                "at least as many kept",
            ],
            shadows,
        ),
        "growth": markdown(["p", "√(2 ln p)", "Monte Carlo threshold", "asymptotic bound"], growth),
    }


def faults(results: Results) -> Iterator[str]:
    held = [
        name
        for name in results
        if name.startswith("paper") or (name.endswith(("resample", "z, beta")) and RELATIVES not in name)
    ]
    for name in held:
        yield from (f"{name}: {fault}" for fault in error_rate.faults(results[name], 2 * len(held)))
    for name, cell in results.items():
        if name.startswith("discrete") and not 0.03 <= cell["rates"]["0.05"] <= 0.07:
            yield f"{name}: FWER {cell['rates']['0.05']:.3f} is not between 0.03 and 0.07"
    for n, sparsity in product(SIZES, SPARSITIES):
        methods = _power(results, n, (sparsity, 0.5))["methods"]
        if methods["q"]["detection"] <= methods["m"]["detection"]:
            yield f"power, n = {n}, ξ = {sparsity}: q does not beat m when half of the effects are negative"
    if _mean(results, "z, beta", "detection") < 1.2 * _mean(results, "q", "detection"):
        yield "z with Beta(1, 25) weights detects under 1.2 times as many regions as q"
    if _mean(results, "z, beta", "jaccard") < _mean(results, "q", "jaccard"):
        yield "z with Beta(1, 25) weights has a lower Jaccard index than q"
    for name, cell in results.items():
        if name.startswith("shadows") and cell["removed"] < 0.8 * cell["shadows"]:
            yield f"{name}: stepwise removes under 80% of the shadows"
        if name.startswith("shadows") and cell["all_kept"] < 0.8 * cell["all_found"]:
            yield f"{name}: stepwise keeps the true regions in under 80% of traits"
    rows = results["growth"]["rows"]
    if any(level < lower for _, level, _, _, lower, _ in rows) or any(b[1] < a[1] for a, b in pairwise(rows)):
        yield "the threshold is below √(2 ln p), or does not rise with p"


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
        rates = [_power(results, 5000, setting)["methods"][method]["detection"] for setting in SETTINGS]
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


def report(results: Results, folder: Path, into_docs: bool) -> list[str]:
    """Writes the report, and returns the limits that were missed."""
    made = tables(results)
    (folder / "report.md").write_text("".join(f"## {name}\n\n{table}\n\n" for name, table in made.items()))
    with matplotlib.style.context(["default", RC]):
        figure(results).savefig((DOCS if into_docs else folder) / "validation.png", dpi=130)
    if into_docs:
        page = DOCS / "validation.md"
        marked = r"<!-- (\w+) -->\n.*?<!-- end -->"
        page.write_text(
            re.sub(marked, lambda m: f"<!-- {m[1]} -->\n{made[m[1]]}\n<!-- end -->", page.read_text(), flags=re.S)
        )
    print((folder / "report.md").read_text())
    return list(faults(results))
