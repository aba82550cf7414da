"""K, twice the kinship among a trait's samples. It has a block for each pedigree, and nothing of size n × n is made."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.band import FlatBlocks, multiply_blocks

NEGATIVE = -1e-8  # an eigenvalue above this is negative by rounding alone
SMALL_PEDIGREE = 12  # beyond it, BLAS multiplies faster than a loop
LARGEST_SHARE = 0.99  # at 1, twins would make R singular
GRID_POINTS = 12
PLAINLY_MORE = 1.5  # standard errors; two estimates from the same pairs differ by far less
NEGLIGIBLE_SHARE = 0.1
NEGLIGIBLE_INFLATION = 0.03  # of a score's variance
DIGITS = 6  # so that machines which round differently still draw the same replicates


class Pairs(NamedTuple):
    """The entries of K above its diagonal."""

    first: Array
    second: Array
    values: Array

    def pedigree_labels(self, n: int) -> Array:
        """Gives each of n samples a number that it shares with all to whom a chain of pairs leads."""
        from scipy.sparse import coo_array, csgraph

        links = coo_array((np.ones(len(self.first), bool), (self.first, self.second)), (n, n))
        return csgraph.connected_components(links, directed=False)[1]


class Blocks(NamedTuple):
    """A square matrix for each of the pedigrees of one size."""

    members: Array  # (pedigrees, size)
    matrices: Array  # (pedigrees, size, size)


@dataclass(frozen=True)
class BlockDiagonal:
    diagonal: Array  # (n,); it counts only for the samples that are in no block
    blocks: list[Blocks]

    def times(self, rows: Array) -> Array:
        """Multiplies the matrix by each row of (k, n)."""
        rows = np.ascontiguousarray(rows, float)
        out = rows * self.diagonal
        for members, matrices in self.blocks:
            if members.shape[1] <= SMALL_PEDIGREE:
                multiply_blocks(members, np.ascontiguousarray(matrices), rows, out)
            else:
                out.T[members] = matrices @ rows.T[members]
        return out

    def among(self, samples: Array) -> "BlockDiagonal":
        """Keeps these samples, in this order. They must include all those in a block."""
        places = np.empty(len(self.diagonal), int)
        places[samples] = np.arange(len(samples))
        blocks = [Blocks(places[members], matrices) for members, matrices in self.blocks]
        return BlockDiagonal(self.diagonal[samples], blocks)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        is_alone = np.ones(len(self.diagonal), bool)
        for members, _ in self.blocks:
            is_alone[members] = False
        alone = np.flatnonzero(is_alone)
        blocks = [Blocks(alone[:, None], self.diagonal[alone, None, None]), *self.blocks]
        rows = np.concatenate([np.repeat(members, members.shape[1]) for members, _ in blocks])
        columns = np.concatenate([np.tile(members, members.shape[1]).ravel() for members, _ in blocks])
        return csr_array((np.concatenate([matrices.ravel() for _, matrices in blocks]), (rows, columns)))

    def flat(self) -> FlatBlocks:
        """Gives the matrix as the kernels take it. Its diagonal must be positive."""
        order = np.concatenate([members.ravel() for members, _ in self.blocks])
        sizes = np.concatenate([np.full(members.size, members.shape[1]) for members, _ in self.blocks])
        places = np.concatenate([np.arange(members.size) % members.shape[1] for members, _ in self.blocks])
        alone, by_sample = self.diagonal.copy(), np.zeros((len(self.diagonal), 3), np.int64)
        alone[order] = 0
        by_sample[order] = np.column_stack([np.arange(len(order)) - places, sizes, np.cumsum(sizes) - sizes])
        return FlatBlocks(alone, order, by_sample, np.concatenate([matrices.ravel() for _, matrices in self.blocks]))


@dataclass(frozen=True)
class Kinship:
    """K by its eigenvalues and eigenvectors, which serve every function of it."""

    pairs: Pairs
    eigenvalues: Array  # (n,): a pedigree's stand in the places of its members
    eigenvectors: list[Blocks]  # as columns
    least_eigenvalue: float  # before the negative ones were raised to 0

    @classmethod
    def of(cls, pairs: Pairs, diagonal: Array) -> "Kinship":
        labels = pairs.pedigree_labels(len(diagonal))
        pedigree_size, by_pedigree = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
        eigenvalues, eigenvectors, place = diagonal.astype(float), [], np.empty(len(diagonal), int)
        for size in np.unique(pedigree_size[pedigree_size > 1]).tolist():
            members = by_pedigree[pedigree_size[by_pedigree] == size].reshape(-1, size)
            place[members.ravel()] = np.arange(members.size)
            own = pedigree_size[pairs.first] == size
            first, second = place[pairs.first[own]], place[pairs.second[own]]
            rows = np.zeros((members.size, size))  # the pedigrees' blocks, one below the other
            rows[first, second % size] = rows[second, first % size] = pairs.values[own]
            rows[np.arange(members.size), np.arange(members.size) % size] = diagonal[members.ravel()]
            eigenvalues[members], vectors = np.linalg.eigh(rows.reshape(-1, size, size))
            eigenvectors.append(Blocks(members, vectors))
        return cls(pairs, np.maximum(eigenvalues, 0), eigenvectors, float(eigenvalues.min()))

    @property
    def pedigree_sizes(self) -> Array:
        return np.concatenate([np.full(len(members), members.shape[1]) for members, _ in self.eigenvectors])

    @property
    def related(self) -> Array:
        """The samples that have a relative."""
        return np.sort(np.concatenate([members.ravel() for members, _ in self.eigenvectors]))

    @property
    def nbytes(self) -> int:
        """The memory of any one function of K."""
        return self.eigenvalues.nbytes + sum(vectors.nbytes for _, vectors in self.eigenvectors)

    def rotated(self, rows: Array) -> Array:
        """Gives each row of (k, n) in the coordinates of the eigenvectors, where K is diagonal."""
        transposed = [Blocks(members, vectors.mT) for members, vectors in self.eigenvectors]
        return BlockDiagonal(np.ones(rows.shape[1]), transposed).times(rows)

    def solve(self, share: float, rows: Array) -> Array:
        """Multiplies (share·K + (1 − share)·I)⁻¹ by each row, without forming it."""
        scaled = self.rotated(rows) / (share * self.eigenvalues + 1 - share)
        return BlockDiagonal(np.ones(rows.shape[1]), self.eigenvectors).times(scaled)

    def power(self, share: float, exponent: float) -> BlockDiagonal:
        """Raises share·K + (1 − share)·I to a power. Its square root is the symmetric one, which is unique, so
        that draws do not depend on the eigenvectors that a machine's LAPACK chooses."""
        values = (share * self.eigenvalues + 1 - share) ** exponent
        blocks = [
            Blocks(members, (vectors * values[members][:, None, :]) @ vectors.mT)
            for members, vectors in self.eigenvectors
        ]
        return BlockDiagonal(values, blocks)

    def diagonal(self) -> Array:
        diagonal = self.eigenvalues.copy()
        for members, vectors in self.eigenvectors:
            diagonal[members] = np.einsum("fik,fik,fk->fi", vectors, vectors, self.eigenvalues[members])
        return diagonal


