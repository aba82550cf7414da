"""The files of --kinship: tables of pairs, and sparse GRMs."""

import io
import operator
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import NoRows, QscanError, quoted, some
from qscan_cli.base.log import count, log
from qscan_cli.cohort.ids import Genotyped, Overlap, none_in_common, short_name
from qscan_cli.cohort.lists import read_words
from qscan_cli.files import text
from qscan_cli.files.streams import unpacked
from qscan_cli.files.tables import (
    MISSING,
    NUMBER,
    PARQUET_MAGIC,
    Table,
    as_number,
    more_rows,
    parquet_table,
    parse_table,
    plain,
    warn_of_ragged,
)
from qscan_cli.kernels.parse.tables import other_lines

ID_HEADERS = (("iid1", "iid2"), ("id1", "id2"), ("i.s", "j.s"), ("indv1", "indv2"), ("i", "j"))
# With what each is multiplied to give kinship. The first that a table has counts.
VALUE_HEADERS = {
    "kinship": 1.0,
    "kin": 1.0,
    "relatedness_phi": 1.0,
    "propibd": 0.5,
    "pi_hat": 0.5,
    "ibd.pi_hat": 0.5,
    "value": None,  # either scale
}
HAIL_KEY = re.compile(r'\{"s": ?"(.*)"\}')  # as Hail exports a sample unless the table is flattened
FIRST_DEGREE = 0.177  # KING's lower bounds of kinship
TWINS = 0.354
LEAST_SELF_KINSHIP = 0.2  # rows below a lower cut-off cannot be the diagonal
ROUNDING = 1e-9
ID_FILE_HEADERS = (["#FID", "IID"], ["#IID"], ["FID", "IID"], ["IID"])
MATRIX_MARKET = re.compile(r"\S+\s+\S+\s+coordinate\s+(real|double|integer)\s+(symmetric|general)\s", re.IGNORECASE)

Person = tuple[str | None, str]  # FID, where the file has one, and ID


class Entries(NamedTuple):
    """Some of a file's pairs, by the numbers that People gave. A person's pair with themself is the diagonal."""

    first: Array
    second: Array
    kinship: Array  # 0.25 for siblings

    def where(self, mask: Array) -> "Entries":
        return Entries(*(column[mask] for column in self))

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        none = cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class People:
    """Numbers a file's people. As in other tables, the ID alone decides unless the file has it under several FIDs."""

    def __init__(self, file: str, genotyped: Genotyped, wanted: Array) -> None:
        """`wanted` marks the genotyped samples that may be analysed."""
        self.file = file
        self._genotyped = genotyped
        self._wanted = wanted
        self._full_names = genotyped.full_names()
        spellings = genotyped.short_names(), self._full_names, genotyped.aliases, genotyped.names
        self.sample_of = {name: k for names in spellings for k, name in enumerate(names) if name}  # in every spelling
        self._numbers: dict[Person, int] = {}
        self._samples: list[int] = []  # the genotyped sample that each may be, or -1
        self.any_genotyped = False
        self.lists_everyone = False  # as a matrix does, and not only those who have relatives

    def numbers(self, people: Iterable[Person]) -> Array:
        known = self._numbers
        return np.array([known[person] if person in known else self._add(person) for person in people], np.int32)

    def _add(self, person: Person) -> int:
        fid, name = person
        sample = self.sample_of.get(name, self.sample_of.get(short_name(name), -1))
        if fid is not None:
            sample = self.sample_of.get(f"{fid}_{name}", sample)
        self._numbers[person] = len(self._samples)
        self._samples.append(sample)
        self.any_genotyped |= sample >= 0
        return self._numbers[person]

    def may_be_analysed(self, numbers: Array) -> Array:
        samples = np.array(self._samples, int)[numbers]
        return (samples >= 0) & self._wanted[samples]

    def samples(self) -> Array:
        """Return the genotyped sample, or -1, for each person's number."""
        samples = np.array(self._samples, np.int32)
        claims = defaultdict(list)
        for person, number in self._numbers.items():
            if (sample := self._samples[number]) >= 0 and self._wanted[sample]:
                claims[sample].append(person)
        for sample, people in claims.items():
            if len(people) > 1:
                self._keep_one(sample, people, samples)
        return samples

    def _keep_one(self, sample: int, people: list[Person], samples: Array) -> None:
        others = [person for person in people if "{}_{}".format(*person) != self._full_names[sample]]
        if len(others) == len(people):
            raise QscanError(
                f"{self.file}: {' and '.join(map(_shown, people[:2]))} could both be the genotyped "
                f"{quoted(self._genotyped.names[sample])}; give each person one ID"
            )
        samples[[self._numbers[person] for person in others]] = -1

    def none_genotyped(self) -> QscanError:
        return none_in_common(self.file, [name for _, name in self._numbers], self._genotyped)

    def genotyped_samples(self) -> list[int]:
        return [sample for sample in self._samples if sample >= 0]

    def account(self, absent: Array) -> None:
        """Log how the IDs matched. `absent` are the samples that may be analysed, and that no file of kinship names."""
        unknown = [name for (_, name), sample in zip(self._numbers, self._samples, strict=True) if sample < 0]
        if unknown:
            total = count(len(self._samples), "ID")
            log.info(f"{self.file}: {len(unknown):,} of {total} have no genotypes ({some(unknown)}).")
        if self.lists_everyone and len(absent):
            names = some(self._genotyped.names[k] for k in absent)
            log.info(f"{self.file} lacks {count(len(absent), 'analysed sample')} ({names}), taken as unrelated.")
        overlap = Overlap(len(self._samples), unknown, int(self._wanted.sum()), absent)
        overlap.warn(f"--kinship {self.file}", self._genotyped, self.lists_everyone)


