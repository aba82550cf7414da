"""--annotate, --mask and --annotation-file."""

import gzip
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pysam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.annotations.tables import IndexedTable, UnindexedTable, lines_of
from qscan_cli.base.errors import QscanError
from qscan_cli.base.joins import Joins
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.kernels.parse.tables import N_FOUND, find_cells, find_sites, site_keys
from tests.helpers import (
    COLUMNS,
    HEADER,
    SCAN,
    Cohort,
    bgzip,
    compress,
    edit,
    fails,
    ok,
    results,
    run_chunks,
    to_bcf,
    write_rows,
)
from tests.strategies import seeds
from tests.writers import needs_plink2, plink2, to_zarr

OMNIBUS = f"{SCAN} --statistic omnibus"
NONE = np.nan
DECLARED = """\
##INFO=<ID=N,Number=1,Type=Integer,Description="">
##INFO=<ID=R,Number=R,Type=Float,Description="">
##INFO=<ID=DB,Number=0,Type=Flag,Description="">
##INFO=<ID=KIND,Number=A,Type=String,Description="">
##INFO=<ID=CSQ,Number=.,Type=String,Description="From Ensembl VEP. Format: Allele|Consequence|CADD_PHRED">
##INFO=<ID=ANN,Number=.,Type=String,Description="Functional annotations: 'Allele | Annotation | Gene_Name' ">
"""
RECORDS = [
    "A C W=0.1;N=300;DB;KIND=lof&x;CSQ=C|intron|3,C|stop_gained&splice|7.5;ANN=C|stop_gained|G",
    "A C,G W=.,2;R=9,1,.;KIND=x,lof;CSQ=C|intron|,G|stop_gained|2;ANN=C|stop_gained|G,G|intron|G",
    "AT A,ATT N=0;CSQ=TT|stop_gained|4,-|intron|5;ANN=A|stop_gained|G",
    "A G CSQ=C|stop_gained|8,G|stop_gained_not|1",  # as `bcftools norm -m-` leaves it
    "A T .",
]
EXPECTED = {
    "CADD_PHRED": [7.5, NONE, 2, 5, 4, 1, NONE],
    "DB": [1, NONE, NONE, NONE, NONE, NONE, NONE],
    "N": [300, NONE, NONE, 0, 0, NONE, NONE],
    "R": [NONE, 1, NONE, NONE, NONE, NONE, NONE],
    "W": [0.1, NONE, 2, NONE, NONE, NONE, NONE],
    "ann=Annotation:stop_gained": [1, 1, NONE, 1, NONE, NONE, NONE],
    "kind=KIND:lof": [1, NONE, 1, NONE, NONE, NONE, NONE],
    "lof=Consequence:frameshift,stop_gained": [1, NONE, 1, NONE, 1, NONE, NONE],
}


def values(files, *keys, paths=(), rows=None, positions=(), joins=None):
    """(annotations, variants)"""
    chosen = Settings(
        statistic="omnibus", annotate=[key for key in keys if "=" not in key], mask=[key for key in keys if "=" in key]
    )
    annotator = pickle.loads(pickle.dumps(Annotator(chosen.annotations, paths, positions)))
    dataset = open_genotypes(files, chosen, annotator.info_keys)
    blocks = [block for _, block in dataset.read(dataset.ranges([]), rows=rows or 1000)]
    joins = joins or Joins()
    annotator = annotator.given_info(dataset.info_keys)
    annotated = [annotator.annotate(block, dataset.chromosomes(False), joins) for block in blocks]
    return np.concatenate([own.values(*np.ones((2, len(own.scores)))) for own in annotated]).T


def write_records(records=RECORDS, declared=DECLARED):
    lines = [
        f"chr1 {10 * k} . {ref} {alt} . PASS {info} GT 0/1 0/0"
        for k, (ref, alt, info) in enumerate(map(str.split, records), 1)
    ]
    Path("g.vcf").write_text(
        f"{HEADER}{declared}{COLUMNS}\ta\tb\n" + "".join(line.replace(" ", "\t") + "\n" for line in lines)
    )


