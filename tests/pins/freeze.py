"""Records a release's cases: `python -m tests.pins.freeze 1.1 QSCAN`, with that release's executable.

A case or a stored file that is already recorded is never recorded again.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.pins import record, release_1_0, release_1_1

RELEASES = {"1.0": release_1_0, "1.1": release_1_1}


def store(release, executable):
    release.SAVED.mkdir()
    for name, command in release.STORED.items():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([executable, *command.split(), "-q", "-o", name.split()[0]], cwd=folder, check=True)
            (saved,) = (path for path in Path(folder).iterdir() if path.suffix in (".qscan", ".qsum"))
            shutil.copy(saved, release.SAVED)


def freeze(release, executable):
    if not release.SAVED.exists():
        store(release, executable)
    for name, command in release.CASES.items():
        if not (path := release.PINS / f"{name}.txt").exists():
            with tempfile.TemporaryDirectory() as folder:
                done = subprocess.run([executable, *command.split()], cwd=folder, capture_output=True, text=True)
                record.write(path, record.outcome(done.returncode, done.stdout, folder))


if __name__ == "__main__":
    freeze(RELEASES[sys.argv[1]], sys.argv[2])
