"""Writes a simulated cohort's files."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from qscan_cli.base.errors import CallError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.genotypes.dataset import Dataset, open_genotypes
from qscan_cli.output.files import ResultFiles
from qscan_cli.output.tsv import lines
from qscan_cli.simulate import genomes
from qscan_cli.simulate.pedigrees import Pedigrees
from qscan_cli.simulate.scenario import GENOTYPE_ENDINGS, Scenario
from qscan_cli.simulate.signals import Planter, Signal, draw_covariates, draw_trait
from qscan_cli.stats.kinship import Kinship


@contextmanager
def written_genotypes(
    files: ResultFiles, genome: genomes.Genome, scenario: Scenario, seed: int
) -> Iterator[tuple[Dataset, Kinship | None]]:
    """Writes the genotypes and the kinship, and opens them where they lie until the files are put in place."""
    rng = np.random.default_rng([seed, 0, 1])
    pedigrees = Pedigrees.draw(genome.samples, scenario.related_share, scenario.pedigree_size, rng)
    chromosomes = (genomes.Chromosome(c, genome, pedigrees, seed) for c in range(1, genome.chromosomes + 1))
    paths = {ending: files.reserve(ending) for ending in GENOTYPE_ENDINGS[genome.format]}
    with tempfile.TemporaryDirectory() as folder:
        if genome.format == "vcf":
            genomes.write_indexed(genomes.vcf_lines(chromosomes, genome), paths["vcf.gz"], paths["vcf.gz.tbi"])
            written = GenotypeFiles("vcf", (paths["vcf.gz"],))
        else:
            genomes.write_plink(list(chromosomes), genome, paths)
            for ending, path in paths.items():  # the reader finds the three by their common prefix
                os.symlink(os.path.abspath(path), f"{folder}/cohort.{ending}")
            written = GenotypeFiles("pfile", (f"{folder}/cohort",))
        yield open_genotypes(written, Settings()), _write_kinship(files, pedigrees)


def _write_kinship(files: ResultFiles, pedigrees: Pedigrees) -> Kinship | None:
    if not pedigrees.members.size:
        files.retire(filter(os.path.exists, [f"{files.prefix}.kinship.tsv"]))  # of the genotypes that are replaced
        return None
    pairs, names = pedigrees.pairs(), genomes.sample_names(pedigrees.n)
    rows = zip(pairs.first.tolist(), pairs.second.tolist(), (pairs.values / 2).tolist(), strict=True)
    files.write("kinship.tsv", lines([("ID1", "ID2", "Kinship"), *((names[i], names[j], k) for i, j, k in rows)]))
    return Kinship.of(pairs, np.ones(pedigrees.n))


def read_genotypes(files: GenotypeFiles, kinship: Sequence[str], cutoff: float) -> tuple[Dataset, Kinship | None]:
    dataset = open_genotypes(files, Settings())
    if not kinship:
        return dataset, None
    everyone = np.ones(len(dataset.samples), bool)
    relatives = read_relatives(kinship, cutoff, Genotyped(dataset.samples, dataset.fids), everyone)
    return dataset, relatives.among(np.flatnonzero(everyone))[0]


def write_tables(
    files: ResultFiles,
    dataset: Dataset,
    intervals: Sequence[Interval],
    scenario: Scenario,
    kinship: Kinship | None,
    seed: int,
) -> None:
    rng = np.random.default_rng(seed)
    n = len(dataset.samples)
    dataset.check_all_have(np.arange(n))
    genetic, signals = np.zeros((scenario.traits, n)), list[Signal]()
    if scenario.regions:
        if not dataset.on_disk:
            raise CallError("planting signals reads the genotypes twice, so they cannot come from a pipe")
        genetic, signals = Planter(dataset, intervals).plant(scenario, rng)
    covariates = draw_covariates(n, rng)
    root = kinship.power(scenario.heritability, 0.5) if kinship else None
    traits = np.column_stack([draw_trait(values, covariates, scenario, rng, root) for values in genetic]).round(6)
    names = [f"trait{t}" for t in range(1, scenario.traits + 1)]
    headers = [name + part for name in names for part in ("", "_event")[: traits.shape[1] // len(names)]]
    for ending, columns, values in (("pheno.tsv", headers, traits), ("covars.tsv", ["x1", "x2"], covariates)):
        # IDs are keys that must match the genotypes, so they are quoted where needed but never altered.
        ids = ('"' + name.replace('"', '""') + '"' if '"' in name else name for name in dataset.samples)
        rows = zip(ids, lines(map(np.ndarray.tolist, values)), strict=True)
        header = "\t".join(["IID", *columns]).encode() + b"\n"
        files.write(ending, [header, *(name.encode() + b"\t" + row for name, row in rows)])
    regions = [(signal.interval, names[signal.trait]) for signal in signals]
    truth = [(interval.chrom, max(0, interval.start - 1), interval.end, trait) for interval, trait in regions]
    files.write("truth.bed", lines(sorted(truth)))
    log.info(f"Simulated {count(len(names), 'trait')} of {n:,} samples, with {count(scenario.regions, 'region')} each.")
