"""What is timed, and the targets. The commands of a row are timed side by side."""

import shlex
import sys
import time
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import files, peer
from benchmarks.cohorts import cohort, dense_cohort, paper_cohort
from benchmarks.exomes import REGENIE, Exome
from benchmarks.phenome import WINDOW_BASES, Phenome
from benchmarks.table import Figure, Table, gigabytes, ratio
from benchmarks.timing import Cost, Timer, of_the_release
from qscan_cli.base.threads import Threads
from qscan_cli.stats.families import family_named
from qscan_cli.stats.family import Observations
from qscan_cli.stats.hazards import FollowUp

ONE, TEN = "--pheno-name trait1", "--pheno-name trait1-trait10"
START_UP = "--region chr1:1-300 -o start"
EIGHT = 8
TIGHT_MEMORY = 1800  # MiB: eight traits then take several passes
PEERS_WINDOWS = 4
GENOME_MEGABASES = 2900
MOST_OVER_THE_RELEASE = 1.1
READ_PGEN = """
import sys, numpy, pgenlib
reader = pgenlib.PgenReader(sys.argv[1].encode())
calls = numpy.empty(reader.get_raw_sample_ct(), numpy.int8)
for variant in range(reader.get_variant_ct()):
    reader.read(variant, calls)
"""
# bio2zarr writes these stores and has no reader: this is zarr's, on one thread and a chunk of variants at a time.
READ_ZARR = """
import sys, numcodecs, zarr
numcodecs.blosc.set_nthreads(1)
zarr.config.set({"threading.max_workers": 1})
calls = zarr.open_group(sys.argv[1], mode="r")["call_genotype"]
for first in range(0, calls.shape[0], calls.chunks[0]):
    calls[first : first + calls.chunks[0]]
"""
# This starts qscan with the omnibus's correction off, which no option does. `del` fails if the name changes.
UNCORRECTED = """
import runpy
from qscan_cli.base.settings import Settings
del Settings.corrects_tests
Settings.corrects_tests = False
runpy.run_module("qscan_cli", run_name="__main__")
"""


def python(program: str, *arguments: str) -> str:
    return shlex.join([sys.executable, "-c", program, *arguments])


def tables_of(prefix: str) -> str:
    return f"--pheno {prefix}.pheno.tsv --covars {prefix}.covars.tsv {ONE}"


