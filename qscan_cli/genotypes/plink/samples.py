"""The sample table of PLINK files: .psam or .fam."""

from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.source import check_samples


def read_samples(path: str) -> tuple[list[str] | None, list[str]]:
    """The FIDs, if any, and the IIDs of a .psam or .fam file. Where IIDs repeat, names are FID_IID."""
    with open(path, encoding="utf-8-sig", errors="backslashreplace") as file:
        lines = [line.split() for line in file if line.strip() and not line.startswith("##")]
    named = bool(lines) and lines[0][0] in ("#FID", "#IID")
    with_family = not named or lines[0][0] == "#FID"
    iid = 1 if with_family else 0
    for number, cells in enumerate(lines, 1):
        if len(cells) < max(len(lines[0]), iid + 1):
            raise QscanError(f"{path}, row {number}: it has too few columns; is the file cut short?")
    rows = lines[1:] if named else lines
    families, samples = [cells[0] for cells in rows], [cells[iid] for cells in rows]
    if with_family and len(set(samples)) < len(samples):
        samples, with_family = [f"{cells[0]}_{cells[1]}" for cells in rows], False
    check_samples(path, samples)
    return (families if with_family else None), samples
