"""Which of the union's variants a meta-analysis keeps, and their pooled counts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.settings import Settings
from qscan_cli.base.variants import Sites, Variants
from qscan_cli.genotypes.filtering import KEPT, by_first_cause, count_dropped
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.summaries.columns import Fate
from qscan_cli.summaries.union import Union


@dataclass(frozen=True)
class PooledVariants(Variants):
    identities: Array
    rows: Array  # (variants, studies), like the next: as in Union
    study_mac: Array


@dataclass(frozen=True)
class Pooling:
    settings: Settings
    lists: VariantLists
    chromosomes: Chromosomes
    annotate: Callable[[Sites, Chromosomes], Array]  # the settings' annotations; or that of --weight-info

    def apply(self, union: Union) -> tuple[PooledVariants, Counter[str]]:
        """The variants kept, as yet without annotations, and how many left for each cause."""
        settings, mac = self.settings, union.mac.sum(axis=1)
        maf = mac / (2.0 * np.maximum(union.n_samples.sum(axis=1), 1))
        info_weight = np.full(len(union), np.nan, np.float32)
        if settings.weight_info:
            info_weight = self.annotate(union, self.chromosomes)[:, 0]
        fails = {
            "common_in_a_study": (union.fates == Fate.COMMON).any(axis=1),
            "in_no_study": mac == 0,
            "minor_differs": union.minor_differs,
            **self.lists.left_out(union, self.chromosomes),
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

    def annotated(self, variants: PooledVariants) -> PooledVariants:
        if not self.settings.annotations:
            return variants
        return replace(variants, annotations=self.annotate(variants, self.chromosomes))
