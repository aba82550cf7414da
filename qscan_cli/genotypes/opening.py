"""From the paths, prefixes and globs that were given to a Dataset."""

import glob
import math
import os
import re
from dataclasses import replace
from pkgutil import resolve_name

from qscan_cli.base.annotations import InfoKey
from qscan_cli.base.chromosomes import genome_order
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.formats import FORMATS, Format
from qscan_cli.genotypes.source import Request, Source
from qscan_cli.kernels.parse.rows import CallFilters

INDEX_ENDINGS = (".tbi", ".csi", ".bgi", ".sample")


def open_genotypes(files: GenotypeFiles, settings: Settings, info_keys: tuple[InfoKey, ...] = ()) -> Dataset:
    dataset = open_dataset(files, replace(request_for(files, settings), info_keys=info_keys))
    for field, least in (("GQ", settings.min_gq), ("DP", settings.min_dp)):
        for source in dataset.sources if least is not None else ():
            if field not in source.call_fields:
                raise QscanError(f"--min-{field.lower()}: {source.name} has no {field} for its calls")
    return dataset


def request_for(files: GenotypeFiles, settings: Settings) -> Request:
    min_gq, min_dp = (-math.inf if least is None else float(least) for least in (settings.min_gq, settings.min_dp))
    return Request(
        field=settings.field,
        weight_key=settings.weight_info,
        fast=files.reader == "auto",
        call_filters=CallFilters(settings.keep_failed_calls is False, min_gq, min_dp),
        sample=files.sample,
        ref_first=files.ref_first,
    )


def open_dataset(files: GenotypeFiles, request: Request) -> Dataset:
    sources = [
        source for pattern in files.patterns for source in _open_matches(FORMATS[files.format], pattern, request)
    ]
    seen: dict[tuple[int, int], Source] = {}
    for source in (source for source in sources if source.paths):
        status = os.stat(source.paths[0])
        if (twin := seen.setdefault((status.st_dev, status.st_ino), source)) is not source:
            raise QscanError(f"the same file is given twice: {twin.name} and {source.name}")
    return Dataset(sources)


def _open_matches(file_format: Format, pattern: str, request: Request) -> list[Source]:
    """The file, or the files that a glob matches in the order of their first records."""
    if re.match(r"[a-zA-Z][\w+.-]*://", pattern):
        raise QscanError(f"{pattern} is a URL: genotypes are read from local files or standard input")
    if file_format.takes_prefix:
        endings = file_format.endings
        prefix = pattern.rpartition(".")[0] if pattern.endswith(endings) else pattern
        pattern = prefix + endings[0]
    paths = [pattern]
    if not os.path.exists(pattern) and re.search(r"[*?[]", pattern):
        paths = [path for path in sorted(glob.glob(pattern)) if not path.endswith(INDEX_ENDINGS)]
        if not paths:
            raise QscanError(f"no file matches {pattern}")
    open_source = resolve_name(file_format.source)
    return sorted((open_source(path, request) for path in paths), key=_first_site_order)


def _first_site_order(source: Source) -> tuple[object, int]:
    chrom, pos = source.first_site() or ("", 0)
    return genome_order(chrom), pos
