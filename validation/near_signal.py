"""Detection at a small α, made cheap: traits that have one null share its maxima, and are scanned near their signal."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import FROM_SUMMARIES, Settings
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.run.job import Job, Runner, scan_header
from qscan_cli.run.meta import MetaInputs, MetaJob
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.report import Region, make_report
from qscan_cli.scan.result import ScanResult
from qscan_cli.scores.analysis import Analysis
from validation.cell import Result
from validation.harness import Drawn, Genotypes

READ_TOGETHER = 100  # traits


class Planted(NamedTuple):
    values: Array  # the trait, (n,)
    causal: Array  # ascending indexes among the rare variants
    sign: int = 0  # of all their effects, or 0 where they differ


@dataclass(frozen=True)
class Method:
    long: int | None = None
    corrected: bool = True  # if not, the statistics are those of qscan 1.1


class SharedNull(Calibration):
    """Lends one trait's null maxima to another, which `--calibration` would refuse."""

    def __init__(self, reference: ScanResult, trait: str) -> None:
        (gathered,) = reference.gathered.values()
        header = replace(reference.header, corrected=[trait] if reference.header.corrected else [])
        super().__init__("the reference trait", ScanResult(header, {trait: gathered}))

    def check(self, settings: Settings, traits: Sequence[TraitInfo]) -> None:
        pass


Scan = Callable[[Method, Calibration | None], ScanResult]


class Detector:
    """`reference` is one trait without a signal. The traits that are measured must have the same null."""

    def __init__(
        self, genotypes: Genotypes, reference: Drawn, settings: Settings, studies: Sequence[Array] = ()
    ) -> None:
        """`studies` holds the samples of each, for a meta-analysis of their summaries."""
        self._genotypes = genotypes
        self._reference = reference
        self._settings = settings
        self._studies = studies
        self._variants = genotypes.rare_variants()

    def measure(
        self, designs: Mapping[str, Callable[[], Planted]], methods: Mapping[str, Method], traits: int
    ) -> Result:
        """Gives, for each design and method, the share of the same traits that is found, and with the wrong sign."""
        (analyses,) = self._analyses(self._reference.values)
        with self._scans(analyses, self._genotypes) as scan:
            references = {name: scan(method, None) for name, method in methods.items()}
        longest = max(method.long or 0 for method in methods.values())
        found = {design: Counter[str]() for design in designs}
        wrong = {design: Counter[str]() for design in designs}
        for design, first in product(designs, range(0, traits, READ_TOGETHER)):
            planted = [designs[design]() for _ in range(min(READ_TOGETHER, traits - first))]
            for signal, analyses in zip(planted, self._analyses([trait.values for trait in planted]), strict=True):
                with self._scans(analyses, self._genotypes.within(self._around(signal, longest))) as scan:
                    for name, method in methods.items():
                        result = scan(method, SharedNull(references[name], analyses[0].traits[0].name))
                        if region := self._best_at(signal, result):
                            found[design][name] += 1
                            wrong[design][name] += signal.sign != 0 and not signal.sign * _effect(region) > 0

        def shares(counts: Mapping[str, Counter[str]]) -> Result:
            return {design: {name: counts[design][name] / traits for name in methods} for design in designs}

        return {"traits": traits, "samples": self._genotypes.n, "found": shares(found), "wrong_sign": shares(wrong)}

    def _analyses(self, values: Sequence[Array]) -> Iterator[list[Analysis]]:
        """Yields, for each trait, its analysis in each study."""
        drawn = replace(self._reference, values=values)
        if self._studies:
            read = [self._genotypes.prepare(replace(drawn, analysed=own), Settings()) for own in self._studies]
        else:
            read = [self._genotypes.prepare(drawn, self._settings)]
        return ([_of_one_trait(analysis, t) for analysis in read] for t in range(len(values)))

    @contextmanager
    def _scans(self, analyses: Sequence[Analysis], genotypes: Genotypes) -> Iterator[Scan]:
        def of_genotypes(method: Method, calibration: Calibration | None) -> ScanResult:
            analysis = replace(analyses[0], settings=replace(analyses[0].settings, long=method.long))
            header = scan_header("scan" if calibration else "threshold", analysis, calibration)
            header = header if method.corrected else replace(header, corrected=[])
            return Runner(
                Job(header, analysis, genotypes.intervals, calibration), genotypes, genotypes.ranges([])
            ).whole()

        def of_summaries(method: Method, calibration: Calibration | None) -> ScanResult:
            job = MetaJob(MetaInputs(paths), replace(self._settings, null=FROM_SUMMARIES), calibration)
            job.header = job.header if method.corrected else replace(job.header, corrected=[])
            return job.run()

        if not self._studies:
            yield of_genotypes
            return
        with tempfile.TemporaryDirectory() as folder:
            paths = [genotypes.summarise(own, Path(folder, f"{k}.qsum")) for k, own in enumerate(analyses)]
            yield of_summaries

    def _around(self, signal: Planted, longest: int) -> Interval:
        """Holds every window that overlaps the signal, and every run of variants that could displace such a one."""
        pos, reach = self._variants.pos, 2 * self._settings.lmax
        first = int(pos[max(0, signal.causal[0] - reach)])
        last = int(pos[min(len(pos) - 1, signal.causal[-1] + reach)])
        return Interval(self._variants.chrom, max(int(pos[0]), first - longest), min(int(pos[-1]), last + longest))

    def _best_at(self, signal: Planted, result: ScanResult) -> Region | None:
        true = Interval(self._variants.chrom, *self._variants.pos[signal.causal[[0, -1]]].tolist())
        (trait,) = make_report(result).traits
        return next((region for region in trait.significant if true.overlaps(region.interval)), None)


def _of_one_trait(analysis: Analysis, index: int) -> Analysis:
    return analysis.of([analysis.traits[index].name])


def _effect(region: Region) -> float:
    """A test of dispersion says nothing of the burden, so its region is described by its lead variant."""
    return region.burden.beta if region.test.statistic == "m" else float(region.variants.beta[region.lead])
