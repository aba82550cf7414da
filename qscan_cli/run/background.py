"""`qscan background`, from its checked options to its files."""

from qscan_cli.background.selection import Rules
from qscan_cli.background.sweep import Sweep
from qscan_cli.base.errors import CallError
from qscan_cli.base.intervals import parse_intervals
from qscan_cli.base.log import log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.output.files import Destination, ResultFiles
from qscan_cli.output.findings import log_backgrounds
from qscan_cli.output.tables import background_table, common_table
from qscan_cli.run.results import finish_with_figures
from qscan_cli.scores.analysis import prepare_analysis

COMMON, SCORES, LOG = ENDINGS = ("common.tsv", "background.tsv", "background.log")


def run_background(
    inputs: Inputs, settings: Settings, p: float, plot: bool, destination: Destination, threads: Threads
) -> None:
    intervals = parse_intervals(inputs.region)
    dataset = open_genotypes(inputs.genotypes, settings)
    if not dataset.on_disk:
        raise CallError("`qscan background` may read the genotypes twice, so they cannot come from a pipe")
    dataset.ranges(intervals)  # an unknown chromosome or a stale index fails before the tables are read
    analysis = prepare_analysis(inputs, settings, dataset, threads, advise=None)
    found = Sweep(analysis, dataset, intervals, Rules(settings.max_maf, p), threads, with_landscapes=plot).run()
    log_backgrounds(found)
    contents = {COMMON: common_table(found), SCORES: background_table(found, analysis.ids)}
    if destination.prefix:
        log.info(f"Give the scan --background {destination.prefix}.{SCORES}. That file has a value for each person.")
    else:
        log.info("The scores are written only with --out.")

    def draw(files: ResultFiles) -> None:
        from qscan_cli.output.plots.figures import write_background_figures

        write_background_figures(files, found)

    finish_with_figures(destination, contents, LOG, draw if plot else None)
