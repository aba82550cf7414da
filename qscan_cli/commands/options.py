"""Options that several commands share, defined once."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, TypeVar

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.base.memory import Room, size_in_bytes
from qscan_cli.base.settings import GenotypeFiles, Inputs, Settings, StepwiseRules
from qscan_cli.genotypes.formats import FORMATS, format_of
from qscan_cli.stats import families
from qscan_cli.stats.registry import NULLS, STATISTICS, Choice

T = TypeVar("T")
Decorator = Callable[[Any], Any]
DEFAULTS = Settings()


class PathText(click.types.StringParamType):
    """Text that the shell completes as a path. It may be a glob or a prefix, so it is checked where it is used."""

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return click.Path().shell_complete(ctx, param, incomplete)


INPUT_PATH = PathText()  # the type of every file that is read, which no result may replace
OUTPUT_PREFIX = PathText()


def _all(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def setting(name: str, help: str, *choices: str, defaults: object = DEFAULTS, **more: Any) -> Decorator:
    """Makes an option whose default is that of the field with its name."""
    default = getattr(defaults, name[2:].replace("-", "_"))
    if choices:
        more["type"] = click.Choice(choices)
    if isinstance(default, bool):
        return click.option(name, is_flag=True, help=help)
    if not choices:
        more.setdefault("metavar", "N" if isinstance(default, int) else "F")
    return click.option(name, default=default, show_default=default is not None, help=help, **more)


def _filled(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    if not all(value.strip() for value in values):
        raise click.BadParameter("it is empty; is a shell variable not set?")
    return values


def _only(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> str | None:
    if len(_filled(ctx, param, values)) > 1:
        raise click.BadParameter("it is given more than once, and takes one")
    return values[0] if values else None


def _with_beds_read(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    """A BED file stands for the union of its intervals. A file that is named like a chromosome is none."""
    is_bed = {
        text: bool(re.search(r"(?i)\.bed(\.b?gz)?$|^/dev/", text)) or ("." in text and os.path.isfile(text))
        for text in _filled(ctx, param, values)
    }
    if ctx.resilient_parsing or not (beds := [text for text in values if is_bed[text]]):
        return values
    from qscan_cli.loci.bed import union_of_beds

    return (*(text for text in values if not is_bed[text]), *map(str, union_of_beds(beds)))


def _room(ctx: click.Context, param: click.Parameter, text: str | None) -> Room:
    if text is not None and not size_in_bytes(text):
        raise click.BadParameter(f"{text!r} is no size, such as 8G or 500M")
    return Room(size_in_bytes(text or ""))


def _type_of(metavar: str) -> click.ParamType:
    return INPUT_PATH if metavar in ("PATH", "PREFIX", "SAVED") else click.STRING


def _many(name: str, metavar: str, help: str, *aliases: str, required: bool = False) -> Decorator:
    return click.option(
        name,
        *aliases,
        required=required,
        metavar=metavar,
        type=_type_of(metavar),
        multiple=True,
        callback=_filled,
        help=help,
    )


def _registered(name: str, choices: dict[str, Choice]) -> Decorator:
    return setting(name, "; ".join(f"{key}: {choice.help}" for key, choice in choices.items()) + ".", *choices)


def once(*names: str, help: str, metavar: str = "PATH") -> Decorator:
    """Makes the option of an input that must not be dropped in silence, as click would drop all but the last."""
    return click.option(*names, metavar=metavar, type=_type_of(metavar), multiple=True, callback=_only, help=help)


def family(choices: Iterable[str]) -> Decorator:
    return _many(
        "--family",
        "[NAME=]FAMILY",
        f"{', '.join(name for name in choices if name != families.OF_SURVIVAL)}: for all traits, or for one. "
        "auto is binomial for two distinct values, else gaussian.  [default: auto]",
    )


def required_out(help: str) -> Decorator:
    return click.option("-o", "--out", metavar="PREFIX", type=OUTPUT_PREFIX, required=True, help=help)


def pick(kind: type[T], given: dict[str, Any]) -> T:
    """Build a dataclass from the options that are named after its fields."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})  # type: ignore[arg-type]


