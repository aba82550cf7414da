"""Files that list each gene's variants: a BED file of --sets, and regenie's three."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from qscan_cli.annotations.regenie import KEYS, SITE, WIDTHS, fields_of
from qscan_cli.annotations.sources import Rows, RowSource, Spans
from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes, bare
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import count, log
from qscan_cli.base.masks import Terms, as_typed
from qscan_cli.base.variants import Sites
from qscan_cli.files.text import numbered_lines
from qscan_cli.loci.bed import intervals_of_lines
from qscan_cli.loci.matches import count_matches
from qscan_cli.loci.variant_lists import DIGEST, WORDS_AT_A_TIME, digests

SET = "--sets"  # the key of a BED file's names
GENE, CATEGORY = KEYS
NO_CATEGORY = "NULL"
SET_LIST = "--set-list"  # the subject of its Join


class BedSets(RowSource):
    keys = (SET,)

    def __init__(self, path: str) -> None:
        self.name = path
        listed = defaultdict[str, list[tuple[int, int, str]]](list)
        for number, interval, name in intervals_of_lines(path, numbered_lines(path)):
            if not name:
                raise QscanError(f"--sets: {path}, line {number} has no name of a set in its fourth column")
            listed[interval.chrom].append((interval.start, interval.end, name))
        if not listed:
            raise QscanError(f"--sets: {path} has no interval")
        self.digest = hashlib.sha256(
            str(sorted((bare(c), sorted(own)) for c, own in listed.items())).encode()
        ).hexdigest()
        self._by_chrom = {}
        for chrom, own in listed.items():
            starts, ends, names = zip(*sorted(own), strict=True)
            self._by_chrom[chrom] = Spans(np.array(starts), np.array(ends), self._rows(np.arange(len(own)), names))

    def _rows(self, variants: Array, names: Sequence[str]) -> Rows:
        return Rows(self.name, variants, {SET: list(names)}, are_whole_terms=True)

    def spans(self, chrom: str, keys: Sequence[str], chromosomes: Chromosomes) -> Iterator[Spans]:
        return (spans for own, spans in self._by_chrom.items() if chromosomes.covers(own, chrom))

    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        variants, names = [], []
        for starts, ends, rows in self.spans(block.chrom, keys, chromosomes):
            for k in np.flatnonzero((starts <= block.pos.max()) & (ends >= block.pos.min())).tolist():
                inside = np.flatnonzero((block.pos >= starts[k]) & (block.pos <= ends[k])).tolist()
                variants += inside
                names += [rows.cells[SET][k]] * len(inside)
        count_matches(joins, SET, self.name, self._by_chrom, block.chrom, chromosomes, 0, len(variants))
        yield self._rows(np.array(variants, int), names)


class RegenieSets(RowSource):
    """A variant is known by its ID, or else by its CHROM:POS:REF:ALT."""

    keys = KEYS

    def __init__(self, annotations: str, set_list: str) -> None:
        self.name = f"{os.path.basename(set_list)} and {os.path.basename(annotations)}"
        self.listed = Counter[str]()  # the variants of the sets, by chromosome
        self._numbers: dict[str, int] = {}  # of the genes and the categories
        # Each gene's positions, on a chromosome where every ID has one.
        self._positions: dict[str, dict[str, Array] | None] = {}
        self._members = _Entries(self._read_sets(set_list))
        self._categories = _Entries(self._read_categories(annotations))
        self._names = list(self._numbers)
        if not len(self._members.ids):
            raise QscanError(f"--set-list: {set_list} lists no set")
        if lacking := np.setdiff1d(self._members.numbers[:, 0], self._categories.numbers[:, 0]).tolist():
            log.warning(
                f"--anno-file has no line for {count(len(lacking), 'gene')} of --set-list "
                f"({some(self._names[gene] for gene in lacking)}), so only a mask with the category {NO_CATEGORY} "
                "tests them: are they named otherwise there?"
            )
        digest = hashlib.sha256(str(self._names).encode())
        for entries in self._members, self._categories:
            digest.update(entries.ids.tobytes() + entries.numbers.tobytes())
        self.digest = digest.hexdigest()

    def _number(self, name: str) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def _read_sets(self, path: str) -> Iterator[tuple[str, int, int]]:
        for number, fields in _records(path):
            if len(fields) < 4 or not fields[2].isdecimal():
                raise QscanError(
                    f"--set-list: {path}, line {number}: {quoted(' '.join(fields))} is not a gene, its chromosome, a "
                    "position and its variants' IDs"
                )
            gene, chrom, _, *ids = fields
            self.listed[chrom] += len(ids)
            sites = list(map(SITE.fullmatch, ids))
            if (known := self._positions.setdefault(chrom, {})) is not None and all(sites):
                known[gene] = np.append(known.get(gene, []), [int(site[2]) for site in sites if site]).astype(int)
            else:
                self._positions[chrom] = None
            yield from ((name, self._number(gene), 0) for name in ids)

    def _read_categories(self, path: str) -> Iterator[tuple[str, int, int]]:
        width = 0
        for number, fields in _records(path):
            width = width or len(fields)
            if len(fields) != width or width not in WIDTHS:
                raise QscanError(
                    f"--anno-file: {path}, line {number}: it has {count(len(fields), 'field')}, but all lines must "
                    "have 3 (ID, gene, category), or all 4 (ID, gene, domain, category)"
                )
            yield fields[0], self._number(fields[1]), self._number(fields[-1])
        if not width:
            raise QscanError(f"--anno-file: {path} has no line")

    def has_category(self, name: str) -> bool:
        return name == NO_CATEGORY or self._numbers.get(name, -1) in self._categories.numbers[:, 1]

    def spans(self, chrom: str, keys: Sequence[str], chromosomes: Chromosomes) -> Iterator[Spans] | None:
        found = [self._positions[own] for own in self._positions if chromosomes.covers(own, chrom)]
        if None in found:
            return None
        by_gene = (pair for known in found for pair in (known or {}).items())
        return (
            Spans(pos, pos, Rows(self.name, np.arange(len(pos)), {GENE: [gene] * len(pos)}, are_whole_terms=True))
            for gene, pos in by_gene
        )

    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        named = [(j, name) for j in range(len(block)) for name in {block.name(j), *_ids(block.label(j).id)}]
        owners, ids = [j for j, _ in named], digests(_spelt_once(name) for _, name in named)
        members = {(owners[k], gene) for k, gene, _ in self._members.find(ids)}
        categories = defaultdict[tuple[int, int], set[str]](set)
        for k, gene, category in self._categories.find(ids):
            categories[owners[k], gene].add(self._names[category])
        rows = [
            (j, self._names[gene], category)
            for j, gene in sorted(members)
            for category in sorted(categories.get((j, gene), [NO_CATEGORY]))
        ]
        joins.of(SET_LIST, "listed").count(block.chrom, 0, len(members))
        cells = {GENE: [gene for _, gene, _ in rows], CATEGORY: [category for _, _, category in rows]}
        yield Rows(self.name, np.array([j for j, _, _ in rows], int), cells, are_whole_terms=True)


def read_mask_def(path: str, sets: RegenieSets) -> list[str]:
    """Gives its masks as --mask takes them. Categories that no variant has are left out, as regenie does."""
    masks = []
    for number, (name, *categories) in _records(path):
        if not categories or "=" in name:
            raise QscanError(f"--mask-def: {path}, line {number} is not a mask's name, without =, and its categories")
        known = frozenset(filter(sets.has_category, categories))
        if unknown := [own for own in categories if own not in known]:
            fate = "" if known else ", so that mask is left out"
            log.warning(f"--mask-def: no line of --anno-file has the category {', '.join(unknown)} of {name}{fate}")
        masks += [f"{name}={as_typed(Terms(CATEGORY, known))}"] if known else []
    if not masks:
        raise QscanError(f"--mask-def: {path} has no mask with a category that the last column of --anno-file has")
    if len(masks) > limits.ANNOTATIONS:
        raise QscanError(f"--mask-def: {path} has {len(masks)} masks, and the limit is {limits.ANNOTATIONS}")
    return masks


def _records(path: str) -> Iterator[tuple[int, list[str]]]:
    return ((number, own) for number, line in numbered_lines(path) if (own := fields_of(line)) and line[0] != "#")


def _ids(text: str) -> list[str]:
    return [] if text == "." else [text, *text.split(";")]


def _spelt_once(name: str) -> bytes:
    chrom, colon, rest = name.partition(":")
    return (bare(chrom) + colon + rest if colon else name).encode()


class _Entries:
    """Each has an ID, a gene and a value. A biobank's files have twenty million, so each takes only 24 bytes."""

    def __init__(self, listed: Iterator[tuple[str, int, int]]) -> None:
        ids, numbers = [np.empty(0, DIGEST)], [np.empty((0, 2), np.int32)]
        while some := list(islice(listed, WORDS_AT_A_TIME)):
            ids.append(digests(_spelt_once(name) for name, _, _ in some))
            numbers.append(np.array([entry[1:] for entry in some], np.int32))
        order = np.argsort(np.concatenate(ids), kind="stable")
        self.ids = np.concatenate(ids)[order]
        self.numbers = np.concatenate(numbers)[order]

    def find(self, ids: Array) -> Iterator[tuple[int, int, int]]:
        """Yields the place of each of `ids`, with the gene and the value of each of its entries."""
        low, high = np.searchsorted(self.ids, ids), np.searchsorted(self.ids, ids, "right")
        for k in np.flatnonzero(low < high).tolist():
            yield from ((k, gene, value) for gene, value in self.numbers[low[k] : high[k]].tolist())
