"""The log's account of every record and variant, and the refusal of a scan that is left with nothing."""

from collections import Counter

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import OMNIBUS, Settings
from qscan_cli.genotypes import filtering
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.genotypes.filtering import ON_X
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.result import ScanResult, TraitResult
from qscan_cli.scores.analysis import Analysis
from qscan_cli.summaries import causes as of_summaries

CAUSES = of_summaries.CAUSES | filtering.CAUSES
ALARMING_CAUSES = ("filtered", "missing", "uncertain", "no_weight", "minor_differs")  # when they take more than is kept
FAILED_CALLS = {"failed_ft": "by FT", "failed_gq": "below --min-gq", "failed_dp": "below --min-dp"}
MALES_ON_X = (
    "If males are written 0/. and 1/., their calls count as missing: write them 0 and 1, as "
    "`bcftools +fixploidy` or `plink2 --vcf-half-call haploid` can"
)


def account_for_records(coverage: Coverage) -> None:
    records = coverage.records
    outside = f", {records['outside']:,} of them outside --region" if records["outside"] else ""
    unplaced = f"; {records['unplaced']:,} skipped as unplaced (chromosome or POS 0)" if records["unplaced"] else ""
    log.info(f"Records: {records['read']:,} read{outside}{unplaced}. Each ALT allele of a record is one variant.")
    if labels := sorted(coverage.filter_labels.items(), key=lambda item: (-item[1], item[0])):
        log.info(f"Records that failed FILTER: {some((f'{n:,} {label}' for label, n in labels), 20)}.")
    if failed := [f"{records[key]:,} {text}" for key, text in FAILED_CALLS.items() if records[key]]:
        log.info(f"Calls made missing, among all the genotyped samples: {'; '.join(failed)}.")
    if records["repeated"]:
        log.warning(
            f"the same CHROM, POS, REF and ALT come again {count(records['repeated'], 'time')}, and each time counts "
            "as a variant: do files overlap? `bcftools norm -d exact` removes repeats"
        )


def check_whole_pass(coverage: Coverage, settings: Settings) -> None:
    """What one chunk cannot tell: whether all that was asked for is in the genotypes."""
    coverage.check_asked()
    names, asked = coverage.names, {interval.chrom for interval in coverage.asked}
    if parts := [chrom for chrom in coverage.left_out() if any(names.is_part_of(name, chrom) for name in asked)]:
        log.warning(
            f"--region X leaves out {', '.join(parts)}, which the genotypes keep apart: add a --region for each"
        )
    if not coverage.segments or settings.is_of_first_release:
        return
    for field, least in (("GQ", settings.min_gq), ("DP", settings.min_dp)):
        if least is not None and not coverage.records[f"with_{field.lower()}"]:
            raise QscanError(f"--min-{field.lower()}: no record that was read has {field}")
    if settings.field == "DS" and not coverage.records["with_ds"]:
        log.warning("no record that was read has dosages, so the hard calls were used")


def account_for_variants(trait: str, kept: int, dropped: Counter[str]) -> str:
    """Returns the account, for an error to repeat."""
    causes = "".join(f"; {dropped[cause]:,} {text}" for cause, text in CAUSES.items() if dropped[cause])
    account = f"{kept:,} of {count(kept + sum(dropped[cause] for cause in CAUSES), 'variant')} kept{causes}"
    log.info(f"{trait}: {account}.")
    for cause in ALARMING_CAUSES:
        if dropped[cause] > kept:
            log.warning(f"{trait}: more variants are left out ({dropped[cause]:,} {CAUSES[cause]}) than are kept")
    if 2 * dropped["missing_on_x"] > dropped[ON_X]:
        log.warning(f"{trait}: most variants on X are above --max-missing. {MALES_ON_X}")
    return account


