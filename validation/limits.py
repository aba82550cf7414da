"""The limits that a cell may declare. A limit is given the results of all the cells that declare it, together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import wraps
from itertools import pairwise

import numpy as np

from validation import biobank, error_rate, genes, polygenic, pooled, survival, tails
from validation.cell import Cell, Limit, NoLimit, Result, Results


def faults(cells: Sequence[Cell], results: Results) -> list[str]:
    held: dict[Limit, dict[str, Result]] = defaultdict(dict)
    for cell in cells:
        for limit in () if isinstance(cell.limits, NoLimit) else cell.limits:
            held[limit][cell.name] = results[cell.name]
    return [fault for limit, own in held.items() for fault in limit(own)] + pooled.faults(cells, results)


def cell_by_cell(check: Callable[[Result], Iterable[str]]) -> Limit:
    """Makes a limit of a check of one result. Its faults begin with the cell's name."""

    @wraps(check)
    def limit(results: Results) -> Iterator[str]:
        return (f"{name}: {fault}" for name, result in results.items() for fault in check(result))

    return limit


def nominal_rate(results: Results) -> Iterator[str]:
    """These cells share one chance of a false alarm, so each new one widens the limit of all a little."""
    n_tests = len(error_rate.ALPHAS) * len(results)
    return (f"{name}: {fault}" for name, result in results.items() for fault in error_rate.faults(result, n_tests))


def rate_between(least: float, most: float) -> Limit:
    return cell_by_cell(lambda result: _outside(result, least, most))


def meta_rates_between(least: float, most: float) -> Limit:
    def limit(results: Results) -> Iterator[str]:
        for name, result in results.items():
            for statistic, own in result["statistics"].items():
                yield from (f"{name}, {statistic}: {fault}" for fault in _outside(own, least, most))

    return limit


def _outside(result: Result, least: float, most: float) -> Iterator[str]:
    if not least <= (rate := result["rates"]["0.05"]) <= most:
        yield f"FWER {rate:.3f} is not between {least} and {most}"


@cell_by_cell
def few_small_p_values(result: Result) -> Iterator[str]:
    for level, share in (*result["shares"].items(), *result.get("shares_of_singletons", {}).items()):
        if share > 1.5 * float(level):
            yield f"{share:.4f} of the p-values are below {level}"


@cell_by_cell
def kinship_beats_dropping(result: Result) -> Iterator[str]:
    if result["detection"]["kinship"] <= result["detection"]["dropped"]:
        yield "--kinship detects no more than dropping the relatives does"


@cell_by_cell
def no_inflation(result: Result) -> Iterator[str]:
    if abs(result["mean"] - 1) > 0.03 or result["warned"] > 0.1:
        yield "its mean is not within 0.03 of 1, or over 10% of the traits get a warning"


@cell_by_cell
def inflation_is_warned_of(result: Result) -> Iterator[str]:
    if result["warned"] < 0.8:
        yield "under 80% of the traits get a warning"


@cell_by_cell
def q_beats_m(result: Result) -> Iterator[str]:
    if result["methods"]["q"]["detection"] <= result["methods"]["m"]["detection"]:
        yield "q does not beat m when half of the effects are negative"


def weighted_z_beats_q_on_average(results: Results) -> Iterator[str]:
    def mean(method: str, measure: str) -> float:
        return np.mean([result["methods"][method][measure] for result in results.values()])

    if mean("z, beta", "detection") < 1.2 * mean("q", "detection"):
        yield "z with Beta(1, 25) weights detects under 1.2 times as many regions as q"
    if mean("z, beta", "jaccard") < mean("q", "jaccard"):
        yield "z with Beta(1, 25) weights has a lower Jaccard index than q"


def omnibus_detects_all_designs(results: Results) -> Iterator[str]:
    rates = [result["methods"]["omnibus"] for result in results.values()]
    if sum(rates) / len(rates) < 0.58 or min(rates) < 0.25:
        yield "the omnibus detects under 0.58 on average, or under 0.25 in its worst design"


@cell_by_cell
def omnibus_uses_the_annotation(result: Result) -> Iterator[str]:
    if result["methods"]["omnibus, annotated"] < 0.57:
        yield "with its annotation, the omnibus detects under 0.57 of the annotated design"


def _is_under(share: float, least: float) -> bool:
    """Shares of a few hundred traits can meet a limit exactly, and then rounding must not decide."""
    return share < least - 1e-9


@cell_by_cell
def a_rare_disease_is_found(result: Result) -> Iterator[str]:
    if _is_under(biobank.mean_detection(result, biobank.CORRECTED), 0.70):
        yield "the omnibus detects under 0.70 on average"
    if _is_under(result["found"][biobank.LOW_FREQUENCY][biobank.CORRECTED], 0.75):
        yield "the omnibus detects under 0.75 of the low-frequency variants"


