"""Traits that do not fit in memory together take turns, and --memory changes no result."""

import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from qscan_cli.base.memory import size_in_bytes
from tests.helpers import REST, SCAN, RelatedCohort, compress, fails, ok, process, results

NAMES = ["a", "few", "b", "disease", "count"]


@pytest.fixture(autouse=True)
def traits():
    cohort, rng = RelatedCohort(1, effect=2).write(), np.random.default_rng(0)
    a, b = (cohort.traits["gaussian"] + rng.normal(size=120).round(3) for _ in range(2))
    columns = a, np.where(np.arange(120) % 7, a, np.nan), b, cohort.traits["binomial"], cohort.traits["poisson"]
    cohort.table("p.tsv", **dict(zip(NAMES, columns, strict=True)))


def in_turns():
    return mock.patch("qscan_cli.run.sizing.KEPT_DRAWS", 0)


def fitted_again():
    return mock.patch("qscan_cli.run.scanning.SHARE_FOR_FITS", 0)


def log_of(prefix):
    lines = re.sub(rf"-o {prefix}|{prefix}\.", "", Path(f"{prefix}.log").read_text()).splitlines()
    return [line for line in lines if not re.match("Done in|The traits take|This run is compiling", line)]


@pytest.mark.parametrize(
    "options", ["--statistic omnibus --stepwise", "--null gaussian --threads 2", "--kinship k.tsv --chunks 3"]
)
def test_passes_change_neither_the_results_nor_the_log(options):
    scan = f"scan --vcf {compress()} {REST} --family count=poisson {options}"
    assert "passes" not in ok(f"{scan} -o together").stderr
    with in_turns():
        assert re.search("take [45] passes", ok(f"{scan} -o turns").stderr)
        with fitted_again():
            ok(f"{scan} -o again")
    assert results("together") == results("turns") == results("again")
    assert log_of("together") == log_of("turns") == log_of("again")
    if "stepwise" in options:
        tables = {Path(f"{prefix}.stepwise.tsv").read_text() for prefix in ("together", "turns", "again")}
        assert len(tables) == 1 and tables.pop().count("\n") > 1


def test_a_pipe_is_read_once(monkeypatch):
    ok(f"{SCAN} -o file")
    Path("sitecustomize.py").write_text("import qscan_cli.run.sizing as sizing\nsizing.KEPT_DRAWS = 0\n")
    monkeypatch.setenv("PYTHONPATH", ".", prepend=":")
    assert b"passes" in process(f"{SCAN} -o turns").stderr
    piped = process(f"{SCAN} -o piped".replace("g.vcf", "-"), input=Path("g.vcf").read_bytes())
    assert piped.returncode == 0 and b"passes" not in piped.stderr
    assert results("piped") == results("file")


def test_too_little_memory_is_refused_with_an_amount_that_will_do():
    """Each trait's draws take 50 MB, so the least that will do takes several passes."""
    scan = f"{SCAN} --replicates 100000 -o out"
    ok(scan.replace("-o out", "-o plenty"))
    refused = process(f"{scan} --memory 100M", text=True)
    assert refused.returncode == 1 and not list(Path().glob("out.*"))
    (amount,) = re.findall(r"Error: this run needs about .* give --memory (\d+M)", refused.stderr)
    log = process(f"{scan} --memory {amount}", text=True).stderr
    assert "passes" in log and int(re.search(r"peak memory (\d+) MB", log)[1]) * 1e6 < size_in_bytes(amount)
    assert results("out") == results("plenty")


def test_the_other_commands_with_draws_refuse_too():
    Path("given.bed").write_text("chr1\t0\t20000\tone\n")
    inputs = "--vcf g.vcf --pheno p.tsv --pheno-name a"
    ok(f"summarize {inputs} -o study")
    for command in (f"inspect given.bed {inputs}", f"genes --sets given.bed {inputs}", "meta study.qsum --lmin 4"):
        fails(f"{command} --memory 10M", "give --memory")
        assert ok(f"{command} --memory 1T").stdout == ok(command).stdout


@pytest.mark.parametrize(("text", "megabytes"), [("8G", 8192), ("1.5g", 1536), ("500MB", 500), ("700", 700)])
def test_sizes_are_read_as_slurm_reads_them(text, megabytes):
    assert size_in_bytes(text) == megabytes << 20


@pytest.mark.parametrize("text", ["0", "-1G", "much", "8GG", "1e9"])
def test_a_size_that_is_none(text):
    fails(f"{SCAN} --memory={text}", "is no size", status=2)
