"""`make benchmark`: whole processes, side by side in one run. It fails if a target is missed."""

import compileall
import shutil
import sys
import tempfile
from pathlib import Path

import click

import qscan_cli
from benchmarks import release
from benchmarks.cohorts import FOLDER
from benchmarks.rows import Options
from benchmarks.table import Table
from benchmarks.timing import Timer

LAST_RELEASE = "8949800"
TOOLS = ("bgzip", "tabix", "bcftools", "plink2")
USUAL = ("biobank", "threads", "many_traits", "background", "genes", "inspect", "formats", "qscan_package")
OF_OPTIONS = ("few_cases", "backgrounds", "sets", "replicates", "times", "sizing")


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice([*USUAL, *OF_OPTIONS]))
@click.option("--options", is_flag=True, help="Time what single options cost, in place of the usual groups.")
@click.option("--cohorts", type=Path, default=FOLDER, show_default=True, help="Where simulated genotypes are kept.")
@click.option("--against", metavar="REVISION", default=LAST_RELEASE, show_default=True, help="The release to time too.")
def main(groups: tuple[str, ...], options: bool, cohorts: Path, against: str) -> None:
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"the benchmark needs {', '.join(missing)} on the PATH")
    compileall.compile_dir(Path(qscan_cli.__file__).parent, quiet=1)  # as pip does when it installs
    start_the_release = release.install(against)
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Options(cohorts.absolute(), Timer(start_the_release, Path(folder)), table := Table())
        for name in groups or (OF_OPTIONS if options else USUAL):
            getattr(benchmark, name)()
        benchmark.guard()
    if table.missed:
        sys.exit("\n".join(["Targets missed:", *table.missed]))


if __name__ == "__main__":
    main()
