"""The files of --kinship."""

import gzip
from itertools import combinations, pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qscan_cli.base.errors import QscanError
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.relatives import read_relatives
from qscan_cli.kernels.parse.tables import other_lines
from tests.helpers import SCAN, RelatedCohort, fails, ok, write_rows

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
