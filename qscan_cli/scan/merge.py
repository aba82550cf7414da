"""Joins ScanResults, of chunks or of separate chromosomes, into one. Their headers tell whether they may be."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from qscan_cli.base.chromosomes import bare
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import log
from qscan_cli.genotypes.coverage import Coverage, Segment
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.gathering import Placement
from qscan_cli.scan.result import Gathered, ScanHeader, ScanResult


class Part(NamedTuple):
    name: str  # in messages
    header: ScanHeader


class _Extent(NamedTuple):
    chrom: str  # in one spelling
    interval: Interval  # from its first record to its last
    scan: int
    name: str


def plan_merge(parts: Sequence[Part]) -> list[list[Part]]:
    """Lists the parts of each separate scan: one whole result, or all the chunks of one in order."""
    first, *others = parts
    for other in others:
        if difference := first.header.difference(other.header):
            raise QscanError(f"{first.name} and {other.name} differ in {difference}: only parts of one analysis merge")
    scans = [[part] for part in parts if not part.header.chunk] + _chunked_scans(parts)
    _check_ft(parts)
    for scan in scans:
        _check_edges(scan)
        _check_files(scan)
    _check_overlap(scans)
    return scans


def _chunked_scans(parts: Sequence[Part]) -> list[list[Part]]:
    by_plan: dict[str, dict[int, Part]] = defaultdict(dict)
    counts: dict[str, tuple[int, str]] = {}  # each plan's number of chunks, and the first part that says so
    for part in parts:
        if chunk := part.header.chunk:
            count, other = counts.setdefault(chunk.plan, (chunk.count, part.name))
            if count != chunk.count:
                raise QscanError(
                    f"{other} and {part.name} overlap: they split the same files into {count} and into {chunk.count} "
                    "chunks; merge one set"
                )
            if twin := by_plan[chunk.plan].get(chunk.index):
                raise QscanError(f"{twin.name} and {part.name} overlap: both are chunk {chunk.index}")
            by_plan[chunk.plan][chunk.index] = part
    missing = [
        f"{count - len(by_plan[plan]):,} of the {count:,} chunks that go with {name} "
        f"{'is' if count - len(by_plan[plan]) == 1 else 'are'} missing: "
        f"--array={_gaps(by_plan[plan], count)}"
        for plan, (count, name) in counts.items()
        if len(by_plan[plan]) < count
    ]
    if missing:
        why = "these chunks come from different genotype files or regions, or annotation files; " * (len(missing) > 1)
        raise QscanError(why + "; ".join(missing))
    return [[chunks[index] for index in sorted(chunks)] for chunks in by_plan.values()]


def _gaps(present: Iterable[int], count: int) -> str:
    """Writes what is missing from 1 to `count`, as `sbatch --array` takes it."""
    bounds = pairwise([0, *sorted(present), count + 1])
    gaps = ((before + 1, after - 1) for before, after in bounds if after - before > 1)
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in gaps)


def _check_ft(parts: Sequence[Part]) -> None:
    """--keep-failed-calls is a difference only where FT makes a call missing."""
    kept = [part.name for part in parts if part.header.settings.keep_failed_calls]
    filtered = [part.name for part in parts if part.header.coverage.records["failed_ft"]]
    if kept and filtered:
        raise QscanError(
            f"{kept[0]} and {filtered[0]} differ in --keep-failed-calls: the first kept the calls that fail FT; "
            "scan that part again"
        )


def _check_files(scan: Sequence[Part]) -> None:
    """A plan has only samples of the files' bytes, so chunks with one plan may still have read different things."""
    chunks = [(part.name, chunk) for part in scan if (chunk := part.header.chunk) and chunk.contents]
    neighbours = list(pairwise(chunks))
    for (name, chunk), (other_name, other) in neighbours:
        if chunk.contents != other.contents:
            raise QscanError(
                f"{name} and {other_name} read different genotypes, samples' names or annotations: a file changed "
                "between the jobs; run the earlier chunks again"
            )
    for (name, chunk), (other_name, other) in neighbours:
        if chunk.unread_times != other.unread_times:
            log.warning(
                f"a large input file had one time of change for {name} and another for {other_name}. That is harmless "
                "if it was only copied (`cp -p` keeps the time); if it was edited, run the earlier chunks again"
            )
            return


