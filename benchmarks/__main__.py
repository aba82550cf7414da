"""`make benchmark`: whole processes, side by side in one run. It fails if a target is missed."""

import compileall
import shutil
import sys
import tempfile
from pathlib import Path

import click

import qscan_cli
from benchmarks import biobank_rows, meta_rows, release
from benchmarks.cohorts import FOLDER, QSCAN
from benchmarks.rows import Benchmark
from benchmarks.table import Table
from benchmarks.timing import Qscan, Timer

ROUNDS = 3
FIRST_RELEASE = "f584e8a"
TOOLS = ("bgzip", "tabix", "bcftools", "plink2")
GROUPS = {
    group.__name__: group
    for group in (
        Benchmark.start,
        Benchmark.one_trait,
        Benchmark.many_traits,
        biobank_rows.sequenced_calls,
        biobank_rows.dosages,
        biobank_rows.large_cohorts,
        biobank_rows.dense_variants,
        biobank_rows.backgrounds,
        biobank_rows.genes,
        biobank_rows.given_regions,
        biobank_rows.times_to_an_event,
        Benchmark.relatives,
        meta_rows.summaries,
        meta_rows.meta,
        Benchmark.formats,
        Benchmark.chunks,
        Benchmark.explaining,
        Benchmark.against_qscan,
        Benchmark.threads,
        Benchmark.stages,
    )
}


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--cohorts", type=Path, default=FOLDER, show_default=True, help="Where simulated genotypes are kept.")
@click.option(
    "--against", metavar="REVISION", default=FIRST_RELEASE, show_default=True, help="The release to time too."
)
def main(groups: tuple[str, ...], cohorts: Path, against: str) -> None:
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"the benchmark needs {', '.join(missing)} on the PATH")
    compileall.compile_dir(Path(qscan_cli.__file__).parent, quiet=1)  # as pip does when it installs
    table = Table()
    with tempfile.TemporaryDirectory() as own_folder, tempfile.TemporaryDirectory() as release_folder:
        earlier = Qscan(release.install(against), Path(release_folder))
        timer = Timer(Qscan(QSCAN, Path(own_folder)), earlier, ROUNDS, against == FIRST_RELEASE)
        benchmark = Benchmark(cohorts.absolute(), timer, table)
        table.begin("case", "time and memory", "figure", "target")
        for name in groups or GROUPS:
            GROUPS[name](benchmark)
    table.against_release(against, timer.release_costs)
    if table.missed:
        sys.exit("\n".join(["Targets missed:", *table.missed]))


if __name__ == "__main__":
    main()
