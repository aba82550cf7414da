"""The rows of biobanks' files and sizes."""

import shlex
import sys
import time

import numpy as np
import pandas as pd

from benchmarks import biobank_files, files
from benchmarks.cohorts import biobank_cohort, dense_cohort, paper_cohort
from benchmarks.exomes import REGENIE, Exome
from benchmarks.rows import ONE, TEN, Benchmark, command
from benchmarks.table import at_least, at_most
from benchmarks.timing import Case
from qscan_cli.base.threads import Threads
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Observations
from qscan_cli.stats.hazards import FollowUp

SEQUENCED_BASES, IMPUTED_BASES = 2_000_000, 1_000_000
# This starts qscan with the omnibus's correction off, which no option does. `del` fails if the name changes.
UNCORRECTED = """
import runpy
from qscan_cli.base.settings import Settings
del Settings.corrects_tests
Settings.corrects_tests = False
runpy.run_module("qscan_cli", run_name="__main__")
"""


def _case(title: str, full: str, is_new: bool = False) -> Case:
    return Case(title, [full], preparation=[f"{full} --region chr1:1-20000"], is_new=is_new)


def _unreleased(title: str, full: str) -> Case:
    return Case(title, [full], preparation=[full], is_unreleased=True)


def sequenced_calls(benchmark: Benchmark) -> None:
    prefix, title = paper_cohort(benchmark.cohorts, 5000), "`GT:AD:DP:GQ:PL`, n = 5,000 on 2 Mb"
    vcf = biobank_files.sequenced(prefix, SEQUENCED_BASES)
    inflating, plain, filtered = benchmark.timer.race(
        Case("`bgzip -dc`", [f"bgzip -dc {vcf}"]),
        _case(title, command("plain", prefix, ONE, f"--vcf {vcf}")),
        _case("filtered", command("filtered", prefix, f"{ONE} --min-gq 20 --min-dp 10", f"--vcf {vcf}"), is_new=True),
    )
    benchmark.table.ratio(f"{title} / `bgzip -dc`", plain, inflating, at_most(2))
    benchmark.table.ratio("the same with `--min-gq 20 --min-dp 10`", filtered, inflating, at_most(3))


def dosages(benchmark: Benchmark) -> None:
    prefix, title = paper_cohort(benchmark.cohorts, 5000), "`GT:DS`, n = 5,000 on 1 Mb"
    vcf = biobank_files.imputed(prefix, IMPUTED_BASES)
    from_vcf = _case(title, command("ds", prefix, f"{ONE} --field DS", f"--vcf {vcf}"))
    from_bgen = _case("BGEN", command("bgen", prefix, ONE, f"--bgen {biobank_files.imputed_bgen(vcf)}"), is_new=True)
    text, bgen = benchmark.timer.race(from_vcf, from_bgen)
    benchmark.table.ratio(f"{title}: the release / this code", benchmark.timer.of_release(from_vcf), text, at_least(5))
    benchmark.table.ratio("a BGEN of those doses / that VCF", bgen, text, at_most(1))


def large_cohorts(benchmark: Benchmark) -> None:
    timer, table = benchmark.timer, benchmark.table
    prefix = files.pgen(biobank_cohort(benchmark.cohorts))
    largest = biobank_files.pgen_cohort(benchmark.cohorts, 500_000, 200_000)
    pgen, gappy = f"--pfile {prefix}", f"--pfile {biobank_files.with_missing_calls(prefix)}"
    usual = _case("n = 100,000 on 1 Mb, PGEN", command("usual", prefix, ONE, pgen))
    with_missing = _case("n = 100,000 with 1% of calls missing", command("missing", prefix, ONE, gappy))
    tables = f"--pheno {biobank_files.rare_disease(prefix)} --covars {prefix}.covars.tsv"
    of_largest = command("largest", largest, ONE, f"--pfile {largest}")
    gaussian, missing, disease, related, half_a_million, *start_ups = timer.race(
        usual,
        with_missing,
        _case("2% cases", f"qscan scan {pgen} {tables} -o disease", is_new=True),
        _case("kinship", command("related", prefix, f"{ONE} --kinship {prefix}.kinship.tsv", pgen), is_new=True),
        _case("n = 500,000", of_largest, is_new=True),
        *(Case(full, [f"{full} --region chr1:1-2000 -o tiny"], is_new=True) for full in (*usual.commands, of_largest)),
    )
    released = timer.of_release(usual)
    table.ratio(f"{usual.title}: the release / this code", released, gaussian, at_least(2))
    table.row("the same, peak memory / the release's", "", gaussian.megabytes / released.megabytes, at_most(0.65))
    case = "the same with 1% of calls missing: the release / this code"
    table.ratio(case, timer.of_release(with_missing), missing, at_least(2.5))
    table.ratio("the same with 2% cases / the gaussian trait", disease, gaussian, at_most(1))
    table.ratio("the same with `--kinship`, 30% in families / the release without", related, released, at_most(1.5))
    table.row("its peak memory / the release's", "", related.megabytes / released.megabytes, at_most(1.3))
    table.comparison("the same with `--kinship` / this code without", related, gaussian)
    table.row(
        "n = 500,000 on 200 kb, PGEN: peak memory", half_a_million, half_a_million.megabytes, at_most(4000), " MB"
    )
    genotypes = 500_000 * benchmark.records("largest") / (100_000 * benchmark.records("usual"))
    for_each = half_a_million.seconds / gaussian.seconds / genotypes
    table.row("the same / n = 100,000, for each genotype", f"{genotypes:.2f}× the genotypes", for_each, at_most(1))
    table.note("start-up with the draws, at n = 100,000 and 500,000", " and ".join(map(str, start_ups)))


