"""Runs the product's pipeline on traits that are made in memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.cohort.design import Covariate, build_design, separated
from qscan_cli.cohort.kinship.relatives import Relatives
from qscan_cli.cohort.traits import Digests, Trait
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.opening import open_dataset
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.run.job import Job, Runner
from qscan_cli.scan.result import ScanResult
from qscan_cli.scores.study import Study
from qscan_cli.stats.registry import chosen_tests


class Genotypes(Dataset):
    """The first `length` bases of a VCF, read once and then served from memory."""

    def __init__(self, path: str, length: int | None = None) -> None:
        super().__init__(open_dataset(GenotypeFiles("vcf", (path,)), Request()).sources)
        self.intervals = [Interval("chr1", 1, length)] if length else []
        self.n = len(self.samples)
        self._blocks = list(super().read(self.ranges(self.intervals)))

    def read(self, ranges: Iterable[object], *_: object, **__: object) -> Iterator[tuple[str, Block]]:
        return iter(self._blocks if ranges else [])

    def stream(self, study: Study, settings: Settings) -> BlockStream:
        return BlockStream(self, self.intervals, study.filters(settings))

    def scan(self, study: Study, settings: Settings, command: str = "scan") -> ScanResult:
        job = Job(command, settings, chosen_tests(settings), study, self.intervals)
        return Runner(job, self, self.ranges([])).whole()


@dataclass
class Drawn:
    """Traits that share their covariates."""

    family: str
    covariates: Array  # (n, q)
    values: Sequence[Array]
    relatives: Relatives | None = None
    analysed: Array | None = None  # the samples, unless they are all

    def study(self, transform: str = "none") -> Study:
        n = len(self.covariates)
        covariates = [Covariate(f"x{k}", column) for k, column in enumerate(self.covariates.T)]
        everyone = np.arange(n) if self.analysed is None else self.analysed
        design, study = build_design(covariates, everyone), Study(n, transform)
        for t, y in enumerate(self.values):
            samples = everyone
            while self.family != "gaussian" and (found := separated(covariates, samples, y[samples], self.family)):
                samples = samples[~found[1]]
            own = design if samples is everyone else build_design(covariates, samples)
            digests = Digests(samples="all" if samples is everyone else str(t), covariates="", values=str(t))
            kinship = self.relatives.among(samples)[0] if self.relatives else None
            study.add(Trait(f"trait{t}", self.family, samples, y[samples], own, digests, kinship))
        return study
