"""Installs an earlier qscan from a git revision, to be timed beside this one."""

import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path("build/releases")


def install(revision: str) -> list[str]:
    """The command that starts it. It gets the versions of the libraries that this qscan has."""
    commit = subprocess.check_output(["git", "rev-parse", "--verify", f"{revision}^{{commit}}"], text=True).strip()
    environment = FOLDER.absolute() / commit[:12]
    if not (environment / "installed").exists():
        print(f"Installing {revision} in {environment}, once", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        with tempfile.NamedTemporaryFile() as versions:
            subprocess.run([sys.executable, "-m", "pip", "freeze", "--exclude-editable"], stdout=versions, check=True)
            source = f"git+{Path.cwd().as_uri()}@{commit}"
            subprocess.run([environment / "bin/pip", "install", "--quiet", "-c", versions.name, source], check=True)
        (environment / "installed").touch()
    return [str(environment / "bin/python"), "-I", "-m", "qscan_cli"]  # isolated: PYTHONPATH may hold this checkout
