"""Some variants taken as one, where the genotypes are at hand: who carries them, and their effect."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.stats.joint import fit_jointly
from qscan_cli.stats.scores import scores_of
from qscan_cli.stats.single_variants import VariantTests

if TYPE_CHECKING:
    from qscan_cli.stats.null_model import NullModel

LEAST_DOSE = 0.5  # of a carrier
NEGLIGIBLE_BIAS = 0.05  # of a standard error


def called(carriers: Carriers, maf: Array) -> Carriers:
    """Sets the filled missing calls to 0."""
    is_filled = (carriers.doses == np.repeat(2 * maf, np.diff(carriers.indptr))) & (carriers.doses != 1)
    return Carriers(carriers.indptr, carriers.samples, np.where(is_filled, 0, carriers.doses))


def case_alleles(carriers: Carriers, maf: Array, cases: Array | None) -> Array:
    """Counts each variant's minor alleles in the cases; NaN for a trait that has none."""
    return np.full(len(maf), np.nan) if cases is None else scores_of(called(carriers, maf), [cases.astype(float)])[:, 0]


class Burdens:
    """The unweighted burdens of some sets, for traits that share Σ."""

    def __init__(self, model: "NullModel", carriers: Carriers, maf: Array, sets: Sequence[Array]) -> None:
        """Each of `sets` lists its variants, in ascending order."""
        is_carried = called(carriers, maf).doses >= LEAST_DOSE
        carried = Carriers(carriers.indptr, carriers.samples, is_carried.astype(float))
        self._doses = carriers.sums_of(sets)
        self.carried = carried.sums_of(sets)  # how many of each set's variants each of its carriers has
        self._variances = model.band(self._doses, 1).variances()

    @property
    def n_carriers(self) -> Array:
        return np.diff(self.carried.indptr)

    def n_case_carriers(self, model: "NullModel") -> Array:
        if model.fit.cases is None:
            return np.full(len(self.carried), np.nan)
        return np.diff(np.append(0, np.cumsum(model.fit.cases[self.carried.samples]))[self.carried.indptr])

    def tests(self, model: "NullModel") -> VariantTests:
        return tests_of_burdens(model, self._doses, self._variances)


def tests_of_burdens(model: "NullModel", doses: Carriers, variances: Array) -> VariantTests:
    """Tests each as one variant. Where that needs it, the covariates are fitted again with it."""
    tests = model.fit.family.test_variants(model, doses, scores_of(doses, [model.residuals])[:, 0], variances)
    n = len(model.residuals)
    for k in _moving_the_null_fit(model, doses, tests).tolist():
        with suppress(UnusableTrait):  # the first estimate always exists
            joint = fit_jointly(model, np.bincount(*doses.of(k), minlength=n)[None], offset=np.zeros(n))
            tests.beta[k], tests.se[k] = joint.beta[0], joint.se[0]
    return tests


def _moving_the_null_fit(model: "NullModel", doses: Carriers, tests: VariantTests) -> Array:
    """Lists the burdens whose carriers have so many of the cases that the null fit will not do as an offset.

    It makes their effects too small, by about a quarter of their excess cases' share in all the cases.
    """
    if model.fit.family.is_linear:
        return np.empty(0, int)
    carriers = replace(doses, doses=np.minimum(doses.doses, 1))
    shares = scores_of(carriers, [model.fit.residuals])[:, 0] / model.fit.projection.variance.sum()
    return np.flatnonzero(np.abs(shares * tests.beta) / 4 > NEGLIGIBLE_BIAS * tests.se)