def _shown(person: Person) -> str:
    return quoted(" ".join(filter(None, person)))


class _Columns(NamedTuple):
    ids: tuple[str, str]
    fids: tuple[str | None, str | None]
    value: str
    to_kinship: float

    @classmethod
    def of(cls, file: str, table: Table) -> "_Columns":
        names = table.names
        headers = {plain(name): name for name in reversed(names)}
        ids = next((pair for pair in ID_HEADERS if headers.keys() >= set(pair)), None)
        value = next((header for header in VALUE_HEADERS if header in headers), None)
        if not ids or not value:
            raise QscanError(
                f"--kinship: {file} needs the columns ID1, ID2 and Kinship (or IID1 and IID2, or i and j; and kin, "
                f"PropIBD or Value), but has {some(map(quoted, names), 12)}. A matrix must be a .grm.sp or .mtx file"
            )
        first, second = (headers.get(f"fid{k}", headers.get("fid")) for k in (1, 2))
        id_names = headers[ids[0]], headers[ids[1]]
        columns = cls(id_names, (first, second), headers[value], VALUE_HEADERS[value] or 1.0)
        return columns if VALUE_HEADERS[value] else columns._replace(to_kinship=columns._scale_of_values(file, table))

    def people(self, table: Table, side: int) -> list[Person]:
        """Return the first or the second person of each row."""
        ids = table.cells(self.ids[side])
        if ids and ids[0].startswith("{"):
            ids = [key[1] if (key := HAIL_KEY.fullmatch(name)) else name for name in ids]
        fid = self.fids[side]
        return list(zip(table.cells(fid) if fid else repeat(None), ids, strict=False))

    def _scale_of_values(self, file: str, table: Table) -> float:
        """Tell a GRM's values from kinship by the diagonal, or else by the closest pairs, who are rarely twins."""
        values = _numbers(table.cells(self.value))
        is_own = np.array(list(map(operator.eq, self.people(table, 0), self.people(table, 1))), bool)
        if len(diagonal := values[is_own & np.isfinite(values)]):
            is_grm = np.median(diagonal) > 0.75
            is_sure = True
        else:
            share = int(np.sum(values > TWINS)) / max(1, int(np.sum(values > FIRST_DEGREE)))
            is_grm = share > 0.1
            is_sure = share > 0.5
        reading = f"{file}: column {self.value} is read with {0.5 if is_grm else 0.25} for siblings"
        if is_sure:
            log.info(f"{reading}.")
        else:
            log.warning(f"{reading}, but no diagonal shows its scale: head it Kinship for 0.25, or PropIBD for 0.5")
        return 0.5 if is_grm else 1.0


