"""Which variants a set of samples keeps, and their minor-allele doses."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qscan_cli.base.annotated import Annotated
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.joins import Joins
from qscan_cli.base.settings import Settings
from qscan_cli.genotypes import ploidy
from qscan_cli.genotypes.block import NO_ALLELE, Block, FilteredBlock
from qscan_cli.kernels.parse.carriers import count_alleles, minor_doses, sample_bits
from qscan_cli.loci.variant_lists import VariantLists

# A variant is counted under the first cause that applies.
CAUSES = {
    "no_allele": "with ALT *, <*>, <NON_REF> or .",
    "not_extracted": "not in --extract",
    "excluded": "in --exclude",
    "filtered": "failed FILTER",
    "missing_on_x": "above --max-missing on X",
    "missing": "above --max-missing",
    "common": "at or above --max-maf",
    "rare": "below --min-mac",
    "uncertain": "below --min-r2",
    "no_weight": "without a --weight-info score",
    "in_no_set": "in no gene's mask",
}
ON_X = "on_x"  # counted beside the causes: the variants on X that reach the test of --max-missing
KEPT = "kept"
NEGLIGIBLE_FILL = 1e-6  # of a variant's variance: missing calls whose mean doses hold less are taken as 0
BEFORE_MISSING = list(CAUSES)[: list(CAUSES).index("missing_on_x")]


class Filtered(NamedTuple):
    kept: FilteredBlock
    by_cause: dict[str, Array]  # marks the block's variants under each of CAUSES, under ON_X and under KEPT
    too_rare: Array  # marks all those below --min-mac, whatever their cause
    flipped: Array  # marks all those whose REF is the minor allele


def no_annotations(block: Block, chromosomes: Chromosomes, joins: Joins) -> Annotated:
    return Annotated(np.empty((len(block), 0), np.float32))


@dataclass(frozen=True)
class Filters:
    """The rules that depend on the site alone, and a SampleFilter for each set of samples."""

    settings: Settings = field(default_factory=Settings)
    by_sample_set: Sequence["SampleFilter"] = ()
    lists: VariantLists = field(default_factory=VariantLists)
    annotate: Callable[[Block, Chromosomes, Joins], Annotated] = no_annotations
    choose: Callable[[Block, Chromosomes, Joins], Array] | None = None  # in `qscan genes`, it gives `Block.genes`

    @classmethod
    def of_everyone(cls, n_genotyped: int) -> "Filters":
        """The default settings' filters, for one set of all the samples."""
        return cls(Settings(), [SampleFilter(np.arange(n_genotyped), n_genotyped, Settings())])

    def apply(self, block: Block, chromosomes: Chromosomes, joins: Joins) -> list[Filtered]:
        site_fails = self.lists.left_out(block, chromosomes, joins) | {
            "no_allele": np.array([label.endswith(NO_ALLELE) for label in block.labels.tolist()]),
            "filtered": block.failed_filter & (not self.settings.keep_filtered),
            "no_weight": np.isnan(block.info_weight) & bool(self.settings.weight_info),
        }
        on_x = chromosomes.decoded(block.chrom) == "X"
        if chromosomes.coded and chromosomes.decoded(block.chrom).isdecimal():  # one file alone may take 23 for X
            block = replace(block, haploids=np.full(len(block), b"", object))
        annotated = self.annotate(block, chromosomes, joins)
        return [sample_filter.apply(block, annotated, site_fails, on_x) for sample_filter in self.by_sample_set]


class SampleFilter:
    """The rules that depend on who is analysed."""

    def __init__(self, samples: Array, n_genotyped: int, settings: Settings) -> None:
        """`samples` indexes the genotyped ones, in the order of analysis."""
        self.n = len(samples)
        self.settings = settings
        self.rank = np.full(n_genotyped, -1, np.int32)
        self.rank[samples] = np.arange(self.n)
        self._analysed = sample_bits(self.rank >= 0)

    def apply(self, block: Block, annotated: Annotated, site_fails: dict[str, Array], on_x: bool) -> Filtered:
        settings = self.settings
        copies, squares, missing = count_alleles(*block.carriers.arrays, self._analysed)
        called = np.maximum(self.n - missing, 1)
        flipped = copies > called
        mac = np.where(flipped, 2.0 * called - copies, copies)
        maf = mac / (2.0 * called)
        variance = squares / called - (copies / called) ** 2
        uncertain = variance < (settings.min_r2 or -np.inf) * 2 * np.maximum(maf * (1 - maf), 1e-300)
        if settings.min_r2:
            uncertain = ploidy.is_uncertain(block.carriers, block.haploids, self.rank, settings.min_r2, uncertain)
        too_many_missing = missing / self.n > settings.max_missing
        annotations = annotated.values(maf, mac)
        fails = site_fails | {
            "missing_on_x": too_many_missing & on_x,
            "missing": too_many_missing,
            "common": maf >= settings.max_maf,
            "rare": (mac < settings.min_mac) | (mac == 0),
            "uncertain": uncertain,
            "in_no_set": np.asarray(np.isnan(annotations).all(axis=1)) & settings.is_of_genes,
        }
        by_cause = by_first_cause({cause: fails[cause] for cause in CAUSES})
        if on_x:
            by_cause[ON_X] = ~np.any([by_cause[cause] for cause in BEFORE_MISSING], axis=0)
        kept = np.flatnonzero(by_cause[KEPT])
        ref_is_minor = flipped
        maf, flipped = maf[kept], flipped[kept]
        is_negligible = missing[kept] * (2 * maf) ** 2 < NEGLIGIBLE_FILL * (called * variance)[kept]
        filtered = FilteredBlock(
            chrom=block.chrom,
            pos=block.pos[kept],
            labels=block.labels[kept],
            flipped=flipped,
            maf=maf,
            mac=mac[kept],
            info_weight=block.info_weight[kept],
            annotations=annotations[kept],
            carriers=self.doses(block, kept, flipped, np.where(is_negligible, 0, 2 * maf)),
        )
        return Filtered(filtered, by_cause, fails["rare"], ref_is_minor)

    def doses(self, block: Block, kept: Array, flipped: Array, fills: Array) -> Carriers:
        return Carriers(*minor_doses(*block.carriers.arrays, self.rank, self.n, kept, flipped, fills))


def by_first_cause(fails: dict[str, Array]) -> dict[str, Array]:
    """Marks each variant under the first cause that it fails, or else under KEPT."""
    keep = np.ones_like(next(iter(fails.values())))
    by_cause = {}
    for cause, failed in fails.items():
        by_cause[cause] = keep & failed
        keep &= ~failed
    return by_cause | {KEPT: keep}


def count_dropped(by_cause: dict[str, Array]) -> Counter[str]:
    return Counter({cause: int(np.count_nonzero(marks)) for cause, marks in by_cause.items() if cause != KEPT})