def was_given(name: str) -> bool:
    """Whether the user gave this option, rather than leaving its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source not in (None, click.core.ParameterSource.DEFAULT)


def matching_files(patterns: Iterable[str]) -> tuple[str, ...]:
    """A pattern that matches nothing stands for itself, so that the error names it."""
    matches = ([text] if os.path.exists(text) else sorted(glob.glob(text)) or [text] for text in patterns)
    return tuple(path for paths in matches for path in paths)


def names_genotypes(given: dict[str, Any]) -> bool:
    return any(given[name] for name in FORMATS)


def genotypes(given: dict[str, Any]) -> GenotypeFiles:
    named = [name for name in FORMATS if given[name]]
    if len(named) != 1:
        *others, last = (f"--{name}" for name in FORMATS)
        raise CallError(f"give the genotypes with exactly one of {', '.join(others)} and {last}")
    conditions_on_bgen = format_of(given.get("condition_file") or "") == "bgen"
    if given["sample"] and named != ["bgen"]:
        raise CallError(
            "--sample goes with --bgen" + "; for --condition-file, give --condition-sample" * conditions_on_bgen
        )
    if given.get("condition_sample") and not conditions_on_bgen:
        raise CallError("--condition-sample goes with a --condition-file that is BGEN")
    if given["ref_first"] and named != ["bgen"] and not conditions_on_bgen:
        raise CallError("--ref-first goes with --bgen")
    return GenotypeFiles(named[0], given[named[0]], given.get("reader", "auto"), given["sample"], given["ref_first"])


def settings(given: dict[str, Any]) -> Settings:
    """The digests of --extract and --exclude come later, once the lists are read."""
    if was_given("kinship_cutoff") and not given["kinship"]:
        raise CallError("--kinship-cutoff needs --kinship")
    choice = families.FamilyChoice.parse(given.get("family", ()))
    may_be_linear = choice.rest == families.AUTO or families.AUTO in choice.by_trait.values()
    if (
        given.get("transform", "none") != "none"
        and not may_be_linear
        and not any(own.is_linear for own in choice.named())
    ):
        raise CallError(f"--transform is for gaussian traits, not --family {choice}")
    parsed = {
        "family": str(choice),
        "extract": None,
        "exclude": None,
        "sets": None,
        "kinship_cutoff": given["kinship_cutoff"] if given.get("kinship") else None,
        "alpha": tuple(dict.fromkeys(given.get("alpha", DEFAULTS.alpha))),
    }
    return pick(Settings, given | parsed)


def inputs(given: dict[str, Any]) -> Inputs:
    backgrounds = matching_files(given.get("background", ()))
    return pick(Inputs, given | {"genotypes": genotypes(given), "background": backgrounds})


genotype_files = _all(
    *(_many(f"--{name}", "PREFIX" if form.takes_prefix else "PATH", form.help) for name, form in FORMATS.items()),
    once("--sample", help="The Oxford .sample file of --bgen.  [default: its own IDs, else the .sample beside it]"),
    click.option("--ref-first", is_flag=True, help="In --bgen the first allele is REF, as in UK Biobank's."),
)
field = setting("--field", "Hard calls or dosages.", "auto", "GT", "DS")
region = click.option(
    "--region",
    metavar="CHROM[:START-END]|BED",
    multiple=True,
    callback=_with_beds_read,
    help="Only variants whose POS lies inside, ends included. Repeatable.",
)
pheno_name = _many("--pheno-name", "A,B", "The traits to analyse, each by itself.  [default: all]")
tables = _all(
    _many("--pheno", "PATH", "Table of traits, with a header. Repeatable.", required=True),
    _many("--covars", "PATH", "Table of covariates, with a header. Repeatable.", "--covar"),
    pheno_name,
    _many("--survival", "TIME,EVENT[,ENTRY]", "The columns of a time to an event, which is named as TIME. Repeatable."),
    _many("--covar-name", "A,B", "The covariates to use; also ranges, as PC1-PC10.  [default: all]"),
    once(
        "--id-col",
        metavar="NAME",
        help="The column of sample IDs.  [default: IID and the like, else the one that matches]",
    ),
    _many("--categorical", "A,B", "Covariates that are categories, though they hold numbers."),
    _many("--missing-code", "A,B", "Further codes for a missing value, such as -9. Repeatable."),
    once("--keep", help="Analyse only these samples: one ID, or FID IID, a line."),
    _many("--remove", "PATH", "Leave these samples out, such as plink2's list of relatives. Repeatable."),
)
kinship = _all(
    _many("--kinship", "PATH", "Related pairs, as KING, plink2, GCTA, SAIGE or a biobank gives them. Repeatable."),
    click.option(
        "--kinship-cutoff",
        metavar="F",
        default=limits.DEFAULT_KINSHIP_CUTOFF,
        show_default=True,
        help="Pairs below this kinship count as unrelated; siblings have 0.25.",
    ),
)
variant_lists = _all(
    _many("--extract", "PATH", "Keep only these variants: IDs, CHROM:POS:REF:ALT, or a .bed file. Repeatable."),
    _many("--exclude", "PATH", "Leave these variants out, given likewise. Repeatable."),
)
unweighted_model = _all(
    kinship,
    _many(
        "--background", "PATH", "Each trait's score of common variants, from `qscan background`. Repeatable, or a glob."
    ),
    setting(
        "--transform",
        "Of a gaussian trait or its residuals.",
        "none",
        "inverse-normal",
        "residual-inverse-normal",
    ),
    _many("--condition", "CHROM:POS:REF:ALT|ID", "Adjust for a known variant. Repeatable."),
    once("--condition-list", help="A file of such variants, one a line."),
    click.option("--skip-absent", is_flag=True, help="Leave out those of its variants that the genotypes lack."),
    once("--condition-file", help="Take them from this genotype file, in any format."),
    once("--condition-sample", help="The Oxford .sample file of a --condition-file that is BGEN."),
    setting("--max-maf", "Keep variants with a minor allele frequency below this."),
    setting("--min-mac", "Keep variants with at least so many minor alleles.", type=float),
    setting("--max-missing", "Keep variants with at most this share of missing calls."),
    setting("--keep-filtered", "Also keep records whose FILTER is neither PASS nor '.'."),
    setting("--keep-failed-calls", "Also keep calls whose FT is neither PASS nor '.'."),
    setting("--min-gq", "Calls with a lower GQ are missing.", type=int, metavar="N"),
    setting("--min-dp", "Calls with a lower DP are missing.", type=int, metavar="N"),
    setting("--min-r2", "Keep variants with at least this imputation quality.", type=float, metavar="F"),
    variant_lists,
)
weights = setting("--weights", "Weigh variants by a Beta density at their MAF.", metavar="flat|beta:A,B")
model = _all(
    family(families.CHOICES),
    unweighted_model,
    weights,
    setting(
        "--weight-info",
        "Multiply the weights by this INFO score. Variants without one are left out.",
        metavar="KEY",
    ),
)
statistic = _all(
    _registered("--statistic", STATISTICS),
    setting("--lmin", "The fewest variants in a window."),
    setting("--lmax", "The most variants in a window."),
    setting("--long", "For the omnibus: also windows of 1 kb, 2 kb, 4 kb and so on, up to BP.", type=int, metavar="BP"),
)
seed = setting("--seed", "Seed of the replicates.")
replicates = _all(setting("--replicates", "Monte Carlo replicates for the threshold."), seed)
null = _registered("--null", NULLS)
windows = _all(statistic, null, replicates)
masks = _all(
    _many("--mask", "NAME=EXPRESSION", "The variants that meet it, as in KEY:A,B & KEY>X. Repeatable."),
    _many("--annotation-file", "PATH", "A table of chrom, pos, ref, alt and values; or a .bed file. Repeatable."),
    _many("--annotation-pos", "NAME", "The column of positions, in a table with several builds. Repeatable."),
)
annotations = _all(
    _many("--annotate", "KEY", "For the omnibus, like --mask: a score from INFO or an --annotation-file. Repeatable."),
    masks,
)
gene_sets = _all(
    once("--set-by", metavar="KEY", help="The annotation that names genes.  [default: SYMBOL, Gene_Name or gene]"),
    once("--sets", help="A BED file in its place. Intervals with one name are one set."),
    once("--anno-file", help="regenie's file of each variant's gene and category."),
    once("--set-list", help="regenie's file of each gene's variants."),
    once("--mask-def", help="regenie's file of each mask's categories."),
)
stepwise_rules = _all(
    setting(
        "--reach",
        "How far away a region can cast a shadow.",
        defaults=StepwiseRules(),
        metavar="BP",
        type=click.IntRange(0, limits.POSITION),
    ),
    setting(
        "--order",
        "Go through the regions by Bayes factor, or by statistic.",
        "bf",
        "statistic",
        defaults=StepwiseRules(),
    ),
)
alpha = click.option(
    "--alpha",
    metavar="F",
    type=float,
    multiple=True,
    default=DEFAULTS.alpha,
    show_default=True,
    help="The chance of any false region in the whole run.",
)
max_significant = click.option(
    "--max-significant",
    metavar="N",
    type=click.IntRange(1),
    default=limits.SIGNIFICANT_VARIANTS,
    show_default=True,
    help="Stop if more of a trait's variants lie in significant windows.",
)
genes = once("--genes", help="BED, GFF3 or GTF: names the genes at each region.")
plot = click.option("--plot", is_flag=True, help="Also draw the results, as `qscan plot` does.")
top = setting("--top", "List at least so many regions of each trait, significant or not.")
selection = _all(
    setting("--threshold", "Use this threshold and draw no replicates; p_fwer is then NA.", type=float),
    once("--calibration", metavar="SAVED", help="Take the null maxima from an earlier run of this analysis."),
    setting("--overlap", "The share of a region's variants that may lie in a better one."),
    top,
    max_significant,
    genes,
    plot,
)
chunks = _all(
    click.option("--chunk", metavar="K/N", help="Run chunk K (from 1) of N, for `qscan merge`."),
    click.option(
        "--chunks",
        metavar="N",
        type=click.IntRange(1, limits.CHUNKS),
        help="Run all N chunks, resumably, and merge them.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run the --chunks on this Dask scheduler (or scheduler file)."),
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
out = click.option(
    "-o",
    "--out",
    metavar="PREFIX",
    type=OUTPUT_PREFIX,
    help="Write PREFIX.* files.  [default: the main table to standard output]",
)
threads = click.option(
    "--threads",
    metavar="N",
    type=click.IntRange(1, limits.THREADS),
    default=1,
    show_default=True,
    help="The most threads to use, those of the libraries included.",
)
memory = click.option(
    "--memory",
    metavar="SIZE",
    callback=_room,
    help="The most memory to use, such as 8G. With more, many traits need fewer passes over the genotypes.",
)
reader = click.option(
    "--reader",
    type=click.Choice(["auto", "cyvcf2"]),
    default="auto",
    show_default=True,
    help="cyvcf2 turns the fast VCF parser off.",
)
running = _all(out, threads, reader, quiet)
