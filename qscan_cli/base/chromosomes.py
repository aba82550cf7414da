"""The several names that one chromosome goes by."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

AFTER_THE_AUTOSOMES = ("X", "Y", "XY", "MT")
PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
PARTS_OF_X = ("XY", "PAR1", "PAR2")  # the pseudo-autosomal regions, which PLINK keeps as chromosomes of their own


@dataclass(frozen=True)
class Chromosomes:
    """The chromosomes of a study's genotypes, and which of them a name from elsewhere means. An exact name wins."""

    present: tuple[str, ...] = ()  # as the files spell them, as far as they are known
    coded: bool = False  # the format may write X as 23, as PLINK and BGEN do

    def including(self, more: Iterable[str], coded: bool = False) -> "Chromosomes":
        return Chromosomes(tuple(dict.fromkeys([*self.present, *more])), self.coded or coded)

    @cached_property
    def _bare(self) -> set[str]:
        return set(map(bare, self.present))

    @cached_property
    def _codes(self) -> dict[str, str]:
        """PLINK's codes apply only where the names allow it: in cattle and dogs, 23 is an autosome."""
        names = set(map(standard, self.present))
        has_more_autosomes = any(name.isdecimal() and int(name) > 26 for name in names)
        has_both = any(code in names and name in names for code, name in PLINK_CODES.items())
        return PLINK_CODES if self.coded and not has_more_autosomes and not has_both else {}

    def decoded(self, chrom: str) -> str:
        return self._codes.get(standard(chrom), standard(chrom))

    def means(self, name: str, chrom: str) -> bool:
        """Whether a name, as in --region, stands for this chromosome of the genotypes."""
        return bare(name) == bare(chrom) if bare(name) in self._bare else self.decoded(name) == self.decoded(chrom)

    def is_part_of(self, name: str, chrom: str) -> bool:
        return self.decoded(name) == "X" and self.decoded(chrom) in PARTS_OF_X

    def covers(self, name: str, chrom: str) -> bool:
        """Whether a variant's place on `name` may be on this chromosome. X includes its pseudo-autosomal regions."""
        return self.means(name, chrom) or self.is_part_of(name, chrom)

    def find(self, chrom: str, names: Iterable[str]) -> list[str]:
        """Pick another file's names for this chromosome of the genotypes: the exact ones, if there are any."""
        names = list(names)
        exact = [name for name in names if bare(name) == bare(chrom)]
        same = [name for name in names if self.decoded(name) == self.decoded(chrom)]
        return exact or same or [name for name in names if self.is_part_of(name, chrom)]


def bare(chrom: str) -> str:
    """`chr1`, `1` and UK Biobank's `01` have one bare name."""
    name = chrom[3:] if chrom[:3].lower() == "chr" else chrom
    if name[:1] == "0" and (len(name) == 2 or name.isdecimal()):
        name = name[:-1].lstrip("0") + name[-1]
    return name.upper() if name.upper() in ("M", *AFTER_THE_AUTOSOMES, *PARTS_OF_X) else name


def standard(chrom: str) -> str:
    """Return one name for `chr20` and `20`, and one for `M` and `MT`."""
    name = bare(chrom)
    return "MT" if name == "M" else name


def is_usual(chrom: str) -> bool:
    """Whether it is a name that the genotypes would be expected to have, were they of the whole genome."""
    return standard(chrom).isdecimal() or standard(chrom) in (*AFTER_THE_AUTOSOMES, *PARTS_OF_X)


def may_be_haploid(chrom: str) -> bool:
    return not standard(chrom).isdecimal() or standard(chrom) in PLINK_CODES


def genome_order(chrom: str) -> tuple[int, list[str]]:
    """A sort key: 1, 2, ..., 22, X, Y, MT, and then the others."""
    name = standard(chrom)
    if name.isdecimal():
        group = 0
    elif name in AFTER_THE_AUTOSOMES:
        group = 1 + AFTER_THE_AUTOSOMES.index(name)
    else:
        group = 1 + len(AFTER_THE_AUTOSOMES)
    return group, [word.zfill(20) if word.isdecimal() else word for word in re.split(r"(\d+)", name)]
