"""Which figures a scan gets, and their file names."""

import glob
import hashlib
import io
import re
import warnings
from collections.abc import Iterator

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from qscan_cli.errors import QscanError
from qscan_cli.log import count, log
from qscan_cli.plots.closeup import closeup
from qscan_cli.plots.genome import landscape, null_maxima
from qscan_cli.plots.style import RC
from qscan_cli.results.files import ResultFiles
from qscan_cli.results.findings import Findings
from qscan_cli.results.part import Part, Tally
from qscan_cli.results.tsv import text_cell


def file_stem(trait: str, others: list[str]) -> str:
    """A name that is safe in a path. One that had to change, or that differs from another only in letter
    case, gets a short digest, so that no two traits share a file."""
    safe = re.sub(r"[^A-Za-z0-9_+-]", "_", trait)[:32]
    if safe == trait and [name.lower() for name in others].count(trait.lower()) == 1:
        return trait
    return f"{safe}-{hashlib.sha256(trait.encode()).hexdigest()[:6]}"


def write_figures(
    files: ResultFiles,
    findings: Findings,
    form: str = "png",
    sliding: dict[str, pd.DataFrame] | None = None,
    most_regions: int | None = None,
) -> None:
    names, drawn = [tally.info.name for tally in findings.part.tallies], 0
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for tally in findings.part.tallies:
            stem = file_stem(tally.info.name, names)
            for kind, figure in _figures(findings, tally, (sliding or {}).get(tally.info.name), most_regions):
                image = io.BytesIO()
                figure.savefig(image, format=form)
                files.write(f"{stem}.{kind}.{form}", image.getvalue())
                drawn += 1
            if findings.part.kind == "scan" and most_regions is None:  # close-ups of regions that an earlier scan had
                earlier = glob.glob(f"{glob.escape(files.prefix)}.{stem}.R*.{form}")
                files.retire(
                    path for path in earlier if re.fullmatch(r"R\d+", path[len(files.prefix) + len(stem) + 2 : -4])
                )
    log.info(f"Drew {count(drawn, 'figure')}: {files.prefix}.*.{form}")


def _figures(
    findings: Findings, tally: Tally, sliding: pd.DataFrame | None, most_regions: int | None
) -> Iterator[tuple[str, Figure]]:
    if findings.part.kind == "scan":
        yield "landscape", landscape(findings, tally, sliding)
    if len(tally.null_maxima):
        yield "null", null_maxima(findings, tally)
    for region in findings.listed(tally):
        if most_regions is None or int(region.key[1:]) <= most_regions:
            yield region.key, closeup(findings, tally, region)


def read_sliding(path: str, part: Part) -> dict[str, pd.DataFrame]:
    """The windows of each of the scan's traits."""
    numbers = dict.fromkeys(["start", "end", "p_skat", "threshold"], "float")
    types = {"trait": "category", "chrom": "category"} | numbers
    try:
        table = pd.read_csv(path, sep="\t", usecols=list(types), dtype=types, na_filter=False)
    except ValueError as error:
        raise QscanError(f"{path} is not a table from `qscan sliding`, or is damaged ({error})") from None
    by_cell = {text_cell(name): windows for name, windows in table.groupby("trait")}
    names = [tally.info.name for tally in part.tallies]
    found = {name: by_cell[text_cell(name)] for name in names if text_cell(name) in by_cell}
    if not found:
        raise QscanError(f"{path} has none of the saved scan's traits ({', '.join(names)})")
    return found
