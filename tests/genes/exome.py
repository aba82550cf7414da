"""A small cohort whose variants have genes and consequences, in each form that `qscan genes` takes."""

from pathlib import Path

import numpy as np

from tests.helpers import TABLES, RelatedCohort, results, write_rows

REST = f"{TABLES} --replicates 99 --max-maf 0.2"
MASKS = "--mask lof=kind:stop --mask coding=kind:stop,missense"
GENES = f"genes --vcf g.vcf {REST} --annotation-file a.tsv {MASKS}"
KINDS = {"coding": ("stop", "missense"), "lof": ("stop",)}
CSQ = '##INFO=<ID=CSQ,Number=.,Type=String,Description="Format: Allele|kind|SYMBOL">\n'


class Exome(RelatedCohort):
    """Its genes overlap and nest, and a variant of two genes has a consequence for each."""

    def __init__(self, seed, n=120, m=200, step=900, **options):
        super().__init__(seed, n, m=m, **options)
        rng = np.random.default_rng(seed)
        self.pos = 1 + np.cumsum(rng.integers(1, 4, m)) * step
        self.transcripts = []  # (variant, gene, kind)
        for number, size in enumerate([70, 45, 30, 12, 5, 2, 1, 1]):
            span = np.arange(first := rng.integers(m - size), first + size)
            members = [j for j in span[self.chrom[span] == self.chrom[span[size // 2]]] if rng.random() < 0.8]
            self.transcripts += [
                (j, f"G{number}", rng.choice(["stop", "missense", "missense", "silent"])) for j in members
            ]
        self.transcripts.sort()

    def site(self, j):
        return self.name(j).split(":")

    def sets(self):
        """Gives {(gene, mask): variants}."""
        genes = sorted({gene for _, gene, _ in self.transcripts})
        return {
            (gene, mask): [j for j, own, kind in self.transcripts if own == gene and kind in kinds]
            for gene in genes
            for mask, kinds in KINDS.items()
        }

    def write(self, family="gaussian"):
        rows = ([*self.site(j), gene, kind] for j, gene, kind in self.transcripts)
        write_rows("a.tsv", ["chrom", "pos", "ref", "alt", "gene", "kind"], *rows)
        return super().write(family)

    def write_csq(self, path="csq.vcf"):
        header, _, body = self.vcf().partition("#CHROM")
        columns, *records = (line.split("\t") for line in body.splitlines())
        for j, gene, kind in self.transcripts:
            records[j][7] += ("," if "CSQ" in records[j][7] else ";CSQ=") + f"{records[j][4]}|{kind}|{gene}"
        Path(path).write_text(
            header + CSQ + "#CHROM" + "".join("\t".join(cells) + "\n" for cells in [columns, *records])
        )
        return path

    def write_regenies(self, positional):
        name = self.name if positional else "rs{}".format
        write_rows("anno.txt", *((name(j), gene, kind) for j, gene, kind in self.transcripts), separator=" ")
        by_gene = {}
        for j, gene, _ in self.transcripts:
            by_gene.setdefault(gene, []).append(j)
        sets = (
            (gene, self.chrom[own[0]][3:], self.pos[own[0]], ",".join(map(name, own))) for gene, own in by_gene.items()
        )
        write_rows("sets.txt", *sets)
        write_rows("masks.txt", *((mask, ",".join(kinds)) for mask, kinds in KINDS.items()))
        return "--anno-file anno.txt --set-list sets.txt --mask-def masks.txt"


def all_results(prefix):
    return results(prefix) | {"genes": Path(f"{prefix}.genes.tsv").read_text()}
