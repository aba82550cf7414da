"""The commands whose results are pinned to those of qscan 1.1. Each runs in an empty folder."""

from itertools import product

from tests.helpers import DATA, IN_FAMILIES, SIMULATED
from tests.pins.release_1_0 import FAMILIES, GENES, SHORT, SIGNALS, TWO_TRAITS, trait

PINS = DATA / "pins/1.1"
SAVED = PINS / "saved"
INPUTS = PINS / "inputs"
OMNIBUS = f"{SHORT} --statistic omnibus --top 3"
ANNOTATIONS = (
    f"--annotation-file {INPUTS}/annotations.tsv.gz --annotate PHRED --mask coding=effect:missense,stop_gained"
)
NEAR_THE_SIGNAL = "--region chr22:62000-84000"
RELATED = f"{IN_FAMILIES} --lmin 8 --lmax 20 --replicates 99 --top 3 {NEAR_THE_SIGNAL}"
# From 4,096 samples on, the draws are integers.
LARGE_INPUTS = (
    f"--vcf {INPUTS}/large.vcf.gz --pheno {INPUTS}/large.pheno.tsv.gz --covars {INPUTS}/large.covars.tsv.gz "
    "--family visits=poisson"
)
LARGE = f"{LARGE_INPUTS} --lmin 4 --lmax 12 --replicates 39 --statistic omnibus --top 1"
LARGE_KINSHIP = f"--kinship {INPUTS}/large.kinship.tsv.gz"
CHUNKED = f"scan {TWO_TRAITS} {OMNIBUS}"
SUMMARIZE = f"summarize {TWO_TRAITS} {SIGNALS} --band 40"
STUDIES = f"{SAVED}/first.qsum {SAVED}/second.qsum"
META = "--lmin 8 --lmax 20 --replicates 99 --top 3"

# What 1.1 stored: saved scans in format 2, and summaries in format 1. The cases below only read these files.
STORED = {
    "first": f"{SUMMARIZE} --keep {INPUTS}/first.txt",
    "second": f"{SUMMARIZE} --remove {INPUTS}/first.txt",
    "families": f"summarize {IN_FAMILIES} {NEAR_THE_SIGNAL} --band 40",
    "disease": f"scan {trait('binomial')} {OMNIBUS} --genes {GENES}",
    "rare": f"scan {LARGE} --pheno-name rare",
    "counts": f"scan {trait('poisson')} {OMNIBUS}",
    "annotated": f"scan {trait('gaussian')} {OMNIBUS} {ANNOTATIONS}",
    "related": f"scan {RELATED} --statistic omnibus",
    "weighted": f"scan {trait('gaussian')} {SHORT} --statistic z --weights beta:1,25 --top 2",
    "calibration": f"threshold {TWO_TRAITS} {SHORT} --statistic omnibus --alpha 0.05 --alpha 0.1",
    **{f"chunk {k}": f"{CHUNKED} --chunk {k}/3" for k in (1, 2, 3)},
    **{f"meta{k}": f"meta {STUDIES} {META} --statistic omnibus --region chr{k}" for k in (21, 22)},
}

NOT_LINEAR = ("disease", "rare", "visits")

# The omnibus now allows for the higher cumulants of these traits, which corrects its threshold. With that turned off,
# the cases still give their pins. The bundled ldl has an excess kurtosis of 0.86, and `uneven` of 1.3.
OF_THE_LARGE = ["uneven", "skewed", "rare", "visits"]
CORRECTED_TESTS = {
    **{f"omnibus-resample-{family}": [name] for family, name in FAMILIES.items()},
    **{name: ["ldl"] for name in ("omnibus-lists", "annotations-bed", "meta-annotations")},
    **{
        name: ["ldl", "disease"]
        for name in ("omnibus-threshold", "omnibus-chunks", "annotations", "stepwise-with-the-scan", "meta-omnibus")
    },
    "omnibus-large": OF_THE_LARGE,
    "kinship-large": OF_THE_LARGE,
    "kinship-omnibus-resample": ["disease"],
    "meta-relatives": ["disease"],
}
BESIDE_A_NORMAL_TRAIT = ("omnibus-large", "kinship-large", "kinship-omnibus-resample", "meta-relatives")
# The cases that use a saved omnibus, with the traits of which they say that a new scan has more power. That ldl needs
# the correction shows only where it is fitted again.
WARNED = {
    **{
        name: ["disease"]
        for name in ("merge-disease", "merge-related", "merge-chunks", "merge-meta", "merge-calibration")
    },
    **{name: ["disease"] for name in ("stepwise-disease", "stepwise-related", "plot", "plot-meta")},
    "error-stepwise-without-kinship": ["disease"],
    **{name: ["rare"] for name in ("merge-rare", "stepwise-rare", "scan-calibrated-by-a-disease")},
    **{name: ["visits"] for name in ("merge-counts", "stepwise-counts")},
    **{name: ["ldl", "disease"] for name in ("scan-calibrated", "meta-calibrated")},
    "stepwise-annotated": ["ldl"],
}


def corrected_columns(command, row):
    """Names the cells of a pinned row in which 1.1 was wrong. Each has a test of its right value."""
    columns = set()
    # The burden's effect was one step from the null. A saved scan of 1.1 has too little for a better one.
    if row.get("trait") in NOT_LINEAR and command != "merge":
        columns |= {"beta_burden", "se_burden"}
    # An annotated test's region was described with its variants of weight 0.
    if ":" in row.get("test", ""):
        columns |= {"mac", "beta_burden", "se_burden", "log10_bf", "lead_variant", "lead_p"}
    # A study's carriers could not reach their own score, and Cochran's test does not hold with few cases.
    if row.get("trait") == "disease" and command == "meta":
        columns |= {"beta", "se", "p", "lead_p", "p_heterogeneity"}
    return columns


