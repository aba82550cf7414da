"""`make benchmark`: whole processes, side by side in one run. It fails if a target is missed."""

import compileall
import shutil
import sys
import tempfile
from pathlib import Path

import click

import qscan_cli
from benchmarks import release
from benchmarks.cohorts import FOLDER, QSCAN
from benchmarks.rows import GROUPS, Benchmark
from benchmarks.table import Table
from benchmarks.timing import Qscan, Timer

ROUNDS = 3
TOOLS = ("bgzip", "bcftools", "plink2")


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--cohorts", type=Path, default=FOLDER, show_default=True, help="Where simulated genotypes are kept.")
@click.option("--against", metavar="REVISION", help="Also time the qscan of this git revision; allow 10% over it.")
def main(groups: tuple[str, ...], cohorts: Path, against: str | None) -> None:
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"the benchmark needs {', '.join(missing)} on the PATH")
    compileall.compile_dir(Path(qscan_cli.__file__).parent, quiet=1)  # as pip does when it installs
    table = Table()
    with tempfile.TemporaryDirectory() as own_folder, tempfile.TemporaryDirectory() as release_folder:
        earlier = Qscan(release.install(against), Path(release_folder)) if against else None
        timer = Timer(Qscan(QSCAN, Path(own_folder)), earlier, ROUNDS)
        benchmark = Benchmark(cohorts.absolute(), timer, table)
        table.begin("case", "time and memory", "figure", "target")
        for name in groups or GROUPS:
            GROUPS[name](benchmark)
    if against:
        table.against_release(against, timer.release_costs)
    if table.missed:
        sys.exit("\n".join(["Targets missed:", *table.missed]))


if __name__ == "__main__":
    main()
