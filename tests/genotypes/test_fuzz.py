"""The fast readers against cyvcf2, and random damage."""

import gzip
import struct
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import GenotypeFiles
from qscan_cli.genotypes.dataset import open_dataset
from qscan_cli.genotypes.source import Request
from qscan_cli.genotypes.vcf.bcf_decoder import BcfDecoder
from qscan_cli.genotypes.vcf.decoder import Decoder
from qscan_cli.genotypes.vcf.text_decoder import TextDecoder
from qscan_cli.kernels.parse.rows import CallFilters
from tests.damage import damage, outcome, pick, randoms, write_small_cohort
from tests.helpers import (
    COLUMNS,
    HEADER,
    SCAN,
    SMALL,
    TABLES,
    bgzip,
    ok,
    scan_of,
    to_bcf,
)

pytestmark = pytest.mark.bounds


def generate(rng):
    """A valid VCF with every form of call, and its variants as (chrom, pos, label, filtered, score, doses)."""
    n, variants = pick(rng, [1, 2, 16, 17, 33, 70]), []
    lines = ["\t".join([COLUMNS, *(f"s{k}" for k in range(n))])]
    for line, pos in enumerate(np.cumsum(rng.integers(0, 300, rng.integers(1, 12))) + 1):
        alts = [["C"], ["C"], ["C", "*"], ["G" * 70, "<DEL>", "T"], [f"<A{k}>" for k in range(12)], ["."]][
            rng.integers(6)
        ]
        keys, odd = (
            pick(rng, ["GT", "GT", "GT:DP", "GT:DP:DS", "GT:FT:GQ", "GT:GQ:DP:FT"]),
            pick(rng, [0, 0.05, 0.5]),
        )
        cells, doses, usual = [], np.zeros((len(alts), n)), pick(rng, ["/", "|"])
        for sample in range(n):
            alleles = [0, 0]
            if rng.random() < odd:
                alleles = rng.integers(-1, 1 if alts == ["."] else len(alts) + 1, pick(rng, [1, 2, 2, 2])).tolist()
            counts = [2 * alleles.count(k + 1) / len(alleles) for k in range(len(alts))]
            doses[:, sample] = np.nan if -1 in alleles else counts
            numbers = [".", "0", "7", "20", "99", "40000"]
            values = {"DP": pick(rng, numbers), "GQ": pick(rng, numbers), "DS": ",".join(["0.123456789"] * len(alts))}
            values["FT"] = pick(rng, ["PASS", "PASS", ".", "low", "PASSED"])
            given = {key: values[key] for key in keys.split(":")[1 : 1 + pick(rng, range(keys.count(":") + 1))]}
            if given.get("FT") in ("low", "PASSED") or given.get("GQ") in ("0", "7") or given.get("DP") == "0":
                doses[:, sample] = np.nan
            more = given.values()
            separator = usual if rng.random() > odd else "|"
            cells.append(":".join([separator.join("." if allele < 0 else str(allele) for allele in alleles), *more]))
        scores = rng.choice(["1", "0.25", "12.5e-2", "3E+1", ".5", "."], len(alts)) if rng.random() < 0.8 else None
        info = "." if scores is None else "W=" + ",".join(scores)
        chrom, name, flag = (
            "chr1" if line < 6 else "chr2",
            pick(rng, [".", "rs1;é"]),
            pick(rng, [".", "PASS", "low"]),
        )
        lines.append("\t".join([chrom, str(pos), name, "A", ",".join(alts), ".", flag, info, keys, *cells]))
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


def read(path, fast, buffer=1 << 19, rows=4096, counts=None, field="GT"):
    """The variants in the form of `generate`, or None for a refusal."""
    variants = []
    try:
        with (
            mock.patch("qscan_cli.genotypes.vcf.decoder.BUFFER_BYTES", buffer),
            mock.patch.object(BcfDecoder, "buffer_size", Decoder.buffer_size),  # its floor would hold the whole file
        ):
            dataset = open_dataset(
                GenotypeFiles("vcf", (path,)), Request(field, "W", fast, call_filters=CallFilters(True, 20.0, 7.0))
            )
            for _, block in dataset.read(dataset.ranges([]), rows=rows):
                if counts is not None:
                    counts += block.counts.tolist()
                for j in range(len(block)):
                    one, doses = block.carriers[j : j + 1], np.zeros(len(dataset.samples))
                    doses[one.samples] = one.doses
                    site = block.chrom, int(block.pos[j]), block.labels[j], bool(block.failed_filter[j])
                    variants.append((*site, str(float(block.info_weight[j])), str(doses.tolist())))
    except QscanError:
        return None
    return variants


