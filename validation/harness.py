"""Runs the product as a user does, from tables on disk. Only the genotypes are served from memory."""

import copy
import io
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.background.selection import Rules
from qscan_cli.background.sweep import Sweep
from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.limits import DEFAULT_BACKGROUND_P, DEFAULT_BAND, DEFAULT_KINSHIP_CUTOFF, LEAST_BACKGROUND_MAC
from qscan_cli.base.log import log
from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings, option
from qscan_cli.base.threads import SERIAL
from qscan_cli.cli import qscan
from qscan_cli.genotypes.block import Block, FilteredBlock
from qscan_cli.genotypes.dataset import Dataset, open_dataset
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.ranges import ChunkRanges
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.output.tables import background_table
from qscan_cli.run.job import Job, Runner, scan_header
from qscan_cli.scan.result import ScanResult
from qscan_cli.scores.analysis import Analysis, prepare_analysis
from qscan_cli.scores.to_summary import Summariser


@dataclass(frozen=True)
class Drawn:
    """Traits that share their covariates, with a value for every genotyped sample."""

    family: str
    covariates: Array  # (n, q)
    values: Sequence[Array]  # (n,) for each trait
    kinship: str | None = None  # the file of --kinship
    analysed: Array | None = None  # the samples of --keep, unless they are all
    has_background: bool = False  # `qscan background` is run first
    events: Sequence[Array] = ()  # for each trait, if the values are times
    entries: Array | None = None

    def write(self, folder: Path, genotypes: GenotypeFiles, ids: Sequence[str]) -> Inputs:
        """The traits are named, so that one which cannot be analysed is an error, and not skipped."""
        traits = {f"trait{t}": values for t, values in enumerate(self.values)}
        covariates = {f"x{k}": values for k, values in enumerate(self.covariates.T)}
        kept = None if self.analysed is None else [ids[sample] for sample in self.analysed]
        events = {f"event{t}": own for t, own in enumerate(self.events)}
        entries = {} if self.entries is None else {"entry": self.entries}
        table = _write_table(folder / "samples.tsv", ids, traits | covariates | events | entries)  # quicker than two
        return Inputs(
            genotypes,
            pheno=(table,),
            pheno_name=tuple(traits),
            covars=(table,) if covariates else (),
            covar_name=tuple(covariates),
            keep=None if kept is None else _write_table(folder / "keep.txt", kept, {}),
            kinship=(self.kinship,) if self.kinship else (),
            survival=tuple(",".join([*columns, *entries]) for columns in zip(traits, events, strict=False)),
        )


def _write_table(path: Path, ids: Sequence[str], columns: Mapping[str, Array]) -> str:
    """Python's `repr` writes a number with every digit that it needs."""
    cells = [map(repr, values.tolist()) for values in columns.values()]
    with path.open("w") as file:
        file.write("\t".join(["IID", *columns]) + "\n")
        file.writelines("\t".join(row) + "\n" for row in zip(ids, *cells, strict=True))
    return str(path)


