"""The benchmark's other inputs, derived once from the simulated cohorts."""

import copy
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from qscan_cli.regions import Region
from qscan_cli.results import saved
from qscan_cli.results.bins import BIN, BIN_BASES
from qscan_cli.results.part import Chunk, Run

LENGTHS = [248, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51, 156]
CHROMOSOME_MB = dict(zip([*range(1, 23), "X"], LENGTHS, strict=True))


def _once(last: str, script: str) -> None:
    if not Path(last).exists():
        subprocess.run(["bash", "-eo", "pipefail", "-c", script], check=True)


def pgen(prefix: str) -> str:
    p = shlex.quote(prefix)
    _once(f"{prefix}.pgen", f"plink2 --silent --output-chr chrM --vcf {p}.vcf.gz --make-pgen --out {p}")
    return prefix


def bcf(prefix: str) -> str:
    p = shlex.quote(prefix)
    _once(f"{prefix}.bcf.csi", f"bcftools view --threads 2 -Ob -o {p}.bcf {p}.vcf.gz; bcftools index {p}.bcf")
    return f"{prefix}.bcf"


def tripled(prefix: str) -> str:
    """The chromosome three times over, under three names. It is compressed lightly, to save time."""
    p, out = shlex.quote(prefix), shlex.quote(f"{prefix}.x3.vcf.gz")
    renamed = f"bgzip -dc {p}.vcf.gz | LC_ALL=C sed '/^#/d; s/^chr1/chr'$c/ | bgzip -l 1"
    _once(f"{prefix}.x3.vcf.gz", f"(cat {p}.vcf.gz; for c in 2 3; do {renamed}; done) > {out}.tmp; mv {out}.tmp {out}")
    return f"{prefix}.x3.vcf.gz"


def many_chunks(one_chunk: str, folder: Path, n: int) -> list[str]:
    """A saved scan, copied along one chromosome as n chunks. One in fifty keeps its signals; the others keep
    one stretch below the threshold, as a chunk without a signal does."""
    part, paths = saved.load(one_chunk), []
    (run,), (tally,) = part.runs, part.tallies
    step = (run.last // BIN_BASES + 1) * BIN_BASES
    signals, quiet = tally.stretches, copy.deepcopy(tally.stretches[0].narrowed(0, 1))
    quiet.variants["score"], quiet.best[:] = 0, 0
    for k in range(n):
        tally.stretches = [quiet] if k % 50 else signals
        part.chunk, part.runs = (
            Chunk(k + 1, n, "plan", "stamp"),
            [Run(Region("chr1"), run.first + k * step, run.last + k * step)],
        )
        paths.append(str(folder / f"many.{k + 1}-of-{n}.qscan"))
        Path(paths[-1]).write_bytes(saved.dump(part))
        tally.bins["bin"] += step // BIN_BASES
        for stretch in (quiet, *signals):
            stretch.variants["pos"] += step
    return paths


def whole_genome(scan: str, path: Path, regions: int) -> str:
    """A saved scan with the bins of 23 chromosomes, and its best stretch copied so many times."""
    part, rng = saved.load(scan), np.random.default_rng(0)
    (tally,), lmax = part.tallies, part.settings.lmax
    part.settings = replace(part.settings, top=1)
    part.runs = [Run(Region(f"chr{name}"), 1, mb * 10**6) for name, mb in CHROMOSOME_MB.items()]
    sizes = [run.last // BIN_BASES for run in part.runs]
    level, bins = tally.threshold(part.settings), np.zeros(sum(sizes), BIN)
    bins["run"], bins["bin"] = np.repeat(range(23), sizes), np.concatenate([np.arange(size) for size in sizes])
    bins["variants"], bins["best"] = 300, np.minimum(level, rng.gamma(6, level / 22, len(bins)))
    best = max(tally.stretches, key=lambda stretch: stretch.best.max())
    peak = int(best.best.argmax())
    tally.bins, tally.stretches, best = bins, [], best.narrowed(peak, peak + 1)
    for place in bins[np.sort(rng.choice(len(bins), regions, replace=False))]:
        variants = best.variants.copy()
        variants["score"] *= 1 + rng.exponential(0.1)
        variants["pos"] += int(place["bin"]) * BIN_BASES - variants["pos"][0]
        tally.stretches.append(
            replace(best, run=int(place["run"]), first=int(place["bin"]) * 2 * lmax, variants=variants)
        )
    path.write_bytes(saved.dump(part))
    return str(path)


def big_table(path: Path) -> None:
    """500,000 rows and 50 columns, the cohort's samples among them."""
    rng, ids = np.random.default_rng(0), [f"S{k:05}" for k in range(1, 500_001)]
    rows = ["\t".join(f"{value:.4f}" for value in row) for row in rng.normal(size=(10_007, 50))]
    header = "\t".join(["IID", *(f"c{k}" for k in range(50))])
    path.write_text(header + "\n" + "".join(f"{name}\t{rows[k % len(rows)]}\n" for k, name in enumerate(ids)))
