"""`qscan inspect` as users meet it: which rows it gives, in this cohort and in another."""

from pathlib import Path

import numpy as np
import pytest

from tests.genes.exome import GENES, MASKS, Exome
from tests.helpers import SCAN, TABLES, Cohort, compress, edit, fails, frame, ok, rows_of, table, write_rows

REST = "--max-maf 0.2 --replicates 99"
OPTIONS = f"--vcf g.vcf {TABLES} {REST}"
COUNTS = ["n_variants", "mac"]


@pytest.fixture
def scanned(cohort):
    ok(f"{SCAN} --statistic omnibus -o out")
    return table(f"inspect out.regions.tsv {OPTIONS}")


def test_a_scans_rows_come_back_in_order_with_their_variants(scanned):
    columns = ["region", "trait", "chrom", "start", "end", "test", *COUNTS]
    assert scanned[columns].equals(frame("out.regions.tsv")[columns])
    np.testing.assert_allclose(scanned["beta_burden"], frame("out.regions.tsv")["beta_burden"], rtol=1e-6)


def test_other_options_than_the_scans_are_warned_of(cohort, scanned):
    inspect = f"inspect out.regions.tsv {OPTIONS}"
    log = ok(inspect).stderr
    assert "differ in" not in log and "allele counts" not in log
    assert "differ in" not in ok(f"{inspect} --condition {cohort.name(0)}").stderr
    assert "differ in --max-maf (0.2 and 0.05)" in ok(f"{inspect} --max-maf 0.05").stderr
    assert "differ in --transform" in ok(f"{inspect} --transform inverse-normal").stderr
    assert "differ in the covariates" in ok(f"{inspect} --covar-name age").stderr
    assert "Warning: the allele counts" in ok(f"{inspect} --min-mac 3").stderr

    write_rows("some.txt", *zip(cohort.ids[:80]))
    log = ok(f"{inspect} --keep some.txt --covar-name age").stderr
    assert "differ in" not in log and "Unless this is another cohort" in log
    Path("out.qscan").write_text("damaged")
    assert "Unless this is another cohort" in ok(f"{inspect} --min-mac 3").stderr


def test_an_index_threads_and_other_rows_change_nothing(scanned):
    assert table(f"inspect out.regions.tsv {OPTIONS.replace('g.vcf', compress())} --threads 2").equals(scanned)
    header, *rows = Path("out.regions.tsv").read_text().splitlines(keepends=True)
    Path("one.tsv").write_text(header + rows[1])
    assert table(f"inspect one.tsv {OPTIONS}").iloc[0].equals(scanned.iloc[1])


def test_another_cohort_may_spell_its_chromosomes_and_name_its_trait_otherwise(cohort, scanned):
    Path("g.vcf").write_text(cohort.vcf().replace("chr", "0"))
    cohort.table("p.tsv", ldl=cohort.traits["gaussian"])
    result = ok(f"inspect out.regions.tsv {OPTIONS}")
    assert "The regions of y are tested in ldl" in result.stderr
    assert frame(result.stdout)[[*COUNTS, "p"]].equals(scanned[[*COUNTS, "p"]])

    cohort.table("p.tsv", ldl=cohort.traits["gaussian"], hdl=cohort.traits["poisson"])
    fails(f"inspect out.regions.tsv {OPTIONS}", "regions are of y", "--pheno-name")


@pytest.mark.parametrize("indexed", [False, True])
def test_every_interval_gets_a_row_for_each_trait(cohort, indexed):
    cohort.table("p.tsv", y=cohort.traits["gaussian"], sick=cohort.traits["binomial"])
    intervals = [("chr2", 0, 10**8, "=all"), ("chr9", 5, 50, "absent"), ("chr1", 10**7, 10**8, "empty")]
    write_rows("r.bed", *intervals, intervals[0])
    result = ok(f"inspect r.bed {OPTIONS.replace('g.vcf', compress() if indexed else 'g.vcf')}")
    found = frame(result.stdout)
    assert found["region"].tolist() == list(np.repeat(["'=all", "absent", "empty", "'=all"], 2))
    assert found["trait"].tolist() == ["y", "sick"] * 4
    assert (found["n_variants"] > 0).tolist() == found["p"].notna().tolist() == list(np.repeat([1, 0, 0, 1], 2))
    assert "chr9" in result.stderr


