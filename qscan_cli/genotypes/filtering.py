"""Which variants a set of samples keeps, and their minor-allele doses."""

from collections import Counter

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.block import NO_ALLELE, Block, FilteredBlock
from qscan_cli.kernels.parse.carriers import count_alleles, minor_doses

# A variant is counted under the first cause that applies.
CAUSES = {
    "no_allele": "with ALT *, <*>, <NON_REF> or .",
    "filtered": "failed FILTER",
    "missing": "above --max-missing",
    "common": "at or above --max-maf",
    "rare": "below --min-mac",
    "no_annotation": "without a --weight-info score",
}


class VariantFilter:
    def __init__(self, samples: Array, n_genotyped: int, settings: Settings) -> None:
        """`samples` indexes the genotyped ones, in the order of analysis."""
        self.n, self.settings = len(samples), settings
        self.rank = np.full(n_genotyped, -1, np.int32)
        self.rank[samples] = np.arange(self.n)

    def apply(self, block: Block) -> tuple[FilteredBlock, Counter[str]]:
        """The variants kept, and how many left for each cause."""
        settings = self.settings
        copies, missing = count_alleles(*block.carriers.arrays, self.rank)
        alleles = 2.0 * (self.n - missing)
        flipped = 2 * copies > alleles
        mac = np.where(flipped, alleles - copies, copies)
        maf = mac / np.maximum(alleles, 1)
        fails = {
            "no_allele": np.array([label.endswith(NO_ALLELE) for label in block.labels.tolist()]),
            "filtered": block.failed_filter & (not settings.keep_filtered),
            "missing": missing / self.n > settings.max_missing,
            "common": maf >= settings.max_maf,
            "rare": (mac < settings.min_mac) | (mac == 0),
            "no_annotation": np.isnan(block.annotation) & bool(settings.weight_info),
        }
        keep, dropped = np.ones(len(block), bool), Counter[str]()
        for cause in CAUSES:
            dropped[cause] = int(np.count_nonzero(keep & fails[cause]))
            keep &= ~fails[cause]
        kept = np.flatnonzero(keep)
        maf, flipped = maf[kept], flipped[kept]
        carriers = Carriers(*minor_doses(*block.carriers.arrays, self.rank, self.n, kept, flipped, 2 * maf))
        filtered = FilteredBlock(
            chrom=block.chrom,
            pos=block.pos[kept],
            labels=block.labels[kept],
            flipped=flipped,
            maf=maf,
            mac=mac[kept],
            annotation=block.annotation[kept],
            carriers=carriers,
        )
        return filtered, dropped
