"""The files of --kinship."""

import gzip
from itertools import combinations, pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import Transcript
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.kernels.parse.tables import other_lines
from tests.helpers import SCAN, RelatedCohort, edit, fails, ok, write_rows

COHORT = RelatedCohort(1, n=40)
PAIRS, HEADER = COHORT.pairs(), ["ID1", "ID2", "Kinship"]
TABLES = {  # the header, and a row
    "plink2": ("#IID1 IID2 NSNP HETHET IBS0 KINSHIP", "{a} {b} 900 0.1 0.01 {kin}"),
    "plink2 with families": ("#FID1 IID1 FID2 IID2 NSNP HETHET IBS0 KINSHIP", "0 {a} 0 {b} 900 0.1 0.01 {kin}"),
    "KING .kin0": ("FID1 ID1 FID2 ID2 N_SNP HetHet IBS0 Kinship InfType", "f{a} {a} f{b} {b} 900 0.1 0 {kin} FS"),
    "KING .kin": ("FID ID1 ID2 N_SNP Z0 Phi HetHet IBS0 Kinship Error", "f {a} {b} 900 1 0.0625 0.1 0 {kin} 0"),
    "KING .seg": ("FID1 ID1 FID2 ID2 IBD1Seg IBD2Seg PropIBD InfType", "0 {a} 0 {b} 0.5 0.25 {grm} FS"),
    "UK Biobank": ("ID1 ID2 HetHet IBS0 Kinship", "{b} {a} 0.07 0.001 {kin}"),
    "Hail": ("i.s j.s kin", "{a} {b} {kin:e}"),
    "Hail's keys": ("i j kin", "{a} {b} {kin}"),
    "FastSparseGRM's IDs": ("ID1 ID2 Kinship", "0_{a} 0_{b} {kin}"),
    "doubled IDs": ("ID1 ID2 Kinship", "{a}_{a} {b}_{b} {kin}"),
    "a GRM's values": ("ID1 ID2 Value", "{a} {b} {grm}"),
    "GENESIS": ("ID1 ID2 kin k0 k2 nsnp", "{a} {b} {kin} 0.25 0.25 900"),
}


def matrix(*paths, cutoff=0.022):
    """Twice the kinship, as it is read."""
    pairs = (relatives := read_relatives(paths, cutoff, Genotyped(COHORT.ids, None), np.ones(40, bool))).pairs
    found = np.diag(relatives.diagonal)
    found[pairs.first, pairs.second] = found[pairs.second, pairs.first] = pairs.values
    return found


def refused(*paths, cause):
    with pytest.raises(QscanError, match=cause):
        matrix(*paths)


@pytest.mark.parametrize("separator", ["\t", " ", ","])
@pytest.mark.parametrize("program", TABLES)
def test_each_programs_table(program, separator):
    header, row = TABLES[program]
    low = [("s0000", "stranger", 0.25), *(("s0000", b, -0.03) for b in COHORT.ids[1:] if not COHORT.k[0, int(b[1:])])]
    rows = [row.format(a=a, b=b, kin=kin, grm=2 * kin).split() for a, b, kin in [*PAIRS, *low]]
    write_rows("k", header.split(), *rows, separator=separator)
    np.testing.assert_array_equal(matrix("k"), COHORT.k)


def write_matrix(path, k, first_index):
    entries = [(i + first_index, j + first_index, k[i, j]) for i, j in np.argwhere(np.tril(k))]
    head = [["%%MatrixMarket matrix coordinate real symmetric"], [40, 40, len(entries)]] if first_index else []
    write_rows(path, *head, *entries, separator=" ")


@pytest.mark.parametrize("ids", ["{0}", "fam {0}", "{0}\t{0}"])
def test_sparse_matrices_keep_their_diagonal_and_their_own_order(ids):
    k, order = COHORT.k + np.diag(np.arange(40) / 128), np.random.default_rng(0).permutation(40)
    for path, id_path, first_index in (("k.grm.sp", "k.grm.id", 0), ("k.mtx", "k.mtx.sampleIDs.txt", 1)):
        write_matrix(path, k[np.ix_(order, order)], first_index)
        refused(path, cause=f"no {id_path} beside it")
        write_rows(id_path, *([ids.format(COHORT.ids[sample])] for sample in order))
        np.testing.assert_array_equal(matrix(path), k)
        lines = Path(path).read_text().splitlines(keepends=True)
        Path(path).write_text("".join(lines[:-9]))
        refused(path, cause="cut short")
        Path(path).write_text("".join([*lines[:-1], "41 41 1\n"]))
        refused(path, cause="the index 41")


