"""--extract and --exclude: variants by ID, by CHROM:POS:REF:ALT, or by the intervals of a BED file."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes, bare
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.joins import Joins
from qscan_cli.base.variants import Site, Sites, site_of, trimmed
from qscan_cli.files.text import numbered_lines
from qscan_cli.loci.bed import covered, is_bed, joined, read_bed
from qscan_cli.loci.matches import count_matches

WORDS_AT_A_TIME = 1 << 18
DIGEST = np.dtype("S16")
UCSC_BIN = r"\d+\t(?=chr)"  # its tables begin with this column
COLUMNS_OF_POSITIONS = re.compile(rf"({UCSC_BIN})?(?i:chr)?(\d\d?|[XYM]T?)[ \t,;]+\d+[ \t,;]+(\d+|[ACGTN]+)\b.*")


class _ListFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self.edges = read_bed([path]) if is_bed(path) else {}
        ids = [np.empty(0, DIGEST)]
        sites = defaultdict(list)
        positions = defaultdict(list)
        self._has_ids = False  # as opposed to only sites
        words = iter(()) if is_bed(path) else _words(path)
        while some := list(islice(words, WORDS_AT_A_TIME)):
            ids.append(digests(word.encode() for word in some))  # a site may be an ID too, and with other alleles
            by_chrom = defaultdict[str, list[Site]](list)
            for site in filter(None, map(site_of, some)):
                by_chrom[bare(site.chrom)].append(site)
            self._has_ids |= sum(map(len, by_chrom.values())) < len(some)
            for chrom, listed in by_chrom.items():
                keys = (
                    _key(site.pos, site.ref.encode(), alt) for site in listed for alt in site.alt.encode().split(b",")
                )
                sites[chrom].append(digests(keys))
                positions[chrom].append(np.array([site.pos for site in listed]).astype(np.uint32))
        self.ids = np.unique(np.concatenate(ids))
        self._sites = {chrom: np.unique(np.concatenate(parts)) for chrom, parts in sites.items()}
        self._positions = {chrom: np.sort(np.concatenate(parts)) for chrom, parts in positions.items()}

    def has(self, sites: Sites, chromosomes: Chromosomes, joins: Joins, option: str) -> Array:
        found = np.zeros(len(sites), bool)
        for chrom, edges in self.edges.items():
            if chromosomes.covers(chrom, sites.chrom):
                found |= covered(edges, sites.pos)
        listed_here = 0
        if len(self.ids):
            labels = [label.split(b"\t") for label in sites.labels.tolist()]
            named = [
                (j, name) for j, (ids, _, _) in enumerate(labels) if ids != b"." for name in {ids, *ids.split(b";")}
            ]
            found[np.array([j for j, _ in named], int)[_among(self.ids, (name for _, name in named))]] = True
            for chrom in (chrom for chrom in self._sites if chromosomes.covers(chrom, sites.chrom)):
                keys = (_key(pos, ref, alt) for pos, (_, ref, alt) in zip(sites.pos.tolist(), labels, strict=True))
                found |= _among(self._sites[chrom], keys)
                listed_here += int(
                    np.ptp(np.searchsorted(self._positions[chrom], (sites.pos[[0, -1]] + [0, 1]).astype(np.uint32)))
                )
        own = None if self._has_ids else [*self.edges, *self._sites]
        count_matches(joins, option, self.path, own, sites.chrom, chromosomes, listed_here, int(found.sum()))
        return found


class VariantList:
    """The variants that any of an option's files lists."""

    def __init__(self, option: str, paths: Sequence[str]) -> None:
        self._option = option
        self._files = list(map(_ListFile, paths))

    def __bool__(self) -> bool:
        return any(len(file.ids) or file.edges for file in self._files)

    def digest(self) -> str:
        """The digest depends on what is listed, and not on its order or its files."""
        first, *others = (file.ids for file in self._files)
        digest = hashlib.sha256((np.unique(np.concatenate([first, *others])) if others else first).tobytes())
        edges = joined(file.edges for file in self._files)
        for chrom in sorted(edges, key=bare):
            digest.update(bare(chrom).encode() + edges[chrom].astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def has(self, sites: Sites, chromosomes: Chromosomes, joins: Joins) -> Array:
        return np.any([file.has(sites, chromosomes, joins, self._option) for file in self._files], axis=0)


@dataclass(frozen=True)
class VariantLists:
    extract: VariantList | None = None
    exclude: VariantList | None = None

    @classmethod
    def read(cls, extract: Sequence[str], exclude: Sequence[str]) -> "VariantLists":
        lists = cls(
            VariantList("--extract", extract) if extract else None,
            VariantList("--exclude", exclude) if exclude else None,
        )
        if lists.extract is not None and not lists.extract:
            raise QscanError(f"--extract: {', '.join(extract)} names no variant")
        return lists

    def digests(self) -> dict[str, Any]:
        """Return the lists' digests by the names of their fields in Settings."""
        return {name: None if listed is None else listed.digest() for name, listed in vars(self).items()}

    def left_out(self, sites: Sites, chromosomes: Chromosomes, joins: Joins) -> dict[str, Array]:
        """Mark the variants that each list leaves out, by the causes' names in genotypes/filtering.py."""
        none = np.zeros(len(sites), bool)
        return {
            "not_extracted": ~self.extract.has(sites, chromosomes, joins) if self.extract else none,
            "excluded": self.exclude.has(sites, chromosomes, joins) if self.exclude is not None else none,
        }


def _words(path: str) -> Iterator[str]:
    for number, line in numbered_lines(path):
        if line.startswith("#"):
            continue
        if COLUMNS_OF_POSITIONS.fullmatch(line.replace('"', "")):
            raise QscanError(
                f"{path}, line {number}: {quoted(line)} is neither an ID nor CHROM:POS:REF:ALT; "
                "a list of intervals must be BED, with a name that ends in .bed"
            )
        for word in line.replace('"', " ").split():
            whole = word.strip(",;")
            yield from filter(None, [whole] if site_of(whole) else re.split("[,;]", whole))


def _key(pos: int, ref: bytes, alt: bytes) -> bytes:
    return b"%d\t%s\t%s" % trimmed(pos, ref.upper(), alt.upper())


def digests(words: Iterable[bytes]) -> Array:
    """Each word becomes 16 bytes, however long it is: a list may name a hundred million variants."""
    hashed = [hashlib.blake2s(word, digest_size=DIGEST.itemsize).digest() for word in words]
    return np.frombuffer(b"".join(hashed), DIGEST)


def _among(sorted_digests: Array, words: Iterable[bytes]) -> Array:
    own = digests(words)
    return sorted_digests[np.minimum(np.searchsorted(sorted_digests, own), len(sorted_digests) - 1)] == own
