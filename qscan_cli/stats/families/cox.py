"""A time to an event: Cox's model, and martingale residuals δ − Ĥ that are permuted within strata.

Ĥ depends on a sample's own outcome, so weighting Σ by it would make the trait unlike its replicates. Λ is therefore the
chance of an event, given the covariates and the time of entry. Only effects rest on Ĥ, as the offset of a count.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import UnusableTrait, some
from qscan_cli.stats.copula import matched_share
from qscan_cli.stats.cumulants import ORDERS
from qscan_cli.stats.draws import permuted_residuals
from qscan_cli.stats.family import Family, Fit, Observations
from qscan_cli.stats.glm import LOG_LINEAR, firth_fit
from qscan_cli.stats.hazards import FollowUp, maximised
from qscan_cli.stats.kinship import Kinship
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.scores import Projection, tall_qr
from qscan_cli.stats.single_variants import VariantTests, firth_tests

LEAST_VARIANCE = 1e-8  # of a sample that can have no event
LEAST_CHANCE = 1e-6  # below it, the logistic fit has run off
EXPLAINED = 1e-3  # the share of the residuals' variance that is left where a covariate orders the times
NEW_DIRECTION = 1e-6
MOST_ROUNDS, SAME_BASELINE = 50, 1e-5


class Cox(Family):
    noun = "time"
    link = LOG_LINEAR
    effect = "hazard ratio"
    has_cases = needs_follow_up = True

    def fit(self, observed: Observations) -> Fit:
        follow_up, design = observed.follow_up, observed.design
        assert follow_up
        events = follow_up.events
        if not events.any():
            raise UnusableTrait(f"it has no event among the {len(events):,} samples that are left")
        basis = tall_qr(design)[0]
        predictor = follow_up.fit(basis[:, 1:])
        hazards = None if predictor is None else np.exp(predictor) * follow_up.baseline(np.exp(predictor))
        if hazards is None or np.sum((events - hazards) ** 2) < EXPLAINED * events.sum():
            cause = f"one of {some(observed.names, 8)} tells" if observed.names else "nobody else is at risk at"
            raise UnusableTrait(f"the null model does not converge: {cause} the times of its events")
        basis = _with_entries(basis, follow_up)
        log_odds = _log_odds_of_an_event(events, basis)
        chances = special.expit(log_odds)
        variance = np.maximum(np.where(chances < LEAST_CHANCE, hazards, chances), LEAST_VARIANCE)
        fit = Fit(
            self,
            Projection.of(design, variance),
            hazards,
            events - hazards,
            cases=events,
            follow_up=follow_up,
            given_mu=Projection.of(design, np.maximum(hazards, LEAST_VARIANCE)),
        )
        return fit.with_strata(basis, log_odds, np.ones(len(events)))

    def refit(self, fit: Fit, doses: Array, offset: Array, near: Array) -> tuple[Fit, Array]:
        """It goes back and forth between the baseline and Firth's fit of a count. Common variants need no replicates,
        so the new Λ is Ĥ."""
        follow_up = fit.follow_up
        assert follow_up
        design = fit.design_with(doses)
        is_at_risk = fit.mu > LEAST_VARIANCE
        risks, before = np.exp(offset - offset.mean()), None
        for _ in range(MOST_ROUNDS):
            baseline = np.where(is_at_risk, follow_up.baseline(risks), 1.0)
            known = (offset + np.log(baseline))[is_at_risk]
            coefficients, _, _ = firth_fit(
                follow_up.events[is_at_risk], design[is_at_risk], known, near[is_at_risk], LOG_LINEAR
            )
            predictor = offset + design @ coefficients
            risks = np.exp(predictor - predictor.max()) * is_at_risk
            near = risks * follow_up.baseline(risks)
            if before is not None and np.std((predictor - before)[is_at_risk]) < SAME_BASELINE:
                break
            before = predictor
        projection = Projection.of(design, np.maximum(near, LEAST_VARIANCE))
        residuals = projection.remove_covariates(follow_up.events - near)
        refitted = replace(fit, projection=projection, given_mu=projection, mu=near, residuals=residuals)
        return refitted, coefficients[fit.projection.basis.shape[1] :]

    def cumulants(self, fit: Fit) -> Array:
        if fit.projection is fit.given_mu:  # after `refit`, they are those of a count
            return np.repeat(fit.projection.variance[:, None], len(ORDERS), axis=1)
        return super().cumulants(fit)

    def resample(self, model: NullModel, seed: int, replicates: range) -> Array:
        return permuted_residuals(model, seed, replicates)

    def copula_share(self, fit: Fit, kinship: Kinship) -> float:
        return matched_share(fit, kinship)

    def test_variants(self, model: NullModel, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        return firth_tests(model, carriers, scores, variances, binary=False)


def _with_entries(basis: Array, follow_up: FollowUp) -> Array:
    if follow_up.entries is None:
        return basis
    centred = follow_up.entries - follow_up.entries.mean()
    rest = centred - basis @ (centred @ basis)
    size = np.linalg.norm(rest)
    return np.column_stack([basis, rest / size]) if size > NEW_DIRECTION * np.linalg.norm(centred) > 0 else basis


def _log_odds_of_an_event(events: Array, basis: Array) -> Array:
    """Where the events are constant or separated, the chances go to their limit."""

    def log_likelihood(predictor: Array) -> float:
        return special.log_expit(np.where(events, predictor, -predictor)).sum()

    def slopes(predictor: Array) -> tuple[Array, Array]:
        chances = special.expit(predictor)
        return (events - chances) @ basis, (basis.T * (chances * (1 - chances))) @ basis

    limit = np.where(events, 1, -1) * -special.logit(LEAST_VARIANCE)
    if events.all():
        return limit
    found = maximised(basis, np.full(len(events), special.logit(events.mean())), log_likelihood, slopes)
    return limit if found is None else found


FAMILY = Cox()
