"""The regions of a finished scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.genotypes.block import variant_name
from qscan_cli.regions import Region
from qscan_cli.results.part import Part, Stretch, Tally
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
    # One axis for all runs, in genome order, far enough apart that no window spans two.
    in_order = sorted(range(len(part.runs)), key=lambda run: (part.runs[run].region.order, part.runs[run].first))
    origin = {run: rank << 32 for rank, run in enumerate(in_order)}
    candidates = []
    for k, stretch in sorted(enumerate(tally.stretches), key=lambda pair: origin[pair[1].run] + pair[1].first):
        variants = stretch.variants
        band, unadjusted = np.ascontiguousarray(stretch.band), variants["unadjusted"].copy()
        windows = Windows(settings.statistic, band, unadjusted, len(stretch.best), settings.lmin)
        values = windows.statistics(variants["score"] * variants["weight"])
        starts, extra = np.nonzero((values >= floor) & (values > -np.inf))
        first = origin[stretch.run] + stretch.first
        candidates.append((values[starts, extra], first + starts, extra + settings.lmin, np.full(len(starts), k)))
    if not candidates:
        return []
    values, starts, lengths, owners = map(np.concatenate, zip(*candidates, strict=True))
    found: list[Finding] = []
    for i in selection.select(values, starts, lengths, settings.lmax, settings.overlap).tolist():
        significant = exceeds(values[i], threshold)
        if not significant and len(found) >= max(1, settings.top):
            break
        stretch = tally.stretches[owners[i]]
        start = int(starts[i]) - origin[stretch.run] - stretch.first
        chrom, within = part.runs[stretch.run].region.chrom, slice(start, start + int(lengths[i]))
        found.append(Finding(f"R{len(found) + 1}", chrom, float(values[i]), significant, stretch, within))
    return found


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