VCF = GenotypeFiles("vcf", ("g.vcf",))


@pytest.mark.bounds
@pytest.mark.parametrize("reader", ["auto", "cyvcf2"])
@pytest.mark.parametrize("binary", [False, True])
def test_info_of_vcf_and_bcf(reader, binary):
    write_records()
    files = GenotypeFiles("vcf", (to_bcf() if binary else "g.vcf",), reader)
    np.testing.assert_array_equal(values(files, *EXPECTED, rows=2), np.float32(list(EXPECTED.values())))


@needs_plink2
def test_info_of_pgen_and_zarr():
    write_records()
    plink2("--vcf g.vcf --make-pgen --out g")
    for files in (GenotypeFiles("pfile", ("g",)), GenotypeFiles("zarr", (to_zarr(compress(), variants=2),))):
        np.testing.assert_array_equal(values(files, *EXPECTED), np.float32(list(EXPECTED.values())))


@pytest.mark.parametrize(
    ("record", "key", "cause"),
    [
        ("A C W=-1", "W", "cannot be negative"),
        ("A C W=inf", "W", "not a finite number"),
        ("A C,G W=1", "W", "1 values for 2 ALT"),
        ("A C KIND=lof", "KIND", "--mask takes words"),
        ("A C .", "Typo", "no INFO key.*Consequence"),
    ],
)
def test_info_that_is_refused(record, key, cause):
    write_records([record])
    with pytest.raises(QscanError, match=cause):
        values(VCF, key)


def test_values_by_transcript_and_an_insertion_whose_record_was_split():
    write_records(["A AAA W=0.5,.,2;CSQ=AA|frameshift|1,AAA|inframe|9"])
    assert values(VCF, "CADD_PHRED", "W").tolist() == [[1], [2]]


def test_a_table_of_every_snv_in_another_build_is_refused(cohort):
    rng = np.random.default_rng(0)
    sites = [
        (chrom, pos, rng.choice(list("ACGT")))
        for chrom, pos in dict.fromkeys(zip(cohort.chrom, cohort.pos, strict=True))
    ]
    rows = [(*site, "C" + "G" * extra, 1) for site in sites for extra in range(30)]
    write_rows("t", ["chrom", "pos", "ref", "alt", "score"], *rows)
    fails(f"{OMNIBUS} --annotate score --annotation-file t", "another REF", "genome build")


def test_a_table_matches_alleles_and_takes_the_largest_value():
    write_records()
    rows = [
        "1 30 a at 6 -1 x",
        "1 10 A C 1 -1 x",
        "1 10 A C 3;.;2 -1 y;lof",
        "1 10 A G 9 -1 x",
        "1 20 A G NA -1 lof",
        "1 50 T A 9 -1 x",
    ]
    write_rows("t.tsv", ["## CADD"], ["#Chrom Pos Ref Alt PHRED RawScore Kind"], *([row] for row in rows))
    write_rows("a.bed", ["chr1", 9, 10])
    write_rows("b.bed", ["1", 20, 40])
    found = values(VCF, "PHRED", "bed", "m=Kind:lof", paths=["t.tsv", "a.bed", "b.bed"])
    expected = [
        [3, NONE, NONE, NONE, 6, NONE, NONE],
        [1, NONE, NONE, 1, 1, 1, NONE],
        [1, NONE, 1, NONE, NONE, NONE, NONE],
    ]
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(QscanError, match="use CADD's PHRED"):
        values(VCF, "RawScore", paths=["t.tsv"])


