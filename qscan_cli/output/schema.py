"""Format 2 of the saved scan, key by key.

Every stored name is written out here, so renaming a field elsewhere cannot change the format.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings
from qscan_cli.base.trait_info import Digests, StudyInfo, TraitInfo
from qscan_cli.files.archive import Archive, ArrayInParts, Json
from qscan_cli.genotypes.coverage import Coverage, Edge, Segment
from qscan_cli.loci.genes import Gene
from qscan_cli.scan.candidates import Candidates, ScoredVariants
from qscan_cli.scan.landscape import Landscape
from qscan_cli.scan.result import Chunk, ScanResult, TestResult, TraitResult
from qscan_cli.stats.inflation import COUNTED_REPLICATES, ZCounts
from qscan_cli.stats.scores import Band

VERSION = 2

# Each of these maps a stored key to the field or name that holds it in memory.
SETTINGS = {
    "field": "field",
    "family": "family",
    "transform": "transform",
    "max_maf": "max_maf",
    "min_mac": "min_mac",
    "max_missing": "max_missing",
    "keep_filtered": "keep_filtered",
    "keep_failed_calls": "keep_failed_calls",
    "min_gq": "min_gq",
    "min_dp": "min_dp",
    "min_r2": "min_r2",
    "extract": "extract",
    "exclude": "exclude",
    "kinship_cutoff": "kinship_cutoff",
    "weights": "weights",
    "weight_info": "weight_info",
    "statistic": "statistic",
    "annotate": "annotate",
    "mask": "mask",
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
    "n_cases": "n_cases",
    "heritability": "heritability",
}
DIGESTS = {"samples": "samples", "covariates": "covariates", "values": "values", "kinship": "kinship"}
STUDY = {"name": "name", "column": "column", "n_samples": "n_samples"}
EDGE = {"file": "file", "offset": "offset", "record": "record"}
RECORDS = {
    "read": "read",
    "unplaced": "unplaced",
    "outside": "outside",
    "repeated": "repeated",
    "with_ds": "with_ds",
    "with_gq": "with_gq",
    "with_dp": "with_dp",
    "failed_ft": "failed_ft",
    "failed_gq": "failed_gq",
    "failed_dp": "failed_dp",
}
DROPPED = {
    "no_allele": "no_allele",
    "filtered": "filtered",
    "missing": "missing",
    "common": "common",
    "rare": "rare",
    "no_score": "no_weight",
    "not_extracted": "not_extracted",
    "excluded": "excluded",
    "missing_on_x": "missing_on_x",
    "uncertain": "uncertain",
    "on_x": "on_x",
    "common_in_a_study": "common_in_a_study",
    "in_no_study": "in_no_study",
    "minor_differs": "minor_differs",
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

BYTE, SINGLE, DOUBLE = np.dtype("u1"), np.dtype("<f4"), np.dtype("<f8")
COUNT, LONG = np.dtype("<u4"), np.dtype("<i8")
VARIANT = np.dtype(
    [("pos", "<i8"), ("flipped", "?")]
    + [(name, "<f8") for name in ("maf", "mac", "weight", "score", "variance", "unadjusted", "beta", "se", "p")]
)
BIN = np.dtype([("run", "<i4"), ("bin", "<i4"), ("variants", "<u4"), ("checksum", "<u4")])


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
        "names": {"present": coverage.names.present, "coded": coverage.names.coded},
        "filter_labels": dict(coverage.filter_labels),
        "edges": coverage.edges and [_stored(edge, EDGE) for edge in coverage.edges],
        "skipped": result.skipped,
        "records": _stored_counts(coverage.records, RECORDS),
        "calibrated": result.calibrated,
        "genes": None if result.genes is None else [[g.chrom, g.start, g.end, g.name] for g in result.genes],
        "chunk": _stored(result.chunk, CHUNK) if result.chunk else None,
        "traits": [_trait_header(trait) for trait in result.traits],
    }


def _stored_interval(interval: Interval) -> list[object]:
    return [interval.chrom, interval.start, interval.end]


def _trait_header(trait: TraitResult) -> Json:
    studies = [_stored(study, STUDY) for study in trait.info.studies]
    return _stored(trait.info, TRAIT) | {
        **({"studies": studies} if studies else {}),
        "digests": _stored(trait.info.digests, DIGESTS),
        "draws": trait.draws,
        "has_z_counts": trait.z_counts is not None,
        "dropped": _stored_counts(trait.dropped, DROPPED),
        "annotated": dict(trait.annotated),
        "tests": [_test_header(tested) for tested in trait.by_test],
    }


def _test_header(tested: TestResult) -> Json:
    stretches = [[each.segment, each.first, len(each.best), len(each.variants)] for each in tested.candidates]
    return {"name": tested.test.name, "n_windows": tested.n_windows, "stretches": stretches}


def read_header(header: Json) -> ScanResult:
    stored_settings = header["settings"] | {"alpha": tuple(header["settings"]["alpha"])}
    settings = Settings(**_fields(stored_settings, SETTINGS))
    infos = [
        TraitInfo(
            **_fields(trait, TRAIT),
            digests=Digests(**_fields(trait["digests"], DIGESTS)),
            studies=tuple(StudyInfo(**_fields(study, STUDY)) for study in trait.get("studies", ())),
        )
        for trait in header["traits"]
    ]
    result = ScanResult.empty(header["kind"], settings, infos)
    result.coverage = Coverage(
        asked=[Interval(chrom, start, end) for chrom, start, end in header["asked"]],
        chromosomes=header["chromosomes"],
        segments=[
            Segment(Interval(chrom, start, end), first, last) for chrom, start, end, first, last in header["runs"]
        ],
        names=Chromosomes(tuple(header["names"]["present"]), header["names"]["coded"]),
        records=_counts(header["records"], RECORDS),
        filter_labels=Counter(header["filter_labels"]),
    )
    if header["edges"]:
        beginning, end = (Edge(**_fields(edge, EDGE)) for edge in header["edges"])
        result.coverage.edges = beginning, end
    result.skipped = header["skipped"]
    result.calibrated = header["calibrated"]
    if header["genes"] is not None:
        result.genes = [
            Gene(chrom=chrom, start=start, end=end, name=name) for chrom, start, end, name in header["genes"]
        ]
    if header["chunk"]:
        result.chunk = Chunk(**_fields(header["chunk"], CHUNK))
    for trait, stored in zip(result.traits, header["traits"], strict=True):
        trait.draws, trait.dropped = stored["draws"], _counts(stored["dropped"], DROPPED)
        trait.annotated = Counter(stored["annotated"])
        for tested, stored_test in zip(trait.by_test, stored["tests"], strict=True):
            tested.n_windows, tested.null_maxima = stored_test["n_windows"], np.empty(0)
    return result


def arrays_of(result: ScanResult) -> Iterator[tuple[str, ArrayInParts]]:
    for t, trait in enumerate(result.traits):
        yield f"{t}/bins", ArrayInParts(BIN, (), [_table(BIN, _stored(trait.landscape, BIN_COLUMNS))])
        yield f"{t}/landscape", ArrayInParts(SINGLE, (len(trait.by_test),), [trait.landscape.best])
        if counted := trait.z_counts:
            yield f"{t}/z_counts", ArrayInParts(COUNT, counted.counts.shape[1:], [counted.counts])
            yield f"{t}/z_sums", ArrayInParts(LONG, counted.capped_sums.shape[1:], [counted.capped_sums])
        for k, tested in enumerate(trait.by_test):
            variants = [each.variants for each in tested.candidates]
            labels = [np.frombuffer(b"\n".join([*each.labels, b""]), BYTE) for each in variants]
            yield f"{t}/{k}/null_maxima", ArrayInParts(DOUBLE, (), [tested.null_maxima])
            yield f"{t}/{k}/best", ArrayInParts(DOUBLE, (), [each.best for each in tested.candidates])
            yield f"{t}/{k}/variants", ArrayInParts(VARIANT, (), [_variant_table(each) for each in variants])
            yield f"{t}/{k}/labels", ArrayInParts(BYTE, (), labels)
            yield f"{t}/{k}/band", ArrayInParts(DOUBLE, (tested.test.lmax,), [each.band.values for each in variants])
            if n_studies := trait.info.n_studies:
                yield f"{t}/{k}/by_study", ArrayInParts(DOUBLE, (2, n_studies), [each.by_study for each in variants])


def _variant_table(variants: ScoredVariants) -> Array:
    return _table(VARIANT, _stored(variants, VARIANT_COLUMNS) | {"unadjusted": variants.band.unadjusted})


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
        bins = archive.array(f"{t}/bins", BIN)
        best = archive.array(f"{t}/landscape", SINGLE, (len(bins), len(trait.by_test)))
        trait.landscape = Landscape(**_columns(bins, BIN_COLUMNS), best=best)
        if archive.header["traits"][t]["has_z_counts"]:
            shape = ZCounts.empty(1 + min(replicates, COUNTED_REPLICATES)).counts.shape
            counts, sums = archive.array(f"{t}/z_counts", COUNT, shape), archive.array(f"{t}/z_sums", LONG, shape[:2])
            trait.z_counts = ZCounts(counts, sums)
        for k, (tested, stored) in enumerate(zip(trait.by_test, archive.header["traits"][t]["tests"], strict=True)):
            tested.null_maxima = archive.array(f"{t}/{k}/null_maxima", DOUBLE, (replicates,))
            sizes = tested.test.lmax, trait.info.n_studies
            tested.candidates = list(
                _read_candidates(archive, f"{t}/{k}", stored["stretches"], result.coverage, *sizes)
            )


def _read_candidates(
    archive: Archive, folder: str, stored: list[list[int]], coverage: Coverage, lmax: int, n_studies: int
) -> Iterator[Candidates]:
    """Their arrays are stored end to end."""
    all_starts, all_variants = sum(starts for _, _, starts, _ in stored), sum(size for _, _, _, size in stored)
    best = archive.array(f"{folder}/best", DOUBLE, (all_starts,))
    table = archive.array(f"{folder}/variants", VARIANT, (all_variants,))
    band = archive.array(f"{folder}/band", DOUBLE, (all_variants, lmax))
    shape = all_variants, 2, n_studies
    by_study = archive.array(f"{folder}/by_study", DOUBLE, shape) if n_studies else np.empty(shape)
    lines = archive.array(f"{folder}/labels", BYTE).tobytes().split(b"\n")[:-1]
    labels = np.array(lines, object).reshape(all_variants)
    for segment, first, starts, size in stored:
        variants = ScoredVariants(
            chrom=coverage.segments[segment].interval.chrom,
            labels=labels[:size],
            band=Band(band[:size], table["unadjusted"][:size].copy()),
            by_study=by_study[:size],
            **_columns(table[:size], VARIANT_COLUMNS),
        )
        yield Candidates(segment, first, best[:starts], variants)
        best, table, band, labels, by_study = best[starts:], table[size:], band[size:], labels[size:], by_study[size:]