def read_pair_table(path: str, cutoff: float, people: People) -> Iterator[Entries]:
    """Yield a table's pairs piece by piece. Only the first piece is sure to have those below the cut-off too."""
    odd_rows = []
    unknown = 0
    for table, columns in _tables(path, cutoff, people):
        odd_rows += table.check_ragged(people.file, people.sample_of)
        entries, without_value = _entries(table, columns, people)
        unknown += without_value
        yield entries
    warn_of_ragged(people.file, odd_rows)
    if unknown:
        log.warning(f"{people.file}: the kinship of {count(unknown, 'pair')} is missing, and is taken as 0")


def _tables(path: str, cutoff: float, people: People) -> Iterator[tuple[Table, _Columns]]:
    stream = unpacked(path)
    pieces = text.in_pieces(stream)
    try:
        if stream.peek(len(PARQUET_MAGIC)) == PARQUET_MAGIC:
            table = parquet_table(stream.name, text.read_within_limits(stream))
            pieces = iter([])
        else:
            table = _first_table(stream.name, next(pieces)[1])
    except NoRows:
        return
    columns = _Columns.of(stream.name, table)
    yield table, columns
    least = min(cutoff, LEAST_SELF_KINSHIP) / columns.to_kinship - ROUNDING
    for first_line, piece in pieces:
        # Until someone is known to be genotyped, no row can be spared.
        lines = _not_below(piece, table, columns.value, least if people.any_genotyped else -np.inf)
        yield more_rows(stream.name, table, [(first_line + k, line) for k, line in lines]), columns


def _first_table(name: str, piece: str) -> Table:
    try:
        return parse_table(name, piece.split("\n"), None)
    except NoRows:
        words = re.findall(r"\w+", piece.lower())
        if words and VALUE_HEADERS.keys().isdisjoint(words):
            raise QscanError(f"--kinship: {name} has no header such as ID1 ID2 Kinship") from None
        raise


def _not_below(piece: str, table: Table, column: str, least: float) -> list[tuple[int, str]]:
    data = piece.encode()
    found = np.empty((data.count(b"\n"), 3), np.int64)
    shape = ord(table.delimiter), len(table.names), table.names.index(column)
    n_found = other_lines(np.frombuffer(data, np.uint8), *shape, least, found)
    return [(line, data[start:stop].decode()) for line, start, stop in found[:n_found].tolist()]


def _entries(table: Table, columns: _Columns, people: People) -> tuple[Entries, int]:
    """Return the table's pairs, and how many pairs of samples that may be analysed have no value."""
    first, second = (people.numbers(columns.people(table, side)) for side in (0, 1))
    cells = table.cells(columns.value)
    matters = people.may_be_analysed(first) & people.may_be_analysed(second)
    values = _numbers(cells)
    missing = np.flatnonzero(matters & np.isnan(values)).tolist()
    if words := [row for row in missing if cells[row].lower().removeprefix("-") not in MISSING]:
        place = f"{people.file}, {table.where(words[0])}"
        raise QscanError(f"{place}: column {columns.value} has {quoted(cells[words[0]])}, which is not a number")
    return Entries(first, second, values * columns.to_kinship), len(missing)


def _numbers(cells: list[str]) -> Array:
    """A cell that is no number becomes NaN. KING's estimate is -inf for a sample without heterozygous calls."""
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array([-np.inf if cell.lower() == "-inf" else as_number(cell) for cell in cells], float)


def unpacked_name(path: str) -> str:
    return re.sub(r"\.(gz|bgz|zst)$", "", path)


def read_grm_sp(path: str, people: People) -> Iterator[Entries]:
    """A .grm.sp file has rows of `i j value`, counted from 0."""
    id_path = unpacked_name(path).removesuffix(".sp") + ".id"
    listed = _read_ids(path, id_path, people)
    has_diagonal = np.zeros(len(listed), bool)
    for rows in _rows(path):
        entries = _matrix_entries(path, rows, listed, id_path, first_index=0)
        has_diagonal[rows[rows[:, 0] == rows[:, 1], 0].astype(int)] = True
        yield entries
    if has_diagonal.any() and not has_diagonal.all():
        raise QscanError(
            f"{path} has the diagonal of only {has_diagonal.sum():,} of the {len(listed):,} samples in {id_path}: "
            "it is cut short, or they do not belong together"
        )


