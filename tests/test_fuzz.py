"""The fast readers against cyvcf2, and random damage."""

import gzip
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.errors import QscanError
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.text_decoder import TextDecoder
from qscan_cli.workers import Workers
from tests.helpers import COLUMNS, HEADER, SCAN, SMALL, TABLES, Cohort, bgzip, ok, run, to_bcf

pytestmark = pytest.mark.bounds
randoms = st.integers(0, 2**32).map(np.random.default_rng)


def generate(rng):
    """A valid VCF with every form of call, and its variants as (chrom, pos, label, filtered, score, doses)."""
    n, variants = rng.choice([1, 2, 16, 17, 33, 70]), []
    lines = ["\t".join([COLUMNS, *(f"s{k}" for k in range(n))])]
    for line, pos in enumerate(np.cumsum(rng.integers(0, 300, rng.integers(1, 12))) + 1):
        alts = [["C"], ["C"], ["C", "*"], ["G" * 70, "<DEL>", "T"], [f"<A{k}>" for k in range(12)], ["."]][
            rng.integers(6)
        ]
        layout, odd = rng.choice(["GT", "GT", "GT:DP", "GT:DP:DS"]), rng.choice([0, 0.05, 0.5])
        cells, doses, usual = [], np.zeros((len(alts), n)), rng.choice(["/", "|"])
        for sample in range(n):
            alleles = [0, 0]
            if rng.random() < odd:
                alleles = rng.integers(-1, 1 if alts == ["."] else len(alts) + 1, rng.choice([1, 2, 2, 2])).tolist()
            counts = [2 * alleles.count(k + 1) / len(alleles) for k in range(len(alts))]
            doses[:, sample] = np.nan if -1 in alleles else counts
            more = [str(rng.integers(99)), ",".join(["0.123456789"] * len(alts))][: rng.integers(layout.count(":") + 1)]
            separator = usual if rng.random() > odd else "|"
            cells.append(":".join([separator.join("." if each < 0 else str(each) for each in alleles), *more]))
        scores = rng.choice(["1", "0.25", "12.5e-2", "3E+1", ".5", "."], len(alts)) if rng.random() < 0.8 else None
        info = "." if scores is None else "W=" + ",".join(scores)
        chrom, name, flag = (
            "chr1" if line < 6 else "chr2",
            rng.choice([".", "rs1;é"]),
            rng.choice([".", "PASS", "low"]),
        )
        lines.append("\t".join([chrom, str(pos), name, "A", ",".join(alts), ".", flag, info, layout, *cells]))
        for k, alt in enumerate(alts):
            score = "nan" if scores is None or scores[k] == "." else scores[k]
            variants.append(
                (
                    chrom,
                    int(pos),
                    f"{name}\tA\t{alt}".encode(),
                    bool(flag == "low"),
                    str(float(score)),
                    str(doses[k].tolist()),
                )
            )
    return (HEADER + "\n".join(lines) + "\n").encode(), variants


def read(path, fast, buffer=1 << 19, rows=4096):
    """The variants in the form of `generate`, or None for a refusal."""
    variants = []
    try:
        with mock.patch("qscan_cli.genotypes.decoder.BUFFER_BYTES", buffer):
            dataset = Dataset.of("vcf", [path], Request("GT", "W", fast))
            for _, block in dataset.read(dataset.spans([]), Workers(), rows=rows):
                for j in range(len(block)):
                    one, doses = block.slice(j, j + 1), np.zeros(len(dataset.samples))
                    doses[one.samples] = one.doses
                    site = block.chrom, int(block.pos[j]), block.labels[j], bool(block.flags[j] & 2)
                    variants.append((*site, str(float(block.scores[j])), str(doses.tolist())))
    except QscanError:
        return None
    return variants


def damage(data, rng, start=0, alphabet=b"\t\n\r/|:.,;=#\0 0129-+eA\xff"):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.integers(min(start, len(data)), len(data) + 1)
        noise = bytes(rng.choice(list(alphabet), rng.choice([0, 1, 1, 1, 4])).tolist())
        data[at : at + rng.choice([0, 1, 1, 1, 3, 10**6], p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.1])] = noise
    return bytes(data)


