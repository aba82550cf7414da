"""How a scan is fitted into memory."""

from dataclasses import dataclass

from qscan_cli.errors import QscanError
from qscan_cli.kernels.simd import LANES
from qscan_cli.machine import memory_allowed
from qscan_cli.settings import Settings
from qscan_cli.stats.draws import draws_bytes
from qscan_cli.study import Analysis, Study

LIBRARIES = 300 << 20
KEPT_DRAWS = 512 << 20  # beyond the first trait's; the other traits' draws are made again for each batch
BATCH_STARTS = 8192
BATCH_ENTRIES = 4 << 20  # carriers; as many may wait in all the groups together
BAND_CELLS = 200 * 32768


def null_sets(sharing: list[Analysis], settings: Settings) -> list[list[Analysis]]:
    """Traits that share Σ also share the paper's null, which depends on nothing else."""
    return [sharing] if settings.null == "gaussian" else [[analysis] for analysis in sharing]


@dataclass(frozen=True)
class Sizing:
    kept_draws: int  # how many null sets keep their draws
    batch_starts: int
    batch_entries: int
    stretch_bytes: int  # the most that candidate regions may take


def size_scan(study: Study, settings: Settings, drawing: bool, dense: bool, threads: int) -> Sizing:
    """Refuses a run that cannot fit."""
    n, lmax, traits = max(len(group.samples) for group in study.groups), settings.lmax, len(study.analyses)
    sharings = [sharing for group in study.groups for sharing in group.sharing]
    sets = sum(len(null_sets(sharing, settings)) for sharing in sharings) if drawing else 0
    each = draws_bytes(n, settings.replicates)
    kept = min(sets, 1 + KEPT_DRAWS // each)
    # Making draws again costs the same for any size of batch, so batches are then longer.
    longer = 4 if kept < sets else 1
    starts = max(1, min(BATCH_STARTS * longer, max(lmax, BAND_CELLS // max(lmax, max(map(len, sharings))))))
    entries = max(BATCH_ENTRIES * longer // len(study.groups), 1 << 18)

    tables = (starts + lmax) * 8 * (3 * lmax + 4 * max(map(len, sharings)) + LANES)
    carriers = 12 * (entries + (2 * lmax * n if dense else 0))
    needs = {
        "--replicates": kept * each + traits * settings.replicates * 8 + (threads * n * LANES * 16 if sets else 0),
        "--threads" if threads > 1 else "--lmax": threads * (tables + 2 * carriers),
        "the number of traits (--pheno-name)": len(study.groups) * carriers
        + sum(sharing[0].model.projection.basis.nbytes for sharing in sharings)
        + traits * 24 * n,
        "--top": traits * max(1, settings.top) * 16 * lmax * lmax,
    }
    allowed, needed = memory_allowed(), LIBRARIES + sum(needs.values())
    if needed > allowed:
        raise QscanError(
            f"this run needs about {needed / 1e9:.1f} GB of memory, and the machine or job allows "
            f"{allowed / 1e9:.1f} GB: lower {max(needs, key=lambda option: needs[option])}, or ask for more memory"
        )
    return Sizing(kept, starts, entries, needs["--top"] + (allowed - needed) // 3)
