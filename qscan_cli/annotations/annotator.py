"""Gives each block of variants its annotations."""

import copy
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations import regenie
from qscan_cli.annotations.columns import is_chosen
from qscan_cli.annotations.sources import BED, BedFiles, Info, Rows, RowSource, TableSource
from qscan_cli.annotations.tables import Asked, ShortTable
from qscan_cli.annotations.values import Comma, folded, genes_of, numbers_of, score_of, scores_of, terms_of
from qscan_cli.base.annotated import COUNTS, Annotated, MaskRules
from qscan_cli.base.annotations import Annotation, InfoKey
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, quoted, some
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import log
from qscan_cli.base.masks import Comparison, Condition, Terms
from qscan_cli.base.variants import Sites
from qscan_cli.files.tables import plain
from qscan_cli.genotypes.info import LARGEST
from qscan_cli.loci.bed import is_bed


class _Transcripts(NamedTuple):
    """The rows of Annotated."""

    variants: Array
    truths: Array
    genes: Array  # "" for none


class Annotator:
    """A key is looked for in the files first, and otherwise in INFO. Of several scores, the largest counts."""

    def __init__(
        self,
        annotations: Sequence[Annotation] = (),
        paths: Sequence[str] = (),
        positions: Sequence[str] = (),
        gene_keys: Sequence[str] = (),
        sets: RowSource | None = None,
    ) -> None:
        """`positions` are the columns that --annotation-pos names. The first of `gene_keys` that exists names genes."""
        if paths and not annotations:
            raise CallError(f"--annotation-file needs --annotate or --mask, to name a column or `{BED}`")
        self._annotations = list(annotations)
        self._gene_keys = gene_keys
        keys = list(dict.fromkeys(key for annotation in annotations for key in annotation.keys))
        numeric = [key for annotation in annotations for key in annotation.numeric_keys]
        tables = [TableSource(path, Asked(numeric, positions)) for path in paths if not is_bed(path)]
        if idle := [name for name in positions if not is_chosen(name, [table.positions for table in tables])]:
            raise CallError(f"--annotation-pos {idle[0]}: no --annotation-file has such a column of positions")
        for table in tables:
            self._match_names(table, keys)
        beds = list(filter(is_bed, paths))
        if beds and BED not in keys:
            raise CallError(f"a BED file as --annotation-file needs --annotate {BED}")
        self._files: list[RowSource] = [*filter(None, [sets]), *([BedFiles(beds)] if beds else []), *tables]
        self.paths = [own.name for own in tables if not isinstance(own.table, ShortTable)]  # read as the scan goes on
        in_files = {key for source in self._files for key in source.keys}
        of_words = {own.key for mask in annotations for own in mask.conditions if isinstance(own, Terms)}
        optional = {*COUNTS} - of_words - {own.key for own in annotations}
        asked = [InfoKey(key, key in numeric, key in optional) for key in keys if key not in in_files]
        for key in gene_keys:
            if key in in_files:
                break
            asked += [] if key in keys else [InfoKey(key, is_score=False, is_optional=len(gene_keys) > 1)]
        self.info_keys = tuple(asked)  # the genotypes' reader must be asked for them
        self._settle([key.name for key in asked if not key.is_optional])

    def _match_names(self, table: TableSource, keys: list[str]) -> None:
        """A column in another letter case serves only where no key has its own, lest `af` displace INFO's AF."""
        for wanted in keys, self._gene_keys:
            if set(wanted).isdisjoint(table.keys):
                by_plain_name = {plain(key): key for key in sorted(wanted, reverse=True)}
                table.keys[:] = [name if name in keys else by_plain_name.get(plain(name), name) for name in table.keys]
        if {*keys, *self._gene_keys}.isdisjoint(table.keys):
            has = f"has {some(table.keys, 30)}"
            has = f"is regenie's, with the keys {' and '.join(regenie.KEYS)}" if table.table.is_regenies else has
            options = some([own.option for own in self._annotations if own.keys] + ["--set-by"] * bool(self._gene_keys))
            raise QscanError(f"no option ({options}) names a column of {table.name}, which {has}")

    def _settle(self, in_info: Collection[str]) -> None:
        sources = [*self._files, Info(self.info_keys, in_info)]
        known = {key for source in sources for key in source.keys}
        self.gene_key = next((key for key in self._gene_keys if key in known), None)
        self.rules = MaskRules(self._annotations, set(COUNTS) - known)
        keys = dict.fromkeys(filter(None, [*(key for own in self._annotations for key in own.keys), self.gene_key]))
        self.keys_by_source = {own: found for own in sources if (found := [key for key in keys if key in own.keys])}

    def given_info(self, found: Collection[str]) -> "Annotator":
        """Returns the annotator for genotypes that have these of its `info_keys`, and logs each key's source."""
        settled = copy.copy(self)
        settled._settle(found)
        if self._gene_keys and not settled.gene_key:
            raise QscanError(
                f"nothing names the variants' genes: neither INFO nor an --annotation-file has {some(self._gene_keys)}."
                " Give --set-by, --sets, or regenie's --anno-file, --set-list and --mask-def"
            )
        asked = [(annotation.option, key) for annotation in self._annotations for key in annotation.keys]
        for option, key in asked + ([("Genes", settled.gene_key)] if settled.gene_key else []):
            names = ", ".join(source.name for source, keys in settled.keys_by_source.items() if key in keys)
            log.info(f"{option}: {key} comes from {names or 'the analysed samples'}.")
        return settled

    def signature(self) -> str:
        """The signature tells these annotation files from others. It is empty without any."""
        return "".join(sorted(source.digest for source in self._files))

    def annotate(self, block: Sites, chromosomes: Chromosomes, joins: Joins) -> Annotated:
        """Only a Block has INFO."""
        scores = np.full((len(block), len(self._annotations)), np.nan, np.float32)
        if not self._annotations:
            return Annotated(scores)
        found = [
            rows for own, keys in self.keys_by_source.items() for rows in own.rows(block, keys, chromosomes, joins)
        ]
        self._count(block, found, joins)
        alike = defaultdict[frozenset[str], list[_Transcripts]](list)  # such as the tables of SNVs and of indels
        for rows in found:
            for k, annotation in enumerate(self._annotations):
                if annotation.key in rows.cells:
                    np.fmax.at(scores[:, k], rows.variants, _scores(annotation.key, block, rows))
            if self.rules.masks:
                alike[frozenset(rows.cells)].append(self._transcripts(rows, block))
        if not self.rules.masks:
            return Annotated(scores)
        no_truths = np.zeros((len(block), len(self.rules.conditions)), bool)
        blank = _Transcripts(np.arange(len(block)), no_truths, np.full(len(block), "", object))
        groups = [_Transcripts(*map(np.concatenate, zip(blank, *own, strict=True))) for own in alike.values()]
        return Annotated(scores, self.rules, *reduce(_paired, groups or [blank]))

    def _transcripts(self, rows: Rows, block: Sites) -> _Transcripts:
        truths = np.zeros((len(rows.variants), len(self.rules.conditions)), bool)
        for column, condition in zip(truths.T, self.rules.conditions, strict=True):
            if condition.key in rows.cells:
                column[:], unreadable = meets(condition, rows)
                if (row := first_marked(unreadable)) is not None:
                    raise _not_a_number(condition.key, block, rows, row, "KEY:A,B takes words")
        if not self.gene_key or self.gene_key not in rows.cells:
            return _Transcripts(rows.variants, truths, np.full(len(truths), "", object))
        places, genes = named_genes(rows, self.gene_key)
        return _Transcripts(rows.variants[places], truths[places], genes)

    def _count(self, block: Sites, found: Sequence[Rows], joins: Joins) -> None:
        if ambiguous := {variant for rows in found for variant in rows.ambiguous}:
            joins.of("VEP", "alleles").count(block.chrom, len(ambiguous), 0)
        from_sources = {key for keys in self.keys_by_source.values() for key in keys} - {BED}
        for annotation in self._annotations:
            for key in (key for key in annotation.keys if key in from_sources):
                reached = {j for rows in found if key in rows.cells for j in rows.variants.tolist()}
                subject = annotation.option + f"'s {key}" * (len(annotation.keys) > 1)
                joins.of(subject, "annotation").count(block.chrom, len(block), len(reached))
            for condition in annotation.conditions:
                if isinstance(condition, Terms):
                    for rows in (rows for rows in found if condition.key in rows.cells):
                        _count_terms(
                            f"{annotation.option}={condition.key}", condition.terms, _parts(condition, rows), joins
                        )


