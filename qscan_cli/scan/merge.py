"""Joins ScanResults, of chunks or of separate chromosomes, into one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from qscan_cli.base.chromosomes import bare
from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import log
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.gathering import Placement
from qscan_cli.scan.merge_plan import Part
from qscan_cli.scan.result import Gathered, ScanHeader, ScanResult


def merge(scans: Sequence[Sequence[Part]], load: Callable[[Part], ScanResult], allowance: Allowance) -> ScanResult:
    """Takes the parts as `plan_merge` orders them, and holds one at a time."""
    parts = [part for scan in scans for part in scan]
    coverage, first_segments = _joined_coverage(scans)
    header = _joined_header([part.header for part in parts], coverage)
    whole = {trait.name: Gathered(header) for trait in header.traits}
    kept = {name: [0] * (1 + len(coverage.segments)) for name in whole}  # the variants of each segment so far
    for part, first_segment in zip(parts, first_segments, strict=True):
        result = load(part)
        for name, gathered in whole.items():
            placement = Placement(first_segment, kept[name][first_segment])
            for gatherer, of_part in zip(gathered, result.gathered[name], strict=True):
                gatherer.merge(of_part, placement)
            allowance.check(name, gathered.candidates, header.settings.top)
            for segment, n_variants in enumerate(result.kept_by_segment(name).tolist(), first_segment):
                kept[name][segment] += n_variants
    for name, gathered in whole.items():
        for gatherer in gathered:
            gatherer.finish()
        allowance.check(name, gathered.candidates, header.settings.top)
    return ScanResult(header, whole)


def merge_one(name: str, result: ScanResult, allowance: Allowance) -> ScanResult:
    """Finishes a scan that was run in one piece."""
    return merge([[Part(name, result.header)]], lambda _: result, allowance)


def _joined_header(headers: Sequence[ScanHeader], coverage: Coverage) -> ScanHeader:
    with_genes = [header.genes for header in headers if header.genes is not None]
    if 0 < len(with_genes) < len(headers):
        log.warning("only some of the parts were run with --genes; give --genes to merge to name them")
    keeps_failed_calls = any(header.settings.keep_failed_calls for header in headers)  # the others then had none
    return replace(
        headers[0],
        settings=replace(headers[0].settings, keep_failed_calls=keeps_failed_calls),
        reading=min(header.reading for header in headers),
        coverage=coverage,
        calibrated=any(header.calibrated for header in headers),
        genes=sorted(set().union(*with_genes)) if len(with_genes) == len(headers) else None,
        chunk=None,
    )


def _joined_coverage(scans: Sequence[Sequence[Part]]) -> tuple[Coverage, list[int]]:
    """Also returns the number there of each part's first segment, which may continue that of the chunk before."""
    whole = Coverage()
    first_segments = []
    for scan in scans:
        whole.asked += scan[0].header.coverage.asked
        whole.chromosomes = list(dict.fromkeys(whole.chromosomes + _chromosomes(scan)))
        of_earlier_scans = len(whole.segments)
        for own in (part.header.coverage for part in scan):
            new = list(own.segments)
            if new and len(whole.segments) > of_earlier_scans and whole.segments[-1].interval == new[0].interval:
                new[0] = replace(new[0], first_pos=whole.segments.pop().first_pos)
            first_segments.append(len(whole.segments))
            whole.segments += new
            whole.records.update(own.records)
            whole.filter_labels.update(own.filter_labels)
            whole.names = whole.names.including(own.names.present, own.names.coded)
    return whole, first_segments


def _chromosomes(chunks: Sequence[Part]) -> list[str]:
    read: list[str] = []
    for chunk in chunks:
        own = chunk.header.coverage.chromosomes
        new = own[1:] if own[:1] == read[-1:] else own
        earlier = set(map(bare, read))
        for chrom in new:
            if bare(chrom) in earlier:
                raise QscanError(f"the genotypes are not sorted: the chromosome {chrom} comes back in {chunk.name}")
        read += new
    return read
