"""Wrong calls are refused at once."""

import pytest

from tests.helpers import SCAN, edit, fails, run

pytestmark = pytest.mark.usefixtures("cohort")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--lmax 5001", "--lmax must be from 1 to 5,000"),
        ("--lmin 13", "above --lmax"),
        ("--replicates 1000001", "1,000,000"),
        ("--replicates 18", "at least 19"),
        ("--alpha 0.001", "at least 999"),
        ("--alpha nan", "--alpha"),
        ("--alpha 0.1 --alpha 0.2", "one --alpha"),
        ("--max-maf nan", "--max-maf"),
        ("--top 10001", "--top"),
        ("--threshold inf", "finite"),
        ("--threshold 5 --calibration x", "not both"),
        ("--weights beta:1", "beta:A,B"),
        ("--family poisson --transform inverse-normal", "gaussian traits"),
        ("--pfile x", "exactly one"),
        ("--plot", "needs --out"),
        ("--statistic omnibus --weights beta:1,25", "their own weights"),
        ("--statistic omnibus --weight-info W", "their own weights"),
        ("--statistic omnibus --threshold 3", "not --threshold"),
        ("--statistic omnibus --mask lof", "NAME=KEY:A,B"),
        ("--statistic omnibus --annotate W --mask W=W:1", "two annotations are named W"),
        ("--statistic omnibus --annotation-file p.tsv", "needs --annotate"),
        ("--annotate W", "--statistic omnibus"),
        ("--stepwise", "needs --out"),
        ("--stepwise --chunk 1/2 -o out", "after `qscan merge`"),
        ("--reach 5", "need --stepwise"),
        ("-o folder/", "not a folder"),
    ],
)
def test_wrong_calls(options, cause):
    fails(f"{SCAN} {options}", cause, status=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o p.tsv/out", "cannot write"),
        ("--pheno-name typo", "typo"),
        ("--genes absent.bed", "absent.bed"),
        ("--keep absent", "absent"),
    ],
)
def test_checks_come_before_the_genotypes(options, cause):
    edit("g.vcf", "\nchr2", "\ndamaged")
    fails(f"{SCAN} {options}", cause)


@pytest.mark.parametrize(
    "more", [["--keep", "p.tsv", "--keep", "c.tsv"], ["--keep", ""], ["--pheno-name", ""], ["--remove", " "]]
)
def test_no_input_is_dropped_in_silence(more):
    result = run(SCAN, *more)
    assert result.exit_code == 2 and ("more than once" if more[1] == "p.tsv" else "is empty") in result.stderr
