"""The tables. Their columns are an interface: new ones go on the right."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qscan_cli.output.tsv import Signs, lines, table
from qscan_cli.scan.report import Report
from qscan_cli.scan.sliding import SlidingResult
from qscan_cli.scan.stepwise import TraitVerdicts

LARGEST_BED_SCORE = 1000


class RegionRow(NamedTuple):
    trait: str
    chrom: str
    start: int
    end: int
    n_variants: int
    statistic: float
    threshold: float
    p_fwer: float
    significant: bool
    region: str
    first_variant: str
    last_variant: str
    p_skat: float
    p_burden: float
    lead_variant: str
    lead_p: float
    genes: str | None
    test: str
    test_statistic: float
    log10_bf: float
    mac: float
    beta_burden: float
    se_burden: float


class StudiesCells(NamedTuple):
    """They follow a RegionRow in a meta-analysis."""

    directions: Signs
    p_heterogeneity: float


class VariantRow(NamedTuple):
    trait: str
    region: str
    variant: str
    id: str | None
    effect_allele: str
    maf: float
    mac: float
    score: float
    variance: float
    beta: float
    se: float
    p: float


class ThresholdRow(NamedTuple):
    trait: str
    family: str
    scan: str
    null: str | None
    alpha: float | None
    threshold: float
    threshold_low: float
    threshold_high: float
    replicates: int
    n_samples: int
    n_variants: int
    n_windows: int
    lmin: int
    lmax: int
    asymptotic_bound: float
    max_statistic: float | None
    p_fwer: float | None
    n_cases: int | None
    heritability: float | None
    inflation: float


class NullRow(NamedTuple):
    trait: str
    replicate: int
    max_statistic: float


class SlidingRow(NamedTuple):
    trait: str
    chrom: str
    start: int
    end: int
    n_variants: int
    mac: float
    p_skat: float
    p_burden: float
    threshold: float
    significant: bool


class StepwiseRow(NamedTuple):
    trait: str
    chrom: str
    start: int
    end: int
    region: str
    statistic: float
    conditional_statistic: float
    threshold: float
    independent: bool
    shadow_of: str | None


def scan_tables(report: Report) -> dict[str, Iterator[bytes]]:
    """Gives the tables by file ending, the main table first. Nothing is formatted until a table is read."""
    of_the_null = {
        "threshold.tsv": table(ThresholdRow, _thresholds(report)),
        "null.tsv": table(NullRow, _null_maxima(report)),
    }
    if not report.header.has_regions:
        return of_the_null
    return {
        "regions.tsv": _regions_table(report),
        "regions.bed": _bed(report),
        "variants.tsv": table(VariantRow, _variants(report)),
    } | of_the_null


def _regions_table(report: Report) -> Iterator[bytes]:
    if not report.header.settings.is_of_summaries:
        return table(RegionRow, _regions(report))
    rows = ((*own, *more) for own, more in zip(_regions(report), _studies(report), strict=True))
    return lines(chain([RegionRow._fields + StudiesCells._fields], rows))


def _studies(report: Report) -> Iterator[StudiesCells]:
    for effects in (region.study_effects for trait in report.traits for region in trait.listed):
        assert effects
        signs = ("?" if math.isnan(beta) else "-" if beta < 0 else "+" for beta in effects.beta)
        yield StudiesCells(Signs("".join(signs)), effects.p_heterogeneity)


def _regions(report: Report) -> Iterator[RegionRow]:
    for trait in report.traits:
        for region in trait.listed:
            interval, variants = region.interval, region.variants
            yield RegionRow(
                trait=trait.name,
                chrom=interval.chrom,
                start=interval.start,
                end=interval.end,
                n_variants=len(variants),
                statistic=region.statistic,
                threshold=trait.threshold,
                p_fwer=region.p_fwer,
                significant=region.significant,
                region=region.key,
                first_variant=variants.name(0),
                last_variant=variants.name(-1),
                p_skat=region.p_skat,
                p_burden=region.p_burden,
                lead_variant=variants.name(region.lead),
                lead_p=variants.p[region.lead],
                genes=str(region.genes) if region.genes else None,
                test=region.test.name,
                test_statistic=region.test_statistic,
                log10_bf=region.log10_bf,
                mac=region.mac,
                beta_burden=region.burden.beta,
                se_burden=region.burden.se,
            )


def _bed(report: Report) -> Iterator[bytes]:
    """Writes the regions in the order of `sort -k1,1 -k2,2n`, which bedtools expects."""
    rows = []
    for trait in report.traits:
        for region in trait.significant:
            interval, score = region.interval, max(0, min(LARGEST_BED_SCORE, round(region.statistic)))
            rows.append(
                (interval.chrom, max(0, interval.start - 1), interval.end, f"{trait.name}:{region.key}", score, ".")
            )
    yield from lines(sorted(rows))


def _variants(report: Report) -> Iterator[VariantRow]:
    for trait in report.traits:
        scale = trait.info.residual_sd  # back to the trait's own units
        for region in trait.listed:
            variants = region.variants
            for j in range(len(variants)):
                label = variants.label(j)
                yield VariantRow(
                    trait=trait.name,
                    region=region.key,
                    variant=variants.name(j),
                    id=None if label.id == "." else label.id,
                    effect_allele=label.ref if variants.flipped[j] else label.alt,
                    maf=variants.maf[j],
                    mac=variants.mac[j],
                    score=variants.score[j] * scale,
                    variance=variants.variance[j] * scale**2,
                    beta=variants.beta[j],
                    se=variants.se[j],
                    p=variants.p[j],
                )


def _thresholds(report: Report) -> Iterator[ThresholdRow]:
    settings = report.header.settings
    for trait in report.traits:
        for threshold in trait.thresholds:
            yield ThresholdRow(
                trait=trait.name,
                family=trait.info.family,
                scan=settings.statistic,
                null=settings.null if settings.threshold is None else None,
                alpha=threshold.alpha,
                threshold=threshold.value,
                threshold_low=threshold.low,
                threshold_high=threshold.high,
                replicates=len(trait.null_maxima),
                n_samples=trait.info.n_samples,
                n_variants=trait.n_variants,
                n_windows=trait.n_windows,
                lmin=settings.lmin,
                lmax=settings.lmax,
                asymptotic_bound=threshold.asymptotic_bound,
                max_statistic=trait.best.statistic if trait.best else None,
                p_fwer=trait.best.p_fwer if trait.best else None,
                n_cases=trait.info.n_cases,
                heritability=trait.info.heritability,
                inflation=trait.inflation.ratio,
            )


def _null_maxima(report: Report) -> Iterator[NullRow]:
    for trait in report.traits:
        for replicate, maximum in enumerate(trait.null_maxima.tolist(), 1):
            yield NullRow(trait.name, replicate, maximum)


def sliding_table(results: Sequence[SlidingResult]) -> Iterator[bytes]:
    return table(SlidingRow, (row for result in results for row in _sliding_rows(result)))


def _sliding_rows(result: SlidingResult) -> Iterator[SlidingRow]:
    for windows in result.windows:
        _, chrom, *columns = windows
        for *cells, significant in zip(
            *map(np.ndarray.tolist, [*columns, result.significant(windows.p_skat)]), strict=True
        ):
            yield SlidingRow._make([result.trait.name, chrom, *cells, result.threshold, significant])


def stepwise_table(judged: Sequence[TraitVerdicts]) -> Iterator[bytes]:
    rows = (
        StepwiseRow(
            trait=own.trait.name,
            chrom=verdict.region.interval.chrom,
            start=verdict.region.interval.start,
            end=verdict.region.interval.end,
            region=verdict.region.key,
            statistic=verdict.region.statistic,
            conditional_statistic=verdict.conditional_statistic,
            threshold=own.trait.threshold,
            independent=verdict.shadow_of is None,
            shadow_of=verdict.shadow_of.key if verdict.shadow_of else None,
        )
        for own in judged
        for verdict in own.verdicts
    )
    return table(StepwiseRow, rows)
