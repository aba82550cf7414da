"""The saved scan. docs/saved-scan.md specifies it; every released version must stay readable."""

import io
import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from qscan_cli import __version__
from qscan_cli.arrays import Array
from qscan_cli.errors import CallError, QscanError
from qscan_cli.regions import Region
from qscan_cli.results.bins import BIN
from qscan_cli.results.genes import Gene
from qscan_cli.results.part import VARIANT, Chunk, Part, Run, Stretch, Tally, TraitInfo
from qscan_cli.settings import Settings

FORMAT, VERSION = "qscan saved scan", 1


def dump(part: Part) -> bytes:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"qscan {__version__}",
        "kind": part.kind,
        "settings": asdict(part.settings),
        "runs": [[*astuple(run.region), run.first, run.last] for run in part.runs],
        "asked": [astuple(region) for region in part.asked],
        "chromosomes": part.chromosomes,
        "records": dict(part.records),
        "calibrated": part.calibrated,
        "genes": part.genes,
        "chunk": asdict(part.chunk) if part.chunk else None,
        "traits": [
            asdict(tally.info)
            | {
                "n_windows": tally.n_windows,
                "dropped": dict(tally.dropped),
                "stretches": [[each.run, each.first, len(each.best), len(each.variants)] for each in tally.stretches],
            }
            for tally in part.tallies
        ],
    }
    memory = io.BytesIO()
    with zipfile.ZipFile(memory, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for t, tally in enumerate(part.tallies):
            for name, array in _arrays(tally, part.settings.lmax).items():
                with archive.open(zipfile.ZipInfo(f"{t}/{name}.npy"), "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    return memory.getvalue()


def _arrays(tally: Tally, lmax: int) -> dict[str, Array]:
    empty = {"best": np.empty(0), "variants": np.empty(0, VARIANT), "band": np.empty((0, lmax))}
    arrays = {
        name: np.concatenate([none, *(getattr(stretch, name) for stretch in tally.stretches)])
        for name, none in empty.items()
    }
    labels = b"".join(label + b"\n" for stretch in tally.stretches for label in stretch.labels)
    return arrays | {
        "labels": np.frombuffer(labels, np.uint8),
        "null_maxima": tally.null_maxima,
        "bins": tally.bins,
    }


def load(path: str, header_only: bool = False) -> Part:
    """With `header_only`, the tallies have no arrays."""
    with open(path, "rb") as file, _intact(path), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise ValueError("another format")
        if header["version"] > VERSION:
            raise QscanError(f"{path} was written by {header['written_by']} in a newer format: upgrade qscan")
        part = _from_header(header)
        for t, tally in enumerate([] if header_only else part.tallies):
            _read_arrays(archive, t, tally, header["traits"][t]["stretches"], part.settings)
    return part


def load_whole(path: str, purpose: str, kinds: tuple[str, ...] = ("scan",)) -> Part:
    part = load(path)
    if part.chunk and part.chunk.count > 1:
        raise QscanError(
            f"{path} is chunk {part.chunk.index} of {part.chunk.count}, and {purpose} needs a whole scan: "
            "run `qscan merge` on all the chunks first"
        )
    if part.kind not in kinds:
        raise QscanError(f"{path} comes from `qscan {part.kind}` and has no regions; {purpose} needs a scan")
    return part


@contextmanager
def _intact(path: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        if isinstance(error, QscanError) and not isinstance(error, CallError):
            raise
        raise QscanError(f"{path} is damaged or is not a saved scan ({error}): give a whole PREFIX.qscan") from None


def _from_header(header: dict[str, Any]) -> Part:
    tallies = []
    for trait in header["traits"]:
        info = {key: value for key, value in trait.items() if key not in ("n_windows", "dropped", "stretches")}
        tallies.append(Tally(TraitInfo(**info), np.empty(0), trait["n_windows"], Counter(trait["dropped"])))
    return Part(
        kind=header["kind"],
        settings=Settings(**header["settings"] | {"alpha": tuple(header["settings"]["alpha"])}),
        tallies=tallies,
        runs=[Run(Region(*run[:3]), *run[3:]) for run in header["runs"]],
        asked=[Region(*region) for region in header["asked"]],
        chromosomes=header["chromosomes"],
        records=Counter(header["records"]),
        calibrated=header["calibrated"],
        genes=None if header["genes"] is None else [Gene(*gene) for gene in header["genes"]],
        chunk=Chunk(**header["chunk"]) if header["chunk"] else None,
    )


def _read_arrays(
    archive: zipfile.ZipFile, t: int, tally: Tally, stretches: list[list[int]], settings: Settings
) -> None:
    def member(name: str, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
        # Reading to the end is what makes zipfile check the member's CRC.
        array = np.load(io.BytesIO(archive.read(f"{t}/{name}.npy")), allow_pickle=False)
        if array.dtype != dtype or (shape is not None and array.shape != shape):
            raise ValueError(f"{name} has the wrong shape")
        return array

    starts, size = (sum(stretch[column] for stretch in stretches) for column in (2, 3))
    tally.null_maxima = member("null_maxima", float, (settings.replicates if settings.threshold is None else 0,))
    tally.bins = member("bins", BIN)
    best, variants = member("best", float, (starts,)), member("variants", VARIANT, (size,))
    band = member("band", float, (size, settings.lmax))
    labels = np.array(member("labels", np.uint8).tobytes().split(b"\n")[:-1], object).reshape(size)
    for run, first, starts, size in stretches:
        tally.stretches.append(Stretch(run, first, best[:starts], variants[:size], labels[:size], band[:size]))
        best, variants, labels, band = best[starts:], variants[size:], labels[size:], band[size:]
