"""`qscan inspect`: each given region's variants, their carriers, their effect and their one test."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.intervals import Interval, union
from qscan_cli.base.log import progress_bar
from qscan_cli.base.threads import Threads
from qscan_cli.base.variants import site_of, trimmed
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.filtering import KEPT
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.loci.given_regions import GivenRegion
from qscan_cli.scores.analysis import Analysis, FittedTrait
from qscan_cli.stats.burdens import LEAST_DOSE, Burdens, called
from qscan_cli.stats.given import LeftOut, ManyWindows, RunningRanks, Window
from qscan_cli.stats.null_scores import NullScorer, PseudoResiduals
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.scores import scores_of
from qscan_cli.stats.window_tests import Test

# Draws are not kept, so they are made again for each lot of regions.
REGIONS_IN_A_LOT = 500
CARRIERS_FOR_A_VARIANT = 40  # so many take the memory that a variant takes without them
TILES_AT_A_TIME = 16


class Question(NamedTuple):
    """A row of inspect.tsv, before the genotypes are read."""

    region: GivenRegion
    trait_name: str
    trait: FittedTrait | None  # None if the run lacks it
    tests: Sequence[Test]  # one; or three, to be combined by rank. The first one's weights pick the variants


@dataclass(frozen=True)
class Inspected:
    """The defaults are for a region without variants. Only those with a weight count."""

    question: Question
    n_variants: int = 0
    mac: float = 0
    n_carriers: int = 0
    n_case_carriers: float = math.nan
    most_in_one_sample: int = 0
    beta: float = math.nan
    se: float = math.nan
    p_burden: float = math.nan
    p: float = math.nan
    top_variant: str | None = None
    p_without_top: float = math.nan
    variants: Sequence[str] = ()  # their names, where the carriers are kept
    carried: Carriers | None = None  # the carriers' doses


class _Read(NamedTuple):
    number: int  # of its question
    variants: FilteredBlock


class Inspector:
    def __init__(
        self, analysis: Analysis, questions: Sequence[Question], keeps_carriers: bool, carriers_in_a_lot: int
    ) -> None:
        self._analysis = analysis
        self._questions = questions
        self._keeps_carriers = keeps_carriers
        self._carriers_in_a_lot = carriers_in_a_lot

    def run(self, stream: BlockStream, threads: Threads) -> list[Inspected]:
        """The stream's intervals must hold the regions."""
        found = [_without_variants(question) for question in self._questions]
        with progress_bar(len(found), " regions") as bar:
            for answers in threads.map(partial(self._answer, lot) for lot in self._lots(stream)):
                for number, inspected in answers.items():
                    found[number] = inspected
                bar.update(len(answers))
        return found

    def _lots(self, stream: BlockStream) -> Iterator[list[_Read]]:
        """Each lot is of one trait."""
        by_trait = defaultdict[str, list[_Read]](list)
        for read in self._read(stream):
            lot = by_trait[name := self._questions[read.number].trait_name]
            lot.append(read)
            carriers = sum(own.variants.carriers.n_entries + CARRIERS_FOR_A_VARIANT * len(own.variants) for own in lot)
            if len(lot) >= REGIONS_IN_A_LOT or carriers > self._carriers_in_a_lot:
                yield by_trait.pop(name)
        yield from by_trait.values()

    def _read(self, stream: BlockStream) -> Iterator[_Read]:
        sample_set_of = self._analysis.sample_set_numbers()
        starts = np.array([own.region.interval.start for own in self._questions])
        ends = np.array([own.region.interval.end for own in self._questions])
        for segment, group in groupby(stream.judged(), lambda judged: judged[0]):
            blocks = [(block.genes, by_sample_set) for _, block, by_sample_set in group]
            read = stream.coverage.segments[segment].interval
            kept = [FilteredBlock.join([own[k].kept for _, own in blocks]) for k in range(len(blocks[0][1]))]
            genes = [
                np.concatenate([own[by_set[k].by_cause[KEPT]] for own, by_set in blocks]) for k in range(len(kept))
            ]
            for number in np.flatnonzero((starts <= read.end) & (ends >= read.start)).tolist():
                question = self._questions[number]
                if question.trait and stream.coverage.names.means(question.region.interval.chrom, read.chrom):
                    k = sample_set_of[question.trait_name]
                    if len(variants := self._variants_of(question, kept[k], genes[k])):
                        yield _Read(number, variants)

    def _variants_of(self, question: Question, kept: FilteredBlock, genes: Array) -> FilteredBlock:
        rows = _rows_of(question.region, kept, question.tests[0].name == "single")
        variants = kept[rows]
        if finder := self._analysis.genes:
            annotated = finder.annotated(genes[rows])
            of_the_gene = annotated.truths[is_own := annotated.genes == question.region.gene]
            annotated = replace(annotated, variants=annotated.variants[is_own], truths=of_the_gene)
            variants = replace(variants, annotations=annotated.values(variants.maf, variants.mac))
        return variants[question.tests[0].weighting(variants) > 0]

    def _answer(self, lot: Sequence[_Read]) -> dict[int, Inspected]:
        questions = [self._questions[read.number] for read in lot]
        trait = questions[0].trait
        assert trait
        model = trait.model
        firsts = np.cumsum([0, *(len(read.variants) for read in lot)]).tolist()
        carriers = Carriers.join([read.variants.carriers for read in lot])
        maf = np.concatenate([read.variants.maf for read in lot])
        burdens = Burdens(model, carriers, maf, list(map(np.arange, firsts, firsts[1:])))
        beta, se, p_burden, _ = burdens.tests(model)
        n_case_carriers = burdens.n_case_carriers(model)
        scores = scores_of(carriers, [model.residuals])
        tested = [
            self._windows(trait, question.tests, read.variants, scores[first:stop, 0])
            for question, read, first, stop in zip(questions, lot, firsts, firsts[1:], strict=False)
        ]
        placed = [
            [(first, window) for window in own]
            for first, (_, *both) in zip(firsts, tested, strict=False)
            for own in both
        ]
        p_values = self._p_values(trait, carriers, scores, placed)
        return {
            read.number: Inspected(
                question=questions[k],
                n_variants=len(read.variants),
                mac=float(read.variants.mac.sum()),
                n_carriers=int(burdens.n_carriers[k]),
                n_case_carriers=n_case_carriers[k],
                most_in_one_sample=int(burdens.carried.of(k)[1].max(initial=0)),
                beta=beta[k],
                se=se[k],
                p_burden=p_burden[k],
                p=p_values[2 * k],
                top_variant=read.variants.name(tested[k][0]) if tested[k][1] else None,
                p_without_top=p_values[2 * k + 1],
                variants=list(map(read.variants.name, range(len(read.variants)))) if self._keeps_carriers else (),
                carried=called(read.variants.carriers, read.variants.maf) if self._keeps_carriers else None,
            )
            for k, read in enumerate(lot)
        }

    def _windows(
        self, trait: FittedTrait, tests: Sequence[Test], variants: FilteredBlock, scores: Array
    ) -> tuple[int, list[Window], list[Window]]:
        """Finds the top variant. Gives each test's window with it and without it, as far as they have variance."""
        model = trait.model
        band = model.band(variants.carriers, len(variants) if len(variants) <= limits.DENSE_VARIANTS else 1)
        if self._analysis.settings.corrects_tests and trait.info.needs_correction:
            band = replace(band, cumulants=model.cumulants(variants.carriers))
        by_test = [LeftOut(test.statistic, band, test.weighting(variants)) for test in tests]
        top = int(np.max([own.strengths(scores)[:-1] for own in by_test], axis=0).argmin())
        whole, without = (
            [w for own in by_test if (w := own.window(k)).denominator < np.inf] for k in (len(scores), top)
        )
        return top, whole, without

    def _p_values(
        self, trait: FittedTrait, carriers: Carriers, scores: Array, groups: Sequence[Sequence[tuple[int, Window]]]
    ) -> list[float]:
        """Gives each group of windows its p-value; NaN for an empty one."""
        if not any(groups):
            return [math.nan] * len(groups)
        settings = self._analysis.settings
        windows = ManyWindows([window for group in groups for window in group], len(carriers))
        edges = np.cumsum(list(map(len, groups)))[:-1]
        ranks = list(map(RunningRanks, np.split(windows.statistics(scores)[:, 0], edges)))
        model = trait.model
        draws = PseudoResiduals(chosen_null(settings).form(model), settings.seed, settings.replicates, keep=False)
        scorer = NullScorer(carriers, model.band(carriers, 1).variances(), model.loadings(carriers))
        tiles = map(windows.statistics, draws.null_scores(scorer))
        left = settings.replicates
        while some := list(islice(tiles, TILES_AT_A_TIME)):
            statistics = np.hstack(some)[:, :left]
            left -= statistics.shape[1]
            for own, part in zip(ranks, np.split(statistics, edges), strict=True):
                own.add(part)
        return [own.p() if group else math.nan for own, group in zip(ranks, groups, strict=True)]