def test_a_pair_may_be_repeated_but_not_contradicted():
    write_rows("a", HEADER, *PAIRS[:20], *((b, a, kin) for a, b, kin in PAIRS[:5]))
    write_rows("b", HEADER, *PAIRS[15:])
    np.testing.assert_array_equal(matrix("a", "b"), COHORT.k)
    for other in (0.3, 0.001):
        write_rows("b", HEADER, (*PAIRS[0][:2], other))
        refused("a", "b", cause="keep one value")


def test_the_cutoff_is_on_the_scale_of_kinship():
    write_rows("k", HEADER, *PAIRS)
    np.testing.assert_array_equal(matrix("k", cutoff=0.25), np.where(COHORT.k >= 0.5, COHORT.k, 0))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([HEADER, ("s0001", "s0002", 1.0)], "the other scale"),
        ([HEADER, ("s0001", "s0001", 1.0), ("s0001", "s0002", 0.5)], "the other scale"),
        ([HEADER, *PAIRS[1:], (*PAIRS[0][:2], 25)], "kinship of 25.*mend the value"),
        ([HEADER, ("S1", "S2", 0.25)], "no sample in common.*'s0001' for 'S1'"),
        ([HEADER, ("a", "b", 0.25)], "no sample in common"),
        ([HEADER, ("s0001", "s0002", "sib")], "line 2.*not a number"),
        ([HEADER, *PAIRS, ("s0001", "s0002")], "line"),
        ([["ID1", "ID2", "Phi"], *PAIRS], "needs the columns"),
        (PAIRS, "ID1"),
    ],
)
def test_tables_that_are_refused(rows, cause):
    write_rows("k", *rows)
    refused("k", cause=cause)


@pytest.mark.parametrize("packed", [False, True])
def test_a_table_of_all_pairs_is_streamed(packed):
    pairs = [(COHORT.ids[i], COHORT.ids[j], COHORT.k[i, j] / 2 or -1e-3) for i, j in combinations(range(40), 2)]
    write_rows("k", HEADER, *pairs)
    data = Path("k").read_bytes().replace(b"\n", b"\r\n")
    Path("k").write_bytes(gzip.compress(data) if packed else data)
    with mock.patch("qscan_cli.files.text.PIECE_BYTES", 301):
        np.testing.assert_array_equal(matrix("k"), COHORT.k)
        write_rows("k", HEADER, *pairs, ("s0001", "s0002", "0.0x"))
        refused("k", cause="line 782")


def test_warnings_and_limits():
    COHORT.write()
    write_rows("empty.kin0", HEADER)
    write_rows("empty.kin", HEADER)
    log = ok(f"{SCAN} --kinship empty.kin0").stderr
    assert "has no pairs" in log and "also give --kinship empty.kin" in log
    write_rows("k.tsv", HEADER, *((a, b, 0.5) for a, b in pairwise(COHORT.ids[:4])))
    assert "raised to 0" in ok(f"{SCAN} --kinship k.tsv").stderr
    with mock.patch("qscan_cli.base.limits.PEDIGREE_SAMPLES", 3):
        fails(f"{SCAN} --kinship k.tsv", "in one family", "raise --kinship-cutoff")
    fails(f"{SCAN} --kinship-cutoff 0.1", "needs --kinship", status=2)


def warnings_of(*paths, n=1000, analysed=1000):
    """The genotyped samples are 0000, 0001 and so on."""
    transcript = Transcript(quiet=True)
    read_relatives(paths, 0.022, Genotyped([f"{k:04}" for k in range(n)]), np.arange(n) < analysed)
    return "\n".join(line for line in transcript.lines if line.startswith("Warning"))


def couples(values, first=0, spelling="{:04}"):
    return [(spelling.format(first + 2 * k), spelling.format(first + 2 * k + 1), kin) for k, kin in enumerate(values)]


def write_siblings_grm(path, ids):
    entries = [*((k + 1, k + 1, 1) for k in range(len(ids))), (2, 1, 0.5)]
    write_rows(path, ["%%MatrixMarket matrix coordinate real symmetric"], [len(ids), len(ids), len(entries)], *entries)
    write_rows(f"{path}.sampleIDs.txt", *zip(ids))


