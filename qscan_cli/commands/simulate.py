import os
from fractions import Fraction
from functools import partial
from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.commands import options
from qscan_cli.simulate.scenario import Scenario

scenario = partial(options.setting, defaults=Scenario())
SHARE = click.FloatRange(0, 1)
LONGEST = 500_000_000  # the reach of a tabix index
REGION_SIZE = click.IntRange(2, 1_000_000)


def _number(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ZeroDivisionError, OverflowError):
        raise ValueError(f"{text} is not a number") from None


@click.command("simulate")
@click.option(
    "-o",
    "--out",
    metavar="PREFIX",
    required=True,
    help="Write PREFIX.vcf.gz, .pheno.tsv, .covars.tsv and .truth.bed.",
)
@click.option("--samples", metavar="N", type=click.IntRange(10, limits.SAMPLES), default=2500, show_default=True)
@click.option(
    "--length",
    metavar="BP",
    type=_number,
    default="1e6",
    show_default=True,
    help="Of each chromosome, in bases.",
)
@click.option("--chromosomes", metavar="N", type=click.IntRange(1, 1000), default=1, show_default=True)
@options.genotype_files
@options.region
@scenario("--traits", "Each has its own regions and noise.", type=click.IntRange(1, limits.TRAITS), metavar="N")
@scenario("--family", "Continuous or binary traits.", "gaussian", "binomial")
@scenario("--case-share", "Of a binary trait.", type=click.FloatRange(0, 1, min_open=True, max_open=True))
@scenario(
    "--regions",
    "Signal regions for each trait; 0 gives null traits.",
    type=click.IntRange(0, 10_000),
    metavar="N",
)
@scenario("--min-variants", "The fewest rare variants in a region.", type=REGION_SIZE, metavar="N")
@scenario("--max-variants", "The most rare variants in a region.", type=REGION_SIZE, metavar="N")
@scenario(
    "--gap",
    "Put a trait's regions so many bases apart.  [default: anywhere]",
    type=click.IntRange(1, limits.POSITION),
    metavar="BP",
)
@click.option(
    "--sparsity",
    metavar="XI",
    type=_number,
    default="2/3",
    show_default=True,
    help="Of a region's p variants, p^XI are causal.",
)
@scenario("--effect", "The constant c of the effect size.")
@scenario("--effect-model", "maf: |beta| = c |log10 MAF|; constant: |beta| = c.", "maf", "constant")
@scenario("--positive", "The share of effects that are positive.", type=SHARE)
@click.option("--seed", metavar="N", type=click.IntRange(0), default=0, show_default=True)
@options.quiet
def command(**given: Any) -> None:
    """Write a cohort with known signal regions.

    The defaults are the design of the paper's power study. Simulating genotypes needs the `simulate` extra;
    given genotypes of your own, it plants the signals on those instead.

    \b
    Examples:
      qscan simulate -o sim/cohort --samples 5000 --length 2e6 --positive 0.5
      qscan simulate -o sim/null --vcf chr20.vcf.gz --regions 0 --traits 100
    """
    from qscan_cli.base.intervals import parse_intervals
    from qscan_cli.base.settings import Settings
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.genotypes.opening import open_genotypes
    from qscan_cli.output.files import ResultFiles
    from qscan_cli.simulate.cohort import write_genotypes, write_tables

    chosen, intervals = options.pick(Scenario, given), parse_intervals(given["region"])
    own = options.genotypes(given) if options.names_genotypes(given) else None
    if own and any(map(options.was_given, ("samples", "length", "chromosomes"))):
        raise CallError("--samples, --length and --chromosomes do not apply to genotypes of your own")
    if not 1 <= given["length"] <= LONGEST:
        raise CallError(f"--length must be from 1 to {LONGEST:,}")
    endings = ["pheno.tsv", "covars.tsv", "truth.bed", "simulate.log"]
    endings += [] if own else ["vcf.gz", "vcf.gz.tbi"]
    there = [path for ending in endings if os.path.exists(path := f"{given['out']}.{ending}")]
    if there and not os.path.exists(f"{given['out']}.simulate.log"):
        raise QscanError(f"{there[0]} exists and was not simulated, and this would replace it: choose another --out")
    invocation = Invocation(given, endings)
    invocation.log_settings(vars(chosen) | {"seed": given["seed"]})
    with ResultFiles(given["out"]) as files:
        size = given["samples"], int(given["length"]), given["chromosomes"]
        dataset = open_genotypes(own or write_genotypes(files, *size, given["seed"]), Settings())
        if chosen.regions and not dataset.on_disk:
            raise CallError("planting signals reads the genotypes twice, so they cannot come from a pipe")
        write_tables(files, dataset, intervals, chosen, given["seed"])
        invocation.finish_among(files, {}, "simulate.log")
