"""Pedigrees for a simulated cohort: who descends from whom, their kinship, and the haplotypes that they inherit."""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.stats.kinship import Pairs

FOUNDER = UNRELATED = -1
CHILDREN = 2  # of each couple


@dataclass(frozen=True)
class Pedigrees:
    """Pedigrees of one shape, scattered among unrelated samples."""

    n: int
    parents: Array  # (size, 2): each member's two, as members; FOUNDER for none
    members: Array  # (pedigrees, size): which sample each is

    @classmethod
    def draw(cls, n: int, related_share: float, size: int, rng: np.random.Generator) -> "Pedigrees":
        count = min(n // size, max(1, round(related_share * n / size))) if related_share else 0
        return cls(n, _parents(size), rng.permutation(n)[: count * size].reshape(count, size))

    @property
    def founders(self) -> Array:
        """The samples without parents in the cohort, unrelated ones among them."""
        return np.setdiff1d(np.arange(self.n), self.members[:, self.parents[:, 0] != FOUNDER])

    def pairs(self) -> Pairs:
        matrix = _twice_kinship(self.parents)
        rows, columns = np.nonzero(np.triu(matrix, 1))
        first, second = np.sort([self.members[:, rows].ravel(), self.members[:, columns].ravel()], axis=0)
        return Pairs(first, second, np.tile(matrix[rows, columns], len(self.members)))


class Inheritance:
    """Follows one chromosome from its start, with each child's crossovers."""

    def __init__(self, pedigrees: Pedigrees, length: int, recombination: float, rng: np.random.Generator) -> None:
        self._pedigrees = pedigrees
        self._passed_on = rng.integers(0, 2, (*pedigrees.members.shape, 2))  # which of each parent's two haplotypes
        meioses = np.repeat(np.arange(self._passed_on.size), rng.poisson(recombination * length, self._passed_on.size))
        self._crossovers = sorted(zip(rng.uniform(0, length, len(meioses)), meioses, strict=True), reverse=True)
        self._origins = np.empty((pedigrees.n, 2), int)
        self._founders = pedigrees.founders
        self._origins[self._founders] = np.arange(2 * len(self._founders)).reshape(-1, 2)
        self._pedigree_of = np.full(pedigrees.n, UNRELATED)
        self._pedigree_of[pedigrees.members] = np.arange(len(pedigrees.members))[:, None]
        self._drop(slice(None))

    def origins(self, pos: int) -> Array:
        """The founders' haplotypes that each sample has here, (n, 2). Positions must not go back."""
        while self._crossovers and self._crossovers[-1][0] < pos:
            pedigree, member, side = map(int, np.unravel_index(self._crossovers.pop()[1], self._passed_on.shape))
            self._passed_on[pedigree, member, side] ^= 1
            self._drop(slice(pedigree, pedigree + 1))
        return self._origins

    def heirs(self, haplotypes: Array, pos: int) -> Array:
        """Lists the samples that have these founders' haplotypes here, once for each copy."""
        owners = self._founders[haplotypes // 2]
        pedigrees = self._pedigree_of[owners]
        related = pedigrees != UNRELATED
        if not related.any():
            return owners
        members = self._pedigrees.members[pedigrees[related]]
        rows, columns, _ = np.nonzero(self.origins(pos)[members] == haplotypes[related, None, None])
        return np.concatenate([owners[~related], members[rows, columns]])

    def _drop(self, pedigrees: slice) -> None:
        members, passed_on = self._pedigrees.members[pedigrees], self._passed_on[pedigrees]
        for member, parents in enumerate(self._pedigrees.parents):
            if parents[0] != FOUNDER:
                self._origins[members[:, member]] = self._origins[members[:, parents], passed_on[:, member]]


def _parents(size: int) -> Array:
    """Each member's parents, (size, 2), who come before. A couple has children, who marry founders in their turn."""
    parents = [(FOUNDER, FOUNDER)] * 2 + [(0, 1)] * CHILDREN
    member = 0
    while len(parents) < size:
        if len(parents) + 1 == size:  # a last founder would be nobody's relative
            parents.append(parents[-1])
        elif parents[member][0] != FOUNDER:
            parents += [(FOUNDER, FOUNDER)] + [(member, len(parents))] * CHILDREN
        member += 1
    return np.array(parents[:size]).reshape(size, 2)


def _twice_kinship(parents: Array) -> Array:
    """Twice the kinship, (size, size), in one pedigree without inbreeding."""
    matrix = np.eye(len(parents))
    for member, (mother, father) in enumerate(parents.tolist()):
        if mother != FOUNDER:
            matrix[member, :member] = matrix[:member, member] = (matrix[mother, :member] + matrix[father, :member]) / 2
    return matrix
