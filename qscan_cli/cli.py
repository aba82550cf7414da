"""The `qscan` command, and how its process is set up."""

import gc
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from qscan_cli import __version__
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.base.extras import hide_unneeded
from qscan_cli.base.memory import check_ulimits, reuse_freed_memory
from qscan_cli.commands import background, inspect, merge, meta, plot, scan, simulate, sliding, stepwise, summarize

BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
BAD_INPUT, WRONG_CALL, INTERRUPTED = 1, 2, 130


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta.update(arguments=list(args), started=time.monotonic())
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _failures_as_exit_statuses():
            check_ulimits()
            return super().invoke(ctx)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="qscan", message="%(prog)s %(version)s")
def qscan() -> None:
    """Find rare-variant signal regions in whole-genome sequencing studies, with Q-SCAN.

    If some samples are related, give --kinship: otherwise they inflate the error rate.
    `qscan COMMAND --help` lists a command's options.

    \b
    Example:
      qscan scan --vcf chr1.vcf.gz --pheno pheno.tsv -o results/study

    \b
    Tab completion, for bash (zsh has zsh_source):
      eval "$(_QSCAN_COMPLETE=bash_source qscan)"
    """


qscan.add_command(background.command)
qscan.add_command(scan.scan)
qscan.add_command(scan.genes)
qscan.add_command(scan.threshold)
for module in (merge, inspect, stepwise, summarize, meta, sliding, plot, simulate):
    qscan.add_command(module.command)


def main() -> None:
    # Before numpy loads: BLAS would otherwise start a thread for every core of a shared node.
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    for number in (signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: sys.exit(128 + number))  # so that temporary files go
    sys.setswitchinterval(0.0002)  # a thread that needs the GIL between two kernels must not wait 5 ms for it
    reuse_freed_memory()
    hide_unneeded()
    # Loading the libraries makes a million objects that live to the end; searching them costs a second.
    gc.set_threshold(500_000, 50, 1000)
    try:
        qscan(prog_name="qscan")
    finally:
        gc.freeze()


@contextmanager
def _failures_as_exit_statuses() -> Iterator[None]:
    """Every failure becomes one message and an exit status here."""
    try:
        yield
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    except CallError as error:
        _fail(str(error), WRONG_CALL)
    except QscanError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("out of memory: ask for more, or lower --replicates, --threads or the number of traits")
    except click.UsageError as error:
        if "unexpected extra argument" in error.message:
            hint = "put commas between names, as in --covar-name age,sex, and quotes around a glob: --vcf 'chr*.vcf.gz'"
            raise click.UsageError(f"{error.message}; {hint}", error.ctx) from None
        raise
    except (click.ClickException, click.exceptions.Exit):
        raise
    except Exception as error:
        if os.environ.get("QSCAN_TRACEBACK"):
            raise
        _fail(f"a fault in qscan ({error!r}): please report it, with the output of a run under QSCAN_TRACEBACK=1")


def _fail(message: str, status: int = BAD_INPUT) -> NoReturn:
    from qscan_cli.base.log import printable

    click.echo(f"Error: {printable(message)}", err=True)
    sys.exit(status)
