"""One trait's forward selection, as a stretch of two slices moves along the genome.

The variants that were taken within reach of the stretch are fitted together. All others are *settled*: their effects
are fixed, in an offset.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.background.slices import SLICE_BASES, Slice
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.base.threads import Threads
from qscan_cli.scores.analysis import FittedTrait
from qscan_cli.stats.common_scores import Scored, Scorer, Scores, in_columns
from qscan_cli.stats.joint import Joint, fit_jointly, p_of_variant
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.single_variants import chi_square_p

REACH = SLICE_BASES  # from a significant common variant
EDGE = 250_000  # a variant this near the stretch's front may only tag one beyond it, so it must be taken again
RIVALS_FROM = 0.1  # of --max-maf
HANDICAP = 5  # of a rival's χ²
LEAST_LEFT = 0.002  # of a variant's variance, given those taken
# A rough χ² keeps each sample's variance as the pass began with it. The exact one follows it if it is so near the cut.
ROUGHNESS = 4
MOST_TOGETHER = 500


class Rules(NamedTuple):
    max_maf: float
    p: float

    @property
    def cut(self) -> float:
        """The χ² of that p-value."""
        return float(special.chdtri(1, self.p))


@dataclass(frozen=True)
class Taken:
    """A row of common.tsv."""

    number: int  # as in Held
    chrom: str
    pos: int
    name: str
    id: str
    effect_allele: str  # the minor one
    maf: float
    is_common: bool
    chi_square: float  # alone, like the next
    p: float
    beta: float = np.nan
    se: float = np.nan
    p_joint: float = np.nan


class _Active(NamedTuple):
    taken: Taken
    doses: Array  # (n,), of the effect allele


class _View(NamedTuple):
    """A slice of the stretch, with marks on its variants."""

    variants: Slice
    is_common: Array
    is_candidate: Array  # if a significant common variant is within reach
    has_failed: Array  # it was tried, and nothing has been taken since


class Selection:
    def __init__(self, trait: FittedTrait, n_genotyped: int, rules: Rules, threads: Threads) -> None:
        self.trait = trait
        self.model: NullModel = trait.model  # as the pass began
        self.settled: dict[int, Taken] = {}  # by number
        self.score = np.zeros(len(trait.samples))  # of the settled common variants
        self._offset = np.zeros(len(trait.samples))  # of all the settled ones
        self._near = trait.model.fit.mu
        self._n_genotyped = n_genotyped
        self._rules = rules
        self._threads = threads
        self._active: list[_Active] = []
        self._views: list[_View] = []
        self._at_the_edge: set[int] = set()  # the numbers of the variants that were last taken there
        self._signals = np.empty(0, np.int64)  # the positions of the significant common variants

    def scored(self, model: NullModel) -> Scored:
        return Scored(model, self.trait.samples, self.trait.info.needs_correction)

    def share_explained(self) -> float:
        """Estimates how much of the residuals' variance the settled variants take."""
        return sum((taken.beta / taken.se) ** 2 for taken in self.settled.values()) / len(self.score)

    def begin_again(self) -> None:
        """Prepares a pass that scores the variants given the settled ones, and fits those again."""
        self.model = self._fit([]).model

    def advance(self, front: Slice) -> None:
        """Takes in the next slice, and selects."""
        behind = self._views[0].variants if self._views else None
        if behind and behind.held.chrom != front.held.chrom:
            self.finish()
        elif behind and behind.end + SLICE_BASES < front.end:
            self._views = []
        elif self._at_the_edge:
            self._active = [own for own in self._active if own.taken.number not in self._at_the_edge]
            self._views[0].has_failed[:] = False
        self._settle_before(front.end - 2 * SLICE_BASES - REACH)
        self._take_in(front)
        known = len(self._active)
        self._select()
        self._at_the_edge = {own.taken.number for own in self._active[known:] if own.taken.pos >= front.end - EDGE}
        del self._views[:-1]

    def finish(self) -> None:
        """Ends a chromosome."""
        self._settle_before(np.inf)
        self._views = []
        self._at_the_edge = set()
        self._signals = self._signals[:0]

    def _take_in(self, front: Slice) -> None:
        held = front.held
        is_common = front.maf >= self._rules.max_maf
        is_significant = (front.maf > 0) & (front.scores.chi_square() > self._rules.cut)
        is_candidate = is_significant | (front.maf >= RIVALS_FROM * self._rules.max_maf)
        self._views.append(_View(front, is_common, is_candidate, np.zeros(len(held), bool)))
        is_settled = np.isin(held.numbers, list(self.settled))
        for row in np.flatnonzero(is_settled).tolist():
            active = _Active(self.settled.pop(int(held.numbers[row])), self._doses(front, row))
            self._add_to_sums(active, -active.taken.beta)
            self._active.append(active)
        signals = held.pos[is_common & (is_significant | is_settled)]
        self._signals = np.concatenate([self._signals[self._signals >= front.end - 2 * SLICE_BASES - REACH], signals])

    def _select(self) -> None:
        in_reach = [view.is_candidate & _is_near(view.variants.held.pos, self._signals) for view in self._views]
        while True:
            untried = [own & ~view.has_failed for view, own in zip(self._views, in_reach, strict=True)]
            if not any(own.any() for own in untried):
                return
            values = self._values(untried)
            best = max(own.max() for own in values)
            if best <= self._rules.cut:
                for view, own in zip(self._views, untried, strict=True):
                    view.has_failed[own] = True
                return
            # Of variants that are equal but for rounding, as in full LD, the first is taken.
            is_best = [own >= best * (1 - 1e-9) for own in values]
            view, marks = next(pair for pair in zip(self._views, is_best, strict=True) if pair[1].any())
            self._take(view, int(np.argmax(marks)))

    def _values(self, untried: list[Array]) -> list[Array]:
        """Gives each variant's χ² given those taken, less a rival's handicap; or 0 where that cannot reach the cut."""
        model = self._fit(self._active).model
        rough_columns = in_columns([(self.trait.samples, self._rough_vectors(model))], self._n_genotyped)
        scorer = None
        by_view = []
        for view, chosen in zip(self._views, untried, strict=True):
            values = np.zeros(len(chosen))
            values[chosen] = self._rough_chi_square(view.variants, chosen, rough_columns)
            is_near = ROUGHNESS * values > self._rules.cut
            if is_near.any() and self.trait.info.needs_correction:  # for a normal trait, the rough one is exact
                scorer = scorer or Scorer([self.scored(model)], self._n_genotyped)
                fills = view.variants.fills[None, is_near]
                (exact,) = scorer.scores(view.variants.held.doses, is_near, fills, self._threads)
                values[is_near] = exact.chi_square()
            by_view.append(values - HANDICAP * ~view.is_common)
        return by_view

    def _rough_vectors(self, model: NullModel) -> Array:
        """Gives (n, 1 + taken): the residuals, and vectors that give a variant's LD with those taken."""
        if not self._active:
            return model.residuals[:, None]
        doses = np.array([own.doses for own in self._active])
        projected = self.model.pseudo_residuals(doses * self.model.fit.projection.variance)
        return np.column_stack([model.residuals, np.linalg.solve(np.linalg.cholesky(projected @ doses.T), projected).T])

    def _rough_chi_square(self, variants: Slice, chosen: Array, columns: Array) -> Array:
        (sums,) = variants.held.doses.sums(chosen, [columns], self._threads)
        products = sums.called + variants.fills[chosen, None] * sums.missing
        _, variance, ratio, skewness = (column[chosen] for column in variants.scores)
        left = variance - np.sum(products[:, 1:] ** 2, axis=1)
        left[left < LEAST_LEFT * variance] = np.nan
        return Scores(products[:, 0], left, ratio, skewness).chi_square()

    def _take(self, view: _View, row: int) -> None:
        held = view.variants.held
        if len(self._active) >= min(MOST_TOGETHER, len(self.score) // 4):
            raise UnusableTrait(
                f"over {len(self._active)} variants near {held.name(row)} have effects of their own; is --p too lax, "
                "or are ancestry or relatives not allowed for?"
            )
        doses = self._doses(view.variants, row)
        scorer = Scorer([self.scored(self.trait.model)], self._n_genotyped)
        (alone,) = scorer.scores(held.doses, np.arange(len(held)) == row, view.variants.fills[None, [row]])
        label = held.label(row)
        taken = Taken(
            number=int(held.numbers[row]),
            chrom=held.chrom,
            pos=int(held.pos[row]),
            name=held.name(row),
            id=label.id,
            effect_allele=label.ref if view.variants.flipped[row] else label.alt,
            maf=float(view.variants.maf[row]),
            is_common=bool(view.is_common[row]),
            chi_square=float(alone.chi_square()[0]),
            p=p_of_variant(self.trait.model, doses),
        )
        self._active.append(_Active(taken, doses))
        for own in self._views:
            own.has_failed[:] = False

    def _doses(self, variants: Slice, row: int) -> Array:
        doses = variants.held.doses.of_variant(row, variants.fills[row])[self.trait.samples]
        return 2 - doses if variants.flipped[row] else doses

    def _fit(self, active: list[_Active]) -> Joint:
        doses = np.array([own.doses for own in active]).reshape(len(active), len(self.score))
        joint = fit_jointly(self.trait.model, doses, self._offset, self._near)
        self._near = joint.model.fit.mu
        return joint

    def _settle_before(self, pos: float) -> None:
        leaving = [k for k, own in enumerate(self._active) if own.taken.pos < pos]
        if not leaving:
            return
        joint = self._fit(self._active)
        p_values = [self._p_joint(joint, k) for k in leaving]
        for k, p in zip(leaving, p_values, strict=True):
            taken = replace(self._active[k].taken, beta=float(joint.beta[k]), se=float(joint.se[k]), p_joint=p)
            self.settled[taken.number] = taken
            self._add_to_sums(self._active[k], taken.beta)
        self._active = [own for own in self._active if own.taken.pos >= pos]

    def _p_joint(self, joint: Joint, k: int) -> float:
        """Where there are few cases, Wald's p-value is far too small."""
        if joint.model.fit.family.is_linear:
            return float(chi_square_p((joint.beta[k] / joint.se[k]) ** 2))
        return p_of_variant(self._fit(self._active[:k] + self._active[k + 1 :]).model, self._active[k].doses)

    def _add_to_sums(self, active: _Active, effect: float) -> None:
        self._offset += effect * active.doses
        if active.taken.is_common:
            self.score += effect * active.doses


def _is_near(pos: Array, signals: Array) -> Array:
    return np.searchsorted(signals, pos - REACH) < np.searchsorted(signals, pos + REACH, "right")