def score_table(cohort, seed=0, separator="\t", ending="\n"):
    """Its chromosomes come in another order, with other names, and most of its rows are of other variants."""
    rng, rows = np.random.default_rng(seed), []
    for j, (_, pos, ref, alt) in enumerate(cohort.name(j).split(":") for j in range(len(cohort.pos))):
        rows += [
            (cohort.chrom[j][3:], int(pos), ref, allele, score)
            for allele, score in (("T", 99), (alt, cohort.scores[j]))
        ]
    rows += [(str(rng.integers(1, 4)), int(pos), "G", "T", 5) for pos in rng.integers(1, cohort.pos.max() + 9, 2000)]
    rows.sort(key=lambda row: (-int(row[0]), row[1]))
    lines = ["## scores", *(separator.join(map(str, row)) for row in [("#Chrom", "Pos", "Ref", "Alt", "W2"), *rows])]
    return "".join(line + ending for line in lines).encode()


def write_long_table(data, kind):
    Path("t").write_bytes({"plain": bytes, "gzip": gzip.compress}.get(kind, lambda data: bgzip(data, 700))(data))
    for index in Path().glob("t.*"):
        index.unlink()
    if kind in ("tbi", "csi"):
        Path("t").rename("t.gz")
        pysam.tabix_index("t.gz", seq_col=0, start_col=1, end_col=1, csi=kind == "csi")
        return "t.gz"
    return "t"


@pytest.mark.bounds
@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from(["plain", "gzip", "bgzf", "tbi", "csi"]),
    st.integers(1, 60),
    st.sampled_from("\t, "),
    st.booleans(),
)
def test_long_tables_give_what_short_ones_do(streamed, seed, kind, rows, separator, windows):
    cohort, indexed = Cohort(seed, n=10).write(), kind in ("tbi", "csi")
    data = score_table(cohort, seed, "\t" if indexed else separator, "\r\n" if windows else "\n")
    path = write_long_table(data.rstrip() if seed % 2 else data, kind)
    table = Annotator(Settings(statistic="omnibus", annotate=["W2"]).annotations, [path])._files[0].table
    assert isinstance(table, IndexedTable if indexed else UnindexedTable)
    np.testing.assert_array_equal(values(VCF, "W2", paths=[path], rows=rows)[0], cohort.scores)
    with mock.patch("qscan_cli.annotations.sources.SHORT_TABLE_BYTES", 1 << 20):
        np.testing.assert_array_equal(values(VCF, "W2", paths=[path], rows=rows)[0], cohort.scores)


@pytest.mark.bounds
@given(st.lists(st.text("12x#, \t", max_size=9), max_size=9), st.sampled_from(", \t"), st.permutations([0, 1, 2]))
def test_the_kernel_finds_the_sites_that_splitting_does(lines, separator, columns):
    data, found = "".join(f"{line}\n" for line in lines).encode(), np.empty((len(lines), N_FOUND), np.int64)
    found = found[: find_sites(np.frombuffer(data, np.uint8), ord(separator), *columns[:2], found)]
    last = ""
    for line, row in zip([line for line in lines if line[:1] not in "#"], found.tolist(), strict=True):
        cells = [*line.split(separator.strip(" ") or None), "", "", ""]
        chrom, pos = cells[columns[0]], cells[columns[1]]
        assert (data[row[0] : row[1]].decode(), data[row[2] : row[3]].decode()) == (line, chrom)
        assert row[4:] == [chrom != last, int(pos) if pos.isdecimal() and chrom else -1]
        last = chrom


@pytest.mark.bounds
@given(st.lists(st.text("aAC ,\t", max_size=9), max_size=9), st.sampled_from(", \t"))
def test_the_kernels_find_the_cells_and_alleles_that_splitting_does(rows, separator):
    keys = {}
    for row in rows:
        (text, lines), cells = lines_of([row.encode()], [7]), np.zeros((1, 2, 2), np.int64)
        data, key = np.frombuffer(text, np.uint8), np.empty(1, np.uint64)
        split = [cell.strip(" ") for cell in row.split(separator.strip(" ") or None)]
        fits = len(split) >= 2 and not any(split[2:])
        assert find_cells(data, lines, ord(separator), np.array([1, 0]), cells) == (-1 if fits else 0)
        if fits:
            assert [row[start:stop] for start, stop in cells[0]] == split[1::-1]
            alt, ref = (cell.upper() for cell in split[:2])
            while len(ref) > 1 and len(alt) > 1 and ref[-1] == alt[-1]:
                ref, alt = ref[:-1], alt[:-1]
            site_keys(data, np.array([7]), cells, key)
            assert keys.setdefault((ref, alt), key[0]) == key[0]
    assert len(set(keys.values())) == len(keys)


