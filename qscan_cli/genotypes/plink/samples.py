"""The sample table of PLINK files: .psam or .fam."""

from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.source import distinct_samples


def read_samples(path: str) -> tuple[list[str] | None, list[str]]:
    """A Source's `families` and `samples`."""
    with open(path, encoding="utf-8-sig", errors="backslashreplace") as file:
        rows = [cells for line in file if (cells := line.split()) and line[:2] not in ("##", "# ")]
    header = None
    while rows and rows[0][0].startswith("#") and not header:  # comments, down to the header if there is one
        first = rows.pop(0)
        header = first if first[0] in ("#FID", "#IID") else None
    iid = 0 if header and header[0] == "#IID" else 1
    width = max(len(header or rows[0]), iid + 1) if rows else 0
    for number, cells in enumerate(rows, 1):
        if len(cells) < width:
            raise QscanError(f"{path}, row {number}: it has too few columns; is the file cut short?")
    return distinct_samples(path, [cells[0] for cells in rows] if iid else None, [cells[iid] for cells in rows])
