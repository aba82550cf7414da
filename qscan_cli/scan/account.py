"""The log's account of every record and variant, and the refusal of a scan that is left with nothing."""

from collections import Counter

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import count, log
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.genotypes.filtering import CAUSES
from qscan_cli.scan.result import ScanResult, TraitResult

ALARMING_CAUSES = ("filtered", "missing", "no_annotation")  # when they take more variants than are kept


def account_for_records(coverage: Coverage) -> None:
    records = coverage.records
    outside = f", {records['outside']:,} of them outside --region" if records["outside"] else ""
    log.info(f"Records: {records['read']:,} read{outside}. Each ALT allele of a record is one variant.")
    if records["repeated"]:
        log.warning(
            f"the same CHROM, POS, REF and ALT come again {count(records['repeated'], 'time')}, and each time counts "
            "as a variant: do files overlap? `bcftools norm -d exact` removes repeats"
        )


def account_for_variants(trait: str, kept: int, dropped: Counter[str]) -> str:
    """Returns the account, for an error to repeat."""
    causes = "".join(f"; {dropped[cause]:,} {text}" for cause, text in CAUSES.items() if dropped[cause])
    account = f"{kept:,} of {count(kept + dropped.total(), 'variant')} kept{causes}"
    log.info(f"{trait}: {account}.")
    for cause in ALARMING_CAUSES:
        if dropped[cause] > kept:
            log.warning(f"{trait}: more variants are left out ({dropped[cause]:,} {CAUSES[cause]}) than are kept")
    return account


def account_for(result: ScanResult) -> None:
    """A chunk may be empty; a whole scan may not."""
    account_for_records(result.coverage)
    if not result.chunk:
        result.coverage.check_asked()
    for trait in result.traits:
        account = account_for_variants(trait.name, int(result.kept_by_segment(trait).sum()), trait.dropped)
        if not result.chunk:
            _check_windows(result, trait, account)


def _check_windows(result: ScanResult, trait: TraitResult, account: str) -> None:
    lmin, kept, segments = result.settings.lmin, result.kept_by_segment(trait), result.coverage.segments
    if not any(tested.n_windows for tested in trait.by_test):
        too_short = kept.max(initial=0) < lmin
        reason = f"no chromosome or region has --lmin {lmin} variants" if too_short else "none has any variance"
        raise QscanError(f"trait {trait.name}: no window is left, as {reason} ({account})")
    short = [f"{segment.interval} ({n})" for segment, n in zip(segments, kept, strict=True) if n < lmin]
    empty = (asked for asked in result.coverage.asked if not any(asked.overlaps(each.interval) for each in segments))
    if skipped := short + [f"{asked} (0)" for asked in empty]:
        log.warning(f"{trait.name}: skipped for having fewer than --lmin {lmin} variants: {some(skipped, 20)}")
