"""Plants signal regions on genotypes, and draws traits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.stats.families.binomial import pareto_cases
from qscan_cli.stats.kinship import BlockDiagonal

APART = 200  # variants between planted regions: the default Lmax, so that no window joins two
ATTEMPTS = 1000  # to place each region
COVARIATE_EFFECT = 0.5
YEARS_OF_FOLLOW_UP = (5, 15)


@dataclass(frozen=True)
class Signal:
    trait: int
    interval: Interval
    segment: Interval
    first: int  # among the segment's rare variants
    size: int
    causal: Array  # indexes in the segment, both ends of the region among them
    signs: Array


class Planter:
    """Reads the genotypes twice: to place the regions, and to add up their effects."""

    def __init__(self, dataset: Dataset, intervals: Sequence[Interval] = ()) -> None:
        self._dataset, self._intervals = dataset, intervals
        positions = defaultdict(list)
        for segment, variants in self._rare_variants():
            positions[segment].append(variants.pos.astype(np.int32))
        self.positions = {segment: np.concatenate(pos) for segment, pos in positions.items()}

    def _rare_variants(self) -> Iterator[tuple[Interval, FilteredBlock]]:
        stream = BlockStream(self._dataset, self._intervals, Filters.of_everyone(len(self._dataset.samples)))
        for segment, (block,) in stream:
            yield stream.coverage.segments[segment].interval, block
        stream.coverage.check_asked()

    def plant(self, scenario: Scenario, rng: np.random.Generator) -> tuple[Array, list[Signal]]:
        """Each trait's genetic values, (traits, samples), and its regions."""
        signals = [signal for trait in range(scenario.traits) for signal in self._place(trait, scenario, rng)]
        values = np.zeros((scenario.traits, len(self._dataset.samples)))
        seen = defaultdict[Interval, int](int)
        for segment, variants in self._rare_variants():
            first = seen[segment]
            seen[segment] += len(variants)
            for signal in signals:
                if signal.first >= seen[segment] or signal.first + signal.size <= first or signal.segment != segment:
                    continue
                for j, sign in zip(signal.causal - first, signal.signs, strict=True):
                    if 0 <= j < len(variants):
                        size = abs(np.log10(variants.maf[j])) if scenario.effect_model == "maf" else 1.0
                        samples, doses = variants.carriers.of(j)
                        values[signal.trait, samples] += sign * scenario.effect * size * doses
        return values, signals

    def _place(self, trait: int, scenario: Scenario, rng: np.random.Generator) -> list[Signal]:
        segments = list(self.positions)
        ends = np.cumsum([len(pos) for pos in self.positions.values()])
        signals: list[Signal] = []
        n_variants = int(ends[-1]) if len(ends) else 0
        for _ in range(ATTEMPTS * scenario.regions if n_variants else 0):
            size = int(rng.integers(scenario.min_variants, scenario.max_variants + 1))
            following = scenario.gap is not None and bool(signals)
            if following:
                segment = signals[-1].segment
                first = int(np.searchsorted(self.positions[segment], signals[-1].interval.end + (scenario.gap or 0)))
            else:
                index = int(rng.integers(ends[-1]))
                k = int(np.searchsorted(ends, index, "right"))
                segment = segments[k]
                first = index - int(ends[k]) + len(self.positions[segments[k]])
            near = (other for other in signals if other.segment == segment and not following)
            if first + size > len(self.positions[segment]):
                signals = [] if following else signals
            elif not any(-size - APART < first - other.first < other.size + APART for other in near):
                signals.append(self._signal(trait, segment, first, size, scenario, rng))
                if len(signals) == scenario.regions:
                    return signals
        raise QscanError(
            f"{scenario.regions:,} regions do not fit among the {n_variants:,} rare variants: "
            "use more sequence, or lower --regions, --max-variants or --gap"
        )

    def _signal(
        self, trait: int, segment: Interval, first: int, size: int, scenario: Scenario, rng: np.random.Generator
    ) -> Signal:
        inner = rng.choice(np.arange(1, size - 1), max(2, round(size**scenario.sparsity)) - 2, replace=False)
        causal = first + np.sort([0, size - 1, *inner])
        positive = int(scenario.positive * len(causal) + rng.random())  # rounded at random, so right on average
        signs = np.where(rng.permutation(len(causal)) < positive, 1, -1)
        interval = Interval(segment.chrom, *self.positions[segment][causal[[0, -1]]].tolist())
        return Signal(trait, interval, segment, first, size, causal, signs)


def draw_covariates(n: int, rng: np.random.Generator) -> Array:
    """Draws two covariates, (n, 2): a standard normal one, and a Bernoulli(0.5) one."""
    return np.column_stack([np.round(rng.standard_normal(n), 6), rng.integers(0, 2, n)])


def draw_trait(
    genetic: Array, covariates: Array, scenario: Scenario, rng: np.random.Generator, root: BlockDiagonal | None = None
) -> Array:
    """Draws one trait: (n,), or (n, 2) for times and events.

    `root` is the square root of the noise's correlation, where relatives share some of it."""
    draw = {"gaussian": _draw_gaussian, "binomial": _draw_binary, "cox": _draw_times}[scenario.family]
    return draw(genetic + COVARIATE_EFFECT * covariates.sum(axis=1), scenario, rng, root)


def _draw_gaussian(linear: Array, scenario: Scenario, rng: np.random.Generator, root: BlockDiagonal | None) -> Array:
    noise = rng.standard_normal((1, len(linear)))
    return linear + (root.times(noise) if root else noise)[0]


def _draw_binary(linear: Array, scenario: Scenario, rng: np.random.Generator, root: BlockDiagonal | None) -> Array:
    uniforms = rng.random((1, len(linear)))
    if root:
        uniforms = special.ndtr(root.times(special.ndtri(uniforms)))
    # Sampling by case status changes only the intercept of a logistic model.
    cases = min(len(linear) - 1, max(1, round(scenario.case_share * len(linear))))
    reach = np.abs(linear).max() + 50
    intercept = optimize.brentq(lambda value: special.expit(value + linear).sum() - cases, -reach, reach)
    return pareto_cases(uniforms, special.expit(intercept + linear))[0].astype(float)


def _draw_times(linear: Array, scenario: Scenario, rng: np.random.Generator, root: BlockDiagonal | None) -> Array:
    """The hazard is constant, and follow-up ends evenly between 5 and 15 years."""
    noise = rng.standard_normal((1, len(linear)))
    onsets = -special.log_ndtr(-(root.times(noise) if root else noise)[0]) / np.exp(linear)
    ends = rng.uniform(*YEARS_OF_FOLLOW_UP, len(linear))
    onsets /= np.quantile(onsets / ends, scenario.case_share)
    return np.column_stack([np.minimum(onsets, ends), onsets <= ends])
