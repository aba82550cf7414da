"""Where one scan's time goes, under the profiler."""

import pstats
import shlex
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

STAGES = {  # the functions whose own time counts
    "inflating": ("<method 'read1' of '_io.BufferedReader' objects>",),
    "picking out carriers": ("read_lines", "read_records"),
    "filters and minor alleles": ("count_alleles", "minor_doses"),
    "band and scores": ("covariance_band", "g_transpose_times"),
    "window moments and cut-offs": ("window_scales", "cutoffs"),
    "null scores": ("integer_null_scores", "split_doses", "likely_neighbours", "differences"),
    "null maxima": ("raise_maxima", "cumulative_sums"),
    "observed windows": ("best_by_start",),
}
THE_REST = "start-up, tables, null model, draws and glue (slowed by the profiler)"
DESCRIBING_REGIONS = ("candidates.add", "make_report", "tsv.table")


class Profile:
    def __init__(self, command: str, folder: Path) -> None:
        profiler = [sys.executable, "-m", "cProfile", "-o", "profile", "-m", "qscan_cli"]
        subprocess.run([*profiler, *shlex.split(command)[1:], "-q"], cwd=folder, check=True)
        stats = pstats.Stats(str(folder / "profile"))
        self.seconds = stats.total_tt
        self._functions = [
            ({name, f"{Path(file).stem}.{name}"}, own, within)
            for (file, _, name), (_, _, own, within, _) in stats.stats.items()
        ]

    def _named(self, names: Collection[str]) -> list[tuple[set[str], float, float]]:
        found = [function for function in self._functions if function[0].intersection(names)]
        if not found:
            sys.exit(f"the profile has none of {', '.join(names)}: were they renamed?")
        return found

    def seconds_within(self, names: Collection[str]) -> float:
        """With all that they call."""
        return sum(within for name in names for _, _, within in self._named([name]))

    def by_stage(self) -> dict[str, float]:
        seconds = {stage: sum(own for _, own, _ in self._named(names)) for stage, names in STAGES.items()}
        return seconds | {THE_REST: self.seconds - sum(seconds.values())}
