"""What is timed, and the targets. The cases of a group are timed side by side."""

import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks import files, peer, stages
from benchmarks.cohorts import biobank_cohort, cohort, paper_cohort
from benchmarks.table import Table, at_least, at_most
from benchmarks.timing import Case, Timer

DEMO = Path("test_data/simulated").absolute()
ONE, SHARED = "--pheno-name trait1", "--null gaussian"
TEN = "--pheno-name " + ",".join(f"trait{t}" for t in range(1, 11))
# bio2zarr writes these stores and has no reader: this is zarr's, on one thread and a chunk of variants at a time.
READ_ZARR = """
import sys, numcodecs, zarr
numcodecs.blosc.set_nthreads(1)
zarr.config.set({"threading.max_workers": 1})
calls = zarr.open_group(sys.argv[1], mode="r")["call_genotype"]
for first in range(0, calls.shape[0], calls.chunks[0]):
    calls[first : first + calls.chunks[0]]
"""


def command(out: str, prefix: str, options: str = ONE, genotypes: str = "", verb: str = "scan") -> str:
    genotypes = genotypes or f"--vcf {prefix}.vcf.gz"
    return f"qscan {verb} {genotypes} --pheno {prefix}.pheno.tsv --covars {prefix}.covars.tsv {options} -o {out}"