class Benchmark:
    def __init__(self, cohorts: Path, timer: Timer, table: Table) -> None:
        self.cohorts = cohorts
        self.timer = timer
        self.table = table
        self._beside_the_release: list[tuple[Cost, Cost]] = []

    @cached_property
    def _biobank(self) -> Phenome:
        return Phenome(self.cohorts, 500_000, 200_000)

    def _with_start_ups(self, *commands: str, rounds: int, copies: int = 1) -> list[tuple[Cost, Cost, Cost]]:
        """Times scans of the biobank. Gives each one's cost for a megabase, of its start-up, and in all."""
        both = (f"{command} {ending}" for k, command in enumerate(commands) for ending in (f"-o run{k}", START_UP))
        costs = self.timer.race(*both, rounds=rounds)
        return [
            (whole.for_each_megabase(start_up, copies * self._biobank.length), start_up, whole)
            for whole, start_up in zip(costs[::2], costs[1::2], strict=True)
        ]

    def _read(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.timer.folder / name, sep="\t")

    def _check_agreement(self, first: str, *others: str) -> None:
        """Of the rows of trait1."""
        for other, ending in ((other, ending) for other in others for ending in ("regions.tsv", "null.tsv")):
            tables = (self._read(f"{out}.{ending}").query("trait == 'trait1'") for out in (first, other))
            pd.testing.assert_frame_equal(*tables, rtol=1e-7)

    def biobank(self) -> None:
        biobank, row = self._biobank, self.table.row
        normal, disease = (biobank.by_qscan(biobank.traits(diseases)) for diseases in (False, True))
        gappy = biobank.by_qscan(biobank.traits(False), missing_calls=True)
        releases = (command.replace("qscan", "release", 1) for command in (normal, disease))
        timed = self._with_start_ups(normal, gappy, disease, *releases, rounds=3)
        (one, missing, ill, old_one, old_ill), start_ups, wholes = zip(*timed, strict=True)
        self._beside_the_release += [(wholes[0], wholes[3]), (wholes[2], wholes[4])]
        row("one normal trait: the release / now", f"{old_one} / {one}", ratio(old_one, one, least=1.5), gigabytes(one))
        figures = ratio(missing, one, most=2), gigabytes(missing)
        row("with 0.5% of calls missing / without", f"{missing} / {one}", *figures)
        figures = ratio(old_ill, ill, least=2), gigabytes(ill, most=1.5)
        row("one disease with 1% cases: the release / now", f"{old_ill} / {ill}", *figures)
        row("start-up / the release's", f"{start_ups[0]} / {start_ups[3]}", ratio(start_ups[0], start_ups[3], most=0.5))
        related = f"{normal} --kinship {biobank.kinship} {START_UP}"
        now, then = self.timer.race(related, of_the_release(related), rounds=1)
        row("the same with 30% of the samples related", f"{now} / {then}", ratio(now, then, most=0.5), gigabytes(now))

        traits, diseases = (biobank.traits(diseases, EIGHT, missing_values=True) for diseases in (False, True))
        eight = biobank.by_qscan(traits)
        timed = self._with_start_ups(f"{eight} --memory 8G", f"{eight} {ONE}", biobank.by_qscan(diseases), rounds=2)
        (together, alone, all_ill), _, (_, whole_alone, _) = zip(*timed, strict=True)
        tight = self.timer.run(f"{eight} --memory {TIGHT_MEMORY}M -o tight")
        self._check_agreement("run0", "run1", "tight")
        figures = ratio(all_ill, old_ill, most=4), gigabytes(all_ill, most=4)
        row("eight diseases / the release's one", f"{all_ill} / {old_ill}", *figures)
        figures = Figure(together.seconds / (EIGHT * alone.seconds), most=0.9), gigabytes(together, most=8)
        row("eight normal traits / eight runs", f"{together} / 8 × {alone}", *figures)
        figures = (
            Figure(tight.seconds / (EIGHT * whole_alone.seconds), most=1),
            gigabytes(tight, TIGHT_MEMORY * 2**20 / 1e9),
        )
        row(f"the same within `--memory {TIGHT_MEMORY}M`, with start-up", f"{tight} / 8 × {whole_alone}", *figures)

        for work, table, own in (("one trait", biobank.traits(False), one), ("eight", traits, together)):
            if REGENIE:
                long, short = self.timer.race(*(biobank.by_regenie(table, k) for k in (PEERS_WINDOWS, 1)), rounds=1)
                theirs = long.for_each_megabase(short, (PEERS_WINDOWS - 1) * WINDOW_BASES)
                row(f"regenie's windows / qscan, for {work}", f"{theirs} / {own}", ratio(theirs, own))

    def threads(self) -> None:
        """On a longer chromosome, since two threads scan the biobank's in less time than its start-up varies by."""
        biobank, copies = self._biobank, 4
        longer = files.end_to_end(biobank.genotypes(), biobank.length, copies)
        scan = biobank.by_qscan(biobank.traits(False)).replace(f"--pfile {biobank.genotypes()}", longer)
        (one, _, _), (two, _, _) = self._with_start_ups(scan, f"{scan} --threads 2", rounds=2, copies=copies)
        self._check_agreement("run0", "run1")
        self.table.row("one thread / two", f"{one} / {two}", ratio(one, two, least=1.7), gigabytes(two))

    def many_traits(self) -> None:
        phenome = Phenome(self.cohorts, 50_000, 300_000)
        cost = self.timer.run(f"{phenome.by_qscan(phenome.traits(False, 360))} {phenome.masks} --null gaussian -o many")
        self.table.row("360 traits with two masks, `--null gaussian`", str(cost), gigabytes(cost, most=1.5))

    @cached_property
    def _hundred_thousand(self) -> str:
        return dense_cohort(self.cohorts, 100_000, 1_000_000)

    @cached_property
    def _polygenic(self) -> str:
        prefix = self._hundred_thousand
        return f"--pheno {files.polygenic_traits(prefix, 100)} --covars {prefix}.covars.tsv"

    def background(self) -> None:
        inputs = f"--pfile {self._hundred_thousand} {self._polygenic} -o common"
        scan, one, ten = self.timer.race(
            f"qscan scan {inputs} {ONE} --statistic omnibus",
            *(f"qscan background {inputs} {own}" for own in (ONE, TEN)),
        )
        self.table.row(
            "`background` / that trait's omnibus", f"{one} / {scan}", ratio(one, scan, most=1), gigabytes(one)
        )
        self.table.row("`background` of ten traits / of one", f"{ten} / {one}", ratio(ten, one, most=3), gigabytes(ten))

    @cached_property
    def _exome(self) -> tuple[Exome, list[str]]:
        exome = Exome(self._hundred_thousand, self.timer.folder, gene_bases=2000)
        tables = (pd.read_csv(f"{self._hundred_thousand}.{name}.tsv", sep="\t") for name in ("pheno", "covars"))
        return exome, [exome.table(str(k), table.drop(columns="IID")) for k, table in enumerate(tables)]

    def genes(self) -> None:
        exome, tables = self._exome
        (own,) = self.timer.race(f"qscan {exome.by_qscan(*tables)} -o genes", rounds=2)
        work, memory = f"`genes`, for {exome.n_genes} genes", gigabytes(own, most=1.5)
        if not REGENIE:
            self.table.row(work, str(own), memory)
            return
        theirs = self.timer.run(f"{exome.by_regenie(*tables)} --out peer")
        self.table.row(f"regenie's `--rgc-gene-p` / {work}", f"{theirs} / {own}", ratio(theirs, own, least=1), memory)

    def _inspecting(self, genotypes: str) -> str:
        bed = self.timer.folder / "given.bed"
        bed.write_text("".join(f"chr1\t{start}\t{start + 3000}\n" for start in range(0, 10_000_000, 100_000)))
        return f"qscan inspect {bed} --vcf {genotypes} {tables_of(self._ten_thousand)} -o given"

    @cached_property
    def _ten_thousand(self) -> str:
        return paper_cohort(self.cohorts, 10_000)

    def inspect(self) -> None:
        vcfs = f"{self._ten_thousand}.vcf.gz", files.indexed(files.tripled(self._ten_thousand))
        short, long = self.timer.race(*map(self._inspecting, vcfs))
        work = "`inspect` of 100 regions of 3 kb, in 30 Mb / in 10 Mb"
        self.table.row(work, f"{long} / {short}", ratio(long, short, most=1.15), gigabytes(long))

    def formats(self) -> None:
        prefix = self._ten_thousand
        vcf, bcf, bgen, zarr = f"{prefix}.vcf.gz", files.bcf(prefix), files.bgen(prefix), files.zarr(prefix)
        plink2 = f"plink2 --silent --threads 1 --memory 2000 --bgen {bgen} ref-last --make-pgen --out imported"
        formats = {  # each one's option, and its floor
            ".vcf.gz / `bgzip -dc`": (f"--vcf {vcf}", f"bgzip -dc {vcf}"),
            "BCF / `bgzip -dc`": (f"--vcf {bcf}", f"bgzip -dc {bcf}"),
            "PGEN / pgenlib's reading": (f"--pfile {files.pgen(prefix)}", python(READ_PGEN, f"{prefix}.pgen")),
            "BGEN / plink2's import": (f"--bgen {bgen}", plink2),
            "Zarr / zarr's reading": (f"--zarr {zarr}", python(READ_ZARR, zarr)),
        }
        for k, (work, (genotypes, floor)) in enumerate(formats.items()):
            scan = f"qscan scan {genotypes} {tables_of(prefix)} -o format{k}"
            is_vcf = k == 0
            own, least, *release = self.timer.race(scan, floor, *[of_the_release(scan)] * is_vcf, rounds=2)
            self._beside_the_release += [(own, theirs) for theirs in release]
            self._check_agreement("format0", f"format{k}")
            self.table.row(work, f"{own} / {least}", ratio(own, least, most=2.4 if is_vcf else None), gigabytes(own))

    def qscan_package(self) -> None:
        if not peer.installed():
            return
        prefix = cohort(self.cohorts, 10_000, 1, traits=100)
        (own,) = self.timer.race(f"qscan scan --vcf {files.bcf(prefix)} {tables_of(prefix)} -o small")
        seconds, statistic = peer.run(prefix, self.timer.folder)
        best = self._read("small.threshold.tsv")["max_statistic"][0]
        if abs(best / statistic - 1) > 1e-5:
            raise SystemExit(f"QSCAN's best statistic is {statistic}, and qscan's is {best}")
        theirs = Cost(seconds, 0)
        self.table.row(
            "the R package QSCAN / qscan from BCF, on 1 Mb", f"{theirs} / {own}", ratio(theirs, own, least=20)
        )

    def guard(self) -> None:
        if pairs := self._beside_the_release:
            time, memory = (
                Figure(max(own[k] / theirs[k] for own, theirs in pairs), unit, most=MOST_OVER_THE_RELEASE)
                for k, unit in enumerate(("× the time", "× the memory"))
            )
            self.table.row("now / the release, at worst", f"{len(pairs)} whole runs of those above", time, memory)


