"""The sparse blocks that readers yield, and what is left of them after filtering."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.variants import Sites, Variants
from qscan_cli.kernels.parse.rows import HAS_DS, N_COUNTS

NO_ALLELE = (b"\t*", b"\t<*>", b"\t<NON_REF>", b"\t.")  # how the label of such an ALT ends


@dataclass(frozen=True)
class Block(Sites):
    """Variants as read: one for each ALT allele of a record, in the order of the file. An unplaced one has POS 0."""

    carriers: Carriers  # float32 copies of ALT, NaN for a missing call; samples as the file numbers them
    starts_record: Array  # marks each record's first ALT allele
    filters: Array  # bytes: the labels of FILTER that it failed, with ; between them; empty if it passed
    info_weight: Array  # float32: the INFO value that was asked for; NaN for none
    info: Array  # (variants, INFO keys of the Request): None, or the allele's texts, as one for each transcript
    counts: Array  # (variants, N_COUNTS) int32, at each record's first: its fields and failed calls; see rows.py
    haploids: Array  # bytes, where the Request asks for them; see ploidy.py
    genes: Array  # in `qscan genes`, those that a variant may belong to, as Annotated has them; otherwise None

    @classmethod
    def of_records(
        cls, chrom: str, pos: Array, n_alts: Array, labels: list[bytes], has_dosages: bool = False
    ) -> "Block":
        """A block as yet without carriers, in which no record fails FILTER or has INFO.
        `pos` and `n_alts` have a value for each record."""
        starts_record = np.zeros(len(labels), bool)
        starts_record[np.cumsum(n_alts, dtype=np.int64) - n_alts] = True
        counts = np.zeros((len(labels), N_COUNTS), np.int32)
        counts[starts_record, HAS_DS] = has_dosages
        return cls(
            chrom=chrom,
            pos=np.repeat(pos, n_alts).astype(np.int64),
            labels=np.array(labels, object),
            carriers=Carriers.none(len(labels)),
            starts_record=starts_record,
            filters=np.full(len(labels), b"", object),
            info_weight=np.full(len(labels), np.nan, np.float32),
            info=np.empty((len(labels), 0), object),
            counts=counts,
            haploids=np.full(len(labels), b"", object),
            genes=np.empty(len(labels), object),
        )

    def chosen(self, choose: "Choice | None") -> tuple["Block", Array]:
        """Keeps the records of which some allele may belong to a gene. Also marks those among the records."""
        if choose is None:
            return self, np.ones(np.count_nonzero(self.starts_record), bool)
        genes = choose(self)
        is_chosen = np.logical_or.reduceat(genes.astype(bool), np.flatnonzero(self.starts_record))
        return replace(self, genes=genes)[is_chosen[np.cumsum(self.starts_record) - 1]], is_chosen

    @property
    def failed_filter(self) -> Array:
        return self.filters.astype(bool)


Choice = Callable[[Block], Array]  # gives `genes` for a block without carriers


@dataclass(frozen=True)
class FilteredBlock(Variants):
    """Variants as they are analysed in one set of samples."""

    carriers: Carriers  # float64 copies of the minor allele, missing calls filled; samples by rank
