"""Oxford's .sample file: a header, a row of types, and a row for each sample."""

from collections.abc import Sequence

from qscan_cli.base.errors import QscanError
from qscan_cli.files.text import numbered_lines

IDENTIFIER, DISCRETE, CONTINUOUS, PHENOTYPE, BINARY = "0DCPB"
TYPES = {IDENTIFIER, DISCRETE, CONTINUOUS, PHENOTYPE, BINARY}


def read_sample_file(path: str) -> tuple[list[str] | None, list[str]]:
    """Return the samples' FIDs, if the file has any, and their IDs."""
    numbered = [(number, line.split()) for number, line in numbered_lines(path)]
    if len(numbered) < 2 or numbered[1][1][0] != IDENTIFIER or not set(numbered[1][1]) <= TYPES:
        raise QscanError(f"{path} is not an Oxford .sample file: its second row must give the types, as in 0 0 0")
    (_, header), _, *rows = numbered
    for number, cells in rows:
        if len(cells) != len(header):
            raise QscanError(f"{path}, line {number}: it has {len(cells)} cells where the header has {len(header)}")
    column = id_column(header)
    return ([cells[0] for _, cells in rows] if column else None), [cells[column] for _, cells in rows]


def is_row_of_types(header: Sequence[str], cells: Sequence[str]) -> bool:
    known = len(cells) == len(header) and cells[0] == IDENTIFIER and set(cells) <= TYPES
    return known and (header[0].upper() == "ID_1" or len(cells) == 1 or set(cells) != {IDENTIFIER})


def id_column(header: Sequence[str]) -> int:
    """The IDs are in ID_2 where there is one; ID_1 is then the FID."""
    return 1 if [name.upper() for name in header[:2]] == ["ID_1", "ID_2"] else 0
