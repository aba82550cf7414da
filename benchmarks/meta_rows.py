"""The rows of `summarize` and `meta`."""

import re
from dataclasses import replace

from benchmarks import biobank_files
from benchmarks.rows import ONE, Benchmark, command
from benchmarks.table import at_most
from benchmarks.timing import Case
from qscan_cli.simulate.genomes import sample_names

STUDIES, SAMPLES, LENGTH = 3, 10_000, 10_000_000


def summaries(benchmark: Benchmark) -> None:
    prefix, timer = benchmark.main, benchmark.timer
    scan, summarize = timer.race(
        replace(benchmark.case("scan", "scan"), is_new=True),
        replace(benchmark.case("summarize", "gaussian", verb="summarize"), is_new=True),
    )
    benchmark.table.ratio("`summarize` / `scan`", summarize, scan, at_most(1))
    tables = f"--pheno {biobank_files.rare_disease(prefix)} --covars {prefix}.covars.tsv"
    timer.current.run(f"qscan summarize --vcf {prefix}.vcf.gz {tables} -o binary")
    for trait in ("gaussian", "binary"):
        log = (timer.current.folder / f"{trait}.summarize.log").read_text()
        variants = int(re.search(r"([\d,]+) of [\d,]+ variants kept", log)[1].replace(",", ""))
        size = (timer.current.folder / f"{trait}.qsum").stat().st_size
        case = f"a {trait} trait's summary, for each variant"
        benchmark.table.row(case, f"{size / 1e6:.0f} MB", size / variants, at_most(200), " bytes")


def meta(benchmark: Benchmark) -> None:
    """The studies are the thirds of one population's sample, so they share what real ones would."""
    timer, table = benchmark.timer, benchmark.table
    prefix = biobank_files.pgen_cohort(benchmark.cohorts, STUDIES * SAMPLES, LENGTH)
    for k in range(STUDIES):
        third = timer.current.folder / "third"
        third.write_text("\n".join(sample_names(STUDIES * SAMPLES)[k::STUDIES]))
        timer.prepare(command(f"study{k}", prefix, f"{ONE} --keep {third}", f"--pfile {prefix}", "summarize"))

    def case(title: str, arguments: str) -> Case:
        return Case(title, [f"qscan meta {arguments} -o meta"], [warm_up], is_new=True)

    short = f"study*.qsum --region chr1:1-{LENGTH // 10}"
    warm_up, scan = f"qscan meta {short} -o meta", benchmark.case("one study's scan", "scan")
    cases = case("three", "study*.qsum"), case("one", "study0.qsum"), case("tenth", short)
    _, three, one, tenth = timer.race(scan, *cases)
    table.ratio("`meta` of three such studies / the release's scan of one", three, timer.of_release(scan), at_most(6))
    table.row("its peak memory", "", three.megabytes, at_most(1000), " MB")
    table.ratio("`meta` of three studies / of one", three, one, at_most(STUDIES))
    table.row("its peak memory at 10 Mb / 1 Mb", f"{three} / {tenth}", three.megabytes / tenth.megabytes, at_most(1.15))
