"""The genotype formats. A new one is a Source and a line here, which also gives it its option.

The readers are named, and imported when they are used, so that help answers without loading numpy.
"""

import os
from typing import NamedTuple


class Format(NamedTuple):
    source: str  # module:class
    help: str
    endings: tuple[str, ...] = ()  # those that tell it, the genotypes' own first
    takes_prefix: bool = False  # of several files, one for each ending


FORMATS = {
    "vcf": Format(
        "qscan_cli.genotypes.vcf.source:VcfSource",
        "VCF, .vcf.gz, BCF, or - for standard input. Repeatable; takes a quoted glob.",
    ),
    "pfile": Format(
        "qscan_cli.genotypes.plink:PlinkSource",
        "PLINK 2 files (.pgen, .pvar, .psam) in place of --vcf.",
        (".pgen", ".pvar", ".psam"),
        takes_prefix=True,
    ),
    "bfile": Format(
        "qscan_cli.genotypes.plink:PlinkSource",
        "PLINK 1 files (.bed, .bim, .fam) in place of --vcf.",
        (".bed", ".bim", ".fam"),
        takes_prefix=True,
    ),
    "bgen": Format("qscan_cli.genotypes.bgen:BgenSource", "BGEN 1.2 or 1.3 in place of --vcf.", (".bgen",)),
    "zarr": Format(
        "qscan_cli.genotypes.zarr:ZarrSource", "A local VCF Zarr store in place of --vcf.", (".vcz", ".zarr")
    ),
}


def format_of(path: str) -> str:
    """The format of a file or prefix that was given without one."""
    for name, (_, _, endings, takes_prefix) in FORMATS.items():
        if path.rstrip("/").endswith(endings) or (takes_prefix and os.path.exists(path + endings[0])):
            return name
    return "vcf"


def format_with(ending: str) -> Format:
    return next(file_format for file_format in FORMATS.values() if ending in file_format.endings)
