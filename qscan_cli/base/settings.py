"""What the user asked for, checked once."""

import math
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from qscan_cli.base import limits
from qscan_cli.base.annotations import ALL_VARIANTS, Annotation
from qscan_cli.base.errors import CallError

OMNIBUS = "omnibus"
GENES = "genes"  # the statistic of `qscan genes`, which is no choice of --statistic
OF_WINDOWS = ("statistic", "weights", "lmin", "lmax", "overlap", "sets")  # `qscan genes` has no such settings
OMNIBUS_REPLICATES = 9  # at least: its scale comes from their quantiles
FROM_SUMMARIES = "summaries"  # the null of a meta-analysis, which is no choice of --null
OF_GENOTYPES = ("field", "family", "transform", "max_missing", "null")  # a meta-analysis has no such options


@dataclass(frozen=True)
class GenotypeFiles:
    format: str  # its name in genotypes/formats.py
    patterns: tuple[str, ...]  # paths, prefixes or globs, as given
    reader: str = "auto"
    sample: str | None = None  # of BGEN files, like the next
    ref_first: bool = False


class Survival(NamedTuple):
    """The columns of one --survival."""

    time: str
    event: str
    entry: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Survival":
        names = [name.strip() for name in text.split(",")]
        if len(names) not in (2, 3) or not all(names) or len(set(names)) < len(names):
            raise CallError(f"--survival takes two or three different columns, TIME,EVENT[,ENTRY]; not {text!r}")
        return cls(*names)


@dataclass(frozen=True)
class Inputs:
    """Where the data are, and which of them to use. Each field but the first is named after its option."""

    genotypes: GenotypeFiles
    region: tuple[str, ...] = ()
    extract: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    pheno: tuple[str, ...] = ()
    covars: tuple[str, ...] = ()
    keep: str | None = None
    remove: tuple[str, ...] = ()
    pheno_name: tuple[str, ...] = ()
    survival: tuple[str, ...] = ()
    covar_name: tuple[str, ...] = ()
    id_col: str | None = None
    categorical: tuple[str, ...] = ()
    missing_code: tuple[str, ...] = ()
    condition: tuple[str, ...] = ()
    condition_list: str | None = None
    condition_file: str | None = None
    condition_sample: str | None = None
    skip_absent: bool = False
    background: tuple[str, ...] = ()
    kinship: tuple[str, ...] = ()
    annotation_file: tuple[str, ...] = ()
    annotation_pos: tuple[str, ...] = ()
    sets: str | None = None
    anno_file: str | None = None
    set_list: str | None = None
    mask_def: str | None = None

    def __post_init__(self) -> None:
        if (self.covar_name or self.categorical) and not self.covars:
            raise CallError("--covar-name and --categorical need --covars")
        if self.condition_file and not (self.condition or self.condition_list):
            raise CallError("--condition-file needs --condition or --condition-list to name the variants")
        if self.skip_absent and not self.condition_list:
            raise CallError("--skip-absent needs --condition-list")
        if bool(self.anno_file) != bool(self.set_list) or (self.mask_def and not self.set_list):
            raise CallError(
                "regenie's files go together: give --anno-file and --set-list, and --mask-def for its masks"
            )
        tables = {*self.pheno, *self.covars}  # one table may be both
        lists = self.keep, *self.remove, *self.extract, *self.exclude, self.condition_list, *self.kinship
        lists += (*self.background, self.sets, self.anno_file, self.set_list, self.mask_def)
        if [*self.genotypes.patterns, *tables, *lists, *self.annotation_file, self.condition_file].count("-") > 1:
            raise CallError("only one input can come from standard input")
        if len(self.times_to_events) < len(set(map(Survival.parse, self.survival))):
            raise CallError("two --survival have one TIME column, which names the trait: give each its own")

    @property
    def times_to_events(self) -> dict[str, Survival]:
        return {columns.time: columns for columns in map(Survival.parse, self.survival)}


