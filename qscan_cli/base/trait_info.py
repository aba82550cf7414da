"""What a result records of a trait, in place of its samples' data. Saved scans store these records."""

from dataclasses import dataclass

# Versions of the draws, which saved scans record: null maxima merge only if one seed gave them the same numbers.
# Version 3 was that of 1.1's rounded draws.
FIRST_DRAWS, WITHIN_STRATA, TABLED = 1, 2, 4


@dataclass(frozen=True)
class Digests:
    """They tell analyses apart without holding any sample's data."""

    samples: str
    covariates: str
    values: str
    kinship: str | None = None  # None where no two of the samples are related
    background: str | None = None  # None where it has no score that varies


@dataclass(frozen=True)
class StudyInfo:
    """One study of a meta-analysis."""

    name: str
    column: int | None  # its own in `by_study`; None if it lacks the trait
    n_samples: int


@dataclass(frozen=True)
class TraitInfo:
    name: str
    family: str
    transform: str
    n_samples: int
    digests: Digests
    residual_sd: float  # √φ: scores are held divided by it
    dispersion: float
    far_from_normal: bool  # analytic p-values of rare variants are then too small
    n_cases: int | None = None  # of a binary trait
    heritability: float | None = None  # ξ, where it has related samples
    studies: tuple[StudyInfo, ...] = ()  # of a meta-analysis, in the order given
    has_long_tails: bool = False  # its residuals are skewed or heavy-tailed, if only mildly
    has_background: bool = False  # --background was given; in a meta-analysis, by every study
    background_chromosomes: tuple[str, ...] | None = None  # those that it covers, where its files say

    @property
    def has_relatives(self) -> bool:
        return self.digests.kinship is not None

    @property
    def is_nearly_normal(self) -> bool:
        """A scan of 1.1 or before recorded only what was far from it."""
        return not (self.has_long_tails or self.far_from_normal)

    @property
    def needs_correction(self) -> bool:
        return self.family != "gaussian" or not self.is_nearly_normal

    @property
    def n_studies(self) -> int:
        """The number of studies that have this trait."""
        return sum(study.column is not None for study in self.studies)

    def difference(self, other: "TraitInfo") -> str | None:
        """Says why two are not the same analysis."""
        if self.studies and self.digests != other.digests:
            return f"the studies of {self.name}, or their models (give every run all the summaries, and a --region)"
        if self.digests.samples != other.digests.samples:
            return f"the samples of {self.name} ({self.n_samples:,} and {other.n_samples:,})"
        if self.family != other.family:
            return f"the family of {self.name} ({self.family} and {other.family})"
        if self.transform != other.transform:
            return f"--transform ({self.transform} and {other.transform})"
        if self.digests.values != other.digests.values:
            return f"the values of the trait {self.name}"
        if self.digests.covariates != other.digests.covariates:
            return f"the covariates or conditioning variants of {self.name}"
        if self.digests.background != other.digests.background:
            return f"the --background of {self.name}"
        if self.digests.kinship != other.digests.kinship:
            return f"the kinship among the samples of {self.name} (--kinship, --kinship-cutoff)"
        if abs((self.heritability or 0) - (other.heritability or 0)) > 1e-4:
            return f"the heritability of {self.name} ({self.heritability} and {other.heritability}), since corrected"
        return None
