"""Records the cases that have no pin yet: `python -m tests.pins.freeze QSCAN`, with the first release's executable."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.pins import record
from tests.pins.cases import CASES, PINS, SAVED, STORED


def store(executable):
    SAVED.mkdir()
    for name, command in STORED.items():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([executable, *command.split(), "-q", "-o", name.split()[0]], cwd=folder, check=True)
            (saved,) = Path(folder).glob("*.qscan")
            shutil.copy(saved, SAVED)


def freeze(executable):
    if not SAVED.exists():
        store(executable)
    for name, command in CASES.items():
        if not (path := PINS / f"{name}.txt").exists():
            with tempfile.TemporaryDirectory() as folder:
                done = subprocess.run([executable, *command.split()], cwd=folder, capture_output=True, text=True)
                record.write(path, record.outcome(done.returncode, done.stdout, folder))


if __name__ == "__main__":
    freeze(sys.argv[1])
