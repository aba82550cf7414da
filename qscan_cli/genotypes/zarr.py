"""A VCF Zarr store, as bio2zarr writes it. It has no checksums, so its arrays are held against each other."""

import hashlib
import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.extras import require
from qscan_cli.base.log import Progress, log
from qscan_cli.genotypes import calls, info, ploidy
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.source import BadRecord, IndexedSource, Offsets, Request, distinct_samples, signature_of
from qscan_cli.kernels.parse.rows import HAS_DP, HAS_DS, HAS_GQ, N_COUNTS

BLOSC_LENGTH = struct.Struct("<12xI")
SIGNATURE_CHUNKS = 16
MISSING, PADDING = -1, -2  # among integers
NOT_INFO = ("allele", "contig", "filter", "id", "id_mask", "length", "position", "quality")


class ZarrSource(IndexedSource):
    def __init__(self, path: str, request: Request) -> None:
        self.name, self.paths = path, [path]
        self._store = store = _Store(path)
        self.fids, self.samples = distinct_samples(path, None, store.read("sample_id").tolist())
        self.call_fields = {"GT" if name == "genotype" else name for name in store.names("call_")}
        self._choose_field(request)
        self._request = replace(request, field=self.field)
        self._info = _InfoReader(store, request)
        self.info_keys = self._info.found
        self._read_sites()
        self._calls = "call_genotype" if self.field == "GT" else "call_DS"
        array = store.array(self._calls)
        if array.shape[:2] != (self.stop, len(self.samples)):
            raise store.damaged(f"{self._calls} does not fit its variants and samples")
        if store.has("call_genotype") and store.array("call_genotype").dtype.kind not in "iu":
            raise QscanError(f"{path}: call_genotype must hold integers, not {store.array('call_genotype').dtype}")
        self.task_work, width = array.chunks[:2]
        everyone = range(len(self.samples))
        self._sample_chunks = [everyone[first : first + width] for first in everyone[::width]]

    def _choose_field(self, request: Request) -> None:
        asked = request.field if request.insist or request.field in self.call_fields else "auto"
        self.field = asked if asked != "auto" else "GT" if "GT" in self.call_fields else "DS"
        if asked == "auto" and {"GT", "DS"}.issubset(self.call_fields) and self._begins_with_values("call_DS"):
            self.has_unread_dosages = self._begins_with_values("call_genotype")
            self.field = "GT" if self.has_unread_dosages else "DS"
        has_lost_calls = self._store.has("call_genotype_mask") and not self._store.has("call_genotype")
        if self.field not in self.call_fields or has_lost_calls:
            there = some(sorted(self.call_fields), 12)
            raise QscanError(f"{self.name} has no {self.field}, or has lost it; it has {there}")

    def _begins_with_values(self, name: str) -> bool:
        """Whether an array's first chunk has values. A field that the VCF declares and never uses has an array too."""
        array = self._store.array(name)
        variants, samples = np.minimum(array.chunks[:2], array.shape[:2])
        values = self._store.read_unjudged(name, range(variants), range(samples))
        return bool((values >= 0).any() if values.dtype.kind in "iuf" else (~np.isin(values, ("", "."))).any())

    def _read_sites(self) -> None:
        store = self._store
        names = store.read("contig_id").tolist()
        is_evident = store.has("region_index") or len(names) == 1
        contigs = store.read_unjudged("variant_contig") if is_evident else store.read("variant_contig")
        pos = store.read_unjudged("variant_position")
        if not len(pos):
            raise QscanError(f"{self.name} has no variants")
        if len(contigs) != len(pos) or contigs.min() < 0 or contigs.max() >= len(names):
            raise store.damaged("variant_contig does not fit contig_id and variant_position")
        firsts = np.flatnonzero(np.diff(contigs.astype(np.int32), prepend=-1))
        if store.has("region_index"):
            self._check_against_region_index(contigs, pos)
        elif absent := store.absent_chunk("variant_position"):
            raise store.damaged(f"{absent} is missing")
        self.set_sites([(names[contigs[first]], int(first)) for first in firsts], np.maximum(pos, 0).astype(np.int32))

    def _check_against_region_index(self, contigs: Array, pos: Array) -> None:
        """Each row of region_index has a chunk, a contig, the first and last POS, the furthest end, and a count."""
        _, contig, first_pos, last_pos, _, count = self._store.read_unjudged("region_index").astype(np.int64).T
        stops = np.cumsum(count)
        fits = count.min() > 0 and stops[-1] == len(pos) and np.array_equal(np.repeat(contig, count), contigs)
        if not (fits and np.array_equal(pos[stops - count], first_pos) and np.array_equal(pos[stops - 1], last_pos)):
            raise self._store.damaged("its variants' contigs or positions do not fit region_index")

    def signature(self) -> str:
        digest = hashlib.sha256(f"{self.chromosomes()} {self.samples}".encode() + self.pos.tobytes())
        folder = os.path.join(self.name, self._calls)
        chunks = sorted(os.path.join(root, name) for root, _, names in os.walk(folder) for name in names)
        return digest.hexdigest() + signature_of(chunks[:: 1 + len(chunks) // SIGNATURE_CHUNKS])

    def paths_read(self) -> list[str]:
        """The samples, contigs and positions are left out, since the signature has all of them."""
        fields = ["genotype", *(["DS"] if self.field == "DS" else []), *self._request.call_filters.fields()]
        names = [f"call_{field}" for field in fields] + ["filter_id"]
        names += [f"variant_{key}" for key in ("allele", "id", "filter", *self._info.keys)]
        if self._store.has("call_genotype") and self._store.array("call_genotype").dtype.kind == "u":
            names.append("call_genotype_mask")
        return [os.path.join(self.name, name) for name in names if self._store.has(name)]

    def offset_after(self, work: int) -> int:
        """A chunk of the store is inflated whole, so work is divided where one begins."""
        return work - work % self.task_work

    def read(self, offsets: Offsets, progress: Progress, rows: int, choose: Choice | None) -> Iterator[Block]:
        for start, stop in offsets:
            for first in range(self.offset_after(start), stop, self.task_work):
                for chrom, records in self.by_chromosome(max(start, first), min(stop, first + self.task_work)):
                    sites = self._block(chrom, records)
                    chosen, is_chosen = sites.chosen(choose)
                    if is_chosen.any():
                        rows_chosen = is_chosen[np.cumsum(sites.starts_record) - 1]
                        block = self._with_calls(sites, records)
                        yield replace(block[rows_chosen], genes=chosen.genes) if choose else block
                    progress(len(records))

    def _block(self, chrom: str, records: range) -> Block:
        store = self._store
        alleles = store.read("variant_allele", records).tolist()
        refs = [row[0] for row in alleles]
        if not all(refs):
            raise store.damaged(f"variant_allele has lost the alleles near {chrom}:{self.pos[records.start]}")
        ids = store.read("variant_id", records).tolist() if store.has("variant_id") else ["."] * len(records)
        if not all(ids):
            raise store.damaged(f"variant_id has lost the IDs near {chrom}:{self.pos[records.start]}")
        alts = [[alt for alt in row[1:] if alt] or ["."] for row in alleles]
        sites = zip(ids, refs, alts, strict=True)
        labels = [f"{name}\t{ref}\t{alt}".encode() for name, ref, own in sites for alt in own]
        n_alts = np.array([len(own) for own in alts])
        block = Block.of_records(chrom, self.placed_pos(chrom, records), n_alts, labels)
        if store.has("variant_filter"):
            block.filters[:] = np.repeat(self._failing_labels(records), n_alts)
        return self._info.added_to(block, records, n_alts)

    def _with_calls(self, block: Block, records: range) -> Block:
        n_alts = np.diff(np.flatnonzero(block.starts_record), append=len(block))
        reader = _CallReader(self._store, self._request, records, n_alts, block.chrom)
        block = replace(block, carriers=reader.read(self._sample_chunks))
        if reader.absent_chunk:
            self._check_absent_chunk(reader.absent_chunk, records, reader.alt_copies)
        block.counts[block.starts_record] = reader.counts
        if self._request.wants_haploids(block.chrom):
            block.haploids[:] = np.repeat(reader.haploids(), n_alts)
        return block

    def _check_absent_chunk(self, path: str, records: range, alt_copies: Array) -> None:
        """INFO's AC, where the records have it, shows whether an absent chunk of calls had ALT alleles."""
        store = self._store
        if store.has("variant_AC"):
            stated = np.nan_to_num(_as_floats(store.read_unjudged("variant_AC", records)), nan=-1)
            stated = stated.reshape(len(records), -1)
            if (np.maximum(stated, 0).sum(axis=1) > alt_copies).any():
                raise store.damaged(f"{path} is missing, and AC counts ALT alleles that no other chunk has")
            if (stated[:, 0] >= 0).all() and not store.absent_chunk("variant_AC", records):
                return
        store.warn_of_absence("call_genotype", path)

    def _failing_labels(self, records: range) -> Array:
        names = self._store.read("filter_id")
        if not all(names.tolist()):
            raise self._store.damaged("filter_id has lost its labels")
        can_fail = calls.failing_labels(";".join(names.tolist()).encode())
        read = self._store.read if can_fail else self._store.read_unjudged
        kinds, kind_of = np.unique(read("variant_filter", records), axis=0, return_inverse=True)
        return np.array([calls.failing_labels(";".join(names[kind]).encode()) for kind in kinds], object)[kind_of]


class _Store:
    """Reads with checks: zarr takes a lost chunk for zeros, and Blosc trusts the length in a chunk's own header.

    bio2zarr leaves out a chunk that is all zeros, so an absent one may or may not be lost. It is an error where the
    store shows a loss, nothing where it shows that there was none, and otherwise a warning.
    """

    def __init__(self, path: str) -> None:
        zarr = require("zarr", "zarr", "--zarr")
        zarr.config.set({"threading.max_workers": 1})
        self.path = path
        if not os.path.isdir(path):
            os.stat(path)
            raise QscanError(f"{path} is not a folder, as a VCF Zarr store is; unpack a zipped one")
        try:
            folder = zarr.storage.LocalStore(path, read_only=True)
            self._group = zarr.open_group(folder, mode="r", use_consolidated=False)
        except Exception as error:  # zarr has many ways to say so
            raise QscanError(f"{path} is not a VCF Zarr store, or is damaged ({error})") from None
        self._arrays: dict[str, Any] = {}
        self._warned_of: dict[str, object] = {}  # a token for each array that has had its warning

    def has(self, name: str) -> bool:
        return os.path.isdir(os.path.join(self.path, name))

    def names(self, prefix: str) -> list[str]:
        return sorted(name.removeprefix(prefix) for name in os.listdir(self.path) if name.startswith(prefix))

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            try:
                self._arrays[name] = self._group[name]
            except Exception:
                raise self.damaged(f"the array {name} is missing or unreadable") from None
        return self._arrays[name]

    def damaged(self, why: str) -> QscanError:
        return QscanError(f"{self.path} is incomplete or corrupt: {why}; copy it again")

    def read(self, name: str, *ranges: range) -> Array:
        """Reads all of an array, or these ranges of its first axes."""
        values = self.read_unjudged(name, *ranges)
        if absent := self.absent_chunk(name, *ranges):
            unpadded = values[..., 0] if values.ndim > 1 + name.startswith("call_") else values
            if values.dtype.kind in "OSTU" and not all(unpadded.ravel().tolist()):  # a missing text is a dot
                raise self.damaged(f"{absent} is missing")
            self.warn_of_absence(name, absent)
        return values

    def warn_of_absence(self, name: str, path: str) -> None:
        if self._warned_of.setdefault(name, token := object()) is token:
            fill = self.array(name).fill_value or 0
            meaning = {"call_genotype": "0/0", "variant_filter": "PASS"}.get(name, fill) if fill == 0 else fill
            log.warning(
                f"{path} is absent, so its values count as {meaning}, as do those of any other absent chunk of {name}. "
                "bio2zarr leaves out a chunk that has no other value, but nothing shows that it was not lost"
            )

    def read_unjudged(self, name: str, *ranges: range) -> Array:
        """Reads, and leaves absent chunks to the caller, who can hold the values against other arrays."""
        array = self.array(name)
        if "blosc" in str(array.compressors).lower() and not array.shards:
            for path in filter(os.path.exists, self._chunk_files(name, ranges)):
                with open(path, "rb") as file:
                    head = file.read(BLOSC_LENGTH.size)
                if len(head) < BLOSC_LENGTH.size or BLOSC_LENGTH.unpack(head) != (os.path.getsize(path),):
                    raise self.damaged(f"{path} is cut short")
        try:
            return np.asarray(array[tuple(slice(axis.start, axis.stop) for axis in ranges)])
        except MemoryError:
            raise
        except Exception as error:  # each codec fails in its own way
            raise self.damaged(f"a chunk of {name} cannot be read ({error})") from None

    def absent_chunk(self, name: str, *ranges: range) -> str | None:
        """The path of a chunk that was lost, or that was never written because it is all zeros."""
        return next((path for path in self._chunk_files(name, ranges) if not os.path.exists(path)), None)

    def _chunk_files(self, name: str, ranges: tuple[range, ...]) -> list[str]:
        array = self.array(name)
        axes = [*ranges, *map(range, array.shape[len(ranges) :])]
        sizes = array.shards or array.chunks
        grid = [range(axis.start // size, -(-axis.stop // size)) for axis, size in zip(axes, sizes, strict=True)]
        return [os.path.join(self.path, name, array.metadata.encode_chunk_key(chunk)) for chunk in product(*grid)]


class _Calls(NamedTuple):
    """The calls that are not plainly REF/REF."""

    records: Array  # counted from the first that is read
    samples: Array
    alleles: Array  # (calls, 2)
    dosages: Array  # (calls, ALT alleles); without columns, for hard calls
    causes: Array  # why each fails, or 0


class _CallReader:
    def __init__(self, store: _Store, request: Request, records: range, n_alts: Array, chrom: str) -> None:
        """`n_alts` has each record's number of rows in a Block."""
        self._store = store
        self._request = request
        self._records = records
        self._n_alts = n_alts
        self._chrom = chrom
        self._has_haploids = np.zeros(len(records), bool)
        self._haploid_bits: list[Array] = []  # (records / 8, samples) for each chunk of samples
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

    def haploids(self) -> Array:
        """Gives each record's, after `read`."""
        rows = (row for eight in np.hstack(self._haploid_bits) for row in np.unpackbits(eight[None], axis=0))
        return np.array(list(map(ploidy.packed, rows)), object)[: len(self._records)]

    def _carriers(self, found: _Calls, doses: Array) -> Carriers:
        call, alt = np.nonzero((doses != 0) & (np.arange(doses.shape[1]) < self._n_alts[found.records, None]))
        rows = (np.cumsum(self._n_alts) - self._n_alts)[found.records[call]] + alt
        order = np.argsort(rows, kind="stable")
        indptr = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=self._n_alts.sum()))])
        return Carriers(indptr, found.samples[call[order]].astype(np.int32), doses[call, alt][order].astype(np.float32))

    def _listed(self, samples: range) -> _Calls:
        alleles = self._alleles(samples)
        if self._request.wants_haploids(self._chrom):
            self._haploid_bits.append(np.packbits(alleles[..., 1] == PADDING, axis=0))
        causes = self._failure_causes(samples)
        unusual = alleles.view(f"i{2 * alleles.itemsize}")[..., 0] != 0  # both alleles at once
        dosages = np.empty((*unusual.shape, 0), np.float32)
        if self._request.field == "DS":
            dosages = self._dosages(samples, alleles)
            self._has_haploids |= calls.is_called_haploid(alleles).any(axis=1)
            unusual |= (np.nan_to_num(dosages) != 0).any(axis=2)
        if causes is not None:
            unusual |= causes > 0
        records, columns = np.divmod(np.flatnonzero(unusual), len(samples))
        causes = np.zeros(len(records), np.uint8) if causes is None else causes[records, columns]
        return _Calls(records, samples.start + columns, alleles[records, columns], dosages[records, columns], causes)

    def _alleles(self, samples: range) -> Array:
        """The alleles of these samples' calls, (records, samples, 2)."""
        if not self._store.has("call_genotype"):
            return np.full((len(self._records), len(samples), 2), MISSING, np.int8)
        stored = self._store.read_unjudged("call_genotype", self._records, samples)
        alleles = _as_alleles(stored)
        absent = self._store.absent_chunk("call_genotype", self._records, samples)
        self.absent_chunk = self.absent_chunk or absent
        is_unsigned = stored.dtype.kind == "u"
        if (absent or is_unsigned) and self._store.has("call_genotype_mask"):
            unmarked = self._store.read_unjudged("call_genotype_mask", self._records, samples) & (alleles >= 0)
            if not is_unsigned and unmarked.any():
                raise self._store.damaged(f"{absent} is missing, though call_genotype_mask has missing calls there")
            alleles[unmarked] = MISSING
        if alleles.shape[2] == 1:
            return np.concatenate([alleles, np.full_like(alleles, PADDING)], axis=2)
        if (polyploid := (alleles[..., 2:] != PADDING).any(axis=(1, 2))).any():
            raise self._bad_record(np.argmax(polyploid), "a call has more than two alleles; qscan needs diploid calls")
        return np.ascontiguousarray(alleles[..., :2])

    def _dosages(self, samples: range, alleles: Array) -> Array:
        """The DS of these samples, (records, samples, ALT alleles)."""
        if (absent := self._store.absent_chunk("call_DS", self._records, samples)) and (alleles > 0).any():
            raise self._store.damaged(f"{absent} is missing, though the calls there have ALT alleles")
        dosages = self._numbers("DS", samples, HAS_DS)
        return dosages if dosages.ndim == 3 else dosages[..., None]

    def _numbers(self, field: str, samples: range, counted_as: int) -> Array:
        try:
            values = _as_floats(self._store.read(f"call_{field}", self._records, samples))
        except ValueError:
            raise QscanError(f"{self._store.path}: {field} is not a number") from None
        self.counts[:, counted_as] |= ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        return values

    def _failure_causes(self, samples: range) -> Array | None:
        filters, fields = self._request.call_filters, {}
        for field, counted_as in (("GQ", HAS_GQ), ("DP", HAS_DP), ("FT", None)):
            if field not in filters.fields() or not self._store.has(f"call_{field}"):
                continue
            if counted_as is None:
                values = self._store.read(f"call_{field}", self._records, samples)
            else:
                values = self._numbers(field, samples, counted_as)
            fields[field] = values if values.ndim == 2 else values[..., 0]
        return calls.failure_causes(fields, filters, (len(self._records), len(samples))) if fields else None

    def _bad_record(self, record: int | np.integer, why: str) -> QscanError:
        return QscanError(f"{self._store.path}, variant {self._records[record] + 1:,}: {why}")


