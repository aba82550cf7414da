"""What the commands do first, once their options are parsed. Unlike options.py, this loads the libraries."""

import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any

import click

from qscan_cli import __version__
from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.base.log import Transcript, log
from qscan_cli.base.settings import Settings
from qscan_cli.base.threads import Threads
from qscan_cli.commands import options
from qscan_cli.loci.genes import read_genes
from qscan_cli.output.files import Destination, check_prefix
from qscan_cli.output.saved_scan import load_whole
from qscan_cli.run.results import Reporting
from qscan_cli.scan.calibration import Calibration

MOST_ARGUMENTS_IN_A_ROW = 20


@contextmanager
def invoked(given: dict[str, Any], endings: Iterable[str]) -> Iterator[tuple[Destination, Threads]]:
    """Starts the log and the threads, and checks that files with these endings can be written."""
    context = click.get_current_context()
    destination = Destination(given["out"], Transcript(given["quiet"]), context.meta["started"])
    if destination.prefix is not None:
        check_prefix(destination.prefix, endings, _input_paths(context.command, given))
    elif given.get("plot"):
        raise CallError("--plot writes files, so it needs --out")
    log.info(f"qscan {__version__}")
    log.info(f"Command: {shlex.join(['qscan', *_abridged(context.meta['arguments'])])}")
    with Threads(given.get("threads", 1)) as threads:
        yield destination, threads


def reporting(given: dict[str, Any]) -> Reporting:
    genes = read_genes(given["genes"]) if given.get("genes") else None
    return Reporting(genes, given.get("plot", False), given.get("max_significant", limits.SIGNIFICANT_VARIANTS))


def with_calibration(command: str, settings: Settings, path: str | None) -> tuple[Settings, Calibration | None]:
    """Checks that a threshold can be had. The settings take from a calibration what was not given."""
    if command != "threshold" and len(settings.alpha) > 1:
        raise CallError("a scan takes one --alpha; `qscan threshold` takes several")
    calibration = None
    if path:
        if settings.threshold is not None:
            raise CallError("give --threshold or --calibration, not both")
        calibration = Calibration(path, load_whole(path, "--calibration"))
        inherited = [name for name in ("replicates", "seed") if not options.was_given(name)]
        settings = replace(settings, **{name: getattr(calibration.header.settings, name) for name in inherited})
    if settings.threshold is None:
        settings.check_replicates()
    return settings, calibration


def _input_paths(command: click.Command, given: dict[str, Any]) -> Iterator[str]:
    for value in (given[param.name] for param in command.params if param.name and param.type is options.INPUT_PATH):
        yield from filter(None, value if isinstance(value, tuple) else [value])


def _abridged(arguments: list[str]) -> Iterator[str]:
    """Leaves out the middle of a long list of files, such as the shell makes of a glob."""
    half = MOST_ARGUMENTS_IN_A_ROW // 2
    for is_option, group in groupby(arguments, lambda argument: argument.startswith("-")):
        row = list(group)
        yield from row if is_option or len(row) <= MOST_ARGUMENTS_IN_A_ROW else [*row[:half], "...", *row[-half:]]
