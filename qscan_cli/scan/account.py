"""The log's account of every record and variant, and the refusal of a scan that is left with nothing."""

from collections import Counter
from dataclasses import replace

from qscan_cli.annotations.set_files import SET_LIST
from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.joins import Join
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import OMNIBUS, Settings
from qscan_cli.base.trait_log import summed_up, tell, warn
from qscan_cli.genotypes import filtering
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.genotypes.filtering import ON_X
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.result import READING, ScanHeader, ScanResult
from qscan_cli.scan.sets import SetTable
from qscan_cli.scores.analysis import Analysis

CAUSES = {  # a meta-analysis has these three, and then applies the others to its pooled counts
    "common_in_a_study": "too common in a study",
    "in_no_study": "left out, for quality or by a list, by each study that has them",
    "minor_differs": "whose minor allele differs between studies",
} | filtering.CAUSES
ALARMING_CAUSES = ("filtered", "missing", "uncertain", "no_weight", "minor_differs")  # when they take more than is kept
FAILED_CALLS = {"failed_ft": "by FT", "failed_gq": "below --min-gq", "failed_dp": "below --min-dp"}
READING_WITH_PLOIDY = 3
MALES_ON_X = (
    "If males are written 0/. and 1/., their calls count as missing: write them 0 and 1, as "
    "`bcftools +fixploidy` or `plink2 --vcf-half-call haploid` can"
)


def _account_for_records(coverage: Coverage) -> None:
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


def _check_whole_pass(coverage: Coverage, settings: Settings) -> None:
    """Checks what one chunk cannot tell: whether all that was asked for is in the genotypes."""
    coverage.check_asked()
    coverage.joins.warn()
    names, asked = coverage.names, {interval.chrom for interval in coverage.asked}
    if parts := [chrom for chrom in coverage.left_out() if any(names.is_part_of(name, chrom) for name in asked)]:
        log.warning(
            f"--region X leaves out {', '.join(parts)}, which the genotypes keep apart: add a --region for each"
        )
    if not coverage.segments:
        return
    for field, least in (("GQ", settings.min_gq), ("DP", settings.min_dp)):
        if least is not None and not coverage.records[f"with_{field.lower()}"]:
            raise QscanError(f"--min-{field.lower()}: no record that was read has {field}")
    if settings.field == "DS" and not coverage.records["with_ds"]:
        log.warning("no record that was read has dosages, so the hard calls were used")


def _account_for_variants(trait: str, kept: int, dropped: Counter[str]) -> str:
    """Returns the account, for an error to repeat."""
    causes = "".join(f"; {dropped[cause]:,} {text}" for cause, text in CAUSES.items() if dropped[cause])
    account = f"{kept:,} of {count(kept + sum(dropped[cause] for cause in CAUSES), 'variant')} kept{causes}"
    tell(
        trait,
        f"{account}.",
        {"variants kept": f"{kept:,}"}
        | {text: f"{dropped[cause]:,}" for cause, text in CAUSES.items() if dropped[cause]},
    )
    for cause in ALARMING_CAUSES:
        if dropped[cause] > kept:
            warn(trait, f"more variants are left out ({dropped[cause]:,} {CAUSES[cause]}) than are kept")
    if 2 * dropped["missing_on_x"] > dropped[ON_X]:
        warn(trait, f"most variants on X are above --max-missing. {MALES_ON_X}")
    return account


