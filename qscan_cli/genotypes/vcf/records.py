"""One record's genotypes, as cyvcf2 gives them, checked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import some
from qscan_cli.genotypes import calls, ploidy
from qscan_cli.genotypes.source import BadRecord, Request
from qscan_cli.kernels.parse.rows import HAS_DP, HAS_DS, HAS_GQ, N_COUNTS

# How BCF marks the end of a sample's values. A missing integer lies just below.
INT_END, FLOAT_END = 1 - 2**31, 0x7F800002


class Calls(NamedTuple):
    carriers: list[tuple[Array, Array]]  # the samples and doses of each ALT allele
    counts: Array  # as in Block
    haploids: bytes


def read_calls(
    variant: Any, found: Mapping[str, str], request: Request, chrom: str, alts: Sequence[str], samples: Sequence[str]
) -> Calls:
    """`found` are the record's FORMAT fields, with their types."""
    used = fields_used(request, list(found))
    counts = np.zeros(N_COUNTS, np.int32)
    counts[[HAS_DS, HAS_GQ, HAS_DP]] = "DS" in found, "GQ" in found, "DP" in found
    alleles = _alleles(variant, 0 if list(alts) == ["."] else len(alts), samples) if "GT" in used else None
    if alleles is not None and "DS" not in used:
        doses = calls.hard_doses(alleles, len(alts))
    else:
        doses = _dosages(variant, found["DS"], len(alts), samples)
        if alleles is not None:
            has_haploids = np.array([calls.is_called_haploid(alleles).any()])
            doses = calls.complete_dosages(doses, alleles, np.zeros(len(doses), int), has_haploids, chrom)
    quality = {field: _numbers(variant, field, found[field])[0][:, 0] for field in used if field in ("GQ", "DP")}
    if "FT" in used:
        quality["FT"] = _texts(variant, "FT", found["FT"])
    if quality:
        causes = calls.failure_causes(quality, request.call_filters, (len(doses),))
        np.add.at(counts, causes[(causes > 0) & ~np.isnan(doses[:, 0])], 1)
        doses[causes > 0] = np.nan
    listed = [np.flatnonzero(column != 0) for column in doses.T]
    haploids = b""
    if alleles is not None and request.wants_haploids(chrom):
        haploids = ploidy.packed(alleles[:, 1] == calls.NO_SECOND_ALLELE)
    return Calls([(rows, np.minimum(doses[rows, alt], 2)) for alt, rows in enumerate(listed)], counts, haploids)


def fields_used(request: Request, found: Sequence[str]) -> list[str]:
    """The fields of a record's FORMAT that the request reads. Where DS is left out, GT stands in for it."""
    if "GT" not in found:
        check_field(request.field, found)
    return [field for field in dict.fromkeys(["GT", request.field, *request.call_filters.fields()]) if field in found]


def check_field(field: str, found: Sequence[str]) -> None:
    if field not in found:
        mend = "choose one with --field" if {"GT", "DS"} & set(found) else "qscan needs GT or DS"
        raise BadRecord(f"FORMAT has no {field}; the fields found are {some(found, 12) or 'none'}; {mend}")


def check_site(pos: int, ref: str, alts: Sequence[str]) -> None:
    if pos > limits.POSITION:
        raise BadRecord(f"POS is outside the limit of {limits.POSITION:,}")
    if len(alts) > limits.ALT_ALLELES:
        raise BadRecord(f"it has {len(alts):,} ALT alleles; the limit is {limits.ALT_ALLELES:,}")
    if not all((ref, *alts)):
        raise BadRecord("REF or ALT has an empty allele")


def _alleles(variant: Any, n_alts: int, samples: Sequence[str]) -> Array:
    alleles = variant.genotype.array()[:, :-1]  # the last column is the phase
    if alleles.shape[1] == 1:
        alleles = np.column_stack([alleles, np.full_like(alleles, calls.NO_SECOND_ALLELE)])
    if alleles.shape[1] > 2 and (polyploid := (alleles[:, 2:] != calls.NO_SECOND_ALLELE).any(axis=1)).any():
        raise BadRecord(
            f"the call of {samples[int(polyploid.argmax())]} has more than two alleles; qscan needs diploid calls"
        )
    if alleles.max() > n_alts or alleles.min() < calls.NO_SECOND_ALLELE:
        sample, which = np.argwhere((alleles > n_alts) | (alleles < calls.NO_SECOND_ALLELE))[0]
        raise BadRecord(f"the call of {samples[sample]} has allele {alleles[sample, which]}, which ALT lacks")
    return alleles[:, :2]


def _texts(variant: Any, field: str, kind: str) -> Array:
    texts = variant.format(field, kind)
    if texts is None or texts.dtype.kind not in "US":
        raise BadRecord(f"{field} is not text")
    return texts.astype(str)


def _numbers(variant: Any, field: str, kind: str) -> tuple[Array, Array]:
    """A field of any declared type as numbers, (samples, values) with NaN for missing, and how many each sample has."""
    values = variant.format(field, kind)
    if values is None or not values.size:
        raise BadRecord(f"{field} is not a number")
    if values.dtype.kind == "f":
        sizes = (values.view(np.uint32) != FLOAT_END).sum(axis=1)
        return np.where(np.isnan(values), np.float32(np.nan), values), sizes  # htslib's NaNs signal
    if values.dtype.kind == "i":
        return np.where(values <= INT_END, np.nan, values).astype(np.float32), (values != INT_END).sum(axis=1)
    cells = [text.split(",") for text in values.astype(str).tolist()]
    numbers = np.full((len(cells), max(map(len, cells))), np.nan, np.float32)
    try:
        for row, own in zip(numbers, cells, strict=True):
            row[: len(own)] = [np.nan if text in ("", ".") else float(text) for text in own]
    except ValueError:
        raise BadRecord(f"a sample's {field} is not valid") from None
    return numbers, np.array([len(own) for own in cells])


def _dosages(variant: Any, kind: str, n_alts: int, samples: Sequence[str]) -> Array:
    doses, sizes = _numbers(variant, "DS", kind)
    given = ~np.isnan(doses).all(axis=1)
    if not given.any():
        return np.full((len(samples), n_alts), np.nan, np.float32)
    if doses.shape[1] != n_alts or (sizes[given] != n_alts).any():
        raise BadRecord(f"DS must have one value for each of the {n_alts} ALT alleles")
    if (outside := calls.outside_range(doses)).any():
        sample, alt = np.argwhere(outside)[0]
        raise BadRecord(f"the DS of {samples[sample]} is {doses[sample, alt]:g}, outside 0 to 2")
    return doses
