"""Which figures a scan gets."""

import glob
import io
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from qscan_cli.background.sweep import Backgrounds
from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import count, log
from qscan_cli.output.files import ResultFiles, close_ups, file_stem
from qscan_cli.output.plots.carriers import carriers_figure
from qscan_cli.output.plots.genes import gene_closeup, qq_of_sets
from qscan_cli.output.plots.genome import common_landscape, landscape, null_maxima, qq_plot
from qscan_cli.output.plots.region import closeup, forest
from qscan_cli.output.plots.style import RC
from qscan_cli.output.tsv import text_cell
from qscan_cli.scan.inspection import Inspected
from qscan_cli.scan.report import Report, TraitReport


def write_figures(
    files: ResultFiles,
    report: Report,
    form: str = "png",
    sliding: dict[str, pd.DataFrame] | None = None,
    most_regions: int | None = None,
) -> None:
    names, drawn = [trait.name for trait in report.traits], 0
    with _styled():
        for trait in report.traits:
            stem = file_stem(trait.name, names)
            for kind, figure in _figures(report, trait, (sliding or {}).get(trait.name), most_regions):
                files.write(f"{stem}.{kind}.{form}", _image(figure, form))
                drawn += 1
            if report.header.has_regions and most_regions is None:
                files.retire(close_ups(f"{files.prefix}.{stem}", form))  # an earlier scan may have had more regions
                files.retire(glob.glob(glob.escape(f"{files.prefix}.{stem}.qq.{form}")))  # or have had a QQ plot
    log.info(f"Drew {count(drawn, 'figure')}: {files.prefix}.*.{form}")


def write_background_figures(files: ResultFiles, found: Backgrounds) -> None:
    names = [own.trait.name for own in found.by_trait]
    with _styled():
        for own in found.by_trait:
            files.write(f"{file_stem(own.trait.name, names)}.common.png", _image(common_landscape(found, own), "png"))
    log.info(f"Drew {count(len(names), 'figure')}: {files.prefix}.*.common.png")


def write_carrier_figures(files: ResultFiles, found: Sequence[Inspected]) -> None:
    """Rows with one name and trait are told apart by their number."""
    traits = list({own.question.trait_name for own in found})
    regions = list({own.question.region.name for own in found})
    drawn = Counter[str]()
    with _styled():
        for own in (own for own in found if own.n_carriers):
            stem = f"{file_stem(own.question.trait_name, traits)}.{file_stem(own.question.region.name, regions)}"
            drawn[stem] += 1
            number = f".{drawn[stem]}" * (drawn[stem] > 1)
            files.write(f"{stem}{number}.carriers.png", _image(carriers_figure(own), "png"))
    log.info(f"Drew {count(drawn.total(), 'figure')}: {files.prefix}.*.carriers.png")


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _image(figure: Figure, form: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=form)
    return image.getvalue()


def _figures(
    report: Report, trait: TraitReport, sliding: pd.DataFrame | None, most_regions: int | None
) -> Iterator[tuple[str, Figure]]:
    if report.header.has_regions:
        yield "landscape", landscape(report, trait, sliding)
    if len(trait.null_maxima):
        yield "null", null_maxima(report, trait)
    is_of_genes = report.header.settings.is_of_genes
    if is_of_genes:
        yield "qq", qq_of_sets(report, trait)
    elif trait.z_counts:
        yield "qq", qq_plot(trait)
    for region in trait.listed:
        if most_regions is None or region.rank <= most_regions:
            yield region.key, gene_closeup(trait, region) if is_of_genes else closeup(report, trait, region)
            if region.study_effects:
                yield f"{region.key}.forest", forest(trait, region)


def read_sliding(path: str, traits: list[str]) -> dict[str, pd.DataFrame]:
    """The windows of each of the scan's traits."""
    numbers = dict.fromkeys(["start", "end", "p_skat", "threshold"], "float")
    types = {"trait": "category", "chrom": "category"} | numbers
    try:
        table = pd.read_csv(path, sep="\t", usecols=list(types), dtype=types, na_filter=False)
    except ValueError as error:
        raise QscanError(f"{path} is not a table from `qscan sliding`, or is damaged ({error})") from None
    by_cell = {text_cell(name): windows for name, windows in table.groupby("trait")}
    found = {name: by_cell[text_cell(name)] for name in traits if text_cell(name) in by_cell}
    if not found:
        raise QscanError(f"{path} has none of the saved scan's traits ({', '.join(traits)})")
    return found
