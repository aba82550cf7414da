"""The genotypes that the cells scan. A cohort is simulated when first needed, and the last one stays in memory."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from benchmarks.cohorts import cohort, dense_cohort, paper_cohort
from validation.admixed import admixed_cohort
from validation.families import Families
from validation.harness import Genotypes
from validation.null_traits import odd_cohort

PAPER_LENGTH = 10_000_000
NULL_LENGTH = 3_000_000
POWER_LENGTH = 2_000_000
SHORT = 200_000
META_LENGTH = 100_000
FAMILY_DATA = Path(__file__).parent.parent / "test_data/family"
_load = lru_cache(maxsize=1)(Genotypes)


@dataclass(frozen=True)
class Cohorts:
    folder: Path
    real: Path | None = None  # a VCF of real, unrelated samples
    paper_length: bool = False

    def plain(self, n: int, length: int) -> Genotypes:
        return _load(f"{paper_cohort(self.folder, n)}.vcf.gz", length)

    def as_in_the_paper(self, n: int, shorter: int) -> Genotypes:
        """Has the paper's length only where that was asked for."""
        return self.plain(n, PAPER_LENGTH if self.paper_length else shorter)

    def of_kind(self, kind: str, n: int, length: int) -> Genotypes:
        """The kinds are `real`, which has its own size, and those of `odd_cohort`."""
        if kind == "real":
            return _load(str(self.real))
        if (kind, n) == ("plain", 2500):
            return self.plain(n, length)
        return _load(odd_cohort(self.folder, kind, n, length))

    def dense(self, n: int, length: int, chromosomes: int = 1) -> Genotypes:
        return _load(f"{dense_cohort(self.folder, n, length, chromosomes=chromosomes)}.pgen")

    def dense_families(self, n: int, length: int, chromosomes: int = 1, related_share: float = 0.75) -> Families:
        prefix = dense_cohort(self.folder, n, length, related_share, chromosomes)
        return Families(_load(f"{prefix}.pgen"), f"{prefix}.kinship.tsv")

    def admixed(self, n: int, chromosomes: int) -> Genotypes:
        return _load(admixed_cohort(self.folder, n, chromosomes))

    def three_chromosomes(self) -> Genotypes:
        return _load(f"{cohort(self.folder, 2500, 10, chromosomes=3)}.vcf.gz")

    def mixed_families(self) -> Families:
        return Families(_load(f"{FAMILY_DATA}/genotypes.vcf.gz"), f"{FAMILY_DATA}/kinship.tsv")

    def nuclear_families(self, length: int) -> Families:
        prefix = cohort(self.folder, 2400, 10, related_share=1)
        return Families(_load(f"{prefix}.vcf.gz", length), f"{prefix}.kinship.tsv")