@dataclass(frozen=True)
class Settings:
    """The choices that decide a result. Each field is named after its option.

    Saved scans store this record, so a new field's default must mean what qscan did before it existed.
    """

    field: str = "auto"
    family: str = "auto"
    transform: str = "none"
    max_maf: float = 0.05
    min_mac: float = 1
    max_missing: float = 0.15
    keep_filtered: bool = False
    keep_failed_calls: bool = False
    min_gq: int | None = None
    min_dp: int | None = None
    min_r2: float | None = None
    extract: str | None = None  # a digest of the list, like the next
    exclude: str | None = None
    kinship_cutoff: float | None = None  # None without --kinship
    weights: str = "flat"
    weight_info: str | None = None
    statistic: str = "q"
    annotate: tuple[str, ...] = ()
    mask: tuple[str, ...] = ()
    set_by: str | None = None  # the key that names genes
    sets: str | None = None  # or a digest of the files that list them
    lmin: int = 40
    lmax: int = 200
    long: int | None = None
    alpha: tuple[float, ...] = (0.05,)
    null: str = "resample"
    replicates: int = 2000
    seed: int = 0
    threshold: float | None = None
    overlap: float = 0.0
    top: int = 0

    def __post_init__(self) -> None:
        _within("--max-maf", self.max_maf, 0, 1)
        _within("--min-mac", self.min_mac, 0, 2 * limits.SAMPLES)
        _within("--max-missing", self.max_missing, 0, 1)
        _within("--lmax", self.lmax, 1, limits.WINDOW_VARIANTS)
        _within("--lmin", self.lmin, 1, limits.WINDOW_VARIANTS)
        _within("--replicates", self.replicates, 1, limits.REPLICATES)
        _within("--seed", self.seed, 0, 2**63 - 1)
        _within("--overlap", self.overlap, 0, 1)
        _within("--min-gq", self.min_gq or 0, 0, limits.CALL_QUALITY)
        _within("--min-dp", self.min_dp or 0, 0, limits.CALL_QUALITY)
        _within("--min-r2", self.min_r2 or 0, 0, 1)
        _within("--kinship-cutoff", self.kinship_cutoff or 0, 0, 0.5)
        _within("--top", self.top, 0, limits.TOP)
        if self.long is not None:
            _within("--long", self.long, limits.SHORTEST_LONG, limits.LONGEST_LONG)
        if self.max_maf == 0:
            raise CallError("--max-maf 0 keeps no variant")
        if self.lmin > self.lmax:
            raise CallError(f"--lmin {self.lmin} is above --lmax {self.lmax}")
        if not all(0 < alpha < 1 for alpha in self.alpha):
            raise CallError("--alpha must lie between 0 and 1")
        if self.threshold is not None and not math.isfinite(self.threshold):
            raise CallError("--threshold must be a finite number")
        if shape := self.beta_shape:  # one spelling, so that scans compare equal
            object.__setattr__(self, "weights", "beta:{:.15g},{:.15g}".format(*shape))
        object.__setattr__(self, "annotate", tuple(sorted(set(self.annotate))))
        object.__setattr__(self, "mask", tuple(sorted({str(Annotation.of_mask(text)) for text in self.mask})))
        self._check_omnibus()

    def _check_omnibus(self) -> None:
        names = [annotation.name for annotation in self.annotations]
        if self.statistic not in (OMNIBUS, GENES):
            if names:
                raise CallError("--annotate and --mask need --statistic omnibus")
            if self.long:
                raise CallError("--long needs --statistic omnibus")
            return
        if self.long and self.is_of_summaries:
            raise CallError("meta cannot take --long: a summary lacks the covariances of variants so far apart")
        if self.weights != "flat" or self.weight_info:
            raise CallError(
                "the omnibus's tests bring their own weights: use --annotate, not --weights or --weight-info"
            )
        if self.threshold is not None:
            raise CallError("the omnibus takes its scale from the replicates: use --calibration, not --threshold")
        if self.replicates < OMNIBUS_REPLICATES:
            raise CallError(f"the omnibus needs at least {OMNIBUS_REPLICATES} --replicates")
        if len(names) > limits.ANNOTATIONS:
            raise CallError(f"{len(names)} annotations are over the limit of {limits.ANNOTATIONS}")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise CallError(f"two annotations are named {repeated[0]}: give the --mask another name")

    @property
    def annotations(self) -> list[Annotation]:
        if self.is_of_genes and not self.mask:
            return [ALL_VARIANTS]
        return [*(Annotation(key, key) for key in self.annotate), *map(Annotation.of_mask, self.mask)]

    @property
    def is_of_summaries(self) -> bool:
        return self.null == FROM_SUMMARIES

    @property
    def is_of_genes(self) -> bool:
        return self.statistic == GENES

    @property
    def corrects_tests(self) -> bool:
        """Whether the tests allow for few cases or a skew, in the traits that have them."""
        return self.statistic in (OMNIBUS, GENES) and self.null != "gaussian"

    def in_force(self) -> dict[str, object]:
        """Gives the settings that the log shows."""
        idle = OF_GENOTYPES if self.is_of_summaries else OF_WINDOWS if self.is_of_genes else ()
        return {name: value for name, value in vars(self).items() if name not in idle}

    @property
    def beta_shape(self) -> tuple[float, float] | None:
        """The A and B of `--weights beta:A,B`; None for flat weights."""
        if self.weights == "flat":
            return None
        try:
            kind, numbers = self.weights.split(":")
            a, b = map(float, numbers.split(","))
            if kind == "beta" and 0 < a <= 1000 and 0 < b <= 1000:
                return a, b
        except ValueError:
            pass
        raise CallError(f"--weights takes flat or beta:A,B with A and B in (0, 1000], not {self.weights!r}")

    def difference(self, other: "Settings", ignored: Collection[str] = ()) -> str | None:
        """Names the first option in which two differ, with both values.

        The family and the cut-off of kinship are no difference here, since each trait records what they came to. Nor
        is --keep-failed-calls, which matters only where a call fails.
        """
        if self.is_of_summaries != other.is_of_summaries:
            return "their source (genotypes and summaries)"
        ignored = [*ignored, "family", "kinship_cutoff", "keep_failed_calls"]
        for name, value in vars(self).items():
            if name not in ignored and value != getattr(other, name):
                return f"{option(name)} ({shown(value)} and {shown(getattr(other, name))})"
        return None

    def check_replicates(self) -> None:
        """The threshold is an order statistic of the null maxima, so it must exist."""
        alpha = min(self.alpha)
        if threshold_rank(alpha, self.replicates) > self.replicates:
            needed = math.ceil(1 / _exact(alpha)) - 1
            raise CallError(
                f"{self.replicates} replicates are too few for --alpha {alpha:g}: "
                f"raise --replicates to at least {needed:,}"
            )