def _check_edges(chunks: Sequence[Part]) -> None:
    """Each chunk must begin where the one before it ended, whatever became of the files between the jobs."""
    reached: Segment | None = None
    for k, (before, after) in enumerate(pairwise(chunks)):
        if segments := before.header.coverage.segments:
            reached = segments[-1]
        ahead = (segment for part in islice(chunks, k + 1, None) for segment in part.header.coverage.segments)
        if fault := _fault_at_edge(before.header.coverage, after.header.coverage, reached):
            resumed = next(ahead, None)
            end = f"{reached.interval.chrom}:{reached.last_pos}" if reached else "the beginning"
            start = f"{resumed.interval.chrom}:{resumed.first_pos}" if resumed else "the end"
            raise QscanError(
                f"{before.name} and {after.name} {fault}: the scan stops at {end} and goes on at {start}. A genotype "
                "file or its index changed between the jobs; run all the chunks again"
            )


def _fault_at_edge(before: Coverage, after: Coverage, reached: Segment | None) -> str | None:
    if before.edges and after.edges:
        (_, end), (start, _) = before.edges, after.edges
        if (end.file, end.offset) != (start.file, start.offset):
            return "leave a gap" if (end.file, end.offset) < (start.file, start.offset) else "overlap"
        if end.record and start.record and end.record != start.record:
            return f"do not meet (one ends before {end.record}, and the other begins with {start.record})"
    resumed = after.segments[0] if after.segments else None
    goes_back = reached and resumed and resumed.interval == reached.interval and resumed.first_pos < reached.last_pos
    return "overlap" if goes_back else None


def _extents(number: int, scan: Sequence[Part]) -> list[_Extent]:
    """Only chunks continue each other's segments. Those of one result may lie anywhere, after an earlier merge."""
    extents: list[_Extent] = []
    last: Segment | None = None
    for part in scan:
        coverage = part.header.coverage
        for k, segment in enumerate(coverage.segments):
            name, first_pos = part.name, segment.first_pos
            if k == 0 and last and last.interval == segment.interval:
                begun = extents.pop()
                name, first_pos = begun.name, begun.interval.start
            chrom = coverage.names.decoded(segment.interval.chrom)
            extents.append(_Extent(chrom, Interval(segment.interval.chrom, first_pos, segment.last_pos), number, name))
            last = segment
    return extents


def _check_overlap(scans: Sequence[Sequence[Part]]) -> None:
    extents = [extent for number, scan in enumerate(scans) for extent in _extents(number, scan)]
    extents.sort(key=lambda extent: (extent.chrom, extent.interval.start))
    for first, second in pairwise(extents):
        if first.scan == second.scan or first.chrom != second.chrom:
            continue
        both = f"{first.interval} and {second.interval}"
        if second.interval.start <= first.interval.end:
            raise QscanError(f"{first.name} and {second.name} overlap: they cover {both}; merge each part once")
        log.warning(f"{both} were scanned apart, so no window spans the two; --chunk loses none")


def merge(scans: Sequence[Sequence[Part]], load: Callable[[Part], ScanResult], allowance: Allowance) -> ScanResult:
    """Takes the parts as `plan_merge` orders them, and holds one at a time."""
    parts = [part for scan in scans for part in scan]
    for scan in scans:
        chunks = [part.header.chunk for part in scan if part.header.genes is not None]
        if len({chunk.genes for chunk in chunks if chunk and chunk.genes}) > 1:
            log.warning("the chunks were run with different --genes; give --genes to merge to name them by one file")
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
            allowance.check(name, gathered)
            for segment, n_variants in enumerate(result.kept_by_segment(name).tolist(), first_segment):
                kept[name][segment] += n_variants
    for name, gathered in whole.items():
        for gatherer in gathered:
            gatherer.finish()
        allowance.check(name, gathered)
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
        headers[0].with_tails_of(trait for header in headers for trait in header.traits),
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
            whole.joins.merge(own.joins)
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
