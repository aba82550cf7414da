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
