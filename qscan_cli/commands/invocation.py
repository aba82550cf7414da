"""What every command does first and last: the log, and its results to files or standard output."""

import shlex
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

import click

from qscan_cli import __version__
from qscan_cli.base.errors import CallError
from qscan_cli.base.log import Transcript, log
from qscan_cli.base.memory import peak_memory
from qscan_cli.base.settings import as_options
from qscan_cli.commands.options import INPUT_PATH
from qscan_cli.output.files import Content, ResultFiles, check_prefix, print_table

Contents = Mapping[str, Content]  # by file ending
MOST_ARGUMENTS_IN_A_ROW = 20


class Invocation:
    def __init__(self, given: dict[str, Any], endings: Iterable[str]) -> None:
        """`endings` are those of the files that the command will write."""
        context = click.get_current_context()
        self.prefix: str | None = given["out"]
        self._started, self._transcript = context.meta["started"], Transcript(given["quiet"])
        if self.prefix is not None:
            check_prefix(self.prefix, endings, _input_paths(context.command, given))
        elif given.get("plot"):
            raise CallError("--plot writes files, so it needs --out")
        log.info(f"qscan {__version__}")
        log.info(f"Command: {shlex.join(['qscan', *_abridged(context.meta['arguments'])])}")

    def log_settings(self, values: Mapping[str, object]) -> None:
        log.info(f"Settings: {as_options(values)}")

    def finish(self, contents: Contents, log_ending: str) -> None:
        """The first of `contents` is the main table, which without --out is printed."""
        if self.prefix is None:
            main = next(iter(contents.values()))
            assert isinstance(main, Iterator)
            print_table(main)
            self._sign_off()
            return
        with ResultFiles(self.prefix) as files:
            self.finish_among(files, contents, log_ending)

    def finish_among(self, files: ResultFiles, contents: Contents, log_ending: str) -> None:
        """For a command that has written other files already."""
        for ending, content in contents.items():
            files.write(ending, content)
        self._sign_off()
        files.write(log_ending, self._transcript.text().encode())

    def _sign_off(self) -> None:
        results = f"; results in {self.prefix}.*" if self.prefix else ""
        log.info(f"Done in {time.monotonic() - self._started:.1f} s, peak memory {peak_memory() / 1e6:.0f} MB{results}")


def _input_paths(command: click.Command, given: dict[str, Any]) -> Iterator[str]:
    for value in (given[param.name] for param in command.params if param.name and param.type is INPUT_PATH):
        yield from filter(None, value if isinstance(value, tuple) else [value])


def _abridged(arguments: list[str]) -> Iterator[str]:
    """Without the middle of a long list of files, such as the shell makes of a glob."""
    for is_option, group in groupby(arguments, lambda argument: argument.startswith("-")):
        row, half = list(group), MOST_ARGUMENTS_IN_A_ROW // 2
        yield from row if is_option or len(row) <= MOST_ARGUMENTS_IN_A_ROW else [*row[:half], "...", *row[-half:]]
