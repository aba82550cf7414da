"""Small cohorts, and ways to run qscan on them."""

import io
import math
import struct
import subprocess
import sys
import zlib
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pysam
import pysam.bcftools
from click.testing import CliRunner

from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings
from qscan_cli.cli import qscan
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.scores.analysis import prepare_analysis
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.window_tests import omnibus

ROOT = Path(__file__).parent.parent
DATA = ROOT / "test_data"
FORMATS = DATA / "formats"
QSCAN = [sys.executable, "-m", "qscan_cli"]
SMALL = "--lmin 4 --lmax 12 --replicates 99 --max-maf 0.2"
TABLES = "--pheno p.tsv --covars c.tsv"
REST = f"{TABLES} {SMALL} --top 3"
SCAN = f"scan --vcf g.vcf {REST}"
THRESHOLD = f"threshold --vcf g.vcf {TABLES} {SMALL}"
HEADER = (
    "##fileformat=VCFv4.2\n##contig=<ID=chr1>\n##contig=<ID=chr2>\n##contig=<ID=chrX>\n"
    '##FILTER=<ID=low,Description="">\n##INFO=<ID=W,Number=A,Type=Float,Description="">\n'
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">\n'
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n##FORMAT=<ID=GQ,Number=1,Type=Integer,Description="">\n'
    '##FORMAT=<ID=FT,Number=1,Type=String,Description="">\n'
)
COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"


def inputs_of(folder):
    return f"--vcf {folder}/genotypes.vcf.gz --pheno {folder}/pheno.tsv --covars {folder}/covars.tsv"


SIMULATED = inputs_of(DATA / "simulated")
IN_FAMILIES = f"{inputs_of(DATA / 'family')} --kinship {DATA}/family/kinship.tsv"


def scan_of(pheno="p.tsv", covars="c.tsv"):
    """SCAN with other tables. An option after SCAN would add a second table."""
    return SCAN.replace(TABLES, f"--pheno {pheno} --covars {covars}")


def run(command, *more):
    return CliRunner().invoke(qscan, [*command.split(), *more], catch_exceptions=False)


def ok(command, *more):
    result = run(command, *more)
    assert result.exit_code == 0, result.stderr
    return result


def fails(command, *causes, status=1):
    """One line of error that names each cause, and nothing on standard output."""
    result = run(command)
    assert result.exit_code == status, result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("Error: ")]
    assert result.stderr.endswith(message + "\n") and not result.stdout
    for cause in causes:
        assert cause in message


def process(command, **options):
    return subprocess.run([*QSCAN, *command.split()], capture_output=True, timeout=300, check=False, **options)


def frame(source):
    source = io.StringIO(source) if "\t" in str(source) else source
    return pd.read_csv(source, sep="\t", dtype={"chrom": str}, keep_default_na=False, na_values=["NA"])


def table(command, *more):
    return frame(ok(command, *more).stdout)


def rows_of(found):
    """A loop over a table without rows would check nothing."""
    assert len(found)
    return found.itertuples()


def results(prefix):
    return {name: Path(f"{prefix}.{name}.tsv").read_text() for name in ("regions", "variants", "threshold", "null")}


def assert_same(first, second, rtol=1e-7):
    for name in first:
        pd.testing.assert_frame_equal(frame(first[name]), frame(second[name]), rtol=rtol, atol=1e-9, check_exact=False)


def edit(path, old, new, count=1):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, count))


def bgzip(data, block=60000):
    """BGZF with blocks of any size."""
    out = b""
    for piece in [*(data[at : at + block] for at in range(0, len(data), block)), b""]:
        packed = zlib.compress(piece, 6, -15)
        out += bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
        out += packed + struct.pack("<II", zlib.crc32(piece), len(piece))
    return out


def compress(path="g.vcf", block=3000, csi=False):
    Path(f"{path}.gz").write_bytes(bgzip(Path(path).read_bytes(), block))
    pysam.tabix_index(f"{path}.gz", preset="vcf", force=True, csi=csi)
    return f"{path}.gz"


def to_bcf(path="g.vcf", out="g.bcf", kind="b"):
    pysam.bcftools.view("--no-version", f"-O{kind}", "-o", out, path, catch_stdout=False)
    if kind == "b":
        pysam.bcftools.index("-f", out)
    return out


