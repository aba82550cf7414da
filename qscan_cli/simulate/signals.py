"""Plants signal regions on genotypes, and draws traits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from qscan_cli.arrays import Array
from qscan_cli.errors import QscanError
from qscan_cli.genotypes.block import Variants
from qscan_cli.genotypes.dataset import Dataset, check_chromosomes
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.genotypes.walk import Walk
from qscan_cli.regions import Region
from qscan_cli.settings import Settings
from qscan_cli.simulate.design import Design
from qscan_cli.stats.draws import draw_cases
from qscan_cli.workers import Workers

APART = 200  # variants between planted regions: the default Lmax, so that no window joins two
COVARIATE_EFFECT = 0.5


@dataclass(frozen=True)
class Signal:
    trait: int
    place: Region
    run: Region
    first: int  # among the run's rare variants
    size: int
    causal: Array  # indexes in the run, both ends of the region among them
    signs: Array


class Planter:
    """Reads the genotypes twice: to place the regions, and to add up their effects."""

    def __init__(self, dataset: Dataset, regions: Sequence[Region] = ()) -> None:
        self._dataset, self._regions = dataset, regions
        pieces = defaultdict(list)
        for run, variants in self._rare_variants():
            pieces[run].append(variants.pos.astype(np.int32))
        self.positions = {run: np.concatenate(pos) for run, pos in pieces.items()}

    def _rare_variants(self) -> Iterator[tuple[Region, Variants]]:
        n, walk = len(self._dataset.samples), Walk(self._regions)
        rare = VariantFilter(np.arange(n), n, Settings())
        for run, block in walk.through(self._dataset.read(self._dataset.spans(self._regions), Workers())):
            yield run, rare.apply(block)[0]
        check_chromosomes(self._regions, walk.chromosomes)

    def plant(self, design: Design, rng: np.random.Generator) -> tuple[Array, list[Signal]]:
        """Each trait's genetic values, (traits, samples), and its regions."""
        signals = [signal for trait in range(design.traits) for signal in self._place(trait, design, rng)]
        values, seen = np.zeros((design.traits, len(self._dataset.samples))), defaultdict[Region, int](int)
        for run, variants in self._rare_variants():
            first, seen[run] = seen[run], seen[run] + len(variants)
            for signal in signals:
                if signal.first >= seen[run] or signal.first + signal.size <= first or signal.run != run:
                    continue
                for j, sign in zip(signal.causal - first, signal.signs, strict=True):
                    if 0 <= j < len(variants):
                        size = abs(np.log10(variants.maf[j])) if design.effect_model == "maf" else 1.0
                        entries = slice(variants.offsets[j], variants.offsets[j + 1])
                        effect = sign * design.effect * size
                        values[signal.trait, variants.samples[entries]] += effect * variants.doses[entries]
        return values, signals

    def _place(self, trait: int, design: Design, rng: np.random.Generator) -> list[Signal]:
        runs, ends = list(self.positions), np.cumsum([len(pos) for pos in self.positions.values()])
        signals: list[Signal] = []
        for _ in range(1000 * design.regions if len(ends) and ends[-1] else 0):
            size = int(rng.integers(design.min_variants, design.max_variants + 1))
            following = design.gap is not None and bool(signals)
            if following:
                run = signals[-1].run
                first = int(np.searchsorted(self.positions[run], signals[-1].place.end + (design.gap or 0)))
            else:
                index = int(rng.integers(ends[-1]))
                k = int(np.searchsorted(ends, index, "right"))
                run, first = runs[k], index - int(ends[k]) + len(self.positions[runs[k]])
            near = (each for each in signals if each.run == run and not following)
            if first + size > len(self.positions[run]):
                signals = [] if following else signals
            elif not any(first < each.first + each.size + APART and each.first < first + size + APART for each in near):
                signals.append(self._signal(trait, run, first, size, design, rng))
                if len(signals) == design.regions:
                    return signals
        raise QscanError(
            f"{design.regions:,} regions do not fit among the {int(ends[-1]) if len(ends) else 0:,} rare variants: "
            "use more sequence, or lower --regions, --max-variants or --gap"
        )

    def _signal(
        self, trait: int, run: Region, first: int, size: int, design: Design, rng: np.random.Generator
    ) -> Signal:
        inner = rng.choice(np.arange(1, size - 1), max(2, round(size**design.sparsity)) - 2, replace=False)
        causal = first + np.sort([0, size - 1, *inner])
        positive = int(design.positive * len(causal) + rng.random())  # rounded at random, so right on average
        signs = np.where(rng.permutation(len(causal)) < positive, 1, -1)
        place = Region(run.chrom, *self.positions[run][causal[[0, -1]]].tolist())
        return Signal(trait, place, run, first, size, causal, signs)


def draw_covariates(n: int, rng: np.random.Generator) -> Array:
    """(n, 2): standard normal, and Bernoulli(0.5)."""
    return np.column_stack([np.round(rng.standard_normal(n), 6), rng.integers(0, 2, n)])


def draw_trait(genetic: Array, covariates: Array, design: Design, rng: np.random.Generator) -> Array:
    linear = genetic + COVARIATE_EFFECT * covariates.sum(axis=1)
    if design.family == "gaussian":
        return linear + rng.standard_normal(len(linear))
    # Sampling by case status changes only the intercept of a logistic model.
    cases = min(len(linear) - 1, max(1, round(design.case_share * len(linear))))
    reach = np.abs(linear).max() + 50
    intercept = optimize.brentq(lambda value: special.expit(value + linear).sum() - cases, -reach, reach)
    return draw_cases(rng.random((1, len(linear))), special.expit(intercept + linear))[0].astype(float)
