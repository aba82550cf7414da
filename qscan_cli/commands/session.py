"""What every command does first and last: the log, and its results to files or standard output."""

import shlex
import time
from collections.abc import Iterable, Mapping
from typing import Any

import click

from qscan_cli import __version__
from qscan_cli.errors import CallError
from qscan_cli.log import Transcript, log
from qscan_cli.machine import peak_memory
from qscan_cli.results.files import ResultFiles, check_prefix, print_table
from qscan_cli.settings import option, shown

Contents = Mapping[str, bytes | Iterable[bytes]]
INPUT_OPTIONS = (
    "vcf",
    "pheno",
    "covars",
    "keep",
    "remove",
    "condition_list",
    "condition_file",
    "genes",
    "saved",
    "calibration",
    "sliding",
)


class Session:
    def __init__(self, options: dict[str, Any], endings: Iterable[str]) -> None:
        """`endings` are those of the files that the command will write."""
        self.prefix: str | None = options["out"]
        call = click.get_current_context().meta
        self._started, self._transcript = call["started"], Transcript(options["quiet"])
        if self.prefix is not None:
            values = (options.get(name) for name in INPUT_OPTIONS)
            paths = [path for value in values for path in (value if isinstance(value, tuple) else [value])]
            check_prefix(self.prefix, endings, paths)
        elif options.get("plot"):
            raise CallError("--plot writes files, so it needs --out")
        log.info(f"qscan {__version__}")
        words = call["arguments"]
        if isinstance(options.get("saved"), tuple) and len(words) > 30:  # a merge of thousands of chunks
            words = [*words[:10], "...", *words[-10:]]
        log.info(f"Command: {shlex.join(['qscan', *words])}")

    def settings(self, values: Mapping[str, object]) -> None:
        listed = (
            option(name) + ("" if value is True else f" {shown(value)}")
            for name, value in values.items()
            if value is not None and value is not False
        )
        log.info(f"Settings: {' '.join(listed)}")

    def finish(self, contents: Contents, log_ending: str) -> None:
        """The first of `contents` is the main table."""
        if self.prefix is None:
            main = next(iter(contents.values()))
            print_table([main] if isinstance(main, bytes) else main)
            self._sign_off()
            return
        with ResultFiles(self.prefix) as files:
            self.write(files, contents, log_ending)

    def write(self, files: ResultFiles, contents: Contents, log_ending: str) -> None:
        for ending, content in contents.items():
            files.write(ending, content)
        self._sign_off()
        files.write(log_ending, self._transcript.text().encode())

    def _sign_off(self) -> None:
        results = f"; results in {self.prefix}.*" if self.prefix else ""
        log.info(f"Done in {time.monotonic() - self._started:.1f} s, peak memory {peak_memory() / 1e6:.0f} MB{results}")
