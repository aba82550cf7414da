"""Which files are one study, and which studies have each trait."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import as_options
from qscan_cli.base.variants import site_of, trimmed
from qscan_cli.summaries.reader import Piece, SummarisedTrait, Summary

UNLIKE_SCALES = 2  # the ratio of two studies' residual standard deviations
LONGEST_SETTINGS = 1000  # characters in the log


@dataclass(eq=False)
class Study:
    files: list[Summary]
    name: str = ""

    @property
    def traits(self) -> set[str]:
        return {name for file in self.files for name in file.traits}

    @property
    def people(self) -> set[tuple[str, tuple[str, str]]]:
        """Each trait's name, with the digests of its samples and values."""
        return {(name, part.people) for file in self.files for name, part in file.traits.items()}

    def goes_with(self, other: "Study") -> bool:
        own, theirs = ({samples for _, (samples, _) in study.people} for study in (self, other))
        return not self.traits & other.traits and (self.name == other.name or bool(own & theirs))


@dataclass(frozen=True)
class Contribution:
    """What one study has of one trait."""

    study: Study
    parts: list[SummarisedTrait]  # one for each file

    @property
    def described(self) -> SummarisedTrait:
        """The part that stands for all, since they have one model."""
        return self.parts[0]

    @property
    def n_samples(self) -> int:
        return self.described.sample_set.n_samples

    def pieces(self) -> list[Piece]:
        """Its pieces, in the order of their chromosomes' standard names, and of position."""
        pieces = (piece for part in self.parts for piece in part.pieces())
        return sorted(pieces, key=lambda piece: (piece.segment.standard, piece.segment.first_pos))


class Consortium:
    """The studies of a meta-analysis, and what they have of each trait in `names`; by default, of every trait."""

    def __init__(self, summaries: Sequence[Summary], names: Sequence[str] = ()) -> None:
        self.studies = _studies(summaries)  # in the order given
        # The largest study first. Sums run in this order, so the order given cannot change a digit.
        self.traits: dict[str, list[Contribution]] = {}
        for name in _chosen_traits(summaries, names):
            contributions = [Contribution(study, parts) for study in self.studies if (parts := _parts(study, name))]
            for contribution in contributions:
                _check_one_analysis(name, contribution)
            _check_families(name, contributions)
            self.traits[name] = sorted(contributions, key=lambda own: (-own.n_samples, own.described.digest))

    def describe(self, max_maf: float) -> None:
        """Logs the studies, and warns of how they differ. `max_maf` is that of the meta-analysis."""
        for number, study in enumerate(self.studies, 1):
            paths = some(file.path for file in study.files)
            writers = some(sorted({file.header.written_by for file in study.files}))
            log.info(f"Study {number}: {study.name}, from {paths}; written by {writers}.")
            for filters in dict.fromkeys(as_options(file.header.stated_settings) for file in study.files):
                log.info(f"  Its settings: {filters[:LONGEST_SETTINGS]}")
        _warn_of_unlike_settings(self.studies, max_maf)
        for name, contributions in self.traits.items():
            by_study = {contribution.study: contribution for contribution in contributions}
            for study in self.studies:
                if study in by_study:
                    log.info(f"{name}: {_size(by_study[study])}.")
                else:
                    log.warning(f"{name}: the study {study.name} lacks this trait, so it is scanned in the others")
            _warn_of_unlike_scales(name, contributions)


def _parts(study: Study, trait: str) -> list[SummarisedTrait]:
    return [file.traits[trait] for file in study.files if trait in file.traits]


def _studies(summaries: Sequence[Summary]) -> list[Study]:
    """Files are one study if they have a trait of the same people; or different traits, and one name or set of IDs."""
    by_people: list[Study] = []
    for summary in summaries:
        own = Study([summary])
        same = [study for study in by_people if study.people & own.people]
        if not same:
            by_people.append(own)
            continue
        same[0].files += [*(file for study in same[1:] for file in study.files), summary]
        by_people = [study for study in by_people if study not in same[1:]]
    studies: list[Study] = []
    for study in by_people:
        study.name = _shared_name([file.header.study for file in study.files])
        if twin := next((earlier for earlier in studies if earlier.goes_with(study)), None):
            twin.files += study.files
        else:
            studies.append(study)
    seen = Counter[str]()
    for study in studies:
        seen[study.name] += 1
        if seen[study.name] > 1:
            log.warning(
                f"{study.files[0].path} has the name of an earlier study, {study.name}, but other samples or values, "
                "so it counts as a study of its own. Where both have variants, they must be different people"
            )
        while seen[study.name] > 1:
            study.name += f" ({seen[study.name]})"
            seen[study.name] += 1
    return studies


