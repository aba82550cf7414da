"""From the genotypes to each trait's Background, in one pass or two."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qscan_cli.background.selection import RIVALS_FROM, Rules, Selection, Taken
from qscan_cli.background.slices import CountingFilter, Slice, Slicer, Wanted
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, UnusableTrait
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import count, log
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.coverage import Segment
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scan.account import account_for_stream, skip_traits
from qscan_cli.scan.landscape import BIN_BASES
from qscan_cli.scores.analysis import Analysis, FittedTrait

WORTH_A_SECOND_PASS = 0.01  # the share of a trait's variance that the first one explained


class Peaks(NamedTuple):
    """The common variant with the largest χ² in each bin of one slice."""

    chrom: str
    pos: Array
    chi_square: Array


@dataclass(frozen=True)
class Background:
    trait: FittedTrait
    score: Array  # for each of the trait's samples
    taken: list[Taken]  # in the order of the files
    n_common: int
    landscape: list[Peaks]  # empty unless it was asked for


class Backgrounds(NamedTuple):
    by_trait: list[Background]
    skipped: dict[str, str] | None  # as in Analysis
    rules: Rules
    segments: list[Segment]


class Sweep:
    def __init__(
        self,
        analysis: Analysis,
        dataset: Dataset,
        intervals: Sequence[Interval],
        rules: Rules,
        threads: Threads,
        with_landscapes: bool = False,
    ) -> None:
        self._analysis = replace(analysis, settings=replace(analysis.settings, max_maf=1.0))
        self._dataset = dataset
        self._intervals = intervals
        self._rules = rules
        self._threads = threads
        self._with_landscapes = with_landscapes
        self._n_common = Counter[str]()  # by trait, like the next two
        self._landscapes = defaultdict[str, list[Peaks]](list)
        self._failed: dict[str, str] = {}

    def run(self) -> Backgrounds:
        analysis = self._analysis
        selections = [Selection(trait, analysis.n_genotyped, self._rules, self._threads) for trait in analysis.traits]
        stream = self._pass(selections, is_first=True)
        for name, account in account_for_stream(analysis, stream).items():
            if not self._n_common[name]:
                self._failed[name] = (
                    f"trait {name}: no variant has a MAF of --max-maf {self._rules.max_maf:g} or more ({account}); "
                    "give genotypes with the common variants, such as imputed ones"
                )
        if again := [own for own in self._working(selections) if own.share_explained() > WORTH_A_SECOND_PASS]:
            log.info(f"A second pass looks again at {count(len(again), 'trait')}, given what the first one took.")
            for selection in again:
                selection.begin_again()
            self._pass(again, is_first=False)
        skipped = skip_traits(self._failed, len(selections), analysis.skipped)
        by_trait = list(map(self._background, self._working(selections)))
        return Backgrounds(by_trait, skipped, self._rules, stream.coverage.segments)

    def _pass(self, selections: Sequence[Selection], is_first: bool) -> BlockStream:
        analysis = self._analysis
        stream = BlockStream(self._dataset, self._intervals, analysis.filters(CountingFilter), self._threads)
        sample_set_of = analysis.sample_set_numbers()
        settled = [number for selection in selections for number in selection.settled]
        slicer = Slicer(
            [selection.scored(selection.model) for selection in selections],
            [sample_set_of[selection.trait.name] for selection in selections],
            analysis.n_genotyped,
            self._dataset.field == "DS",
            Wanted(RIVALS_FROM * self._rules.max_maf, self._rules.cut, np.unique(settled)),
        )
        for by_trait in slicer.slices(stream, self._threads):
            for selection, front in zip(selections, by_trait, strict=True):
                if is_first:
                    self._gather(selection.trait.name, front)
                if selection.trait.name not in self._failed:
                    with self._noting_failure(selection):
                        selection.advance(front)
        for selection in self._working(selections):
            with self._noting_failure(selection):
                selection.finish()
        return stream

    def _working(self, selections: Sequence[Selection]) -> list[Selection]:
        return [selection for selection in selections if selection.trait.name not in self._failed]

    @contextmanager
    def _noting_failure(self, selection: Selection) -> Iterator[None]:
        name = selection.trait.name
        try:
            yield
        except UnusableTrait as error:
            self._failed[name] = f"trait {name}: {error}"
            if self._analysis.skipped is None:
                raise QscanError(self._failed[name]) from None

    def _gather(self, trait: str, front: Slice) -> None:
        is_common = front.maf >= self._rules.max_maf
        self._n_common[trait] += int(is_common.sum())
        if self._with_landscapes:
            pos, chi_square = front.held.pos[is_common], front.scores.chi_square()[is_common]
            descending = np.argsort(-chi_square, kind="stable")
            peaks = descending[np.unique(pos[descending] // BIN_BASES, return_index=True)[1]]
            self._landscapes[trait].append(Peaks(front.held.chrom, pos[peaks], chi_square[peaks]))

    def _background(self, selection: Selection) -> Background:
        name = selection.trait.name
        taken = [selection.settled[number] for number in sorted(selection.settled)]
        return Background(selection.trait, selection.score, taken, self._n_common[name], self._landscapes[name])
