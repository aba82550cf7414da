"""From the tables to each trait's samples, values and design matrix, with an account of every sample."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError, UnusableTrait, some
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs, Survival
from qscan_cli.base.trait_info import Digests
from qscan_cli.base.trait_log import tell, warn
from qscan_cli.cohort.backgrounds import BackgroundFile, chromosomes_of
from qscan_cli.cohort.coding import Coded, check_sentinels, code_trait
from qscan_cli.cohort.columns import read_columns, warn_of_near_twins
from qscan_cli.cohort.design import LEAST_SAMPLES, Covariate, Design, build_design, separated
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.known_variants import KnownVariants
from qscan_cli.cohort.lists import SampleFinder
from qscan_cli.cohort.relatives import Relatives, describe
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.cohort.survival import Observed, read_follow_up
from qscan_cli.cohort.tables import Chosen, SampleTables, no_such_column
from qscan_cli.files import oxford
from qscan_cli.stats.families import AUTO, OF_SURVIVAL, FamilyChoice, family_named
from qscan_cli.stats.family import Family
from qscan_cli.stats.hazards import FollowUp
from qscan_cli.stats.kinship import Kinship

LARGEST_VALUE = 1e100  # of a trait, and the inverse of its least range: sums of squares must fit in a float
KEPT_DESIGN_BYTES = 32 << 20  # beside the latest design
FAR_OUT = 1000  # times the range of a covariate's middle nine tenths


@dataclass(frozen=True)
class Trait:
    name: str
    family: Family
    samples: Array  # indexes of the genotyped samples, in the order of their sorted IDs
    y: Array
    design: Design
    digests: Digests
    kinship: Kinship | None = None
    scores: Array | None = None  # (n, k): its background, standardised, where the design is without it
    follow_up: FollowUp | None = None  # of a time to an event, whose y are the times
    has_background: bool = False  # as in TraitInfo, like the next
    background_chromosomes: tuple[str, ...] | None = None

    @property
    def shares_covariance(self) -> bool:
        """Whether its Σ is that of every such trait with the same samples and covariates."""
        return self.family.is_linear and self.kinship is None


class Loss(NamedTuple):
    cause: str
    samples: Array  # a mask of the genotyped ones
    was_asked_for: bool = False


class _Lost(NamedTuple):
    """Some samples that a trait lost."""

    number: int
    cause: str
    examples: str

    def __str__(self) -> str:
        return f"{self.number:,} {self.cause} ({self.examples})"


class Cohort:
    """The tables' traits, covariates and lists of samples, read and checked."""

    def __init__(self, inputs: Inputs, families: FamilyChoice, genotyped: Genotyped) -> None:
        tables = SampleTables(inputs, genotyped)
        self.genotyped = tables.genotyped
        self.rows = {name: (table.name, table.rows) for name, table in tables.traits.items()}  # by trait, in order
        self.coded: dict[str, Coded | UnusableTrait] = {}  # with a value for each genotyped sample
        self.followed: dict[str, Observed] = {}  # the traits of --survival
        self.covariates: list[Covariate] = []
        self.losses: list[Loss] = []  # to the covariates
        self.asked_losses: list[Loss] = []
        self._read_traits(tables, families, inputs.times_to_events)
        self._read_covariates(tables)
        usable = [name for name, coded in self.coded.items() if isinstance(coded, Coded)]
        self.backgrounds = [
            BackgroundFile(path, usable, self.genotyped, inputs.id_col, tables.missing) for path in inputs.background
        ]
        self.losses += [Loss(f"not in {file.name}", file.absent) for file in self.backgrounds]
        tables.missing.warn_of_unmet()
        if inputs.keep or inputs.remove:
            self._read_lists(inputs, SampleFinder(self.genotyped, tables.fids))

    def _read_traits(self, tables: SampleTables, families: FamilyChoice, times: Mapping[str, Survival]) -> None:
        columns = [name for table in tables.pheno for name in table.value_names]
        if unknown := [name for name in families.by_trait if name not in columns]:
            raise no_such_column("--family", unknown[0], " or ".join(table.name for table in tables.pheno), columns)
        others = {name: table for name, table in tables.traits.items() if name not in times}
        if named := [name for name in others if (family := families.of(name)) and family.needs_follow_up]:
            raise CallError(f"a time to an event is given as --survival {named[0]},EVENT, and not by --family")
        for name in (name for name in tables.traits if name in times):
            if families.by_trait.get(name, OF_SURVIVAL) not in (OF_SURVIVAL, AUTO):
                raise CallError(f"--survival makes {name} a time to an event, so it takes no --family")
            try:
                self.followed[name] = observed = read_follow_up(tables, times[name])
            except UnusableTrait as error:
                self.coded[name] = error
            else:
                self.coded[name] = Coded(observed.follow_up.times, family_named(OF_SURVIVAL), observed.coding)
        for table, names in _by_table(others).items():
            for column in read_columns(table, names, tables.missing):
                try:
                    coded = code_trait(table, column, families.of(column.name))
                    self.coded[column.name] = coded._replace(values=table.by_sample(coded.values))
                except UnusableTrait as error:
                    self.coded[column.name] = error

    def _read_covariates(self, tables: SampleTables) -> None:
        for table, names in _by_table(tables.covariates).items():
            discrete = [name for name, kind in table.oxford_types.items() if kind == oxford.DISCRETE]
            self.losses.append(Loss(f"not in {table.name}", table.rows < 0))
            for column in read_columns(table, names, tables.missing, as_text=[*tables.categorical, *discrete]):
                if np.isnan(column.values).all():
                    raise QscanError(f"{table.name}: the covariate {column.name} has no values")
                if column.levels is None:
                    check_sentinels(table, column)
                warn_of_near_twins(column)
                values = table.by_sample(column.values)
                self.covariates.append(Covariate(column.name, values, column.levels))
                self.losses.append(Loss(f"missing {column.name}", np.isnan(values)))

    def _read_lists(self, inputs: Inputs, finder: SampleFinder) -> None:
        if inputs.keep:
            self.asked_losses.append(Loss("not in --keep", ~finder.listed(inputs.keep), was_asked_for=True))
        if inputs.remove:
            removed = np.any([finder.listed(path) for path in inputs.remove], axis=0)
            self.asked_losses.append(Loss("in --remove", removed, was_asked_for=True))

    def candidates(self) -> Array:
        """Marks the genotyped samples that have some trait, and that neither a list nor a covariate leaves out."""
        marked = np.zeros(len(self.genotyped.names), bool)
        for coded in self.coded.values():
            if isinstance(coded, Coded):
                marked |= ~np.isnan(coded.values)
        for loss in (*self.asked_losses, *self.losses):
            marked &= ~loss.samples
        return marked


