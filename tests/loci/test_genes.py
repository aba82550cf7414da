"""Gene files, and the genes of a region."""

import gzip
from pathlib import Path

import pytest

from tests.helpers import (
    SCAN,
    fails,
    ok,
    table,
)

pytestmark = pytest.mark.usefixtures("cohort")
GENE_FILES = {
    "a.tsv": "# genes\nchrom start end strand gene\n1 {0} {2} + IN\n1 {0} {1} - ALSO\n2 999999 1000100 + FAR\n",
    "a.csv": '"Chrom","Start","End","Strand","Gene"\r\n1,{0},{2},+,"IN"\r\n'
    "1,{0}.0,{1}.0,-,ALSO\r\n2,999999,1000100,+,FAR\r\n,,,,",
    "a.txt": 'chrom \tstart \tend \tgene\n"1"\t{0}\t{2}\t"IN"\n"01"\t{0}\t{1}\t ALSO\n'
    '"2"\t9.99999e+05\t1000100\t"FAR"\n',
    "a.bed": "track name=x\n1\t{0}\t{2}\tIN\n1\t{0}\t{1}\tALSO\nchr2\t999999\t1000100\tFAR\n",
    "a.gff3": """##gff-version 3
chr1|.|gene|{1}|{2}|.|+|.|ID=g1;Name=I%4E
chr1|.|mRNA|1|9999999|.|+|.|ID=t
chr1|.|ncRNA_gene|{1}|{1}|.|+|.|ID=ALSO
chr2|.|gene|1000000|1000100|.|+|.|Name=FAR
##FASTA
>x
""".replace("|", "\t"),
    "a.gtf.gz": """1|.|exon|{1}|{1}|.|+|.|gene_id "g1"; gene_name "IN";
1|.|exon|{2}|{2}|.|+|.|gene_id "g1";
1|.|exon|{1}|{1}|.|+|.|gene_id "ALSO";
2|.|exon|1000000|1000100|.|+|.|gene_id "FAR";
""".replace("|", "\t"),
}


@pytest.mark.parametrize("name", GENE_FILES)
def test_genes(name):
    command = f"{SCAN} --top 12"
    end = table(command).query("chrom == 'chr1'")["end"].max()
    text = GENE_FILES[name].format(end - 1, end, end + 1).encode("utf-16" if name == "a.bed" else "utf-8")
    Path(name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    found = table(f"{command} --genes {name}")
    assert found.query("chrom == 'chr1' and end == @end")["genes"].item() == "ALSO,IN"
    far = found.query("chrom == 'chr2'")
    assert far["genes"].tolist() == [f"FAR({1_000_000 - end}bp)" for end in far["end"]] != []
    ok(f"{command} --genes {name} --chunk 1/2 -o c")
    ok(f"{command} --genes {name} --chunk 2/2 -o c")
    assert table("merge c.*.qscan").equals(found)
    fails(f"{command} --genes p.tsv", "p.tsv, line 1", "not a line of BED")


@pytest.mark.parametrize(
    "text",
    [
        '1|.|exon|1|2|.|+|.|gene_id "TWICE"; transcript_id "a";\n1|.|exon|9000000|9000100|.|+|.|gene_id "TWICE"; '
        'transcript_id "b";\n1|.|exon|3|4|.|+|.|gene_id "IN"; transcript_id "c";\n'
        '1|.|exon|900000|900100|.|+|.|gene_id "IN"; transcript_id "c";\n',
        "##gff-version 3\n1|.|SO:0000704|1|900000|.|+|.|ID=g;Name=IN\n1|.|SO:0000234|1|900000|.|+|.|ID=t\n>1\nACGT\n",
        "1|0|2|TWICE\n1|2|900000|IN\n1|9000000|9000100|TWICE\n",
    ],
)
def test_two_loci_accessions_and_a_tail_of_sequence(text):
    Path("genes.txt").write_text(text.replace("|", "\t"))
    assert set(table(f"{SCAN} --region chr1:100- --genes genes.txt")["genes"]) == {"IN"}


def warnings_of(text):
    Path("genes.bed").write_text(text)
    return [line for line in ok(f"{SCAN} --genes genes.bed").stderr.splitlines() if line.startswith("Warning: --genes")]


def test_genes_of_chromosome_01(cohort):
    Path("g.vcf").write_text(cohort.vcf().replace("chr", "0"))
    assert not warnings_of("chr1\t0\t900000\tA\n2\t0\t900000\tB\n")
    found = table(f"{SCAN} --top 12 --genes genes.bed")
    assert set(zip(found["chrom"], found["genes"], strict=True)) == {("01", "A"), ("02", "B")}


def test_a_chromosome_without_genes_is_named_where_it_should_have_some(cohort):
    assert not warnings_of("chr1\t0\t900\tA\n")
    (warning,) = warnings_of("chr7\t0\t900\tA\n")
    assert "no gene on chr1, chr2" in warning
    (warning,) = warnings_of("chr1\t0\t900\tA\nNC_000002.12\t0\t900\tB\n")
    assert "no gene on chr2" in warning and "'NC_000002.12' for 'chr2'" in warning
    many = "".join(f"chr1\t{k}\t900000\tG{k}\n" for k in range(1000))
    (warning,) = warnings_of(many)
    assert "no gene on chr2" in warning
    Path("g.vcf").write_text(cohort.vcf().replace("chr2", "chrX"))
    assert not warnings_of(many)