def meets(condition: Condition, rows: Rows) -> tuple[Array, Array]:
    """Marks the rows that meet a condition, and those that should hold a number but do not. Of several numbers in a
    cell, one must meet it."""
    cells = rows.cells[condition.key]
    if isinstance(condition, Comparison):
        numbers = {cell: numbers_of(cell, rows.commas.get(condition.key, Comma.UNSEEN)) for cell in set(cells)}
        inside = {cell for cell, own in numbers.items() if any(map(condition.holds, own))}
        unreadable = {cell for cell, own in numbers.items() if math.inf in own}
    else:
        inside = {cell for cell, own in _parts(condition, rows).items() if not condition.terms.isdisjoint(own)}
        unreadable = set()
    return np.array([cell in inside for cell in cells], bool), np.array([cell in unreadable for cell in cells], bool)


def named_genes(rows: Rows, key: str) -> tuple[Array, Array]:
    """Lists each row once for each gene that it names, and those genes. One that names none has the gene ""."""
    cells = rows.cells[key]
    by_cell = {cell: [cell] if rows.are_whole_terms else genes_of(cell) or [""] for cell in set(cells)}
    places = np.repeat(np.arange(len(cells)), np.array([len(by_cell[cell]) for cell in cells], int))
    return places, np.array([gene for cell in cells for gene in by_cell[cell]], object)


