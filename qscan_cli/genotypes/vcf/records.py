"""One record's genotypes, as cyvcf2 gives them, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import some
from qscan_cli.genotypes.source import BadRecord
from qscan_cli.kernels.parse.rows import allele_doses, list_calls

DOSE_ROUNDING = 0.01  # dosages are written to two or three decimals
FLOAT_END_OF_VECTOR = 0x7F800002


def check_site(pos: int, ref: str, alts: Sequence[str]) -> None:
    if not 0 <= pos <= limits.POSITION:
        raise BadRecord(f"POS is outside the limits of 0 and {limits.POSITION:,}")
    if len(alts) > limits.ALT_ALLELES:
        raise BadRecord(f"it has {len(alts):,} ALT alleles; the limit is {limits.ALT_ALLELES:,}")
    if not all((ref, *alts)):
        raise BadRecord("REF or ALT has an empty allele")


def check_field(field: str, found: Sequence[str]) -> None:
    if field not in found:
        mend = "choose one with --field" if {"GT", "DS"} & set(found) else "qscan needs GT or DS"
        raise BadRecord(f"FORMAT has no {field}; the fields found are {some(found, 12) or 'none'}; {mend}")


def carriers(variant: Any, field: str, alts: Sequence[str], samples: Sequence[str]) -> list[tuple[Array, Array]]:
    """(samples, doses) for each ALT allele."""
    n_alts = 0 if list(alts) == ["."] else len(alts)
    if field == "DS":
        return _dosages(variant, len(alts), samples)
    alleles = variant.genotype.array()
    listed_samples, calls = np.empty((2, len(samples)), np.int32)
    listed = list_calls(alleles, n_alts, listed_samples, calls)
    if listed < 0:
        sample = -1 - listed
        if (alleles[sample, 2:-1] != -2).any():
            raise BadRecord(f"the call of {samples[sample]} has more than two alleles; qscan needs diploid calls")
        raise BadRecord(f"the call of {samples[sample]} has allele {alleles[sample, :-1].max()}, which ALT lacks")
    found = []
    for allele in range(1, len(alts) + 1):
        rows, doses = np.empty(listed, np.int32), np.empty(listed, np.float32)
        filled = allele_doses(listed_samples, calls, listed, allele, rows, doses)
        found.append((rows[:filled], doses[:filled]))
    return found


def _dosages(variant: Any, n_alts: int, samples: Sequence[str]) -> list[tuple[Array, Array]]:
    doses = variant.format("DS", "Float")
    if doses is None:
        raise BadRecord("DS is not a number")
    missing = np.isnan(doses)
    short = doses.view(np.uint32)[:, -1] == FLOAT_END_OF_VECTOR
    if missing.all():
        doses = np.full((len(samples), n_alts), np.nan, np.float32)
    elif doses.shape[1] != n_alts or (short & ~missing[:, 0]).any():
        raise BadRecord(f"DS must have one value for each of the {n_alts} ALT alleles")
    doses = np.where(np.isnan(doses), np.float32(np.nan), doses)  # htslib's NaNs signal
    outside = (doses < 0) | (doses > 2 + DOSE_ROUNDING)
    if outside.any():
        sample, alt = np.argwhere(outside)[0]
        raise BadRecord(f"the DS of {samples[sample]} is {doses[sample, alt]:g}, outside 0 to 2")
    if "GT" in variant.FORMAT:
        # A haploid dosage runs from 0 to 1, unless the record shows that it was doubled already.
        alleles = variant.genotype.array()
        haploid = (alleles[:, 0] >= 0) & ((alleles[:, 1] == -2) | (alleles.shape[1] == 2))
        if not (doses[haploid] > 1 + DOSE_ROUNDING).any():
            doses[haploid] *= 2
    found = []
    for column in np.minimum(doses, 2).T:
        rows = np.flatnonzero(column != 0)
        found.append((rows, column[rows]))
    return found