def _without_variants(question: Question) -> Inspected:
    has_cases = question.trait and question.trait.info.n_cases is not None
    return Inspected(question, n_case_carriers=0 if has_cases else math.nan)


def _rows_of(region: GivenRegion, kept: FilteredBlock, is_one_variant: bool) -> slice:
    """Of several variants at the region's first or last position, it has those from its own first to its own last."""
    first, stop = np.searchsorted(kept.pos, [region.interval.start, region.interval.end + 1]).tolist()

    def find(name: str | None) -> int | None:
        site = site_of(name or "")
        rows = range(*np.searchsorted(kept.pos, [site.pos, site.pos + 1]).tolist()) if site else ()
        spelt = ((j, trimmed(int(kept.pos[j]), *map(str.upper, kept.label(j)[1:]))) for j in rows)
        return next((j for j, own in spelt if site and own == trimmed(*site[1:]) and first <= j < stop), None)

    low, high = find(region.first_variant), find(region.last_variant)
    if is_one_variant and site_of(region.first_variant or "") and low is None:
        return slice(0, 0)
    low, high = first if low is None else low, stop - 1 if high is None else high
    return slice(min(low, high), max(low, high) + 1) if first < stop else slice(0, 0)


def carriers_of(inspected: Inspected) -> Iterator[tuple[str, int, float]]:
    """Yields each variant's name with each of its carriers, by rank, and the dose."""
    for j, name in enumerate(inspected.variants):
        assert inspected.carried
        samples, doses = inspected.carried.of(j)
        yield from ((name, *own) for own in zip(samples.tolist(), doses.tolist(), strict=True) if own[1] >= LEAST_DOSE)


def intervals_to_read(questions: Sequence[Question], names: Chromosomes, are_all_known: bool) -> list[Interval]:
    """Gives the regions under the genotypes' names for their chromosomes, if those `are_all_known`."""
    wanted = {
        own.region.interval for own in questions if own.trait and own.region.interval.start <= own.region.interval.end
    }
    if not are_all_known:
        return union(wanted)
    return union(
        replace(own, chrom=chrom) for own in wanted for chrom in names.present if names.means(own.chrom, chrom)
    )