def account_for(result: ScanResult) -> tuple[ScanResult, str | None]:
    """A chunk may be empty; a whole scan may not. A trait without windows is left out.

    Also returns any fault that is an error, but must not cost the scan: an option or a named trait came to nothing.
    """
    header = result.header
    settings = header.settings
    tallies = {name: gathered.tally for name, gathered in result.gathered.items()}
    kept = {name: int(result.kept_by_segment(name).sum()) for name in tallies}
    if not settings.is_of_summaries:
        _account_for_records(header.coverage)
    with summed_up(len(tallies)):
        accounts = {name: _account_for_variants(name, kept[name], tally.dropped) for name, tally in tallies.items()}
        for name, tally in tallies.items():
            if sets := result.gathered[name].sets:
                _account_for_sets(name, sets, settings)
            else:
                _account_for_annotations(name, kept[name], tally.annotated, settings)
    if header.chunk:
        return result, None
    fault = None
    _account_for_the_set_list(header)
    try:
        _check_whole_pass(header.coverage, settings)
    except QscanError as error:
        if not any(tally.windows.any() for tally in tallies.values()):
            raise
        fault = str(error)
    _warn_of_weak_filters(settings, tallies[header.traits[0].name].dropped, header.coverage, header.reading)
    empty = {name: _why_no_window(result, name, accounts[name]) for name in tallies if not tallies[name].windows.any()}
    traits = [trait for trait in header.traits if trait.name not in empty]
    if empty and traits and header.skipped is None:
        fault = fault or next(iter(empty.values()))
        header = replace(header, traits=traits)
    else:
        header = replace(header, traits=traits, skipped=skip_traits(empty, len(tallies), header.skipped))
    left = ScanResult(header, {trait.name: result.gathered[trait.name] for trait in traits})
    with summed_up(len(traits)):
        for trait in traits if not settings.is_of_genes else ():
            _warn_of_short_segments(left, trait.name)
    return left, fault or _idle_annotation(left)


def account_for_stream(analysis: Analysis, stream: BlockStream) -> dict[str, str]:
    """Accounts for a whole pass that gives no ScanResult. Returns each trait's account, for an error to repeat."""
    _account_for_records(stream.coverage)
    with summed_up(len(analysis.traits)):
        accounts = {
            trait.name: _account_for_variants(trait.name, kept, dropped)
            for sample_set, kept, dropped in zip(analysis.sample_sets, stream.kept, stream.dropped, strict=True)
            for trait in sample_set.traits
        }
    _check_whole_pass(stream.coverage, analysis.settings)
    _warn_of_weak_filters(analysis.settings, stream.dropped[0], stream.coverage)
    return accounts


def account_for_summary(analysis: Analysis, stream: BlockStream) -> None:
    """The summary of a --region may be empty."""
    accounts = account_for_stream(analysis, stream)
    if not any(stream.kept) and not stream.coverage.asked:
        raise QscanError(f"no variant is left to summarise ({accounts[analysis.traits[0].name]})")
    if not any(stream.kept):
        log.warning("the summary has no variant")
    elif empty := stream.coverage.found_nothing_in():
        log.warning(f"there is no variant in {some(empty, 20)}")


def _account_for_annotations(trait: str, kept: int, annotated: Counter[str], settings: Settings) -> None:
    reached = {annotation.name: annotated[annotation.name] for annotation in settings.annotations}
    if reached and kept:
        shares = "; ".join(f"{name} {100 * n / kept:.3g}% ({n:,})" for name, n in reached.items())
        tell(
            trait,
            f"the share of its variants that each annotation reached: {shares}.",
            {f"in {name}": f"{n:,}" for name, n in reached.items()},
        )


def _account_for_sets(trait: str, table: SetTable, settings: Settings) -> None:
    sizes = [table.rows["n_variants"][table.rows["mask"] == k] for k in range(len(settings.annotations))]
    by_mask = {
        mask.name: f"{count(int(own.sum()), 'variant')} in {count(len(own), 'gene')}"
        for mask, own in zip(settings.annotations, sizes, strict=True)
    }
    sentence = "; ".join(f"{name} has {size}" for name, size in by_mask.items())
    tell(trait, f"{sentence}.", {f"mask {name}": size for name, size in by_mask.items()})
    loci = Counter(gene for gene, _ in set(zip(table.genes, table.rows["first_site"].tolist(), strict=True)))
    if apart := sorted(name for (_, name), times in loci.items() if times > 1):
        warn(
            trait,
            f"the variants of {some(apart)} lie over {limits.GENE_GAP // 10**6} Mb apart, or were scanned "
            "apart, so each place is a gene of its own. --sets keeps them together",
        )


