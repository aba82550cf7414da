"""What a command left behind, as one text: its exit status, its standard output and each file."""

import re
from pathlib import Path

STATUS, PRINTED = "exit status", "standard output"
TABLES = (".tsv", ".bed")  # of any other file, only the name is pinned


def outcome(status, printed, folder):
    files = {path.name: path.read_text() if path.suffix in TABLES else "" for path in sorted(Path(folder).iterdir())}
    return {STATUS: f"{status}\n", PRINTED: printed} | files


def write(path, parts):
    path.write_text("".join(f"=== {name}\n{text}" for name, text in parts.items()))


def read(path):
    _, *pieces = re.split(r"(?m)^=== (.*)\n", path.read_text())
    return dict(zip(pieces[::2], pieces[1::2], strict=True))
