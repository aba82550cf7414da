"""The figures' file names. This module loads no matplotlib."""

import glob
import hashlib
import re
from collections.abc import Sequence


def file_stem(trait: str, others: Sequence[str]) -> str:
    """A name that is safe in a path. One that had to change, or that differs from another only in letter
    case, gets a short digest, so that no two traits share a file."""
    safe = re.sub(r"[^A-Za-z0-9_+-]", "_", trait)[:32]
    if safe == trait and [name.lower() for name in others].count(trait.lower()) == 1:
        return trait
    return f"{safe}-{hashlib.sha256(trait.encode()).hexdigest()[:6]}"


def close_ups(stem: str, form: str) -> list[str]:
    pattern = re.compile(rf"{re.escape(stem)}\.R\d+(\.forest)?\.{form}")
    return [path for path in glob.glob(f"{glob.escape(stem)}.R*.{form}") if pattern.fullmatch(path)]


def landscapes(prefix: str, traits: Sequence[str]) -> list[str]:
    """Those that exist. Every plotted scan has one for each trait."""
    if not (paths := glob.glob(f"{glob.escape(prefix)}.*.landscape.*")):
        return []
    stems = {file_stem(trait, traits) for trait in traits}
    return sorted(path for path in paths if path.removeprefix(f"{prefix}.").rsplit(".", 2)[0] in stems)