def test_damaged_long_tables(cohort, streamed):
    command, data = f"{OMNIBUS} --annotate W2 --annotation-file", score_table(cohort)
    lines = data.splitlines(keepends=True)
    fails(f"{command} {write_long_table(b''.join([*lines, lines[5]]), 'plain')}", "the chromosome 3 comes back")
    fails(f"{command} {write_long_table(b''.join([*lines, lines[-99]]), 'gzip')}", "not sorted")
    fails(f"{command} {write_long_table(data + b'1', 'plain')}", "lacks a chromosome or a whole position")
    Path("t").write_bytes(gzip.compress(data)[:-99])
    fails(f"{command} t", "cut short")
    write_long_table(b"".join(lines[:-300]), "tbi")
    for other in (data, b"".join(lines[:-600]), b"".join(lines[:2] + lines[90:])):
        Path("t.gz").write_bytes(bgzip(other, 700))
        fails(f"{command} t.gz", "does not fit", "index it again")


def test_a_scan_takes_a_table_as_it_takes_info(cohort, streamed):
    ok(f"{OMNIBUS} --annotate W -o info")
    path = write_long_table(score_table(cohort).replace(b"W2", b"W"), "tbi")
    assert "reached: W 100%" in ok(f"{OMNIBUS} --annotate W --annotation-file {path} --chunks 4 -o table").stderr
    assert results("table") == results("info")


def test_chunks_with_different_tables_do_not_merge(cohort):
    Path("t").write_bytes(score_table(cohort))
    command = f"{OMNIBUS} --annotate W2 --annotation-file t"
    parts = run_chunks(command, 2)
    edit("t", "\t8.0", "\t7.0")
    ok(f"{command} --chunk 2/2 -o c")
    fails(f"merge {' '.join(parts)}", "annotation files")


def test_an_annotation_that_reaches_nothing(cohort):
    cohort.pos += 1
    Path("t").write_bytes(score_table(cohort))
    command = f"{OMNIBUS} --annotate W2 --annotation-file t"
    fails(f"{command} -o out", "--annotate W2 reaches none", "genome build")
    assert Path("out.qscan").exists()
    fails(f"merge {' '.join(run_chunks(command, 2))}", "reaches none")
    assert "Warning: --annotate W2 reaches none" in ok(f"{command} --region chr1").stderr
    fails(f"{OMNIBUS} --mask m=W:77", "--mask m reaches none", "terms")
    fails(f"{OMNIBUS} --annotate W --annotation-file t", "names a column of t")
    fails(f"{OMNIBUS} --annotate age --annotation-file c.tsv", "chrom, pos, ref and alt")


def warnings_of(command):
    return [line for line in ok(command).stderr.splitlines() if line.startswith("Warning") and "inflat" not in line]


def kinds_table(cohort, kind_of, spell=str):
    """Writes the table `t`, with a row for each variant that `kind_of` gives a text."""
    sites = [cohort.name(j).split(":") for j in range(len(cohort.pos))]
    rows = [(spell(chrom), *rest, kind_of(j)) for j, (chrom, *rest) in enumerate(sites) if kind_of(j)]
    write_rows("t", ["chrom", "pos", "ref", "alt", "kind"], *rows)
    return f"{OMNIBUS} --annotation-file t --mask m=kind:"


