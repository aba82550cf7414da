"""The header of a summary. The names of these fields are the format's keys: docs/summary-format.md."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from qscan_cli.base import limits
from qscan_cli.summaries.frames import Damage, require

Name = Annotated[str, Meta(min_length=1, max_length=limits.SUMMARY_NAME)]
Offset = Annotated[int, Meta(ge=0, le=2**62)]
Position = Annotated[int, Meta(ge=0, le=limits.POSITION)]
People = Annotated[int, Meta(ge=1, le=limits.SAMPLES)]


class Segment(Struct):
    chrom: Name  # as the genotypes spell it
    standard: Name  # as all studies do: X for chrX, and for PLINK's 23
    start: Position
    end: Position
    first_pos: Position
    last_pos: Position


class Trait(Struct):
    name: Name
    family: Literal["gaussian", "binomial"]
    transform: Name
    values_digest: Name
    residual_sd: Annotated[float, Meta(ge=1e-100, le=1e100)]
    far_from_normal: bool
    n_cases: People | None
    heritability: float | None
    histogram: Offset | None


class Group(Struct):
    """Traits that share a band."""

    covariates_digest: Name
    kinship_digest: Name | None
    n_loadings: Annotated[int, Meta(ge=0, le=2 * limits.COVARIATES)]
    index: Offset
    traits: list[Trait]


class SampleSet(Struct):
    """Traits that share their samples, and so their variants."""

    n_samples: People
    samples_digest: Name
    index: Offset
    left_out: dict[Name, Offset]  # how many variants, by cause
    groups: list[Group]


class Header(Struct):
    written_by: Name
    study: Name
    settings: dict[Name, str | float | bool | None]
    band: Annotated[int, Meta(ge=1, le=limits.BAND)]
    segments: list[Segment]
    sample_sets: list[SampleSet]

    @property
    def traits(self) -> list[Trait]:
        return [trait for each in self.sample_sets for group in each.groups for trait in group.traits]


def encode(header: Header) -> bytes:
    return msgspec.json.encode(header)


def decode(text: bytes) -> Header:
    try:
        header = msgspec.json.decode(text, type=Header)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise Damage(f"its header does not follow the format ({error})") from None
    names = [trait.name for trait in header.traits]
    require(0 < len(names) == len(set(names)) <= limits.TRAITS, "it has no trait, too many, or one twice")
    for trait in header.traits:
        needed = trait.histogram if trait.family == "gaussian" else trait.n_cases
        require(needed is not None, f"{trait.name} lacks its histogram or its number of cases")
    for each in header.segments:
        require(each.start <= each.first_pos <= each.last_pos <= each.end, "a segment's positions are out of order")
    return header
