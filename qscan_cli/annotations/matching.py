"""Which rows of a table are a block's variants."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.tables import LOCATION, AnnotationTable, Run, lines_of
from qscan_cli.annotations.values import Comma
from qscan_cli.base.annotations import NO_BASES, without_shared_bases
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.variants import Sites, trimmed
from qscan_cli.kernels.parse.tables import POS, START, STOP, find_cells, site_keys

LABEL_SLOTS = np.array([-1, 0, 1])  # of ID, REF and ALT
REF, ALT = 0, 1  # the first two slots of a table's cells
MISPLACED = -1  # in place of a variant: its insertion is spelt at the base after it
UPLOADED_SNV = re.compile(rb"(?:.+_\d+_)?([ACGT])(?:/[ACGT])*")  # VEP's REF_ALLELE, or its name for a variant

Spelling = tuple[int, str, str]  # position, REF and ALT
VepSpelling = tuple[int, int, str]  # the two ends of Location, and Allele


class Matches(NamedTuple):
    variants: Array  # a variant comes once for each of its rows
    cells: list[list[bytes]]  # of each column that was asked for
    at_positions: int  # rows at the variants' positions whose REF is known, whatever their alleles
    other_ref: int  # those of them whose REF begins with another base
    insertions: int = 0  # rows with the REF `-` that matched
    misplaced: int = 0  # those that would have, at the position before
    ambiguous: Sequence[int] = ()  # variants whose rows may be another's


class Matcher:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        text, lines = lines_of(sites.labels.tolist(), sites.pos)
        cells = np.zeros((len(lines), 2, 2), np.int64)
        find_cells(np.frombuffer(text, np.uint8), lines, ord("\t"), LABEL_SLOTS, cells)
        self._own_keys = _keys(text, lines[:, POS], cells)
        self._ref_bases = _first_bases(text, cells)
        self._not_snvs = np.flatnonzero((cells[:, :, 1] - cells[:, :, 0] > 1).any(axis=1))

    def matches(self, table: AnnotationTable, chrom: str, columns: Sequence[int]) -> Iterator[Matches]:
        if table.columns.are_veps:
            yield self._in_veps_table(table, chrom, columns)
            return
        allele = [] if table.columns.allele is None else [table.columns.allele]
        read = list(dict.fromkeys([table.columns.ref, table.columns.alt, *columns, *allele]))
        for run, lines, cells in _rows_at(table, chrom, self._spellings[0], read):
            yield self._in_run(table, run.piece, lines[:, POS], cells, read, columns)

    def _site(self, j: int) -> Spelling:
        _, ref, alt = self._sites.labels[j].decode(errors="replace").upper().split("\t")
        return int(self._sites.pos[j]), ref, alt

    @cached_property
    def _spellings(self) -> tuple[Array, Array, Array]:
        """Gives the sorted positions at which a table may have the variants; the sorted keys of their spellings; and
        the variant of each key."""
        others = [(j, *spelling) for j in self._not_snvs.tolist() for spelling in _other_spellings(*self._site(j))]
        others += [(MISPLACED, pos + 1, ref, alt) for _, pos, ref, alt in others if ref == NO_BASES]
        pos = np.array([other[1] for other in others], np.int64)
        keys = np.concatenate([self._own_keys, _keys_of([f"{ref}\t{alt}".encode() for *_, ref, alt in others], pos)])
        variants = np.concatenate([np.arange(len(self._sites)), np.array([other[0] for other in others], np.int64)])
        order = np.argsort(keys)
        return np.union1d(self._sites.pos, pos), keys[order], variants[order]

    def _with_keys(self, keys: Array) -> tuple[Array, Array]:
        """Pairs the number of each of these keys with each variant that has it."""
        _, known, variants = self._spellings
        first = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        found = np.flatnonzero(known[first] == keys)
        first = first[found]
        times = np.searchsorted(known, keys[found], "right") - first
        places = np.arange(times.sum()) + np.repeat(first - np.cumsum(times) + times, times)
        return np.repeat(found, times), variants[places]

    def _in_run(
        self, table: AnnotationTable, piece: bytes, pos: Array, cells: Array, read: list[int], columns: Sequence[int]
    ) -> Matches:
        """`cells` are (rows, the columns `read`, 2): where each begins and ends in the piece."""
        rows, variants = self._with_keys(_keys(piece, pos, cells))
        misplaced = np.setdiff1d(rows[variants == MISPLACED], rows[variants != MISPLACED])
        rows, variants = rows[variants != MISPLACED], variants[variants != MISPLACED]
        texts = [_texts(piece, cells[rows, read.index(k)]) for k in columns]

        longer = np.flatnonzero(cells[:, ALT, 1] - cells[:, ALT, 0] > 2)
        alleles, places, values = [], [], []
        for row, (start, stop) in zip(longer.tolist(), cells[longer, ALT].tolist(), strict=True):
            if b"," in piece[start:stop]:
                by_column = {k: piece[a:b] for k, (a, b) in zip(read, cells[row].tolist(), strict=True)}
                for alt, own in _by_alt(table, int(pos[row]), by_column, columns):
                    alleles.append(by_column[table.columns.ref] + b"\t" + alt)
                    places.append(pos[row])
                    values.append(own)
        if alleles:
            found, more = self._with_keys(_keys_of(alleles, np.array(places)))
            variants = np.concatenate([variants, more[more != MISPLACED]])
            for k, column in enumerate(texts):
                column += [values[row][k] for row in found[more != MISPLACED]]

        bases = _first_bases(piece, cells)
        nearest = np.minimum(np.searchsorted(self._sites.pos, pos), len(self._sites) - 1)
        comparable = (self._sites.pos[nearest] == pos) & (bases >= ord("a"))
        other_ref = comparable & (bases != self._ref_bases[nearest])
        insertions = np.count_nonzero(bases[rows] == ord(NO_BASES))
        return Matches(variants, texts, int(comparable.sum()), int(other_ref.sum()), int(insertions), len(misplaced))

    def _in_veps_table(self, table: AnnotationTable, chrom: str, columns: Sequence[int]) -> Matches:
        """VEP's table has no REF: a row says which bases its Allele replaces."""
        sites = [self._site(j) for j in range(len(self._sites))]
        spellings = [_veps_spellings(*site) for site in sites]
        wanted = np.unique([first for exact, loose in spellings for first, _, _ in (*exact, *loose)])
        rows_of, refs, by_column = _veps_rows(table, chrom, wanted, columns)
        variants, rows, ambiguous = [], [], []
        with_ref = other_ref = 0
        for spelling, owners in _owners(spellings, rows_of).items():
            own = rows_of[spelling]
            are_several = len(owners) > 1 and len({trimmed(*sites[j]) for j in owners}) > 1
            if are_several and any(len({texts[row] for row in own}) > 1 for texts in by_column):
                ambiguous += owners
            for j in owners:
                _, ref, alt = sites[j]
                if len(ref) == len(alt) == 1 and (match := UPLOADED_SNV.fullmatch(refs[own[0]])):
                    with_ref += 1
                    other_ref += match[1].decode() != ref
                variants += [j] * len(own)
                rows += own
        cells = [[texts[row] for row in rows] for texts in by_column]
        return Matches(np.array(variants, np.int64), cells, with_ref, other_ref, ambiguous=ambiguous)