def test_ids_that_lost_their_zeros():
    write_rows("k", HEADER, *couples([0.25] * 300, first=500, spelling="{}"))
    assert "only 100 of 600 IDs are genotyped" in warnings_of("k", n=1100, analysed=1100)
    write_rows("k", HEADER, *couples([0.25] * 300, first=980, spelling="{}"))
    warning = warnings_of("k", n=2000, analysed=2000)
    assert "lacks 20 of the genotyped" in warning and "'0980' for '980'" in warning


def test_a_biobanks_kinship_for_a_subset_is_ordinary():
    write_rows("k", HEADER, *couples([0.25] * 400))
    assert not warnings_of("k", analysed=30)
    write_siblings_grm("k.mtx", [f"{k:04}" for k in range(1000)])
    assert not warnings_of("k.mtx", n=100, analysed=30)


def test_matrices_must_together_have_most_analysed_samples():
    write_siblings_grm("a.mtx", [f"{k:04}" for k in range(300)])
    write_siblings_grm("b.mtx", [f"{k:04}" for k in range(300, 1000)])
    assert "only 300 of 1,000 analysed samples" in warnings_of("a.mtx")
    assert not warnings_of("a.mtx", "b.mtx")


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ([0.5] * 200 + [0.25] * 300, "200 pairs the kinship of identical twins"),
        ([0.5] * 30, "30 pairs the kinship of identical twins"),
        ([0.25] * 300 + [1.0], "0600 and 0601 a kinship of 1"),
        ([0.25] * 300 + [0.6] * 30, ""),
        ([0.25] * 4000 + [0.5] * 150, ""),
    ],
)
def test_the_scale_is_judged_by_the_bulk_of_the_pairs(values, warning):
    write_rows("k", HEADER, *couples(values))
    found = warnings_of("k", n=9000, analysed=9000)
    assert warning in found and bool(found) == bool(warning)


@pytest.mark.parametrize(("field", "twins"), [("real", 1.2), ("real", 1.9), ("integer", 1)])
def test_twins_in_a_grm(field, twins):
    k = np.eye(40, dtype=type(twins))
    k[:2, :2] = twins
    write_matrix("k.mtx", k, 1)
    edit("k.mtx", "real", field)
    write_rows("k.mtx.sampleIDs.txt", *zip(COHORT.ids))
    np.testing.assert_array_equal(matrix("k.mtx"), k)


@pytest.mark.parametrize("scale", [1, 2])
def test_the_diagonal_shows_the_scale_of_values(scale):
    rows = [*((name, name, 0.5) for name in COHORT.ids), *PAIRS]
    write_rows("k", ["ID1", "ID2", "Value"], *((a, b, scale * kin) for a, b, kin in rows))
    np.testing.assert_array_equal(matrix("k"), COHORT.k)


def test_values_whose_scale_nothing_shows():
    write_rows("k", ["ID1", "ID2", "Value"], *couples([0.25] * 9))
    assert "read with 0.25 for siblings, but no diagonal" in warnings_of("k")


def test_hails_structs_and_zstd():
    write_rows("k", ["i", "j", "kin"], *((f'{{"s":"{a}"}}', f'{{"s":"{b}"}}', kin) for a, b, kin in PAIRS))
    packed = zstandard.compress(Path("k").read_bytes())
    Path("k.kin0.zst").write_bytes(packed)
    np.testing.assert_array_equal(matrix("k.kin0.zst"), COHORT.k)
    Path("k.kin0.zst").write_bytes(packed[:-1])
    refused("k.kin0.zst", cause="cut short")


CELLS = st.one_of(
    st.text("0123456789.-e+x ", max_size=7), st.floats(-1, 1).map(repr), st.floats(0, 0.1).map("{:.2E}".format)
)


@pytest.mark.bounds
@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=9), st.sampled_from("\t ,"), st.integers(0, 2))
def test_only_rows_that_are_plainly_below_the_cutoff_are_passed_over(rows, separator, column):
    lines = [separator.join(cells) for cells in rows] + [separator.join(["0.01", "-1.5e-03", "0"])]
    data, found = "".join(f"{line}\n" for line in lines).encode(), np.empty((len(lines), 3), np.int64)
    kept = found[: other_lines(np.frombuffer(data, np.uint8), ord(separator), 3, column, 0.02, found)]
    assert all(data[start:stop].decode() == lines[line] for line, start, stop in kept)
    passed_over = set(range(len(lines))) - set(kept[:, 0])
    assert len(rows) in passed_over
    for cells in (lines[line].split(separator.strip(" ") or None) for line in passed_over):
        assert len(cells) == 3 and float(cells[column]) < 0.02 + 1e-12
