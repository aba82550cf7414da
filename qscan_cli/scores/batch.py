"""ScoreBatch: all that a scan knows of the data."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.variants import Variants
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.scores import Band
from qscan_cli.stats.sets import Sets
from qscan_cli.stats.single_variants import VariantTests


@dataclass(frozen=True)
class NullScores:
    """One set of replicates."""

    traits: list[str]  # that it serves
    tiles: Callable[[], Iterator[Array]]  # unweighted, (variants, LANES) each; one lasts until the next is taken


class GeneLabel(NamedTuple):
    name: str
    first_site: int  # its position tells two genes of one name apart
    exons: list[tuple[int, int]]  # as --sets gives them, or as the gene's variants show them
    has_given_exons: bool = False


class BatchedGenes(NamedTuple):
    """Whole genes, end to end. A variant of two genes comes twice."""

    labels: list[GeneLabel]
    edges: Array  # as in Sets
    is_repeat: Array  # marks the variants that count in another gene


class Genotypes(NamedTuple):
    carriers: Carriers
    models: list[NullModel]  # of each trait


@dataclass(frozen=True)
class ScoreBatch:
    """Consecutive variants of one segment, for traits that share Σ. Nothing in it is weighted.

    A batch overlaps the next by the tests' reach, so that each window lies whole in the batch of its start.
    """

    segment: int  # its number in the Coverage
    first: int  # the first variant's index among the segment's kept ones
    n_starts: int  # the batch owns the windows of its first `n_starts` variants
    variants: Variants
    traits: list[str]
    scores: Array  # (variants, traits)
    band: Band  # as wide as the reach
    null_scores: Sequence[NullScores]  # none where nothing is drawn
    test_variants: Callable[[str, slice | Array], VariantTests]  # of one trait, for some of the variants
    # In a meta-analysis it gives some variants (variants, 4 + a width, studies): each study's part of U and of Σ_jj,
    # its MAC, its carriers' risk, and its part of the band.
    by_study: Callable[[Any, int], Array] | None = None
    genotypes: Genotypes | None = None  # a meta-analysis has none
    genes: BatchedGenes | None = None  # in `qscan genes`, like the next; all the variants are then starts
    sets: Sets | None = None


class ScoreSource(Protocol):
    """One pass over the data."""

    @property
    def coverage(self) -> Coverage:
        """It grows as batches are taken, and is whole after the last."""

    def batches(self) -> Iterator[Callable[[], ScoreBatch]]:
        """Gives each batch as a task, so that any thread can do the work of making it."""

    def dropped(self, trait: str) -> Counter[str]:
        """Counts the variants that were left out, by cause, once the last batch has been taken."""
