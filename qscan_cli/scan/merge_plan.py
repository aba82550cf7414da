"""Whether some results belong together, and in what order they merge. Their headers are enough to tell."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval, canonical
from qscan_cli.base.log import log
from qscan_cli.scan.result import ScanResult


class Named(NamedTuple):
    name: str  # in messages
    result: ScanResult


class _Extent(NamedTuple):
    interval: Interval  # from its first record to its last
    scan: int
    name: str


def plan_merge(parts: Sequence[Named]) -> list[list[Named]]:
    """The parts of each separate scan: one whole result, or all the chunks of one in order."""
    first, *others = parts
    for other in others:
        if difference := first.result.difference(other.result):
            raise QscanError(f"{first.name} and {other.name} differ in {difference}: only parts of one analysis merge")
    scans = [[part] for part in parts if not part.result.chunk] + _chunked_scans(parts)
    _check_overlap(scans)
    return scans


def _chunked_scans(parts: Sequence[Named]) -> list[list[Named]]:
    by_plan: dict[str, dict[int, Named]] = defaultdict(dict)
    counts: dict[str, tuple[int, str]] = {}  # each plan's number of chunks, and the first part that says so
    for part in parts:
        if chunk := part.result.chunk:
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
        f"{count - len(by_plan[plan]):,} of the {count:,} chunks that go with {name} are missing: "
        f"--array={_gaps(by_plan[plan], count)}"
        for plan, (count, name) in counts.items()
        if len(by_plan[plan]) < count
    ]
    if missing:
        why = "these chunks come from different genotype files or regions; " if len(missing) > 1 else ""
        raise QscanError(why + "; ".join(missing))
    return [[chunks[index] for index in sorted(chunks)] for chunks in by_plan.values()]


def _gaps(present: Iterable[int], count: int) -> str:
    """What is missing from 1 to `count`, as `sbatch --array` takes it."""
    bounds = pairwise([0, *sorted(present), count + 1])
    gaps = ((before + 1, after - 1) for before, after in bounds if after - before > 1)
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in gaps)


def _check_overlap(scans: Sequence[Sequence[Named]]) -> None:
    extents = []
    for number, scan in enumerate(scans):
        segments = ((part.name, segment) for part in scan for segment in part.result.coverage.segments)
        for interval, continued in groupby(segments, lambda named: named[1].interval):
            names, own = zip(*continued, strict=True)
            extents.append(_Extent(Interval(interval.chrom, own[0].first_pos, own[-1].last_pos), number, names[0]))
    for first, second in pairwise(sorted(extents, key=lambda extent: extent.interval.order)):
        if first.scan == second.scan:
            continue
        both = f"{first.interval} and {second.interval}"
        if first.interval.overlaps(second.interval):
            raise QscanError(f"{first.name} and {second.name} overlap: they cover {both}; merge each part once")
        if canonical(first.interval.chrom) == canonical(second.interval.chrom):
            log.warning(f"{both} were scanned apart, so no window spans the two; --chunk loses none")
