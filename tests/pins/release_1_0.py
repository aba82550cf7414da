"""The commands whose results are pinned to those of qscan 1.0. Each runs in an empty folder."""

from itertools import product

from tests.helpers import DATA, FORMATS, SIMULATED, SMALL

PINS = DATA / "pins/1.0"
GENES = DATA / "pins/genes.bed"
SAVED = PINS / "saved"
FAMILIES = {"gaussian": "ldl", "binomial": "disease", "poisson": "visits"}
SIGNALS = "--region chr21:340000-400000 --region chr22:135000-160000 --region chr22:360000-"
SHORT = f"--lmin 8 --lmax 20 --replicates 99 {SIGNALS}"
TINY_TABLES = f"--pheno {FORMATS}/pheno.tsv --covars {FORMATS}/covars.tsv"
TINY = f"--vcf {FORMATS}/cohort.vcf.gz {TINY_TABLES} {SMALL}"
TWO_TRAITS = f"{SIMULATED} --pheno-name ldl,disease"


def trait(family):
    return f"{SIMULATED} --pheno-name {FAMILIES[family]} --family {family}"


# What 1.0 stored, in format 1. The cases below read these files, and never write them.
STORED = {
    "two": f"scan {TWO_TRAITS} {SHORT} --top 2 --genes {GENES}",
    "weighted": f"scan {trait('poisson')} {SHORT} --statistic z --weights beta:1,25 --top 2",
    "mean": f"scan {trait('gaussian')} {SHORT} --statistic m --null gaussian --top 2",
    "given": f"scan {TINY} --threshold 2",
    "calibration": f"threshold {TWO_TRAITS} {SHORT} --alpha 0.05 --alpha 0.1",
    **{f"chunk {k}": f"scan {TWO_TRAITS} {SHORT} --top 2 --chunk {k}/3" for k in (1, 2, 3)},
    **{f"null {k}": f"threshold {TINY} --chunk {k}/2" for k in (1, 2)},
    **{f"chr{k}": f"scan {TINY} --top 2 --region chr{k}" for k in (1, 2)},
}

# Counts are now resampled within strata of their means, which corrects their threshold. These cases keep all
# that does not rest on the draws.
CORRECTED_DRAWS = {
    f"{command}-{statistic}-resample-poisson" for command in ("scan", "threshold") for statistic in "qmz"
}
# `stepwise` now goes by the Bayes factor, which corrects its order. These cases ask for the old one.
CORRECTED_ORDER = {f"stepwise-{name}" for name in ("two", "weighted", "mean", "given")}
NEW_FILES = {"scan-plot": {"out.y.qq.png"}}