def read_mtx(path: str, people: People) -> Iterator[Entries]:
    """A Matrix Market file has a row with the sizes, and then rows of `i j value`, counted from 1."""
    id_path = unpacked_name(path) + ".sampleIDs.txt"
    listed = _read_ids(path, id_path, people)
    stated = None
    seen = 0
    for rows in _rows(path, is_matrix_market=True):
        if stated is None and len(rows):
            (*sizes, stated), rows = rows[0].tolist(), rows[1:]
            if sizes != [len(listed)] * 2:
                raise QscanError(f"{path} is {sizes[0]:,.0f} × {sizes[1]:,.0f}, but {id_path} lists {len(listed):,}")
        seen += len(rows)
        yield _matrix_entries(path, rows, listed, id_path, first_index=1)
    if seen != stated:
        raise QscanError(
            f"{path} is cut short or corrupt: it has {seen:,} of {stated or 0:,.0f} entries; copy it again"
        )


def _read_ids(path: str, id_path: str, people: People) -> Array:
    """Return the number of each person in a matrix's file of IDs, in its order."""
    os.stat(path)
    if not os.path.exists(id_path):
        raise QscanError(f"--kinship: {path} holds no IDs, and there is no {id_path} beside it")
    lines = read_words(id_path)
    lines = lines[1:] if lines and lines[0] in ID_FILE_HEADERS else lines
    if {len(words) for words in lines} not in ({1}, {2}):
        raise QscanError(f"{id_path} must have one ID, or FID IID, in every line")
    listed: list[Person] = [(words[0] if words[1:] else None, words[-1]) for words in lines]
    people.lists_everyone = True
    numbers = people.numbers(listed)
    if len(repeated := np.flatnonzero(numbers != np.arange(len(numbers)))):
        raise QscanError(f"{id_path}: the ID {quoted(listed[repeated[0]][1])} is repeated")
    return numbers


def _rows(path: str, is_matrix_market: bool = False) -> Iterator[Array]:
    """Yield a sparse matrix's rows piece by piece, as arrays (rows, 3)."""
    for first_line, piece in text.in_pieces(unpacked(path)):
        if is_matrix_market and first_line == 1 and not MATRIX_MARKET.match(piece.lstrip()):
            raise QscanError(f"{path} does not begin with %%MatrixMarket matrix coordinate real, as SAIGE's do")
        try:
            with warnings.catch_warnings(action="ignore"):  # of a piece without rows
                rows = np.loadtxt(io.StringIO(piece), comments="%", ndmin=2)
            if rows.size and (rows.shape[1] != 3 or not np.isfinite(rows).all()):
                raise ValueError
        except ValueError:
            raise _bad_row(path, first_line, piece) from None
        yield rows.reshape(-1, 3)


def _bad_row(path: str, first_line: int, piece: str) -> QscanError:
    for number, line in enumerate(piece.split("\n"), first_line):
        cells = line.partition("%")[0].split()
        if cells and (len(cells) != 3 or not all(map(NUMBER.fullmatch, cells)) or "," in line):
            return QscanError(f"{path}, line {number}: {quoted(line)} is not two indexes and a value")
    return QscanError(f"{path} has a row that is not two indexes and a finite value")


def _matrix_entries(path: str, rows: Array, listed: Array, id_path: str, first_index: int) -> Entries:
    indexes = rows[:, :2] - first_index
    if (outside := (indexes < 0) | (indexes >= len(listed)) | (indexes % 1 != 0)).any():
        raise QscanError(
            f"{path} has the index {rows[:, :2][outside][0]:.10g}, but the samples of {id_path} are {first_index} to "
            f"{first_index + len(listed) - 1:,}"
        )
    first, second = listed[indexes.astype(int)].T
    return Entries(first, second, rows[:, 2] / 2)
