"""Runs the product's pipeline on traits that are made in memory."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.base.trait_info import Digests
from qscan_cli.cohort.design import Covariate, build_design, separated
from qscan_cli.cohort.relatives import Relatives
from qscan_cli.cohort.traits import Trait
from qscan_cli.genotypes.block import Block, FilteredBlock
from qscan_cli.genotypes.dataset import Dataset, open_dataset
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.run.job import Job, Runner
from qscan_cli.scan.result import ScanResult
from qscan_cli.scores.analysis import Analysis
from qscan_cli.stats.registry import chosen_tests


class Genotypes(Dataset):
    """The first `length` bases of a VCF, read once and then served from memory."""

    def __init__(self, path: str, length: int | None = None) -> None:
        super().__init__(open_dataset(GenotypeFiles("vcf", (path,)), Request()).sources)
        self.intervals = [Interval("chr1", 1, length)] if length else []
        self.n, self.annotator = len(self.samples), Annotator()
        self._blocks = list(super().read(self.ranges(self.intervals)))

    def read(self, ranges: Iterable[object], *_: object, **__: object) -> Iterator[tuple[str, Block]]:
        return iter(self._blocks if ranges else [])

    def rare_variants(self) -> FilteredBlock:
        """Of one chromosome."""
        stream = BlockStream(self, self.intervals, Filters.of_everyone(self.n))
        return FilteredBlock.join([block for _, (block,) in stream])

    def annotate(self, settings: Settings, columns: Mapping[str, Array]) -> None:
        """Scans with these settings will take their annotations from a table of the rare variants."""
        variants = self.rare_variants()
        sites = [variants.name(j).split(":") for j in range(len(variants))]
        table = pd.DataFrame(sites, columns=["chrom", "pos", "ref", "alt"]).assign(**columns)
        with tempfile.NamedTemporaryFile() as file:
            table.to_csv(file.name, sep="\t", index=False, na_rep="NA")
            self.annotator = Annotator(settings.annotations, [file.name])

    def stream(self, study: Analysis, settings: Settings) -> BlockStream:
        return BlockStream(self, self.intervals, study.filters(settings))

    def scan(self, study: Analysis, settings: Settings, command: str = "scan") -> ScanResult:
        if settings.annotations:
            study = replace(study, annotator=self.annotator)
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

    def study(self, transform: str = "none", name: str = "") -> Analysis:
        """The `name` tells the studies of a meta-analysis apart."""
        n = len(self.covariates)
        covariates = [Covariate(f"x{k}", column) for k, column in enumerate(self.covariates.T)]
        everyone = np.arange(n) if self.analysed is None else self.analysed
        design, study = build_design(covariates, everyone), Analysis(n, transform)
        for t, y in enumerate(self.values):
            samples = everyone
            while self.family != "gaussian" and (found := separated(covariates, samples, y[samples], self.family)):
                samples = samples[~found[1]]
            own = design if samples is everyone else build_design(covariates, samples)
            digests = Digests(
                samples="all" if samples is everyone else str(t), covariates="shared", values=f"{name}{t}"
            )
            kinship = self.relatives.among(samples)[0] if self.relatives else None
            study.add(Trait(f"trait{t}", self.family, samples, y[samples], own, digests, kinship))
        return study
