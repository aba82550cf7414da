"""From the tables to each trait's samples, values and design matrix, with an account of every sample."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.log import count, log
from qscan_cli.base.settings import Inputs
from qscan_cli.cohort.coding import check_sentinels, code_trait
from qscan_cli.cohort.design import LEAST_SAMPLES, Covariate, Design, build_design, separated
from qscan_cli.cohort.known_variants import KnownVariants
from qscan_cli.cohort.samples import Genotyped, listed, match_rows
from qscan_cli.cohort.table import Table


@dataclass(frozen=True)
class Digests:
    """They tell analyses apart without holding any sample's data."""

    samples: str
    covariates: str
    values: str


@dataclass(frozen=True)
class Trait:
    name: str
    family: str
    samples: Array  # indexes of the genotyped samples, in the order of their sorted IDs
    y: Array
    design: Design
    digests: Digests


class _Designs:
    """Traits with the same samples share one design matrix."""

    def __init__(self, covariates: Sequence[Covariate], ids: Sequence[str]) -> None:
        self.covariates, self._ids = covariates, ids
        self._built: dict[bytes, tuple[Design, Digests]] = {}

    def of(self, samples: Array) -> tuple[Design, Digests]:
        """The digests are as yet without a trait's values."""
        key = hashlib.sha256(samples.data).digest()
        if key not in self._built:
            columns = sorted(_digest(each.values[samples]) + ("c" if each.levels else "") for each in self.covariates)
            ids = "\n".join(self._ids[k] for k in samples.tolist())
            digests = Digests(samples=_digest(ids), covariates=_digest("".join(columns)), values="")
            self._built[key] = build_design(self.covariates, samples), digests
        return self._built[key]