class TraitBuilder:
    """Joins a cohort with its relatives and known variants, which come later since they may take long to read."""

    def __init__(self, cohort: Cohort, relatives: Relatives | None, known: KnownVariants) -> None:
        self._cohort = cohort
        self._relatives = relatives
        variants = [Covariate(name, doses, is_variant=True) for name, doses in known.doses.items()]
        self._covariates = cohort.covariates + variants
        self._losses = cohort.losses + ([] if known.absent is None else [Loss("not in --condition-file", known.absent)])
        ids = list(zip(cohort.genotyped.aliases, cohort.genotyped.names, strict=True))
        self._order = np.array(sorted(range(len(ids)), key=ids.__getitem__))
        self._designs: dict[bytes, tuple[Array, Design, Kinship | None, Digests]] = {}  # by the traits' samples
        self._far_out: set[str] = set()  # the covariates that have had their warning

    def trait(self, name: str) -> Trait:
        if isinstance(coded := self._cohort.coded[name], UnusableTrait):
            raise coded
        table, rows = self._cohort.rows[name]
        y, observed = coded.values, self._cohort.followed.get(name)
        scores = [file.scores[name] for file in self._cohort.backgrounds if name in file.scores]
        losses = [
            *self._cohort.asked_losses,
            Loss(f"not in {table}", rows < 0),
            *self._losses,
            Loss("missing the trait", np.isnan(y)),
            *(Loss(*loss) for loss in (observed.losses.items() if observed else ())),
            *(Loss(f"missing {score.name}", np.isnan(score.values)) for score in scores),
        ]
        try:
            samples, account, wanted = self._samples(name, coded.family, y, losses)
            samples, design, kinship, digests = self._design(samples)
            trait = Trait(
                name,
                coded.family,
                samples,
                y[samples],
                design,
                digests,
                kinship,
                None,
                observed and observed.follow_up[samples],
                has_background=bool(self._cohort.backgrounds),
                background_chromosomes=chromosomes_of(self._cohort.backgrounds),
            )
            trait = self._with_background(trait, [score for score in scores if np.ptp(score.values[samples])])
        except UnusableTrait as error:
            raise UnusableTrait(f"trait {name}: {error}") from None
        self._describe(trait, coded.coding, account, len(rows))
        if 2 * len(samples) < wanted:
            warn(name, f"over half of the genotyped samples are lost; {len(samples):,} of {wanted:,} are left")
        y = trait.y
        if follow_up := trait.follow_up:
            y = np.concatenate([y, follow_up.events, [] if follow_up.entries is None else follow_up.entries])
        return replace(trait, digests=replace(trait.digests, values=_digest(y)))

    def _describe(self, trait: Trait, coding: str, account: Sequence[_Lost], n_genotyped: int) -> None:
        name, n, design = trait.name, len(trait.samples), trait.design
        kind, cells = trait.family.name, {"family": trait.family.name}
        if coding:
            n_cases = int((trait.follow_up.events if trait.follow_up else trait.y).sum())
            cases = f"{n_cases:,} cases and {n - n_cases:,} controls"
            cases = f"{count(n_cases, 'event')} and {n - n_cases:,} censored" if trait.follow_up else cases
            kind += f"; {cases} ({coding})"
            cells |= {"cases": f"{n_cases:,}", "coding": coding}
        tell(name, f"{kind}.", cells)
        analysed = f"{n:,} of {count(n_genotyped, 'genotyped sample')} analysed"
        cells = {"samples": f"{n:,}"} | {lost.cause: f"{lost.number:,}" for lost in account}
        tell(name, f"{'; '.join([analysed, *map(str, account)])}.", cells)
        dropped = f"; dropped {', '.join(design.dropped)}" if design.dropped else ""
        apart = "" if trait.scores is None else "; its background is regressed out"
        tell(name, f"covariates {', '.join(design.names) or 'none'}{dropped}{apart}.")
        if self._relatives:
            pairs = len(trait.kinship.pairs.values) if trait.kinship else 0
            tell(name, f"{describe(trait.kinship)}.", {"related pairs": f"{pairs:,}"})

    def _with_background(self, trait: Trait, scores: Sequence[Covariate]) -> Trait:
        if not scores:
            return trait
        digest = _digest("".join(sorted(_digest(score.values[trait.samples]) for score in scores)))
        trait = replace(trait, digests=replace(trait.digests, background=digest))
        if trait.shares_covariance:
            return replace(trait, scores=build_design(scores, trait.samples).matrix[:, 1:])
        return replace(trait, design=build_design([*self._covariates, *scores], trait.samples))

    def _samples(self, name: str, family: Family, y: Array, losses: Sequence[Loss]) -> tuple[Array, list[_Lost], int]:
        """Returns the samples analysed, by rank; an account of the others; and how many the sample lists left."""
        names = self._cohort.genotyped.names
        left = np.ones(len(y), bool)
        account = []
        wanted = len(y)
        for loss in losses:
            if len(lost := np.flatnonzero(left & loss.samples)):
                account.append(_Lost(len(lost), loss.cause, some(names[j] for j in lost[:10].tolist())))
                wanted -= len(lost) if loss.was_asked_for else 0
                left &= ~loss.samples
        samples = self._order[left[self._order]]
        if len(samples) < LEAST_SAMPLES:
            raise UnusableTrait(
                f"too few samples: {len(samples)} are left of {len(y):,} ({'; '.join(map(str, account)) or 'all'})"
            )
        if not family.needs_follow_up:  # all may have one time, at which some have an event
            _check_range(y, samples, names)
        while found := separated(self._covariates, samples, y[samples], family):
            cause, members = found
            warn(name, f"{count(int(members.sum()), 'sample')} left out, because {cause}")
            account.append(_Lost(int(members.sum()), f"because {cause}", some(names[j] for j in samples[members])))
            samples = samples[~members]
        return samples, account, wanted

    def _design(self, samples: Array) -> tuple[Array, Design, Kinship | None, Digests]:
        """Gives what the traits of these samples share. The digests are as yet without a trait's values."""
        key = hashlib.sha256(samples.data).digest()
        if key not in self._designs:
            if sum(design.matrix.nbytes for _, design, *_ in self._designs.values()) > KEPT_DESIGN_BYTES:
                self._designs.clear()
            columns = sorted(_digest(column.values[samples]) + "c" * bool(column.levels) for column in self._covariates)
            ids = "\n".join(map(self._cohort.genotyped.aliases.__getitem__, samples.tolist()))
            kinship, of_kinship = self._relatives.among(samples) if self._relatives else (None, None)
            digests = Digests(samples=_digest(ids), covariates=_digest("".join(columns)), values="", kinship=of_kinship)
            for covariate in self._cohort.covariates:
                if covariate.name not in self._far_out and _warn_of_far_value(
                    covariate, samples, self._cohort.genotyped.names
                ):
                    self._far_out.add(covariate.name)
            self._designs[key] = samples, build_design(self._covariates, samples), kinship, digests
        return self._designs[key]


