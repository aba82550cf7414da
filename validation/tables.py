"""The tables of docs/validation.md."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from validation import biobank, designs, error_rate, families, genes, meta, polygenic, pooled, survival, tails
from validation.cell import Cell, Result, Results
from validation.cells import (
    BERNOULLI,
    BEYOND,
    DENSE_POWER,
    DISCRETE_TRAITS,
    EVENT_SHARES,
    FOLLOW_UPS,
    GENE_STUDIES,
    HOUSEHOLDS,
    INFLATION,
    META_CASES,
    META_FAMILIES,
    META_POWER,
    NOT_POLYGENIC,
    OMNIBUS_CASES,
    OMNIBUS_REPLICATES,
    ONE_ANCESTRY,
    POLYGENIC,
    POSITIVE,
    SINGLE_VARIANTS,
    SIZES,
    SPARSITIES,
    TAILS,
    TWO_ANCESTRIES,
    WAYS,
    WEIGHTED,
)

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


def _rate(result: Result, alpha: float, digits: int = 3) -> str:
    rate = result["rates"][str(alpha)]
    low, high = error_rate.interval(rate, result["worth"])
    return f"{rate:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def _found(result: Result, method: str) -> str:
    own = result["methods"][method]
    return f"{own['detection']:.3f} / {own['jaccard']:.3f}"


def power_cell(results: Results, n: int, setting: tuple[str, float]) -> Result:
    return results["power | {} | {} | {}".format(n, *setting)]


def mean_power(results: Results, method: str, measure: str) -> float:
    return float(np.mean([power_cell(results, 5000, setting)["methods"][method][measure] for setting in SETTINGS]))


def tables(cells: Sequence[Cell], results: Results) -> dict[str, str]:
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
            *(_found(power_cell(results, n, setting), method) for method in ("q", "m", "sliding")),
        ]
        for n, setting in product(SIZES, SETTINGS)
    ]
    best = [
        [s[0], f"{s[1]:.0%}", *(_found(power_cell(results, 5000, s), method) for method in ("q", "z, beta"))]
        for s in SETTINGS
    ]
    means = (
        " / ".join(f"**{mean_power(results, method, key):.3f}**" for key in ("detection", "jaccard"))
        for method in ("q", "z, beta")
    )
    constant = results["power | constant effects"]
    shadows = [
        [
            ", ".join(name.split(" | ")[1:]),
            f"`{order}`",
            f"{cell['traits']:,}",
            f"{own['shadows']:,}",
            f"{own['removed'] / own['shadows']:.1%}",
            f"{(own['shadows'] - own['removed']) / cell['traits']:.2f}",
            f"{own['all_kept']:,} of {own['all_found']:,} ({own['all_kept'] / own['all_found']:.1%})",
        ]
        for name, cell in results.items()
        if name.startswith("shadows")
        for order, own in cell["orders"].items()
    ]
    growth = [
        [f"{p:,}", f"{lower:.2f}", f"{level:.2f} ({low:.2f}–{high:.2f})", f"{bound:.2f}"]
        for p, level, low, high, lower, bound in results["growth"]["rows"]
    ]
    return (
        _of_relatives(results)
        | _of_the_omnibus(results)
        | _of_meta(results)
        | of_a_biobank(results)
        | of_polygenic_traits(results)
        | of_genes(results)
        | of_given_regions(results)
        | of_times(results)
        | {
            "pooled": markdown(
                ["pool", "cells", "traits", "α = 0.05"],
                (
                    [name, pool["cells"], f"{pool['worth']:,.0f}", _rate(pool, 0.05, 4)]
                    for name, pool in pooled.pooled_rates(cells, results).items()
                ),
            ),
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
                        *(
                            _rate(results[f"discrete | {name} | {people}"], 0.05)
                            for people in (ONE_ANCESTRY, TWO_ANCESTRIES)
                        ),
                    ]
                    for name in DISCRETE_TRAITS
                ),
            ),
            "bernoulli": markdown(["independent draws", "α = 0.05", "α = 0.01"], beyond(BERNOULLI, "bernoulli")),
            "weighted": markdown(["`z` with Beta(1, 25)", "α = 0.05", "α = 0.01"], beyond(WEIGHTED, "z, beta")),
            "power": markdown(["n", "ξ", "positive", "`q`", "`m`", "`sliding`"], power),
            "best": markdown(["ξ", "positive", "`q`", "`z`, Beta(1, 25)"], [*best, ["mean", "", *means]]),
            "constant": markdown(constant["methods"], [[_found(constant, method) for method in constant["methods"]]]),
            "shadows": markdown(
                ["design", "`--order`", "traits", "shadows", "removed", "left in each trait", "true regions all kept"],
                shadows,
            ),
            "growth": markdown(["p", "√(2 ln p)", "Monte Carlo threshold", "asymptotic bound"], growth),
        }
    )


def _of_relatives(results: Results) -> dict[str, str]:
    rates = [
        [
            name,
            *(_rate(results[f"families | {name} | {shared} | {way}"], 0.05) for shared in HOUSEHOLDS for way in WAYS),
        ]
        for name in families.TRAITS
    ]
    rates.append(["affected siblings", *(_rate(results[f"affected siblings | {way}"], 0.05) for way in WAYS), "", ""])
    gain = results["power | relatives"]
    inflation = [
        [name, f"{cell['mean']:.3f}", f"{cell['sd']:.3f}", f"{cell['warned']:.0%}"]
        for name in INFLATION
        for cell in [results[f"inflation | {name}"]]
    ]
    single = [
        [name, *(f"{share:.4f}" for share in results[f"single variants | {name}"]["shares"].values())]
        for name in SINGLE_VARIANTS
    ]
    return {
        "families": markdown(
            ["trait", "`--kinship`", "ignored", "household: `--kinship`", "household: ignored"], rates
        ),
        "relatives_power": markdown(
            [f"`--kinship`, {gain['samples']:,} samples", f"relatives dropped, {gain['unrelated']:,} samples"],
            [[f"{share:.3f}" for share in gain["detection"].values()]],
        ),
        "single_variants": markdown(["trait", *(f"p < {level}" for level in families.LEVELS)], single),
        "inflation": markdown(["trait or cohort", "mean", "standard deviation", "warned"], inflation),
    }


def detection_by_design(results: Results, method: str) -> list[float]:
    """In the designs without an annotation."""
    return [results[f"design | {name}"]["methods"][method] for name in designs.UNANNOTATED]


def _of_the_omnibus(results: Results) -> dict[str, str]:
    rates = [
        [name, *(_rate(results[f"omnibus | {name} | {replicates}"], 0.05) for replicates in OMNIBUS_REPLICATES)]
        for name in OMNIBUS_CASES
    ]
    rows = [
        [name, *(f"{rate:.3f}" for rate in results[f"design | {name}"]["methods"].values())] for name in designs.DESIGNS
    ]
    means = (f"**{np.mean(detection_by_design(results, method)):.3f}**" for method in designs.METHODS)
    rows.insert(len(designs.UNANNOTATED), ["mean of these", *means])
    return {
        "omnibus": markdown(["trait", *(f"{replicates} replicates" for replicates in OMNIBUS_REPLICATES)], rates),
        "designs": markdown(["design", "`q`", "`z`, Beta(1, 25)", "omnibus", "with the annotation"], rows),
    }


def _of_meta(results: Results) -> dict[str, str]:
    rates = [
        [name, *(_rate(results[f"meta | {name}"]["statistics"][statistic], 0.05) for statistic in meta.STATISTICS)]
        for name in (*META_CASES, *META_FAMILIES)
    ]
    power = []
    for design, family, statistic in META_POWER:
        found = results[f"meta power | {design} | {family} | {statistic}"]["detection"]
        shares = f"{found['pooled']:.3f}", f"{found['meta']:.3f}", f"{found['meta'] / found['pooled']:.2f}"
        power.append([design, "normal" if family == "gaussian" else "5% cases", f"`{statistic}`", *shares])
    return {
        "meta": markdown(["trait and studies", "`q`", "omnibus"], rates),
        "meta_power": markdown(["design", "trait", "statistic", "pooled genotypes", "summaries", "ratio"], power),
    }


def of_a_biobank(results: Results) -> dict[str, str]:
    def before_and_after(found: Result | None) -> str:
        return f"{found[biobank.UNCORRECTED]:.3f} → {found[biobank.CORRECTED]:.3f}" if found else ""

    power = []
    for name in DENSE_POWER:
        cell = results[f"biobank | power | {name}"]
        means = {method: biobank.mean_detection(cell, method) for method in biobank.CORRECTIONS}
        columns = [*map(cell["found"].get, biobank.FIVE_DESIGNS), means, cell["found"].get(biobank.LOWERING)]
        found, wrong = (sum(own[biobank.CORRECTED] for own in cell[key].values()) for key in ("found", "wrong_sign"))
        power.append([name, f"{cell['samples']:,}", *map(before_and_after, columns), f"{1 - wrong / found:.1%}"])
    eight = results["long | power | eight designs"]
    by_design = results["long | power | 8 kb"]["found"] | eight["found"]
    lengths = [[name, *(f"{found[method]:.3f}" for method in biobank.LENGTHS)] for name, found in by_design.items()]
    lengths.append(["mean of the eight", *(f"**{biobank.mean_detection(eight, way):.3f}**" for way in biobank.LENGTHS)])
    rates = [
        [name.rpartition(" | ")[2], _rate(cell, 0.05), _rate(cell, 0.01)]
        for name, cell in results.items()
        if name.startswith("biobank | rate")
    ]
    tail = [
        [name, *(f"{low:.2f}–{high:.2f}" for low, high in cell["ratios"]), f"{min(cell['close'].values()):.0%}"]
        for name in TAILS
        for cell in [results[f"tail | {name}"]]
    ]
    return {
        "biobank_power": markdown(["trait", "n", *biobank.FIVE_DESIGNS, "mean", biobank.LOWERING, "right sign"], power),
        "biobank_rates": markdown(["trait", "α = 0.05", "α = 0.01"], rates),
        "long": markdown(["design", *biobank.LENGTHS], lengths),
        "tail": markdown(["trait", *(f"at {level:g}" for level in tails.LEVELS), "runs within a factor of 4"], tail),
    }


def of_polygenic_traits(results: Results) -> dict[str, str]:
    def change(by_way: Result, form: str) -> str:
        return f"{by_way[polygenic.WITHOUT]:{form}} → {by_way[polygenic.WITH]:{form}}"

    rows = []
    for name in POLYGENIC | NOT_POLYGENIC:
        false = ["", ""]
        if name in POLYGENIC:
            null = results[f"polygenic | null | {name}"]
            false = [
                change({way: null[way][key] for way in (polygenic.WITHOUT, polygenic.WITH)}, ".3f")
                for key in ("share", "mean")
            ]
        found = results[f"polygenic | power | {name}"]["found"]
        rows.append([name, *false, change(found["single"], ".3f"), change(found["several"], ".3f")])
    header = ["trait", "traits with a false region", "false regions a trait", "one variant found", "five found"]
    return {"polygenic": markdown(header, rows)}


def _shares(shares: Result) -> str:
    return ", ".join(f"{share:.4f}" for share in shares.values())


def of_genes(results: Results) -> dict[str, str]:
    rates = [
        [name.rpartition(" | ")[2], _rate(cell, 0.05), _shares(cell["shares"]), _shares(cell["shares_of_singletons"])]
        for name, cell in results.items()
        if name.startswith("genes | rate")
    ]
    power = []
    for name in GENE_STUDIES:
        cell = results[f"genes | power | {name}"]
        for tool in cell["found"]["lof"]:
            found = [f"{own[tool]:.3f}" for own in cell["found"].values()]
            power.append([name, tool, *found[:4], f"**{genes.mean_detection(cell, tool):.3f}**", *found[4:]])
    names = list(genes.DESIGNS)
    return {
        "gene_rates": markdown(["trait", "α = 0.05", "`p_set` ≤ 0.05, 0.01", "of one singleton"], rates),
        "gene_power": markdown(["trait", "tool", *names[:4], "mean", *names[4:]], power),
    }


def of_given_regions(results: Results) -> dict[str, str]:
    covered = results["inspect | intervals"]["covered"]
    header = ["`p` ≤ 0.05, 0.01", *(f"an odds ratio of {ratio} is covered" for ratio in covered)]
    row = [_shares(results["inspect | p"]["shares"]), *(f"{share:.3f}" for share in covered.values())]
    return {"inspect": markdown(header, [row])}


def of_times(results: Results) -> dict[str, str]:
    ways, rows = (survival.AS_TIMES, survival.AS_CASES), []
    for name in FOLLOW_UPS:
        found = results[f"survival | power | {name}"]["found"]["burden"] if name in EVENT_SHARES else None
        cell = results[f"survival | rate | {name}"]
        rows.append(
            [name, _rate(cell, 0.05), _rate(cell, 0.01), *(f"{found[way]:.3f}" if found else "" for way in ways)]
        )
    return {"survival": markdown(["trait", "α = 0.05", "α = 0.01", *(f"found {way}" for way in ways)], rows)}
