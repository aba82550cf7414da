"""Tells independent regions from the LD shadows of stronger ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli import limits
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import Variants, label_parts
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.genotypes.walk import Walk
from qscan_cli.log import count, log
from qscan_cli.regions import Region, canonical
from qscan_cli.results.findings import Finding, Findings
from qscan_cli.stats.conditional import Condition, Scored
from qscan_cli.stats.threshold import exceeds
from qscan_cli.study import Analysis, Study
from qscan_cli.workers import Workers

COLUMNS = "trait chrom start end region statistic conditional_statistic threshold independent shadow_of"


class Verdict(NamedTuple):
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


def stepwise(findings: Findings, study: Study, dataset: Dataset, workers: Workers) -> list[Verdict]:
    """By trait, then in genome order."""
    settings, tallies = findings.part.settings, {tally.info.name: tally for tally in findings.part.tallies}
    for info in (analysis.info for analysis in study.analyses):
        if info.name not in tallies:
            raise QscanError(f"the saved scan has no trait {info.name}; it has {', '.join(tallies)}")
        if difference := tallies[info.name].info.difference(info):
            raise QscanError(f"the saved scan and these inputs differ in {difference}: give the inputs of the scan")
    significant = {each.info.name: findings.significant(tallies[each.info.name]) for each in study.analyses}
    wanted = _union([region.place for regions in significant.values() for region in regions])

    filters = [VariantFilter(group.samples, study.n_genotyped, settings) for group in study.groups]
    read: list[dict[str, list[Variants]]] = [defaultdict(list) for _ in filters]
    for _, block in Walk(wanted).through(dataset.read(dataset.spans(wanted) if wanted else [], workers)):
        for variant_filter, by_chrom in zip(filters, read, strict=True):
            by_chrom[canonical(block.chrom)].append(variant_filter.apply(block)[0])

    verdicts: dict[str, list[Verdict]] = {}
    for group, by_chrom in zip(study.groups, read, strict=True):
        variants = {chrom: Variants.join(pieces) for chrom, pieces in by_chrom.items()}
        for analysis in (analysis for sharing in group.sharing for analysis in sharing):
            name, threshold = analysis.info.name, tallies[analysis.info.name].threshold(settings)
            judged = list(_judge(analysis, significant[name], variants, settings.statistic, threshold))
            verdicts[name] = [verdict for _, verdict in sorted(judged, key=lambda pair: pair[0].order)]
            independent = sum(verdict.independent for verdict in verdicts[name])
            log.info(f"{name}: {independent:,} independent of {count(len(judged), 'significant region')}.")
    log.info("An independent region marks a signal; its causal variants may lie in one of its shadows.")
    return [verdict for analysis in study.analyses for verdict in verdicts[analysis.info.name]]


def _union(places: Sequence[Region]) -> list[Region]:
    union: list[Region] = []
    for place in sorted(places, key=lambda place: place.order):
        if union and union[-1].overlaps(place):
            union[-1] = Region(place.chrom, union[-1].start, max(union[-1].end, place.end))
        else:
            union.append(place)
    return union


def _judge(
    analysis: Analysis,
    regions: Sequence[Finding],
    variants: dict[str, Variants],
    statistic: str,
    threshold: float,
) -> Iterator[tuple[Finding, Verdict]]:
    """From the best down, each region given the independent ones before it on its chromosome."""
    independent: dict[str, list[Scored]] = defaultdict(list)
    singly: dict[str, dict[str, Condition]] = defaultdict(dict)
    jointly: dict[str, Condition] = defaultdict(lambda: Condition([]))
    for region in regions:
        chrom, place, shadow_of = canonical(region.chrom), region.place, None
        scored = _rescore(region, variants.get(chrom), analysis)
        conditional = jointly[chrom].statistic(scored, statistic) if independent[chrom] else region.statistic
        if exceeds(conditional, threshold):
            independent[chrom].append(scored)
            if sum(len(each.scores) for each in independent[chrom]) > limits.STEPWISE_VARIANTS:
                raise QscanError(
                    f"the independent regions of {analysis.info.name} on {region.chrom} hold over "
                    f"{limits.STEPWISE_VARIANTS:,} variants, which is the limit: scan with a lower --alpha"
                )
            singly[chrom][region.key], jointly[chrom] = (
                Condition([scored]),
                Condition(list(independent[chrom])),
            )
        else:
            left = {key: given.statistic(scored, statistic) for key, given in singly[chrom].items()}
            shadow_of = min(left, key=lambda key: left[key])
        where = analysis.info.name, place.chrom, place.start, place.end, region.key
        yield region, Verdict(*where, region.statistic, conditional, threshold, shadow_of is None, shadow_of)


def _rescore(region: Finding, variants: Variants | None, analysis: Analysis) -> Scored:
    """The region's own variants among those read. Several may share its first position."""
    saved = region.variants
    alleles = [label_parts(label)[1:] for label in region.labels]
    starts = np.flatnonzero(variants.pos == saved["pos"][0]).tolist() if variants else []
    for own in (variants.slice(start, start + len(saved)) for start in starts if variants):
        if np.array_equal(own.pos, saved["pos"]) and [label_parts(each)[1:] for each in own.labels] == alleles:
            scored = Scored(own.carriers, own.weights, analysis.model)
            if np.allclose(scored.scores, saved["score"], 1e-5, 1e-6) and np.allclose(
                own.weights, saved["weight"], 1e-5, 0
            ):
                return scored
    raise QscanError(
        f"the genotypes at {region.place} are not those of the saved scan ({analysis.info.name} {region.key}): "
        "give the inputs of the scan"
    )