CASES = {
    "scan-demo": f"scan {TWO_TRAITS} -o out",
    **{
        f"scan-{statistic}-{null}-{family}": (
            f"scan {trait(family)} {SHORT} --statistic {statistic} --null {null} --top 2 -o out"
        )
        for statistic, null, family in product("qmz", ("resample", "gaussian"), FAMILIES)
    },
    **{
        f"threshold-{statistic}-{null}-{family}": (
            f"threshold {trait(family)} {SHORT} --statistic {statistic} --null {null} --alpha 0.05 --alpha 0.2"
        )
        for statistic, null, family in product("qmz", ("resample", "gaussian"), FAMILIES)
    },
    "threshold-files": f"threshold {TINY} --seed 3 -o out",
    "scan-printed": f"scan {TINY} --top 3",
    "scan-weights": f"scan {TINY} --top 3 --statistic z --weights beta:1,25 --weight-info W -o out",
    "scan-overlap": f"scan {TINY} --top 6 --overlap 0.5 --alpha 0.2 --seed 7 -o out",
    "scan-filters": f"scan {TINY} --top 3 --max-maf 0.1 --min-mac 2 --max-missing 0.01 --keep-filtered -o out",
    "scan-transform": f"scan {TINY} --top 3 --transform inverse-normal -o out",
    "scan-transform-residuals": f"scan {TINY} --top 3 --transform residual-inverse-normal -o out",
    "scan-condition": f"scan {TINY} --top 3 --condition rs1 --categorical sex -o out",
    "scan-given-threshold": f"scan {TINY} --threshold 2 -o out",
    "scan-genes": f"scan {TWO_TRAITS} {SHORT} --top 2 --genes {GENES} -o out",
    "scan-chunks": f"scan {TINY} --top 3 --chunks 3 -o out",
    "scan-one-chunk": f"scan {TINY} --chunk 2/3 -o out",
    "scan-plot": f"scan {TINY} --top 1 --plot -o out",
    "scan-bcf": f"scan --vcf {FORMATS}/cohort.bcf {TINY_TABLES} {SMALL} --top 3 --threads 2 -o out",
    "scan-pgen": f"scan --pfile {FORMATS}/cohort {TINY_TABLES} {SMALL} --top 3 -o out",
    "scan-bed": f"scan --bfile {FORMATS}/split {TINY_TABLES} {SMALL} --top 3 -o out",
    "scan-dosages": f"scan --vcf {FORMATS}/imputed.vcf.gz --field DS {TINY_TABLES} {SMALL} --top 3 -o out",
    "scan-pgen-dosages": f"scan --pfile {FORMATS}/imputed {TINY_TABLES} {SMALL} --top 3 -o out",
    **{f"sliding-{family}": f"sliding {trait(family)} --region chr22:200000-300000 -o out" for family in FAMILIES},
    "sliding-weights": f"sliding {TWO_TRAITS} --region chr21:1-60000 --window 5000 --step 5000 --weights beta:1,25",
    "simulate-gaussian": f"simulate --vcf {FORMATS}/cohort.vcf.gz --regions 1 --min-variants 5 --max-variants 9 -o out",
    "simulate-binomial": f"simulate --pfile {FORMATS}/cohort --regions 0 --traits 2 --family binomial --seed 4 -o out",
    # Format 1, read
    **{f"merge-{name}": f"merge {SAVED}/{name}.qscan -o out" for name in ("two", "weighted", "mean", "given")},
    "merge-chunks": f"merge {SAVED}/chunk.*-of-3.qscan --genes {GENES} -o out",
    "merge-chromosomes": f"merge {SAVED}/chr2.qscan {SAVED}/chr1.qscan -o out",
    "merge-calibration": f"merge {SAVED}/null.threshold.*-of-2.qscan -o out",
    "scan-calibrated": f"scan {TWO_TRAITS} {SHORT} --calibration {SAVED}/calibration.threshold.qscan -o out",
    "scan-calibrated-by-a-scan": f"scan {TWO_TRAITS} {SHORT} --calibration {SAVED}/two.qscan",
    **{f"stepwise-{name}": f"stepwise {SAVED}/{name}.qscan {SIMULATED} -o out" for name in ("two", "weighted", "mean")},
    "stepwise-given": f"stepwise {SAVED}/given.qscan --vcf {FORMATS}/cohort.vcf.gz {TINY_TABLES}",
    "plot": f"plot {SAVED}/two.qscan --max-regions 1 --format svg -o out",
    "plot-calibration": f"plot {SAVED}/calibration.threshold.qscan -o out",
    # Exit statuses
    "error-no-file": f"scan --vcf absent.vcf {TINY_TABLES} -o out",
    "error-no-trait": f"scan {TINY} --pheno-name typo -o out",
    "error-no-window": f"scan {TINY} --lmin 500 --lmax 500 -o out",
    "error-missing-chunk": f"merge {SAVED}/chunk.1-of-3.qscan -o out",
    "error-other-analysis": f"merge {SAVED}/two.qscan {SAVED}/mean.qscan -o out",
    "error-other-calibration": f"scan {TWO_TRAITS} --calibration {SAVED}/calibration.threshold.qscan -o out",
    "error-stepwise-of-a-chunk": f"stepwise {SAVED}/chunk.1-of-3.qscan {SIMULATED} -o out",
    "call-unknown-option": f"scan {TINY} --no-such-option",
    "call-no-genotypes": f"scan {TINY_TABLES}",
    "call-lengths": f"scan {TINY} --lmin 13",
    "call-replicates": f"threshold {TINY} --alpha 0.001",
    "call-chunk-without-out": f"scan {TINY} --chunk 1/2",
    "call-sliding-alphas": f"sliding --vcf {FORMATS}/cohort.vcf.gz {TINY_TABLES} --alpha 0.1 --alpha 0.2",
    "call-plot-without-out": f"plot {SAVED}/two.qscan",
}
