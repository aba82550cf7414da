"""`make validate`: runs the cells that are not yet saved, writes the report, and fails if a limit is missed."""

import hashlib
import json
import logging
import re
import sys
import time
from pathlib import Path

import click
from filelock import FileLock, Timeout

import qscan_cli
from benchmarks.cohorts import FOLDER
from qscan_cli.base.log import log
from qscan_cli.base.threads import Threads
from validation.cells import all_cells
from validation.cohorts import Cohorts


def _code_digest() -> str:
    """Results of other code are not reused."""
    sources = [*Path(qscan_cli.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:12]


@click.command()
@click.option("--folder", type=Path, help="Where cells are saved.  [default: under build/validation]")
@click.option("--cohorts", type=Path, default=FOLDER, show_default=True, help="Where simulated genotypes are kept.")
@click.option("--real", type=click.Path(exists=True, path_type=Path), help="A VCF of real, unrelated samples.")
@click.option("--paper-length", is_flag=True, help="Scan 10 Mb in the continuous FWER and the power cells.")
@click.option("--only", default="", help="Run only the cells whose names match this pattern.")
@click.option("--docs", is_flag=True, help="Put the tables and plots into docs/validation.md.")
def main(folder: Path | None, cohorts: Path, real: Path | None, paper_length: bool, only: str, docs: bool) -> None:
    """Start it several times to use several cores: each takes the next free cell."""
    log.setLevel(logging.ERROR)  # many cells do on purpose, a thousand times, what qscan warns of
    folder = folder or Path("build/validation", _code_digest() + ("-10mb" if paper_length else ""))
    folder.mkdir(parents=True, exist_ok=True)
    cells = all_cells(Cohorts(cohorts, real, paper_length))
    paths = {cell.name: folder / cell.file_name for cell in cells}
    for cell in (cell for cell in cells if re.search(only, cell.name)):
        path = paths[cell.name]
        try:
            with FileLock(path.with_suffix(".lock"), timeout=0):
                if not path.exists():
                    started = time.monotonic()
                    with Threads():  # BLAS on one core
                        result = cell.run(cell.seed) | {"seconds": round(time.monotonic() - started)}
                    path.with_suffix(".tmp").write_text(json.dumps(result))
                    path.with_suffix(".tmp").rename(path)
                    print(cell.name, json.dumps(result), file=sys.stderr)
        except Timeout:
            continue
    if left := [name for name, path in paths.items() if not path.exists()]:
        sys.exit(f"{len(left)} cells are not done, such as '{left[0]}': run again for the report")

    from validation.report import report

    faults = report(cells, {name: json.loads(path.read_text()) for name, path in paths.items()}, folder, docs)
    sys.exit("\n".join(["Limits missed:", *faults]) if faults else 0)


if __name__ == "__main__":
    main()
