"""The regions of a finished scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.genotypes.block import variant_name
from qscan_cli.regions import Region
from qscan_cli.results.part import Part, Stretch, Tally
from qscan_cli.settings import Settings
from qscan_cli.stats import selection
from qscan_cli.stats.pvalues import set_tests
from qscan_cli.stats.threshold import exceeds
from qscan_cli.stats.windows import Windows, upper_triangle


@dataclass(frozen=True)
class Finding:
    """A listed region."""

    key: str  # R1 for a trait's best
    chrom: str
    statistic: float
    significant: bool
    stretch: Stretch
    within: slice  # its variants in the stretch

    @cached_property
    def variants(self) -> Array:
        return self.stretch.variants[self.within]

    @cached_property
    def labels(self) -> Array:
        return self.stretch.labels[self.within]

    @cached_property
    def place(self) -> Region:
        return Region(self.chrom, int(self.variants["pos"][0]), int(self.variants["pos"][-1]))

    @property
    def order(self) -> tuple[object, ...]:
        return self.place.order, self.stretch.first + self.within.start, len(self.variants)

    def name(self, j: int) -> str:
        return variant_name(self.chrom, self.variants["pos"][j], self.labels[j])

    def set_tests(self, dispersion: float) -> tuple[float, float]:
        """The p-values of SKAT and of the burden test."""
        upper = upper_triangle(self.stretch.band, self.within.start, self.within.stop)
        scores = self.variants["score"] * self.variants["weight"] / np.sqrt(dispersion)
        skat, burden = set_tests(upper, self.variants["unadjusted"].sum(), scores[:, None])
        return skat[0], burden[0]

    def lead(self) -> int:
        """The variant with the smallest p-value; of equals, the first with the largest z-score."""
        p, variants = np.nan_to_num(self.variants["p"], nan=2.0), self.variants
        equal = p <= p.min() * (1 + 1e-7)
        size = np.where(equal, variants["score"] ** 2 / np.maximum(variants["variance"], 1e-300), -1.0)
        return int(np.argmax(size >= size.max() * (1 - 1e-7) if size.max() > 0 else equal))


def find_regions(part: Part, tally: Tally) -> list[Finding]:
    """The significant regions, and at least the `top` best, and at least one: best first."""
    settings, floor, threshold = part.settings, tally.floor(part.settings), tally.threshold(part.settings)
    wanted, found = max(1, settings.top), list[Finding]()
    for chain in _chains(tally.stretches):
        chrom = part.runs[chain[0].run].region.chrom
        for rank, (value, stretch, within) in enumerate(_select(chain, settings, floor)):
            if rank >= wanted and not exceeds(value, threshold):
                break
            found.append(Finding("", chrom, value, exceeds(value, threshold), stretch, within))
    found.sort(key=lambda region: region.order)
    places = np.arange(len(found))
    order = selection.best_first(np.array([region.statistic for region in found]), places, places)
    ranked = (replace(found[k], key=f"R{rank}") for rank, k in enumerate(order.tolist(), 1))
    return [region for rank, region in enumerate(ranked) if region.significant or rank < wanted]


def _chains(stretches: Sequence[Stretch]) -> list[list[Stretch]]:
    """Stretches that share variants. Windows of different chains cannot overlap, so each is selected alone."""
    chains: list[list[Stretch]] = []
    for stretch in sorted(stretches, key=lambda each: (each.run, each.first)):
        last = chains[-1][-1] if chains else None
        if last and last.run == stretch.run and stretch.first < last.first + len(last.variants):
            chains[-1].append(stretch)
        else:
            chains.append([stretch])
    return chains


def _select(chain: Sequence[Stretch], settings: Settings, floor: float) -> Iterator[tuple[float, Stretch, slice]]:
    candidates = []
    for k, stretch in enumerate(chain):
        variants = stretch.variants
        band, unadjusted = np.ascontiguousarray(stretch.band), variants["unadjusted"].copy()
        windows = Windows(settings.statistic, band, unadjusted, len(stretch.best), settings.lmin)
        values = windows.statistics(variants["score"] * variants["weight"])
        starts, extra = np.nonzero((values >= floor) & (values > -np.inf))
        lengths, owners = extra + settings.lmin, np.full(len(starts), k)
        candidates.append((values[starts, extra], stretch.first + starts, lengths, owners))
    values, starts, lengths, owners = map(np.concatenate, zip(*candidates, strict=True))
    for i in selection.select(values, starts, lengths, settings.lmax, settings.overlap).tolist():
        start = int(starts[i]) - chain[owners[i]].first
        yield float(values[i]), chain[owners[i]], slice(start, start + int(lengths[i]))


class Findings:
    """A whole scan with its regions chosen."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.regions = {tally.info.name: find_regions(part, tally) for tally in part.tallies if tally.stretches}

    def best(self, tally: Tally) -> Finding | None:
        return next(iter(self.regions.get(tally.info.name, [])), None)

    def significant(self, tally: Tally) -> list[Finding]:
        """Best first."""
        return [region for region in self.regions.get(tally.info.name, []) if region.significant]

    def listed(self, tally: Tally) -> list[Finding]:
        """In genome order."""
        ranked = enumerate(self.regions.get(tally.info.name, []))
        listed = (region for rank, region in ranked if region.significant or rank < self.part.settings.top)
        return sorted(listed, key=lambda region: region.order)

    def n_variants(self, tally: Tally) -> int:
        """Those in runs long enough for a window."""
        kept = tally.kept(len(self.part.runs))
        return int(kept[kept >= self.part.settings.lmin].sum())
