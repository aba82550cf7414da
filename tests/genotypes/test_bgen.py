"""BGEN: the decoder against the bgen library, its samples, its index, and damage."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from bgen import BgenReader, BgenWriter
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.genotypes.dataset import open_genotypes
from tests.damage import damage, outcome, randoms, write_small_cohort
from tests.helpers import REST, SCAN, TABLES, fails, ok, run_chunks
from tests.writers import to_bgen


def plain_doses(chances, ploidy, alleles, phased):
    """(alleles, samples), from the library's probabilities."""
    doses = np.zeros((alleles, len(ploidy)))
    genotypes = [(first, second) for second in range(alleles) for first in range(second + 1)]
    for sample, row in enumerate(chances):
        if phased or ploidy[sample] == 1:
            doses[:, sample] = row[: alleles * ploidy[sample]].reshape(-1, alleles).sum(axis=0) * 2 / ploidy[sample]
        else:
            doses[:, sample] = [row @ [pair.count(allele) for pair in genotypes] for allele in range(alleles)]
    return doses


@pytest.mark.bounds
@settings(max_examples=150)
@given(
    randoms,
    st.sampled_from([1, 5, 8, 8, 8, 16, 23, 32]),
    st.booleans(),
    st.sampled_from(["zlib", "zstd", None]),
    st.booleans(),
)
def test_doses_are_those_of_the_bgen_library(rng, bits, phased, compression, ref_first):
    n, alleles = int(rng.choice([2, 31, 33, 100, 200])), int(rng.choice([2, 2, 2, 3, 4]))
    ploidy = np.where(rng.random(n) < rng.choice([0, 0, 0.3]), 1, 2).astype(np.uint8)
    ploidy[0] = 2
    chances = np.full((n, 2 * alleles if phased else alleles * (alleles + 1) // 2), np.nan)
    for row, own in zip(chances, ploidy, strict=True):
        sets, size = (own, alleles) if phased or own == 1 else (1, len(row))
        certain = np.eye(size)[[0 if ref_first else -1] * sets]
        row[: sets * size] = (rng.dirichlet([0.3] * size, sets) if rng.random() < 0.2 else certain).ravel()
    chances[1:][rng.random(n - 1) < 0.05] = np.nan
    with BgenWriter("g.bgen", n, [f"s{k}" for k in range(n)], compression=compression) as writer:
        writer.add_variant("v", "rs1", "1", 5, list("ACGT"[:alleles]), chances, ploidy, phased, bits)
    with BgenReader("g.bgen") as reader:
        expected = plain_doses(reader[0].probabilities, ploidy, alleles, phased)
    dataset = open_genotypes(GenotypeFiles("bgen", ("g.bgen",), ref_first=ref_first), Settings())
    ((_, block),) = dataset.read(dataset.ranges([]))
    alts = range(1, alleles) if ref_first else range(alleles - 1)
    assert [block.label(j)[1:] for j in range(len(block))] == [
        ("ACGT"[0 if ref_first else alleles - 1], "ACGT"[k]) for k in alts
    ]
    for j, allele in enumerate(alts):
        doses = np.zeros(n)
        doses[block.carriers.of(j)[0]] = block.carriers.of(j)[1]
        np.testing.assert_allclose(doses, expected[allele], atol=2e-6)


def write_sample_file(path, ids):
    Path(path).write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(f"fam {name} 0\n" for name in ids))


def test_where_the_samples_come_from(cohort):
    expected, command = ok(SCAN).stdout, f"scan --bgen {to_bgen(cohort, ids=False)} {REST}"
    fails(command, "holds no sample IDs", "--sample")
    write_sample_file("g.sample", cohort.ids)
    assert ok(command).stdout == expected
    write_sample_file("other.sample", cohort.ids[1:])
    fails(f"{command} --sample other.sample", "120 samples", "lists 119")
    fails(f"{command} --sample p.tsv", "not an Oxford .sample file")
    to_bgen(cohort)
    write_sample_file("other.sample", cohort.ids[::-1])
    fails(f"{command} --sample other.sample", "in another order")
    fails(f"{command} --field GT", "holds dosages")
    fails(f"{command} --min-gq 20", "has no GQ")
    fails(f"{SCAN} --sample g.sample", "--bgen", status=2)


def test_cut_and_joined_files_and_stale_indexes(cohort):
    command, whole = f"scan --bgen {to_bgen(cohort)} {REST}", Path("g.bgen").read_bytes()
    shutil.move("g.bgen.bgi", "index")
    assert ok(command).stdout == ok(SCAN).stdout
    for has_index in (False, True):
        if has_index:
            shutil.copy("index", "g.bgen.bgi")
        for data in (whole[:-1], whole[: len(whole) // 2], whole[:30], whole + whole):
            Path("g.bgen").write_bytes(data)
            fails(command, "g.bgen is cut short or corrupt")
    Path("g.bgen").write_bytes(whole)
    with closing(sqlite3.connect("g.bgen.bgi")) as index, index:
        index.execute("UPDATE Variant SET position = position + 1000000")
    fails(f"{command} --region 1:1-50000", "g.bgen.bgi does not fit")
    Path("g.bgen.bgi").write_text("no database")
    fails(command, "g.bgen.bgi does not fit")


@pytest.mark.bounds
@settings(max_examples=200)
@given(randoms, st.sampled_from(["zlib", "zstd", None]))
def test_damage_never_crashes_and_under_zlib_never_changes_a_dose(rng, compression):
    cohort = write_small_cohort()
    whole = Path(to_bgen(cohort, compression=compression)).read_bytes()
    os.unlink("g.bgen.bgi")
    if not (checked := Path(f"{compression} is read")).exists():
        assert outcome(f"scan --bgen g.bgen {REST}") == ok(SCAN).stdout
        checked.touch()
    Path("g.bgen").write_bytes(damage(whole, rng, alphabet=bytes(range(256))))
    outcome(f"scan --bgen g.bgen {REST}")
    if compression == "zlib":  # the sites have no checksum, so this damages only the last variant's genotypes
        Path("g.bgen").write_bytes(damage(whole, rng, start=len(whole) - 15, alphabet=bytes(range(256))))
        assert outcome(f"scan --bgen g.bgen {REST}") in (None, outcome(SCAN))


@pytest.mark.parametrize(("own", "indexed"), [("01", "1"), ("1", "01"), ("1", "3")])
def test_an_index_may_pad_a_chromosome_otherwise_than_its_file(cohort, own, indexed):
    cohort.chrom = np.where(cohort.chrom == "chr1", own, "2")
    command = f"scan --bgen {to_bgen(cohort)} {REST} --region 1"
    expected = ok(command).stdout
    with closing(sqlite3.connect("g.bgen.bgi")) as index, index:
        assert index.execute("UPDATE Variant SET chromosome = ? WHERE chromosome = ?", (indexed, own)).rowcount
    if indexed == "3":
        fails(command, "g.bgen.bgi does not fit")
    else:
        assert ok(command).stdout == expected and f"y\t{own}\t" in expected


def test_a_warning_where_ref_is_nearly_always_the_minor_allele(cohort):
    command = f"scan --bgen {to_bgen(cohort)} {REST}"
    assert "REF is the minor" not in ok(command).stderr
    assert "Warning: with --ref-first, REF is the minor allele" in ok(f"{command} --ref-first").stderr
    cohort.doses[cohort.chrom == "chr2"] = 2 - cohort.doses[cohort.chrom == "chr2"]
    to_bgen(cohort)
    forgotten = "Warning: without --ref-first, REF is the minor allele of nearly every variant on chr2 ("
    assert forgotten in ok(command).stderr
    assert forgotten in ok("merge", *run_chunks(command, 12)).stderr
    assert forgotten in ok(f"summarize --bgen g.bgen {TABLES} -o s").stderr
    cohort.write()
    log = ok(SCAN).stderr
    assert "Warning: in the genotypes, REF is the minor allele" in log and "--ref-first" not in log


def test_stepwise_blames_only_the_options_that_it_was_given(cohort):
    ok(f"{SCAN} --threshold 1 -o s")
    command = f"stepwise s.qscan {TABLES} --bgen {to_bgen(cohort)}"
    assert ok(command).stdout == ok(f"stepwise s.qscan {TABLES} --vcf g.vcf").stdout
    fails(f"{command} --field GT", "leave out --field GT")
    cohort.table("other.tsv", z=cohort.traits["gaussian"])
    fails(command.replace("p.tsv", "other.tsv"), "the saved scan's --pheno-name")
    ok(f"{SCAN} --threshold 1 --weight-info W -o s")
    fails(command, "the saved scan's --weight-info W", "no INFO")
    fails(f"{command} --weight-info W", "Error: --weight-info W")