def _shared_name(names: Sequence[str]) -> str:
    """The stem of names that differ only in their chromosome, such as ukb.chr1 and ukb.chr2; else the first name."""
    stems = {re.sub(r"[-._ ](?i:chr)?(\d+|[XY])$", "", name) for name in names}
    return stems.pop() if len(set(names)) > len(stems) == 1 and "" not in stems else names[0]


def _chosen_traits(summaries: Sequence[Summary], asked: Sequence[str]) -> list[str]:
    """The traits asked for, in that order; if none was, all, in the order of the files."""
    present = list(dict.fromkeys(name for summary in summaries for name in summary.traits))
    names = [name for text in asked for name in ([text] if text in present else map(str.strip, text.split(",")))]
    for name in names:
        if name not in present:
            raise QscanError(f"--pheno-name: no summary has the trait {name}; they have {some(present, 30)}")
    return list(dict.fromkeys(names)) or present


def _check_one_analysis(trait: str, contribution: Contribution) -> None:
    first = contribution.described
    for other in contribution.parts:
        if other.digest != first.digest:
            model = "covariates, background, kinship, family or transform"
            what = "samples or values" if other.people != first.people else model
            raise QscanError(
                f"{first.summary.path} and {other.summary.path} are the same study, but differ in the {what} of "
                f"{trait}: give one analysis of each study"
            )
    for before, after in pairwise(contribution.pieces()):
        earlier, later = before.segment, after.segment
        if earlier.standard == later.standard and later.first_pos <= earlier.last_pos:
            raise QscanError(
                f"{before.path} and {after.path} are the same study twice: they have the same samples and values of "
                f"{trait}, and overlap in {later.chrom}:{later.first_pos}-{min(earlier.last_pos, later.last_pos)}"
            )


def _check_families(trait: str, contributions: Sequence[Contribution]) -> None:
    by_family = defaultdict[str, list[str]](list)
    for contribution in contributions:
        by_family[contribution.described.trait.family].append(contribution.study.name)
    if len(by_family) > 1:
        listed = " and ".join(f"{family} in {some(studies)}" for family, studies in by_family.items())
        raise QscanError(f"{trait} is {listed}: all the studies must use one --family")


def _size(contribution: Contribution) -> str:
    trait = contribution.described.trait
    detail = count(trait.n_cases, "case") if trait.n_cases else f"residual standard deviation {trait.residual_sd:.4g}"
    kinship = "" if trait.heritability is None else f"; with kinship, heritability {trait.heritability:.3f}"
    return f"{contribution.study.name} has {count(contribution.n_samples, 'sample')}; {detail}{kinship}"


def _warn_of_unlike_settings(studies: Sequence[Study], max_maf: float) -> None:
    stricter: dict[str, float] = {}
    conditioned: set[frozenset[int]] = set()  # by position, since studies may spell the other parts differently
    for study in studies:
        for settings in (file.header.settings for file in study.files):
            if settings.max_maf is not None and settings.max_maf < max_maf:
                stricter[study.name] = settings.max_maf
            sites = filter(None, map(site_of, (settings.condition or "").split(",")))
            conditioned.add(frozenset(trimmed(site.pos, site.ref, site.alt)[0] for site in sites))
    for name, own in stricter.items():
        log.warning(
            f"the study {name} had --max-maf {own:g}, so variants that are commoner there leave all the studies"
        )
    if len(conditioned) > 1 and frozenset() in conditioned:
        log.warning("only some of the studies had --condition, so the others still carry the known variants' signals")
    elif len(conditioned) > 1:
        log.warning("the studies had different variants as --condition, so some still carry a known variant's signal")


def _warn_of_unlike_scales(trait: str, contributions: Sequence[Contribution]) -> None:
    records = {contribution.study.name: contribution.described.trait for contribution in contributions}
    by_scale = sorted(records, key=lambda study: records[study].residual_sd)
    least, most = records[by_scale[0]].residual_sd, records[by_scale[-1]].residual_sd
    if most > UNLIKE_SCALES * least:
        log.warning(
            f"{trait} is on very different scales: its residuals have a standard deviation of {least:.3g} in "
            f"{by_scale[0]} and {most:.3g} in {by_scale[-1]}. If the units differ, the first "
            "gets too much weight and the effects are wrong: use one unit, or one --transform, at all the studies"
        )
    if len({record.transform for record in records.values()}) > 1:
        listed = (f"{record.transform} in {study}" for study, record in records.items())
        log.warning(f"{trait}: the studies differ in --transform ({some(listed, 10)}), so their scales may differ")
