"""Prints the independent regions that `make demo` found beside the planted ones."""

import csv
import sys
from pathlib import Path


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines(), delimiter="\t"))


def overlaps(region, trait, chrom, start, end):
    is_there = (region["trait"], region["chrom"]) == (trait, chrom)
    return is_there and int(region["start"]) <= int(end) and int(region["end"]) > int(start)


prefix, truth = sys.argv[1:]
regions, verdicts = rows_of(f"{prefix}.regions.tsv"), rows_of(f"{prefix}.stepwise.tsv")
independent = [region for region, verdict in zip(regions, verdicts, strict=True) if verdict["independent"] == "1"]
planted = [row.split("\t") for row in Path(truth).read_text().splitlines()]

line = "{:<9}{:<22}{:<9}{:<12}{}".format
print("\n" + line("trait", "independent region", "p_fwer", "test", "planted there"))
for region in independent:
    hits = [f"{c}:{int(start) + 1}-{end}" for c, start, end, trait in planted if overlaps(region, trait, c, start, end)]
    place, p = f"{region['chrom']}:{region['start']}-{region['end']}", f"{float(region['p_fwer']):.2g}"
    print(line(region["trait"], place, p, region["test"], ", ".join(hits) or "nothing"))
print(f"\n{len(regions) - len(independent)} more regions in {prefix}.regions.tsv only echo these, through LD.")
print("The warnings of inflation are expected here: in so short a scan, the true signals raise it.")
