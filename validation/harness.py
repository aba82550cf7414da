"""Runs the product's pipeline on traits that are made in memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.cohort.design import Covariate, build_design, separated
from qscan_cli.cohort.traits import Trait
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.source import Request
from qscan_cli.pipeline import Scanner
from qscan_cli.regions import Region
from qscan_cli.results.part import Part
from qscan_cli.settings import Settings
from qscan_cli.study import Study
from qscan_cli.workers import Workers


class Genotypes(Dataset):
    """The first `length` bases of a VCF, read once and then served from memory."""

    def __init__(self, path: str, length: int | None = None) -> None:
        super().__init__(Dataset.of("vcf", [path], Request()).sources)
        self.regions = [Region("chr1", 1, length)] if length else []
        self.n = len(self.samples)
        self._blocks = list(super().read(self.spans(self.regions), Workers()))

    def read(self, spans: Iterable[object], *_: object, **__: object) -> Iterator[tuple[str, Block]]:
        return iter(self._blocks if spans else [])

    def scan(self, study: Study, settings: Settings, kind: str = "scan") -> Part:
        return Scanner(kind, study, settings, Workers()).scan(self, self.regions, self.spans([]))


@dataclass
class Drawn:
    """Traits that share their covariates."""

    family: str
    covariates: Array  # (n, q)
    values: Sequence[Array]

    def study(self, transform: str = "none") -> Study:
        n = len(self.covariates)
        covariates = [Covariate(f"x{k}", column) for k, column in enumerate(self.covariates.T)]
        everyone = np.arange(n)
        design, traits = build_design(covariates, everyone), []
        for t, y in enumerate(self.values):
            samples = everyone
            while self.family != "gaussian" and (found := separated(covariates, samples, y[samples], self.family)):
                samples = samples[~found[1]]
            own = design if samples is everyone else build_design(covariates, samples)
            digests = {
                "samples": "all" if samples is everyone else str(t),
                "covariates": "",
                "values": str(t),
            }
            traits.append(Trait(f"trait{t}", self.family, samples, y[samples], own, digests))
        return Study.fit(traits, n, transform)