@settings(max_examples=150)
@given(randoms, st.integers(1, 400), st.integers(1, 9), st.booleans())
def test_both_readers_give_the_right_variants(rng, buffer, rows, crlf):
    text, variants = generate(rng)
    Path("g.vcf").write_bytes(text.replace(b"\n", b"\r\n") if crlf else text)
    Path("g.vcf.gz").write_bytes(bgzip(text, buffer))
    for path in ("g.vcf", "g.vcf.gz", to_bcf()):
        slow_counts, fast_counts = [], []
        assert read(path, False, buffer, rows, slow_counts) == variants
        with mock.patch.object(TextDecoder, "_record", side_effect=AssertionError("the fast path gave up")):
            assert read(path, True, buffer, rows, fast_counts) == variants
        assert fast_counts == slow_counts


@settings(max_examples=1200)
@given(randoms, st.integers(1, 400))
def test_both_readers_agree_on_malformed_text(rng, buffer):
    text, _ = generate(rng)
    Path("g.vcf").write_bytes(damage(text, rng, start=len(HEADER) * (rng.random() < 0.9)))
    assert read("g.vcf", True, buffer) == read("g.vcf", False)


def generate_dosages(rng):
    """A valid VCF of one ALT allele, with every plain form of dosage."""
    n = pick(rng, [1, 3, 11, 40])
    lines = ["\t".join([COLUMNS, *(f"s{k}" for k in range(n))])]
    for line in range(rng.integers(1, 8)):
        keys = pick(rng, ["GT:DS", "GT:DS", "DS", "DS:GP", "GT:GP:DS:GQ", "GT:DP:FT:DS", "GT", "GT:GQ"]).split(":")
        calls = [["0/0", "0|0", "0|1", "1/1", "./.", "./1"], ["0", "1", "0/1"]][rng.integers(2)]
        largest, cells = pick(rng, [1.0, 1.02, 2.0]), []
        for _ in range(n):
            dose = largest * rng.random() ** pick(rng, [0, 1, 9])
            forms = ["0", "0", "0.000", ".", f"{dose:.3f}", f"{dose:.14f}", f"{dose + 1e-9 * (dose < 1):.4e}"]
            values = {"GT": pick(rng, calls), "DS": pick(rng, forms), "FT": pick(rng, ["PASS", "low", "."])}
            values |= {
                "GP": ",".join(["0.333333333"] * pick(rng, [3, 9])),
                "GQ": pick(rng, [".", "7", "99"]),
                "DP": "8",
            }
            given = len(keys) if not cells or rng.random() < 0.8 else 1 + rng.integers(len(keys))
            cells.append(":".join(values[key] for key in keys[:given]))
        site = ["chr1" if line < 4 else "chrX", str(line + 1), ".", "A", "C", ".", ".", ".", ":".join(keys)]
        lines.append("\t".join([*site, *cells]))
    return (HEADER + "\n".join(lines) + "\n").encode()


@settings(max_examples=200)
@given(randoms, st.integers(1, 400), st.integers(1, 9))
def test_both_readers_give_the_same_dosages(rng, buffer, rows):
    Path("g.vcf").write_bytes(generate_dosages(rng))
    slow_counts, fast_counts = [], []
    expected = read("g.vcf", False, counts=slow_counts, field="DS")
    with mock.patch.object(TextDecoder, "_record", side_effect=AssertionError("the fast path gave up")):
        assert read("g.vcf", True, buffer, rows, fast_counts, "DS") == expected
    assert fast_counts == slow_counts
    assert expected or b"DS" not in Path("g.vcf").read_bytes().partition(b"\nchr1\t1\t")[2].split(b"\n")[0]


