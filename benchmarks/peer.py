"""Times the R package QSCAN, where it is installed, on genotypes that are already in memory."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

from qscan_cli.base.carriers import Carriers
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.stream import BlockStream

SCRIPT = """
suppressMessages({library(Matrix); library(QSCAN)})
a <- commandArgs(TRUE)
g <- read.table(a[1])
genotypes <- sparseMatrix(i = g[[1]], j = g[[2]], x = as.numeric(g[[3]]))
y <- read.delim(a[2])$trait1
x <- cbind(1, as.matrix(read.delim(a[3])[, -1]))  # it adds no intercept
seconds <- system.time(result <- Q_SCAN(genotypes, y, x, "gaussian", 200, 40))[["elapsed"]]
cat(seconds, format(result$SCAN_top1[1], digits = 12))
"""


def installed() -> bool:
    probe = ["Rscript", "-e", "library(QSCAN)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True, check=False).returncode == 0


def run(prefix: str, folder: Path) -> tuple[float, float]:
    """Its seconds, and its best statistic."""
    dataset = open_genotypes(GenotypeFiles("vcf", (f"{prefix}.vcf.gz",)), Settings())
    rare = Filters.of_everyone(len(dataset.samples))
    variants = Carriers.join([block.carriers for _, (block,) in BlockStream(dataset, [], rare)])
    columns = np.repeat(np.arange(len(variants)), np.diff(variants.indptr))
    np.savetxt(folder / "g.txt", np.column_stack([variants.samples + 1, columns + 1, variants.doses]), "%d")
    (folder / "peer.R").write_text(SCRIPT)
    files = [folder / "peer.R", folder / "g.txt", f"{prefix}.pheno.tsv", f"{prefix}.covars.tsv"]
    seconds, statistic = subprocess.check_output(["Rscript", *map(str, files)]).split()[-2:]
    return float(seconds), float(statistic)