def _veps_rows(
    table: AnnotationTable, chrom: str, wanted: Array, columns: Sequence[int]
) -> tuple[dict[VepSpelling, list[int]], list[bytes], list[list[bytes]]]:
    """Numbers the rows at these positions. Gives those of each spelling, what each has for REF, and the columns."""
    asked = [table.columns.pos, table.columns.alt, table.columns.ref, *columns]
    read = list(dict.fromkeys(asked))
    by_column: list[list[bytes]] = [[] for _ in asked]
    for run, _, cells in _rows_at(table, chrom, wanted, read):
        for texts, k in zip(by_column, asked, strict=True):
            texts += _texts(run.piece, cells[:, read.index(k)])
    locations, alleles, refs, *by_column = by_column
    rows_of = defaultdict[VepSpelling, list[int]](list)
    sites = list(zip(locations, alleles, strict=True))
    for (location, allele), rows in groupby(range(len(sites)), sites.__getitem__):
        if not (match := LOCATION.fullmatch(location.decode(errors="replace"))):
            raise QscanError(f"{table.name}: {quoted(location)} is not a Location, as 1:100-102 is")
        rows_of[int(match[2]), int(match[3] or match[2]), allele.decode(errors="replace").upper()] += rows
    return rows_of, refs, by_column


def _owners(
    spellings: Sequence[tuple[list[VepSpelling], list[VepSpelling]]], rows_of: dict[VepSpelling, list[int]]
) -> dict[VepSpelling, list[int]]:
    """Lists the variants that each of the table's spellings stands for. A variant's exact spellings come first."""
    owners = defaultdict[VepSpelling, list[int]](list)
    without_rows = []
    for j, (exact, _) in enumerate(spellings):
        if not (found := [spelling for spelling in exact if spelling in rows_of]):
            without_rows.append(j)
        for spelling in found:
            owners[spelling].append(j)
    for j in without_rows:
        for spelling in spellings[j][1]:
            if len(rows_of.get(spelling, ())) > len(owners.get(spelling, ())):  # --pick leaves one row a record
                owners[spelling].append(j)
    return owners


