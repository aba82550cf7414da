"""How a scan is fitted into memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.errors import QscanError
from qscan_cli.base.memory import LIBRARIES, memory_allowed
from qscan_cli.base.settings import Settings
from qscan_cli.kernels.simd import LANES
from qscan_cli.scores.analysis import Analysis
from qscan_cli.scores.batching import USUAL_BATCH, BatchSize
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.replicates import n_tiles, tile_bytes
from qscan_cli.stats.window_tests import Test, widest_reach

FLOAT = 8  # bytes, like the next two
CARRIER = 12  # its sample and dose
KEPT_DRAWS = 512 << 20  # beyond the first trait's; the other traits' draws are made again for each batch

MOST_GENES = 256  # in a batch
MAXIMA_OF_SETS = 1 << 21  # null maxima in a batch

TRAITS = "the number of traits (--pheno-name)"
BATCH_STARTS = USUAL_BATCH.starts
BATCH_CARRIERS = USUAL_BATCH.carriers  # as many may wait in all the sample sets together
FEWEST_BATCH_CARRIERS = 1 << 18
LONGER_BATCHES = 4  # where draws are made again, or long windows overlap: both cost the same for any size of batch
BASES_IN_A_USUAL_OVERLAP = 2000
BASES_BY_VARIANT = 3  # in the densest cohorts
BATCH_CELLS = 200 * 32768  # the most in a batch's tests' bands, or in its scores

TABLES_AS_WIDE_AS_THE_BAND = 3  # the band, and the windows' scales and cut-offs
TABLES_BY_TRAIT = 4  # scores, weighted scores, their terms, and the best of each start
TILES_WHILE_DRAWING = 4
VECTORS_BY_TRAIT = 3  # the fit, the residuals and their spread
SHARE_FOR_CANDIDATES = 1 / 3  # of what is left: selecting among them takes as much again


@dataclass(frozen=True)
class Sizing:
    kept_draws: int  # how many sets of replicates keep their draws
    batch: BatchSize
    candidate_bytes: int  # the most that candidate windows may take


def size_scan(analysis: Analysis, tests: Sequence[Test], drawing: bool, threads: int) -> Sizing:
    """Refuses a scan that cannot fit."""
    settings = analysis.settings
    lmax, long_bases = widest_reach(tests)
    n_tests = len(tests)
    n_scans = len(analysis.traits) * n_tests
    widest_group = max(len(group.traits) for group in analysis.groups)
    null = chosen_null(settings)
    models = [traits[0].model for group in analysis.groups for traits in group.by_replicates(null)] if drawing else []
    tiles = [tile_bytes(len(model.residuals), np.int16 if null.as_integers(model) else np.float32) for model in models]
    draws_bytes = n_tiles(settings.replicates) * np.cumsum([0, *tiles])  # of the first so many sets
    kept_draws = int(np.count_nonzero(draws_bytes[1:] <= draws_bytes[1:2] + KEPT_DRAWS))

    longer = LONGER_BATCHES if kept_draws < len(models) or long_bases > BASES_IN_A_USUAL_OVERLAP else 1
    n_tabled = sum(not test.is_long for test in tests)
    cells = BATCH_CELLS * (LONGER_BATCHES if long_bases else 1)
    batch = BatchSize(
        starts=min(BATCH_STARTS * longer, max(lmax, cells // max(lmax * n_tabled, widest_group))),
        carriers=max(BATCH_CARRIERS * longer // len(analysis.sample_sets), FEWEST_BATCH_CARRIERS),
        genes=max(1, min(MOST_GENES, MAXIMA_OF_SETS // (n_tests * settings.replicates))),
    )
    carriers = _carrier_bytes(analysis, batch, lmax)
    columns = n_tabled * TABLES_AS_WIDE_AS_THE_BAND * lmax + n_tests * (TABLES_BY_TRAIT * widest_group + LANES)
    for_each_thread = (
        FLOAT * (batch.starts + lmax + long_bases // BASES_BY_VARIANT) * columns + 2 * carriers
    )  # the carriers are also regrouped
    while_drawing = threads * TILES_WHILE_DRAWING * tile_bytes(analysis.most_samples) if drawing else 0
    top_regions = top_region_bytes(settings, n_scans)
    null_maxima = FLOAT * n_scans * settings.replicates

    needs = {
        "--replicates": int(draws_bytes[kept_draws]) + null_maxima + while_drawing,
        "--threads" if threads > 1 else "--lmax": threads * for_each_thread,
        TRAITS: _analysis_bytes(analysis, carriers),
        "--top": top_regions,
    }
    return Sizing(kept_draws, batch, top_regions + int(spare_memory(needs) * SHARE_FOR_CANDIDATES))


def check_summary_fits(analysis: Analysis, band: int, threads: int) -> None:
    carriers = _carrier_bytes(analysis, USUAL_BATCH, band)
    for_each_thread = 2 * FLOAT * (BATCH_STARTS + band) * band + 2 * carriers
    spare_memory(
        {
            "--threads" if threads > 1 else "--band": threads * for_each_thread,
            TRAITS: _analysis_bytes(analysis, carriers),
        }
    )


def _carrier_bytes(analysis: Analysis, batch: BatchSize, width: int) -> int:
    """A batch is at least twice as long as its band is wide, and with dosages every sample may be a carrier."""
    return CARRIER * (batch.carriers + (2 * width * analysis.most_samples if analysis.settings.field == "DS" else 0))


def _analysis_bytes(analysis: Analysis, carrier_bytes: int) -> int:
    """Adds up the fits, and the carriers that wait in each sample set."""
    shared = sum(group.traits[0].model.nbytes for group in analysis.groups)
    own = FLOAT * VECTORS_BY_TRAIT * analysis.most_samples * len(analysis.traits)
    return len(analysis.sample_sets) * carrier_bytes + shared + own


def top_region_bytes(settings: Settings, n_scans: int) -> int:
    return n_scans * max(1, settings.top) * FLOAT * (2 * settings.lmax) * settings.lmax


def spare_memory(needs: dict[str, int]) -> int:
    """Returns the memory that is left. `needs` go by what the user can lower."""
    allowed, needed = memory_allowed(), LIBRARIES + sum(needs.values())
    if needed > allowed:
        raise QscanError(
            f"this run needs about {needed / 1e9:.1f} GB of memory, and the machine or job allows "
            f"{allowed / 1e9:.1f} GB: lower {max(needs, key=lambda option: needs[option])}, or ask for more memory"
        )
    return allowed - needed


def merge_candidate_bytes() -> int:
    return int((memory_allowed() - LIBRARIES) * SHARE_FOR_CANDIDATES)
