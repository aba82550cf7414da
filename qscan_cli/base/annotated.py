"""What annotations say of some variants, before any trait's allele counts are known."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.base.annotations import Annotation
from qscan_cli.base.arrays import Array
from qscan_cli.base.masks import Comparison, Condition, conditions_of, evaluate

COUNTS = ("MAF", "MAC")  # these keys are a trait's own, unless a source has the name


class MaskRules:
    def __init__(self, annotations: Sequence[Annotation] = (), own_keys: Collection[str] = ()) -> None:
        """`own_keys` are those of COUNTS that no source has."""
        self.masks = {k: own.expression for k, own in enumerate(annotations) if own.expression}
        self.n_annotations = len(annotations)
        every = dict.fromkeys(condition for mask in self.masks.values() for condition in conditions_of(mask))
        self.conditions = [condition for condition in every if condition.key not in own_keys]  # of the sites alone

    def inside(self, truths: Array, counts: dict[str, Array] | None = None) -> Array:
        """Gives (rows, annotations) from the truths of `conditions`. Without `counts`, it says what may be inside."""

        def truth_of(condition: Condition) -> Array | bool:
            if condition in self.conditions:
                return truths[:, self.conditions.index(condition)]
            assert isinstance(condition, Comparison)
            return counts is None or condition.holds(counts[condition.key])

        inside = np.zeros((len(truths), self.n_annotations), bool)
        for k, mask in self.masks.items():
            inside[:, k] = evaluate(mask, truth_of)
        return inside


@dataclass(frozen=True)
class Annotated:
    """A row is what a variant does to one transcript. One row must meet the whole of a mask's expression."""

    scores: Array  # float32 (variants, annotations); NaN for none, and in the columns of masks
    rules: MaskRules = field(default_factory=MaskRules)
    variants: Array = field(default_factory=lambda: np.empty(0, int))  # of each row, like the next two
    truths: Array = field(default_factory=lambda: np.empty((0, 0), bool))
    genes: Array = field(default_factory=lambda: np.empty(0, object))  # where they are asked for

    @classmethod
    def of_column(cls, genes: Array, rules: MaskRules) -> "Annotated":
        """Is the inverse of `as_column`."""
        rows = [(j, gene, truths) for j, own in enumerate(genes.tolist()) for gene, truths in own or ()]
        return cls(
            np.full((len(genes), rules.n_annotations), np.nan, np.float32),
            rules,
            np.array([j for j, _, _ in rows], int),
            np.array([truths for _, _, truths in rows], bool).reshape(len(rows), len(rules.conditions)),
            np.array([gene for _, gene, _ in rows], object),
        )

    def as_column(self) -> Array:
        """Makes `Block.genes`, from the rows that name a gene and may be in a mask."""
        column = np.empty(len(self.scores), object)
        rows = self.rules.inside(self.truths).any(axis=1) & self.genes.astype(bool)
        for j, gene, truths in zip(
            *(own[rows].tolist() for own in (self.variants, self.genes, self.truths)), strict=True
        ):
            column[j] = column[j] or set()
            column[j].add((gene, tuple(truths)))
        return column

    def rows_inside(self, maf: Array, mac: Array) -> Array:
        """Marks (rows, annotations), given each variant's counts."""
        return self.rules.inside(self.truths, dict(zip(COUNTS, (maf[self.variants], mac[self.variants]), strict=True)))

    def values(self, maf: Array, mac: Array) -> Array:
        """Gives (variants, annotations): the scores, and 1 inside a mask."""
        if not self.rules.masks:
            return self.scores
        values = self.scores.copy()
        rows, masks = np.nonzero(self.rows_inside(maf, mac))
        values[self.variants[rows], masks] = 1
        return values