def _paired(first: _Transcripts, second: _Transcripts) -> _Transcripts:
    """Pairs the rows that two sources have of each variant, unless they name different genes."""
    order = np.argsort(second.variants, kind="stable")
    low, high = (np.searchsorted(second.variants[order], first.variants, side) for side in ("left", "right"))
    own = np.repeat(np.arange(len(low)), high - low)
    other = order[np.arange(len(own)) + np.repeat(high - np.cumsum(high - low), high - low)]
    genes = np.where(first.genes[own] == "", second.genes[other], first.genes[own])
    agree = (second.genes[other] == "") | (second.genes[other] == genes)
    return _Transcripts(first.variants[own][agree], (first.truths[own] | second.truths[other])[agree], genes[agree])


def _scores(key: str, block: Sites, rows: Rows) -> Array:
    """Returns what each row is worth, with NaN for nothing."""
    cells = rows.cells[key]
    found = scores_of(cells, rows.commas.get(key, Comma.UNSEEN))
    if (row := first_marked(np.abs(found) > LARGEST)) is not None:
        raise _not_a_number(key, block, rows, row, "--mask takes words")
    if (row := first_marked(found < 0)) is not None:
        advice = "use CADD's PHRED" if "raw" in key.lower() else "use its rank or PHRED scale"
        raise QscanError(
            f"{rows.source}: {key} of {block.name(rows.variants[row])} is {cells[row]}, but an annotation cannot be "
            f"negative: {advice}"
        )
    return found.astype(np.float32)


def _not_a_number(key: str, block: Sites, rows: Rows, row: int, advice: str) -> QscanError:
    cell = rows.cells[key][row]
    fault = f"is not a finite number; {advice}"
    if "," in cell and math.isfinite(score_of(cell, Comma.SEPARATOR)):
        fault = "may be one number or several: use . in one, and ; between"
    return QscanError(f"{rows.source}: {key} of {block.name(rows.variants[row])} is {quoted(cell)}, which {fault}")


def _parts(condition: Terms, rows: Rows) -> dict[str, Iterable[str]]:
    """Gives the terms of each distinct cell."""
    return {cell: [cell] if rows.are_whole_terms else terms_of(cell) for cell in set(rows.cells[condition.key])}


def _count_terms(subject: str, terms: frozenset[str], parts: dict[str, Iterable[str]], joins: Joins) -> None:
    present = set[str]().union(*parts.values())
    join = joins.of(subject, "terms")
    for term in sorted(terms):
        join.count(term, 1, term in present)
        if not join.matched[term]:
            join.hint(term, term, present)
    alike = set(map(folded, terms))
    for other in sorted(other for other in present - terms if folded(other) in alike):
        if any(other in own and terms.isdisjoint(own) for own in parts.values()):
            joins.of(f"{subject} leaves out", "near terms").count(quoted(other), 1, 0)
