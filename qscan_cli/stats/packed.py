"""PackedDoses: the genotypes of common variants, held small, and their products with vectors of the samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.kernels.scan import packed as kernels
from qscan_cli.kernels.scan.band import FlatBlocks, g_transpose_times
from qscan_cli.kernels.scan.packed import RUN

STEPS = {2: 1, 8: 127}  # for each allele, by the bits of a dose
ROWS_IN_A_TILE = 64  # unpacked, one run of so many variants stays in the processor's cache
FEW_COLUMNS = 4  # for so many, unpacking the doses for BLAS costs more than it gains
ROWS_IN_A_TASK = 8 * ROWS_IN_A_TILE


class Sums(NamedTuple):
    """Sums over the samples, each (variants, columns)."""

    called: Array  # of a column times a power of the dose
    missing: Array  # of the column alone, where the call is missing


def padded(n_samples: int) -> int:
    """Gives the length of the columns that doses are multiplied by: a whole number of runs."""
    return -(-n_samples // RUN) * RUN


@dataclass(frozen=True)
class PackedDoses:
    """The copies of ALT in all the genotyped samples: hard calls in 2 bits, or dosages in 8."""

    codes: Array  # uint8, (variants, bytes)
    bits: int
    missing: Carriers  # with a dose of 1 for each missing call

    @classmethod
    def of(cls, carriers: Carriers, chosen: Array, n_samples: int, are_dosages: bool) -> "PackedDoses":
        """Packs the variants of a Block that `chosen` marks."""
        bits = 8 if are_dosages else 2
        rows = np.flatnonzero(chosen)
        codes = np.zeros((len(rows), padded(n_samples) * bits // 8), np.uint8)
        kernels.pack(*carriers.arrays, rows, bits, float(STEPS[bits]), codes)
        entries = np.flatnonzero(np.isnan(carriers.doses))
        missing = Carriers(np.searchsorted(entries, carriers.indptr), carriers.samples[entries], np.ones(len(entries)))
        return cls(codes, bits, missing[chosen])

    @classmethod
    def join(cls, parts: Sequence["PackedDoses"]) -> "PackedDoses":
        codes = np.concatenate([part.codes for part in parts])
        return replace(parts[0], codes=codes, missing=Carriers.join([part.missing for part in parts]))

    def __len__(self) -> int:
        return len(self.codes)

    def of_variant(self, row: int, fill: float) -> Array:
        """Gives one variant's doses, with `fill` for a missing call."""
        doses = np.empty((1, self.codes.shape[1] * 8 // self.bits))
        kernels.unpack(self.codes, np.array([row]), self.bits, 0, doses)
        doses /= STEPS[self.bits]
        doses[0, self.missing.of(row)[0]] = fill
        return doses[0]

    def sums(self, chosen: Array, by_power: Sequence[Array], threads: Threads = SERIAL) -> list[Sums]:
        """Multiplies the first power of the `chosen` variants' doses by the first matrix, (padded samples, columns),
        their squares by the second, and so on."""
        rows = np.flatnonzero(chosen)
        parts = np.split(rows, range(ROWS_IN_A_TASK, len(rows), ROWS_IN_A_TASK))
        multiply = partial(self._products, by_power=by_power)
        if self.bits == 2 and len(by_power) == 1 and by_power[0].shape[1] <= FEW_COLUMNS:
            multiply = partial(self._products_one_by_one, vectors=np.ascontiguousarray(by_power[0].T))
        products = list(threads.map(partial(multiply, part) for part in parts))
        missing = self.missing[chosen]
        return [
            Sums(
                np.concatenate([part[k] for part in products]) / STEPS[self.bits] ** (k + 1),
                g_transpose_times(*missing.arrays, columns),
            )
            for k, columns in enumerate(by_power)
        ]

    def _products(self, rows: Array, by_power: Sequence[Array]) -> list[Array]:
        products = [np.zeros((len(rows), columns.shape[1])) for columns in by_power]
        tile, powers = np.empty((2, ROWS_IN_A_TILE, RUN))
        for run in range(len(by_power[0]) // RUN):
            for first in range(0, len(rows), ROWS_IN_A_TILE):
                own = slice(first, first + ROWS_IN_A_TILE)
                codes = power = tile[: len(rows[own])]
                kernels.unpack(self.codes, rows[own], self.bits, run, codes)
                for k, columns in enumerate(by_power):
                    if k:
                        power = np.multiply(power, codes, out=powers[: len(codes)])
                    products[k][own] += power @ columns[run * RUN : (run + 1) * RUN]
        return products

    def _products_one_by_one(self, rows: Array, vectors: Array) -> list[Array]:
        tiles = np.split(rows, range(ROWS_IN_A_TILE, len(rows), ROWS_IN_A_TILE))
        by_tile = [[kernels.times_vector(self.codes, own, vector).sum(axis=1) for vector in vectors] for own in tiles]
        return [np.hstack(by_tile).T]

    def forms_of_relatives(self, chosen: Array, fills: Array, samples: Array, weights: FlatBlocks) -> Array:
        """Computes the pedigrees' part of gᵀWg. `samples` are W's, among the genotyped ones."""
        steps = STEPS[self.bits]
        forms = kernels.forms_of_relatives(
            self.codes, np.flatnonzero(chosen), self.bits, fills * steps, samples, weights
        )
        return forms / steps**2
