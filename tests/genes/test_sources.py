"""Every way to name genes, every format and every split gives one result."""

import subprocess
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.genes.exome import GENES, MASKS, REST, Exome, all_results
from tests.helpers import (
    QSCAN,
    SCAN,
    TABLES,
    assert_same,
    bgzip,
    compress,
    edit,
    fails,
    frame,
    ok,
    run_chunks,
    set_cell,
    table,
    to_bcf,
    write_rows,
)
from tests.strategies import seeds
from tests.writers import to_bed, to_bgen, to_zarr

TOP = "--top 3"


@pytest.fixture
def exome():
    cohort = Exome(1).write()
    ok(f"{GENES} {TOP} -o table")
    return cohort


@pytest.mark.bounds
def test_every_format_with_a_table_or_with_csq(exome):
    to_bed(exome)
    to_bgen(exome)
    to_zarr(compress(exome.write_csq()), "csq.vcz")
    files = (
        "--vcf csq.vcf",
        "--vcf csq.vcf.gz",
        f"--vcf {to_bcf('csq.vcf')}",
        "--zarr csq.vcz",
        "--vcf csq.vcf --reader cyvcf2",
    )
    with_a_table = (
        f"{own} --annotation-file a.tsv --set-by gene" for own in (*files[1:4], "--bfile g", "--bgen g.bgen")
    )
    for genotypes in (*files, *with_a_table):
        ok(f"genes {genotypes} {REST} {MASKS} {TOP} -o other")
        assert_same(all_results("other"), all_results("table"))


def test_a_pipe_serves(exome):
    command = [*QSCAN, *f"genes --vcf - {REST} {MASKS}".split()]
    printed = subprocess.run(
        command, input=Path(exome.write_csq()).read_bytes(), capture_output=True, check=True
    ).stdout
    assert printed.decode() == all_results("table")["genes"]


@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_long_table(exome, is_indexed):
    import pysam

    Path("a.tsv.gz").write_bytes(bgzip(b"#" + Path("a.tsv").read_bytes(), 500))
    if is_indexed:
        pysam.tabix_index("a.tsv.gz", seq_col=0, start_col=1, end_col=1)
    with mock.patch("qscan_cli.annotations.sources.SHORT_TABLE_BYTES", 900):
        ok(f"{GENES} {TOP} --chunks 3 -o long".replace("a.tsv", "a.tsv.gz").replace("g.vcf", compress()))
    assert all_results("long") == all_results("table")


@pytest.mark.parametrize("positional", [False, True])
def test_regenies_files(exome, positional):
    log = ok(f"genes --vcf {compress()} {REST} {exome.write_regenies(positional)} {TOP} -o regenie").stderr
    assert all_results("regenie") == all_results("table")
    assert f"{len(exome.transcripts)} of its {len(exome.transcripts)} variants were found" in log
    assert "Warning" not in log.replace("Warning: y", "")


def test_regenies_unlisted_absent_and_unannotated_variants(cohort):
    ids = [f"rs{j}" for j in range(30)]
    write_rows(
        "anno.txt",
        *((own, "A", "domain", "missense(5/5)") for own in ids[:10]),
        ("rs10", "B", "-", "LoF"),
        separator=" ",
    )
    write_rows("sets.txt", ("A", 1, 1, ",".join([*ids[5:20], "absent"])))
    write_rows("masks.txt", ("M1", "missense(5/5),typo"), ("M2", "NULL"), ("M3", "missense"))
    result = ok(f"genes --vcf g.vcf {REST} --max-maf 0.5 --anno-file anno.txt --set-list sets.txt --mask-def masks.txt")
    found = frame(result.stdout).set_index("mask")
    assert list(found.index) == ["M1", "M2"] and found.end["M1"] <= cohort.pos[9] <= found.start["M2"]
    assert found.start["M1"] >= cohort.pos[5] and found.end["M2"] <= cohort.pos[19]
    assert (
        "15 of its 16 variants" in result.stderr
        and "typo of M1" in result.stderr
        and "that mask is left out" in result.stderr
    )
    write_rows("sets.txt", ("A", 1, 1, ",".join([*ids[5:8], *"abcd"])))
    assert "only 3 of its 7" in ok(f"genes --vcf g.vcf {REST} --anno-file anno.txt --set-list sets.txt").stderr
    write_rows("sets.txt", ("A", "rs1,rs2"))
    fails(f"genes --vcf g.vcf {REST} --anno-file anno.txt --set-list sets.txt", "sets.txt, line 1")


