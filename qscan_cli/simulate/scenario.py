"""What to simulate."""

import math
from dataclasses import dataclass

from qscan_cli.base.errors import CallError

GENOTYPE_ENDINGS = {"vcf": ("vcf.gz", "vcf.gz.tbi"), "pgen": ("pgen", "pvar", "psam")}  # by --format


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's power study. Each field is named after its option."""

    traits: int = 1
    family: str = "gaussian"
    case_share: float = 0.5
    regions: int = 2
    min_variants: int = 50
    max_variants: int = 80
    gap: int | None = None
    sparsity: float = 2 / 3
    effect: float = 0.185
    effect_model: str = "maf"
    positive: float = 1.0
    related_share: float = 0.0
    pedigree_size: int = 4
    heritability: float = 0.0

    def __post_init__(self) -> None:
        if self.min_variants > self.max_variants:
            raise CallError("--min-variants is above --max-variants")
        if not 0 <= self.sparsity <= 1:
            raise CallError("--sparsity must be from 0 to 1")
        for name in ("case_share", "effect", "positive", "related_share", "heritability"):
            if not math.isfinite(getattr(self, name)):
                raise CallError(f"--{name.replace('_', '-')} must be a finite number")
