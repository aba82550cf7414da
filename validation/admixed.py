"""A cohort of two ancestries that have mixed lately, so that people differ in their shares of them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from filelock import FileLock
from scipy import stats

from qscan_cli.base.arrays import Array
from qscan_cli.simulate import genomes

LENGTH = 1_000_000  # so short that a haplotype has one ancestry


def african_shares(n: int) -> Array:
    return stats.beta(2, 2).ppf((np.arange(n) + 0.5) / n)


class _Chromosome:
    def __init__(self, number: int, n: int) -> None:
        self.name = f"chr{number}"
        is_african = np.random.default_rng(number).random(2 * n) < np.repeat(african_shares(n), 2)
        african, european = int(is_african.sum()), int((~is_african).sum())
        people = {"AFR": african // 2 + 1, "EUR": european // 2 + 1}
        self._trees = genomes.ancestry(people, LENGTH, np.random.SeedSequence(number))
        self._haplotypes = np.where(is_african, np.cumsum(is_african), 2 * people["AFR"] + np.cumsum(~is_african)) - 1
        self.positions = self._trees.sites_position.astype(np.int64) + 1

    def doses(self) -> Iterator[tuple[int, Array]]:
        for site in self._trees.variants(copy=False):
            alleles = site.genotypes[self._haplotypes]
            yield int(site.position) + 1, (alleles[::2] + alleles[1::2]).astype(np.int8)


def admixed_cohort(folder: Path, n: int, chromosomes: int) -> str:
    """Gives its PGEN."""
    folder.mkdir(parents=True, exist_ok=True)
    prefix = folder / f"admixed_n{n}_x{chromosomes}"
    with FileLock(f"{prefix}.lock"):
        if not Path(f"{prefix}.pgen").exists():
            paths = {"psam": f"{prefix}.psam", "pvar": f"{prefix}.pvar", "pgen": f"{prefix}.partial"}
            genome = genomes.Genome(n, LENGTH, chromosomes, "paper", "pgen")
            genomes.write_plink([_Chromosome(number, n) for number in range(1, chromosomes + 1)], genome, paths)
            Path(paths["pgen"]).rename(f"{prefix}.pgen")
    return f"{prefix}.pgen"