class Genotypes(Dataset):
    """The first `length` bases of a VCF or PGEN, read once and then served from memory."""

    def __init__(self, path: str, length: int | None = None) -> None:
        self._files = GenotypeFiles("pfile" if path.endswith(".pgen") else "vcf", (path,))
        super().__init__(open_dataset(self._files, Request()).sources)
        self.intervals = [Interval("chr1", 1, length)] if length else []
        self.n = len(self.samples)
        self._annotator = Annotator()
        self._blocks = list(super().read(self.ranges(self.intervals)))

    def read(self, ranges: Iterable[object], *_: object, **__: object) -> Iterator[tuple[str, Block]]:
        return iter(self._blocks if ranges else [])

    def within(self, interval: Interval) -> "Genotypes":
        """Gives the same cohort, with only this part to scan."""
        part = copy.copy(self)
        part.intervals = [interval]
        part._blocks = [
            (name, block)
            for name, block in self._blocks
            if block.chrom == interval.chrom and block.pos[0] <= interval.end and interval.start <= block.pos[-1]
        ]
        return part

    def rare_variants(self) -> FilteredBlock:
        """Joins all that the default filters keep on the first chromosome."""
        stream = BlockStream(self, self.intervals, Filters.of_everyone(self.n))
        return FilteredBlock.join([block for _, (block,) in stream if block.chrom == self._blocks[0][1].chrom])

    def annotate(self, settings: Settings, columns: Mapping[str, Array]) -> None:
        """Scans with these settings will take their annotations from a table of the rare variants."""
        variants = self.rare_variants()
        sites = [variants.name(j).split(":") for j in range(len(variants))]
        table = pd.DataFrame(sites, columns=["chrom", "pos", "ref", "alt"]).assign(**columns)
        with tempfile.NamedTemporaryFile() as file:
            table.to_csv(file.name, sep="\t", index=False, na_rep="NA")
            self._annotator = Annotator(settings.annotations, [file.name])

    def prepare(self, drawn: Drawn, settings: Settings) -> Analysis:
        """Writes the traits' tables, and has the product read and fit them."""
        cutoff = DEFAULT_KINSHIP_CUTOFF if drawn.kinship else None
        settings = replace(settings, family=drawn.family, kinship_cutoff=cutoff)
        with tempfile.TemporaryDirectory() as folder:
            inputs = drawn.write(Path(folder), self._files, self.samples)
            if drawn.has_background:
                inputs = replace(inputs, background=(self._background(inputs, settings, Path(folder, "bg.tsv")),))
            return prepare_analysis(inputs, settings, self, annotator=self._annotator if settings.annotations else None)

    def _background(self, inputs: Inputs, settings: Settings, path: Path) -> str:
        analysis = prepare_analysis(inputs, replace(settings, min_mac=LEAST_BACKGROUND_MAC), self)
        found = Sweep(analysis, self, self.intervals, Rules(settings.max_maf, DEFAULT_BACKGROUND_P), SERIAL).run()
        assert not found.skipped
        path.write_bytes(b"".join(background_table(found, analysis.ids)))
        return str(path)

    def run(self, words: str, drawn: Drawn) -> pd.DataFrame:
        """Runs a command on the genotypes' own file, and gives its main table."""
        with tempfile.TemporaryDirectory() as folder:
            inputs = drawn.write(Path(folder), self._files, self.samples)
            words += f" --{self._files.format} {self._files.patterns[0]} --family {drawn.family}"
            words += "".join(f" --region {interval}" for interval in self.intervals)
            for name in ("pheno", "pheno_name", "covars", "covar_name", "kinship", "survival"):
                words += "".join(f" {option(name)} {value}" for value in getattr(inputs, name))
            return run_qscan(words)

    def stream(self, analysis: Analysis) -> BlockStream:
        return BlockStream(self, self.intervals, analysis.filters())

    def summarise(self, analysis: Analysis, path: Path) -> str:
        stream = BlockStream(self, self.intervals, analysis.filters(), ranges=ChunkRanges(self.ranges([])))
        with path.open("wb") as file:
            Summariser(path.stem, DEFAULT_BAND, analysis, stream).write(file, SERIAL)
        return str(path)

    def scan(self, analysis: Analysis, command: str = "scan") -> ScanResult:
        job = Job(scan_header(command, analysis), analysis, self.intervals)
        return Runner(job, self, self.ranges([])).whole()


def run_qscan(words: str) -> pd.DataFrame:
    """Gives the command's main table."""
    return pd.read_csv(io.StringIO(_printed_by(words)), sep="\t")


def tables_written_by(words: str, *names: str) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        _printed_by(f"{words} -o {folder}/out")
        return [pd.read_csv(f"{folder}/out.{name}.tsv", sep="\t") for name in names]


def _printed_by(words: str) -> str:
    level = log.level
    result = CliRunner().invoke(qscan, words.split(), catch_exceptions=False)
    log.setLevel(level)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def with_new_seed(settings: Settings, rng: np.random.Generator) -> Settings:
    return replace(settings, seed=int(rng.integers(2**62)))
