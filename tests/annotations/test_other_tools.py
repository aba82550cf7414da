"""Annotations as VEP, ANNOVAR, ClinVar, REVEL, dbNSFP and regenie write them."""

import gzip
import random
from pathlib import Path

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.annotations.tables import IndexedTable, UnindexedTable
from qscan_cli.annotations.values import terms_of
from qscan_cli.base.annotations import Annotation
from qscan_cli.base.errors import QscanError
from qscan_cli.base.joins import Joins
from qscan_cli.base.settings import GenotypeFiles
from qscan_cli.kernels.parse.tables import CHROM_START, CHROM_STOP, N_FOUND, POS, find_sites
from tests.annotations.test_annotations import NONE, OMNIBUS, VCF, values, warnings_of, write_records
from tests.helpers import bgzip, compress, fails, ok, results, run_chunks, to_bcf, write_rows
from tests.writers import to_zarr

CSQ = '##INFO=<ID=CSQ,Number=.,Type=String,Description="From Ensembl VEP. Format: {}">\n'


def check(expected, *keys, files=VCF, **options):
    """Returns the joins' warnings."""
    joins = Joins()
    np.testing.assert_array_equal(values(files, *keys, joins=joins, **options), np.float32(expected))
    return [subject + finding for subject, join in joins.by_subject.items() if (finding := join.finding())]


def write_sites(*alleles):
    """At the positions 10, 20 and so on."""
    write_records([f"{pair} ." for pair in alleles])


def write_table(*lines, separator="\t"):
    write_rows("t", *map(str.split, lines), separator=separator)


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("CAGA CAGAGA CSQ=GA|1", [1]),
        ("CAGA CAGAGA CSQ=AGAGA|1", [1]),
        ("CAGA CAGAGA,C,TAGA CSQ=GA|1,-|2,T|3", [1, 2, 3]),
        ("CAGA CAGAGA,CGA CSQ=AGAGA|1,GA|2", [1, 2]),
        ("CAA C,CA CSQ=-|1", [1, NONE]),  # --pick
        ("CAA C,CA CSQ=-|1,-|1", [1, 1]),
        ("CAA C,CA CSQ=-|1,A|2", [1, 2]),
    ],
)
def test_veps_alleles(record, expected):
    write_records([record], CSQ.format("Allele|S"))
    assert not check([expected], "S")


@pytest.mark.parametrize(
    ("names", "record", "expected", "warned"),
    [
        ("Allele|S", "CAGTC CC,CGTC CSQ=-|1,-|2", [2, 2], True),
        ("Allele|S", "CAA C,CA,CAAA CSQ=-|1,-|2,A|3", [2, 2, 3], True),
        ("Allele|S|ALLELE_NUM", "CAGTC CC,CGTC CSQ=-|1|1,-|2|2", [1, 2], False),
        ("Allele|S|ALLELE_NUM", "CAGTC CC CSQ=-|1|1,-|2|2", [2], True),  # split after VEP
    ],
)
def test_two_deletions_with_one_spelling(names, record, expected, warned):
    write_records([record], CSQ.format(names))
    assert ["ALLELE_NUM" in warning for warning in check([expected], "S")] == [True] * warned


@pytest.mark.parametrize("kind", ["vcf", "bcf", "zarr"])
def test_veps_custom_key_is_in_csq_but_a_records_own_key_is_not(kind):
    declared = CSQ.format("Allele|phyloP|W") + '##INFO=<ID=phyloP,Number=.,Type=String,Description="a.bw">\n'
    write_records(["A C W=1;CSQ=C|3&4|9", "A C,G CSQ=C||9,G|5|9"], declared)
    path = {"vcf": lambda: "g.vcf", "bcf": to_bcf, "zarr": lambda: to_zarr(compress(), variants=2)}[kind]()
    check([[1, NONE, NONE], [4, NONE, 5]], "W", "phyloP", files=GenotypeFiles(kind.replace("bcf", "vcf"), (path,)))


@pytest.mark.parametrize(
    ("cell", "terms", "others"),
    [
        (r"exonic\x3bsplicing", r"exonic splicing exonic;splicing exonic\x3bsplicing", "x3bsplicing"),
        ("a%3Bb%2cc", "a b c", "3Bb"),
        ("p.Leu5%3D&50%25", "p.Leu5= p.Leu5%3D 50%", "p.Leu5"),
        ("a%253Bb", "a%3Bb", "a b"),
        ("Pathogenic/Likely_pathogenic", "Pathogenic Likely_pathogenic Pathogenic/Likely_pathogenic", "pathogenic"),
        (r"Benign/Likely_benign\x2c_risk_factor", "Benign/Likely_benign Benign risk_factor", "factor"),
        ("benign(0)&probably_damaging(0.9)", "benign probably_damaging probably_damaging(0.9)", "0.9 damaging"),
        ("N/A", "N/A", "N A"),
        ("2/10", "2/10", "2 10"),
        ("p.(Arg5Ter)", "p.(Arg5Ter)", "p."),
    ],
)
def test_terms(cell, terms, others):
    assert set(terms.split()) <= terms_of(cell) and terms_of(cell).isdisjoint(others.split())


