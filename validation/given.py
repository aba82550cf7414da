"""`qscan inspect` for a rare disease: its p-values without a signal, and its intervals with one."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, special

from validation import error_rate
from validation.cell import Result
from validation.harness import Drawn, Genotypes
from validation.null_traits import binary

CASE_SHARE = 0.01
SIZES = (1, 3, 10, 30, 100)  # of the regions, in variants
ODDS_RATIOS = (1, 2, 5)


def small_p_values(genotypes: Genotypes, seed: int, traits: int = 300, regions: int = 50) -> Result:
    rng = np.random.default_rng(seed)
    variants = genotypes.rare_variants()
    p_values = []
    with tempfile.NamedTemporaryFile() as bed:
        for _ in range(traits):
            firsts = rng.integers(len(variants) - max(SIZES), size=regions)
            spans = zip(variants.pos[firsts], variants.pos[firsts + np.resize(SIZES, regions) - 1], strict=True)
            Path(bed.name).write_text("".join(f"{variants.chrom}\t{start - 1}\t{end}\n" for start, end in spans))
            words = f"inspect {bed.name} --replicates 999 --seed {rng.integers(2**62)}"
            p_values += genotypes.run(words, binary(CASE_SHARE)(genotypes.n, 1, rng))["p"].tolist()
    shares = {str(level): float(np.mean(np.array(p_values) <= level + 1e-9)) for level in error_rate.ALPHAS}
    return {"regions": len(p_values), "shares": shares}


def coverage(genotypes: Genotypes, seed: int, traits: int = 300) -> Result:
    """Every allele of a region has the same odds ratio."""
    rng = np.random.default_rng(seed)
    variants, n = genotypes.rare_variants(), genotypes.n

    def is_covered(log_odds_ratio: float, bed: Path) -> bool:
        first = rng.integers(len(variants) - max(SIZES))
        start, end = variants.pos[[first, first + rng.choice(SIZES) - 1]]
        bed.write_text(f"{variants.chrom}\t{start - 1}\t{end}\n")
        own = variants.carriers[(start <= variants.pos) & (variants.pos <= end)]
        covariate = rng.standard_normal(n)
        linear = 0.5 * covariate + log_odds_ratio * np.bincount(own.samples, own.doses, n)
        intercept = optimize.brentq(lambda value: special.expit(value + linear).mean() - CASE_SHARE, -200, 20)
        cases = (rng.random(n) < special.expit(intercept + linear)).astype(int)
        (row,) = genotypes.run(
            f"inspect {bed} --replicates 99", Drawn("binomial", covariate[:, None], [cases])
        ).itertuples()
        return abs(row.beta_burden - log_odds_ratio) <= 1.96 * row.se_burden

    with tempfile.NamedTemporaryFile() as bed:
        shares = [np.mean([is_covered(np.log(ratio), Path(bed.name)) for _ in range(traits)]) for ratio in ODDS_RATIOS]
    return {"traits": traits, "covered": dict(zip(map(str, ODDS_RATIOS), shares, strict=True))}
