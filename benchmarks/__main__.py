"""`make benchmark`: whole processes on a warm compile cache, side by side in one run."""

import os
import pstats
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import pandas as pd

from benchmarks import files, peer
from benchmarks.cohorts import FOLDER, QSCAN, cohort, paper_cohort

DEMO = "test_data/simulated"
ONE = "--pheno-name trait1"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def timed(command: list[str], **environment: str) -> Cost:
    started = time.perf_counter()
    done = subprocess.run(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=os.environ | environment, check=False
    )
    if done.returncode:
        sys.exit(f"exit status {done.returncode}: {done.stderr[-2000:]}")
    memory = re.search(r"peak memory (\d+) MB", done.stderr)
    return Cost(time.perf_counter() - started, float(memory[1]) if memory else 0.0)


def row(case: str, costs: str, figure: float | None = None, target: str = "", unit: str = "×") -> None:
    """`target` is like '≤ 5'."""
    shown, verdict = "" if figure is None else f"{figure:,.{2 if figure < 100 else 0}f}{unit}", ""
    if figure is not None and target:
        met = figure <= float(target[2:]) if target[0] == "≤" else figure >= float(target[2:])
        verdict = f"{target}{unit}: {'met' if met else '**missed**'}"
    print(f"| {case} | {costs} | {shown} | {verdict} |", flush=True)


def show(*costs: Cost) -> str:
    return " / ".join(f"{cost.seconds:.1f} s" + f", {cost.megabytes:.0f} MB" * bool(cost.megabytes) for cost in costs)