def test_escapes_in_info():
    declared = '##INFO=<ID=F,Number=.,Type=String,Description="">\n##INFO=<ID=S,Number=.,Type=String,Description="">\n'
    write_records([r"A C F=exonic\x3bsplicing;S=0.5\x3b2", "A C F=exonic;S=.%3B1"], declared)
    check([[2, 1], [1, NONE]], "S", "m=F:splicing")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("0.5;.;2 1|3 4&.", [2, 3, 4]),
        ("0.5,0.25 .,3 0,1", [0.5, 3, 1]),
        ("0,5 1,25;2,5 3", [0.5, 2.5, 3]),
        ("0.5 0,1 3", "one number or several"),
        ("0.5 1,234.5 3", "one number or several"),
        ("0.5,high 1 3", "not a finite number"),
        ("0.5,-0.5 1 3", "cannot be negative"),
    ],
)
def test_a_score_for_each_transcript(cells, expected):
    write_sites(*["A C"] * 3)
    write_table("chrom pos ref alt S", *(f"1 {10 * k} A C {cell}" for k, cell in enumerate(cells.split(), 1)))
    if isinstance(expected, str):
        with pytest.raises(QscanError, match=expected):
            values(VCF, "S", paths=["t"])
    else:
        check([expected], "S", paths=["t"])


def test_rows_with_several_alts():
    write_sites("A C,T", "A T", "C T", "A G", "A C,T")
    rows = ["1 10 A C,T 4 lof", "1 20 A C,T 3,7 lof,x", "1 30 CAT TAT,C 0.5,2 lof,x", "1 40 A C,T 1 lof"]
    write_table("chrom pos ref alt S K", *rows, "1 50 A C,T 1;2,. x,y,lof")
    check([[4, 4, 7, 0.5, NONE, 2, NONE], [1, 1, NONE, 1, NONE, 1, 1]], "S", "m=K:lof", paths=["t"])
    write_table("chrom pos ref alt S", "1 10 A C,T 1,2,3")
    with pytest.raises(QscanError, match="3 values for 2 ALT"):
        values(VCF, "S", paths=["t"])


def test_a_row_with_several_alts_is_of_its_allele():
    write_sites("A C,T", "AT A,ATT")
    write_table("CHROM POS REF ALT Allele S", "1 10 A C,T T 1", "1 20 AT A,ATT - 2", "1 20 AT A,ATT TT 3")
    check([[NONE, 1, 2, 3]], "S", paths=["t"])


SITES = ["A C", "ATG A,AG", "A AT,ATT", "CAGA CAGAGA", "CAT CG", "CAT TAT,C", "A G"]
SCORES = [[1, 2, 3, 4, 5, 6, 7, 8, 9, NONE]]
ANNOVAR = [
    "Chr Start End Ref Alt S",
    "1 10 10 A C 1",
    "1 21 22 TG - 2",
    "1 21 21 T - 3",
    "1 30 30 - T 4",
    "1 30 30 - TT 5",
    "1 43 43 - GA 6",
    "1 51 52 AT G 7",
    "1 60 60 C T 8",
    "1 61 62 AT - 9",
    "1 70 70 A - 99",
    "1 70 70 - G 99",
]
VEP = [
    "## ENSEMBL VARIANT EFFECT PREDICTOR",
    "## Location : in the form chr:start or chr:start-end",
    "#Uploaded_variation Location Allele S",
    "1_10_A/C 1:10 C 0,1",
    "1_10_A/C 1:10-10 C -",
    "rs2 1:21-22 - 2",
    "rs2 1:21-22 G 3",
    "1_31_-/T/TT 1:30-31 T 4",
    "1_31_-/T/TT 1:30-31 TT 5",
    "1_44_-/GA 1:43-44 GA 6",
    "1_51_AT/G 1:51-52 G 7",
    "rs6 1:60-62 TAT 8",
    "rs6 1:60-62 C 9",
    "rs7 1:70-71 G 99",
    "rs8 1:70 - 99",
]


def lengthen(lines, row):
    """Adds rows of no variant, so that the table is streamed."""
    return [*lines, *(row.format(pos) for pos in range(1000, 1100))]


def indexed(start, end, skip=1):
    Path("t.gz").write_bytes(bgzip(Path("t").read_bytes(), 300))
    pysam.tabix_index("t.gz", seq_col=0, start_col=start, end_col=end, line_skip=skip, force=True)
    return "t.gz"