def genetic_share(kinship: Kinship, values: Array, basis: Array) -> float:
    """Estimates by REML the ξ of values ~ N(Xβ, φ(ξK + (1 − ξ)I)), where `basis` (n, q) spans X."""
    from scipy.optimize import minimize_scalar

    n, q = basis.shape
    rotated = kinship.rotated(np.vstack([basis.T, values]))
    varies = kinship.eigenvalues != 1
    fixed = rotated[:, ~varies] @ rotated[:, ~varies].T
    rotated, eigenvalues = rotated[:, varies], kinship.eigenvalues[varies]

    def deviance(share: float) -> float:
        """log|R| + log|XᵀR⁻¹X| + (n − q) log eᵀPe. The last two are in the Cholesky factor of [X e]ᵀR⁻¹[X e]."""
        variances = share * eigenvalues + 1 - share
        pivots = np.diag(np.linalg.cholesky(fixed + (rotated / variances) @ rotated.T)) ** 2
        return float(np.log(variances).sum() + np.log(pivots[:q]).sum() + (n - q) * np.log(pivots[q]))

    grid = np.linspace(0, LARGEST_SHARE, GRID_POINTS)
    best = int(np.argmin([deviance(share) for share in grid]))
    around = grid[max(0, best - 1)], grid[min(GRID_POINTS - 1, best + 1)]
    found = minimize_scalar(deviance, bounds=around, method="bounded", options={"xatol": 0.1 ** (DIGITS + 1)})
    return round(float(min([grid[best], found.x], key=deviance)), DIGITS)


def share_by_pairs(kinship: Kinship, values: Array) -> tuple[float, float]:
    """Estimates ξ by regressing the related pairs' products on K, after Haseman and Elston. Also gives its error.

    A lower prevalence among the relatives is no likeness, so their mean is taken off. It stays where it plainly adds
    to the scores' variance, as when the controls come from a study of families.
    """
    first, second, kin = kinship.pairs
    e = values / np.sqrt(np.mean(values**2))
    shift = kin @ (e[first] + e[second]) / (2 * kin.sum())
    if np.mean(e[kinship.related] ** 2) < 1 and 2 * shift**2 * kin.sum() < NEGLIGIBLE_INFLATION * len(e):
        e = e - shift
    terms = kin * e[first] * e[second] / (kin @ kin)
    return float(terms.sum()), float(np.linalg.norm(terms))


def heritability(kinship: Kinship, values: Array, basis: Array, are_continuous: bool) -> float:
    """REML takes a small variance among the related samples for likeness. With few values that is common by chance,
    as when no relative is a case. So for such a trait, the pairs' products overrule it where they plainly differ."""
    by_reml = genetic_share(kinship, values, basis)
    by_pairs, error = share_by_pairs(kinship, values)
    if are_continuous or by_reml <= max(0, by_pairs) + max(PLAINLY_MORE * error, NEGLIGIBLE_SHARE):
        return by_reml
    return round(max(0.0, by_pairs), DIGITS)
