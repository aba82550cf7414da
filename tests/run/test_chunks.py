"""Chunks and merging give the answer of one run."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import (
    FORMATS,
    SCAN,
    SMALL,
    TABLES,
    Cohort,
    chunk_files,
    compress,
    edit,
    fails,
    frame,
    ok,
    results,
    run_chunks,
    to_bcf,
    write_rows,
)
from tests.writers import to_bed, to_bgen


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    n=st.integers(1, 25),
    kind=st.sampled_from(["plain", "gz", "indexed", "bcf"]),
    options=st.sampled_from(
        [
            "--top 12",
            "--top 0 --statistic m --null gaussian",
            "--statistic z --weights beta:1,25 --weight-info W --overlap 0.5 --top 7",
            "--threshold -1",  # one chain of overlapping windows through every chunk
            "--region chr2 --region chr1:100000-700000 --condition chr1:{}:A:CGGG",
        ]
    ),
    random=st.randoms(use_true_random=False),
)
def test_any_split_in_any_order(seed, n, kind, options, random):
    for path in Path().iterdir():
        path.unlink()
    cohort = Cohort(seed, step=9000, effect=2).write()
    cohort.table(
        "p.tsv",
        y=cohort.traits["gaussian"],
        some=np.where(np.arange(120) % 5, cohort.traits["binomial"], np.nan),
    )
    path = "g.vcf" if kind == "plain" else to_bcf() if kind == "bcf" else compress()
    if kind == "gz":
        os.unlink("g.vcf.gz.tbi")
    command = f"scan --vcf {path} {TABLES} {SMALL} --top 3 {options.format(cohort.pos[3])}"
    log = ok(f"{command} -o whole").stderr
    files = run_chunks(command, n)
    random.shuffle(files)
    merged = ok("merge -o merged", *files).stderr
    assert results("merged") == results("whole")
    assert [line for line in merged.splitlines() if " kept" in line] == [
        line for line in log.splitlines() if " kept" in line
    ]


@pytest.mark.parametrize(
    "source", ["--pfile {}/cohort", "--bfile {}/split", "--vcf {}/cohort.bcf", "--pfile {}/packed --region 2"]
)
def test_more_chunks_than_windows(source):
    """Each variant is then a chunk of its own, so every shared position lies across an edge."""
    command = f"scan {source.format(FORMATS)} --pheno {FORMATS}/pheno.tsv {SMALL} --lmin 11 --top 5"
    ok(f"{command} -o whole")
    ok(f"{command} --chunks 260 -o cut")
    assert frame("whole.threshold.tsv")["n_windows"][0] < 260
    assert results("cut") == results("whole")


@pytest.mark.parametrize("kind", ["gz", "bcf"])
def test_a_chunk_reads_only_its_part(kind):
    Cohort(1, n=400, m=6000, step=300, missing=0.05).write()
    path = compress(block=60000) if kind == "gz" else to_bcf()
    command, data = f"scan --vcf {path} {TABLES} {SMALL} -o c", bytearray(Path(path).read_bytes())
    middle = data.index(data[:16], len(data) // 2) + 40
    data[middle : middle + 8] = bytes(8)
    Path(path).write_bytes(data)
    ok(f"{command} --chunk 1/5")
    ok(f"{command} --chunk 5/5")
    fails(f"{command} --chunk 3/5", "corrupt")


def test_chunks_resume_and_notice_changed_inputs(cohort):
    command = f"{SCAN} --chunks 5 -o c"
    ok(f"{SCAN} -o whole")
    ok(command)
    files = list(map(Path, chunk_files(5)))
    files[1].unlink()
    files[2].write_bytes(files[2].read_bytes()[:99])
    kept = files[0].stat().st_ino
    assert "3 of 5 are already done; 2 to do" in ok(command).stderr
    assert files[0].stat().st_ino == kept and results("c") == results("whole")
    for path, old, new in (("p.tsv", "s0001\t", "s0001\t1"), ("g.vcf", "0/0\t0/1", "0/1\t0/0")):
        edit(path, old + "-" * (old + "-" in Path(path).read_text()), new)
        log = ok(command).stderr
        assert "the inputs have changed" in log and "5 to do" in log
        ok(f"{SCAN} -o whole")
        assert results("c") == results("whole")


def swap(path, first, second):
    """Edits a file so that its size and time stay."""
    status, text = os.stat(path), Path(path).read_text()
    assert first in text and len(first) == len(second)
    Path(path).write_text(second.join(part.replace(second, first) for part in text.split(first)))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("options", "path", "first", "second"),
    [
        ("--bgen g.bgen", "g.sample", "s0050", "s0051"),
        ("--bfile g", "g.fam", "s0050", "s0051"),
        ("--bfile g", "g.bim", "\trs70\t", "\trs71\t"),
        ("--vcf g.vcf", "g.vcf", "\trs70\t", "\trs71\t"),
        ("--vcf g.vcf --exclude list.txt", "list.txt", "rs70", "rs71"),
        ("--vcf g.vcf --keep ids.txt", "ids.txt", "s0050", "s0110"),
        ("--vcf g.vcf --kinship k.tsv", "k.tsv", "s0050", "s0051"),
        ("--vcf g.vcf --condition rs70 --condition-file known.vcf", "known.vcf", "s0050", "s0051"),
        ("--vcf g.vcf --statistic omnibus --annotate S --annotation-file s.tsv", "s.tsv", "\t0.5", "\t8.0"),
    ],
)
def test_an_edit_that_keeps_size_and_time(cohort, monkeypatch, options, path, first, second):
    monkeypatch.setattr("qscan_cli.genotypes.source.SIGNATURE_BYTES", 1)  # as little as it sees of a large file
    cohort.doses[70] = np.arange(120) % 2
    cohort.write()
    to_bed(cohort)
    to_bgen(cohort, ids=False)
    write_rows("g.sample", ("ID_1", "ID_2"), (0, 0), *zip(cohort.ids, cohort.ids, strict=True))
    write_rows("ids.txt", *zip(cohort.ids[:100]))
    write_rows("k.tsv", ("ID1", "ID2", "Kinship"), ("s0001", "s0050", 0.25))
    scores = ((*cohort.name(j).split(":"), score) for j, score in enumerate(cohort.scores))
    write_rows("s.tsv", ("CHROM", "POS", "REF", "ALT", "S"), *scores)
    Path("list.txt").write_text("rs70\n")
    Path("known.vcf").write_text(cohort.vcf([70]))
    command = f"scan {options} {TABLES} {SMALL} -o c"
    ok(f"{command} --chunks 2")
    swap(path, first, second)
    ok(f"{command} --chunk 1/2")
    fails("merge c.1-of-2.qscan c.2-of-2.qscan", "differ")
    assert "1 of 2 are already done" in ok(f"{command} --chunks 2").stderr


def test_a_file_too_large_to_read_whole_is_judged_by_its_time(cohort, monkeypatch):
    files = run_chunks(SCAN, 2)
    os.utime("g.vcf", (1, 1))
    ok(f"{SCAN} --chunk 2/2 -o c")
    assert "Warning" not in ok("merge", *files).stderr
    monkeypatch.setattr("qscan_cli.run.fingerprint.MOST_BYTES", 1000)
    assert "Warning" not in ok("merge", *run_chunks(SCAN, 2)).stderr
    os.utime("g.vcf", (2, 2))
    ok(f"{SCAN} --chunk 2/2 -o c")
    assert "Warning: a large input file" in ok("merge", *files).stderr


def test_chunks_with_other_genes(cohort):
    for k, name in enumerate(("OLD", "NEW"), 1):
        write_rows("genes.bed", ("chr1", 0, 10**6, name), ("chr2", 0, 10**6, name))
        ok(f"{SCAN} --top 3 --genes genes.bed --chunk {k}/2 -o c")
    assert "different --genes" in ok("merge", *chunk_files(2)).stderr
    log = ok(f"{SCAN} --top 3 --chunks 2 -o c").stderr
    assert "0 to do" in log and "Warning" not in log and "OLD" not in results("c")["regions"]


def test_what_cannot_be_chunked(cohort):
    os.unlink(to_bcf() + ".csi")
    Path("plain.gz").write_bytes(gzip.compress(Path("g.vcf").read_bytes()))
    fails(f"scan --vcf g.bcf {TABLES} --chunk 1/2 -o c", "bcftools index")
    fails(f"scan --vcf plain.gz {TABLES} --chunk 1/2 -o c", "bgzip")
    for options in (
        "--chunk 0/2 -o c",
        "--chunk 3/2 -o c",
        "--chunk 1/2",
        "--chunk 1/2 --chunks 2 -o c",
        "--scheduler x:1",
    ):
        fails(f"{SCAN} {options}", "chunk", status=2)
