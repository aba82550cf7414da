"""Coalescent genotypes with the LD of an African-American sample, as in the paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qscan_cli import __version__
from qscan_cli.base.errors import QscanError
from qscan_cli.base.extras import require
from qscan_cli.base.log import progress_bar
from qscan_cli.genotypes.vcf.header import COLUMNS
from qscan_cli.simulate.pedigrees import Inheritance, Pedigrees

RECOMBINATION, MUTATION = 1.2e-8, 1.5e-8


def vcf_lines(pedigrees: Pedigrees, length: int, chromosomes: int, seed: int) -> Iterator[bytes]:
    n = pedigrees.n
    header = [
        "##fileformat=VCFv4.2",
        f"##source=qscan {__version__} simulate",
        '##FILTER=<ID=PASS,Description="All filters passed">',
        *(f"##contig=<ID=chr{c},length={length}>" for c in range(1, chromosomes + 1)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join([*COLUMNS, *sample_names(n)]),
    ]
    yield "\n".join([*header, ""]).encode()
    calls = np.frombuffer(bytearray(b"0/0\t" * (n - 1) + b"0/0\n"), np.uint8)
    with progress_bar(chromosomes * length, " bp") as bar:
        for c in range(1, chromosomes + 1):
            seeds = np.random.SeedSequence([seed, c])
            inheritance = Inheritance(pedigrees, length, RECOMBINATION, np.random.default_rng(seeds))
            for site in ancestry({"AA": len(pedigrees.founders)}, length, seeds).variants(copy=False):
                pos = int(site.position) + 1
                alleles = site.genotypes[inheritance.origins(pos)] if pedigrees.members.size else site.genotypes
                first, second = alleles.reshape(n, 2).T
                calls[::4], calls[2::4] = (first & second) + ord("0"), (first | second) + ord("0")
                ref, alt = "ACGT"[pos % 4], "ACGT"[(pos + 1 + pos // 4 % 3) % 4]
                yield f"chr{c}\t{pos}\t.\t{ref}\t{alt}\t.\tPASS\t.\tGT\t".encode() + calls.tobytes()
                bar.update((c - 1) * length + pos - bar.n)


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
    first, second = (int(value) % (2**32 - 1) + 1 for value in seed.generate_state(2))
    trees = msprime.sim_ancestry(
        populations, demography=model, sequence_length=length, recombination_rate=RECOMBINATION, random_seed=first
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
        raise QscanError(f"cannot write the genotypes ({error}): is the disk full? No file was changed") from None


def _require_extra() -> tuple[Any, Any]:
    purpose = "simulating genotypes, rather than planting signals on your own,"
    return require("msprime", "simulate", purpose), require("pysam", "simulate", purpose)
