"""The people whom one file of related pairs names, and which genotyped sample each is."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted, some
from qscan_cli.cohort.ids import Genotyped

Person = tuple[str | None, str]  # FID, where the file has one, and ID


class Entries(NamedTuple):
    """Some of a file's pairs, by the numbers that People gave. A person's pair with themself is the diagonal."""

    first: Array
    second: Array
    kinship: Array  # 0.25 for siblings

    def where(self, mask: Array) -> "Entries":
        return Entries(*(column[mask] for column in self))

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        none = cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class People:
    """As in the other tables, the ID alone decides unless the file has it in several families."""

    def __init__(self, file: str, genotyped: Genotyped, wanted: Array) -> None:
        """`wanted` marks the genotyped samples that may be analysed."""
        self.file, self._genotyped, self._wanted = file, genotyped, wanted
        self._full_names = genotyped.full_names()
        spellings = genotyped.short_names(), self._full_names, genotyped.aliases, genotyped.names
        self._by_id = {name: k for names in spellings for k, name in enumerate(names) if name}
        self._numbers: dict[Person, int] = {}
        self._samples: list[int] = []  # the genotyped sample that each may be, or -1
        self.any_genotyped = False

    def numbers(self, people: Iterable[Person]) -> Array:
        known = self._numbers
        return np.array([known[each] if each in known else self._add(each) for each in people], np.int32)

    def _add(self, person: Person) -> int:
        family, name = person
        sample = self._by_id.get(name, -1)
        if family is not None:
            sample = self._by_id.get(f"{family}_{name}", sample)
        self._numbers[person] = len(self._samples)
        self._samples.append(sample)
        self.any_genotyped |= sample >= 0
        return self._numbers[person]

    @property
    def genotyped_ids(self) -> Collection[str]:
        """In every spelling."""
        return self._by_id.keys()

    def may_be_analysed(self, numbers: Array) -> Array:
        samples = np.array(self._samples, int)[numbers]
        return (samples >= 0) & self._wanted[samples]

    def samples(self) -> Array:
        """Of each number: the genotyped sample, or -1."""
        samples, claims = np.array(self._samples, np.int32), defaultdict(list)
        for person, number in self._numbers.items():
            if (sample := self._samples[number]) >= 0 and self._wanted[sample]:
                claims[sample].append(person)
        for sample, people in claims.items():
            if len(people) > 1:
                self._keep_one(sample, people, samples)
        return samples

    def _keep_one(self, sample: int, people: list[Person], samples: Array) -> None:
        others = [person for person in people if "{}_{}".format(*person) != self._full_names[sample]]
        if len(others) == len(people):
            raise QscanError(
                f"{self.file}: {' and '.join(map(_shown, people[:2]))} could both be the genotyped "
                f"{quoted(self._genotyped.names[sample])}; give each person one ID"
            )
        samples[[self._numbers[person] for person in others]] = -1

    def none_genotyped(self) -> QscanError:
        return QscanError(
            f"no sample in common: {self.file} has {some(map(_shown, self._numbers))} and the genotypes have "
            f"{some(map(quoted, self._genotyped.names))}; mend the IDs"
        )


def _shown(person: Person) -> str:
    return quoted(" ".join(filter(None, person)))