def test_a_listed_gene_that_the_annotations_lack_is_warned_of(cohort):
    write_rows("anno.txt", *((f"rs{j}", "A" if j < 10 else "B(ENSG2)", "LoF") for j in range(20)))
    write_rows(
        "sets.txt", *((gene, 1, 1, ",".join(f"rs{j + k}" for j in range(10))) for gene, k in (("A", 0), ("B", 10)))
    )
    write_rows("masks.txt", ("M1", "LoF"))
    result = ok(f"genes --vcf g.vcf {REST} --anno-file anno.txt --set-list sets.txt --mask-def masks.txt")
    assert "no line for 1 gene of --set-list (B)" in result.stderr and list(frame(result.stdout)["gene"]) == ["A"]


def test_regenies_other_options_are_answered():
    fails("genes --pgen g", "regenie's", "--pfile", status=2)
    fails("genes --firth", "regenie's", "nothing", status=2)


def test_a_bed_file_gives_sets_of_any_reach():
    cohort = Exome(2, step=40_000, chromosomes=["chr1"]).write()
    write_rows("sets.bed", *((1, cohort.pos[j] - 1, cohort.pos[j + 9], "far apart") for j in (0, 190)))
    command = f"genes --vcf {compress()} {REST} --sets sets.bed"
    (row,) = table(command).itertuples()
    assert (row.gene, row.mask) == ("far apart", "all") and row.end - row.start > 10_000_000 and row.n_variants <= 20
    ok("merge -o merged", *run_chunks(command, 4))
    assert frame("merged.genes.tsv").equals(table(command))
    write_rows("sets.bed", (1, 0, 100))
    fails(command, "line 1", "fourth column")


@settings(max_examples=14)
@given(
    seeds,
    st.sampled_from(["table", "csq", "bed", "ids"]),
    st.sampled_from([900, 60_000, 400_000]),
    st.integers(2, 15),
    st.integers(1, 30),
)
def test_chunks_threads_and_batches_give_the_whole_run(seed, source, step, n_chunks, size):
    """With the longest step, one name stands for several genes."""
    cohort = Exome(seed, step=step).write()
    to_bed(cohort)
    command = {
        "table": GENES.replace("g.vcf", compress(block=1500)),
        "csq": f"genes --vcf {cohort.write_csq()} {REST} {MASKS}",
        "bed": GENES.replace("--vcf g.vcf", "--bfile g"),
        "ids": f"genes --vcf {to_bcf()} {REST} {cohort.write_regenies(positional=False)}",
    }[source] + f" --top {size % 5} --alpha 0.3"
    ok(f"{GENES} --top {size % 5} --alpha 0.3 -o whole")
    with (
        mock.patch("qscan_cli.run.sizing.BATCH_STARTS", size),
        mock.patch("qscan_cli.genotypes.dataset.BLOCK_ROWS", size),
        mock.patch("qscan_cli.genotypes.vcf.decoder.BUFFER_BYTES", 300 * size),
    ):
        chunks = run_chunks(f"{command} --threads 2", n_chunks)
    ok("merge -o chunks", *chunks[::-1])
    assert all_results("chunks") == all_results("whole")


def test_one_name_at_two_distant_loci_is_two_genes():
    cohort = Exome(2, step=40_000, chromosomes=["chr1"])
    cohort.transcripts = [(j, "Y_RNA", "stop") for j in (*range(10), *range(190, 200))]
    cohort.write()
    result = ok(GENES)
    assert len(frame(result.stdout).query("mask == 'lof'")) == 2 and "Y_RNA lie over 3 Mb apart" in result.stderr


