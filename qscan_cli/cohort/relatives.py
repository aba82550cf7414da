"""The related pairs among the samples, from all the files of --kinship."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, display_name
from qscan_cli.base.log import count, log
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.kinship_files import (
    FIRST_DEGREE,
    TWINS,
    Entries,
    People,
    read_grm_sp,
    read_mtx,
    read_pair_table,
    unpacked_name,
)
from qscan_cli.stats.kinship import NEGATIVE, Kinship, Pairs

BEYOND_TWINS = 1.5  # times what twins would have
IMPOSSIBLE = 3  # likewise; no mistake of scale explains it
# So many twins, who are such a share of the first-degree pairs and twins, are more probably siblings on a GRM's scale.
TOO_MANY_TWINS = ((100, 0.05), (20, 0.9))
SCALES = "Siblings have a kinship of 0.25, and 0.5 in a GRM or as PropIBD: is the file on the other scale?"
USUAL_SELF_KINSHIP = (0.375, 0.75)  # of the median sample, who has about 0.5
SAME_VALUE = 1e-6
DIGITS = 10  # so that one number is the same on both scales
FIRST_CHECK = 1 << 18  # pairs; from here on the pedigrees' sizes are checked while a file is read
KING_PARTNERS = {".kin": ".kin0", ".kin0": ".kin"}


@dataclass(frozen=True)
class Relatives:
    pairs: Pairs  # by the genotyped samples' indexes
    diagonal: Array

    def among(self, samples: Array) -> tuple[Kinship | None, str | None]:
        """Return K of these samples and a digest of it, or None for both where no two are related."""
        rank = np.full(len(self.diagonal), -1, np.int32)
        rank[samples] = np.arange(len(samples))
        first, second = np.sort([rank[self.pairs.first], rank[self.pairs.second]], axis=0)
        kept = np.flatnonzero(first >= 0)
        if not len(kept):
            return None, None
        kept = kept[np.lexsort((second[kept], first[kept]))]
        pairs = Pairs(first[kept], second[kept], self.pairs.values[kept])
        diagonal = self.diagonal[samples]
        digest = hashlib.sha256()
        for column in (*pairs, diagonal):
            digest.update(column.astype("<f8").data)
        return Kinship.of(pairs, diagonal), digest.hexdigest()[:16]


def read_relatives(paths: Sequence[str], cutoff: float, genotyped: Genotyped, wanted: Array) -> Relatives:
    """`wanted` marks the genotyped samples that may be analysed; a pair with any other is ignored."""
    _warn_of_missing_partner(paths)
    files = [People(display_name(path), genotyped, wanted) for path in paths]
    by_file = [_read_file(path, cutoff, people, genotyped) for path, people in zip(paths, files, strict=True)]
    is_absent = wanted.copy()
    for people in files:
        is_absent[people.genotyped_samples()] = False
    for people in files:
        people.account(np.flatnonzero(is_absent))
    entries = _distinct(by_file, [people.file for people in files], genotyped.names)
    diagonal = np.ones(len(wanted))
    own = entries.where(entries.first == entries.second)
    diagonal[own.first] = 2 * own.kinship
    pairs = _pairs(entries, cutoff)
    _check_sizes(pairs, len(wanted), cutoff)
    if not len(pairs.values):
        log.warning(f"--kinship has no pair of analysed samples at or above {cutoff:g}, so all count as unrelated")
    return Relatives(pairs, diagonal)


def describe(kinship: Kinship | None) -> str:
    if kinship is None:
        return "no two samples are related"
    sizes = kinship.pedigree_sizes
    pedigrees = "1 family" if len(sizes) == 1 else f"{len(sizes):,} families"
    text = f"{count(len(kinship.pairs.values), 'related pair')} join {sizes.sum():,} samples in {pedigrees}"
    text += f" of up to {sizes.max():,}"
    if kinship.least_eigenvalue < NEGATIVE:
        text += f"; negative eigenvalues of the kinship (down to {kinship.least_eigenvalue:.2g}) are raised to 0"
    return text


def _warn_of_missing_partner(paths: Sequence[str]) -> None:
    given = set(map(os.path.realpath, paths))
    for path in paths:
        stem, ending = os.path.splitext(name := unpacked_name(path))
        partner = stem + KING_PARTNERS.get(ending, ending) + path.removeprefix(name)
        if os.path.exists(partner) and os.path.realpath(partner) not in given:
            log.warning(f"KING writes some pairs to .kin and the others to .kin0: also give --kinship {partner}")


def _read_file(path: str, cutoff: float, people: People, genotyped: Genotyped) -> Entries:
    """Return a file's pairs by the genotyped samples' indexes. The first piece keeps its low values too, to be
    compared with repeats."""
    parts: list[Entries] = []
    has_pairs = False
    next_check = FIRST_CHECK
    for entries in _pieces(path, cutoff, people):
        has_pairs |= bool((entries.first != entries.second).any())
        counts = _is_related(entries, cutoff) | (entries.first == entries.second) if parts else True
        analysed = people.may_be_analysed(entries.first) & people.may_be_analysed(entries.second)
        parts.append(entries.where(counts & analysed & ~np.isnan(entries.kinship)))
        if (so_far := sum(len(part.first) for part in parts)) >= next_check:
            _check_sizes(_pairs(_as_samples(parts, people), cutoff), len(genotyped.names), cutoff)
            next_check = min(2 * so_far, limits.RELATED_PAIRS + 1)
    if not has_pairs:
        log.warning(f"--kinship: {people.file} has no pairs")
    elif not people.any_genotyped:
        raise people.none_genotyped()
    entries = _as_samples(parts, people)
    _check_scale(people.file, entries, genotyped.names)
    return entries


def _pieces(path: str, cutoff: float, people: People) -> Iterator[Entries]:
    name = unpacked_name(path)
    if name.endswith(".grm.sp"):
        return read_grm_sp(path, people)
    if name.endswith(".mtx"):
        return read_mtx(path, people)
    if name.endswith((".grm.bin", ".grm", ".rel", ".rel.bin", ".king", ".king.bin")):
        raise QscanError(
            f"--kinship: {path} is a dense matrix; give pairs, as from plink2's --make-king-table or --make-grm-sparse"
        )
    return read_pair_table(path, cutoff, people)


def _as_samples(parts: Sequence[Entries], people: People) -> Entries:
    """Turn people's numbers into samples' indexes, with the lower of each pair first."""
    entries = Entries.join(parts)
    samples = people.samples()
    first, second = samples[entries.first], samples[entries.second]
    entries = Entries(np.minimum(first, second), np.maximum(first, second), np.round(entries.kinship, DIGITS))
    return entries.where(entries.first >= 0)


def _is_related(entries: Entries, cutoff: float) -> Array:
    return (entries.first != entries.second) & (np.round(entries.kinship, DIGITS) >= cutoff) & (entries.kinship > 0)


def _pairs(entries: Entries, cutoff: float) -> Pairs:
    first, second, kinship = entries.where(_is_related(entries, cutoff))
    return Pairs(first, second, 2 * kinship)


def _check_scale(file: str, entries: Entries, names: Sequence[str]) -> None:
    """The diagonal shows the scale, or else the bulk of the closest pairs. One odd pair is only named."""
    own = entries.where(entries.first == entries.second)
    _check_diagonal(file, own, names)
    first, second, kinship = entries.where((entries.first != entries.second) & (entries.kinship > FIRST_DEGREE))
    diagonal = np.full(len(names), 0.5)
    diagonal[own.first] = np.maximum(own.kinship, 0.5)
    over_twins = kinship / np.sqrt(diagonal[first] * diagonal[second])
    twins = 0 if len(own.first) else int(np.sum(kinship > TWINS))
    if over_twins.max(initial=0) > BEYOND_TWINS:
        k = np.argmax(over_twins)
        odd = f"{file} gives {names[first[k]]} and {names[second[k]]} a kinship of {kinship[k]:g}, and twins have 0.5"
        if over_twins[k] > IMPOSSIBLE:
            raise QscanError(f"{odd}; mend the value")
        if 2 * twins > len(kinship):
            raise QscanError(f"{odd}; most of its close pairs would be twins. {SCALES}")
        log.warning(f"{odd}. {SCALES}")
    elif any(twins >= least and twins > share * len(kinship) for least, share in TOO_MANY_TWINS):
        log.warning(f"{file} gives {twins:,} pairs the kinship of identical twins, near 0.5. {SCALES}")


def _check_diagonal(file: str, own: Entries, names: Sequence[str]) -> None:
    if (k := first_marked((own.kinship <= 0) | np.isinf(own.kinship))) is not None:
        sample, kinship = own.first[k], own.kinship[k]
        raise QscanError(f"{file} gives {names[sample]} a kinship of {kinship:g} with themself, where 0.5 is usual")
    if len(own.first) and not USUAL_SELF_KINSHIP[0] <= (median := np.median(own.kinship)) <= USUAL_SELF_KINSHIP[1]:
        raise QscanError(f"{file} gives most samples a kinship near {median:g} with themselves, not 0.5. {SCALES}")


def _distinct(by_file: Sequence[Entries], files: Sequence[str], names: Sequence[str]) -> Entries:
    """Keep each pair once. Its repeats must agree."""
    entries = Entries.join(by_file)
    order = np.lexsort((entries.kinship, entries.second, entries.first))
    first, second, kinship = entries = entries.where(order)
    repeats = (first[1:] == first[:-1]) & (second[1:] == second[:-1])
    if (k := first_marked(repeats & (kinship[1:] > kinship[:-1] + SAME_VALUE))) is not None:
        ends = np.cumsum([len(part.first) for part in by_file])
        low, high = (f"{kinship[j]:g} in {files[np.searchsorted(ends, order[j], 'right')]}" for j in (k, k + 1))
        raise QscanError(f"--kinship: {names[first[k]]} and {names[second[k]]} have {low} and {high}; keep one value")
    return entries.where(np.append(~repeats, True)[: len(first)])


def _check_sizes(pairs: Pairs, n: int, cutoff: float) -> None:
    advice = f"raise --kinship-cutoff from {cutoff:g}; 0.0442 keeps the third degree, and 0.0884 the second"
    if len(pairs.values) > limits.RELATED_PAIRS:
        raise QscanError(f"--kinship has over {limits.RELATED_PAIRS:,} related pairs, which is the limit: {advice}")
    if (largest := np.bincount(pairs.pedigree_labels(n)).max()) > limits.PEDIGREE_SAMPLES:
        raise QscanError(
            f"--kinship joins at least {largest:,} samples in one family, and the limit is "
            f"{limits.PEDIGREE_SAMPLES:,}: {advice}"
        )