def _check_range(y: Array, samples: Array, names: Sequence[str]) -> None:
    values = y[samples]
    furthest = samples[np.argmax(np.abs(values))]
    if abs(y[furthest]) > LARGEST_VALUE:
        raise UnusableTrait(
            f"{names[furthest]} has the value {y[furthest]:g}, which is too large to compute with; "
            "mend it, name it with --missing-code, or rescale the trait"
        )
    if np.ptp(values) == 0:
        raise UnusableTrait(f"it is constant in the {len(samples):,} samples that are left")
    if np.ptp(values) < 1 / LARGEST_VALUE:
        raise UnusableTrait(f"its values, none beyond {y[furthest]:g}, are too small to compute with; rescale it")


def _warn_of_far_value(covariate: Covariate, samples: Array, names: Sequence[str]) -> bool:
    """Beside one far value, a covariate's other values are all alike. Returns whether there is one."""
    if covariate.levels:
        return False
    values = covariate.values[samples]
    low, high = np.quantile(values, [0.05, 0.95], method="nearest").tolist()
    furthest = int(np.argmax(np.abs(values / 2 - low / 2)))
    if not 0 < FAR_OUT * (high - low) < abs(float(values[furthest]) - low):
        return False
    log.warning(
        f"{names[samples[furthest]]} has the {covariate.name} {values[furthest]:g}, where most have {low:g} to "
        f"{high:g}, so that covariate adjusts for little else; mend the value, or name it with --missing-code"
    )
    return True


def _by_table(chosen: Chosen) -> dict[SampleTable, list[str]]:
    return {table: [name for name in chosen if chosen[name] is table] for table in dict.fromkeys(chosen.values())}


def _digest(data: Array | str) -> str:
    if not isinstance(data, str):  # one form for -0.0 and 0.0, and for every NaN
        return hashlib.sha256(np.where(np.isnan(data), np.inf, data + 0.0).astype("<f8").data).hexdigest()[:16]
    return hashlib.sha256(data.encode(errors="backslashreplace")).hexdigest()[:16]
