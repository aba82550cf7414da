"""VEP's CSQ and SnpEff's ANN: an item for each allele and transcript, with sub-fields between bars."""

import re
from collections.abc import Sequence

LISTED = re.compile(r"(?:Format|annotations): *'?([^'\"]*\|[^'\"]*)")
ALLELE, ALLELE_NUMBER = "Allele", "ALLELE_NUM"
NO_BASES = "-"
ONLY_IN_SNPEFF = "Annotation"


def by_allele(text: str, names: list[str], wanted: str, ref: str, alts: Sequence[str]) -> list[list[str]]:
    """For each ALT allele, the `wanted` sub-field of its items; or the whole items, if that is no sub-field."""
    items = [(item, item.split("|")) for item in text.split(",")]

    def column(name: str) -> list[str]:
        at = names.index(name)
        return [cells[at] if at < len(cells) else "" for _, cells in items]

    # A record that was split keeps the items of its former alleles, with their former numbers.
    if len(alts) > 1 and ALLELE_NUMBER in names:
        alleles = column(ALLELE_NUMBER)
        spellings = [str(k) for k in range(1, len(alts) + 1)]
    else:
        alleles = [allele.upper() for allele in column(ALLELE)]
        spellings = [alt.upper() for alt in alts]  # as SnpEff has them
        if ONLY_IN_SNPEFF not in names:
            spellings = _veps_spellings(ref.upper(), spellings, set(alleles))
    values = column(wanted) if wanted in names else [item for item, _ in items]
    return [[value for value, allele in zip(values, alleles, strict=True) if allele == own] for own in spellings]


def sub_fields(description: str) -> list[str]:
    """The sub-fields that the Description of CSQ or ANN lists; none for any other key."""
    match = LISTED.search(description)
    names = [name.strip() for name in match[1].split("|")] if match else []
    return names if ALLELE in names else []


def _veps_spellings(ref: str, alts: list[str], found: set[str]) -> list[str]:
    """VEP drops a first base that all the alleles share, or with --minimal all that each shares with REF. The way
    that fits the most alleles is taken."""
    if len(alts) == len(found) == 1 and alts[0].startswith("<"):  # VEP has words for these, such as "deletion"
        return list(found)
    shares_first = all(alt[0] == ref[0] for alt in alts if alt != "*")
    without_first = [alt[1:] or NO_BASES if shares_first and alt != "*" else alt for alt in alts]
    minimal = [_minimal(ref, alt) or NO_BASES for alt in alts]
    return max((without_first, alts, minimal), key=lambda spellings: len(found.intersection(spellings)))


def _minimal(ref: str, alt: str) -> str:
    while len(ref) > 1 and len(alt) > 1 and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    while ref and alt and ref[0] == alt[0]:
        ref, alt = ref[1:], alt[1:]
    return alt