@dataclass(frozen=True)
class StepwiseRules:
    """How `stepwise` goes through the regions. Each field is named after its option."""

    reach: int = limits.DEFAULT_REACH
    order: str = "bf"  # or statistic


def threshold_rank(alpha: float, replicates: int) -> int:
    """The threshold is the ⌈(1 − α)(B + 1)⌉-th smallest null maximum."""
    return math.ceil((1 - _exact(alpha)) * (replicates + 1))


def _exact(alpha: float) -> Fraction:
    """Returns the decimal that was typed: in floating point, 0.95 × 20 is not 19."""
    return Fraction(str(alpha))


def option(field: str) -> str:
    """Names the option that sets a field of Settings."""
    return "--" + field.replace("_", "-")


def shown(value: object) -> str:
    """Writes a setting as it would be typed."""
    if isinstance(value, tuple):
        return ",".join(map(shown, value)) or "none"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value)


def as_options(values: Mapping[str, object]) -> str:
    """Writes settings as options, without those that are off."""
    words = []
    for name, value in values.items():
        if name == "mask" and isinstance(value, tuple):  # an expression has commas and spaces of its own
            words += [f"{option(name)} {shlex.quote(mask)}" for mask in value]
        elif value is not None and value is not False and value != ():
            words.append(option(name) if value is True else f"{option(name)} {shown(value)}")
    return " ".join(words)


def _within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise CallError(f"{name} must be from {low:,} to {high:,}, not {value}")
