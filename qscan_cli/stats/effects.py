"""The effect of a burden, or of a variant in each study, where only scores are at hand.

For a trait that is not linear, φU/Σ is one step from the null, and gives log odds of 14 where the truth is 3. So the
burden is taken as c alike carriers of risk f, with its own variance and skew. Their cases follow from the score.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.families import family_named
from qscan_cli.stats.glm import Link
from qscan_cli.stats.scores import Band
from qscan_cli.stats.single_variants import SMALLEST_P

BISECTIONS = 60
LARGEST_EFFECT = 100.0  # for one allele, on the scale of the link


class Effect(NamedTuple):
    beta: float
    se: float


NO_EFFECT = Effect(math.nan, math.nan)


class AlikeCarriers(NamedTuple):
    """Carriers with one dose and one risk, whose outcomes add up to a binomial or Poisson number of cases."""

    number: float
    dose: float
    risk: float
    cases: float
    link: Link

    @classmethod
    def of(cls, score: float, variance: float, dose: float, risk: float, link: Link) -> "AlikeCarriers":
        number = variance / (dose**2 * float(link.variance(np.array(risk))))
        return cls(number, dose, risk, float(np.clip(number * risk + score / dose, 0, number * link.means[1])), link)

    def mean_at(self, beta: float) -> float:
        mean = self.link.mean(self.link.predictor(np.array(self.risk)) + beta * self.dose)
        return float(np.clip(mean, *self.link.means))

    def firth_effect(self, dispersion: float) -> Effect:
        """Firth's penalty adds half a case, and for a binary trait half a control."""
        mean = np.array((self.cases + 0.5) / (self.number + 1 / self.link.means[1]))
        beta = self.link.predictor(mean) - self.link.predictor(np.array(self.risk))
        return Effect(
            float(beta) / self.dose, math.sqrt(dispersion / (self.number * self.link.variance(mean))) / self.dose
        )


def burden_effect(info: TraitInfo, band: Band, scores: Array, mac: Array, risks: Array, included: Array) -> Effect:
    """Estimates the effect of the sum of the `included` variants' doses; NaN where the covariates explain that.

    The band holds all of Σ. Without `risks`, which a linear trait and an old saved scan lack, it gives φU/Σ.
    """
    upper = band.upper_triangle()[np.ix_(included, included)]
    with_the_burden = upper.sum(axis=0) + upper.sum(axis=1) - np.diag(upper)  # each variant's covariance
    variance = float(with_the_burden.sum())
    if variance <= NO_VARIANCE * band.unadjusted[included].sum():
        return NO_EFFECT
    score = float(scores[included].sum())
    link = family_named(info.family).link
    if link is None or np.isnan(risks[included]).any():
        return Effect(info.residual_sd * score / variance, info.residual_sd * math.sqrt(info.dispersion / variance))
    # The third cumulant over the second is the carriers' dose. With v for a sample's variance, Σb³v is about the sum
    # over the variants of (Σgbv)² / Σgv, which allows for LD and for homozygotes.
    mac, risks = mac[included], risks[included]
    dose = float(np.sum(with_the_burden**2 / (mac * link.variance(risks)))) / variance
    return AlikeCarriers.of(score, variance, dose, float(np.average(risks, weights=mac)), link).firth_effect(
        info.dispersion
    )


class StudyEffects(NamedTuple):
    """One variant in each study of a meta-analysis."""

    scores: list[float]  # NaN for a study without the variant, like the next
    effects: list[Effect]
    p_heterogeneity: float  # NaN with fewer than two studies


def study_effects(info: TraitInfo, by_study: Array) -> StudyEffects:
    """`by_study` is (4, studies), as in ScoreBatch. A linear trait gets Cochran's test, and a binary one the ratio of
    the likelihoods, since Cochran's takes two carriers who are both cases for a contradiction."""
    columns = [study.column for study in info.studies]
    present = [k for k in columns if k is not None and by_study[1, k] > 0]
    scores, variances, mac, risks = by_study[:, present]
    link = family_named(info.family).link
    if link is None or np.isnan(risks).any():
        effects = list(map(Effect, info.residual_sd * scores / variances, info.residual_sd / np.sqrt(variances)))
        statistic = float(np.sum(scores**2 / variances) - scores.sum() ** 2 / (variances.sum() or 1))
    else:
        doses = variances / (mac * link.variance(risks))
        carriers = [AlikeCarriers.of(*own, link) for own in zip(scores, variances, doses, risks, strict=True)]
        effects = [own.firth_effect(1) for own in carriers]
        statistic = _deviance_of_one_effect(carriers)
    p = float(special.chdtrc(len(present) - 1, max(0, statistic))) if len(present) > 1 else math.nan
    return StudyEffects(
        [scores[present.index(k)] if k in present else math.nan for k in columns],
        [effects[present.index(k)] if k in present else NO_EFFECT for k in columns],
        float(np.maximum(SMALLEST_P, p)),
    )


def _deviance_of_one_effect(studies: Sequence[AlikeCarriers]) -> float:
    """Gives the binomial deviance of the best effect that all the studies share."""
    low, high = -LARGEST_EFFECT, LARGEST_EFFECT
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        slope = sum(own.dose * (own.cases - own.number * own.mean_at(middle)) for own in studies)
        low, high = (middle, high) if slope > 0 else (low, middle)
    deviance = 0.0
    for own in studies:
        expected = own.number * own.mean_at(low)
        controls = max(0.0, own.number - own.cases)
        deviance += 2 * (special.rel_entr(own.cases, expected) + special.rel_entr(controls, own.number - expected))
    return deviance
