"""Writes a summary's sites and variants as they come, and then their indexes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qscan_cli.stats.moments import Moments
from qscan_cli.summaries import columns
from qscan_cli.summaries.columns import BAND_INDEX, SITES_INDEX, Fate, ListedSites, TraitScores
from qscan_cli.summaries.format import FrameWriter

SITES_IN_A_FRAME = 8192
NUMBERS_IN_A_FRAME = 2 << 20  # of the band, were it dense, and the loadings


class SummaryWriter:
    """Cuts sites and variants into frames. Sample sets and groups go by any numbers of the caller's."""

    def __init__(self, frames: FrameWriter, band: int) -> None:
        self._frames = frames
        self._band = band
        self._site_frames = defaultdict[int, list[tuple[int, ...]]](list)
        self._band_frames = defaultdict[int, list[tuple[int, ...]]](list)
        self._waiting = defaultdict[int, list[ListedSites]](list)
        self._segment = 0  # of the sites that wait

    def add_sites(self, sample_set: int, segment: int, sites: ListedSites) -> None:
        if segment != self._segment:
            for unfinished in list(self._waiting):
                self._write_sites(unfinished, least=1)
            self._segment = segment
        self._waiting[sample_set].append(sites)
        self._write_sites(sample_set, least=SITES_IN_A_FRAME)

    def _write_sites(self, sample_set: int, least: int) -> None:
        waiting = self._waiting[sample_set]
        while sum(map(len, waiting)) >= least:
            joined = ListedSites.join(waiting)
            sites = joined[:SITES_IN_A_FRAME]
            waiting[:] = [joined[SITES_IN_A_FRAME:]]
            kept = int(np.count_nonzero(sites.fates == Fate.KEPT))
            offset = self._frames.add(columns.encode_sites(sites))
            self._site_frames[sample_set].append((self._segment, *sites.pos[[0, -1]], len(sites), kept, offset))
        if least == 1:
            waiting.clear()

    def add_variants(self, group: int, segment: int, moments: Moments, traits: Sequence[TraitScores]) -> None:
        """Writes the moments and scores of the next variants that the group's sample set kept."""
        step = min(SITES_IN_A_FRAME, NUMBERS_IN_A_FRAME // (self._band + moments.loadings.shape[1]))
        for rows in (slice(first, first + step) for first in range(0, len(moments), step)):
            part = moments[rows]
            self._band_frames[group].append((segment, len(part), self._frames.add(columns.encode_moments(part))))
            for scores, shares in traits:
                own = TraitScores(scores[rows], None if shares is None else shares[rows])
                self._frames.add(columns.encode_scores(own))

    def index_sites(self, sample_set: int) -> int:
        """Writes the sites that still wait and the index of all, and returns the index's offset."""
        self._write_sites(sample_set, least=1)
        return self._frames.add(np.array(self._site_frames[sample_set], SITES_INDEX).tobytes())

    def index_variants(self, group: int) -> int:
        return self._frames.add(np.array(self._band_frames[group], BAND_INDEX).tobytes())