class Cohort:
    """Reads and checks the tables. `traits` then adds the conditioning variants, which may take long to find."""

    def __init__(self, inputs: Inputs, family: str, genotyped: Genotyped) -> None:
        shared = bool(inputs.covars) and _same_file(inputs.pheno, inputs.covars or "")
        if shared and not (inputs.pheno_name and inputs.covar_name):
            raise CallError("--pheno and --covars are one file, so give both --pheno-name and --covar-name")
        table = Table(inputs.pheno, inputs.id_col, inputs.missing_code)
        names = table.choose(inputs.pheno_name, "--pheno-name")
        if len(names) > limits.TRAITS:
            raise QscanError(
                f"{table.name} has {len(names):,} traits, over the limit of {limits.TRAITS:,}: use --pheno-name"
            )
        rows = match_rows(table, genotyped)
        self._coded = {
            column.name: code_trait(table, column, family, rows[rows >= 0]) for column in table.columns(names)
        }
        self._rows, self._names = rows, genotyped.names
        self._ids = [table.ids[row] if row >= 0 else "" for row in rows.tolist()]
        if len(set(self._ids) - {""}) < np.count_nonzero(rows >= 0):  # IIDs that repeat across families
            self._ids = list(genotyped.full_names())
        self._causes = [(f"not in {table.name}", rows < 0)]
        self._covariates: list[Covariate] = []
        if inputs.covars:
            covars = table if shared else Table(inputs.covars, inputs.id_col, inputs.missing_code)
            self._read_covariates(inputs, covars, rows if shared else match_rows(covars, genotyped, self._ids))
        self._asked = []
        if inputs.keep:
            self._asked.append(("not in --keep", ~listed(inputs.keep, genotyped, self._ids)))
        if inputs.remove:
            removed = np.any([listed(path, genotyped, self._ids) for path in inputs.remove], axis=0)
            self._asked.append(("in --remove", removed))

    def _read_covariates(self, inputs: Inputs, table: Table, rows: Array) -> None:
        names = table.choose(inputs.covar_name, "--covar-name")
        if len(names) > limits.COVARIATES:
            raise QscanError(f"{table.name} has {len(names):,} covariates, over the limit of {limits.COVARIATES:,}")
        categorical = table.choose(inputs.categorical, "--categorical") if inputs.categorical else []
        if unused := [name for name in categorical if name not in names]:
            raise CallError(f"--categorical names {some(unused)}, which --covar-name leaves out")
        self._causes.append((f"not in {table.name}", rows < 0))
        for column in table.columns(names, categorical):
            if np.isnan(column.values).all():
                raise QscanError(f"{table.name}: the covariate {column.name} has no values")
            if column.levels is None:
                check_sentinels(table, column)
            elif len({level.lower() for level in column.levels}) < len(column.levels):
                log.warning(f"{column.name} has categories that differ only in letter case: {some(column.levels, 8)}")
            values = np.where(rows < 0, np.nan, column.values[rows])
            self._covariates.append(Covariate(column.name, values, column.levels))
            self._causes.append((f"missing {column.name}", np.isnan(values)))

    def traits(self, known: KnownVariants) -> Iterator[Trait]:
        covariates = self._covariates + [Covariate(name, doses, is_variant=True) for name, doses in known.doses.items()]
        causes = self._causes + ([] if known.absent is None else [("not in --condition-file", known.absent)])
        order = np.array(sorted(range(len(self._ids)), key=lambda k: (self._ids[k], self._names[k])))
        designs = _Designs(covariates, self._ids)
        for name in self._coded:
            try:
                yield self._trait(name, causes, order, designs)
            except QscanError as error:
                raise QscanError(f"trait {name}: {error}") from None

    def _trait(self, name: str, causes: Sequence[tuple[str, Array]], order: Array, designs: _Designs) -> Trait:
        """`causes` say who is left out and why, and `order` ranks all the genotyped samples."""
        values, family, coding = self._coded[name]
        y = np.where(self._rows < 0, np.nan, values[self._rows])
        left, account, wanted = np.ones(len(y), bool), [], len(y)
        for k, (cause, gone) in enumerate([*self._asked, *causes, ("missing the trait", np.isnan(y))]):
            if len(lost := np.flatnonzero(left & gone).tolist()):
                account.append(f"{len(lost):,} {cause} ({some(self._names[j] for j in lost)})")
                wanted -= len(lost) if k < len(self._asked) else 0
                left &= ~gone
        samples = order[left[order]]
        if len(samples) < LEAST_SAMPLES:
            raise QscanError(f"too few samples: {len(samples)} are left of {len(y):,} ({'; '.join(account) or 'all'})")
        if np.ptp(y[samples]) == 0:
            raise QscanError(f"it is constant in the {len(samples):,} samples that are left")
        while family != "gaussian" and (found := separated(designs.covariates, samples, y[samples], family)):
            cause, members = found
            log.warning(f"{name}: {count(int(members.sum()), 'sample')} left out, because {cause}")
            account.append(f"{members.sum():,} because {cause} ({some(self._names[j] for j in samples[members])})")
            samples = samples[~members]
        y = y[samples]
        design, digests = designs.of(samples)

        cases = f"; {y.sum():,.0f} cases and {(1 - y).sum():,.0f} controls ({coding})" if coding else ""
        log.info(f"{name}: {family}{cases}.")
        log.info(
            f"{name}: {len(samples):,} of {count(len(left), 'genotyped sample')} analysed"
            + "".join(f"; {entry}" for entry in account)
            + "."
        )
        dropped = f"; dropped {', '.join(design.dropped)}" if design.dropped else ""
        log.info(f"{name}: covariates {', '.join(design.names) or 'none'}{dropped}.")
        if 2 * len(samples) < wanted:
            log.warning(f"{name}: over half of the genotyped samples are lost; {len(samples):,} of {wanted:,} are left")
        return Trait(name, family, samples, y, design, replace(digests, values=_digest(y)))


def _digest(data: Array | str) -> str:
    if not isinstance(data, str):  # one form for -0.0 and 0.0, and for every NaN
        return hashlib.sha256(np.where(np.isnan(data), np.inf, data + 0.0).astype("<f8").data).hexdigest()[:16]
    return hashlib.sha256(data.encode(errors="backslashreplace")).hexdigest()[:16]


def _same_file(first: str, second: str) -> bool:
    return first == second or ("-" not in (first, second) and os.path.samefile(first, second))