def test_only_the_calls_of_a_sets_variants_are_decoded(exome):
    in_sets = {j for variants in exome.sets().values() for j in variants}
    exome.write_csq("g.vcf")
    for j in set(range(len(exome.pos))) - in_sets:
        set_cell(j, 12, "garbage")
    for command in f"{GENES} --set-by gene", f"genes --vcf g.vcf {REST} {MASKS}":
        assert ok(command).stdout == all_results("table")["genes"]
    set_cell(min(in_sets), 12, "garbage")
    fails(GENES, "garbage")


def test_an_indexed_file_is_read_only_at_the_genes():
    cohort = Exome(2, step=40_000, chromosomes=["chr1"])
    cohort.transcripts = [(j, "G", "stop") for j in range(20, 40)]
    cohort.write()
    expected = ok(GENES).stdout
    data = bytearray(Path(compress(block=1000)).read_bytes())
    data[len(data) * 2 // 3 : len(data) * 2 // 3 + 50] = bytes(50)
    Path("g.vcf.gz").write_bytes(data)
    assert ok(GENES.replace("g.vcf", "g.vcf.gz")).stdout == expected
    fails(SCAN.replace("g.vcf", "g.vcf.gz"), "g.vcf.gz")


def test_traits_get_together_what_they_get_alone(exome):
    lacking = [None if k % 7 == 0 else value for k, value in enumerate(exome.traits["binomial"])]
    exome.table("p.tsv", y=exome.traits["gaussian"], z=exome.traits["gaussian"][::-1], disease=lacking)
    for null in "resample", "gaussian":
        together = table(f"{GENES} --null {null}")
        for name in "y", "z", "disease":
            alone = table(f"{GENES} --null {null} --pheno-name {name}")
            assert together.query("trait == @name").reset_index(drop=True).equals(alone.astype(together.dtypes))


def test_saved_genes_are_drawn_and_kept_from_other_commands(exome):
    ok("plot table.qscan --format svg -o table")
    best = frame("table.regions.tsv").query("region == 'R1'").iloc[0]
    assert best.genes in Path("table.y.R1.svg").read_text() and "p_set" in Path("table.y.qq.svg").read_text()
    assert "in each gene" in Path("table.y.landscape.svg").read_text()
    fails(f"{SCAN} -o table", "holds the results of `qscan genes`")
    fails(f"stepwise table.qscan --vcf g.vcf {TABLES}", "comes from `qscan genes`")
    ok(f"{SCAN} -o windows")
    fails(f"{GENES} -o windows", "a scan of windows")
    fails("merge windows.qscan table.qscan", "scan and genes")
    fails("meta study.qsum --set-by gene", "does not scan genes", status=2)


def test_resuming_notices_a_changed_set(exome):
    command = f"genes --vcf g.vcf {REST} {exome.write_regenies(positional=False)} --chunks 2 -o out"
    ok(command)
    assert "2 of 2 are already done" in ok(command).stderr
    edit("anno.txt", "silent", "stop")
    assert "redoing 2 saved chunks" in ok(command).stderr


def test_the_log_gives_each_masks_genes_and_variants(exome):
    lof = frame("table.genes.tsv").query("mask == 'lof'")
    assert f"lof has {lof.n_variants.sum()} variants in {len(lof)} genes" in Path("table.log").read_text()


def test_what_is_refused(exome):
    fails(f"genes --vcf g.vcf {REST}", "nothing names the variants' genes", "SYMBOL")
    fails(f"{GENES} --set-by Symbol", "Symbol", "no INFO key")
    fails(f"{GENES} --sets sets.bed --set-by gene", "in one way", status=2)
    fails(f"{GENES} --set-list sets.txt", "--anno-file and --set-list", status=2)
    fails(f"genes --vcf {compress()} {REST} --annotation-file a.tsv --mask lof=kind:Stop", "no gene", "spelt")
    fails(f"genes --vcf g.vcf {REST} --annotation-file a.tsv --mask lof=kind:Stop", "no gene", "spelt")
    fails(f"{GENES} --mask other=kind:frameshift -o out", "the scan is saved", "--mask other reaches none")
