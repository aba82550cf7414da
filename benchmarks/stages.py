"""Where one scan's time goes: `python -m benchmarks.stages scan ...`."""

import cProfile
import pstats
import sys
import time
from contextlib import suppress

from qscan_cli.cli import main

STAGES = {
    "inflating": ("_GzipReader",),
    "picking out carriers": ("read_lines", "read_records"),
    "filters and minor alleles": ("count_alleles", "minor_doses"),
    "band and scores": ("covariance_band", "project"),
    "window moments and cut-offs": ("window_scales", "cutoffs"),
    "null scores": ("add_null_scores", "by_sample_range"),
    "null maxima": ("raise_maxima", "cumulative_sums"),
    "observed windows": ("best_by_start",),
}

if __name__ == "__main__":
    profile, started = cProfile.Profile(), time.perf_counter()
    with suppress(SystemExit):
        profile.runcall(main)
    total, functions = time.perf_counter() - started, pstats.Stats(profile).stats
    for stage, names in STAGES.items():
        seconds = sum(
            row[2] for (_, _, name), row in functions.items() if name in names or f"isal_zlib.{names[0]}" in name
        )
        print(f"| {stage} | {seconds:.1f} s |", file=sys.stderr)
        total -= seconds
    print(f"| start-up, tables, null model, draws and glue (slowed by the profiler) | {total:.1f} s |", file=sys.stderr)