class Benchmark:
    def __init__(self, cohorts: Path, out: Path, rounds: int) -> None:
        self.out, self.rounds = out, rounds
        self.small, self.main, self.wide = (
            cohort(cohorts, 10_000, 1, 100),
            paper_cohort(cohorts, 10_000),
            cohort(cohorts, 100_000, 1),
        )

    def command(self, name: str, prefix: str, options: str = ONE, source: str = "", verb: str = "scan") -> list[str]:
        tables = f"--pheno {prefix}.pheno.tsv --covars {prefix}.covars.tsv"
        return [*QSCAN, verb, *f"{source or f'--vcf {prefix}.vcf.gz'} {tables} {options} -o {self.out / name}".split()]

    def race(self, commands: dict[str, list[str]]) -> dict[str, Cost]:
        """Round by round, so that a slow spell of the machine falls on all alike; each one's best."""
        rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(self.rounds)]
        return {name: min(costs[name] for costs in rounds) for name in commands}

    def agree(self, first: str, *others: str) -> None:
        """The rows of trait1, which is the first trait."""
        for other, ending in ((other, ending) for other in others for ending in ("regions.tsv", "null.tsv")):
            a, b = (
                pd.read_csv(self.out / f"{name}.{ending}", sep="\t").query("trait == 'trait1'")
                for name in (first, other)
            )
            pd.testing.assert_frame_equal(a, b, rtol=1e-7)

    def start(self) -> None:
        demo = [
            *QSCAN,
            *f"scan --vcf {DEMO}/genotypes.vcf.gz --pheno {DEMO}/pheno.tsv --pheno-name ldl,disease".split(),
        ]
        demo += ["--covars", f"{DEMO}/covars.tsv", "-o", str(self.out / "demo")]
        timed(demo)
        cold, warm = timed(demo, NUMBA_CACHE_DIR=str(self.out / "cache")), min(timed(demo) for _ in range(3))
        row("the demo, warm", show(warm), warm.seconds, "≤ 4", " s")
        row("the demo with the first compile", show(cold), cold.seconds, "≤ 30", " s")
        files.big_table(self.out / "big.pheno.tsv")
        shutil.copy(f"{self.small}.covars.tsv", self.out / "big.covars.tsv")
        options, source = "--region chr1:1-20000 --null gaussian", f"--vcf {self.small}.vcf.gz"
        cost = timed(self.command("table", str(self.out / "big"), options, source))
        row("50 traits from a table of 500,000 rows, on 20 kb", show(cost))

    def one_core(self) -> None:
        main = self.main
        timed(
            self.command(
                "warm", self.small, f"{ONE} --statistic z --weights beta:1,25", f"--pfile {files.pgen(self.small)}"
            )
        )
        cost = self.race(
            {
                "bgzip": ["bgzip", "-dc", f"{main}.vcf.gz"],
                "vcf": self.command("vcf", main),
                "threads": self.command("threads", main, f"{ONE} --threads 2"),
                "pgen": self.command("pgen", main, source=f"--pfile {files.pgen(main)}"),
                "z": self.command("z", main, f"{ONE} --statistic z"),
                "weights": self.command("weights", main, f"{ONE} --weights beta:1,25"),
                "sliding": self.command("sliding", main, verb="sliding"),
            }
        )
        self.agree("vcf", "threads", "pgen")
        vcf = cost["vcf"]
        row(".vcf.gz / `bgzip -dc`", show(vcf, cost["bgzip"]), vcf.seconds / cost["bgzip"].seconds, "≤ 5")
        row("peak memory", "", vcf.megabytes, "≤ 700", " MB")
        row("PGEN / that `bgzip -dc`", show(cost["pgen"]), cost["pgen"].seconds / cost["bgzip"].seconds, "≤ 3.5")
        row("one thread / `--threads 2`", show(cost["threads"]), vcf.seconds / cost["threads"].seconds, "≥ 1.6")
        for name, case, target in (
            ("z", "`--statistic z`", "≤ 1.3"),
            ("weights", "`--weights beta:1,25`", "≤ 1.05"),
            ("sliding", "`sliding`", "≤ 1"),
        ):
            row(f"{case} / `q`", show(cost[name]), cost[name].seconds / vcf.seconds, target)

    def traits(self) -> None:
        ten = "--pheno-name " + ",".join(f"trait{t}" for t in range(1, 11))
        cases = {"one": ONE, "ten": ten, "paper": f"{ONE} --null gaussian", "hundred": "--null gaussian"}
        cost = {name: timed(self.command(name, self.main, options)) for name, options in cases.items()}
        self.agree("one", "ten")
        self.agree("paper", "hundred")
        row("10 traits / one", show(cost["ten"], cost["one"]), cost["ten"].seconds / cost["one"].seconds, "≤ 6")
        row("10 traits, peak memory", "", cost["ten"].megabytes, "≤ 1500", " MB")
        ratio = cost["hundred"].seconds / cost["paper"].seconds
        row("100 traits / one, `--null gaussian`", show(cost["hundred"], cost["paper"]), ratio, "≤ 2")

    def samples(self) -> None:
        cases = {"wide": (self.wide, 100_000), "narrow": (self.main, 10_000)}
        cost = {name: timed(self.command(name, prefix)) for name, (prefix, _) in cases.items()}
        records = {name: re.search(r"Records: ([\d,]+)", (self.out / f"{name}.log").read_text())[1] for name in cases}
        wide, narrow = (
            cost[name].seconds / (n * int(records[name].replace(",", ""))) for name, (_, n) in cases.items()
        )
        row("n = 100,000 on 1 Mb / n = 10,000, for each genotype", show(*cost.values()), wide / narrow, "≤ 1")
        row("n = 100,000, peak memory", "", cost["wide"].megabytes, "≤ 2500", " MB")

    def chunks(self) -> None:
        source = f"--vcf {files.tripled(self.main)}"
        short, whole = timed(self.command("short", self.main)), timed(self.command("whole", self.main, source=source))
        row("peak memory at 30 Mb / 10 Mb", show(whole, short), whole.megabytes / short.megabytes, "≤ 1.15")
        # Start-up is what a job costs that has next to nothing to scan. It is timed between the jobs.
        tiny, jobs, idle = self.command("tiny", self.main, f"{ONE} --region chr1:1-3000"), 0.0, 0.0
        for k in range(1, 11):
            jobs += timed(self.command("job", self.main, f"{ONE} --chunk {k}/10", source)).seconds
            idle += timed(tiny).seconds / 10
        again = timed(self.command("whole", self.main, source=source))  # before and after, against drift
        whole = whole._replace(seconds=(whole.seconds + again.seconds) / 2)
        timed([*QSCAN, "merge", str(self.out / "job.*-of-10.qscan"), "-o", str(self.out / "job")])
        self.agree("whole", "job")
        costs = f"{jobs:.1f} s / {whole.seconds:.1f} s; start-up {idle:.1f} s each"
        row("10 jobs on 30 Mb / one, without start-up", costs, (jobs - 10 * idle) / (whole.seconds - idle), "≤ 1.15")
        timed(self.command("piece", self.small, f"{ONE} --top 1"))
        paths = files.many_chunks(str(self.out / "piece.qscan"), self.out, 2000)
        size = sum(map(os.path.getsize, paths)) / 1e9
        cost = timed([*QSCAN, "merge", *paths, "-o", str(self.out / "many")])
        row(f"merging 2,000 chunks ({size:.1f} GB)", show(cost), cost.seconds, "≤ 60", " s")

    def explaining(self) -> None:
        arguments = self.command("seen", self.main, f"{ONE} -q")[len(QSCAN) :]
        profile, whole = self.out / "profile", timed(self.command("seen", self.main))
        timed([sys.executable, "-m", "cProfile", "-o", str(profile), "-m", "qscan_cli", *arguments])
        added = ("_keep_stretches", "_regions", "_variants")  # with what they call: tests, effects, genes
        seconds = sum(each[3] for (*_, name), each in pstats.Stats(str(profile)).stats.items() if name in added)
        row(
            "regions' p-values and variants, share of a scan",
            f"{seconds:.2f} s",
            100 * seconds / whole.seconds,
            "≤ 5",
            "%",
        )
        genome = files.whole_genome(str(self.out / "seen.qscan"), self.out / "genome.qscan", 50)
        cost = timed([*QSCAN, "plot", genome, "-o", str(self.out / "genome")])
        row("plotting 23 chromosomes with 50 regions", show(cost), cost.seconds, "≤ 30", " s")

    def against_qscan(self) -> None:
        if not peer.installed():
            row("the R package QSCAN", "not installed")
            return
        ours = self.command("bcf", self.small, source=f"--vcf {files.bcf(self.small)}")
        timed(ours)
        bcf, vcf = timed(ours), timed(self.command("vcf", self.main))
        seconds, statistic = peer.run(self.small, self.out)
        best = pd.read_csv(self.out / "bcf.threshold.tsv", sep="\t")["max_statistic"][0]
        if abs(best / statistic - 1) > 1e-5:
            sys.exit(f"QSCAN's best statistic is {statistic}, and qscan's is {best}")
        row("QSCAN / qscan from BCF, 1 Mb", f"{seconds:.0f} s / {show(bcf)}", seconds / bcf.seconds, "≥ 20")
        row(
            "QSCAN / qscan from .vcf.gz, for each Mb",
            f"{seconds:.0f} s / {vcf.seconds / 10:.2f} s",
            10 * seconds / vcf.seconds,
            "≥ 70",
        )

    def bcf(self) -> None:
        cost = timed(self.command("long", self.main, source=f"--vcf {files.bcf(self.main)}"))
        row("BCF, peak memory", show(cost), cost.megabytes, "≤ 700", " MB")

    def stages(self) -> None:
        print("\n| stage | time |\n|---|---|", flush=True)
        arguments = self.command("stages", self.main, f"{ONE} -q")[len(QSCAN) :]
        subprocess.run([sys.executable, "-m", "benchmarks.stages", *arguments], stderr=subprocess.STDOUT, check=True)


GROUPS: dict[str, Callable[[Benchmark], None]] = {
    name: getattr(Benchmark, name)
    for name in ("start", "one_core", "traits", "samples", "chunks", "explaining", "bcf", "against_qscan", "stages")
}


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--cohorts", type=Path, default=FOLDER, show_default=True, help="Where simulated genotypes are kept.")
@click.option("--rounds", default=3, show_default=True, help="Runs of each one-core case; the best counts.")
def main(groups: tuple[str, ...], cohorts: Path, rounds: int) -> None:
    if missing := [tool for tool in ("bgzip", "bcftools", "plink2") if not shutil.which(tool)]:
        sys.exit(f"the benchmark needs {', '.join(missing)} on the PATH")
    with tempfile.TemporaryDirectory() as out:
        benchmark = Benchmark(cohorts, Path(out), rounds)
        print("| case | time and memory | figure | target |\n|---|---|---|---|")
        for name in groups or GROUPS:
            GROUPS[name](benchmark)


if __name__ == "__main__":
    main()