@pytest.mark.parametrize("rows", [1, 100])
@pytest.mark.parametrize("form", ["short", "long", "gzip", "tabix", "unsorted"])
@pytest.mark.parametrize(
    ("lines", "filler"), [(ANNOVAR, "1 {0} {0} A C 1"), (VEP, "rs 1:{} C 1")], ids=["annovar", "vep"]
)
def test_indels_in_the_tables_of_annovar_and_vep(streamed, lines, filler, form, rows):
    write_sites(*SITES)
    top = 1 if lines is ANNOVAR else 3
    lines = lines if form == "short" else lengthen(lines, filler)
    write_table(*lines[:top], *(lines[: top - 1 : -1] if form == "unsorted" else lines[top:]))
    if form == "gzip":
        Path("t").write_bytes(gzip.compress(Path("t").read_bytes()))
    path = indexed(1, 2) if form == "tabix" and top == 1 else "t"
    assert not check(SCORES, "S", paths=[path], rows=rows)


@pytest.mark.parametrize("filler", [[], lengthen([], "1 {0} {0} A C 1")])
def test_annovars_one_name_for_several_columns(streamed, filler):
    write_sites(*SITES)
    write_table(f"{ANNOVAR[0]} Otherinfo", *(f"{line} 0.5 . 30 PASS" for line in ANNOVAR[1:] + filler))
    check(SCORES, "S", paths=["t"])


def test_other_conventions_than_annovars_are_noticed():
    write_sites(*["A AT"] * 3, "A C")
    write_table("chrom pos ref alt S", "1 11 - T 1", "1 21 - T 1", "1 31 - T 1", "1 40 A C 2")
    (warning,) = check([[NONE, NONE, NONE, 2]], "S", paths=["t"])
    assert "only 0 of 3 insertions of t match" in warning
    write_table("chrom start end ref alt S", "1 39 40 A C 2")
    with pytest.raises(QscanError, match="count from 0"):
        values(VCF, "S", paths=["t"])


def test_veps_table_with_trimmed_alleles_at_the_records_location():
    write_sites("CAGA CAGAGA,C", "CAA C,CA")
    write_table("Location Allele S", "1:11-13 GA 1", "1:11-13 - 2", "1:21-22 - 3")
    assert not check([[1, 2, 3, NONE]], "S", paths=["t"])
    write_table("Location Allele S", "1:21-22 - 3", "1:21-22 - 4")
    (warning,) = check([[NONE, NONE, 4, 4]], "S", paths=["t"])
    assert "alike" in warning and "2 on chr1" in warning


def test_veps_table_with_the_columns_of_its_dbnsfp_plugin():
    write_sites("A C", "A AT")
    header = "#Uploaded_variation Location Allele S alt chr hg19_pos(1-based) pos(1-based) ref"
    write_table(header, "a 1:10 C 1 C 1 5 10 A", "b 1:20-21 T 2 - - - - -")
    check([[1, 2]], "S", paths=["t"])


def test_veps_table_of_another_build_or_with_a_damaged_location():
    write_sites(*["A C"] * 12)
    write_table(VEP[2], *(f"1_{pos}_G/C 1:{pos} C 1" for pos in range(10, 130, 10)))
    with pytest.raises(QscanError, match="another REF"):
        values(VCF, "S", paths=["t"])
    write_table(VEP[2], "a 1:10 C 1", "b 0.055 C 1")
    with pytest.raises(QscanError, match=r"line 3: '0\.055' is not a Location"):
        values(VCF, "S", paths=["t"])


@pytest.mark.bounds
@given(st.lists(st.text("12:-x", min_size=1, max_size=8), max_size=9))
def test_the_kernel_finds_the_locations_that_splitting_does(cells):
    data, found = "".join(f"a\t{cell}\tb\n" for cell in cells).encode(), np.empty((len(cells), N_FOUND), np.int64)
    assert find_sites(np.frombuffer(data, np.uint8), ord("\t"), 1, 1, found) == len(cells)
    for cell, row in zip(cells, found, strict=True):
        chrom, _, span = cell.rpartition(":")
        first = span.partition("-")[0]
        assert data[row[CHROM_START] : row[CHROM_STOP]].decode() == chrom
        assert row[POS] == (int(first) if chrom and first.isdecimal() else -1)


REVEL = ["chr hg19_pos grch38_pos ref alt REVEL Ensembl_transcriptid", "1 10 30 A C 1 a;b", "1 20 . A C 2 a;b"]
REVEL += ["1 30 3000000 A C 3 a;b", "1 40 10 A C 4 a;b"]


