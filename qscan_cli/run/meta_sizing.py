"""How a meta-analysis is fitted into memory."""

from qscan_cli.base.settings import Settings
from qscan_cli.run.sizing import FLOAT, SHARE_FOR_CANDIDATES, TABLES_AS_WIDE_AS_THE_BAND, spare_memory, top_region_bytes
from qscan_cli.stats.null.rebuilt import TILES_AT_A_TIME
from qscan_cli.stats.tiles import tile_bytes
from qscan_cli.summaries.tiles import MOST_OF_A_STUDY, MOST_STARTS

READING_A_SUMMARY = 10 << 20  # its frames, and the tables of its draws


def size_meta(settings: Settings, n_traits: int, n_tests: int, n_studies: int, threads: int) -> int:
    """Refuses a meta-analysis that cannot fit. Returns the most that candidate windows may take."""
    lmax, of_a_study = settings.lmax, max(MOST_OF_A_STUDY, 2 * settings.lmax)
    length = min(MOST_STARTS + lmax, n_studies * of_a_study)
    tables = FLOAT * length * (n_tests * TABLES_AS_WIDE_AS_THE_BAND + 1) * lmax
    factors = FLOAT * (1 + n_studies) * of_a_study**2
    for_each_thread = tables + factors + TILES_AT_A_TIME * tile_bytes(length + of_a_study)
    top_regions = top_region_bytes(settings, n_traits * n_tests)
    needs = {
        "--replicates": FLOAT * n_traits * n_tests * settings.replicates,
        "--threads" if threads > 1 else "--lmax": threads * for_each_thread,
        "the number of studies": n_studies * READING_A_SUMMARY,
        "--top": top_regions,
    }
    return top_regions + int(spare_memory(needs) * SHARE_FOR_CANDIDATES)
