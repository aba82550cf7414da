"""Simulated genotypes: a coalescent with the LD of the paper's sample, or a cohort as dense as a biobank's."""

import heapq
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pgenlib

from qscan_cli import __version__
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.extras import require
from qscan_cli.base.log import progress_bar
from qscan_cli.genotypes.vcf.header import COLUMNS
from qscan_cli.simulate.pedigrees import Inheritance, Pedigrees

RECOMBINATION, MUTATION = 1.2e-8, 1.5e-8
# UK Biobank's first 150,000 genomes have an SNV in every 4.8 bases, and 46% of those are singletons (Halldorsson et
# al. 2022). The number grows nearly as the root of the samples.
BIOBANK_SAMPLES, BIOBANK_SPACING, BIOBANK_GROWTH = 150_000, 4.8, 0.47
# The chance that a young variant has k copies falls as this power of k, up to one copy for so many people.
SPECTRUM_POWER, PEOPLE_FOR_A_COPY = -1.7, 500


@dataclass(frozen=True)
class Genome:
    """The genotypes to simulate. Each field is named after its option."""

    samples: int
    length: int
    chromosomes: int
    density: str
    format: str


class Chromosome:
    """The old variants come from a coalescent. At a biobank's density, young ones without LD fill the rest."""

    def __init__(self, number: int, genome: Genome, pedigrees: Pedigrees, seed: int) -> None:
        self.name = f"chr{number}"
        self._n = pedigrees.n
        self._has_relatives = bool(pedigrees.members.size)
        self._founders = len(pedigrees.founders)
        seeds = np.random.SeedSequence([seed, number])
        self._inheritance = Inheritance(pedigrees, genome.length, RECOMBINATION, np.random.default_rng(seeds))
        self._rng = np.random.default_rng([seed, number, 2])
        is_dense = genome.density == "biobank"
        if is_dense:
            self._trees = _european_ancestry(self._founders, genome.length, seeds)
        else:
            self._trees = ancestry({"AA": self._founders}, genome.length, seeds)
        old = self._trees.sites_position.astype(np.int64) + 1
        self._young = _young_positions(old, self._founders, genome.length, self._rng) if is_dense else old[:0]
        self.positions = np.sort(np.concatenate([old, self._young]))

    def doses(self) -> Iterator[tuple[int, Array]]:
        """Yields each variant's position and its int8 ALT doses, (n,), which the next one overwrites. Call it once."""
        old = ((int(site.position) + 1, False) for site in self._trees.sites())
        sites = self._trees.variants(copy=False)
        copies = iter(_young_copies(len(self._young), self._founders, self._rng).tolist())
        doses = np.zeros(self._n, np.int8)
        for pos, is_young in heapq.merge(old, ((pos, True) for pos in self._young.tolist())):
            if is_young:
                haplotypes = self._rng.choice(2 * self._founders, next(copies), replace=False)
                doses[:] = 0
                np.add.at(doses, self._inheritance.heirs(haplotypes, pos), 1)
            else:
                alleles = next(sites).genotypes
                alleles = alleles[self._inheritance.origins(pos).ravel()] if self._has_relatives else alleles
                np.add(alleles[::2], alleles[1::2], out=doses, casting="unsafe")
            yield pos, doses


def _young_positions(old: Array, people: int, length: int, rng: np.random.Generator) -> Array:
    """Draws as many free positions as the old variants fall short of a biobank's density."""
    wanted = min(length, round(length / BIOBANK_SPACING * (people / BIOBANK_SAMPLES) ** BIOBANK_GROWTH))
    ranks = np.sort(rng.choice(length - len(old), max(0, wanted - len(old)), replace=False))
    free_before = old - 1 - np.arange(len(old))
    return 1 + ranks + np.searchsorted(free_before, ranks, "right")