def dense_variants(benchmark: Benchmark) -> None:
    prefix, title = dense_cohort(benchmark.cohorts, 50_000, 1_000_000), "1% cases among 50,000, on a dense 1 Mb"
    inputs = f"--pfile {prefix} --covars {prefix}.covars.tsv --statistic omnibus"
    of_a_disease = f"scan {inputs} --pheno {biobank_files.rare_disease(prefix, 0.01)} -o dense"
    of_a_normal_trait = f"scan {inputs} --pheno {prefix}.pheno.tsv -o dense"

    def with_long(name: str, arguments: str) -> Case:
        return _unreleased(f"{name}, `--long`", f"qscan {arguments} --long 16000")

    uncorrected, disease, long_disease, normal, long_normal = benchmark.timer.race(
        _case("uncorrected", f"{shlex.join([sys.executable, '-c', UNCORRECTED])} {of_a_disease}"),
        _case(title, f"qscan {of_a_disease}", is_new=True),
        with_long(title, of_a_disease),
        _case("a normal trait on a dense 1 Mb", f"qscan {of_a_normal_trait}", is_new=True),
        with_long("a normal trait", of_a_normal_trait),
    )
    table = benchmark.table
    table.ratio(f"{title}: the omnibus / without its correction", disease, uncorrected, at_most(1.25))
    table.ratio("the same with `--long 16000` / without", long_disease, disease, at_most(1.15))
    table.ratio("a normal trait there, with `--long 16000` / without", long_normal, normal, at_most(1.15))


def backgrounds(benchmark: Benchmark) -> None:
    length = 1_000_000
    prefix = dense_cohort(benchmark.cohorts, 100_000, length)
    tables = f"--pheno {biobank_files.polygenic_traits(prefix, 100)} --covars {prefix}.covars.tsv"

    def case(title: str, arguments: str, genotypes: str = f"--pfile {prefix}") -> Case:
        return _unreleased(title, f"qscan {arguments} {genotypes} {tables}")

    benchmark.timer.current.run(f"qscan background --pfile {prefix} {tables} -o all")
    shared = "scan --statistic omnibus --null gaussian -o hundred"
    scan, one, ten, short, long, without, given = benchmark.timer.race(
        case("the omnibus", f"scan --statistic omnibus {ONE} -o omnibus"),
        case("one", f"background {ONE} -o one"),
        case("ten", f"background {TEN} -o ten"),
        case("3 Mb", f"background {ONE} -o short", biobank_files.end_to_end(prefix, length, 3)),
        case("9 Mb", f"background {ONE} -o long", biobank_files.end_to_end(prefix, length, 9)),
        case("without", shared),
        case("given", f"{shared} --background all.background.tsv"),
    )
    table = benchmark.table
    table.ratio("`background` of 100,000 samples on a dense 1 Mb / that trait's omnibus", one, scan, at_most(1))
    table.ratio("the same, 10 traits / one", ten, one, at_most(3))
    table.row("its peak memory at 9 Mb / 3 Mb", f"{long} / {short}", long.megabytes / short.megabytes, at_most(1.15))
    table.ratio("100 traits there, `--null gaussian`: with `--background` / without", given, without, at_most(1.2))


