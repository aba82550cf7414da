"""What tells one trait's analysis from another."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Digests:
    """They tell analyses apart without holding any sample's data."""

    samples: str
    covariates: str
    values: str
    kinship: str | None = None  # None where no two of the samples are related
