"""Genotypes as sparse doses: the matrix G of the method, by columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array


@dataclass(frozen=True)
class Carriers:
    """Variant j has the entries indptr[j] to indptr[j + 1] of `samples` and `doses`. All others have dose 0."""

    indptr: Array  # int64, one more than there are variants
    samples: Array  # int32
    doses: Array

    @classmethod
    def none(cls, n_variants: int) -> "Carriers":
        return cls(np.zeros(n_variants + 1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))

    @classmethod
    def join(cls, parts: Sequence["Carriers"]) -> "Carriers":
        if len(parts) == 1:
            return parts[0]
        sizes = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)])
        samples = np.concatenate([part.samples for part in parts])
        doses = np.concatenate([part.doses for part in parts])
        return cls(np.cumsum(sizes), samples, doses)

    @classmethod
    def of_variants(cls, variants: Sequence[tuple[Array, Array]]) -> "Carriers":
        """Joins each variant's samples and doses, as a reader finds them."""
        samples = np.concatenate([samples for samples, _ in variants], dtype=np.int32, casting="unsafe")
        doses = np.concatenate([doses for _, doses in variants], dtype=np.float32)
        return cls(np.cumsum([0, *(len(samples) for samples, _ in variants)]), samples, doses)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, variants: slice | Array) -> "Carriers":
        """The variants of a slice, or those that a mask marks, or those with these indexes."""
        if not isinstance(variants, slice):
            starts = self.indptr[:-1][variants]
            sizes = self.indptr[1:][variants] - starts
            indptr = np.concatenate([[0], np.cumsum(sizes)])
            is_mask = variants.dtype == bool
            kept = (
                np.repeat(variants, np.diff(self.indptr))
                if is_mask
                else np.arange(indptr[-1]) + np.repeat(starts - indptr[:-1], sizes)
            )
            return Carriers(indptr, self.samples[kept], self.doses[kept])
        start, stop, _ = variants.indices(len(self))
        indptr = self.indptr[start : stop + 1]
        entries = slice(indptr[0], indptr[-1])
        return Carriers(indptr - indptr[0], self.samples[entries], self.doses[entries])

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.indptr, self.samples, self.doses

    @property
    def n_entries(self) -> int:
        return len(self.samples)

    def of(self, variant: int) -> tuple[Array, Array]:
        """One variant's samples and doses."""
        entries = slice(self.indptr[variant], self.indptr[variant + 1])
        return self.samples[entries], self.doses[entries]

    def burdens(self, *weightings: Array) -> "Carriers":
        """Gives one variant for each weighting: the weighted sum of the doses."""
        samples, places = np.unique(self.samples, return_inverse=True)
        sums = [np.bincount(places, self.doses * np.repeat(weights, np.diff(self.indptr))) for weights in weightings]
        doses = np.concatenate([own[own != 0] for own in sums], dtype=self.doses.dtype)
        sizes = [0, *(int(np.count_nonzero(own)) for own in sums)]
        return Carriers(np.cumsum(sizes), np.concatenate([samples[own != 0] for own in sums]), doses)

    def sums_of(self, sets: Sequence[Array]) -> "Carriers":
        """Gives one variant for each set: the sum of the doses of the variants with these indexes."""
        from scipy import sparse

        members = np.concatenate(sets)
        indptr = np.cumsum([0, *map(len, sets)])
        by_set = sparse.csr_array((np.ones(len(members)), members, indptr), (len(sets), len(self)))
        shape = len(self), int(self.samples.max(initial=0)) + 1
        sums = (by_set @ sparse.csr_array((self.doses, self.samples, self.indptr), shape)).sorted_indices()
        return Carriers(sums.indptr.astype(np.int64), sums.indices.astype(np.int32), sums.data)