@pytest.mark.parametrize("lines", [REVEL, lengthen(REVEL, "1 {0} {0} A C 1 a;b")], ids=["short", "long"])
def test_revels_file_needs_a_build(streamed, lines):
    write_sites(*["A C"] * 4)
    write_table(*lines, separator=",")
    check([[1, 2, 3, 4]], "REVEL", paths=["t"], positions=["hg19_pos"])
    check([[4, NONE, 1, NONE]], "REVEL", paths=["t"], positions=["GRCh38_pos"], rows=1)
    for positions, cause in [
        ([], r"several builds \(hg19_pos, grch38_pos\).*--annotation-pos"),
        (["hg19_pos", "grch38_pos"], "several columns"),
        (["hg19_pos", "hg38"], "--annotation-pos hg38: no --annotation-file"),
    ]:
        with pytest.raises(QscanError, match=cause):
            values(VCF, "REVEL", paths=["t"], positions=positions)


def test_dbnsfps_index_serves_only_its_own_build(streamed):
    write_sites(*["A C"] * 3)
    lines = ["#chr pos(1-based) ref alt hg19_chr hg19_pos(1-based) 1000Gp3_AC S", "1 10 A C 1 30 . 1"]
    lines += ["1 20 A C 2 20 . 2", "1 25 A C . . . 9", "1 30 A C 1 10 . 3"]
    write_table(*lengthen(lines, "1 {0} A C 1 {0} . 1"))
    path = indexed(1, 1, skip=0)
    for chosen, kind, expected in [
        ("pos(1-based)", IndexedTable, [1, 2, 3]),
        ("hg19_pos(1-based)", UnindexedTable, [3, NONE, 1]),
    ]:
        assert isinstance(Annotator([Annotation("S", "S")], [path], [chosen])._files[0].table, kind)
        check([expected], "S", paths=[path], positions=[chosen])


def test_the_build_is_never_taken_in_silence_and_keeps_chunks_apart(cohort):
    sites = [cohort.name(j).split(":") for j in range(len(cohort.pos))]
    rows = [(*site, int(site[1]) + j % 2, j) for j, site in enumerate(sites)]
    write_rows("t", ["chr", "pos", "ref", "alt", "hg19_pos", "S"], *rows)
    command = f"{OMNIBUS} --annotate S --annotation-file t"
    (warning,) = warnings_of(f"{command} -o default")
    assert "(pos, hg19_pos)" in warning and warning.endswith("This run takes pos")
    assert not warnings_of(f"{command} --annotation-pos pos --chunks 2 -o out")
    assert results("out") == results("default")
    ok(f"{command} --annotation-pos hg19_pos -o other")
    assert results("other") != results("default")
    parts = run_chunks(f"{command} --annotation-pos pos", 2)
    ok(f"{command} --annotation-pos hg19_pos --chunk 2/2 -o c")
    fails(f"merge {' '.join(parts)}", "annotation files")


@pytest.mark.parametrize("n_more", [0, 100])
@pytest.mark.parametrize("domain", ["", "D1"])
@pytest.mark.parametrize("separator", [" ", "\t", ",", ", ", ";"])
def test_regenies_file(streamed, separator, domain, n_more):
    write_sites("A C", "AT A", "CAT TAT,C", "A G")
    rows = [("1:10:A:C", "G1", "LoF"), ("1:10:A:C", "G2", "other"), ("chr1:20:at:a", "G2", "missense(5/5)")]
    rows += [("01:30:C:T", "G1", "LoF"), ("1:40:A:T", "G2", "LoF"), *((f"2:{k}:A:C", "G", "x") for k in range(n_more))]
    random.Random(0).shuffle(rows)
    write_table(*(f"{name} {gene} {domain} {category}" for name, gene, category in rows), separator=separator)
    expected = [[1, 1, NONE, NONE, NONE], [1, NONE, 1, NONE, NONE], [NONE, 1, NONE, NONE, NONE]]
    assert not check(expected, "g=gene:G2", "l=category:LoF", "m=category:missense(5/5)", paths=["t"])


def test_faults_of_regenies_file(cohort):
    lines = [f"{cohort.name(j)} G lof" for j in range(len(cohort.pos))]
    command = f"{OMNIBUS} --annotation-file t --mask m=category:lof"
    write_table(*lines)
    assert not warnings_of(command)
    fails(command.replace("category", "class"), "regenie's", "gene and category")
    write_table(*lines, "1:5:D:3 G lof", "rs7 G lof")
    (warning,) = warnings_of(command)
    assert "on 2 lines" in warning and "line 151, with '1:5:D:3'" in warning
    write_table(*lines, "1:5:A:C G high impact")
    fails(command, "line 151: it has 4 fields")
    write_table("rs1 G lof", "rs2 G lof")
    fails(command, "regenie's file needs IDs that are CHROM:POS:REF:ALT")
    write_table(lines[0], "rs1 G lof", "rs2 G lof")
    fails(command, "only with such IDs")
