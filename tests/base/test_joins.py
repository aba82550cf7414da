"""When a join of two inputs is implausible, and which spelling was meant."""

from itertools import permutations

import pytest

from qscan_cli.base.joins import RULES, Join, Joins, nearest
from qscan_cli.base.log import Transcript


@pytest.mark.parametrize(
    ("name", "others", "meant"),
    [
        ("1", ["chr10", "chr01", "2"], "chr01"),
        ("chrX", ["NC_000023.11", "NC_000024.10"], "NC_000023.11"),
        ("chr7", ["Chromosome7"], "Chromosome7"),
        ("00123", ["123.0", "1230"], "123.0"),
        ("Stop-Gained", ["stop_lost", "stop_gained"], "stop_gained"),
        ("missense", ["nonsense", "missense_variant"], "missense_variant"),
        ("frameshfit_variant", ["frameshift_variant", "intron_variant"], "frameshift_variant"),
        ("5_prime_UTR", ["3_prime_UTR_variant", "5_prime_UTR_variant"], "5_prime_UTR_variant"),
        ("5_prime_UTR_variant", ["3_prime_UTR_variant"], None),
        ("chr1", ["chr10", "chr11", "chr2"], None),
        ("chrX", ["chrY"], None),
        ("s1001", ["s1002", "s10010"], None),
        ("scaffold_12", ["scaffold_13", "scaffold_120"], None),
        ("stop_gained", ["stop_gained", "intron_variant", ""], None),
    ],
)
def test_the_nearest_spelling(name, others, meant):
    assert nearest(name, others) == meant


def join_of(rule, **counts):
    join = Join(rule)
    for part, (tried, matched) in counts.items():
        join.count(part, tried, matched)
    return join


@pytest.mark.parametrize(
    ("rule", "counts", "implausible"),
    [
        ("terms", {"a": (1, 0), "b": (50, 1)}, "a"),
        ("files", {"a": (3, 0), "b": (0, 0)}, "a"),
        ("sites", {"a": (10, 0), "b": (9, 0), "c": (500, 1)}, "a"),
        ("sites", {"a": (500, 0), "b": (500, 0)}, ""),  # the whole file gets the warning
        ("annotation", {"a": (1000, 100), "b": (200, 0), "c": (199, 0)}, "b"),
        ("annotation", {"a": (1000, 0), "b": (1000, 0)}, ""),
        ("samples", {"a": (100, 50), "b": (100, 51)}, "a"),
        ("studies", {"a": (100, 10), "b": (100, 11), "c": (9, 0)}, "a"),
    ],
)
def test_the_parts_that_a_rule_finds_implausible(rule, counts, implausible):
    join = join_of(rule, **counts)
    assert "".join(join.implausible()) == implausible
    assert bool(join.finding()) == bool(implausible)


@pytest.mark.parametrize("rule", RULES)
def test_a_join_that_matches_or_was_never_tried_has_no_finding(rule):
    assert join_of(rule, a=(1000, 1000), b=(0, 0)).finding() is None
    assert join_of(rule, a=(1000, 1000), b=(1000, 0)).finding()


def test_another_spelling_tells_however_little_was_tried():
    join = join_of("sites", chr1=(50, 50), chr2=(0, 0), chr3=(0, 0))
    for chrom in ("chr1", "chr2", "chr3"):
        join.hint(chrom, chrom, ["NC_000001.11", "NC_000002.12"])
    assert " on chr2: " in join.finding() and join.finding().endswith("The nearest is 'NC_000002.12' for 'chr2'")


def warnings_of(joins):
    transcript = Transcript(quiet=True)
    joins.warn()
    return transcript.lines


def test_merged_counts_give_the_warnings_of_the_whole_in_any_order():
    blocks = [["stop_lost", "stop_gain"], ["stop_gained_nmd", "missense"], ["stop_gained_nmd_escaping"], []]

    def counted(some_blocks):
        joins = Joins()
        for present in some_blocks:
            for term in ("missense", "stop_gained"):
                joins.of("--mask", "terms").count(term, 1, term in present)
                joins.of("--mask", "terms").hint(term, term, present)
        return joins

    (whole,) = warnings_of(counted(blocks))
    assert "the term stop_gained." in whole and whole.endswith("'stop_gained_nmd' for 'stop_gained'")
    for order in permutations(blocks):
        merged = Joins()
        for block in order:
            merged.merge(counted([block]))
        assert warnings_of(merged) == [whole]
