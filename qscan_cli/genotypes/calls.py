"""What a record's FILTER and calls mean, whichever format they were read from.

`alleles` is (calls, 2): -1 for a missing allele, and -2 as the second of a haploid call.
"""

from functools import lru_cache

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import may_be_haploid
from qscan_cli.kernels.parse.rows import DOSE_ROUNDING, FAILED_DP, FAILED_FT, FAILED_GQ, CallFilters

# Imputation servers mark how a passing site came about.
PASSING = {b"", b".", b"PASS", b"GENOTYPED", b"GENOTYPED_ONLY", b"TYPED", b"TYPED_ONLY", b"IMPUTED"}
PASSING_CALLS = ("", ".", "PASS")
NO_SECOND_ALLELE = -2


@lru_cache(maxsize=1024)
def failing_labels(filter_text: bytes) -> bytes:
    return b";".join(label for label in filter_text.split(b";") if label not in PASSING)


def failure_causes(fields: dict[str, Array], filters: CallFilters, shape: tuple[int, ...]) -> Array:
    """Why each call fails, as a column of Block.counts; 0 if it passes. The first cause counts.

    `fields` has FT as text, and GQ and DP as numbers with NaN for none, where the record has them.
    """
    causes = np.zeros(shape, np.uint8)
    for name, least, cause in (("DP", filters.min_dp, FAILED_DP), ("GQ", filters.min_gq, FAILED_GQ)):
        if name in fields:
            causes[fields[name] < least] = cause
    if "FT" in fields:
        causes[np.logical_and.reduce([fields["FT"] != text for text in PASSING_CALLS])] = FAILED_FT
    return causes


def hard_doses(alleles: Array, n_alts: int) -> Array:
    """The calls' doses, (calls, ALT alleles): NaN for a missing call, and 2 for a haploid carrier."""
    first, second = alleles.T
    second = np.where(second == NO_SECOND_ALLELE, first, second)
    alts = np.arange(1, n_alts + 1)
    doses = (first[:, None] == alts).astype(np.float32) + (second[:, None] == alts)
    doses[(first < 0) | (second < 0)] = np.nan
    return doses


def is_called_haploid(alleles: Array) -> Array:
    return (alleles[..., 0] >= 0) & (alleles[..., 1] == NO_SECOND_ALLELE)


def complete_dosages(doses: Array, alleles: Array, records: Array, has_haploids: Array, chrom: str) -> Array:
    """DS (calls, ALT alleles) on the scale of 0 to 2, with the call's own dose where DS is left out.

    `records` numbers each call's record, and `has_haploids` marks the records with any called haploid.
    """
    # A lone `.` is how many programs write any missing call, so it shows haploidy only where that is plausible.
    haploid = (alleles[:, 1] == NO_SECOND_ALLELE) & (has_haploids[records] | may_be_haploid(chrom))
    # A haploid dosage runs from 0 to 1, unless its record shows that it was doubled already.
    doubled_already = np.unique(records[haploid & (doses > 1 + DOSE_ROUNDING).any(axis=1)])
    doses = np.where((haploid & ~np.isin(records, doubled_already))[:, None], 2 * doses, doses)
    left_out = np.isnan(doses).all(axis=1)
    doses[left_out] = hard_doses(alleles[left_out], doses.shape[1])
    return np.minimum(doses, 2)


def outside_range(doses: Array) -> Array:
    return (doses < 0) | (doses > 2 + DOSE_ROUNDING)
