"""Prints the regions that `make demo` found beside the planted ones."""

import csv
import sys
from pathlib import Path

with open(sys.argv[1]) as file:
    found = list(csv.DictReader(file, delimiter="\t"))
line = "{:<9}{:<22}{:<22}{:<11}{}".format
print("\n" + line("trait", "planted", "found", "statistic", "p_fwer"))
planted = [row.split("\t") for row in Path(sys.argv[2]).read_text().splitlines()]
for trait in dict.fromkeys(row["trait"] for row in found):
    left = [row for row in found if row["trait"] == trait]
    for chrom, start, end, _ in (row for row in planted if row[3] == trait):
        hits = [r for r in left if r["chrom"] == chrom and int(r["start"]) <= int(end) and int(r["end"]) > int(start)]
        best = max(hits, key=lambda row: float(row["statistic"]), default=None)
        result = ("not found", "", "")
        if best:
            result = (
                f"{chrom}:{best['start']}-{best['end']}",
                f"{float(best['statistic']):.1f}",
                f"{float(best['p_fwer']):.2g}",
            )
            left.remove(best)
        print(line(trait, f"{chrom}:{int(start) + 1}-{end}", *result).rstrip())
    if left:
        print(f"{'':<31}and {len(left)} weaker")
print("\nThe weaker regions lie around a strong one; `qscan stepwise` tells whether they are its LD shadows.")
print("A planted region that is not found may need `--weights beta:1,25`.")
