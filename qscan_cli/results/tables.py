"""The tables of a scan. Columns are an interface: new ones go on the right."""

import math
from collections.abc import Iterator

from qscan_cli.genotypes.block import label_parts
from qscan_cli.results.findings import Findings
from qscan_cli.results.genes import Genes
from qscan_cli.results.tsv import Row, lines
from qscan_cli.stats import threshold as calibrate

REGIONS = (
    "trait chrom start end n_variants statistic threshold p_fwer significant region first_variant last_variant "
    "p_skat p_burden lead_variant lead_p genes"
)
THRESHOLD = (
    "trait family scan null alpha threshold threshold_low threshold_high replicates n_samples n_variants "
    "n_windows lmin lmax asymptotic_bound max_statistic p_fwer"
)
NULL = "trait replicate max_statistic"
VARIANTS = "trait region variant id effect_allele maf mac score variance beta se p"


def scan_tables(findings: Findings) -> dict[str, Iterator[bytes]]:
    """By file ending, the main table first. Nothing is computed until a table is read."""
    tables = {
        "threshold.tsv": lines(THRESHOLD, _thresholds(findings)),
        "null.tsv": lines(NULL, _null(findings)),
    }
    if findings.part.kind == "threshold":
        return tables
    return {
        "regions.tsv": lines(REGIONS, _regions(findings)),
        "regions.bed": lines(None, _bed(findings)),
        "variants.tsv": lines(VARIANTS, _variants(findings)),
    } | tables


def _regions(findings: Findings) -> Iterator[Row]:
    genes = Genes(findings.part.genes or [])
    for tally in findings.part.tallies:
        threshold = tally.threshold(findings.part.settings)
        for region in findings.listed(tally):
            place, lead = region.place, region.lead()
            yield (
                *(
                    tally.info.name,
                    place.chrom,
                    place.start,
                    place.end,
                    len(region.variants),
                    region.statistic,
                ),
                *(
                    threshold,
                    calibrate.p_fwer(tally.null_maxima, region.statistic),
                    region.significant,
                    region.key,
                ),
                *(region.name(0), region.name(-1), *region.set_tests(tally.info.dispersion)),
                *(
                    region.name(lead),
                    region.variants["p"][lead],
                    genes.describe(place.chrom, place.start, place.end),
                ),
            )


def _bed(findings: Findings) -> Iterator[Row]:
    """In the order of `sort -k1,1 -k2,2n`, which bedtools expects."""
    rows = []
    for tally in findings.part.tallies:
        for region in findings.significant(tally):
            start, score = max(0, region.place.start - 1), max(0, min(1000, round(region.statistic)))
            rows.append((region.chrom, start, region.place.end, f"{tally.info.name}:{region.key}", score, "."))
    yield from sorted(rows)


def _variants(findings: Findings) -> Iterator[Row]:
    for tally in findings.part.tallies:
        scale = tally.info.scale
        for region in findings.listed(tally):
            for j, (variant, label) in enumerate(zip(region.variants, region.labels, strict=True)):
                name, ref, alt = label_parts(label)
                yield (
                    *(tally.info.name, region.key, region.name(j), None if name == "." else name),
                    *(ref if variant["flipped"] else alt, variant["maf"], variant["mac"]),
                    *(
                        variant["score"] * scale,
                        variant["variance"] * scale**2,
                        variant["beta"],
                        variant["se"],
                        variant["p"],
                    ),
                )


def _thresholds(findings: Findings) -> Iterator[Row]:
    settings = findings.part.settings
    for tally in findings.part.tallies:
        info, maxima, best, p = (
            tally.info,
            tally.null_maxima,
            findings.best(tally),
            findings.n_variants(tally),
        )
        for alpha in settings.alpha:
            level: Row = (None, None, settings.threshold, None, None)
            bound = math.nan
            if settings.threshold is None:
                level = (
                    settings.null,
                    alpha,
                    calibrate.threshold(maxima, alpha),
                    *calibrate.threshold_interval(maxima, alpha),
                )
            if settings.statistic == "q":
                bound = calibrate.asymptotic_bound(p, settings.lmin, settings.lmax, alpha)
            yield (
                *(info.name, info.family, settings.statistic, *level, len(maxima), info.n_samples, p),
                *(tally.n_windows, settings.lmin, settings.lmax, bound),
                *((best.statistic, calibrate.p_fwer(maxima, best.statistic)) if best else (None, None)),
            )


def _null(findings: Findings) -> Iterator[Row]:
    for tally in findings.part.tallies:
        yield from ((tally.info.name, b, value) for b, value in enumerate(tally.null_maxima.tolist(), 1))
