"""Counts what each join of two inputs matched, and warns where that is implausible.

A join has parts: chromosomes, files or terms. Saved scans store the counts, so that a merge can judge them.
"""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, SupportsInt

from qscan_cli.base.errors import quoted, some
from qscan_cli.base.log import log

REFSEQ_CHROMOSOME = re.compile(r"NC_0000(\d\d)(\.\d+)?")
PARTS_SHOWN = 25


class Rule(NamedTuple):
    """A part is implausible if too little of it matched, though enough was tried or another spelling would match."""

    finding: str  # it follows the join's subject in the warning
    least_share: float = 0  # more than this must match
    enough: int = 1
    is_beside_others: bool = False  # some other part must have matched; else a broader join gives the warning
    is_even: bool = False  # then `enough` counts the matches that the other parts lead one to expect


BUILD = "are the chromosomes' names and the genome build those of the genotypes?"
RULES = {
    "terms": Rule(": no variant has the term {parts}. Is it spelt as the data have it?"),
    "files": Rule(": nothing in {parts} matches a variant. Are its IDs, chromosomes and genome build theirs?"),
    "sites": Rule(" matches no variant on {parts}: " + BUILD, enough=10, is_beside_others=True),
    "annotation": Rule(" reaches no variant on {parts}, though it does elsewhere: " + BUILD, enough=20, is_even=True),
    "alleles": Rule(
        " spells alleles of one record alike, as two deletions that are both `-`, so each has the annotations of both "
        "({tried:,} on {parts}). Run VEP after `bcftools norm -m-`, or keep such records whole and give CSQ ALLELE_NUM"
    ),
    "near terms": Rule(" the variants that have {parts}, which is nearly one of its terms. If it is meant, add it"),
    "insertions": Rule(
        ": only {matched:,} of {tried:,} {parts} match. Where REF is `-`, the position must be that of the base before",
        least_share=0.5,
        enough=3,
    ),
    "listed": Rule(
        ": only {matched:,} of its {tried:,} variants on {parts} are in the genotypes. Do the IDs match? One of the "
        "form CHROM:POS:REF:ALT is looked for only at that position",
        least_share=0.5,
    ),
    "genes": Rule(" has no gene on {parts}: are its chromosomes named otherwise?"),
    "samples": Rule(": only {matched:,} of {tried:,} {parts}. Do the IDs match?", least_share=0.5),
    "spellings": Rule(" lacks {tried:,} {parts}, but has nearly the same IDs. Are they misspelt?"),
    "minor alleles": Rule(
        ", REF is the minor allele of nearly every variant on {parts} (all but {matched:,} of {tried:,}), so REF and "
        "ALT are probably swapped, and will not match those of lists, annotations and other studies",
        least_share=0.25,
        enough=20,
    ),
    "most REFs": Rule(
        " have different REF alleles at most of their shared positions on {parts} ({matched:,} of {tried:,} agree)",
        least_share=0.5,
        enough=10,
    ),
    "some REFs": Rule(
        " have different REF alleles at many of their shared positions on {parts} ({matched:,} of {tried:,} agree), "
        "and those variants are not pooled: is a part of one on the other strand, or of another genome build?",
        least_share=0.85,
        enough=30,
    ),
    "studies": Rule(
        " share almost no common sites on {parts} ({matched:,} of {tried:,}), so they probably differ in genome build; "
        "if they do, the regions mean nothing",
        least_share=0.1,
        enough=10,
    ),
}


@dataclass
class Join:
    rule: str  # in RULES
    tried: Counter[str] = field(default_factory=Counter)  # by part
    matched: Counter[str] = field(default_factory=Counter)
    hints: dict[str, tuple[str, str]] = field(default_factory=dict)  # a name that fails, and the other side's nearest

    def count(self, part: str, tried: SupportsInt, matched: SupportsInt) -> None:
        self.tried[part] += int(tried)
        self.matched[part] += int(matched)

    def hint(self, part: str, name: str, others: Iterable[str]) -> None:
        """Notes which of the other side's names is nearest to one that did not match."""
        known = [self.hints[part][1]] if part in self.hints and self.hints[part][0] == name else []
        if found := nearest(name, [*known, *others]):
            self.hints[part] = name, found

    def implausible(self) -> Iterator[str]:
        rule = RULES[self.rule]
        if rule.is_beside_others and not self.matched.total():
            return
        rate = self.matched.total() / max(1, sum(self.tried[part] for part in +self.matched)) if rule.is_even else 1
        for part, tried in self.tried.items():
            is_telling = tried * rate >= rule.enough or part in self.hints
            if is_telling and self.matched[part] <= rule.least_share * tried:
                yield part

    def finding(self) -> str | None:
        if not (parts := list(self.implausible())):
            return None
        matched, tried = (sum(counts[part] for part in parts) for counts in (self.matched, self.tried))
        hints = [self.hints[part] for part in parts if part in self.hints]
        nearly = some((f"{quoted(other)} for {quoted(name)}" for name, other in hints), 5)
        finding = RULES[self.rule].finding.format(parts=some(parts, PARTS_SHOWN), matched=matched, tried=tried)
        return f"{finding} The nearest is {nearly}" if nearly else finding


@dataclass
class Joins:
    by_subject: dict[str, Join] = field(default_factory=dict)

    def of(self, subject: str, rule: str) -> Join:
        """The subject begins the warning, as `--exclude bad.bed` does."""
        if subject not in self.by_subject:
            self.by_subject[subject] = Join(rule)
        return self.by_subject[subject]

    def merge(self, other: "Joins") -> None:
        for subject, theirs in other.by_subject.items():
            own = self.of(subject, theirs.rule)
            for part, tried in theirs.tried.items():
                own.count(part, tried, theirs.matched[part])
            for part, (name, found) in theirs.hints.items():
                own.hint(part, name, [found])

    def warn(self) -> None:
        for subject, join in self.by_subject.items():
            if finding := join.finding():
                log.warning(subject + finding)


def nearest(name: str, others: Iterable[str]) -> str | None:
    """Finds the name that was probably meant. Names with digits, as IDs and chromosomes are, must be spelt alike."""
    others = sorted(set(others) - {name, ""})
    own = skeleton(name)
    if alike := [other for other in others if skeleton(other) == own]:
        return alike[0]
    if len(name) < 4 or re.fullmatch(r"\D{0,5}[\d._-]+|(?i:chr).*", name):
        return None
    others = [other for other in others if re.findall(r"\d+", skeleton(other)) == re.findall(r"\d+", own)]
    longer = [other for other in others if own in skeleton(other)]
    return next(iter(difflib.get_close_matches(name, longer or others, 1, 0 if longer else 0.7)), None)


def skeleton(name: str) -> str:
    """Strips what people's spellings differ in: case, punctuation, leading zeros, `chr`, and a spreadsheet's `.0`."""
    if refseq := REFSEQ_CHROMOSOME.fullmatch(name):
        name = {"23": "X", "24": "Y"}.get(refseq[1], refseq[1])
    name = re.sub(r"^chr(om(osome)?)?|\.0$", "", name.strip().casefold())
    return re.sub(r"[\W_]", "", re.sub(r"(?<!\d)0+(?=\d)", "", name))
