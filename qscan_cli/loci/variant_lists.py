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
from qscan_cli.base.variants import Sites, site_of
from qscan_cli.files.text import numbered_lines
from qscan_cli.loci.bed import covered, is_bed, read_bed

WORDS_AT_A_TIME = 1 << 18
DIGEST = np.dtype("S16")
UCSC_BIN = r"\d+\t(?=chr)"  # its tables begin with this column
COLUMNS_OF_POSITIONS = re.compile(rf"({UCSC_BIN})?(?i:chr)?(\d\d?|[XYM]T?)[ \t,;]+\d+[ \t,;]+(\d+|[ACGTN]+)\b.*")


class VariantList:
    """The variants that any of some files lists."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._edges = read_bed(path for path in paths if is_bed(path))
        ids = [np.empty(0, DIGEST)]
        sites = defaultdict(list)
        words = (word for path in paths if not is_bed(path) for word in _words(path))
        while some := list(islice(words, WORDS_AT_A_TIME)):
            ids.append(_digests(word.encode() for word in some))  # a site may be an ID too, and with other alleles
            by_chrom = defaultdict[str, list[bytes]](list)
            for site in filter(None, map(site_of, some)):
                by_chrom[bare(site.chrom)] += [f"{site.pos}\t{site.ref}\t{alt}".encode() for alt in site.alt.split(",")]
            for chrom, listed in by_chrom.items():
                sites[chrom].append(_digests(listed))
        self._ids = np.unique(np.concatenate(ids))
        self._sites = {chrom: np.unique(np.concatenate(parts)) for chrom, parts in sites.items()}

    def __bool__(self) -> bool:
        return bool(len(self._ids) or self._edges)

    def digest(self) -> str:
        """The digest depends on what is listed, and not on its order or its files."""
        digest = hashlib.sha256(self._ids.tobytes())
        for chrom in sorted(self._edges, key=bare):
            digest.update(bare(chrom).encode() + self._edges[chrom].astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def has(self, sites: Sites, chromosomes: Chromosomes) -> Array:
        found = np.zeros(len(sites), bool)
        for chrom, edges in self._edges.items():
            if chromosomes.covers(chrom, sites.chrom):
                found |= covered(edges, sites.pos)
        if not len(self._ids):
            return found
        labels = [label.partition(b"\t") for label in sites.labels.tolist()]
        named = [(j, name) for j, (ids, _, _) in enumerate(labels) if ids != b"." for name in {ids, *ids.split(b";")}]
        found[np.array([j for j, _ in named], int)[_among(self._ids, (name for _, name in named))]] = True
        for chrom, digests in self._sites.items():
            if chromosomes.covers(chrom, sites.chrom):
                pairs = zip(sites.pos.tolist(), labels, strict=True)
                found |= _among(digests, (b"%d\t%s" % (pos, alleles.upper()) for pos, (_, _, alleles) in pairs))
        return found


@dataclass(frozen=True)
class VariantLists:
    extract: VariantList | None = None
    exclude: VariantList | None = None

    @classmethod
    def read(cls, extract: Sequence[str], exclude: Sequence[str]) -> "VariantLists":
        lists = cls(VariantList(extract) if extract else None, VariantList(exclude) if exclude else None)
        if lists.extract is not None and not lists.extract:
            raise QscanError(f"--extract: {', '.join(extract)} names no variant")
        return lists

    def digests(self) -> dict[str, Any]:
        """Return the lists' digests by the names of their fields in Settings."""
        return {name: None if listed is None else listed.digest() for name, listed in vars(self).items()}

    def left_out(self, sites: Sites, chromosomes: Chromosomes) -> dict[str, Array]:
        """Mark the variants that each list leaves out, by the causes' names in genotypes/filtering.py."""
        none = np.zeros(len(sites), bool)
        return {
            "not_extracted": ~self.extract.has(sites, chromosomes) if self.extract else none,
            "excluded": self.exclude.has(sites, chromosomes) if self.exclude else none,
        }


def _words(path: str) -> Iterator[str]:
    for number, line in numbered_lines(path):
        if line.startswith("#"):
            continue
        if COLUMNS_OF_POSITIONS.fullmatch(line):
            raise QscanError(
                f"{path}, line {number}: {quoted(line)} is neither an ID nor CHROM:POS:REF:ALT; "
                "a list of intervals must be BED, with a name that ends in .bed"
            )
        for word in line.replace('"', " ").split():
            whole = word.strip(",;")
            yield from filter(None, [whole] if site_of(whole) else re.split("[,;]", whole))


def _digests(words: Iterable[bytes]) -> Array:
    """Each word becomes 16 bytes, however long it is: a list may name a hundred million variants."""
    digests = [hashlib.blake2s(word, digest_size=DIGEST.itemsize).digest() for word in words]
    return np.frombuffer(b"".join(digests), DIGEST)


def _among(sorted_digests: Array, words: Iterable[bytes]) -> Array:
    digests = _digests(words)
    return sorted_digests[np.minimum(np.searchsorted(sorted_digests, digests), len(sorted_digests) - 1)] == digests
