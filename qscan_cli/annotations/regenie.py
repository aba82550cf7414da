"""regenie's annotation file, where its IDs are CHROM:POS:REF:ALT."""

import re

from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.log import count, log
from qscan_cli.files.tables import MOST_TITLE_LINES, Table

KEYS = ["gene", "category"]
SITE = re.compile(r"(.+):([0-9]{1,10}):([ACGTN]+):([ACGTN]+|\*|<.+>)", re.IGNORECASE)
WIDTHS = (3, 4)  # the third of four is a domain


def is_regenies(lines: list[str]) -> bool:
    """Tells such a file by its first lines."""
    top = [line for line in lines[: 50 * MOST_TITLE_LINES] if not line.startswith("#")]
    return any(len(fields) in WIDTHS and SITE.fullmatch(fields[0]) for fields in map(fields_of, top))


def regenie_table(name: str, lines: list[str]) -> Table:
    """Gives its lines the columns chrom, pos, ref, alt, gene and category."""
    table = Table(["chrom", "pos", "ref", "alt", *KEYS], "\t", [], [])
    unplaced = []
    width = 0
    for number, line in enumerate(lines, 1):
        if not (fields := fields_of(line)) or fields[0].startswith("#"):
            continue
        if not (site := SITE.fullmatch(fields[0])):
            unplaced.append((number, fields[0]))
            continue
        width = width or len(fields)
        if len(fields) != width or width not in WIDTHS:
            raise QscanError(
                f"{name}, line {number}: it has {count(len(fields), 'field')}, but all lines of regenie's annotation "
                "file have 3 (ID, gene, category), or all have 4 (ID, gene, domain, category)"
            )
        table.rows.append("\t".join([*site.groups(), fields[1], fields[-1]]))
        table.lines.append(number)
    if unplaced:
        number, word = unplaced[0]
        fault = f"{name}: no ID of the form CHROM:POS:REF:ALT on {count(len(unplaced), 'line')}"
        first = f"the first is line {number}, with {quoted(word)}"
        if len(unplaced) > len(table.rows):
            raise QscanError(f"{fault} ({first}); regenie's file serves as an --annotation-file only with such IDs")
        log.warning(f"{fault}, which are left out ({first})")
    return table


def fields_of(line: str) -> list[str]:
    """Spaces, tabs and commas separate them. So do a spreadsheet's semicolons, where the ID is followed by one."""
    fields = line.replace('"', "").replace(",", " ").split()
    return " ".join(fields).replace(";", " ").split() if fields and ";" in fields[0] else fields
