"""What a scan of genes gathers: a row for every set, and the variants of those that may become regions."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import msgspec
import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import genome_order
from qscan_cli.files.archive import FolderReader, FolderWriter
from qscan_cli.scan.candidates import Candidates, ScoredVariants, Stretch
from qscan_cli.scan.gathering import Gatherer, NullPass, Placement, Scanned, WindowedBatch
from qscan_cli.scores.batch import GeneLabel, Genotypes
from qscan_cli.stats.burdens import Burdens
from qscan_cli.stats.region_tests import Description, describe_genotypes
from qscan_cli.stats.selection import BestByStart
from qscan_cli.stats.sets import RankedNull, SetWindows
from qscan_cli.stats.window_tests import TESTS_OF_A_MASK

# A row of the table. `first_site` tells two genes of one name apart, and `mask` is its number in the settings.
SET = np.dtype(
    [
        *((name, "<i8") for name in ("first_site", "mask", "start", "end", "n_variants", "n_carriers")),
        *((name, "<f8") for name in ("mac", "n_case_carriers", "beta", "se", "p_burden", "p_set")),
        ("best", "<f8", TESTS_OF_A_MASK),  # each test's best window, on its own scale
        ("part_start", "<i8", TESTS_OF_A_MASK),
        ("part_end", "<i8", TESTS_OF_A_MASK),
    ]
)
BYTES_OF_A_ROW = SET.itemsize + 64  # with its gene
SET_WINDOW = np.dtype([("first", "<i8"), ("stop", "<i8"), *((name, "<f8") for name in Description._fields)])


class _Set(NamedTuple):
    gene: int  # in the batch
    mask: int
    members: Array

    @property
    def tests(self) -> range:
        return range(self.mask * TESTS_OF_A_MASK, (self.mask + 1) * TESTS_OF_A_MASK)


def _windows(windowed: WindowedBatch, test: int) -> SetWindows:
    windows = windowed.windows[test]
    assert isinstance(windows, SetWindows)
    return windows


def _labels(windowed: WindowedBatch) -> list[GeneLabel]:
    assert windowed.batch.genes
    return windowed.batch.genes.labels


def _genotypes(windowed: WindowedBatch) -> Genotypes:
    assert windowed.batch.genotypes
    return windowed.batch.genotypes


def _best_by_gene(windowed: WindowedBatch, test: int) -> tuple[Array, Array, Array]:
    return _windows(windowed, test).best_by_gene(windowed.batch.scores * windowed.weights[test][:, None])


def _sets(windowed: WindowedBatch) -> list[_Set]:
    masks = range(len(windowed.windows) // TESTS_OF_A_MASK)
    genes = range(len(_labels(windowed)))
    found = (
        _Set(gene, mask, _windows(windowed, mask * TESTS_OF_A_MASK).members(gene)) for gene in genes for mask in masks
    )
    return [own for own in found if len(own.members)]


def _burdens(windowed: WindowedBatch) -> Burdens:
    batch = windowed.batch
    members = [own.members for own in windowed.once(_sets)]
    return Burdens(_genotypes(windowed).models[0], _genotypes(windowed).carriers, batch.variants.maf, members)


def _shared_columns(windowed: WindowedBatch) -> Array:
    """Makes the batch's rows, with what does not depend on the trait."""
    variants, labels = windowed.batch.variants, _labels(windowed)
    sets = windowed.once(_sets)
    rows = np.zeros(len(sets), SET)
    for row, (gene, mask, members) in zip(rows, sets, strict=True):
        row["first_site"], row["mask"] = labels[gene].first_site, mask
        row["start"], row["end"] = variants.pos[members[[0, -1]]]
        row["n_variants"], row["mac"] = len(members), variants.mac[members].sum()
    rows["n_carriers"] = windowed.once(_burdens).n_carriers
    return rows


def _p_sets(windowed: WindowedBatch, null: NullPass) -> Array:
    """Gives (sets, traits of the batch); NaN for a trait that these replicates do not serve, or without variance."""
    sets = windowed.once(_sets)
    p = np.full((len(sets), len(windowed.batch.traits)), math.nan)
    columns = [windowed.batch.traits.index(trait) for trait in null.traits]
    for row, own in zip(p, sets, strict=True):
        best = {k: windowed.once(_best_by_gene, k)[0][own.gene] for k in own.tests}
        if tests := [k for k in own.tests if best[k][0] > -np.inf]:
            ranked = RankedNull(np.array([null.by_gene[k][own.gene] for k in tests]))
            row[columns] = [ranked.p(np.array([best[k][column] for k in tests])) for column in columns]
    return p


