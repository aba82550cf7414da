"""The limits that the validation must meet."""

from collections.abc import Iterator
from itertools import pairwise, product

from validation import error_rate, pooled
from validation.cells import (
    CONFOUNDED,
    INFLATION,
    SIZES,
    SPARSITIES,
)
from validation.tables import Results, detection_by_design, mean_power, power_cell


def faults(results: Results) -> Iterator[str]:
    held = [name for name in results if name.startswith("paper") or name.endswith(("resample", "z, beta"))]
    for name in held:
        yield from (f"{name}: {fault}" for fault in error_rate.faults(results[name], 2 * len(held)))
    yield from pooled.faults(results)
    for name, cell in results.items():
        if name.startswith("discrete") and not 0.03 <= cell["rates"]["0.05"] <= 0.07:
            yield f"{name}: FWER {cell['rates']['0.05']:.3f} is not between 0.03 and 0.07"
    yield from _of_relatives(results)
    yield from _of_inflation(results)
    for n, sparsity in product(SIZES, SPARSITIES):
        methods = power_cell(results, n, (sparsity, 0.5))["methods"]
        if methods["q"]["detection"] <= methods["m"]["detection"]:
            yield f"power, n = {n}, ξ = {sparsity}: q does not beat m when half of the effects are negative"
    if mean_power(results, "z, beta", "detection") < 1.2 * mean_power(results, "q", "detection"):
        yield "z with Beta(1, 25) weights detects under 1.2 times as many regions as q"
    if mean_power(results, "z, beta", "jaccard") < mean_power(results, "q", "jaccard"):
        yield "z with Beta(1, 25) weights has a lower Jaccard index than q"
    yield from _of_the_omnibus(results)
    yield from _of_stepwise(results)
    yield from _of_meta(results)
    rows = results["growth"]["rows"]
    if any(level < lower for _, level, _, _, lower, _ in rows) or any(b[1] < a[1] for a, b in pairwise(rows)):
        yield "the threshold is below √(2 ln p), or does not rise with p"


def _of_relatives(results: Results) -> Iterator[str]:
    for name, cell in results.items():
        if name.endswith("| kinship"):
            least = 0.025 if name.startswith("families") else 0
            if not least <= cell["rates"]["0.05"] <= 0.07:
                yield f"{name}: FWER {cell['rates']['0.05']:.3f} is not between {least} and 0.07"
        if name.startswith("single variants"):
            for level, share in cell["shares"].items():
                if share > 1.5 * float(level):
                    yield f"{name}: {share:.4f} of the p-values are below {level}"
    detection = results["power | relatives"]["detection"]
    if detection["kinship"] <= detection["dropped"]:
        yield "--kinship detects no more than dropping the relatives does"


def _of_inflation(results: Results) -> Iterator[str]:
    for name in INFLATION:
        cell = results[f"inflation | {name}"]
        if name in CONFOUNDED and cell["warned"] < 0.8:
            yield f"inflation, {name}: under 80% of the traits get a warning"
        if name not in CONFOUNDED and (abs(cell["mean"] - 1) > 0.03 or cell["warned"] > 0.1):
            yield f"inflation, {name}: its mean is not within 0.03 of 1, or over 10% of the traits get a warning"


def _of_the_omnibus(results: Results) -> Iterator[str]:
    for name, cell in results.items():
        if name.startswith("omnibus") and not 0.025 <= cell["rates"]["0.05"] <= 0.07:
            yield f"{name}: FWER {cell['rates']['0.05']:.3f} is not between 0.025 and 0.07"
    rates = detection_by_design(results, "omnibus")
    if sum(rates) / len(rates) < 0.58 or min(rates) < 0.25:
        yield "the omnibus detects under 0.58 on average, or under 0.25 in its worst design"
    if results["design | annotated"]["methods"]["omnibus, annotated"] < 0.57:
        yield "with its annotation, the omnibus detects under 0.57 of the annotated design"


def _of_stepwise(results: Results) -> Iterator[str]:
    for name, cell in results.items():
        if name.startswith("shadows"):
            own = cell["orders"]["bf"]
            if own["removed"] < 0.8 * own["shadows"]:
                yield f"{name}: stepwise removes under 80% of the shadows"
            if own["all_kept"] < 0.8 * own["all_found"]:
                yield f"{name}: stepwise keeps the true regions in under 80% of traits"
            if own["shadows"] - own["removed"] > 0.3 * cell["traits"]:
                yield f"{name}: stepwise leaves over 0.3 false regions a trait"


def _of_meta(results: Results) -> Iterator[str]:
    for name, cell in results.items():
        if name.startswith("meta |"):
            for statistic, own in cell["statistics"].items():
                if not 0.02 <= own["rates"]["0.05"] <= 0.07:
                    yield f"{name}, {statistic}: FWER {own['rates']['0.05']:.3f} is not between 0.02 and 0.07"
        if name.startswith("meta power") and cell["detection"]["meta"] < 0.9 * cell["detection"]["pooled"]:
            yield f"{name}: the summaries detect under 0.9 of what the pooled genotypes do"
