"""The effect of a burden, or of a variant in each study, where only scores are at hand.

For a trait that is not linear, φU/Σ is one step from the null, and gives log odds of 14 where the truth is 3. So each
variant is taken to have alike carriers, whose number and dose give its score both its variance and its range.
"""

import math
from collections.abc import Callable, Sequence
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
OF_A_STUDY = 4  # the rows of `by_study` before its band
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

    def log_likelihood(self, score: float, beta: float) -> float:
        """Gives that of a binary trait's score at this effect, less that at none."""
        shift = np.clip(beta * self.dose, -LARGEST_EFFECT, LARGEST_EFFECT)
        least, most = (self.score(mean) for mean in self.link.means)
        possible = min(max(score, least), most)
        return beta * possible - self.number @ (np.log1p(self.risk * np.expm1(shift)) - self.risk * shift)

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
    burden = _Burden.of(info, band, scores, mac, risks, included)
    return burden.effect(info) if burden else NO_EFFECT


class _Burden(NamedTuple):
    score: float
    variance: float
    carriers: AlikeCarriers | None

    @classmethod
    def of(
        cls, info: TraitInfo, band: Band, scores: Array, mac: Array, risks: Array, included: Array
    ) -> "_Burden | None":
        upper = band.upper_triangle()[np.ix_(included, included)]
        with_the_burden = upper.sum(axis=0) + upper.sum(axis=1) - np.diag(upper)  # each variant's covariance
        score, variance = float(scores[included].sum()), float(with_the_burden.sum())
        if variance <= NO_VARIANCE * band.unadjusted[included].sum():
            return None
        family = family_named(info.family)
        if family.link is None or np.isnan(risks[included]).any():
            return cls(score, variance, None)
        risks = np.clip(risks[included], EPSILON, family.link.means[1])
        if family.needs_follow_up:  # its Λ is not μ, on which an effect rests
            with_the_burden = with_the_burden * mac[included] * risks / band.unadjusted[included]
        # A group's dose is then its carriers' mean burden, which allows for LD and for homozygotes.
        return cls(score, variance, AlikeCarriers.of(with_the_burden, mac[included], risks, family.link))

    def effect(self, info: TraitInfo) -> Effect:
        if self.carriers:
            return self.carriers.firth_effect(self.score, info.dispersion)
        return _one_step(info, self.score, self.variance)


def _best_deviance(burdens: Sequence[_Burden]) -> float:
    """Gives twice the log of the likelihood ratio of the best effect that these burdens share, against none."""
    score = sum(burden.score for burden in burdens)
    groups = [(burden.carriers, burden.score) for burden in burdens if burden.carriers]
    if len(groups) < len(burdens):
        return score**2 / sum(burden.variance for burden in burdens)
    beta = _root(lambda beta: sum(own.score(own.means(beta)) for own, _ in groups) - score)
    beta = np.clip(beta, *np.array([-1, 1]) * LARGEST_EFFECT / max(own.dose.max() for own, _ in groups))
    return max(0.0, 2 * sum(own.log_likelihood(own_score, beta) for own, own_score in groups))


class StudyBurden(NamedTuple):
    n_variants: int
    mac: float
    effect: Effect = NO_EFFECT
    p: float = math.nan


class StudyBurdens(NamedTuple):
    """A region's unweighted burden in each study of a meta-analysis."""

    burdens: list[StudyBurden]
    p_heterogeneity: float  # NaN with fewer than two studies
    are_known: bool  # a saved scan of 1.1 lacks the studies' covariances


def study_burdens(info: TraitInfo, by_study: Array, included: Array) -> StudyBurdens:
    """`by_study` is as in ScoreBatch. The p-values are of likelihood ratios: for a linear trait, Cochran's test."""
    are_known = not np.isnan(by_study[:, OF_A_STUDY:]).any()
    rows, burdens = [], []
    for study in info.studies:
        if study.column is None:
            rows.append(StudyBurden(0, 0))
            continue
        scores, variances, mac, risks = by_study[:, :OF_A_STUDY, study.column].T
        own = included[mac[included] > 0]
        rows.append(StudyBurden(len(own), float(mac[own].sum())))
        band = Band(np.ascontiguousarray(by_study[:, OF_A_STUDY:, study.column]), variances)
        if are_known and (burden := _Burden.of(info, band, scores, mac, risks, own[variances[own] > 0])):
            burdens.append(burden)
            rows[-1] = rows[-1]._replace(effect=burden.effect(info), p=_chi_square_p(1, _best_deviance([burden])))
    between = sum(_best_deviance([burden]) for burden in burdens) - _best_deviance(burdens) if burdens else 0
    return StudyBurdens(rows, _chi_square_p(len(burdens) - 1, between), are_known)


def _chi_square_p(degrees: int, statistic: float) -> float:
    return max(SMALLEST_P, float(special.chdtrc(degrees, max(0, statistic)))) if degrees > 0 else math.nan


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
    return StudyEffects(
        [scores[present.index(k)] if k in present else math.nan for k in columns],
        [effects[present.index(k)] if k in present else NO_EFFECT for k in columns],
        _chi_square_p(len(present) - 1, statistic),
        one_step,
    )