class Options(Benchmark):
    """What single options cost, and that memory does not grow with the work."""

    def few_cases(self) -> None:
        prefix = dense_cohort(self.cohorts, 50_000, 1_000_000)
        inputs = f"scan --pfile {prefix} --covars {prefix}.covars.tsv --statistic omnibus -o dense --pheno"
        of_a_disease, normal = f"{inputs} {files.rare_disease(prefix, 0.01)}", f"qscan {inputs} {prefix}.pheno.tsv"
        uncorrected, disease, long_disease, plain, long = self.timer.race(
            f"{python(UNCORRECTED)} {of_a_disease}",
            f"qscan {of_a_disease}",
            f"qscan {of_a_disease} --long 16000",
            normal,
            f"{normal} --long 16000",
            rounds=5,
        )
        for work, first, second, most in (
            ("1% cases: the omnibus / without its allowance for them", disease, uncorrected, 1.25),
            ("the same with `--long 16000` / without", long_disease, disease, 1.15),
            ("a normal trait with `--long 16000` / without", long, plain, 1.15),
        ):
            self.table.row(work, f"{first} / {second}", ratio(first, second, most=most))

    def backgrounds(self) -> None:
        prefix = self._hundred_thousand
        inputs = f"--pfile {prefix} {self._polygenic}"
        self.timer.run(f"qscan background {inputs} -o all")
        scan = f"qscan scan {inputs} --statistic omnibus --null gaussian -o hundred"
        without, given = self.timer.race(scan, f"{scan} --background all.background.tsv", rounds=2)
        self.table.row(
            "100 traits with `--background` / without", f"{given} / {without}", ratio(given, without, most=1.2)
        )
        longer = (
            f"qscan background {files.end_to_end(prefix, 1_000_000, k)} {self._polygenic} {ONE} -o long" for k in (9, 3)
        )
        self._memory_row("`background` on 9 Mb / on 3 Mb", *longer)

    def sets(self) -> None:
        exome, tables = self._exome
        genes = f"qscan {exome.by_qscan(*tables)} -o genes"
        self._memory_row("`genes` for 500 genes / for 100", genes, f"{genes} --region chr1:1-200000")
        (self.timer.folder / "large.bed").write_text(f"chr1\t0\t{exome.coding['POS'].iloc[20_000]}\tlarge\n")
        prefix = self._hundred_thousand
        large = self.timer.run(f"qscan genes --pfile {prefix} {tables_of(prefix)} --sets large.bed -o large")
        size = self._read("large.genes.tsv")["n_variants"].item()
        self.table.row(f"one set of {size:,} variants", "", Figure(large.seconds, " s", most=60), gigabytes(large))

    def replicates(self) -> None:
        inspect = self._inspecting(f"{self._ten_thousand}.vcf.gz")
        self._memory_row("`inspect` with 100,000 replicates / 10,000", f"{inspect} --replicates 100000", inspect)

    def sizing(self) -> None:
        """The table of docs/hpc.md, all with missing calls."""
        biobank = self._biobank
        normal, disease, eight, eight_diseases = (
            biobank.by_qscan(biobank.traits(diseases, count, missing_values=count > 1), missing_calls=True)
            for count in (1, EIGHT)
            for diseases in (False, True)
        )
        works = {
            "one normal trait": normal,
            "the same with `--kinship`": f"{normal} --kinship {biobank.kinship}",
            "one disease": disease,
            "eight normal traits": f"{eight} --memory 8G",
            "eight diseases": eight_diseases,
        }
        for work, (megabase, start_up, _) in zip(works, self._with_start_ups(*works.values(), rounds=2), strict=True):
            genome = Figure(megabase.seconds * GENOME_MEGABASES / 3600, " core-hours")
            self.table.row(work, f"{start_up}, then {megabase} for each Mb", genome, gigabytes(megabase))

    def _memory_row(self, work: str, *commands: str) -> None:
        more, less = (cost.megabytes for cost in self.timer.race(*commands, rounds=1))
        self.table.row(f"the memory of {work}", f"{more:.0f} MB / {less:.0f} MB", Figure(more / less, most=1.15))

    def times(self) -> None:
        rng = np.random.default_rng(0)
        design = np.column_stack([np.ones(500_000), rng.standard_normal((500_000, 20))])
        entries = rng.uniform(40, 70, len(design))
        waits = rng.exponential(150 * np.exp(-0.2 * design[:, 1:].sum(axis=1)))
        follow_up = FollowUp(entries + np.minimum(waits, 12), waits < 12, entries)
        with Threads():  # BLAS on one core
            started = time.perf_counter()
            family_named("cox").fit(Observations(follow_up.times, design, [], follow_up=follow_up))
            seconds = time.perf_counter() - started
        self.table.row("Cox's null fit of 500,000 samples with 20 covariates", "", Figure(seconds, " s", most=10))

        prefix = self._hundred_thousand
        traits = pd.read_csv(f"{prefix}.pheno.tsv", sep="\t")
        own = follow_up[np.arange(len(traits))]
        traits = traits.assign(t=own.times, e=own.events * 1, entry=own.entries, n=rng.poisson(0.1, len(traits)))
        traits.to_csv(self.timer.folder / "times.tsv", sep="\t", index=False)
        scan = (
            f"qscan scan --pfile {prefix} --pheno times.tsv --covars {prefix}.covars.tsv --statistic omnibus -o times"
        )
        times, counts = self.timer.race(
            f"{scan} --pheno-name t --survival t,e,entry", f"{scan} --pheno-name n --family poisson"
        )
        figures = ratio(times, counts, most=1.2), gigabytes(times)
        self.table.row("a time to an event / a count", f"{times} / {counts}", *figures)
