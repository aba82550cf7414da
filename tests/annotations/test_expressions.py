"""The expressions of --mask."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.base import masks
from qscan_cli.base.annotations import Annotation
from qscan_cli.base.masks import Comparison, Joined, Terms
from tests import reference
from tests.genes.exome import REST, Exome
from tests.helpers import SCAN, edit, fails, frame, ok, table, write_rows

words = st.text("ab1.&|()<>:,\"' -", min_size=1, max_size=5)
conditions = st.builds(Terms, words, st.frozensets(words, min_size=1, max_size=3)) | st.builds(
    Comparison, words, st.sampled_from(list(masks.OPERATORS)), st.floats(allow_nan=False, allow_infinity=False)
)
expressions = st.recursive(
    conditions,
    lambda parts: st.builds(Joined, st.sampled_from("&|"), st.lists(parts, min_size=2, max_size=3).map(tuple)),
)


def terms(key, *own):
    return Terms(key, frozenset(own))


@given(expressions)
def test_an_expression_is_read_as_it_is_written(expression):
    assert masks.parse("m", masks.as_typed(expression)) == expression


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HGVS:c.35G>A, p.(Gly12Asp),likely benign", terms("HGVS", "c.35G>A", "p.(Gly12Asp)", "likely benign")),
        ("kind:missense&splice_region,stop", terms("kind", "missense&splice_region", "stop")),
        ("REVEL>=.5", Comparison("REVEL", ">=", 0.5)),
        (
            "a:x|b:y&c<-1e-3",
            Joined("|", (terms("a", "x"), Joined("&", (terms("b", "y"), Comparison("c", "<", -1e-3))))),
        ),
        (
            "(a:x | b:'y z') & a:\"(\"",
            Joined("&", (Joined("|", (terms("a", "x"), terms("b", "y z"))), terms("a", "("))),
        ),
    ],
)
def test_what_a_mask_means(text, expected):
    assert Annotation.of_mask(f"m={text}").expression == expected


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ("a:x&", "a:x& <HERE> it needs a key"),
        ("(a:x|b:y", "(a:x|b:y <HERE> it needs &, | or a closing bracket"),
        ("a:x&REVEL>high", "REVEL> <HERE> high it needs a number"),
        ("a:x&&b:y", "a:x& <HERE> &b:y"),
        ("REVEL=1", "REVEL <HERE> =1"),
        ("a:x|b:y)", "b:y <HERE> )"),
    ],
)
def test_a_malformed_one_is_refused_at_the_start_with_its_place(text, marked):
    fails(f"genes --vcf absent.vcf --pheno absent.tsv --mask m={text}", marked, status=2)


def members(mask, genotypes="g.vcf", more=""):
    """Gives {gene: variants}."""
    found = table(f"genes --vcf {genotypes} {REST} {more}", "--mask", f"m={mask}")
    return dict(zip(found.gene, found.n_variants, strict=True))


@pytest.fixture
def two_transcripts():
    """Each of twenty variants is a stop in A and missense in B, and has a score in a table of its own."""
    cohort = Exome(1, chromosomes=["chr1"], missing=0)
    kept, _, maf = reference.minor_doses(cohort.doses, max_maf=0.2)
    cohort.transcripts = [(j, *own) for j in kept[:20] for own in (("A", "stop"), ("B", "missense"))]
    cohort.write().write_csq()
    scores = ["0.9", "0.2;0.7", "NA", "-3", "0.5"] * 4
    write_rows(
        "revel.tsv",
        ["chrom", "pos", "ref", "alt", "REVEL"],
        *((*cohort.site(j), own) for j, own in zip(kept, scores, strict=False)),
    )
    return maf[:20]


@pytest.mark.parametrize(("genotypes", "files"), [("csq.vcf", ""), ("g.vcf", "--annotation-file a.tsv")])
def test_one_transcript_must_meet_the_whole_expression(two_transcripts, genotypes, files):
    assert members("kind:stop", genotypes, files) == {"A": 20}
    assert members("kind:stop & kind:missense | kind:missense", genotypes, files) == {"B": 20}
    files += " --annotation-file revel.tsv"
    assert members("kind:stop | kind:missense & REVEL>0.5", genotypes, files) == {"A": 20, "B": 8}
    assert members("kind:stop & REVEL<=0.5", genotypes, files) == {"A": 12}
    rare = np.sum(two_transcripts < 0.02)
    assert members("kind:stop & MAF<0.02 | kind:missense & REVEL<0", genotypes, files) == {"A": rare, "B": 4}


def test_in_a_scan_too(two_transcripts):
    scan = f"{SCAN.replace('g.vcf', 'csq.vcf')} --statistic omnibus"
    log = ok(scan, "--mask", "b=kind:missense & SYMBOL:B & MAC>=1", "--mask", "rare=MAF<0.02").stderr
    assert "(20); rare" in log and "MAC comes from the analysed samples" in log
    fails(f"{scan} --mask m=kind:missense&SYMBOL:A", "reaches none")
    fails(f"{scan} --mask m=kind>1", "'stop'", "not a finite number")


def test_a_source_with_the_name_of_a_count_comes_first(two_transcripts):
    edit("revel.tsv", "REVEL", "MAF")
    assert members("kind:stop & MAF>0.8", "csq.vcf", "--annotation-file revel.tsv") == {"A": 4}
    edit("csq.vcf", "ID=W,", "ID=MAC,")
    edit("csq.vcf", "\tW=", "\tMAC=", -1)
    result = ok(f"genes --vcf csq.vcf {REST} --mask m=MAC<0.1")
    assert "MAC comes from INFO" in result.stderr and len(frame(result.stdout)) == 2
