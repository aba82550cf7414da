"""A quick pass over the sites before a meta-analysis, so that whatever is wrong shows at once."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError
from qscan_cli.base.log import count, log
from qscan_cli.summaries.agreement import Agreement
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import Pooling
from qscan_cli.summaries.reader import VariantReader
from qscan_cli.summaries.tiles import widest_spans
from qscan_cli.summaries.union import unite


@dataclass
class Surveyed:
    """Of one trait."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    rows: dict[tuple[int, int], range] = field(default_factory=dict)  # that are needed, by segment and study
    warnings: list[str] = field(default_factory=list)


def survey(consortium: Consortium, genome: Genome, pooling: Pooling) -> dict[str, Surveyed]:
    """By trait. Those with the same samples in every study have the same sites, and are surveyed once."""
    by_samples: dict[tuple[tuple[int, ...], ...], Surveyed] = {}
    by_trait = {}
    for trait, contributions in consortium.traits.items():
        key = tuple(tuple(id(part.sample_set) for part in each.parts) for each in contributions)
        if key not in by_samples:
            by_samples[key] = _survey(trait, [each.study.name for each in contributions], genome, pooling)
        by_trait[trait] = by_samples[key]
        for (segment, k), rows in by_trait[trait].rows.items():
            piece = genome.segments[segment].pieces[trait][k]
            assert piece
            VariantReader(piece).verify(rows)
    for warning in dict.fromkeys(warning for each in by_samples.values() for warning in each.warnings):
        log.warning(warning)
    return by_trait


def _survey(trait: str, studies: list[str], genome: Genome, pooling: Pooling) -> Surveyed:
    surveyed, agreement, lmax = Surveyed(), Agreement(studies), pooling.settings.lmax
    too_narrow: dict[tuple[str, int], int] = {}  # the band that a file needs, by its path and its own band
    for number, shared in enumerate(genome.segments):
        pieces = shared.pieces[trait]
        rows, spans = np.empty((0, len(pieces)), np.int64), np.full(len(pieces), 2 * lmax)
        for union in unite(pieces, shared.interval):
            agreement.add(union, pieces)
            variants, dropped = pooling.apply(union)
            surveyed.kept += len(variants)
            surveyed.dropped.update(dropped)
            if len(variants):
                rows = np.concatenate([rows[-lmax:], variants.rows])
                spans = np.maximum(spans, widest_spans(rows, lmax))
            for k, own in enumerate(variants.rows.T):
                if len(own := own[own >= 0]):
                    earlier = surveyed.rows.get((number, k))
                    surveyed.rows[number, k] = range(earlier.start if earlier else own.min(), own.max() + 1)
        for piece, span in zip(pieces, spans.tolist(), strict=True):
            if piece and span > piece.band:
                too_narrow[piece.path, piece.band] = max(span, too_narrow.get((piece.path, piece.band), 0))
    surveyed.warnings = list(agreement.warnings())
    if too_narrow:
        raise _band_error(too_narrow, lmax)
    return surveyed


def _band_error(too_narrow: dict[tuple[str, int], int], lmax: int) -> QscanError:
    (path, band), needed = max(too_narrow.items(), key=lambda item: item[1])
    others = f" (like {count(len(too_narrow) - 1, 'other file')})" if len(too_narrow) > 1 else ""
    fault, remedies = f"{path}{others} has a band of {band:,}, too narrow for --lmax {lmax}", ["lower --lmax"]
    if needed > 2 * lmax:
        fault += " once this run's filters have thinned its variants"
        remedies.append("give intervals as --region and not as --extract")
    if needed <= limits.BAND:
        remedies.append(f"ask for `qscan summarize --band {needed}`")
    else:
        remedies.append("have the studies apply those filters")
    return QscanError(f"{fault}: {', or '.join(remedies)}")
