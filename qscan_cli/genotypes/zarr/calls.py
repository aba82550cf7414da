"""The doses of some records of a VCF Zarr store, read one chunk of samples at a time."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes import calls
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.zarr.store import Store
from qscan_cli.kernels.parse.rows import HAS_DP, HAS_DS, HAS_GQ, N_COUNTS

MISSING, PADDING = -1, -2  # among integers


def as_floats(values: Array) -> Array:
    """With NaN for missing and for padding."""
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), np.float32(np.nan), values).astype(np.float32)  # the store's NaNs signal
    if values.dtype.kind == "i":
        return np.where((values == MISSING) | (values == PADDING), np.nan, values).astype(np.float32)
    return np.where((values == ".") | (values == ""), "nan", values).astype(np.float32)


class _Calls(NamedTuple):
    """Those that are not plainly REF/REF."""

    records: Array  # counted from the first that is read
    samples: Array
    alleles: Array  # (calls, 2)
    dosages: Array  # (calls, ALT alleles); without columns, for hard calls
    causes: Array  # why each fails, or 0


class CallReader:
    def __init__(self, store: Store, request: Request, records: range, n_alts: Array, chrom: str) -> None:
        """`n_alts` has each record's number of rows in a Block."""
        self._store, self._request, self._records, self._n_alts, self._chrom = store, request, records, n_alts, chrom
        self._has_haploids = np.zeros(len(records), bool)
        self.counts = np.zeros((len(records), N_COUNTS), np.int32)
        self.alt_copies = np.zeros(len(records), np.int64)  # as INFO's AC counts them
        self.absent_chunk: str | None = None

    def read(self, sample_chunks: list[range]) -> Carriers:
        found = _Calls(*map(np.concatenate, zip(*map(self._listed, sample_chunks), strict=True)))
        most_alts = int(self._n_alts.max())
        if (beyond := found.alleles.max(axis=1, initial=0) > self._n_alts[found.records]).any():
            raise self._bad_record(found.records[beyond][0], "a call has an allele that ALT lacks")
        self.alt_copies += np.bincount(found.records, (found.alleles > 0).sum(axis=1), len(self._records)).astype(int)
        if self._request.field == "GT":
            doses = calls.hard_doses(found.alleles, most_alts)
        else:
            if (outside := calls.outside_range(found.dosages).any(axis=1)).any():
                raise self._bad_record(found.records[outside][0], "a DS is outside 0 to 2")
            dosages = np.pad(found.dosages, ((0, 0), (0, most_alts)), constant_values=np.nan)[:, :most_alts]
            doses = calls.complete_dosages(dosages, found.alleles, found.records, self._has_haploids, self._chrom)
        failed = (found.causes > 0) & ~np.isnan(doses[:, 0])
        np.add.at(self.counts, (found.records[failed], found.causes[failed]), 1)
        doses[found.causes > 0] = np.nan
        return self._carriers(found, doses)

    def _carriers(self, found: _Calls, doses: Array) -> Carriers:
        call, alt = np.nonzero((doses != 0) & (np.arange(doses.shape[1]) < self._n_alts[found.records, None]))
        rows = (np.cumsum(self._n_alts) - self._n_alts)[found.records[call]] + alt
        order = np.argsort(rows, kind="stable")
        offsets = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=self._n_alts.sum()))])
        return Carriers(
            offsets, found.samples[call[order]].astype(np.int32), doses[call, alt][order].astype(np.float32)
        )

    def _listed(self, samples: range) -> _Calls:
        alleles, causes = self._alleles(samples), self._failure_causes(samples)
        unusual = alleles.view(f"i{2 * alleles.itemsize}")[..., 0] != 0  # both alleles at once
        dosages = np.empty((*unusual.shape, 0), np.float32)
        if self._request.field == "DS":
            dosages = self._dosages(samples, alleles)
            self._has_haploids |= calls.is_called_haploid(alleles).any(axis=1)
            unusual |= (np.nan_to_num(dosages) != 0).any(axis=2)
        if causes is not None:
            unusual |= causes > 0
        records, columns = np.divmod(np.flatnonzero(unusual), len(samples))
        listed_causes = np.zeros(len(records), np.uint8) if causes is None else causes[records, columns]
        return _Calls(
            records, samples.start + columns, alleles[records, columns], dosages[records, columns], listed_causes
        )

    def _alleles(self, samples: range) -> Array:
        """(records, samples, 2)"""
        if not self._store.has("call_genotype"):
            return np.full((len(self._records), len(samples), 2), MISSING, np.int8)
        alleles = self._store.read("call_genotype", self._records, samples)
        self.absent_chunk = self.absent_chunk or self._store.absent_chunk("call_genotype", self._records, samples)
        if alleles.shape[2] == 1:
            return np.concatenate([alleles, np.full_like(alleles, PADDING)], axis=2)
        if (polyploid := (alleles[..., 2:] != PADDING).any(axis=(1, 2))).any():
            raise self._bad_record(np.argmax(polyploid), "a call has more than two alleles; qscan needs diploid calls")
        return np.ascontiguousarray(alleles[..., :2])

    def _dosages(self, samples: range, alleles: Array) -> Array:
        """(records, samples, ALT alleles)"""
        if (absent := self._store.absent_chunk("call_DS", self._records, samples)) and (alleles > 0).any():
            raise self._store.damaged(f"{absent} is missing, though the calls there have ALT alleles")
        dosages = self._numbers("DS", samples, HAS_DS)
        return dosages if dosages.ndim == 3 else dosages[..., None]

    def _numbers(self, field: str, samples: range, counted_as: int) -> Array:
        try:
            values = as_floats(self._store.read(f"call_{field}", self._records, samples))
        except ValueError:
            raise QscanError(f"{self._store.path}: {field} is not a number") from None
        self.counts[:, counted_as] |= ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        return values

    def _failure_causes(self, samples: range) -> Array | None:
        filters, fields = self._request.call_filters, {}
        for field, counted_as in (("GQ", HAS_GQ), ("DP", HAS_DP), ("FT", None)):
            if field not in filters.fields() or not self._store.has(f"call_{field}"):
                continue
            if absent := self._store.absent_chunk(f"call_{field}", self._records, samples):
                raise self._store.damaged(f"{absent} is missing")
            if counted_as is None:
                values = self._store.read(f"call_{field}", self._records, samples)
            else:
                values = self._numbers(field, samples, counted_as)
            fields[field] = values if values.ndim == 2 else values[..., 0]
        return calls.failure_causes(fields, filters, (len(self._records), len(samples))) if fields else None

    def _bad_record(self, record: int | np.integer, why: str) -> QscanError:
        return QscanError(f"{self._store.path}, variant {self._records[record] + 1:,}: {why}")
