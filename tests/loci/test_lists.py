"""--extract and --exclude: other spellings, and what they fail to match."""

import re
from pathlib import Path

import numpy as np
import pytest

from qscan_cli.base.errors import QscanError
from qscan_cli.loci.bed import read_bed
from tests.helpers import SCAN, fails, ok, results, run_chunks, set_cell

pytestmark = pytest.mark.usefixtures("cohort")


def warnings_of(command):
    return [line for line in ok(command).stderr.splitlines() if line.startswith("Warning: --")]


def n_excluded(*names):
    Path("out.txt").write_text("\n".join(names))
    found = re.search(r"(\d+) in --exclude", ok(f"{SCAN} --exclude out.txt").stderr)
    return int(found[1]) if found else 0


def write_sites(path, cohort, rows, old="chr", new="chr"):
    Path(path).write_text("".join(cohort.name(j).replace(old, new) + "\n" for j in rows))


@pytest.mark.parametrize("option", ["--extract", "--exclude"])
@pytest.mark.parametrize(("in_genotypes", "in_list"), [("0", "chr"), ("chr", "0"), ("0", ""), ("", "chr0")])
def test_chromosome_01_is_1(cohort, option, in_genotypes, in_list):
    Path("g.vcf").write_text(cohort.vcf().replace("chr", in_genotypes))
    rows = np.flatnonzero((cohort.pos >= cohort.pos[30]) & (cohort.pos <= cohort.pos[110]))
    Path("ids.txt").write_text("".join(f"rs{j}\n" for j in rows))
    write_sites("sites.txt", cohort, rows, new=in_list)
    Path("a.bed").write_text("".join(f"{in_list}{k}\t{cohort.pos[30] - 1}\t{cohort.pos[110]}\n" for k in (1, 2)))
    ok(f"{SCAN} {option} ids.txt -o expected")
    for path in ("sites.txt", "a.bed"):
        assert not warnings_of(f"{SCAN} {option} {path} -o out")
        assert results("out") == results("expected")


def test_a_variant_is_matched_in_any_spelling(cohort):
    pos = cohort.pos[5]
    set_cell(5, 3, "CAT")
    set_cell(5, 4, "TAT,C,CGT")
    set_cell(5, 7, ".")
    for same in (f"{pos}:C:T", f"{pos}:CAT:TAT", f"{pos}:ca:ta", f"{pos}:CATG:CG", f"{pos + 1}:A:G"):
        assert n_excluded(f"1:{same}") == 1, same
    assert n_excluded(f"1:{pos}:CAT:TAT,C") == 2
    assert n_excluded(f"1:{pos}:C:G", f"1:{pos}:T:C", f"1:{pos}:CA:C", f"1:{pos + 1}:C:T", f"2:{pos}:C:T") == 0
    assert n_excluded(f"1:{cohort.pos[0]}:ATT:CTT") == 1


@pytest.mark.parametrize("option", ["--extract", "--exclude"])
@pytest.mark.parametrize(
    ("name", "text"), [("bad.txt", "rs9999\n"), ("bad.txt", "1:7:A:C\n"), ("bad.bed", "1 5 9\n"), ("bad.txt", "")]
)
def test_a_file_that_matches_nothing_is_named_beside_one_that_does(option, name, text):
    Path("good.txt").write_text("".join(f"rs{j}\n" for j in range(0, 150, 2)))
    Path(name).write_text(text)
    (warning,) = warnings_of(f"{SCAN} {option} good.txt {option} {name}")
    assert warning.startswith(f"Warning: {option}: nothing in {name} matches")


def test_a_list_with_other_names_is_told_the_nearest(cohort):
    write_sites("out.txt", cohort, range(150), new="NC_00000")
    (warning,) = warnings_of(f"{SCAN} --exclude out.txt")
    assert "nothing in out.txt" in warning and "'NC_000002' for 'chr2'" in warning
    fails(f"{SCAN} --extract out.txt", "no window is left", "--extract")


def test_a_chromosome_that_a_list_misses_is_named(cohort):
    write_sites("out.txt", cohort, range(0, 150, 3), "chr2", "NC_000002.12")
    (warning,) = warnings_of(f"{SCAN} --exclude out.txt")
    assert "--exclude out.txt matches no variant on chr2" in warning and "'NC_000002.12' for 'chr2'" in warning
    cohort.pos = cohort.pos + 7 * (cohort.chrom == "chr1")  # as in another build
    write_sites("out.txt", cohort, range(0, 150, 3))
    (warning,) = warnings_of(f"{SCAN} --exclude out.txt")
    assert "matches no variant on chr1" in warning and "build" in warning


def test_lists_for_other_chromosomes_get_no_warning(cohort):
    write_sites("first.txt", cohort, range(20))
    write_sites("second.txt", cohort, range(130, 150))
    Path("x.bed").write_text("chrX\t0\t5000\n")
    lists = "--exclude first.txt --exclude second.txt --exclude x.bed"
    assert not warnings_of(f"{SCAN} {lists}") and not warnings_of(f"{SCAN} {lists} --region chr2")


@pytest.mark.parametrize("n", [2, 7])
def test_a_merge_gives_the_warnings_of_the_whole_scan_and_its_chunks_give_none(cohort, n):
    write_sites("partly.txt", cohort, range(0, 150, 5), "chr2", "NC_000002.12")
    Path("late.txt").write_text("rs149\n")
    Path("none.txt").write_text("rs9999\n")
    lists = "--exclude partly.txt --exclude late.txt --exclude none.txt"
    command = f"{SCAN} {lists} --statistic omnibus --mask high=W:8,9"
    whole = warnings_of(f"{command} -o whole")
    assert len(whole) == 3 and "late.txt" not in "".join(whole)
    assert not warnings_of(f"{command} --chunk 1/{n} -o c")
    assert warnings_of(f"merge {' '.join(reversed(run_chunks(command, n)))}") == whole
    assert warnings_of("merge whole.qscan") == whole


@pytest.mark.parametrize(
    "text",
    [
        '"chrom" "start" "end"\n"chr1" 1500 1e+05\n',
        '"#chrom"\t"start"\t"end"\n"chr1"\t"1500"\t"100000"\n""\t""\t""\n',
        "Chrom,Start,End\r\nchr1,1500.0,100000.0\r\n,,\r\n",
        'chr1;1500;100000;"a; b"\n;;;\n',
        "chr1, 1.5e+03, 100000\n",
    ],
)
def test_bed_as_r_pandas_and_spreadsheets_write_it(text):
    Path("a.bed").write_text(text)
    assert {chrom: edges.tolist() for chrom, edges in read_bed(["a.bed"]).items()} == {"chr1": [1500, 100_000]}


@pytest.mark.parametrize(
    "line",
    [
        "1\t1,500\t3,000",
        "1 1,500 3,000",
        "1\t1.500\t3.000",
        "1\t5\t1.23E+08",
        "1 0.5 9",
        "1\t1 500\t3 000",
        "1\t2\t3\xa0000",
    ],
)
def test_a_position_that_may_be_misread_is_refused(line):
    Path("a.bed").write_text(line)
    with pytest.raises(QscanError, match="line 1"):
        read_bed(["a.bed"])


def test_quoted_intervals_are_no_list_of_ids():
    Path("list.txt").write_text('"chr1" 5 900\n')
    fails(f"{SCAN} --exclude list.txt", "must be BED")