def test_conditioning_on_the_cause_takes_the_signal_away():
    cohort = Cohort(2, n=1000, m=40, effect=0, missing=0, chromosomes=("chr1",))
    cause = np.flatnonzero(np.abs(cohort.doses.mean(axis=1) - 0.06) < 0.03)[0]
    cohort.doses[np.all(cohort.doses == cohort.doses[cause], axis=1) & (np.arange(40) != cause)] = 0
    cohort.traits["gaussian"] -= 2 * cohort.doses[cause]
    cohort.write()
    write_rows("r.bed", ("chr1", 0, 10**6))
    (row,) = rows_of(table(f"inspect r.bed {OPTIONS}"))
    assert (row.p, row.top_variant) == (0.01, cohort.name(cause)) and row.beta_burden < 0 < row.p_without_top - 0.05
    assert table(f"inspect r.bed {OPTIONS} --condition {row.top_variant}")["p"][0] > 0.05


def test_a_row_of_genes_has_the_variants_of_its_gene_and_mask():
    Exome(3).write("binomial")
    ok(f"{GENES} --top 3 -o out")
    again = f"{OPTIONS} --annotation-file a.tsv {MASKS}"
    genes, found = frame("out.genes.tsv"), table(f"inspect out.genes.tsv {again}")
    assert found["region"].tolist() == (genes["gene"] + ":" + genes["mask"]).tolist()
    whole = genes["test"].notna() & ~genes["test"].str.startswith("part-", na=False)
    columns = [*COUNTS, "n_carriers", "n_case_carriers", "beta_burden", "se_burden", "p_burden"]
    assert whole.sum() > 3
    np.testing.assert_allclose(found[whole][columns], genes[whole][columns], rtol=1e-6)
    assert table(f"inspect out.regions.tsv {again}")[COUNTS].equals(frame("out.regions.tsv")[COUNTS])
    fails(f"inspect out.genes.tsv {OPTIONS} --annotation-file a.tsv", "--mask ", "again", status=2)


def test_a_row_from_an_annotation_needs_it_again(scanned):
    test = frame("out.regions.tsv").query("test != 'single'")["test"].iloc[0]
    edit("out.regions.tsv", f"\t{test}\t", f"\t{test}:W\t")
    fails(f"inspect out.regions.tsv {OPTIONS}", "--annotate W", status=2)
    found = table(f"inspect out.regions.tsv {OPTIONS} --annotate W")
    assert f"{test}:W" in set(found["test"]) and (found["n_variants"] <= scanned["n_variants"]).all()


def test_a_scan_without_regions_gives_a_table_without_rows(scanned):
    Path("none.tsv").write_text(Path("out.regions.tsv").read_text().splitlines(keepends=True)[0])
    found = table(f"inspect none.tsv {OPTIONS}")
    assert list(found) == list(scanned) and found.empty


def test_people_are_named_only_on_request_and_the_scan_is_left_alone(scanned):
    before = {path: path.read_bytes() for path in Path().glob("out.*")}
    ok(f"inspect out.regions.tsv {OPTIONS} --plot -o out")
    assert all(path.read_bytes() == content for path, content in before.items())
    assert not Path("out.carriers.tsv").exists() and len(list(Path().glob("out.*.carriers.png"))) == len(scanned)
    fails(f"inspect out.regions.tsv {OPTIONS} --carriers", "--out", status=2)


def test_a_damaged_row_is_refused(scanned):
    Path("out.regions.tsv").write_text(Path("out.regions.tsv").read_text()[:-60])
    fails(f"inspect out.regions.tsv {OPTIONS}", "out.regions.tsv, line 4")


def test_region_takes_a_bed_file(cohort):
    write_rows("r.bed", ("1", 999, 40000), ("2", 150000, 190000))
    assert (
        ok(f"{SCAN} --region r.bed").stdout == ok(f"{SCAN} --region chr1:1000-40000 --region chr2:150001-190000").stdout
    )