def account_for(result: ScanResult) -> None:
    """A chunk may be empty; a whole scan may not. A trait without windows leaves, unless it was named."""
    if not result.settings.is_of_summaries:
        account_for_records(result.coverage)
    accounts = {
        trait.name: account_for_variants(trait.name, int(result.kept_by_segment(trait).sum()), trait.dropped)
        for trait in result.traits
    }
    for trait in result.traits:
        _account_for_annotations(result, trait)
    if result.chunk:
        return
    check_whole_pass(result.coverage, result.settings)
    warn_of_weak_filters(result.settings, result.traits[0].dropped)
    empty = {
        trait.name: _why_no_window(result, trait, accounts[trait.name])
        for trait in result.traits
        if not any(tested.n_windows for tested in trait.by_test)
    }
    result.skipped = skip_traits(empty, len(result.traits), result.skipped)
    result.traits = [trait for trait in result.traits if trait.name not in empty]
    _check_annotations(result)
    for trait in result.traits:
        _warn_of_short_segments(result, trait)


def account_for_summary(analysis: Analysis, stream: BlockStream, settings: Settings) -> None:
    """The summary of a --region may be empty."""
    account_for_records(stream.coverage)
    accounts = [
        account_for_variants(trait.name, kept, dropped)
        for sample_set, kept, dropped in zip(analysis.sample_sets, stream.kept, stream.dropped, strict=True)
        for trait in sample_set.traits
    ]
    check_whole_pass(stream.coverage, settings)
    warn_of_weak_filters(settings, stream.dropped[0])
    if not any(stream.kept) and not stream.coverage.asked:
        raise QscanError(f"no variant is left to summarise ({accounts[0]})")
    if not any(stream.kept):
        log.warning("the summary has no variant")
    elif empty := stream.coverage.found_nothing_in():
        log.warning(f"there is no variant in {some(empty, 20)}")


def _account_for_annotations(result: ScanResult, trait: TraitResult) -> None:
    kept = int(result.kept_by_segment(trait).sum())
    reached = {each.name: trait.annotated[each.name] for each in result.settings.annotations}
    if reached and kept:
        shares = "; ".join(f"{name} {100 * n / kept:.3g}% ({n:,})" for name, n in reached.items())
        log.info(f"{trait.name}: the share of its variants that each annotation reached: {shares}.")


def _check_annotations(result: ScanResult) -> None:
    for each in result.settings.annotations:
        if not any(trait.annotated[each.name] for trait in result.traits):
            terms = "" if each.terms is None else "Are its terms spelt as the data have them? "
            message = (
                f"{each.option} reaches none of the variants. {terms}Is it of another genome build, are its "
                "chromosomes named otherwise, or are REF and ALT swapped?"
            )
            if not result.coverage.asked:
                raise QscanError(message)
            log.warning(message)


def skip_traits(empty: dict[str, str], n_traits: int, skipped: dict[str, str] | None) -> dict[str, str] | None:
    """Those found `empty` join those `skipped` before the scan, which is None where the traits were named."""
    if empty and (skipped is None or len(empty) == n_traits):
        raise QscanError(next(iter(empty.values())))
    for name, reason in empty.items():
        log.warning(f"{name} is skipped: {reason}")
    return None if skipped is None else skipped | empty


def warn_of_weak_filters(settings: Settings, dropped: Counter[str]) -> None:
    if settings.min_r2 and dropped[ON_X]:
        log.warning(
            "--min-r2 is too lenient on X, where males' doses of 0 to 2 raise the variance by up to twice: "
            "--extract its variants by the imputation's own score"
        )
    if settings.exclude and not dropped["excluded"]:
        log.warning("--exclude names none of these variants: are its IDs, chromosomes and genome build theirs?")


def _why_no_window(result: ScanResult, trait: TraitResult, account: str) -> str:
    lmin = result.settings.lmin
    too_short = result.kept_by_segment(trait).max(initial=0) < lmin
    reason = f"no chromosome or region has --lmin {lmin} variants" if too_short else "none has any variance"
    return f"trait {trait.name}: no window is left, as {reason} ({account})"


def _warn_of_short_segments(result: ScanResult, trait: TraitResult) -> None:
    lmin, kept, coverage = result.settings.lmin, result.kept_by_segment(trait), result.coverage
    short = [f"{segment.interval} ({n})" for segment, n in zip(coverage.segments, kept, strict=True) if n < lmin]
    if skipped := short + [f"{asked} (0)" for asked in coverage.found_nothing_in()]:
        fate = "only single variants are tested" if result.settings.statistic == OMNIBUS else "skipped"
        log.warning(f"{trait.name}: {fate} for having fewer than --lmin {lmin} variants: {some(skipped, 20)}")