def _texts(piece: bytes, spans: Array) -> list[bytes]:
    return [piece[start:stop] for start, stop in zip(*spans.T.tolist(), strict=True)]


def _rows_at(table: AnnotationTable, chrom: str, wanted: Array, read: list[int]) -> Iterator[tuple[Run, Array, Array]]:
    """Yields each run, its lines at these sorted positions, and where their cells in the columns `read` lie."""
    for run in table.runs_at(chrom, wanted):
        near = run.lines[slice(*np.searchsorted(run.pos, [wanted[0], wanted[-1] + 1]))]
        lines = near[np.isin(near[:, POS], wanted)]
        yield run, lines, _cells(table, run, lines, read)


def all_rows(table: AnnotationTable, chrom: str, columns: list[int]) -> Iterator[tuple[Array, list[list[bytes]]]]:
    """Yields the positions of all of a chromosome's rows, and their cells in these columns."""
    for run in table.all_runs(chrom):
        cells = _cells(table, run, run.lines, columns)
        yield run.pos, [_texts(run.piece, cells[:, k]) for k in range(len(columns))]


def _cells(table: AnnotationTable, run: Run, lines: Array, read: list[int]) -> Array:
    slots = np.full(len(table.names), -1)
    slots[read] = np.arange(len(read))
    cells = np.empty((len(lines), len(read), 2), np.int64)
    if (odd := find_cells(np.frombuffer(run.piece, np.uint8), lines, ord(table.delimiter), slots, cells)) >= 0:
        line = quoted(run.piece[lines[odd, START] : lines[odd, STOP]])
        raise QscanError(f"{table.name}: the line {line} does not have the header's {len(slots)} cells")
    return cells