def _account_for_the_set_list(header: ScanHeader) -> None:
    coverage = header.coverage
    join = Join("listed", matched=coverage.joins.of(SET_LIST, "listed").matched if header.listed else Counter())
    for chrom in join.matched:
        join.count(chrom, sum(n for own, n in header.listed.items() if coverage.names.covers(own, chrom)), 0)
    if join.tried:
        log.info(f"{SET_LIST}: {join.matched.total():,} of its {sum(header.listed.values()):,} variants were found.")
    if not coverage.asked and (finding := join.finding()):
        log.warning(SET_LIST + finding)


def _idle_annotation(result: ScanResult) -> str | None:
    for annotation in result.header.settings.annotations:
        if not any(gathered.tally.annotated[annotation.name] for gathered in result.gathered.values()):
            terms = "Are its terms spelt as the data have them? " if annotation.conditions else ""
            message = (
                f"{annotation.option} reaches none of the variants. {terms}Is it of another genome build, are its "
                "chromosomes named otherwise, or are REF and ALT swapped?"
            )
            if not result.header.coverage.asked:
                return message
            log.warning(message)
    return None


def skip_traits(empty: dict[str, str], n_traits: int, skipped: dict[str, str] | None) -> dict[str, str] | None:
    """Adds the traits found `empty` to those `skipped` before the scan, which is None where the traits were named."""
    if empty and (skipped is None or len(empty) == n_traits):
        raise QscanError(next(iter(empty.values())))
    for name, reason in empty.items():
        log.warning(f"{name} is skipped: {reason}")
    return None if skipped is None else skipped | empty


def _warn_of_weak_filters(
    settings: Settings, dropped: Counter[str], coverage: Coverage, reading: int = READING
) -> None:
    joins = coverage.joins
    if settings.min_r2 and dropped[ON_X] and reading < READING_WITH_PLOIDY:
        log.warning("--min-r2 is too lenient on X in what qscan 1.1 scanned: scan those parts again")
    elif settings.min_r2 and dropped[ON_X] and not coverage.records["haploid_on_x"]:
        log.warning(
            "--min-r2 is too lenient on X if there are males, since no haploid call or PLINK sex marked any: "
            "--extract its variants by the imputation's own score"
        )
    if settings.exclude and not dropped["excluded"] and not joins.of("--exclude", "files").finding():
        log.warning("--exclude names none of these variants: are its IDs, chromosomes and genome build theirs?")


def _why_no_window(result: ScanResult, trait: str, account: str) -> str:
    if result.header.settings.is_of_genes:
        return (
            f"trait {trait}: no gene has a variant in a mask, with any variance ({account}). Are the genes' IDs, "
            "chromosomes and genome build those of the genotypes, and the masks' terms spelt as the data have them?"
        )
    lmin = result.header.settings.lmin
    too_short = result.kept_by_segment(trait).max(initial=0) < lmin
    reason = f"no chromosome or region has --lmin {lmin} variants" if too_short else "none has any variance"
    return f"trait {trait}: no window is left, as {reason} ({account})"


def _warn_of_short_segments(result: ScanResult, trait: str) -> None:
    settings, coverage = result.header.settings, result.header.coverage
    kept = zip(coverage.segments, result.kept_by_segment(trait), strict=True)
    short = [f"{segment.interval} ({n})" for segment, n in kept if n < settings.lmin]
    if skipped := short + [f"{asked} (0)" for asked in coverage.found_nothing_in()]:
        fate = "only single variants are tested" if settings.statistic == OMNIBUS else "skipped"
        warn(trait, f"{fate} for having fewer than --lmin {settings.lmin} variants: {some(skipped, 20)}")
