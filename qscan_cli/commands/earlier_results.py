"""What a run takes from earlier results, and must leave of them: --calibration, and the files under its prefix."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.commands import options
from qscan_cli.output.saved_scan import load, load_whole
from qscan_cli.scan.calibration import Calibration


def with_calibration(command: str, settings: Settings, path: str | None) -> tuple[Settings, Calibration | None]:
    """Also checks that a threshold can be had."""
    if command == "scan" and len(settings.alpha) > 1:
        raise CallError("a scan takes one --alpha; `qscan threshold` takes several")
    calibration = None
    if path:
        if settings.threshold is not None:
            raise CallError("give --threshold or --calibration, not both")
        calibration = Calibration(path, load_whole(path, "--calibration"))
        inherited = [name for name in ("replicates", "seed") if not options.was_given(name)]
        settings = replace(settings, **{name: getattr(calibration.settings, name) for name in inherited})
    if settings.threshold is None:
        settings.check_replicates()
    return settings, calibration


def check_earlier_results(
    prefix: str | None, command: str, settings: Settings, traits: Sequence[TraitInfo], calibration: Calibration | None
) -> None:
    """The calibration must fit, and the prefix must not hold another command's tables."""
    reused = {}
    if calibration:
        calibration.check(settings, traits)
        reused = {trait.name: calibration.null_maxima[trait.name] for trait in traits}
    check_owner(prefix, command, settings, reused)


def check_owner(prefix: str | None, command: str, settings: Settings, reused: Mapping[str, Array]) -> None:
    """A scan and a calibration both write threshold.tsv and null.tsv, and neither may replace the other's.
    `reused` has each trait's null maxima, where they come from a calibration."""
    if prefix is None:
        return
    holds_scan = os.path.exists(f"{prefix}.qscan") or os.path.exists(f"{prefix}.regions.tsv")
    if command == "threshold" and holds_scan:
        raise QscanError(f"the prefix {prefix} holds a scan, whose tables this would replace: choose another --out")
    if command == "scan" and not holds_scan and os.path.exists(path := f"{prefix}.threshold.qscan"):
        earlier = load(path)
        same = (np.array_equal(trait.null_maxima, reused.get(trait.name, ())) for trait in earlier.traits)
        if earlier.settings.alpha == settings.alpha and all(same):  # the scan writes those rows again
            return
        raise QscanError(
            f"the prefix {prefix} holds the results of `qscan threshold`, whose tables this would replace: "
            "choose another --out"
        )
