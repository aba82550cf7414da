"""Prints what the demo planted beside what qscan found."""

import pandas as pd

SHADOW_BASES = 100_000  # `background` may take a variant in LD with the cause, in its place


def read(name):
    return pd.read_csv(f"{name}.tsv", sep="\t")


def place(row):
    return f"{row.chrom}:{row.start}" + (f"-{row.end}" if row.end > row.start else "")


def of_scan():
    regions = read("genome.regions").merge(read("genome.inspect"), on=["trait", "region"], suffixes=("_scan", ""))
    independent = regions[regions["shadow_of"].isna()]
    return independent.assign(
        by="scan", what=[place(row) for row in independent.itertuples()], beta=regions.beta_burden
    )


def of_genes():
    genes = read("genes.genes").query("significant == 1")
    return genes.assign(by="genes", what=genes["gene"], beta=genes["beta_burden"])


def of_background():
    common = read("common.common")
    chrom, pos = (common["variant"].str.split(":").str[k] for k in (0, 1))
    start, end = pos.astype(int) - SHADOW_BASES, pos.astype(int) + SHADOW_BASES
    return common.assign(by="background", what=chrom + ":" + pos, chrom=chrom, start=start, end=end)


def show(cause, finds):
    for found in finds.itertuples():
        p = "" if pd.isna(found.p_fwer) else f"{found.p_fwer:.2g}"
        print(line(*cause, found.by, found.what, f"{found.beta:+.2f}", p).rstrip())
        cause = "", "", "", ""
    if finds.empty:
        print(line(*cause, "missed", "", "", "").rstrip())


line = "{:<9}{:<24}{:<21}{:<9}{:<12}{:<21}{:<8}{}".format
left = pd.concat([of_genes(), of_scan(), of_background()], ignore_index=True)
print("\n" + line("trait", "planted", "at", "effect", "found by", "at", "effect", "p_fwer"))
for cause in read("planted").itertuples():
    is_there = (left.trait == cause.trait) & (left.chrom == cause.chrom) & (left.start <= cause.end)
    is_there &= (left.end >= cause.start) & ((left.by == "background") == (cause.cause == "a common variant"))
    show((cause.trait, cause.cause, place(cause), f"{cause.effect:+.2f}"), left[is_there])
    left = left[~is_there]
for trait, unplanted in left.groupby("trait"):
    show((trait, "nothing", "", ""), unplanted)
print("\nA region's effect is the mean over all its rare alleles, and only the rarest of those are causes.")
print("The tables, logs and figures are in results/demo.")
