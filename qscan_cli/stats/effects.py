"""The effect of a burden, or of a variant in each study, where only scores are at hand.

For a trait that is not linear, φU/Σ is one step from the null, and gives log odds of 14 where the truth is 3. So each
variant is taken to have alike carriers, whose number and dose give its score both its variance and its range.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.families import family_named
from qscan_cli.stats.glm import EPSILON, Link
from qscan_cli.stats.scores import Band
from qscan_cli.stats.single_variants import SMALLEST_P

BISECTIONS = 40
LARGEST_EFFECT = 100.0  # on the scale of the link
LEAST_DOSE = 1e-3  # for a variant that the covariates or the other variants cancel


class Effect(NamedTuple):
    beta: float
    se: float


NO_EFFECT = Effect(math.nan, math.nan)


class AlikeCarriers(NamedTuple):
    """Groups of carriers. Each has one dose and one risk, and a binomial or Poisson number of cases."""

    number: Array
    dose: Array
    risk: Array
    link: Link

    @classmethod
    def of(cls, variances: Array, mac: Array, risks: Array, link: Link) -> "AlikeCarriers":
        """Each group has `mac` alleles, and adds one of `variances` to that of the score."""
        doses = np.maximum(variances / (mac * link.variance(risks)), LEAST_DOSE)
        return cls(mac / doses * variances.sum() / (mac * doses @ link.variance(risks)), doses, risks, link)

    def means(self, beta: float) -> Array:
        shift = np.clip(beta * self.dose, -LARGEST_EFFECT, LARGEST_EFFECT)
        return np.clip(self.link.mean(self.link.predictor(self.risk) + shift), *self.link.means)

    def score(self, means: Array | float) -> float:
        """Gives the expected score, were these the carriers' means."""
        return float(self.number * self.dose @ (means - self.risk))

    def firth_effect(self, score: float, dispersion: float = 1) -> Effect:
        """For one group, Firth's penalty adds half a case, and for a binary trait half a control."""
        least, most = map(self.score, self.link.means)
        possible = min(max(score, least), most)  # among relatives, a score may lie beyond

        def information(means: Array) -> Array:
            return self.number * self.dose**2 * self.link.variance(means)

        def excess(beta: float) -> float:
            means = self.means(beta)
            weights = information(means)
            skew = self.dose * (1 - 2 * means / self.link.means[1]) @ weights / weights.sum()
            return self.score(means) - skew / 2 - possible

        beta = _root(excess)
        return Effect(beta, math.sqrt(dispersion / information(self.means(beta)).sum()))

    def deviance_of_one_effect(self, scores: Array) -> float:
        """Gives the binomial deviance of the best effect that all the groups, which have these scores, share."""
        cases = np.clip(self.number * self.risk + scores / self.dose, 0, self.number)
        observed = self.score(cases / self.number)
        expected = self.number * self.means(_root(lambda beta: self.score(self.means(beta)) - observed))
        of_controls = special.rel_entr(self.number - cases, self.number - expected)
        return 2 * float(np.sum(special.rel_entr(cases, expected) + of_controls))


def _root(rising: Callable[[float], float]) -> float:
    low, high = -LARGEST_EFFECT, LARGEST_EFFECT
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


def _one_step(info: TraitInfo, score: float, variance: float) -> Effect:
    return Effect(info.residual_sd * score / variance, info.residual_sd * math.sqrt(info.dispersion / variance))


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
        return _one_step(info, score, variance)
    # A group's dose is then its carriers' mean burden, which allows for LD and for homozygotes.
    carriers = AlikeCarriers.of(with_the_burden, mac[included], np.clip(risks[included], EPSILON, link.means[1]), link)
    return carriers.firth_effect(score, info.dispersion)


class StudyEffects(NamedTuple):
    """One variant in each study of a meta-analysis."""

    scores: list[float]  # NaN for a study without the variant, like the next
    effects: list[Effect]
    p_heterogeneity: float  # NaN with fewer than two studies
    one_step: Effect | None  # of all the studies, where their own are φU/Σ too


def study_effects(info: TraitInfo, by_study: Array) -> StudyEffects:
    """`by_study` is (4, studies), as in ScoreBatch. A linear trait gets Cochran's test, and a binary one the ratio of
    the likelihoods, since Cochran's takes two carriers who are both cases for a contradiction."""
    columns = [study.column for study in info.studies]
    present = [k for k in columns if k is not None and by_study[1, k] > 0]
    if not present:
        return StudyEffects([math.nan] * len(columns), [NO_EFFECT] * len(columns), math.nan, None)
    scores, variances, mac, risks = by_study[:, present]
    link = family_named(info.family).link
    if link is None or np.isnan(risks).any():
        effects = [_one_step(info, score, variance) for score, variance in zip(scores, variances, strict=True)]
        one_step = _one_step(info, scores.sum(), variances.sum())
        statistic = float(variances @ (scores / variances - scores.sum() / variances.sum()) ** 2)
    else:
        effects = [
            AlikeCarriers.of(variances[[k]], mac[[k]], risks[[k]], link).firth_effect(score)
            for k, score in enumerate(scores)
        ]
        one_step = None
        statistic = AlikeCarriers.of(variances, mac, risks, link).deviance_of_one_effect(scores)
    p = float(special.chdtrc(len(present) - 1, max(0, statistic))) if len(present) > 1 else math.nan
    return StudyEffects(
        [scores[present.index(k)] if k in present else math.nan for k in columns],
        [effects[present.index(k)] if k in present else NO_EFFECT for k in columns],
        float(np.maximum(SMALLEST_P, p)),
        one_step,
    )
