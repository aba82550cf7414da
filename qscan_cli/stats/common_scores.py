"""Single variants' scores for many traits at once, from the doses of ALT in all the genotyped samples.

The scan's kernels go from carrier to carrier, which is slow for common variants. Here all that a trait needs is a
product of the doses, or of their squares or cubes, with some vectors: so one product of matrices serves all the traits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.kernels.scan.band import g_transpose_times
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.cumulants import LEAST_VARIANCE
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.packed import PackedDoses, Sums, padded
from qscan_cli.stats.windows import deviance


class Scored(NamedTuple):
    """A trait as it is scored."""

    model: NullModel
    samples: Array  # among the genotyped ones
    is_corrected: bool  # it is not normal, so its χ² is a deviance


class Scores(NamedTuple):
    """One trait's, with a value for each variant."""

    score: Array
    variance: Array  # Σ_jj; NaN where the covariates explain the variant
    ratio: Array  # of the variance that a null score has, to that one
    skewness: Array

    def chi_square(self) -> Array:
        return np.nan_to_num(deviance(self.score / np.sqrt(self.variance * self.ratio), self.skewness))


def in_columns(vectors: Sequence[tuple[Array, Array]], n_genotyped: int) -> Array:
    """Puts values, each (samples, k) and after its samples, side by side. All other samples get 0."""
    columns = np.zeros((padded(n_genotyped), sum(values.shape[1] for _, values in vectors)))
    first = 0
    for samples, values in vectors:
        columns[samples, first : first + values.shape[1]] = values
        first += values.shape[1]
    return columns


class _Place(NamedTuple):
    """Where some vectors are among the columns for each power of the doses, and the vectors' totals."""

    by_power: list[slice]
    totals: Array

    def sums(self, found: Sequence[Sums], fills: Array) -> list[Array]:
        """Gives the vectors' products with the doses, their squares and so on: each (variants, vectors)."""
        return [
            sums.called[:, columns] + fills[:, None] ** power * sums.missing[:, columns]
            for power, (sums, columns) in enumerate(zip(found, self.by_power, strict=False), 1)
        ]


class _Places(NamedTuple):
    """One trait's. Traits with one Σ share the first three."""

    loadings: _Place
    variances: _Place  # Λ
    unrelated: _Place | None  # the diagonal of W for the samples without a relative, if any has one
    residuals: _Place
    cumulants: _Place | None  # the second and the third


class Scorer:
    def __init__(self, traits: Sequence[Scored], n_genotyped: int) -> None:
        self._traits = traits
        by_power: list[list[tuple[Array, Array]]] = [[], [], []]

        def add(samples: Array, values: Array, highest_power: int) -> _Place:
            values = values.reshape(len(samples), -1)
            firsts = [sum(earlier.shape[1] for _, earlier in own) for own in by_power[:highest_power]]
            for own in by_power[:highest_power]:
                own.append((samples, values))
            return _Place([slice(first, first + values.shape[1]) for first in firsts], values.sum(axis=0))

        shared: dict[int, tuple[_Place, _Place, _Place | None]] = {}
        self._places = []
        for model, samples, is_corrected in traits:
            fit = model.fit
            if id(fit.projection) not in shared:
                shared[id(fit.projection)] = (
                    add(samples, model.covariate_loadings(), 1),
                    add(samples, fit.projection.variance, 2),
                    add(samples, model.weights_of_relatives.alone, 2) if model.weights_of_relatives else None,
                )
            cumulants = add(samples, fit.family.cumulants(fit)[:, :2], 3) if is_corrected else None
            self._places.append(_Places(*shared[id(fit.projection)], add(samples, model.residuals, 1), cumulants))
        self._by_power = [in_columns(vectors, n_genotyped) for vectors in by_power if vectors]

    def scores(self, doses: PackedDoses, chosen: Array, fills: Array, threads: Threads = SERIAL) -> list[Scores]:
        """`fills`, (traits, chosen variants), has the dose of a missing call."""
        sums = doses.sums(chosen, self._by_power, threads)
        found = []
        for (model, samples, _), places, own_fills in zip(self._traits, self._places, fills, strict=True):
            weighted_squares = None
            if places.unrelated and model.weights_of_relatives:
                weighted_squares = places.unrelated.sums(sums, own_fills)[1][:, 0]
                weighted_squares += doses.forms_of_relatives(chosen, own_fills, samples, model.weights_of_relatives)
            found.append(_scores(places, sums, own_fills, weighted_squares))
        return found

    def rough_scores(self, carriers: Carriers) -> list[Scores]:
        """For variants with few copies of ALT. It takes missing calls as 0, and the carriers as unrelated."""
        is_called = ~np.isnan(carriers.doses)
        indptr = np.concatenate([[0], np.cumsum(is_called)])[carriers.indptr]
        samples, doses = carriers.samples[is_called], carriers.doses[is_called].astype(float)
        sums = []
        for power, columns in enumerate(self._by_power, 1):
            called = g_transpose_times(indptr, samples, doses**power, columns)
            sums.append(Sums(called, np.zeros_like(called)))
        return [_scores(places, sums, np.zeros(len(carriers)), None) for places in self._places]


def _scores(places: _Places, sums: Sequence[Sums], fills: Array, weighted_squares: Array | None) -> Scores:
    """`weighted_squares` is gᵀWg, among relatives."""
    (loadings,) = places.loadings.sums(sums, fills)
    (score,) = places.residuals.sums(sums, fills)
    total, squares = (own[:, 0] for own in places.variances.sums(sums, fills))
    unadjusted = squares if weighted_squares is None else weighted_squares
    variance = unadjusted - np.einsum("ij,ij->i", loadings, loadings)
    varies = variance > NO_VARIANCE * unadjusted
    variance = np.where(varies, variance, np.nan)
    if places.cumulants is None:
        return Scores(score[:, 0], variance, np.ones(len(fills)), np.zeros(len(fills)))
    # A common variant's doses must be taken about their mean, or the skewness is several times too large.
    mean = (total / places.variances.totals)[:, None]
    first, second, third = places.cumulants.sums(sums, fills)
    centred_squares = second - 2 * mean * first + mean**2 * places.cumulants.totals
    centred_cubes = third - 3 * mean * second + 3 * mean**2 * first - mean**3 * places.cumulants.totals
    assumed = np.where(varies, squares - total * mean[:, 0], np.nan)
    ratio = np.maximum(centred_squares[:, 0] / assumed, LEAST_VARIANCE)
    return Scores(score[:, 0], variance, ratio, centred_cubes[:, 1] / (ratio * assumed) ** 1.5)
