"""The sparse blocks that readers yield, and what is left of them after filtering."""

from dataclasses import dataclass

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.variants import Sites, Variants

NO_ALLELE = (b"\t*", b"\t<*>", b"\t<NON_REF>", b"\t.")  # how the label of such an ALT ends


@dataclass(frozen=True)
class Block(Sites):
    """As read: one variant for each ALT allele of a record, in the order of the file."""

    carriers: Carriers  # float32 copies of ALT, NaN for a missing call; samples as the file numbers them
    starts_record: Array  # marks each record's first ALT allele
    failed_filter: Array
    annotation: Array  # float32: the INFO value that was asked for; NaN for none


@dataclass(frozen=True)
class FilteredBlock(Variants):
    """As analysed, in one set of samples."""

    carriers: Carriers  # float64 copies of the minor allele, missing calls filled; samples by rank
