"""The scores of --background: covariates that each belong to one trait."""

import re
from collections.abc import Sequence
from dataclasses import replace

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log, printable
from qscan_cli.cohort.columns import MissingCodes, read_columns
from qscan_cli.cohort.design import Covariate
from qscan_cli.cohort.ids import Genotyped
from qscan_cli.cohort.sample_table import SampleTable
from qscan_cli.files.streams import unpacked
from qscan_cli.files.tables import Table, table_of, without_escape
from qscan_cli.files.text import read_within_limits

FIRST_LINE = "##qscan background --max-maf {max_maf:.12g} on {chromosomes}"
OWN_FIRST_LINE = re.compile(r"##qscan background --max-maf (\d[\d.e-]*)(?: on ([^\t\r\n\",;]*))?")
LONGEST_FIRST_LINE = 1 << 20
OF_PLINK = re.compile(r"(?!NAMED_ALLELE_DOSAGE_SUM$)(.+)_(AVG|SUM)")
REGENIE_NAMES = re.compile(r"(_pred\.list|_prs\.list|\.loco|\.prs)(\.gz)?$")
REGENIE_CONTENTS = re.compile(rb"\AFID_IID\s+\S+_\S+\s+\S+_\S+\s|\A\S+\s+\S+\.loco(\.gz)?\s")


class BackgroundFile:
    def __init__(
        self, path: str, traits: Sequence[str], genotyped: Genotyped, id_col: str | None, missing: MissingCodes
    ) -> None:
        """`traits` are all of the run's that can be analysed, as far as is known."""
        stream = unpacked(path)
        self.name = stream.name
        data = read_within_limits(stream)
        if REGENIE_NAMES.search(path) or REGENIE_CONTENTS.match(data):
            raise QscanError(
                f"--background: {self.name} is from regenie's first step. Its predictions leave out the chromosome "
                "that is tested, so they cannot explain the shadows of the common variants there. Make the file with "
                "`qscan background`, on the same genotypes and tables"
            )
        own = OWN_FIRST_LINE.search(data[:LONGEST_FIRST_LINE].replace(b"\0", b"").decode(errors="replace"))
        self.max_maf = float(own[1]) if own else None
        self.chromosomes = own[2].split() if own and own[2] else None
        table = table_of(self.name, data, id_col)
        if own:
            table, id_col, missing = _without_escapes(table), "IID", MissingCodes((), ())
        self._table = SampleTable(path, table, id_col, genotyped, traits)
        columns = _named_columns(self._table, traits) if own else _foreign_columns(self._table, traits)
        read = {column.name: column for column in read_columns(self._table, list(columns.values()), missing)}
        if words := [column.name for column in read.values() if column.levels]:
            raise QscanError(f"--background: the column {words[0]} of {self.name} holds words, not a score")
        self.absent = self._table.rows < 0  # marks the genotyped samples that it lacks
        self.scores = {
            trait: Covariate(f"the score in {self.name}", self._table.by_sample(read[column].values))
            for trait, column in columns.items()
        }

    def check_has(self, trait: str) -> None:
        if trait not in self.scores:
            raise QscanError(
                f"--background: {self.name} has no column for the trait {trait}; it has "
                f"{some(self._table.value_names, 12)}. Run `qscan background` on it, or leave it out with --pheno-name"
            )

    def check_max_maf(self, max_maf: float) -> None:
        if self.max_maf is None or self.max_maf == max_maf:
            return
        low, high = sorted([self.max_maf, max_maf])
        fate = "may be in its score, which hides their signals" if self.max_maf < max_maf else "can still cast shadows"
        log.warning(
            f"{self.name} was made with --max-maf {self.max_maf:g}, and this run has {max_maf:g}: "
            f"variants with a MAF from {low:g} to {high:g} {fate}"
        )


def chromosomes_of(files: Sequence[BackgroundFile]) -> tuple[str, ...] | None:
    """Lists those whose common variants were searched; None unless each file says so."""
    if not files or not all(file.chromosomes for file in files):
        return None
    return tuple(dict.fromkeys(chrom for file in files for chrom in file.chromosomes or ()))


def _without_escapes(table: Table) -> Table:
    return replace(table, rows=list(map(without_escape, table.rows)))


def _named_columns(table: SampleTable, traits: Sequence[str]) -> dict[str, str]:
    """Finds the column of each trait that has one."""
    columns = {without_escape(name): name for name in table.value_names}
    return {trait: columns[printable(trait)] for trait in traits if printable(trait) in columns}


def _foreign_columns(table: SampleTable, traits: Sequence[str]) -> dict[str, str]:
    """plink2's table may also have the traits themselves, and one score both as a mean and as a sum."""
    of_plink = {match[1]: match[0] for match in map(OF_PLINK.fullmatch, table.value_names) if match}
    named = (
        {trait: of_plink[trait] for trait in traits if trait in of_plink} if of_plink else _named_columns(table, traits)
    )
    if named or len(traits) != 1:
        return named
    scores = list(of_plink.values()) or table.default_columns("")
    if len(scores) > 1:
        raise QscanError(
            f"--background: {table.name} has several columns ({some(scores, 12)}): name the one that is the score "
            f"{traits[0]}, or leave out the others"
        )
    log.info(f"{table.name}: its column {scores[0]} is the background of {traits[0]}.")
    return {traits[0]: scores[0]}