def test_a_term_that_matches_nothing_is_named_with_the_nearest(cohort):
    command = kinds_table(cohort, lambda j: ("stop_gained", "intron&frameshift_variant", "intron")[j % 3])
    assert not warnings_of(f"{command}stop_gained,frameshift_variant")
    (warning,) = warnings_of(f"{command}stop_gained,frameshift")
    assert "--mask m=kind: no variant has the term frameshift." in warning
    assert warning.endswith("The nearest is 'frameshift_variant' for 'frameshift'")


def test_terms_are_judged_over_all_chunks(cohort):
    command = kinds_table(cohort, lambda j: {3: "stop_gained", 148: "Splice_Donor"}.get(j, "missense"))
    command += "missense,stop_gained,splice_donor"
    found = warnings_of(command)
    assert "the term splice_donor." in found[0] and "'Splice_Donor'" in found[0]
    assert not [line for k in (1, 2, 3) for line in warnings_of(f"{command} --chunk {k}/3 -o c")]
    assert warnings_of("merge c.1-of-3.qscan c.2-of-3.qscan c.3-of-3.qscan") == found


def test_an_annotation_that_misses_a_chromosome(cohort):
    command = kinds_table(cohort, lambda j: "x", lambda chrom: chrom.replace("chr2", "NC_000002.12")) + "x"
    found = warnings_of(command)
    assert any("--mask m reaches no variant on chr2, though" in warning for warning in found)
    assert any("'NC_000002.12' for 'chr2'" in warning for warning in found)
    assert warnings_of(f"merge {' '.join(run_chunks(command, 3))}") == found


def test_a_sparse_annotation_may_miss_a_chromosome(cohort):
    assert not warnings_of(kinds_table(cohort, lambda j: "x" * (j < 8)) + "x")


@pytest.mark.parametrize("padded", ["table", "genotypes"])
def test_chromosome_01_is_chromosome_1(cohort, padded):
    def kind_of(j):
        return "xy"[j % 2]

    ok(kinds_table(cohort, kind_of) + "x -o plain")
    command = kinds_table(cohort, kind_of, lambda chrom: chrom.replace("chr", "0" * (padded == "table"))) + "x"
    if padded == "genotypes":
        edit("g.vcf", "chr1", "01", -1)
        edit("g.vcf", "chr2", "02", -1)
    assert not warnings_of(f"{command} --chunks 2 -o padded")
    assert results("padded")["null"] == results("plain")["null"]


def test_a_second_spelling_of_a_term_is_named(cohort):
    command = kinds_table(cohort, lambda j: ("lof", "LoF", "lof.", "LOF&lof", "other")[j % 5])
    (warning,) = warnings_of(f"{command}lof")
    assert "leaves out the variants that have 'LoF', 'lof.', which" in warning
    assert not warnings_of(f"{command}lof,LoF,lof.")


@pytest.mark.parametrize("more", [0, 100])
def test_a_table_as_a_spreadsheet_or_pandas_saves_it(streamed, more):
    write_records(["A C .", "A C ."])
    rows = [("1.0", pos, "A", "C", "0,5") for pos in [20, *range(100, 100 + more)]]
    write_rows("t", ["CHROM", "POS", "REF", "ALT", "SCORE"], *rows, separator=";")
    np.testing.assert_array_equal(values(VCF, "score", paths=["t"]), [[NONE, 0.5]])


def test_rows_that_name_no_variant(cohort):
    command = kinds_table(cohort, lambda j: "x") + "x"
    clean = Path("t").read_text()
    Path("t").write_text(f"{clean}\t5\tA\tC\tx\n")
    fails(command, "line 152: '' is not a chromosome")
    Path("t").write_text(f"{clean}1\t20.000\tA\tC\tx\n")
    fails(command, "line 152: '20.000' is not a position")
    Path("t").write_text(f"{clean}1\t5\tA\tC/T\tx\n1\t6\tA\t<DEL>\tx\n")
    (warning,) = warnings_of(command)
    assert "alt is no allele in 1 row" in warning and "line 152 has 'C/T'" in warning
