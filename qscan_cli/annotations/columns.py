"""The header of a table of annotations, and which of its columns say what variant a row is of."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.files.tables import DELIMITERS, Table, parse_table, plain

# Names are compared in lower case, and with only their letters and digits.
CHROM = ("chrom", "chr", "chromosome", "contig", "seqnames")
POS = ("pos", "position", "bp", "pos1based")
REF = ("ref", "reference", "refallele", "referenceallele", "refvcf")
ALT = ("alt", "alternate", "altallele", "alternateallele", "alternative", "altvcf")
BUILD = re.compile(r"hg(?:18|19|38)|(?:grch|build|b)3[678]|chm13|t2t|hs1")
MOST_LINES_ABOVE = 2000
SAMPLED_ROWS = 200
NEEDED = (
    "a header with the columns chrom, pos, ref and alt, or with those of VEP's --tab or ANNOVAR's table; "
    "regenie's file needs IDs that are CHROM:POS:REF:ALT, and a file of intervals a name that ends in .bed"
)


class SiteColumns(NamedTuple):
    chrom: int
    pos: int  # in VEP's table, both are its Location
    ref: int  # in VEP's table, the column that may tell it
    alt: int
    allele: int | None = None  # VEP's Allele beside ALT: which of several a row is of
    has_builds: bool = False  # then a row may lack a position in this one
    may_be_unsorted: bool = False  # the order is that of another build, or of the VCF that was annotated

    @property
    def are_veps(self) -> bool:
        return self.chrom == self.pos


def parse_annotations(name: str, lines: list[str], chosen: Sequence[str]) -> Table | None:
    """Whatever stands above the line that names the sites' columns is a comment. Returns None without such a line."""
    for at, line in enumerate(lines[:MOST_LINES_ABOVE]):
        words = [word.strip('"') for word in re.split(r"[\s,;|]+", line)]
        if not line.startswith("##") and (found := _choices(words, chosen)):
            rows = lines[at + 1 :]
            delimiters = [delimiter for delimiter in DELIMITERS if delimiter in line]
            table = parse_table(name, [*[""] * at, _completed(line, rows), *rows], words[found[0].alt], delimiters)
            if _choices(table.names, chosen):
                return table
    return None


def _completed(header: str, rows: list[str]) -> str:
    """Older releases of ANNOVAR have one name for all the columns that they copy from the VCF."""
    if not header.endswith("\tOtherinfo"):
        return header
    lacking = max((row.count("\t") for row in rows[:SAMPLED_ROWS]), default=0) - header.count("\t")
    return header + "".join(f"\tOtherinfo{k + 2}" for k in range(lacking))


def site_columns(name: str, table: Table, chosen: Sequence[str]) -> SiteColumns:
    """`chosen` are the names of --annotation-pos, which decide between the positions of several builds."""
    names = table.names
    if not (found := _choices(names, chosen)):
        raise QscanError(f"--annotation-file: {name} needs {NEEDED}")
    named = [columns for columns in found if is_chosen(names[columns.pos], chosen)]
    if len(named) > 1:
        raise QscanError(f"--annotation-pos names several columns of {name}: {some(names[c.pos] for c in named)}")
    columns = (named or found)[0]
    used = names[columns.pos]
    if len(found) > 1 and not named:
        listed = some((names[each.pos] for each in found), 6)
        advice = f"{name} has positions in several builds ({listed}): name that of the genotypes with --annotation-pos"
        if BUILD.search(_bare(used)):
            raise QscanError(advice)
        log.warning(f"{advice}. This run takes {used}")
    elif named or BUILD.search(_bare(used)):
        log.info(f"{name}: the positions are those of {used}.")
    if _bare(used) == "start":
        _check_counts_from_one(name, table, columns)
    return columns


def is_chosen(name: str, chosen: Sequence[str]) -> bool:
    return plain(name) in map(plain, chosen)


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _choices(names: Sequence[str], chosen: Sequence[str]) -> list[SiteColumns]:
    """Lists a way to read the sites for each column of positions. One that names no build comes first."""
    bare = [_bare(name) for name in names]

    def find(spellings: Sequence[str], build: str = "") -> int | None:
        wanted = [name for word in spellings for name in (build + word, word + build)] + list(spellings)
        return next((bare.index(name) for name in wanted if name in bare), None)

    own = find(POS)
    location, allele = find(["location"]), find(["allele"])
    if own is None and "end" in bare:
        own = find(["start"])
    of_builds = [k for k, name in enumerate(bare) if name not in POS and BUILD.sub("", name, 1) in POS]
    named = [k for k, name in enumerate(names) if is_chosen(name, chosen)]
    positions = list(dict.fromkeys(k for k in (own, *of_builds, *named) if k is not None))
    found = []
    for pos in positions:
        build = match[0] if (match := BUILD.search(bare[pos])) else ""
        chrom, ref, alt = (find(spellings, build) for spellings in (CHROM, REF, ALT))
        if chrom is not None and ref is not None and alt is not None and chrom != pos:
            has_builds = len(positions) > 1 or bool(build)
            found.append(SiteColumns(chrom, pos, ref, alt, allele, has_builds, has_builds or bare[pos] == "start"))
    if location is None or allele is None:
        return found
    # VEP's dbNSFP plugin copies that table's columns for a site, and fills them only for missense variants.
    if found and not (bare[found[0].pos] == "pos1based" and location < found[0].pos):
        return found
    ref = find(["refallele", "uploadedvariation"])
    return [SiteColumns(location, location, location if ref is None else ref, allele, may_be_unsorted=True)]


def _check_counts_from_one(name: str, table: Table, columns: SiteColumns) -> None:
    end = [_bare(header) for header in table.names].index("end") if "end" in map(_bare, table.names) else columns.pos
    rows = ([cell.strip() for cell in row.split("\t")] for row in table.rows[:SAMPLED_ROWS])
    snvs = [cells for cells in rows if {cells[columns.ref].upper(), cells[columns.alt].upper()} <= set("ACGT")]
    if 2 * sum(cells[columns.pos] != cells[end] for cells in snvs) > len(snvs):
        raise QscanError(
            f"{name}: the start of an SNV is not its end, so it seems to count from 0: add a column pos, as in the VCF"
        )
