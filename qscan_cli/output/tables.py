"""The tables: each column's name, and how its cell is found. They are an interface, so new columns go on the right."""

import math
from collections.abc import Iterator, Sequence

from qscan_cli.output.tsv import Columns, Signs, lines, table
from qscan_cli.scan.report import Region, Report, TraitReport
from qscan_cli.scan.sliding import SlidingResult
from qscan_cli.scan.stepwise import TraitVerdicts

LARGEST_BED_SCORE = 1000

PLACE: Columns = {
    "trait": lambda trait, region: trait.name,
    "chrom": lambda trait, region: region.interval.chrom,
    "start": lambda trait, region: region.interval.start,
    "end": lambda trait, region: region.interval.end,
}
REGIONS: Columns = PLACE | {
    "n_variants": lambda trait, region: len(region.variants),
    "statistic": lambda trait, region: region.statistic,
    "threshold": lambda trait, region: trait.threshold,
    "p_fwer": lambda trait, region: region.p_fwer,
    "significant": lambda trait, region: region.significant,
    "region": lambda trait, region: region.key,
    "first_variant": lambda trait, region: region.variants.name(0),
    "last_variant": lambda trait, region: region.variants.name(-1),
    "p_skat": lambda trait, region: region.p_skat,
    "p_burden": lambda trait, region: region.p_burden,
    "lead_variant": lambda trait, region: region.variants.name(region.lead),
    "lead_p": lambda trait, region: region.variants.p[region.lead],
    "genes": lambda trait, region: str(region.genes) if region.genes else None,
    "test": lambda trait, region: region.test.name,
    "test_statistic": lambda trait, region: region.test_statistic,
    "log10_bf": lambda trait, region: region.log10_bf,
    "mac": lambda trait, region: region.mac,
    "beta_burden": lambda trait, region: region.burden.beta,
    "se_burden": lambda trait, region: region.burden.se,
}
LAST_OF_REGIONS: Columns = {"p_tail": lambda trait, region: region.p_tail}
OF_STUDIES: Columns = {
    "directions": lambda trait, region: Signs("".join(map(_sign, region.study_effects.scores))),
    "p_heterogeneity": lambda trait, region: region.study_effects.p_heterogeneity,
}
VARIANTS: Columns = {
    "trait": lambda trait, region, j: trait.name,
    "region": lambda trait, region, j: region.key,
    "variant": lambda trait, region, j: region.variants.name(j),
    "id": lambda trait, region, j: None if (name := region.variants.label(j).id) == "." else name,
    "effect_allele": lambda trait, region, j: region.variants.minor_allele(j),
    "maf": lambda trait, region, j: region.variants.maf[j],
    "mac": lambda trait, region, j: region.variants.mac[j],
    "score": lambda trait, region, j: region.variants.score[j] * trait.info.residual_sd,  # in the trait's own units
    "variance": lambda trait, region, j: region.variants.variance[j] * trait.info.residual_sd**2,
    "beta": lambda trait, region, j: region.variants.beta[j],
    "se": lambda trait, region, j: region.variants.se[j],
    "p": lambda trait, region, j: region.variants.p[j],
}
THRESHOLDS: Columns = {
    "trait": lambda settings, trait, level: trait.name,
    "family": lambda settings, trait, level: trait.info.family,
    "scan": lambda settings, trait, level: settings.statistic,
    "null": lambda settings, trait, level: settings.null if settings.threshold is None else None,
    "alpha": lambda settings, trait, level: level.alpha,
    "threshold": lambda settings, trait, level: level.value,
    "threshold_low": lambda settings, trait, level: level.low,
    "threshold_high": lambda settings, trait, level: level.high,
    "replicates": lambda settings, trait, level: len(trait.null_maxima),
    "n_samples": lambda settings, trait, level: trait.info.n_samples,
    "n_variants": lambda settings, trait, level: trait.n_variants,
    "n_windows": lambda settings, trait, level: trait.n_windows,
    "lmin": lambda settings, trait, level: settings.lmin,
    "lmax": lambda settings, trait, level: settings.lmax,
    "asymptotic_bound": lambda settings, trait, level: level.asymptotic_bound,
    "max_statistic": lambda settings, trait, level: trait.best and trait.best.statistic,
    "p_fwer": lambda settings, trait, level: trait.best and trait.best.p_fwer,
    "n_cases": lambda settings, trait, level: trait.info.n_cases,
    "heritability": lambda settings, trait, level: trait.info.heritability,
    "inflation": lambda settings, trait, level: trait.inflation.ratio,
}
STEPWISE: Columns = PLACE | {
    "region": lambda trait, verdict: verdict.region.key,
    "statistic": lambda trait, verdict: verdict.region.statistic,
    "conditional_statistic": lambda trait, verdict: verdict.conditional_statistic,
    "threshold": lambda trait, verdict: trait.threshold,
    "independent": lambda trait, verdict: verdict.shadow_of is None,
    "shadow_of": lambda trait, verdict: verdict.shadow_of and verdict.shadow_of.key,
}
SLIDING = ("trait", "chrom", "start", "end", "n_variants", "mac", "p_skat", "p_burden", "threshold", "significant")


def scan_tables(report: Report) -> dict[str, Iterator[bytes]]:
    """Gives the tables by file ending, the main table first. Nothing is formatted until a table is read."""
    settings = report.header.settings
    levels = [(settings, trait, level) for trait in report.traits for level in trait.thresholds]
    of_the_null = {"threshold.tsv": table(THRESHOLDS, levels), "null.tsv": _null_table(report.traits)}
    if not report.header.has_regions:
        return of_the_null
    listed = [(trait, region) for trait in report.traits for region in trait.listed]
    variants = ((trait, region, j) for trait, region in listed for j in range(len(region.variants)))
    return {
        "regions.tsv": table(REGIONS | (OF_STUDIES if settings.is_of_summaries else {}) | LAST_OF_REGIONS, listed),
        "regions.bed": lines(sorted(_bed_row(trait, region) for trait, region in listed if region.significant)),
        "variants.tsv": table(VARIANTS, variants),
    } | of_the_null


def _sign(score: float) -> str:
    return "?" if math.isnan(score) else "-" if score < 0 else "+"


def _bed_row(trait: TraitReport, region: Region) -> tuple[str, int, int, str, int, str]:
    """These sort as `sort -k1,1 -k2,2n` does, which bedtools expects."""
    interval = region.interval
    score = max(0, min(LARGEST_BED_SCORE, round(region.statistic)))
    return interval.chrom, max(0, interval.start - 1), interval.end, f"{trait.name}:{region.key}", score, "."


def _null_table(traits: Sequence[TraitReport]) -> Iterator[bytes]:
    yield from lines([("trait", "replicate", "max_statistic")])
    for trait in traits:
        yield from lines((trait.name, *numbered) for numbered in enumerate(trait.null_maxima.tolist(), 1))


def sliding_table(results: Sequence[SlidingResult]) -> Iterator[bytes]:
    yield from lines([SLIDING])
    for result in results:
        for windows in result.windows:
            columns = (
                windows.start_pos,
                windows.end_pos,
                windows.n_variants,
                windows.mac,
                windows.p_skat,
                windows.p_burden,
            )
            rows = zip(*(column.tolist() for column in (*columns, result.significant(windows.p_skat))), strict=True)
            yield from lines((result.trait.name, windows.chrom, *row[:-1], result.threshold, row[-1]) for row in rows)


def stepwise_table(judged: Sequence[TraitVerdicts]) -> Iterator[bytes]:
    return table(STEPWISE, ((own.trait, verdict) for own in judged for verdict in own.verdicts))
