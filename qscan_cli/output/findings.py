"""What the log says at the end: what the threshold covers, and what was found."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from qscan_cli.background.sweep import Backgrounds
from qscan_cli.base.chromosomes import Chromosomes, bare
from qscan_cli.base.errors import some
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import GENES
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.base.trait_log import FEW_TRAITS, summed_up, tell, warn
from qscan_cli.scan.inspection import Inspected
from qscan_cli.scan.report import Region, Report, TraitReport
from qscan_cli.scan.sliding import SlidingResult
from qscan_cli.scan.stepwise import TraitVerdicts

CLOSE_BASES = 250_000
MOST_SHOWN = 10


def log_scan(report: Report) -> None:
    settings = report.header.settings
    if len(report.traits) > FEW_TRAITS:
        scanned = sorted({own for trait in report.traits for own in trait.scanned}, key=lambda own: own.order)
        covered = "; their thresholds cover the calibration's variants" * report.header.calibrated
        log.info(f"The {len(report.traits):,} traits were scanned on {_places(scanned)}{covered}.")
    with summed_up(len(report.traits)):
        for trait in report.traits:
            _log_threshold(trait, report)
            _log_inflation(trait)
            _log_regions(trait, settings.statistic, trait.name in report.header.corrected)
    if unexplained := [trait.name for trait in report.traits if trait.significant and not trait.info.has_background]:
        remedy = _background_advice(settings.is_of_summaries)
        log.info(f"Common variants may explain the regions of {some(unexplained, 5)}. To tell, {remedy}.")
    _warn_of_regions_beyond_the_background(report)
    log_skipped(report.header.skipped)


def _warn_of_regions_beyond_the_background(report: Report) -> None:
    names = report.header.coverage.names
    beyond = dict.fromkeys(
        region.variants.chrom
        for trait in report.traits
        if (covered := trait.info.background_chromosomes)
        for region in trait.significant
        if not any(names.covers(own, region.variants.chrom) for own in covered)
    )
    if beyond:
        log.warning(
            f"--background was made without {some(beyond, 25)}, so common variants may explain the regions there: "
            "run `qscan background` on that too, and give every file"
        )


def _log_threshold(trait: TraitReport, report: Report) -> None:
    scanned = f"{count(trait.n_variants, 'variant')} on {_places(trait.scanned)}"
    cells = {"threshold": ", ".join(f"{level.value:.4g}" for level in trait.thresholds)}
    if report.header.settings.threshold is not None:
        sentence = f"scanned {scanned} against the given threshold {report.header.settings.threshold:g}."
    else:
        levels = ", ".join(f"{level.value:.4g} at alpha {level.alpha:g}" for level in trait.thresholds)
        covers = f"the calibration's variants, among them these {scanned}" if report.header.calibrated else scanned
        sentence = f"threshold {levels}; it covers {covers}."
    tell(trait.name, sentence, cells | {"variants": f"{trait.n_variants:,}"})


def _background_advice(is_of_summaries: bool) -> str:
    who, command = ("have each study run", "summarize") if is_of_summaries else ("run", "run the scan again")
    return f"{who} `qscan background` on the same inputs with -o bg, and {command} with --background bg.background.tsv"


def _places(intervals: Sequence[Interval]) -> str:
    """Lists them with a noun, where the names have no `chr` to say what they are."""
    noun = "chromosomes " if len(intervals) > 1 else "chromosome "
    return (noun if intervals and bare(intervals[0].chrom) == intervals[0].chrom else "") + some(intervals, 30)


def log_skipped(skipped: Mapping[str, str] | None) -> None:
    if skipped:
        log.info(f"Skipped {count(len(skipped), 'trait')} that could not be analysed: {', '.join(skipped)}.")


def _log_inflation(trait: TraitReport) -> None:
    ratio, is_alarming = trait.inflation
    if not math.isnan(ratio):
        tell(trait.name, f"inflation {ratio:.3f}.", {"inflation": f"{ratio:.3f}"})
    if is_alarming:
        relatives = "relatives that --kinship lacks" if trait.info.has_relatives else "relatives (see --kinship)"
        relatives = "relatives, people who are in two studies" if trait.info.studies else relatives
        advice = _background_advice(bool(trait.info.studies))
        remedy = "" if trait.info.has_background else f"; for common variants, {advice}"
        warn(
            trait.name,
            "its inflation is more than chance explains, so its regions may be false. The usual causes are ancestry, "
            f"batches, {relatives}, or a polygenic trait; in a short scan, also a true signal. "
            f"Look at the QQ plot{remedy}",
        )


def _log_regions(trait: TraitReport, statistic: str, is_corrected: bool) -> None:
    def describe(region: Region) -> str:
        p = "" if math.isnan(region.p_fwer) else f", p_fwer {region.p_fwer:.3g}"
        test = "" if region.test.name == statistic else f", by {region.test.name}"
        if gene := region.window.stretch.gene:
            return f"{gene.name}, {region.interval} (statistic {region.statistic:.4g}{p}{test})"
        return f"{region.interval} ({statistic} = {region.statistic:.4g}{p}{test})"

    if significant := trait.significant:
        shown = [f"  {region.key} {describe(region)}" for region in significant[:MOST_SHOWN]]
        shown += [f"  and {len(significant) - MOST_SHOWN:,} more"] if len(significant) > MOST_SHOWN else []
        cells = {"significant": f"{len(significant):,}", "the best": describe(significant[0])}
        tell(trait.name, f"{count(len(significant), 'significant region')}:", cells, shown)
    elif trait.best:
        best = describe(trait.best)
        tell(trait.name, f"no significant region; the best is {best}.", {"significant": "0", "the best": best})
    if _lie_close(significant):
        judge = "--condition at the studies" if trait.info.studies else "`qscan stepwise`"
        judge = "`qscan inspect` with --condition" if statistic == GENES else judge
        tell(trait.name, f"some regions lie close together and may be LD shadows; {judge} can tell.")
    if trait.listed and trait.info.studies:
        order = ", ".join(study.name for study in trait.info.studies)
        tell(trait.name, f"`directions` has the studies in the order {order}.")
    has_cases = trait.family.has_cases
    if trait.listed and not is_corrected:
        _warn_of_analytic_p(
            trait.info, has_cases, "p_skat and p_burden" if has_cases else "p_skat, p_burden and single-variant p"
        )
    elif trait.listed and not has_cases:
        _warn_of_analytic_p(trait.info, has_cases, "single-variant p")


def _lie_close(regions: Sequence[Region]) -> bool:
    intervals = sorted((region.interval for region in regions), key=lambda interval: interval.order)
    return any(a.chrom == b.chrom and b.start - a.end < CLOSE_BASES for a, b in pairwise(intervals))


def _warn_of_analytic_p(info: TraitInfo, has_cases: bool, columns: str) -> None:
    if info.far_from_normal:
        cause = "few cases (or controls)" if has_cases else "a skewed or heavy-tailed distribution"
        warn(info.name, f"it has {cause}, so its {columns} are too small for rare variants")


def log_sliding(results: Sequence[SlidingResult]) -> None:
    with summed_up(len(results)):
        for result in results:
            p, passing = result.p_skat, f"{result.significant(result.p_skat).sum():,}"
            tell(
                result.trait.name,
                f"{passing} of {count(len(p), 'window')} pass the Bonferroni threshold {result.threshold:.3g}; "
                f"the smallest p_skat is {p.min():.3g}.",
                {"windows": f"{len(p):,}", "significant": passing, "smallest p_skat": f"{p.min():.3g}"},
            )
            _warn_of_analytic_p(result.trait.info, result.trait.model.fit.family.has_cases, "p_skat and p_burden")


def log_stepwise(judged: Sequence[TraitVerdicts]) -> None:
    with summed_up(len(judged)):
        for own in judged:
            independent = sum(verdict.shadow_of is None for verdict in own.verdicts)
            cells = {"regions": f"{len(own.verdicts):,}", "independent": f"{independent:,}"}
            sentence = f"{independent:,} independent of {count(len(own.verdicts), 'significant region')}."
            tell(own.trait.name, sentence, cells if own.verdicts else {})
    if any(verdict.shadow_of for own in judged for verdict in own.verdicts):
        log.info("An independent region marks a signal; its causal variants may lie in one of its shadows.")


def log_inspected(found: Sequence[Inspected], names: Chromosomes) -> None:
    asked = [own for own in found if own.question.trait]
    chromosomes = dict.fromkeys(own.question.region.interval.chrom for own in asked)
    if absent := [own for own in chromosomes if not any(names.means(own, chrom) for chrom in names.present)]:
        log.warning(f"the genotypes lack the chromosome {some(absent)}; they have {some(names.present, 25) or 'none'}")
    there = [own for own in asked if own.question.region.interval.chrom not in absent]
    if empty := [f"{own.question.trait_name} {own.question.region.name}" for own in there if not own.n_variants]:
        tell = log.warning if 2 * len(empty) > len(there) else log.info
        tell(
            f"{len(empty):,} of {count(len(asked), 'region')} have no variant here ({some(empty)}): "
            "are they of this genome build?"
        )
    if parts := sum((own.question.region.test or "").startswith("part-") for own in found):
        log.info(f"{count(parts, 'row')} give the part of a gene that was best in the search, not the whole gene.")
    log.info(
        f"Inspected {count(len(found), 'region')}. p is a test of replication only in people who were not searched."
    )


def log_backgrounds(found: Backgrounds) -> None:
    with summed_up(len(found.by_trait)):
        for own in found.by_trait:
            in_score = sum(taken.is_common for taken in own.taken)
            rivals = len(own.taken) - in_score
            left = f"; the signal of {count(rivals, 'rarer variant')} is left for the scan" if rivals else ""
            sentence = f"its score has {in_score:,} of {count(own.n_common, 'common variant')}{left}."
            tell(
                own.trait.name, sentence, {"variants in the score": f"{in_score:,}", "left for the scan": f"{rivals:,}"}
            )
    log_skipped(found.skipped)
