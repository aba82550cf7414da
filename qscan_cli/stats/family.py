"""Family: all that depends on the kind of a trait. The families themselves are in families/."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.stats.cumulants import ORDERS, from_central_moments
from qscan_cli.stats.glm import Link, firth_fit
from qscan_cli.stats.hazards import FollowUp
from qscan_cli.stats.kinship import Kinship
from qscan_cli.stats.scores import Projection
from qscan_cli.stats.single_variants import VariantTests
from qscan_cli.stats.spread import Strata, strata_and_spread

if TYPE_CHECKING:
    from qscan_cli.stats.null_model import NullModel
    from qscan_cli.stats.null_scores import DrawForm

NOTABLE_SPREAD = 0.1  # the standard deviation of its log


class Observations(NamedTuple):
    """What a family fits."""

    y: Array  # (n,)
    design: Array  # (n, q), with the intercept first
    names: Sequence[str]  # of the columns after the intercept
    transform: str = "none"  # --transform, for a linear family
    projection: Projection | None = None  # of an earlier trait with this design, for a linear family to share
    scores: Array | None = None  # (n, k): covariates of this trait alone, which that Projection lacks
    follow_up: FollowUp | None = None  # of a time to an event, whose y are the times


@dataclass(frozen=True)
class Fit:
    """A trait's fit on its covariates alone.

    The windows' statistics take Λ for the residuals' variance, so a family with a free scale φ divides them by √φ.
    """

    family: "Family"
    projection: Projection
    mu: Array
    residuals: Array  # (y − μ) / residual_sd
    residual_sd: float = 1.0  # √φ
    dispersion: float = 1.0  # Pearson's, for the analytic p-values of a count; otherwise 1
    is_discrete: bool = False  # a count, or a gaussian trait with few values
    strata: Strata | None = None  # of such a trait, unless all its samples are alike
    extra_spread: Array | None = None  # each residual's relative spread beyond √Λ, where the covariates predict one
    cases: Array | None = None  # marks them, for a trait that has such
    follow_up: FollowUp | None = None  # as in Observations
    given_mu: Projection | None = None  # with the variance that follows from μ, where Λ is another

    @property
    def has_covariates(self) -> bool:
        return self.projection.basis.shape[1] > 1

    @property
    def spread(self) -> Array:
        root = np.sqrt(self.projection.variance)
        return root if self.extra_spread is None else root * self.extra_spread

    @property
    def has_unequal_spread(self) -> bool:
        """Whether the user is told of it. A discrete trait gets its allowance however small that is."""
        if self.extra_spread is None:
            return False
        return self.strata is None or bool(np.log(self.extra_spread).std() > NOTABLE_SPREAD)

    def skewness_and_kurtosis(self) -> tuple[float, float]:
        """Both are 0 for normal residuals."""
        z = self.residuals / self.residuals.std()
        return float(np.mean(z * z * z)), float(np.mean(np.square(z * z)) - 3)

    def design_with(self, doses: Array) -> Array:
        """Returns (n, q + variants): columns that span the covariates, and then these (variants, n) doses, centred."""
        covariates = self.projection.basis / np.sqrt(self.projection.variance)[:, None]
        return np.column_stack([covariates, doses.T - doses.mean(axis=1)])

    def with_strata(self, basis: Array, predictor: Array, known_spread: Array) -> "Fit":
        """Returns the fit as that of a discrete trait. One stratum of all the samples is the same as none."""
        strata, spread = strata_and_spread(self.residuals / self.spread / known_spread, basis, predictor)
        if len(strata) == 1:
            return replace(self, is_discrete=True)
        return replace(self, is_discrete=True, strata=strata, extra_spread=known_spread * spread)


class Family(ABC):
    """Scores are Gᵀ times the fit's residuals, and Σ comes from its Projection, in every family."""

    noun: ClassVar[str]  # for one of its values, in messages
    link: ClassVar[Link | None] = None  # the scale of its effects, unless that is the trait's own
    effect: ClassVar[str | None] = None  # what the exponential of such an effect is called
    is_linear = False  # Λ = I, so traits with one design share Σ, and --transform applies
    is_binary = False  # its values are cases and controls
    has_cases = False  # or events; its single variants' p-values then allow for there being few
    needs_follow_up = False
    takes_words = False  # such as yes and no, for 1 and 0
    fits_a_summary = False  # the format of .qsum provides for it
    # The values that a mean can only approach, with what is said of a category whose samples all have one.
    extremes: ClassVar[Mapping[float, str]] = {}

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def impossible(self, values: Array) -> Array:
        """Marks the values that no trait of this family can have. NaN is missing, and never marked."""
        return np.zeros(len(values), bool)

    @abstractmethod
    def fit(self, observed: Observations) -> Fit:
        """Raises UnusableTrait where there is no fit."""

    def refit(self, fit: Fit, doses: Array, offset: Array, near: Array) -> tuple[Fit, Array]:
        """Adds variants, (variants, n), and an offset to a fit, with Firth's penalty. Also returns their effects.

        The variants follow the covariates in the new Projection. `near` is a guess at the new μ.
        """
        assert self.link
        y = np.rint(fit.mu + fit.residuals)
        design = fit.design_with(doses)
        coefficients, mu, projection = firth_fit(y, design, offset, near, self.link)
        residuals = projection.remove_covariates(y - mu)
        _, dispersion = self.scale_and_dispersion(residuals**2 @ (1 / projection.variance) / (len(y) - design.shape[1]))
        refitted = replace(fit, projection=projection, mu=mu, residuals=residuals, dispersion=dispersion)
        return refitted, coefficients[fit.projection.basis.shape[1] :]

    @abstractmethod
    def resample(self, model: "NullModel", seed: int, replicates: range) -> Array:
        """Draws (replicates, n) pseudo-residuals from the trait's own distribution."""

    def resample_compactly(self, model: "NullModel") -> "DrawForm | None":
        """Gives draws like those of `resample` in a smaller and faster form, where that is safe."""
        return None

    @abstractmethod
    def copula_share(self, fit: Fit, kinship: Kinship) -> float:
        """Estimates the ρ of copula.py, with which replicates of related samples are drawn."""

    def scale_and_dispersion(self, variance: float) -> tuple[float, float]:
        """Among relatives, gives the further √φ and the dispersion, from eᵀPe / (n − q). By default both are fixed."""
        return 1.0, 1.0

    def cumulants(self, fit: Fit) -> Array:
        """Returns (n, 4): the 2nd, 3rd, 4th and 6th cumulant of each residual that `resample` draws.

        By default that is one of its stratum's standardised residuals, times its own spread.
        """
        strata = fit.strata or Strata.of_all(len(fit.mu))
        standardised = fit.residuals / fit.spread
        moments = strata.means((standardised - strata.means(standardised))[:, None] ** ORDERS)
        return from_central_moments(moments) * fit.spread[:, None] ** ORDERS

    @abstractmethod
    def test_variants(self, model: "NullModel", carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        """Gives each variant's effect and p-value by itself."""

    def advise(self, info: TraitInfo, fit: Fit) -> None:  # noqa: B027
        """Logs what the user should know of the fit."""
