"""How a command's --help is laid out, with its options by purpose; and what to type in place of regenie's options."""

import re
from collections.abc import Mapping
from typing import Any

import click

from qscan_cli.genotypes.formats import FORMATS

# Each heading with its options, both in the order shown. An option that is under none comes last.
SECTIONS = {
    "Genotypes": " ".join([*FORMATS, "sample ref-first field region"]),
    "Traits and samples": "pheno covars pheno-name survival covar-name id-col categorical missing-code keep remove",
    "Model": "family transform background kinship kinship-cutoff condition condition-list skip-absent condition-file "
    "condition-sample",
    "Quality control": "max-maf min-mac max-missing min-gq min-dp min-r2 extract exclude "
    "keep-filtered keep-failed-calls",
    "Tests": "statistic lmin lmax long window step weights weight-info annotate mask annotation-file annotation-pos",
    "Genes": "set-by sets anno-file set-list mask-def",
    "Significance": "alpha null replicates seed threshold calibration",
    "Regions": "top overlap max-significant genes stepwise reach order",
    "Summary": "study band",
    "Figures": "plot format max-regions sliding",
    "Running": "out threads memory chunk chunks scheduler reader quiet help",
}
IN_PLACE_OF_REGENIES = {
    "pgen": "--pfile",
    "bed": "--bfile",
    "phenoFile": "--pheno",
    "phenoCol phenoColList": "--pheno-name",
    "covarFile": "--covars",
    "covarCol covarColList": "--covar-name",
    "catCovarList": "--categorical",
    "chr chrList range": "--region",
    "minMAC": "--min-mac",
    "minINFO": "--min-r2",
    "aaf-bins vc-maxAAF": "--max-maf, or a --mask with MAF<X for each bin",
    "apply-rint": "--transform inverse-normal",
    "t2e eventColList": "--survival TIME,EVENT",
    "pred": "--background, with the file of `qscan background`",
    "step": "`qscan background` for step 1, and `qscan genes` or `qscan scan` for step 2",
    "bt qt firth approx spa bsize vc-tests build-mask rgc-gene-p ignore-pred": "nothing, since it needs no such choice",
}
WIDEST_NAME = 22  # a longer option has its text on the next line
RANGE = re.compile(r"; [-\de.<=]*x[<>][\d.=]+|  \[[-\de.<=]*x[<>][\d.=]+\]")  # as click shows it; errors give it too


class Command(click.Command):
    def __init__(self, *args: Any, sections: Mapping[str, str] = SECTIONS, **more: Any) -> None:
        super().__init__(*args, **more)
        self.sections = sections

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            for names, instead in IN_PLACE_OF_REGENIES.items():
                if error.option_name.removeprefix("--") in names.split():
                    raise click.UsageError(f"{error.option_name} is regenie's; qscan takes {instead}", ctx) from None
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {name: param for param in self.get_params(ctx) if (name := _long_name(param))}
        by_heading = {
            heading: [left.pop(name) for name in names.split() if name in left]
            for heading, names in self.sections.items()
        }
        for heading, params in (by_heading | {"Other options": list(left.values())}).items():
            if records := [record for param in params if (record := param.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl([(name, RANGE.sub("", text)) for name, text in records], col_max=WIDEST_NAME)


def _long_name(param: click.Parameter) -> str | None:
    return next((name.removeprefix("--") for name in param.opts if name.startswith("--")), None)
