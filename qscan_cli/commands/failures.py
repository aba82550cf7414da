"""Every failure becomes one message and an exit status here."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from qscan_cli.base.errors import CallError, QscanError

BAD_INPUT, WRONG_CALL, INTERRUPTED = 1, 2, 130


@contextmanager
def failures_as_exit_statuses() -> Iterator[None]:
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
