"""A quick form of the validation."""

from dataclasses import replace

from tests.helpers import (
    ok,
)
from validation import error_rate
from validation.cells import BEYOND, OWN_NULL
from validation.harness import Genotypes


def test_the_default_null_holds_with_few_cases_and_the_papers_does_not():
    ok("simulate --samples 1500 --length 1.5e5 --regions 0 -o null")
    genotypes, make = Genotypes("null.vcf.gz"), BEYOND["1% cases"].make
    default = error_rate.measure(genotypes, make, OWN_NULL, 300, 1, seed=0)
    assert error_rate.faults(default, n_tests=2) == []
    papers = error_rate.measure(genotypes, make, replace(OWN_NULL, null="gaussian"), 100, 1, seed=0)
    assert "above 0.05" in error_rate.faults(papers, n_tests=2)[0]