def _by_alt(
    table: AnnotationTable, pos: int, cells: dict[int, bytes], columns: Sequence[int]
) -> list[tuple[bytes, list[bytes]]]:
    """Parts a row with several ALT alleles. A cell with as many values has one for each; any other is for all."""
    alts = [alt.strip() for alt in cells[table.columns.alt].split(b",")]
    if table.columns.allele is not None:
        ref = cells[table.columns.ref].decode(errors="replace").upper()
        allele = cells[table.columns.allele].decode(errors="replace").upper()
        names = [alt.decode(errors="replace").upper() for alt in alts]
        shortened = [name[1:] or NO_BASES if {name[:1] for name in names} <= {ref[:1], "*"} else name for name in names]
        for spellings in (shortened, names, [without_shared_bases(pos, ref, name)[2] for name in names]):
            if own := [alt for alt, spelling in zip(alts, spellings, strict=True) if spelling == allele]:
                return [(alt, [cells[k] for k in columns]) for alt in own]
    by_column = []
    for k in columns:
        items = [cells[k]] if table.commas.get(k) is Comma.DECIMAL else cells[k].split(b",")
        if k in table.commas and len(items) not in (1, len(alts)):
            raise QscanError(
                f"{table.name}: at position {pos}, {table.names[k]} has {len(items)} values for {len(alts)} ALT "
                "alleles: give each allele a row"
            )
        by_column.append(items if len(items) == len(alts) else [cells[k]] * len(alts))
    return [(alt, [items[k] for items in by_column]) for k, alt in enumerate(alts)]


def _shortened(pos: int, ref: str, alt: str) -> set[Spelling]:
    """Spells a variant without its first base, and without all that its alleles share, from either end first."""
    if ref[:1] != alt[:1] and ref[-1:] != alt[-1:]:
        return set()
    if ref[:1] == alt[:1] and 1 in (len(ref), len(alt)) and ref[-1] != alt[-1]:  # nearly every indel
        return {(pos + 1, ref[1:] or NO_BASES, alt[1:] or NO_BASES)}
    found = {without_shared_bases(pos, ref, alt), without_shared_bases(*trimmed(pos, ref, alt))}
    return found | {(pos + 1, ref[1:] or NO_BASES, alt[1:] or NO_BASES)} if ref[:1] == alt[:1] else found


def _other_spellings(pos: int, ref: str, alt: str) -> list[Spelling]:
    """An insertion whose REF is `-` stands at the base before it, as ANNOVAR has it."""
    found = [(start - (old == NO_BASES), old, new) for start, old, new in _shortened(pos, ref, alt)]
    return [*found, trimmed(pos, ref, alt)] if min(len(ref), len(alt)) > 1 else found


def _veps_spellings(pos: int, ref: str, alt: str) -> tuple[list[VepSpelling], list[VepSpelling]]:
    """Gives the spellings that mean just this variant; and those that VEP has where it trims each allele of a record,
    but keeps the record's Location."""
    last = pos + len(ref) - 1
    if len(ref) == len(alt) == 1:
        return [(pos, pos, alt)], []
    exact = [(pos, last, alt)]
    for start, old, new in _shortened(pos, ref, alt):
        exact += (
            [(start - 1, start, new), (start, start - 1, new)]
            if old == NO_BASES
            else [(start, start + len(old) - 1, new)]
        )
    shortest = without_shared_bases(pos, ref, alt)[2]
    return exact, [(first, last, shortest) for first in (pos, pos + 1) if first <= last]


def _first_bases(text: bytes, cells: Array) -> Array:
    """Return the first base of each line's REF, in lower case."""
    return np.frombuffer(text, np.uint8)[cells[:, REF, 0]] | ord(" ")


def _keys(text: bytes, pos: Array, cells: Array) -> Array:
    keys = np.empty(len(pos), np.uint64)
    site_keys(np.frombuffer(text, np.uint8), np.ascontiguousarray(pos), cells, keys)
    return keys


def _keys_of(alleles: list[bytes], pos: Array) -> Array:
    """Each of `alleles` is a REF and an ALT, with a tab between them."""
    text, lines = lines_of(alleles, pos)
    cells = np.zeros((len(lines), 2, 2), np.int64)
    find_cells(np.frombuffer(text, np.uint8), lines, ord("\t"), LABEL_SLOTS[1:], cells)
    return _keys(text, pos, cells)
