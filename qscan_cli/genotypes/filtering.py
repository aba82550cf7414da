"""Which variants a set of samples keeps, and their minor-allele doses and weights."""

from collections import Counter

import numpy as np
from scipy import special

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import NO_ALLELE, Block, Variants
from qscan_cli.kernels.carriers import count_alleles, minor_doses
from qscan_cli.kernels.rows import FILTERED
from qscan_cli.settings import Settings

# A variant is counted under the first cause that applies. The keys are stored in saved scans.
CAUSES = {
    "no_allele": "with ALT *, <*>, <NON_REF> or .",
    "filtered": "failed FILTER",
    "missing": "above --max-missing",
    "common": "at or above --max-maf",
    "rare": "below --min-mac",
    "no_score": "without a --weight-info score",
}


class VariantFilter:
    def __init__(self, samples: Array, n_genotyped: int, settings: Settings) -> None:
        """`samples` indexes the genotyped ones, in the order of analysis."""
        self.n, self.settings = len(samples), settings
        self.rank = np.full(n_genotyped, -1, np.int32)
        self.rank[samples] = np.arange(self.n)

    def apply(self, block: Block) -> tuple[Variants, Counter[str]]:
        """The variants kept, and how many left for each cause."""
        settings = self.settings
        copies, missing = count_alleles(*block.carriers, self.rank)
        alleles = 2.0 * (self.n - missing)
        flipped = 2 * copies > alleles
        mac = np.where(flipped, alleles - copies, copies)
        maf = mac / np.maximum(alleles, 1)
        fails = {
            "no_allele": np.array([label.endswith(NO_ALLELE) for label in block.labels.tolist()]),
            "filtered": (block.flags & FILTERED > 0) & (not settings.keep_filtered),
            "missing": missing / self.n > settings.max_missing,
            "common": maf >= settings.max_maf,
            "rare": (mac < settings.min_mac) | (mac == 0),
            "no_score": np.isnan(block.scores) & bool(settings.weight_info),
        }
        keep, dropped = np.ones(len(block), bool), Counter[str]()
        for cause, failed in fails.items():
            dropped[cause] = int(np.count_nonzero(keep & failed))
            keep &= ~failed
        kept = np.flatnonzero(keep)
        maf, flipped = maf[kept], flipped[kept]
        variants = Variants(
            block.chrom,
            *minor_doses(*block.carriers, self.rank, self.n, kept, flipped, 2 * maf),
            pos=block.pos[kept],
            labels=block.labels[kept],
            flipped=flipped,
            maf=maf,
            mac=mac[kept],
            weights=self._weights(maf, block.scores[kept]),
        )
        extreme = (variants.weights > 1e40) | ((variants.weights < 1e-40) & (variants.weights > 0))
        if settings.beta_shape and extreme.any():  # sixth powers of a weight must stay in range
            j = int(np.argmax(extreme))
            raise QscanError(
                f"--weights {settings.weights} gives {variants.name(j)} the weight {variants.weights[j]:.1e}, "
                "outside the limits of 1e-40 and 1e40; choose a flatter shape or lower --max-maf"
            )
        return variants, dropped

    def _weights(self, maf: Array, scores: Array) -> Array:
        weights = scores.astype(float) if self.settings.weight_info else np.ones(len(maf))
        if shape := self.settings.beta_shape:
            a, b = shape
            weights *= np.exp((a - 1) * np.log(maf) + (b - 1) * np.log1p(-maf) - special.betaln(a, b))
        return weights
