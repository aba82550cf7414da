import os
from contextlib import ExitStack
from fractions import Fraction
from functools import partial
from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.commands import options
from qscan_cli.commands.help import SECTIONS, Command
from qscan_cli.simulate.scenario import GENOTYPE_ENDINGS, Scenario

scenario = partial(options.setting, defaults=Scenario())
SHARE = click.FloatRange(0, 1)
LONGEST = 500_000_000  # the reach of a tabix index
REGION_SIZE = click.IntRange(2, 1_000_000)


OWN_SECTIONS = {
    "Simulated genotypes": "samples length chromosomes density format related-share pedigree-size",
    "Or genotypes of your own": f"{SECTIONS['Genotypes']} kinship kinship-cutoff",
    "Traits": "traits family case-share heritability",
    "Signal regions": "regions min-variants max-variants gap sparsity effect effect-model positive",
    "Running": "out seed quiet help",
}


def _number(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ZeroDivisionError, OverflowError):
        raise ValueError(f"{text} is not a number") from None


@click.command("simulate", cls=Command, sections=OWN_SECTIONS)
@options.required_out("Write the genotypes, PREFIX.pheno.tsv, .covars.tsv and .truth.bed.")
@click.option(
    "--samples", metavar="N", type=click.IntRange(10, limits.SAMPLES), default=2500, show_default=True, help="How many."
)
@click.option(
    "--length",
    metavar="BP",
    type=_number,
    default="1e6",
    show_default=True,
    help="Of each chromosome, in bases.",
)
@click.option(
    "--chromosomes", metavar="N", type=click.IntRange(1, 1000), default=1, show_default=True, help="How many."
)
@click.option(
    "--density",
    type=click.Choice(["paper", "biobank"]),
    default="paper",
    show_default=True,
    help="biobank: as many rare variants as UK Biobank's genomes have.",
)
@click.option(
    "--format",
    type=click.Choice(list(GENOTYPE_ENDINGS)),
    default="vcf",
    show_default=True,
    help="PREFIX.vcf.gz, or PLINK 2 files, which are far quicker for many samples.",
)
@scenario("--related-share", "The share of samples in families; also writes PREFIX.kinship.tsv.", type=SHARE)
@scenario(
    "--pedigree-size",
    "The members of a family. 4 are two parents and two children; more add generations.",
    type=click.IntRange(3, limits.PEDIGREE_SAMPLES),
    metavar="N",
)
@scenario("--heritability", "The share of a trait's noise that follows kinship.", type=SHARE)
@options.genotype_files
@options.kinship
@options.region
@scenario("--traits", "Each has its own regions and noise.", type=click.IntRange(1, limits.TRAITS), metavar="N")
@scenario("--family", "cox: times to an event, each with a column TRAIT_event.", "gaussian", "binomial", "cox")
@scenario(
    "--case-share",
    "Of a binary trait; or the share with an event.",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
)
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
@click.option(
    "--seed", metavar="N", type=click.IntRange(0), default=0, show_default=True, help="Seed of all that is drawn."
)
@options.quiet
def command(**given: Any) -> None:
    """Write a cohort with known signal regions.

    The defaults are the design of the paper's power study. Simulating genotypes needs the `simulate` extra;
    given genotypes of your own, it plants the signals on those instead.

    \b
    Examples:
      qscan simulate -o sim/cohort --samples 5000 --length 2e6 --positive 0.5
      qscan simulate -o sim/families --related-share 0.6 --heritability 0.5
      qscan simulate -o sim/dense --density biobank --format pgen --length 1e5
      qscan simulate -o sim/null --vcf chr1.vcf.gz --regions 0 --traits 100
    """
    from qscan_cli.base.intervals import parse_intervals
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.output.files import ResultFiles
    from qscan_cli.simulate import cohort
    from qscan_cli.simulate.genomes import Genome

    chosen = options.pick(Scenario, given)
    intervals = parse_intervals(given["region"])
    own = options.genotypes(given) if options.names_genotypes(given) else None
    _check_call(given, chosen, has_own_genotypes=bool(own))
    endings = ["pheno.tsv", "covars.tsv", "truth.bed", "simulate.log"]
    endings += [] if own else GENOTYPE_ENDINGS[given["format"]]
    endings += ["kinship.tsv"] if chosen.related_share else []
    there = [path for ending in endings if os.path.exists(path := f"{given['out']}.{ending}")]
    if there and not os.path.exists(f"{given['out']}.simulate.log"):
        raise QscanError(f"{there[0]} exists and was not simulated, and this would replace it: choose another --out")
    with invoked(given, endings) as (destination, _):
        destination.log_settings(vars(chosen) | {"seed": given["seed"]})
        with ResultFiles(given["out"]) as files, ExitStack() as opened:
            if own:
                dataset, kinship = cohort.read_genotypes(own, given["kinship"], given["kinship_cutoff"])
            else:
                genome = options.pick(Genome, given | {"length": int(given["length"])})
                dataset, kinship = opened.enter_context(cohort.written_genotypes(files, genome, chosen, given["seed"]))
            cohort.write_tables(files, dataset, intervals, chosen, kinship, given["seed"])
            destination.finish_among(files, {}, "simulate.log")


def _check_call(given: dict[str, Any], chosen: Scenario, has_own_genotypes: bool) -> None:
    if has_own_genotypes and any(map(options.was_given, ("samples", "length", "chromosomes"))):
        raise CallError("--samples, --length and --chromosomes do not apply to genotypes of your own")
    if has_own_genotypes and any(map(options.was_given, ("density", "format"))):
        raise CallError("--density and --format do not apply to genotypes of your own")
    if has_own_genotypes and chosen.related_share:
        raise CallError("--related-share does not apply to genotypes of your own: give their --kinship")
    if given["kinship"] and not has_own_genotypes:
        raise CallError("--kinship goes with genotypes of your own; --related-share simulates families")
    if chosen.heritability and not (chosen.related_share or given["kinship"]):
        raise CallError("--heritability needs relatives: give --related-share, or --kinship with your own genotypes")
    if options.was_given("pedigree_size") and not chosen.related_share:
        raise CallError("--pedigree-size needs --related-share")
    if chosen.related_share and chosen.pedigree_size > given["samples"]:
        raise CallError("--pedigree-size is above --samples")
    if not 1 <= given["length"] <= LONGEST:
        raise CallError(f"--length must be from 1 to {LONGEST:,}")