class SetTable(Gatherer):
    """Once it is finished, its rows are in the order of the genome."""

    def __init__(self) -> None:
        self.genes: list[tuple[str, str]] = []  # of each row: its chromosome and name
        self._parts: list[Array] = [np.empty(0, SET)]

    @property
    def rows(self) -> Array:
        (rows,) = self._parts
        return rows

    def add(self, scanned: Scanned) -> None:
        windowed, column, null = scanned
        assert null
        batch, sets = windowed.batch, windowed.once(_sets)
        model = _genotypes(windowed).models[column]
        burdens = windowed.once(_burdens)
        rows = windowed.once(_shared_columns).copy()
        rows["n_case_carriers"] = burdens.n_case_carriers(model)
        rows["beta"], rows["se"], rows["p_burden"], *_ = burdens.tests(model)
        rows["p_set"] = null.once(_p_sets)[:, column]
        for row, own in zip(rows, sets, strict=True):
            by_test = (windowed.once(_best_by_gene, k) for k in own.tests)
            row["best"], firsts, stops = zip(
                *([part[own.gene, column] for part in found] for found in by_test), strict=True
            )
            pos = batch.variants.pos[own.members]
            row["part_start"], row["part_end"] = pos[list(firsts)], pos[np.subtract(stops, 1)]
        self._parts.append(rows)
        self.nbytes += len(rows) * BYTES_OF_A_ROW
        self.genes += [(batch.variants.chrom, _labels(windowed)[own.gene].name) for own in sets]

    def merge(self, part: Self, placement: Placement) -> None:
        self._parts += part._parts
        self.nbytes += len(part.genes) * BYTES_OF_A_ROW
        self.genes += part.genes

    def finish(self) -> None:
        rows = np.concatenate(self._parts)
        places = zip(self.genes, rows["first_site"].tolist(), rows["mask"].tolist(), strict=True)
        keys = [(genome_order(chrom), site, name, mask) for (chrom, name), site, mask in places]
        order = sorted(range(len(rows)), key=keys.__getitem__)
        self._parts = [rows[order]]
        self.genes = [self.genes[k] for k in order]

    def save(self, folder: FolderWriter) -> None:
        folder.array("sets", SET, self._parts)
        folder.array("set_names", "u1", [np.frombuffer(msgspec.json.encode(self.genes), "u1")])

    def load(self, folder: FolderReader) -> None:
        self.genes = msgspec.json.decode(folder.array("set_names", "u1").tobytes(), type=list[tuple[str, str]])
        self._parts = [folder.array("sets", SET, (len(self.genes),))]


class SetCandidates(Candidates):
    """A stretch is one set, and has only its best window."""

    WINDOW = SET_WINDOW

    def top_floor(self, *more: BestByStart) -> float:
        values = np.concatenate([[-np.inf], *(own.best for own in self.stretches), *(own.best for own in more)])
        return float(np.sort(values)[-min(max(1, self.settings.top), len(values))])

    def has_more_than(self, n_variants: int) -> bool:
        return False  # a set keeps no band, so its variants take little memory

    def above(self, floor: float) -> list[Stretch]:
        return [stretch for stretch in self.stretches if stretch.best[0] >= floor]

    def add(self, scanned: Scanned) -> None:
        windowed, column, _ = scanned
        best, firsts, stops = (own[:, column] for own in windowed.once(_best_by_gene, self._number))
        if best.max() <= self._floor:
            return
        self._floor = max(self._floor, self._new_floor(BestByStart(0, 0, best, best)))
        genes = np.flatnonzero((best >= self._floor) & (best > -np.inf)).tolist()
        new = [self._stretch(scanned, gene, best[gene], slice(firsts[gene], stops[gene])) for gene in genes]
        self._keep(self.above(self._floor) + new)

    def _stretch(self, scanned: Scanned, gene: int, best: float, window: slice) -> Stretch:
        windowed, column, _ = scanned
        batch, weights = windowed.batch, windowed.weights[self._number]
        members = _windows(windowed, self._number).members(gene)
        variants = ScoredVariants.of(batch, column, members, weights, width=1)
        own = members[window]
        is_corrected = batch.band.cumulants is not None
        description = describe_genotypes(
            _genotypes(windowed).models[column], _genotypes(windowed).carriers[own], weights[own], is_corrected
        )
        described = np.array([(window.start, window.stop, *description)], SET_WINDOW)
        return Stretch(batch.segment, 0, np.array([best]), variants, described, _labels(windowed)[gene])

    def save(self, folder: FolderWriter) -> None:
        super().save(folder)
        if self.stretches:
            folder.notes[f"{self._number}/genes"] = [stretch.gene for stretch in self.stretches]

    def load(self, folder: FolderReader) -> None:
        super().load(folder)
        if self.stretches:
            genes = folder.note(f"{self._number}/genes", list[GeneLabel])
            self.stretches = [replace(own, gene=gene) for own, gene in zip(self.stretches, genes, strict=True)]