class Cohort:
    """Random genotypes with LD, equal singletons, missing calls, REF as the minor allele and shared positions."""

    def __init__(self, seed, n=120, m=150, chromosomes=("chr1", "chr2"), missing=0.01, effect=1.0, step=900):
        rng = np.random.default_rng(seed)
        self.ids = [f"s{k:04}" for k in range(n)]
        self.chrom = np.sort(rng.choice(chromosomes, m))
        self.pos = 1 + np.cumsum(rng.integers(0, 4, m)) * step
        self.doses = rng.binomial(2, rng.choice([0.004, 0.01, 0.03, 0.1, 0.3, 0.97], m)[:, None], (m, n)).astype(float)
        for j in range(1, m):
            if rng.random() < 0.25:
                self.doses[j] = self.doses[j - 1]
        self.x = np.column_stack([rng.normal(50, 10, n).round(2), rng.integers(0, 2, n)])
        causal = self.doses[m // 5 : m // 5 + 8]
        linear = (
            0.02 * (self.x[:, 0] - 50) + 0.3 * self.x[:, 1] + effect * causal[causal.mean(axis=1) < 0.3].sum(axis=0)
        )
        self.traits = {
            "gaussian": (linear + rng.normal(size=n)).round(4),
            "binomial": rng.binomial(1, 1 / (1 + np.exp(1 - linear))).astype(float),
            "poisson": rng.poisson(np.exp(0.5 + 0.3 * linear)).astype(float),
        }
        self.doses[rng.random((m, n)) < missing] = np.nan
        self.scores = rng.choice([0, 0.5, 1, 2, 8], m)

    def name(self, j):
        return f"{self.chrom[j]}:{self.pos[j]}:A:C{'G' * (j % 30)}"

    def vcf(self, rows=None, order=None, call=None, fields="GT"):
        order = list(range(len(self.ids)) if order is None else order)
        call = call or (lambda dose: "./." if math.isnan(dose) else ("0/0", "0/1", "1/1")[int(dose)])
        lines = ["\t".join([COLUMNS, *(self.ids[k] for k in order)])]
        for j in range(len(self.pos)) if rows is None else rows:
            site = f"{self.chrom[j]} {self.pos[j]} rs{j} A C{'G' * (j % 30)} . PASS W={self.scores[j]:g} {fields}"
            lines.append("\t".join([*site.split(), *map(call, self.doses[j, order].tolist())]))
        return HEADER + "\n".join(lines) + "\n"

    def write(self, family="gaussian"):
        Path("g.vcf").write_text(self.vcf())
        self.table("p.tsv", y=self.traits[family])
        self.table("c.tsv", age=self.x[:, 0], sex=self.x[:, 1])
        return self

    def table(self, path, **columns):
        pd.DataFrame({"IID": self.ids} | columns).to_csv(path, sep="\t", index=False, na_rep="NA", float_format="%.12g")


class RelatedCohort(Cohort):
    """With scattered families: twins, siblings, and chains whose kinship is indefinite. `k` is twice the kinship."""

    def __init__(self, seed, n=120, **options):
        super().__init__(seed, n, **options)
        rng, self.k = np.random.default_rng(seed), np.eye(n)
        ends = np.cumsum(rng.choice([1, 1, 2, 2, 3, 4, 9], n))
        for members in np.split(rng.permutation(n), ends[ends < n]):
            block = np.full((len(members),) * 2, rng.choice([0.25, 0.5, 0.5, 1]))
            block = np.triu(np.tril(block, 1), -1) if rng.random() < 0.3 else block
            self.k[np.ix_(members, members)] = block
        np.fill_diagonal(self.k, 1)
        values, vectors = np.linalg.eigh(self.k)
        shared = vectors @ (np.sqrt(np.maximum(values, 0)) * rng.normal(size=n))
        linear = shared + self.traits["gaussian"]
        self.traits = {
            "gaussian": linear.round(4),
            "binomial": (linear > np.quantile(linear, 0.65)).astype(float),
            "poisson": rng.poisson(np.exp(0.5 + 0.3 * np.minimum(linear, 6))).astype(float),
        }

    def pairs(self):
        """(ID, ID, kinship)"""
        return [(self.ids[i], self.ids[j], self.k[i, j] / 2) for i, j in np.argwhere(np.triu(self.k, 1))]

    def write(self, family="gaussian"):
        write_rows("k.tsv", ["ID1", "ID2", "Kinship"], *self.pairs())
        return super().write(family)


def write_rows(path, *rows, separator="\t"):
    Path(path).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))


def analysis_of(kinship=(), pheno_name=(), survival=(), **settings):
    """Returns the product's Analysis of g.vcf, p.tsv and c.tsv, and its genotypes."""
    genotypes = GenotypeFiles("vcf", ("g.vcf",))
    inputs = Inputs(
        genotypes, pheno=("p.tsv",), covars=("c.tsv",), kinship=kinship, pheno_name=pheno_name, survival=survival
    )
    chosen = Settings(kinship_cutoff=0.022 if kinship else None, **settings)
    dataset = open_genotypes(genotypes, chosen)
    return prepare_analysis(inputs, chosen, dataset), dataset


def fitted_model(family, transform="none", kinship=(), survival=()):
    """The product's null model of the trait in p.tsv."""
    analysis, _ = analysis_of(kinship, survival=survival, family=family, transform=transform)
    return analysis.traits[0].model


def pseudo_residuals(model, null, seed, replicates):
    return chosen_null(Settings(null=null)).draw(model, seed, range(replicates))


def changed_omnibus(change):
    """Patches --statistic omnibus. `change` takes its list of Tests, and returns another."""
    return mock.patch("qscan_cli.stats.window_tests.omnibus", lambda settings: change(omnibus(settings)))


def snapshot():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def chunk_files(n, prefix="c"):
    return [f"{prefix}.{k}-of-{n}.qscan" for k in range(1, n + 1)]


def run_chunks(command, n, prefix="c"):
    for k in range(1, n + 1):
        ok(f"{command} --chunk {k}/{n} -o {prefix}")
    return chunk_files(n, prefix)


def set_cell(line, column, text, path="g.vcf"):
    """`line` counts records from 0."""
    lines = Path(path).read_text().splitlines()
    at = line + sum(each.startswith("#") for each in lines)
    cells = lines[at].split("\t")
    cells[column : column + 1] = [text] if text is not None else []
    Path(path).write_text("\n".join([*lines[:at], "\t".join(cells), *lines[at + 1 :], ""]))


@contextmanager
def without_the_correction():
    """A new omnibus scan then has the tests of qscan 1.1, whatever its traits."""
    with (
        mock.patch("qscan_cli.run.job.corrected_traits", return_value=[]),
        mock.patch("qscan_cli.run.meta.corrected_traits", return_value=[]),
    ):
        yield