CASES = {
    **{
        f"omnibus-{null}-{family}": f"scan {trait(family)} {OMNIBUS} --null {null} -o out"
        for null, family in product(("resample", "gaussian"), FAMILIES)
    },
    **{f"counts-{statistic}": f"scan {trait('poisson')} {SHORT} --statistic {statistic} -o out" for statistic in "qmz"},
    "omnibus-threshold": f"threshold {TWO_TRAITS} {SHORT} --statistic omnibus --alpha 0.05 --alpha 0.2",
    "omnibus-chunks": f"{CHUNKED} --chunks 3 --threads 2 -o out",
    "omnibus-overlap": f"scan {trait('gaussian')} {OMNIBUS} --overlap 0.5 --transform inverse-normal",
    "omnibus-lists": f"scan {trait('gaussian')} {OMNIBUS} --exclude {INPUTS}/enhancers.bed --keep {INPUTS}/first.txt",
    "omnibus-large": f"scan {LARGE} -o out",
    "omnibus-large-gaussian-null": f"scan {LARGE} --null gaussian --pheno-name normal,uneven,rare -o out",
    "annotations": f"scan {TWO_TRAITS} {OMNIBUS} {ANNOTATIONS} -o out",
    "annotations-bed": f"scan {trait('gaussian')} {OMNIBUS} --annotation-file {INPUTS}/enhancers.bed --annotate bed",
    "annotations-info": f"scan {LARGE} --pheno-name normal --annotate W",
    **{
        f"kinship-{statistic}-{null}": f"scan {RELATED} --statistic {statistic} --null {null} -o out"
        for statistic, null in product(("q", "omnibus"), ("resample", "gaussian"))
    },
    "kinship-large": f"scan {LARGE} {LARGE_KINSHIP} -o out",
    "kinship-sliding": f"sliding {IN_FAMILIES} {NEAR_THE_SIGNAL}",
    "stepwise-with-the-scan": f"scan {TWO_TRAITS} {OMNIBUS} --stepwise -o out",
    "stepwise-by-statistic": f"scan {trait('gaussian')} {SHORT} --stepwise --order statistic --reach 3000 -o out",
    "summarize": f"{SUMMARIZE} -o out",
    # Format 1 of the summary, read
    **{f"meta-{name}": f"meta {STUDIES} {META} --statistic {name} -o out" for name in ("q", "m", "z", "omnibus")},
    "meta-annotations": f"meta {STUDIES} {META} --statistic omnibus {ANNOTATIONS} --pheno-name ldl",
    "meta-weights": (
        f"meta {STUDIES} {META} --weights beta:1,25 --annotation-file {INPUTS}/annotations.tsv.gz --weight-info PHRED"
    ),
    "meta-relatives": f"meta {SAVED}/families.qsum {META} --statistic omnibus -o out",
    "meta-plot": f"meta {STUDIES} {META} --top 1 --pheno-name disease --plot -o out",
    # Format 2 of the saved scan, read
    **{
        f"merge-{name}": f"merge {SAVED}/{name}.qscan -o out"
        for name in ("disease", "rare", "counts", "annotated", "related", "weighted")
    },
    "merge-chunks": f"merge {SAVED}/chunk.*-of-3.qscan -o out",
    "merge-meta": f"merge {SAVED}/meta22.qscan {SAVED}/meta21.qscan -o out",
    "merge-calibration": f"merge {SAVED}/calibration.threshold.qscan -o out",
    "scan-calibrated": f"scan {TWO_TRAITS} {OMNIBUS} --calibration {SAVED}/calibration.threshold.qscan -o out",
    "scan-calibrated-by-a-disease": f"scan {LARGE} --pheno-name rare --calibration {SAVED}/rare.qscan",
    "meta-calibrated": f"meta {STUDIES} {META} --statistic omnibus --region chr22 --calibration {SAVED}/meta22.qscan",
    **{
        f"stepwise-{name}": f"stepwise {SAVED}/{name}.qscan {SIMULATED} -o out"
        for name in ("disease", "counts", "annotated", "weighted")
    },
    "stepwise-related": f"stepwise {SAVED}/related.qscan {IN_FAMILIES}",
    "stepwise-rare": f"stepwise {SAVED}/rare.qscan {LARGE_INPUTS}",
    "plot": f"plot {SAVED}/disease.qscan --max-regions 1 --format svg -o out",
    "plot-meta": f"plot {SAVED}/meta22.qscan --max-regions 1 --format svg -o out",
    # Exit statuses
    "error-other-annotations": f"merge {SAVED}/annotated.qscan {SAVED}/weighted.qscan -o out",
    "error-meta-and-scan": f"merge {SAVED}/meta21.qscan {SAVED}/chunk.*-of-3.qscan -o out",
    "error-stepwise-of-meta": f"stepwise {SAVED}/meta22.qscan {SIMULATED}",
    "error-stepwise-without-kinship": f"stepwise {SAVED}/related.qscan {IN_FAMILIES.partition('--kinship')[0]}",
    "error-narrow-band": f"meta {STUDIES}",
    "error-one-study-twice": f"meta {STUDIES} {SAVED}/first.qsum {META}",
    "call-mask-without-omnibus": f"scan {TWO_TRAITS} {ANNOTATIONS}",
    "call-summary-of-counts": f"summarize {trait('poisson')} -o out",
    "call-stepwise-without-out": f"scan {TWO_TRAITS} --stepwise",
}
