"""How a scan is fitted into memory. Nothing here changes a result."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qscan_cli.base.memory import LIBRARIES, Room
from qscan_cli.base.settings import Settings
from qscan_cli.kernels.simd import LANES
from qscan_cli.scores.analysis import Analysis, Outline, SharedBytes
from qscan_cli.scores.batching import USUAL_BATCH, BatchSize
from qscan_cli.stats.window_tests import Test, widest_reach

FLOAT = 8  # bytes, like all down to KEPT_DRAWS
WAITING_CARRIER = 24  # its sample and dose, in a batch that fills and in one that is cut
SCANNED_CARRIER = 48  # regrouped for the band and for the null scores
# --memory must hold, so with it there are margins. Without it they would refuse jobs that fit.
READING = 100 << 20  # in each thread
FOR_REGIONS = 100 << 20
KEPT_DRAWS = 512 << 20  # without --memory, in a pass, beyond its first trait's

MOST_GENES = 256  # in a batch
MAXIMA_OF_SETS = 1 << 21  # null maxima in a batch
CARRIERS_IN_A_LOT = 1 << 24  # of `inspect`, at most

TRAITS = "the number of traits (--pheno-name)"
BATCH_STARTS = USUAL_BATCH.starts
BATCH_CARRIERS = USUAL_BATCH.carriers
LONGER_BATCHES = 4  # where draws are made again, or long windows overlap: both cost the same for any size of batch
BASES_IN_A_USUAL_OVERLAP = 2000
BASES_BY_VARIANT = 3  # in the densest cohorts
BATCH_CELLS = 200 * 32768  # the most in a batch's tests' bands, or in its scores

TABLES_AS_WIDE_AS_THE_BAND = 3  # the band, and the windows' scales and cut-offs
TABLES_BY_TRAIT = 4  # scores, weighted scores, their terms, and the best of each start
# Each is of what the one before leaves.
SHARE_FOR_FITS = 1 / 3  # beyond it, each pass fits its traits again
SHARE_FOR_PASSES = 3 / 4
SHARE_FOR_CANDIDATES = 1 / 3  # selecting among them takes as much again


@dataclass(frozen=True)
class Sizing:
    passes: list[set[str]]  # the traits of each pass over the genotypes
    not_kept: set[str]  # the traits whose draws are made again for each batch, since a pipe allows only one pass
    batch: BatchSize
    candidate_bytes: int  # the most that the results may take


class _Load:
    """The memory that the traits of one pass take."""

    def __init__(self, analysis: Analysis, batch: BatchSize, drawing: bool) -> None:
        self.names: set[str] = set()
        self.draws = SharedBytes()
        self.rest = SharedBytes()
        self._analysis = analysis
        self._batch = batch
        self._drawing = drawing

    def add(self, outline: Outline) -> None:
        info = outline.info
        self.names.add(info.name)
        self.draws.add(outline.replicates, outline.draws_bytes * self._drawing)
        self.rest.add(info.digests.samples, WAITING_CARRIER * _carriers(self._analysis, self._batch, info.n_samples))
        if self._analysis.builder:
            self.rest.add_fit(outline)

    @property
    def total(self) -> int:
        return self.draws.total + self.rest.total


def size_scan(
    analysis: Analysis, tests: Sequence[Test], drawing: bool, threads: int, room: Room, can_read_again: bool = True
) -> Sizing:
    """Refuses a scan in which one trait cannot fit."""
    outlines = _in_groups(analysis.outlines)
    batch = _batch_size(analysis, tests, remakes_draws=False)
    alone = [_Load(analysis, batch, drawing) for _ in outlines]
    for load, outline in zip(alone, outlines, strict=True):
        load.add(outline)
    largest = max(alone, key=lambda load: load.total)
    in_use = analysis.bytes_in_use + (threads * READING + FOR_REGIONS if room.asked else 0)
    spare = room.spare(in_use, _needs(analysis, tests, drawing, threads, batch, largest))
    most = largest.total + SHARE_FOR_PASSES * spare

    loads = [_Load(analysis, batch, drawing)]
    first_draws = outlines[0].draws_bytes
    for outline in outlines:
        loads[-1].add(outline)
        keeps_too_much = not room.asked and loads[-1].draws.total > first_draws + KEPT_DRAWS
        if len(loads[-1].names) > 1 and (loads[-1].total > most or keeps_too_much):
            loads[-1].names.remove(outline.info.name)
            loads.append(_Load(analysis, batch, drawing))
            loads[-1].add(outline)
            first_draws = outline.draws_bytes
    passes, not_kept = [load.names for load in loads], set[str]()
    used = min(most, max(load.total for load in loads)) - largest.total
    if len(passes) > 1 and not can_read_again:
        passes, not_kept = [set[str]().union(*passes)], set[str]().union(*passes[1:])
        batch = _batch_size(analysis, tests, remakes_draws=drawing)
        whole = _Load(analysis, batch, drawing)
        for outline in outlines:
            whole.add(outline._replace(draws_bytes=0) if outline.info.name in not_kept else outline)
        spare, used = room.spare(in_use, _needs(analysis, tests, drawing, threads, batch, whole)), 0
    regions = top_region_bytes(analysis.settings, len(outlines) * len(tests)) + (FOR_REGIONS if room.asked else 0)
    return Sizing(passes, not_kept, batch, regions + int((spare - used) * SHARE_FOR_CANDIDATES))


def _in_groups(outlines: Iterable[Outline]) -> list[Outline]:
    """Puts together the traits that share their samples, and within those the ones that share Σ."""
    places: dict[str, int] = {}

    def place(name: str) -> int:
        return places.setdefault(name, len(places))

    return sorted(outlines, key=lambda outline: (place(outline.info.digests.samples), place(outline.group)))


def _widest_group(analysis: Analysis) -> int:
    return max(Counter(outline.group for outline in analysis.outlines).values())


def _batch_size(analysis: Analysis, tests: Sequence[Test], remakes_draws: bool) -> BatchSize:
    lmax, long_bases = widest_reach(tests)
    longer = LONGER_BATCHES if remakes_draws or long_bases > BASES_IN_A_USUAL_OVERLAP else 1
    n_tabled = sum(not test.is_long for test in tests)
    cells = BATCH_CELLS * (LONGER_BATCHES if long_bases else 1)
    return BatchSize(
        starts=min(BATCH_STARTS * longer, max(lmax, cells // max(lmax * n_tabled, _widest_group(analysis)))),
        carriers=BATCH_CARRIERS * longer,
        genes=max(1, min(MOST_GENES, MAXIMA_OF_SETS // (len(tests) * analysis.settings.replicates))),
        enough_starts=None if remakes_draws else BATCH_STARTS,
    )


def _needs(
    analysis: Analysis, tests: Sequence[Test], drawing: bool, threads: int, batch: BatchSize, load: _Load
) -> dict[str, int]:
    """Lists what a pass with this load takes, by what the user can lower."""
    settings, outlines = analysis.settings, analysis.outlines
    lmax, long_bases = widest_reach(tests)
    n_tabled = sum(not test.is_long for test in tests)
    variants = batch.starts + lmax + long_bases // BASES_BY_VARIANT
    columns = n_tabled * TABLES_AS_WIDE_AS_THE_BAND * lmax
    columns += len(tests) * (TABLES_BY_TRAIT * _widest_group(analysis) + LANES)
    carriers = (WAITING_CARRIER + SCANNED_CARRIER) * _carriers(analysis, batch, analysis.most_samples)
    scanning = threads * (FLOAT * variants * columns + carriers)
    while_drawing = threads * max(outline.drawing_bytes for outline in outlines) * drawing
    while_fitting = max(outline.fitting_bytes for outline in outlines) - scanning - while_drawing
    n_scans = len(outlines) * len(tests)
    return {
        "--replicates": load.draws.total + FLOAT * n_scans * settings.replicates + while_drawing,
        "--threads" if threads > 1 else "--max-maf" if settings.is_of_genes else "--lmax": scanning,
        TRAITS: _held_bytes(analysis) + load.rest.total + (max(0, while_fitting) if analysis.builder else 0),
        "--top": top_region_bytes(settings, n_scans),
    }


def _carriers(analysis: Analysis, batch: BatchSize, n_samples: int, width: int | None = None) -> int:
    """Estimates those of a batch, which is at least twice as long as its band is wide.

    With dosages every sample may be a carrier. Otherwise the variants with k copies are taken to be as many as 1/k.
    """
    settings = analysis.settings
    fewest = max(1.0, settings.min_mac)
    most = max(2 * fewest, n_samples * min(1, 2 * settings.max_maf))
    for_each = n_samples if settings.field == "DS" else (most - fewest) / math.log(most / fewest)
    shortest = 2 * (width or settings.lmax)
    return int(max(shortest * for_each, min(batch.carriers, (batch.starts + shortest) * for_each)))


def _held_bytes(analysis: Analysis) -> int:
    return 0 if analysis.builder else _fit_bytes(analysis)


def _fit_bytes(analysis: Analysis) -> int:
    fits = SharedBytes()
    for outline in analysis.outlines:
        fits.add_fit(outline)
    return fits.total


def size_inspection(analysis: Analysis, threads: int, room: Room) -> int:
    """Refuses an inspection whose fits do not fit. Returns the most carriers in a lot of regions."""
    drawing = max(outline.drawing_bytes for outline in analysis.outlines)
    for_a_carrier = threads * SCANNED_CARRIER + WAITING_CARRIER * (threads + len(analysis.outlines))
    needs = {
        TRAITS: _fit_bytes(analysis) + max(outline.fitting_bytes for outline in analysis.outlines),
        "--threads": threads * (drawing + READING),
    }
    return min(CARRIERS_IN_A_LOT, room.spare(analysis.bytes_in_use, needs) // for_a_carrier)


def check_summary_fits(analysis: Analysis, band: int, threads: int) -> None:
    carriers = WAITING_CARRIER * _carriers(analysis, USUAL_BATCH, analysis.most_samples, band)
    needs = {
        "--threads" if threads > 1 else "--band": threads * (2 * FLOAT * (BATCH_STARTS + band) * band + carriers),
        TRAITS: _fit_bytes(analysis) + len(analysis.sample_sets) * carriers,
    }
    Room().spare(LIBRARIES, needs)


def top_region_bytes(settings: Settings, n_scans: int) -> int:
    """A region keeps the covariances of a window of the usual length, and a few may need those of the longest."""
    regions = n_scans * max(1, settings.top)
    return FLOAT * settings.lmax**2 * min(2 * regions, regions // 2 + 32)


def merge_candidate_bytes(room: Room) -> int:
    return int((room.allowed - room.in_use()) * SHARE_FOR_CANDIDATES)