@settings(max_examples=150)
@given(randoms, st.integers(1, 400), st.integers(1, 9), st.booleans())
def test_both_readers_give_the_right_variants(rng, buffer, rows, crlf):
    text, variants = generate(rng)
    Path("g.vcf").write_bytes(text.replace(b"\n", b"\r\n") if crlf else text)
    Path("g.vcf.gz").write_bytes(bgzip(text, buffer))
    for path in ("g.vcf", "g.vcf.gz", to_bcf()):
        assert read(path, False, buffer, rows) == variants
        with mock.patch.object(TextDecoder, "_record", side_effect=AssertionError("the fast path gave up")):
            assert read(path, True, buffer, rows) == variants


@settings(max_examples=1200)
@given(randoms, st.integers(1, 400))
def test_both_readers_agree_on_malformed_text(rng, buffer):
    text, _ = generate(rng)
    Path("g.vcf").write_bytes(damage(text, rng, start=len(HEADER) * (rng.random() < 0.9)))
    assert read("g.vcf", True, buffer) == read("g.vcf", False)


@settings(max_examples=400)
@given(randoms)
def test_both_readers_agree_on_malformed_bcf(rng):
    Path("g.vcf").write_bytes(generate(rng)[0])
    data = bytearray(gzip.decompress(Path(to_bcf()).read_bytes()))
    data[rng.integers(data.index(b"\n\0") + 2, len(data))] = rng.integers(256)
    Path("g.bcf").write_bytes(bgzip(bytes(data)))
    assert read("g.bcf", True) == read("g.bcf", False)


def outcome(command):
    """The table, or None after one line of error and no files."""
    for path in Path().glob("out.*"):
        path.unlink()
    result = run(f"{command} -q -o out")
    if result.exit_code == 0:
        return Path("out.regions.tsv").read_text()
    assert result.exit_code == 1 and result.stderr.splitlines()[-1].startswith("Error: ")
    assert not list(Path().glob("out.*")) and not list(Path().glob(".qscan*"))
    return None


@settings(max_examples=150)
@given(randoms, st.sampled_from(["bgzf", "gzip", "bcf", "table"]))
def test_damage_to_compressed_data_changes_nothing_or_is_an_error(rng, kind):
    if not Path("expected").exists():
        Cohort(1, n=40, m=60).write()
        Path("expected").write_text(ok(SCAN).stdout)
    text = Path("p.tsv" if kind == "table" else "g.vcf").read_bytes()
    packed = (
        bgzip(text, 2000)
        if kind == "bgzf"
        else Path(to_bcf()).read_bytes()
        if kind == "bcf"
        else gzip.compress(text, mtime=0)
    )
    Path("bad").write_bytes(damage(packed, rng, alphabet=bytes(range(256))))
    command = f"{SCAN} --pheno bad" if kind == "table" else f"scan --vcf bad {TABLES} {SMALL} --top 3"
    assert outcome(command) in (None, Path("expected").read_text())


@settings(max_examples=150)
@given(randoms)
def test_a_damaged_vcf_gives_its_own_result_or_an_error(rng):
    Path("g.vcf").write_bytes(damage(Cohort(1, n=40, m=60).write().vcf().encode(), rng))
    assert outcome(SCAN) == outcome(f"{SCAN} --reader cyvcf2")


@settings(max_examples=200)
@given(randoms)
def test_a_damaged_table_gives_its_own_result_or_an_error(rng):
    Cohort(1, n=40, m=60).write()
    text = damage(Path("c.tsv").read_bytes(), rng, start=12, alphabet=b"\t\n.0129-A,; ")
    Path("c.tsv").write_bytes(text)
    if (result := outcome(SCAN)) is None:
        return
    # What was accepted must mean what it plainly says.
    rows = [
        [cell.strip() for cell in line.split("\t")] for line in text.decode().splitlines()[1:] if line.strip("\t ,;")
    ]
    assert all(len(row) >= 3 and not any(row[3:]) for row in rows)
    clean = [
        [row[0], *("NA" if cell in ("", ".") else repr(float(cell.replace(",", "."))) for cell in row[1:3])]
        for row in rows
    ]
    Path("c.tsv").write_text("IID\tage\tsex\n" + "".join("\t".join(row) + "\n" for row in clean))
    assert outcome(SCAN) == result