class Benchmark:
    def __init__(self, cohorts: Path, timer: Timer, table: Table) -> None:
        self.cohorts, self.timer, self.table = cohorts, timer, table
        self.small, self.main = cohort(cohorts, 10_000, 1, traits=100), paper_cohort(cohorts, 10_000)

    def case(self, title: str, out: str, options: str = ONE, genotypes: str = "", verb: str = "scan") -> Case:
        """On the main cohort. A run on a little of it compiles the kernels first."""
        full = command(out, self.main, options, genotypes, verb)
        return Case(title, [full], preparation=[f"{full} --region chr1:1-100000"])

    def check_agreement(self, first: str, *others: str) -> None:
        """Of the rows of trait1."""
        for other, ending in ((other, ending) for other in others for ending in ("regions.tsv", "null.tsv")):
            tables = (self._read(f"{out}.{ending}").query("trait == 'trait1'") for out in (first, other))
            pd.testing.assert_frame_equal(*tables, rtol=1e-7)

    def _read(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.timer.current.folder / name, sep="\t")

    def records(self, out: str) -> int:
        log = (self.timer.current.folder / f"{out}.log").read_text()
        return int(re.search(r"Records: ([\d,]+)", log)[1].replace(",", ""))

    def start(self) -> None:
        tables = f"--pheno {DEMO}/pheno.tsv --pheno-name ldl,disease --covars {DEMO}/covars.tsv"
        demo = [f"qscan scan --vcf {DEMO}/genotypes.vcf.gz {tables} -o demo"]
        big = f"qscan scan --vcf {self.small}.vcf.gz --pheno {files.big_table(self.cohorts)} -o table"
        big += f" --covars {self.small}.covars.tsv --region chr1:1-20000 --null gaussian"
        warm_case = Case("the demo, warm", demo, preparation=demo)
        warm, cold, table = self.timer.race(
            warm_case,
            Case("the demo with the first compile", demo, cold=True),
            Case("50 traits from a table of 500,000 rows", [big], preparation=[big]),
        )
        self.table.row("the demo, warm", warm, warm.seconds, at_most(4), " s")
        self.table.ratio(
            "the demo, warm: the release / this code", self.timer.of_release(warm_case), warm, at_least(1.5)
        )
        self.table.row("the demo with the first compile", cold, cold.seconds, at_most(30), " s")
        self.table.note("50 traits from a table of 500,000 rows, on 20 kb", table)

    def one_trait(self) -> None:
        q, omnibus = self.case(".vcf.gz", "vcf"), f"{ONE} --statistic omnibus"
        annotation = f"--annotation-file {files.annotations(self.main)} --annotate PHRED"
        inflating, vcf, pgen, bcf, z, weights, sliding, plain, annotated, wide = self.timer.race(
            Case("`bgzip -dc`", [f"bgzip -dc {self.main}.vcf.gz"]),
            q,
            self.case("PGEN", "pgen", genotypes=f"--pfile {files.pgen(self.main)}"),
            self.case("BCF", "bcf", genotypes=f"--vcf {files.bcf(self.main)}"),
            self.case("`--statistic z`", "z", f"{ONE} --statistic z"),
            self.case("`--weights beta:1,25`", "weights", f"{ONE} --weights beta:1,25"),
            self.case("`sliding`", "sliding", verb="sliding"),
            replace(self.case("the omnibus", "omnibus", omnibus), is_new=True),
            replace(self.case("an annotation", "annotated", f"{omnibus} {annotation}"), is_new=True),
            Case("n = 100,000 on 1 Mb, .vcf.gz", [command("wide", biobank_cohort(self.cohorts))]),
        )
        self.check_agreement("vcf", "pgen", "bcf")
        released = self.timer.of_release(q)
        self.table.ratio(".vcf.gz / `bgzip -dc`", vcf, inflating, at_most(2.4))
        self.table.row("peak memory", "", vcf.megabytes, at_most(700), " MB")
        self.table.ratio("PGEN / that `bgzip -dc`", pgen, inflating, at_most(3.5))
        self.table.row("BCF, peak memory", bcf, bcf.megabytes, at_most(700), " MB")
        self.table.ratio("`--statistic z` / the release's `q`", z, released, at_most(1.3))
        self.table.ratio("`--weights beta:1,25` / the release's `q`", weights, released, at_most(1.05))
        self.table.ratio("`sliding` / the release's `q`", sliding, released, at_most(1))
        self.table.ratio("`--statistic omnibus` / the release's `q`", plain, released, at_most(1.4))
        more = (annotated.seconds - plain.seconds) / released.seconds
        self.table.row("what an annotation from a table adds / the release's `q`", annotated, more, at_most(0.7))
        genotypes = 100_000 * self.records("wide") / (10_000 * self.records("vcf"))
        case = "n = 100,000 on 1 Mb / the release's `q`, for each genotype"
        self.table.row(case, f"{wide} / {released}", wide.seconds / released.seconds / genotypes, at_most(1))
        self.table.row("n = 100,000, peak memory", "", wide.megabytes, at_most(2500), " MB")

    def threads(self) -> None:
        start_up = replace(self.case("start-up", "tiny", f"{ONE} --region chr1:1-3000"), preparation=(), is_new=True)
        one, two, starting = self.timer.race(
            replace(self.case("one thread", "one"), is_new=True),
            self.case("`--threads 2`", "threads", f"{ONE} --threads 2"),
            start_up,
        )
        self.check_agreement("one", "threads")
        gain = (one.seconds - starting.seconds) / (two.seconds - starting.seconds)
        measured = f"{one} / {two}; start-up {starting.seconds:.1f} s"
        self.table.row("one thread / `--threads 2`, without start-up", measured, gain, at_least(1.7))

    def many_traits(self) -> None:
        q, paper = self.case("one trait", "one"), self.case("one trait, `--null gaussian`", "paper", f"{ONE} {SHARED}")
        _, ten, _, hundred = self.timer.race(
            q, self.case("10 traits", "ten", TEN), paper, self.case("100 traits, `--null gaussian`", "hundred", SHARED)
        )
        self.check_agreement("one", "ten")
        self.check_agreement("paper", "hundred")
        self.table.ratio("10 traits / the release's one", ten, self.timer.of_release(q), at_most(6))
        self.table.row("10 traits, peak memory", "", ten.megabytes, at_most(1500), " MB")
        case = "100 traits / the release's one, `--null gaussian`"
        self.table.ratio(case, hundred, self.timer.of_release(paper), at_most(2))
        for statistic in ("z", "omnibus"):
            options = f"{SHARED} --statistic {statistic}"
            cases = self.case("one", "one", f"{ONE} {options}"), self.case("hundred", "hundred", options)
            one, hundred = self.timer.race(*(replace(case, is_new=True) for case in cases))
            self.check_agreement("one", "hundred")
            self.table.ratio(f"100 traits / one, `{options}`", hundred, one, at_most(3))

    def chunks(self) -> None:
        tripled = f"--vcf {files.tripled(self.main)}"
        jobs = [command("job", self.main, f"{ONE} --chunk {k}/10", tripled) for k in range(1, 11)]
        short, whole, start_up, in_jobs, merging = self.timer.race(
            self.case("10 Mb", "short"),
            Case("30 Mb", [command("whole", self.main, ONE, tripled)]),
            Case("start-up", [command("tiny", self.main, f"{ONE} --region chr1:1-3000")]),
            Case("10 jobs on 30 Mb", jobs),
            Case(
                "merging 2,000 chunks",
                ["qscan merge many.*-of-2000.qscan -o merged"],
                preparation=[command("many", self.main, f"{ONE} --chunks 2000", tripled)],
            ),
        )
        self.timer.current.run("qscan merge job.*-of-10.qscan -o job")
        self.check_agreement("whole", "job", "merged")
        self.table.row(
            "peak memory at 30 Mb / 10 Mb", f"{whole} / {short}", whole.megabytes / short.megabytes, at_most(1.15)
        )
        measured = f"{in_jobs.seconds:.1f} s / {whole.seconds:.1f} s; start-up {start_up.seconds:.1f} s each"
        overhead = (in_jobs.seconds - 10 * start_up.seconds) / (whole.seconds - start_up.seconds)
        self.table.row("10 jobs on 30 Mb / one, without start-up", measured, overhead, at_most(1.15))
        gigabytes = sum(path.stat().st_size for path in self.timer.current.folder.glob("many.*-of-2000.qscan")) / 1e9
        self.table.row(f"merging 2,000 chunks ({gigabytes:.1f} GB)", merging, merging.seconds, at_most(60), " s")

    def formats(self) -> None:
        """On 1 Mb and on ten times as much."""

        def scan(out: str, prefix: str, genotypes: str) -> Case:
            full = command(out, prefix, ONE, genotypes)
            return Case(out, [full], preparation=[f"{full} --region chr1:1-100000"], is_new=True)

        bgen, zarr = files.bgen(self.main), files.zarr(self.main)
        plink2 = f"plink2 --silent --threads 1 --memory 2000 --bgen {bgen} ref-last --make-pgen --out imported"
        read_zarr = shlex.join([sys.executable, "-c", READ_ZARR, zarr])
        short_bgen, long_bgen, by_plink2, short_zarr, long_zarr, by_zarr = self.timer.race(
            scan("short_bgen", self.small, f"--bgen {files.bgen(self.small)}"),
            scan("bgen", self.main, f"--bgen {bgen}"),
            Case("plink2", [plink2]),
            scan("short_zarr", self.small, f"--zarr {files.zarr(self.small)}"),
            scan("zarr", self.main, f"--zarr {zarr}"),
            Case("reading Zarr", [read_zarr]),
        )
        self.check_agreement("bgen", "zarr")
        for name, short, long, reader, reading in (
            ("BGEN", short_bgen, long_bgen, "plink2's import of it", by_plink2),
            ("Zarr", short_zarr, long_zarr, "zarr's reading of its calls", by_zarr),
        ):
            self.table.comparison(f"{name} / {reader}", long, reading)
            self.table.row(
                f"{name}, peak memory at 10 Mb / 1 Mb",
                f"{long} / {short}",
                long.megabytes / short.megabytes,
                at_most(1.15),
            )

    def relatives(self) -> None:
        one_family = cohort(self.cohorts, 4000, 1, related_share=0.5, size=2000)

        def scan(out: str, prefix: str, kinship: object) -> Case:
            full = command(out, prefix, f"{ONE} --kinship {kinship}")
            return Case(out, [full], preparation=[f"{full} --region chr1:1-20000"], is_new=True)

        pairs = files.all_pairs(self.cohorts)
        family, few, many = self.timer.race(
            scan("family", one_family, f"{one_family}.kinship.tsv"),
            scan("few_pairs", self.small, files.related_pairs(pairs)),
            scan("all_pairs", self.small, pairs),
        )
        self.check_agreement("few_pairs", "all_pairs")
        self.table.note("one family of 2,000 among 4,000 samples, on 1 Mb", family)
        case = f"all pairs of 10,000 samples ({pairs.stat().st_size / 1e9:.1f} GB) / the related ones, peak memory"
        self.table.row(case, f"{many} / {few}", many.megabytes / few.megabytes, at_most(1.3))

    def explaining(self) -> None:
        genome = files.sparse_genome(self.cohorts)
        scan = f"qscan scan --bfile {genome} --pheno {genome}.pheno.tsv --top 50 -o genome"
        case = Case(
            "plotting 23 chromosomes with 50 regions", ["qscan plot genome.qscan -o genome"], preparation=[scan]
        )
        (plotting,) = self.timer.race(case)
        self.table.row(case.title, plotting, plotting.seconds, at_most(30), " s")
        profile = stages.Profile(command("seen", self.main), self.timer.current.folder)
        seconds = profile.seconds_within(stages.DESCRIBING_REGIONS)
        case_title = "regions' p-values and variants, share of a scan"
        self.table.row(case_title, f"{seconds:.2f} s", 100 * seconds / profile.seconds, at_most(5), "%")

    def against_qscan(self) -> None:
        if not peer.installed():
            self.table.note("the R package QSCAN", "not installed")
            return
        from_bcf = [command("small", self.small, genotypes=f"--vcf {files.bcf(self.small)}")]
        bcf, vcf = self.timer.race(
            Case("BCF, 1 Mb", from_bcf, preparation=from_bcf), replace(self.case(".vcf.gz", "vcf"), is_new=True)
        )
        seconds, statistic = peer.run(self.small, self.timer.current.folder)
        best = self._read("small.threshold.tsv")["max_statistic"][0]
        if abs(best / statistic - 1) > 1e-5:
            raise SystemExit(f"QSCAN's best statistic is {statistic}, and qscan's is {best}")
        self.table.row("QSCAN / qscan from BCF, 1 Mb", f"{seconds:.0f} s / {bcf}", seconds / bcf.seconds, at_least(20))
        for_each_mb = vcf.seconds / 10
        case = "QSCAN / qscan from .vcf.gz, for each Mb"
        self.table.row(case, f"{seconds:.0f} s / {for_each_mb:.2f} s", seconds / for_each_mb, at_least(70))

    def stages(self) -> None:
        self.table.begin("stage", "time", "", "")
        for stage, seconds in (
            stages.Profile(command("stages", self.main), self.timer.current.folder).by_stage().items()
        ):
            self.table.note(stage, f"{seconds:.1f} s")