@settings(max_examples=1200)
@given(randoms, st.integers(1, 400))
def test_both_readers_agree_on_malformed_dosages(rng, buffer):
    text = generate_dosages(rng) if rng.random() < 0.9 else generate(rng)[0]
    Path("g.vcf").write_bytes(damage(text, rng, start=len(HEADER)))
    assert read("g.vcf", True, buffer, field="DS") == read("g.vcf", False, field="DS")


@settings(max_examples=400)
@given(randoms)
def test_both_readers_agree_on_malformed_bcf(rng):
    Path("g.vcf").write_bytes(generate(rng)[0])
    data = bytearray(gzip.decompress(Path(to_bcf()).read_bytes()))
    data[rng.integers(data.index(b"\n\0") + 2, len(data))] = rng.integers(256)
    Path("g.bcf").write_bytes(bgzip(bytes(data)))
    assert read("g.bcf", True) == read("g.bcf", False)


BCF_VALUES = {"integer": b"\x11\x04", "float": b"\x15" + struct.pack("<f", 1), "text": b"\x47PASS"}
EMPTY_BCF_VALUES = [b"\x00", b"\x01", b"\x05"]  # of no type; of integers; of floats


@pytest.mark.parametrize(
    ("field", "declared"), [("GT", "integer"), ("DS", "float"), ("FT", "text"), ("GQ", "integer"), ("DP", "integer")]
)
def test_a_bcf_field_is_read_only_as_the_type_that_the_header_declares(field, declared):
    keys, cell = ("GT", "1") if field == "GT" else (f"GT:{field}", "1:1")
    Path("g.vcf").write_text(f"{HEADER}{COLUMNS}\ts\nchr1\t5\t.\tA\tC\t.\t.\t.\t{keys}\t{cell}\n")
    header, end_of_header, record = gzip.decompress(Path(to_bcf()).read_bytes()).partition(b"\n\0")
    (site_size,) = struct.unpack_from("<I", record)
    site, calls = record[8 : 8 + site_size], record[8 + site_size :]
    up_to_the_value = calls[: 2 if field == "GT" else 6]  # a key takes two bytes, and so does the haploid call
    for value in [*BCF_VALUES.values(), *EMPTY_BCF_VALUES]:
        lengths = struct.pack("<II", site_size, len(up_to_the_value + value))
        Path("g.bcf").write_bytes(bgzip(header + end_of_header + lengths + site + up_to_the_value + value))
        for fast in (True, False):
            variants = read("g.bcf", fast, field="DS" if field == "DS" else "GT")
            assert (variants is not None) == (value == BCF_VALUES[declared])


@settings(max_examples=150)
@given(randoms, st.sampled_from(["bgzf", "gzip", "bcf", "table"]))
def test_damage_to_compressed_data_changes_nothing_or_is_an_error(rng, kind):
    if not Path("expected").exists():
        write_small_cohort()
        Path("expected").write_text(ok(SCAN).stdout)
    text = Path("p.tsv" if kind == "table" else "g.vcf").read_bytes()
    packed = (
        bgzip(text, 2000)
        if kind == "bgzf"
        else Path(to_bcf()).read_bytes()
        if kind == "bcf"
        else gzip.compress(text, mtime=0)
    )
    command = scan_of("bad") if kind == "table" else f"scan --vcf bad {TABLES} {SMALL} --top 3"
    if not (checked := Path(f"{kind} is read")).exists():
        Path("bad").write_bytes(packed)
        assert outcome(command) == Path("expected").read_text()
        checked.touch()
    Path("bad").write_bytes(damage(packed, rng, alphabet=bytes(range(256))))
    assert outcome(command) in (None, Path("expected").read_text())


@settings(max_examples=150)
@given(randoms)
def test_a_damaged_vcf_gives_its_own_result_or_an_error(rng):
    write_small_cohort()
    Path("g.vcf").write_bytes(damage(Path("g.vcf").read_bytes(), rng))
    assert outcome(SCAN) == outcome(f"{SCAN} --reader cyvcf2")
