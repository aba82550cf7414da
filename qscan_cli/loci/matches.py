"""Counts what a file of variants or intervals matched of the genotypes."""

import os
from collections.abc import Collection

from qscan_cli.base.chromosomes import Chromosomes, is_usual
from qscan_cli.base.joins import Joins


def count_matches(
    joins: Joins,
    option: str,
    path: str,
    own_chromosomes: Collection[str] | None,
    chrom: str,
    names: Chromosomes,
    listed: int,
    matched: int,
) -> None:
    """Counts one block of `chrom`, among whose positions the file has `listed` variants, as far as that is known.

    `own_chromosomes` is None for a file of IDs. One that is plainly meant for other chromosomes need match nothing.
    """
    file = os.path.basename(path)  # the chunks of a scan may reach it by different paths
    lacks_it = own_chromosomes is not None and not names.find(chrom, own_chromosomes)
    is_for_others = lacks_it and bool(own_chromosomes) and all(map(is_usual, own_chromosomes or ()))
    by_file = joins.of(option, "files")
    by_chromosome = joins.of(f"{option} {file}", "sites")
    if lacks_it and chrom not in by_chromosome.tried:
        by_chromosome.hint(chrom, chrom, own_chromosomes or ())
        by_file.hint(file, chrom, own_chromosomes or ())
    by_file.count(file, not is_for_others, matched)
    by_chromosome.count(chrom, listed, matched)
