"""Which of the union's variants a meta-analysis keeps, and the batches that they are cut into."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qscan_cli.base.annotated import Annotated
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.joins import Joins
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Sites, Variants
from qscan_cli.genotypes.filtering import KEPT, by_first_cause, count_dropped
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.summaries.columns import Fate
from qscan_cli.summaries.union import Union

# A study's covariance is factored batch by batch, which takes the cube of its variants there.
MOST_OF_A_STUDY = 400  # or twice Lmax
MOST_STARTS = 4096
BEYOND = np.iinfo(np.int64).max // 2


@dataclass(frozen=True)
class PooledVariants(Variants):
    identities: Array
    rows: Array  # (variants, studies): each study's own row for the variant, or -1
    study_mac: Array  # (variants, studies)


@dataclass(frozen=True)
class Pooling:
    settings: Settings
    lists: VariantLists
    chromosomes: Chromosomes
    annotate: Callable[[Sites, Chromosomes, Joins], Annotated]  # the settings' annotations; or that of --weight-info

    def apply(self, union: Union, joins: Joins) -> tuple[PooledVariants, Counter[str]]:
        """The variants kept, as yet without annotations, and how many left for each cause."""
        settings = self.settings
        mac = union.mac.sum(axis=1)
        maf = mac / (2.0 * np.maximum(union.n_samples.sum(axis=1), 1))
        info_weight = np.full(len(union), np.nan, np.float32)
        if settings.weight_info:
            info_weight = self.annotate(union, self.chromosomes, joins).scores[:, 0]
        fails = {
            "common_in_a_study": (union.fates == Fate.COMMON).any(axis=1),
            "in_no_study": mac == 0,
            "minor_differs": union.minor_differs,
            **self.lists.left_out(union, self.chromosomes, joins),
            "common": maf >= settings.max_maf,
            "rare": mac < settings.min_mac,
            "no_weight": np.isnan(info_weight) & bool(settings.weight_info),
        }
        by_cause = by_first_cause(fails)
        pooled = PooledVariants(
            chrom=union.chrom,
            pos=union.pos,
            labels=union.labels,
            flipped=union.flipped,
            maf=maf,
            mac=mac,
            info_weight=info_weight,
            annotations=np.empty((len(union), 0), np.float32),
            identities=union.identities,
            rows=union.rows,
            study_mac=union.mac,
        )
        return pooled[by_cause[KEPT]], count_dropped(by_cause)

    def annotated(self, variants: PooledVariants, joins: Joins) -> PooledVariants:
        if not self.settings.annotations:
            return variants
        annotated = self.annotate(variants, self.chromosomes, joins)
        return replace(variants, annotations=annotated.values(variants.maf, variants.mac))


class PooledBatch(NamedTuple):
    first: int  # its first variant's index in the segment
    n_starts: int  # the variants whose windows are this batch's
    variants: PooledVariants


def pooled_batches(blocks: Iterable[PooledVariants], bands: Array, lmax: int) -> Iterator[PooledBatch]:
    """Cuts one segment into batches that overlap by Lmax − 1 variants. No window may reach beyond a study's band."""
    first = 0
    waiting: list[PooledVariants] = []
    for block in blocks:
        rest = PooledVariants.join([*waiting, block])
        while (length := _batch_length(rest.rows, bands, lmax)) < len(rest):
            n_starts = length - lmax + 1
            assert n_starts > 0
            yield PooledBatch(first, n_starts, rest[:length])
            first += n_starts
            rest = rest[n_starts:]
        waiting = [rest]
    for rest in waiting:
        yield PooledBatch(first, len(rest), rest)


def _batch_length(rows: Array, bands: Array, lmax: int) -> int:
    """How many of `rows`, (variants, studies), make a batch. It is usually short, so ever more of them are tried."""
    longest = MOST_STARTS + lmax
    most = max(MOST_OF_A_STUDY, 2 * lmax)
    tried = 2 * MOST_OF_A_STUDY
    while True:
        some = rows[: min(tried, longest + 1)]
        has = some >= 0
        spans = np.maximum.accumulate(some) - np.minimum.accumulate(np.where(has, some, BEYOND)) + 1
        fitting = int(((spans <= bands) & (np.cumsum(has, axis=0) <= most)).all(axis=1).sum())
        if fitting < tried:
            return min(fitting, longest)
        tried *= 2


def widest_spans(rows: Array, lmax: int) -> Array:
    """For each study, the most of its own variants that a window among `rows`, (variants, studies), spans."""
    last = np.maximum.accumulate(rows)[min(lmax, len(rows)) - 1 :]
    first = np.minimum.accumulate(np.where(rows >= 0, rows, BEYOND)[::-1])[::-1]
    return np.maximum(0, (last - first[: len(last)] + 1).max(axis=0))