@cell_by_cell
def correction_loses_little(result: Result) -> Iterator[str]:
    for design, found in result["found"].items():
        if _is_under(found[biobank.CORRECTED], found[biobank.UNCORRECTED] - 0.05):
            yield f"the design {design} is detected over 0.05 less often than without the correction"


@cell_by_cell
def lowering_is_found(result: Result) -> Iterator[str]:
    if (found := result["found"].get(biobank.LOWERING)) and _is_under(found[biobank.CORRECTED], 0.5):
        yield "under half of the variants that lower the trait are detected"


@cell_by_cell
def signs_are_right(result: Result) -> Iterator[str]:
    for design, found in result["found"].items():
        for method in found.keys() & {biobank.CORRECTED, biobank.LONG, polygenic.WITH, genes.QSCAN, survival.AS_TIMES}:
            if _is_under(0.05 * found[method], result["wrong_sign"][design][method]):
                yield f"over 5% of the regions of the design {design} lack the sign of their signal"


@cell_by_cell
def a_long_signal_is_found(result: Result) -> Iterator[str]:
    if _is_under(biobank.mean_detection(result, biobank.LONG), 0.55):
        yield "--long detects under 0.55 of the signals"


@cell_by_cell
def long_windows_cost_little(result: Result) -> Iterator[str]:
    if _is_under(biobank.mean_detection(result, biobank.LONG), biobank.mean_detection(result, biobank.SHORT) - 0.04):
        yield "--long lowers the mean detection by over 0.04"


@cell_by_cell
def tail_is_close(result: Result) -> Iterator[str]:
    for test, share in result["close"].items():
        if _is_under(share, 0.9):
            yield f"p_tail of a {test} region is within a factor of {tails.FACTOR} in under nine runs of ten"


@cell_by_cell
def shadows_go(result: Result) -> Iterator[str]:
    if _is_under(0.04, result[polygenic.WITH]["share"]):
        yield "with its background, over 0.04 of the traits have a false region"
    if _is_under(result[polygenic.WITHOUT]["mean"], 30 * result[polygenic.WITH]["mean"]):
        yield "the background leaves over a thirtieth of the false regions"


def background_gains(least: float) -> Limit:
    def check(result: Result) -> Iterator[str]:
        for design, found in result["found"].items():
            if _is_under(gain := found[polygenic.WITH] - found[polygenic.WITHOUT], least):
                yield f"the background changes the detection of the design {design} by {gain:+.3f}, under {least:+}"

    return cell_by_cell(check)


@cell_by_cell
def genes_are_found(result: Result) -> Iterator[str]:
    if _is_under(genes.mean_detection(result, genes.QSCAN), 0.66):
        yield "`genes` detects under 0.66 on average"
    for design, least in (("lof", 0.72), ("domain", 0.55)):
        if _is_under(result["found"][design][genes.QSCAN], least):
            yield f"`genes` detects under {least} of the design {design}"


@cell_by_cell
def intervals_cover(result: Result) -> Iterator[str]:
    for ratio, share in result["covered"].items():
        if _is_under(share, 0.9):
            yield f"the 95% interval holds an odds ratio of {ratio} in {share:.3f} of the traits"


@cell_by_cell
def times_lose_little(result: Result) -> Iterator[str]:
    for found in result["found"].values():
        if _is_under(found[survival.AS_TIMES], found[survival.AS_CASES] - 0.05):
            yield "the times detect over 0.05 less than cases and controls do"


@cell_by_cell
def summaries_lose_little(result: Result) -> Iterator[str]:
    if result["detection"]["meta"] < 0.9 * result["detection"]["pooled"]:
        yield "the summaries detect under 0.9 of what the pooled genotypes do"


@cell_by_cell
def stepwise_removes_shadows(result: Result) -> Iterator[str]:
    own = result["orders"]["bf"]
    if own["removed"] < 0.8 * own["shadows"]:
        yield "stepwise removes under 80% of the shadows"
    if own["shadows"] - own["removed"] > 0.3 * result["traits"]:
        yield "stepwise leaves over 0.3 false regions a trait"


@cell_by_cell
def stepwise_keeps_true_regions(result: Result) -> Iterator[str]:
    own = result["orders"]["bf"]
    if own["all_kept"] < 0.8 * own["all_found"]:
        yield "stepwise keeps the true regions in under 80% of traits"


@cell_by_cell
def threshold_rises(result: Result) -> Iterator[str]:
    rows = result["rows"]
    if any(level < lower for _, level, _, _, lower, _ in rows) or any(b[1] < a[1] for a, b in pairwise(rows)):
        yield "the threshold is below √(2 ln p), or does not rise with p"