class _InfoReader:
    def __init__(self, store: _Store, request: Request) -> None:
        self._store = store
        self._weight_key = request.weight_key
        keys = store.names("variant_") if request.weight_key or request.info_keys else []
        self._declared = {key: self._declaration(key) for key in keys if key not in NOT_INFO}
        if request.weight_key:
            info.check_declared(request.weight_key, self._declared, store.path, has_header=False)
        self._fields = info.InfoFields(request.info_keys, self._declared, store.path)
        self.found = self._fields.found
        self.keys = sorted({*self._fields.entries, *filter(None, [request.weight_key])})

    def _declaration(self, key: str) -> info.Declaration:
        array = self._store.array(f"variant_{key}")
        axes = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
        number = "R" if "alleles" in axes else "A" if "alt_alleles" in axes else "1" if array.ndim == 1 else "."
        return info.Declaration(number, "Flag" if array.dtype == bool else "String", array.attrs.get("description", ""))

    def added_to(self, block: Block, records: range, n_alts: Array) -> Block:
        if key := self._weight_key:
            block.info_weight[:] = self._weights(key, block, records, n_alts)
        if not self._fields:
            return block
        columns = [map(info.as_text, self._values(key, records, n_alts)) for key in self._fields.entries]
        return replace(block, info=self._fields.by_allele(block, list(zip(*columns, strict=True))))

    def _values(self, key: str, records: range, n_alts: Array) -> list[tuple[Any, ...] | None]:
        """Each record's values of an INFO key, without the padding."""
        stored = self._store.read(f"variant_{key}", records)
        number = info.number_of(self._declared[key])
        if stored.dtype.kind in "iuf":
            numbers = _as_floats(stored)
            stored = numbers.astype(object)
            stored[np.isnan(numbers)] = None
        values = []
        for row, alts in zip(stored.reshape(len(records), -1).tolist(), n_alts.tolist(), strict=True):
            wanted = info.n_values(number, alts)
            given = [value for k, value in enumerate(row) if value != "" and (k < wanted or value not in (None, "."))]
            values.append(tuple(given) if set(given) - {None, "."} else None)
        return values

    def _weights(self, key: str, block: Block, records: range, n_alts: Array) -> list[float]:
        number = info.number_of(self._declared[key])
        weights: list[float] = []
        for given, alts in zip(self._values(key, records, n_alts), n_alts.tolist(), strict=True):
            try:
                weights += info.allele_values(given, key, number, alts)
            except BadRecord as error:
                where = f"{block.chrom}:{block.pos[len(weights)]}"
                raise QscanError(f"{self._store.path}, record '{where}': {error}") from None
        return weights


def _as_alleles(values: Array) -> Array:
    """Integers of any type as int8 or int16. A cast to an unsigned type made −1 and −2 its two largest values."""
    if values.dtype in (np.int8, np.int16):
        return values
    wrapped = values.astype(f"i{values.itemsize}").astype(np.int64)
    is_marker = (wrapped == MISSING) | (wrapped == PADDING)
    return np.where(is_marker, wrapped, values.astype(float).clip(MISSING, np.iinfo(np.int16).max)).astype(np.int16)


def _as_floats(values: Array) -> Array:
    """The values as float32, with NaN for missing and for padding."""
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), np.float32(np.nan), values).astype(np.float32)  # the store's NaNs signal
    if values.dtype.kind in "iu":
        return np.where((values == MISSING) | (values == PADDING), np.nan, values).astype(np.float32)
    return np.where((values == ".") | (values == ""), "nan", values).astype(np.float32)
