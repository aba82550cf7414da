"""What the log says at the end: an account of every record, what the threshold covers, and what was found."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from qscan_cli.errors import QscanError, some
from qscan_cli.genotypes.dataset import check_chromosomes
from qscan_cli.genotypes.filtering import CAUSES
from qscan_cli.log import count, log
from qscan_cli.results.findings import Finding, Findings
from qscan_cli.results.part import Part, Tally, TraitInfo
from qscan_cli.stats.threshold import p_fwer, threshold

CLUSTER_BASES = 250_000
MOST_SHOWN = 10


def account_for_records(records: Counter[str]) -> None:
    outside = f", {records['outside']:,} of them outside --region" if records["outside"] else ""
    log.info(f"Records: {records['read']:,} read{outside}. Each ALT allele of a record is one variant.")
    if records["repeated"]:
        log.warning(
            f"the same CHROM, POS, REF and ALT come again {count(records['repeated'], 'time')}, and each time counts "
            "as a variant: do files overlap? `bcftools norm -d exact` removes repeats"
        )


def account_for_variants(name: str, kept: int, dropped: Counter[str]) -> str:
    causes = "".join(f"; {dropped[cause]:,} {text}" for cause, text in CAUSES.items() if dropped[cause])
    account = f"{kept:,} of {count(kept + dropped.total(), 'variant')} kept{causes}"
    log.info(f"{name}: {account}.")
    for cause in ("filtered", "missing", "no_score"):
        if dropped[cause] > kept:
            log.warning(f"{name}: more variants are left out ({dropped[cause]:,} {CAUSES[cause]}) than are kept")
    return account


def account(part: Part) -> None:
    """Refuses a whole scan that has nothing to report on."""
    account_for_records(part.records)
    if not part.chunk:
        check_chromosomes(part.asked, part.chromosomes)
    lmin = part.settings.lmin
    for tally in part.tallies:
        name, kept = tally.info.name, tally.kept(len(part.runs))
        variants = account_for_variants(name, int(kept.sum()), tally.dropped)
        if part.chunk:
            continue
        if not tally.n_windows:
            reason = (
                f"no chromosome or region has --lmin {lmin} variants"
                if kept.max(initial=0) < lmin
                else "none has any variance"
            )
            raise QscanError(f"trait {name}: no window is left, as {reason} ({variants})")
        short = [f"{run.region} ({n})" for run, n in zip(part.runs, kept, strict=True) if n < lmin]
        short += [f"{region} (0)" for region in part.asked if not any(region.overlaps(run.region) for run in part.runs)]
        if short:
            log.warning(f"{name}: skipped for having fewer than --lmin {lmin} variants: {some(short, 20)}")


def warn_of_analytic_p(info: TraitInfo, columns: str) -> None:
    if info.far_from_normal:
        cause = "few cases (or controls)" if info.family == "binomial" else "a skewed or heavy-tailed distribution"
        log.warning(f"{info.name} has {cause}, so its {columns} are too small for rare variants")


def summarise(findings: Findings) -> None:
    part, settings = findings.part, findings.part.settings
    for tally in part.tallies:
        name, kept = tally.info.name, tally.kept(len(part.runs))
        runs = sorted(
            (run.region for run, n in zip(part.runs, kept, strict=True) if n >= settings.lmin),
            key=lambda region: region.order,
        )
        scanned = f"{count(findings.n_variants(tally), 'variant')} on {some(runs, 30)}"
        if settings.threshold is not None:
            log.info(f"{name}: scanned {scanned} against the given threshold {settings.threshold:g}.")
        else:
            levels = ", ".join(
                f"{threshold(tally.null_maxima, alpha):.4g} at alpha {alpha:g}" for alpha in settings.alpha
            )
            covers = f"the calibration's variants, among them these {scanned}" if part.calibrated else scanned
            log.info(f"{name}: threshold {levels}; it covers {covers}.")
        if part.kind == "scan":
            _summarise_regions(findings, tally)


def _summarise_regions(findings: Findings, tally: Tally) -> None:
    name, significant, best = tally.info.name, findings.significant(tally), findings.best(tally)

    def describe(region: Finding) -> str:
        p = f", p_fwer {p_fwer(tally.null_maxima, region.statistic):.3g}" if len(tally.null_maxima) else ""
        return f"{region.place} ({findings.part.settings.statistic} = {region.statistic:.4g}{p})"

    if significant:
        log.info(f"{name}: {count(len(significant), 'significant region')}:")
        for region in significant[:MOST_SHOWN]:
            log.info(f"  {region.key} {describe(region)}")
        if len(significant) > MOST_SHOWN:
            log.info(f"  and {len(significant) - MOST_SHOWN:,} more")
    elif best:
        log.info(f"{name}: no significant region; the best is {describe(best)}.")
    if _cluster(significant):
        log.info(
            f"{name}: some regions lie close together and may be LD shadows of one signal; `qscan stepwise` tells."
        )
    if findings.listed(tally):
        columns = "p_skat and p_burden" if tally.info.family == "binomial" else "p_skat, p_burden and single-variant p"
        warn_of_analytic_p(tally.info, columns)


def _cluster(regions: Sequence[Finding]) -> bool:
    places = sorted((region.place for region in regions), key=lambda place: place.order)
    return any(a.chrom == b.chrom and b.start - a.end < CLUSTER_BASES for a, b in pairwise(places))
