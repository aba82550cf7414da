"""The tables: each column's name, and how its cell is found. They are an interface, so new columns go on the right."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qscan_cli.background.sweep import Backgrounds
from qscan_cli.base.log import printable
from qscan_cli.cohort.backgrounds import FIRST_LINE
from qscan_cli.output.tsv import Columns, Signs, lines, table, text_cell
from qscan_cli.scan.inspection import Inspected, carriers_of
from qscan_cli.scan.report import Region, Report, TraitReport
from qscan_cli.scan.sliding import SlidingResult
from qscan_cli.scan.stepwise import TraitVerdicts

LARGEST_BED_SCORE = 1000
ROUNDING = 1e-12  # of the largest score: what is left of one that is truly 0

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
LAST_OF_REGIONS: Columns = {
    "p_tail": lambda trait, region: region.p_tail,
    "shadow_of": lambda trait, region: region.shadow_of,
}
OF_GENES: Columns = {"mask": lambda trait, region: region.test.name.partition(":")[2]}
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
    "weight": lambda trait, region, j: region.variants.weight[j],
    "n_case_alleles": lambda trait, region, j: region.variants.case_alleles[j],
}
GENES: Columns = {
    "trait": lambda trait, row: trait.name,
    "gene": lambda trait, row: row.gene,
    "chrom": lambda trait, row: row.chrom,
    "start": lambda trait, row: row.values["start"],
    "end": lambda trait, row: row.values["end"],
    "mask": lambda trait, row: row.mask,
    "n_variants": lambda trait, row: row.values["n_variants"],
    "mac": lambda trait, row: row.values["mac"],
    "n_carriers": lambda trait, row: row.values["n_carriers"],
    "n_case_carriers": lambda trait, row: row.values["n_case_carriers"],
    "beta_burden": lambda trait, row: row.values["beta"],
    "se_burden": lambda trait, row: row.values["se"],
    "p_burden": lambda trait, row: row.values["p_burden"],
    "test": lambda trait, row: row.test,
    "part_start": lambda trait, row: row.part and row.part.start,
    "part_end": lambda trait, row: row.part and row.part.end,
    "statistic": lambda trait, row: row.statistic,
    "p_set": lambda trait, row: row.values["p_set"],
    "p_fwer": lambda trait, row: row.p_fwer,
    "p_tail": lambda trait, row: row.p_tail,
    "significant": lambda trait, row: row.significant,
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
    "lmin": lambda settings, trait, level: None if settings.is_of_genes else settings.lmin,
    "lmax": lambda settings, trait, level: None if settings.is_of_genes else settings.lmax,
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
STUDIES: Columns = {
    "trait": lambda trait, region, study, burden: trait.name,
    "region": lambda trait, region, study, burden: region.key,
    "study": lambda trait, region, study, burden: study.name,
    "n_variants": lambda trait, region, study, burden: burden.n_variants,
    "mac": lambda trait, region, study, burden: burden.mac,
    "beta_burden": lambda trait, region, study, burden: burden.effect.beta,
    "se_burden": lambda trait, region, study, burden: burden.effect.se,
    "p_burden": lambda trait, region, study, burden: burden.p,
    "p_heterogeneity": lambda trait, region, study, burden: region.study_burdens.p_heterogeneity,
}
INSPECT: Columns = {
    "region": lambda asked, found: asked.region.name,
    "trait": lambda asked, found: asked.trait_name,
    "chrom": lambda asked, found: asked.region.interval.chrom,
    "start": lambda asked, found: asked.region.interval.start,
    "end": lambda asked, found: asked.region.interval.end,
    "test": lambda asked, found: asked.region.test or "combined",
    "n_variants": lambda asked, found: asked.trait and found.n_variants,
    "mac": lambda asked, found: asked.trait and found.mac,
    "n_carriers": lambda asked, found: asked.trait and found.n_carriers,
    "n_case_carriers": lambda asked, found: found.n_case_carriers,
    "beta_burden": lambda asked, found: found.beta,
    "se_burden": lambda asked, found: found.se,
    "p_burden": lambda asked, found: found.p_burden,
    "p": lambda asked, found: found.p,
    "top_variant": lambda asked, found: found.top_variant,
    "p_without_top": lambda asked, found: found.p_without_top,
    "most_in_one_sample": lambda asked, found: asked.trait and found.most_in_one_sample,
}
COMMON: Columns = {
    "trait": lambda trait, taken: trait.name,
    "variant": lambda trait, taken: taken.name,
    "id": lambda trait, taken: None if taken.id == "." else taken.id,
    "effect_allele": lambda trait, taken: taken.effect_allele,
    "maf": lambda trait, taken: taken.maf,
    "p": lambda trait, taken: taken.p,
    "beta": lambda trait, taken: taken.beta,
    "se": lambda trait, taken: taken.se,
    "p_joint": lambda trait, taken: taken.p_joint,
    "in_score": lambda trait, taken: taken.is_common,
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
    sets = ((trait, row) for trait in report.traits for row in trait.sets())
    by_study = (
        (trait, region, *own)
        for trait, region in listed
        for own in zip(trait.info.studies, region.study_burdens.burdens if region.study_burdens else (), strict=True)
    )
    return (
        ({"genes.tsv": table(GENES, sets)} if settings.is_of_genes else {})
        | {
            "regions.tsv": regions_table(report),
            "regions.bed": lines(sorted(_bed_row(trait, region) for trait, region in listed if region.significant)),
            "variants.tsv": table(VARIANTS, variants),
        }
        | ({"studies.tsv": table(STUDIES, by_study)} if settings.is_of_summaries else {})
        | of_the_null
    )


def regions_table(report: Report) -> Iterator[bytes]:
    settings = report.header.settings
    columns = REGIONS | (OF_STUDIES if settings.is_of_summaries else {}) | LAST_OF_REGIONS
    columns |= OF_GENES if settings.is_of_genes else {}
    return table(columns, ((trait, region) for trait in report.traits for region in trait.listed))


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


def inspect_table(found: Sequence[Inspected]) -> Iterator[bytes]:
    return table(INSPECT, ((own.question, own) for own in found))


def carriers_table(found: Sequence[Inspected], ids: Sequence[str]) -> Iterator[bytes]:
    """`ids` are those of the genotyped samples."""
    yield from lines([("region", "trait", "sample", "variant", "dose", "value", "event")])
    for own in found:
        region, name, trait, _ = own.question
        for variant, rank, dose in carriers_of(own):
            assert trait
            follow_up = trait.model.fit.follow_up
            values = trait.values[rank], follow_up and bool(follow_up.events[rank])
            yield from lines([(region.name, name, ids[trait.samples[rank]], variant, dose, *values)])


def common_table(found: Backgrounds) -> Iterator[bytes]:
    return table(COMMON, ((own.trait, taken) for own in found.by_trait for taken in own.taken))


def background_table(found: Backgrounds, ids: Sequence[str]) -> Iterator[bytes]:
    """`ids` are those of the genotyped samples. The rows are sorted by them, and a trait's other samples have NA."""
    scores = np.full((len(ids), len(found.by_trait)), np.nan)
    for column, own in zip(scores.T, found.by_trait, strict=True):
        column[own.trait.samples] = np.where(np.abs(own.score) > ROUNDING * np.abs(own.score).max(), own.score, 0)
    chromosomes = " ".join(dict.fromkeys(printable(segment.interval.chrom) for segment in found.segments))
    yield f"{FIRST_LINE.format(max_maf=found.rules.max_maf, chromosomes=chromosomes)}\n".encode()
    yield from lines([["IID", *(own.trait.name for own in found.by_trait)]])
    numbers = "\t%.6g" * len(found.by_trait) + "\n"
    for sample in sorted(np.flatnonzero(~np.isnan(scores).all(axis=1)).tolist(), key=ids.__getitem__):
        yield (text_cell(ids[sample]) + (numbers % tuple(scores[sample].tolist())).replace("nan", "NA")).encode()