def genes(benchmark: Benchmark) -> None:
    prefix, folder = dense_cohort(benchmark.cohorts, 100_000, 1_000_000), benchmark.timer.current.folder
    exome = Exome(prefix, folder, gene_bases=2000)
    tables = [
        exome.table(name, pd.read_csv(f"{prefix}.{name}.tsv", sep="\t").drop(columns="IID"))
        for name in ("pheno", "covars")
    ]
    (folder / "large.bed").write_text(f"chr1\t0\t{exome.coding['POS'].iloc[20_000]}\tlarge\n")
    all_genes, few, large, *peer = benchmark.timer.race(
        _unreleased("500 genes", f"qscan {exome.by_qscan(*tables)} -o all"),
        _unreleased("100 genes", f"qscan {exome.by_qscan(*tables)} --region chr1:1-200000 -o few"),
        _unreleased("one set", command("large", prefix, "--sets large.bed", f"--pfile {prefix}", "genes")),
        *([Case("regenie", [f"{exome.by_regenie(*tables)} --out peer"])] if REGENIE else []),
    )
    table, title = benchmark.table, f"`genes`, n = 100,000 and {exome.n_genes} genes"
    table.row(f"{title}: peak memory", all_genes, all_genes.megabytes, at_most(1500), " MB")
    table.row("the same / a fifth of the genes, peak memory", few, all_genes.megabytes / few.megabytes, at_most(1.15))
    for cost in peer:
        table.ratio("regenie's `--rgc-gene-p` there / `genes`", cost, all_genes, at_least(1))
    size = pd.read_csv(folder / "large.genes.tsv", sep="\t")["n_variants"].item()
    table.row(f"one set of {size:,} variants", large, large.seconds, at_most(60), " s")


def given_regions(benchmark: Benchmark) -> None:
    bed = benchmark.timer.current.folder / "given.bed"
    bed.write_text("".join(f"chr1\t{start}\t{start + 3000}\n" for start in range(0, 10_000_000, 100_000)))

    def case(title: str, more: str = "", genotypes: str = "") -> Case:
        return _unreleased(title, command("given", benchmark.main, f"{ONE} {more}", genotypes, f"inspect {bed}"))

    short, long, many = benchmark.timer.race(
        case("10 Mb"),
        case("30 Mb", genotypes=f"--vcf {files.indexed(files.tripled(benchmark.main))}"),
        case("replicates", "--replicates 100000"),
    )
    benchmark.table.ratio("`inspect` of 100 regions of 3 kb, in 30 Mb / 10 Mb", long, short, at_most(1.15))
    title = "its peak memory with 100,000 / 10,000 replicates"
    benchmark.table.row(title, f"{many} / {short}", many.megabytes / short.megabytes, at_most(1.15))


def times_to_an_event(benchmark: Benchmark) -> None:
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(500_000), rng.standard_normal((500_000, 20))])
    entries = rng.uniform(40, 70, len(design))
    waits = rng.exponential(150 * np.exp(-0.2 * design[:, 1:].sum(axis=1)))
    follow_up = FollowUp(entries + np.minimum(waits, 12), waits < 12, entries)
    with Threads():  # BLAS on one core
        started = time.perf_counter()
        family_named("cox").fit(Observations(follow_up.times, design, [], follow_up=follow_up))
        seconds = time.perf_counter() - started
    benchmark.table.row("Cox's null fit of 500,000 samples with 20 covariates", "", seconds, at_most(10), " s")

    prefix = dense_cohort(benchmark.cohorts, 100_000, 1_000_000)
    traits = pd.read_csv(f"{prefix}.pheno.tsv", sep="\t")
    own = follow_up[np.arange(len(traits))]
    traits = traits.assign(t=own.times, e=own.events * 1, entry=own.entries, n=rng.poisson(0.1, len(traits)))
    traits.to_csv(benchmark.timer.current.folder / "times.tsv", sep="\t", index=False)
    scan = f"qscan scan --pfile {prefix} --pheno times.tsv --covars {prefix}.covars.tsv --statistic omnibus"
    times, counts = benchmark.timer.race(
        _unreleased("times", f"{scan} --pheno-name t --survival t,e,entry -o times"),
        _unreleased("counts", f"{scan} --pheno-name n --family poisson -o counts"),
    )
    benchmark.table.ratio("a time to an event / a count, n = 100,000 on a dense 1 Mb", times, counts, at_most(1.2))