def _young_copies(variants: int, people: int, rng: np.random.Generator) -> Array:
    copies = np.arange(1, people // PEOPLE_FOR_A_COPY + 2)
    chances = copies**SPECTRUM_POWER
    return rng.choice(copies, variants, p=chances / chances.sum())


def _variants(chromosomes: Iterable[Chromosome], genome: Genome) -> Iterator[tuple[str, int, Array]]:
    with progress_bar(genome.chromosomes * genome.length, " bp") as bar:
        for done, chromosome in enumerate(chromosomes):
            for pos, doses in chromosome.doses():
                yield chromosome.name, pos, doses
                bar.update(done * genome.length + pos - bar.n)


def _site(chrom: str, pos: int) -> str:
    """Gives the columns from CHROM to ALT."""
    return f"{chrom}\t{pos}\t.\t{'ACGT'[pos % 4]}\t{'ACGT'[(pos + 1 + pos // 4 % 3) % 4]}"


def vcf_lines(chromosomes: Iterable[Chromosome], genome: Genome) -> Iterator[bytes]:
    n = genome.samples
    header = [
        "##fileformat=VCFv4.2",
        f"##source=qscan {__version__} simulate",
        '##FILTER=<ID=PASS,Description="All filters passed">',
        *(f"##contig=<ID=chr{c},length={genome.length}>" for c in range(1, genome.chromosomes + 1)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join([*COLUMNS, *sample_names(n)]),
    ]
    yield "\n".join([*header, ""]).encode()
    calls = np.frombuffer(bytearray(b"0/0\t" * (n - 1) + b"0/0\n"), np.int8)
    for chrom, pos, doses in _variants(chromosomes, genome):
        calls[::4] = (doses >> 1) + ord("0")
        calls[2::4] = (doses + 1 >> 1) + ord("0")
        yield f"{_site(chrom, pos)}\t.\tPASS\t.\tGT\t".encode() + calls.tobytes()


def write_plink(chromosomes: Sequence[Chromosome], genome: Genome, paths: Mapping[str, str]) -> None:
    """Takes the paths by their endings. A PGEN begins with its number of variants, so it needs all the chromosomes."""
    n_variants = sum(len(chromosome.positions) for chromosome in chromosomes)
    if not n_variants:
        raise QscanError("no variant arose, and a PGEN cannot be empty: raise --length")
    try:
        with open(paths["psam"], "w") as psam, open(paths["pvar"], "w") as pvar:
            psam.writelines(f"{name}\n" for name in ["#IID", *sample_names(genome.samples)])
            pvar.write("#CHROM\tPOS\tID\tREF\tALT\n")
            for chromosome in chromosomes:
                pvar.writelines(f"{_site(chromosome.name, pos)}\n" for pos in chromosome.positions.tolist())
        path = os.fsencode(paths["pgen"])
        writer = pgenlib.PgenWriter(path, genome.samples, variant_ct=n_variants, nonref_flags=False)
        for _, _, doses in _variants(chromosomes, genome):
            writer.append_biallelic(doses)
        writer.close()  # not by `with`: after an interrupt, its complaint of too few variants would hide the cause
    except (OSError, RuntimeError) as error:
        raise _not_written(error) from None


def ancestry(populations: dict[str, int], length: int, seed: np.random.SeedSequence) -> Any:
    """A tree sequence with mutations, for so many people from AA, AFR and EUR."""
    msprime, _ = _require_extra()
    model = msprime.Demography()
    for name in ("AA", "AFR", "EUR"):
        model.add_population(name=name, initial_size=100_000, initially_active=True)
    model.add_admixture(7, derived="AA", ancestral=["AFR", "EUR"], proportions=[0.8, 0.2])
    model.add_population_parameters_change(200, population="AFR", initial_size=24_000)
    model.add_population_parameters_change(350, population="EUR", initial_size=7_700)
    model.add_population_split(3_500, derived=["EUR"], ancestral="AFR")
    model.add_population_parameters_change(17_000, population="AFR", initial_size=12_500)
    return _mutated_trees(model, populations, length, seed)


def _european_ancestry(people: int, length: int, seed: np.random.SeedSequence) -> Any:
    """One population, which has grown elevenfold since a long bottleneck."""
    msprime, _ = _require_extra()
    model = msprime.Demography.isolated_model([60_000], growth_rate=[0.008])
    for generations_ago, size in ((300, 5_500), (2_500, 13_000)):
        model.add_population_parameters_change(generations_ago, initial_size=size, growth_rate=0)
    return _mutated_trees(model, people, length, seed)


def _mutated_trees(model: Any, people: dict[str, int] | int, length: int, seed: np.random.SeedSequence) -> Any:
    msprime, _ = _require_extra()
    first, second = (int(value) % (2**32 - 1) + 1 for value in seed.generate_state(2))
    trees = msprime.sim_ancestry(
        people, demography=model, sequence_length=length, recombination_rate=RECOMBINATION, random_seed=first
    )
    return msprime.sim_mutations(trees, rate=MUTATION, model=msprime.BinaryMutationModel(), random_seed=second)


def sample_names(n: int) -> list[str]:
    return [f"S{k:0{max(5, len(str(n)))}}" for k in range(1, n + 1)]


def write_indexed(lines: Iterator[bytes], path: str, index: str) -> None:
    _, pysam = _require_extra()
    pysam.set_verbosity(0)
    try:
        with pysam.BGZFile(path, "wb") as file:
            for line in lines:
                file.write(line)
        pysam.tabix_index(path, preset="vcf", index=index, force=True)
    except OSError as error:
        raise _not_written(error) from None


def _not_written(error: Exception) -> QscanError:
    return QscanError(f"cannot write the genotypes ({error}): is the disk full? No file was changed")


def _require_extra() -> tuple[Any, Any]:
    purpose = "simulating genotypes, rather than planting signals on your own,"
    return require("msprime", "simulate", purpose), require("pysam", "simulate", purpose)
