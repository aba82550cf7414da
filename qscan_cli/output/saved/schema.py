"""Format 1 of the saved scan, key by key.

Every stored name is written out here, so renaming a field elsewhere cannot change the format.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from qscan_cli.annotation.genes import Gene
from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings
from qscan_cli.cohort.traits import Digests
from qscan_cli.genotypes.coverage import Coverage, Segment
from qscan_cli.output.saved.archive import Archive, Json
from qscan_cli.scan.candidates import Candidates, ScoredVariants
from qscan_cli.scan.landscape import Landscape
from qscan_cli.scan.result import Chunk, ScanResult, TraitResult
from qscan_cli.scores.trait_info import TraitInfo
from qscan_cli.stats.scores import Band

VERSION = 1

# Each of these maps a stored key to the field or name that holds it in memory.
SETTINGS = {
    "field": "field",
    "family": "family",
    "transform": "transform",
    "max_maf": "max_maf",
    "min_mac": "min_mac",
    "max_missing": "max_missing",
    "keep_filtered": "keep_filtered",
    "weights": "weights",
    "weight_info": "weight_info",
    "statistic": "statistic",
    "lmin": "lmin",
    "lmax": "lmax",
    "alpha": "alpha",
    "null": "null",
    "replicates": "replicates",
    "seed": "seed",
    "threshold": "threshold",
    "overlap": "overlap",
    "top": "top",
}
CHUNK = {"index": "index", "count": "count", "plan": "plan", "stamp": "stamp"}
TRAIT = {
    "name": "name",
    "family": "family",
    "transform": "transform",
    "n_samples": "n_samples",
    "scale": "residual_sd",
    "dispersion": "dispersion",
    "far_from_normal": "far_from_normal",
}
DIGESTS = {"samples": "samples", "covariates": "covariates", "values": "values"}
RECORDS = {"repeated": "repeated", "read": "read", "outside": "outside"}
DROPPED = {
    "no_allele": "no_allele",
    "filtered": "filtered",
    "missing": "missing",
    "common": "common",
    "rare": "rare",
    "no_score": "no_annotation",
}
VARIANT_COLUMNS = {
    "pos": "pos",
    "flipped": "flipped",
    "maf": "maf",
    "mac": "mac",
    "weight": "weights",
    "score": "scores",
    "variance": "variances",
    "beta": "beta",
    "se": "se",
    "p": "p",
}
BIN_COLUMNS = {"run": "segment", "bin": "bin", "variants": "n_variants", "checksum": "checksum"}

VARIANT = np.dtype(
    [("pos", "<i8"), ("flipped", "?")]
    + [(name, "<f8") for name in ("maf", "mac", "weight", "score", "variance", "unadjusted", "beta", "se", "p")]
)
BIN = np.dtype([("run", "<i4"), ("bin", "<i4"), ("variants", "<u4"), ("checksum", "<u4"), ("best", "<f4")])


def _stored(value: object, names: dict[str, str]) -> Json:
    return {key: getattr(value, name) for key, name in names.items()}


def _fields(stored: Any, names: dict[str, str]) -> Json:
    return {name: stored[key] for key, name in names.items()}


def _stored_counts(counts: Counter[str], names: dict[str, str]) -> Json:
    return {key: counts[name] for key, name in names.items() if name in counts}


def _counts(stored: Json, names: dict[str, str]) -> Counter[str]:
    return Counter({names[key]: int(number) for key, number in stored.items()})


def header_of(result: ScanResult) -> Json:
    coverage = result.coverage
    return {
        "kind": result.command,
        "settings": _stored(result.settings, SETTINGS),
        "runs": [[*_stored_interval(each.interval), each.first_pos, each.last_pos] for each in coverage.segments],
        "asked": [_stored_interval(interval) for interval in coverage.asked],
        "chromosomes": coverage.chromosomes,
        "records": _stored_counts(coverage.records, RECORDS),
        "calibrated": result.calibrated,
        "genes": None if result.genes is None else [[g.chrom, g.start, g.end, g.name] for g in result.genes],
        "chunk": _stored(result.chunk, CHUNK) if result.chunk else None,
        "traits": [_trait_header(trait) for trait in result.traits],
    }


def _stored_interval(interval: Interval) -> list[object]:
    return [interval.chrom, interval.start, interval.end]


def _trait_header(trait: TraitResult) -> Json:
    (tested,) = trait.by_test
    return _stored(trait.info, TRAIT) | {
        "digests": _stored(trait.info.digests, DIGESTS),
        "n_windows": tested.n_windows,
        "dropped": _stored_counts(trait.dropped, DROPPED),
        "stretches": [[each.segment, each.first, len(each.best), len(each.variants)] for each in tested.candidates],
    }


def read_header(header: Json) -> ScanResult:
    stored_settings = header["settings"] | {"alpha": tuple(header["settings"]["alpha"])}
    settings = Settings(**_fields(stored_settings, SETTINGS))
    infos = [
        TraitInfo(**_fields(trait, TRAIT), digests=Digests(**_fields(trait["digests"], DIGESTS)))
        for trait in header["traits"]
    ]
    result = ScanResult.empty(header["kind"], settings, infos)
    result.coverage = Coverage(
        asked=[Interval(chrom, start, end) for chrom, start, end in header["asked"]],
        chromosomes=header["chromosomes"],
        segments=[
            Segment(Interval(chrom, start, end), first, last) for chrom, start, end, first, last in header["runs"]
        ],
        records=_counts(header["records"], RECORDS),
    )
    result.calibrated = header["calibrated"]
    if header["genes"] is not None:
        result.genes = [
            Gene(chrom=chrom, start=start, end=end, name=name) for chrom, start, end, name in header["genes"]
        ]
    if header["chunk"]:
        result.chunk = Chunk(**_fields(header["chunk"], CHUNK))
    for trait, stored in zip(result.traits, header["traits"], strict=True):
        (tested,) = trait.by_test
        trait.dropped, tested.n_windows = _counts(stored["dropped"], DROPPED), stored["n_windows"]
        tested.null_maxima = np.empty(0)
    return result


def arrays_of(result: ScanResult) -> Iterator[tuple[str, Array]]:
    for t, trait in enumerate(result.traits):
        (tested,) = trait.by_test
        variants = [each.variants for each in tested.candidates]
        bands = [each.weighted_band.values for each in variants]
        bins = _table(BIN, _stored(trait.landscape, BIN_COLUMNS) | {"best": trait.landscape.best[:, 0]})
        yield f"{t}/best", np.concatenate([np.empty(0), *(each.best for each in tested.candidates)])
        yield f"{t}/variants", np.concatenate([np.empty(0, VARIANT), *map(_variant_table, variants)])
        yield f"{t}/band", np.concatenate([np.empty((0, tested.test.lmax)), *bands])
        yield (
            f"{t}/labels",
            np.frombuffer(b"".join(label + b"\n" for each in variants for label in each.labels), np.uint8),
        )
        yield f"{t}/null_maxima", tested.null_maxima
        yield f"{t}/bins", bins


def _variant_table(variants: ScoredVariants) -> Array:
    return _table(VARIANT, _stored(variants, VARIANT_COLUMNS) | {"unadjusted": variants.weighted_band.unadjusted})


def _table(dtype: np.dtype[Any], columns: dict[str, Array]) -> Array:
    table = np.empty(len(next(iter(columns.values()))), dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def _columns(table: Array, names: dict[str, str]) -> Json:
    return {name: np.ascontiguousarray(column) for name, column in _fields(table, names).items()}


def read_arrays(archive: Archive, result: ScanResult) -> None:
    replicates = result.settings.replicates if result.settings.threshold is None else 0
    for t, trait in enumerate(result.traits):
        (tested,) = trait.by_test
        bins = archive.array(f"{t}/bins", BIN)
        trait.landscape = Landscape(**_columns(bins, BIN_COLUMNS), best=bins["best"][:, None].copy())
        tested.null_maxima = archive.array(f"{t}/null_maxima", float, (replicates,))
        tested.candidates = list(_read_candidates(archive, t, result.coverage, tested.test.lmax))


def _read_candidates(archive: Archive, t: int, coverage: Coverage, lmax: int) -> Iterator[Candidates]:
    """Their arrays are stored end to end."""
    stored = archive.header["traits"][t]["stretches"]
    all_starts, all_variants = sum(starts for _, _, starts, _ in stored), sum(size for _, _, _, size in stored)
    best = archive.array(f"{t}/best", float, (all_starts,))
    table = archive.array(f"{t}/variants", VARIANT, (all_variants,))
    band = archive.array(f"{t}/band", float, (all_variants, lmax))
    lines = archive.array(f"{t}/labels", np.uint8).tobytes().split(b"\n")[:-1]
    labels = np.array(lines, object).reshape(all_variants)
    for segment, first, starts, size in stored:
        variants = ScoredVariants(
            chrom=coverage.segments[segment].interval.chrom,
            labels=labels[:size],
            weighted_band=Band(band[:size], table["unadjusted"][:size].copy()),
            **_columns(table[:size], VARIANT_COLUMNS),
        )
        yield Candidates(segment, first, best[:starts], variants)
        best, table, band, labels = best[starts:], table[size:], band[size:], labels[size:]
