#!/usr/bin/env bash
# Analyses the cohorts of make_cohorts.sh, from the same folder: each by itself, and then together.
set -euo pipefail

annotation=(--annotation-file scores.tsv.gz --annotate PHRED)
tests=(--statistic omnibus "${annotation[@]}" --replicates "${REPLICATES:-2000}")

analyse() { # a cohort's name, and then its inputs
    local out=results/$1 inputs=("${@:2}")

    qscan background "${inputs[@]}" -o "$out" --quiet
    inputs+=(--background "$out.background.tsv")

    # On a cluster, each chunk is a job of its own.
    for chunk in 1 2; do
        qscan scan "${inputs[@]}" "${tests[@]}" --chunk $chunk/2 -o "$out" --quiet
    done
    qscan merge "$out".*-of-2.qscan --genes genes.bed -o "$out"

    qscan stepwise "$out.qscan" "${inputs[@]}" -o "$out" --quiet
    qscan plot "$out.qscan" --max-regions 2 -o "$out" --quiet
    qscan summarize "${inputs[@]}" -o "$out" --quiet
}

city=(--vcf 'city/chr*.vcf.gz'
    --pheno city/clinic.csv --pheno-name LDL,disease --covars city/clinic.csv --covar-name age,sex)
biobank=(--bgen biobank/wgs.bgen --ref-first
    --pheno biobank/pheno.txt --covars biobank/covars.txt --missing-code=-9)
island=(--pfile island/wgs --kinship island/kinship.tsv
    --pheno island/traits.csv --covars island/covariates.txt)
analyse city "${city[@]}"
analyse biobank "${biobank[@]}"
analyse island "${island[@]}"

qscan meta results/{city,biobank,island}.qsum "${tests[@]}" --genes genes.bed -o results/meta
qscan plot results/meta.qscan --max-regions 2 -o results/meta --quiet

inspect() { # the regions of the meta-analysis, in one cohort. Only a row of an annotated test needs the annotation.
    local again=()
    if grep -q :PHRED results/meta.regions.tsv; then again=("${annotation[@]}"); fi
    qscan inspect results/meta.regions.tsv "${@:2}" "${again[@]}" --background "results/$1.background.tsv" \
        -o "results/$1" --quiet
}
inspect city "${city[@]}"
inspect biobank "${biobank[@]}"
inspect island "${island[@]}"

show() { # some columns of a table, by their names
    awk -F '\t' -v names="$2" '
        NR == 1 { n = split(names, wanted, ","); for (k = 1; k <= NF; k++) place[$k] = k }
        { row = ""; for (k = 1; k <= n; k++) row = row sprintf("%-14s ", $place[wanted[k]]); print row }' "$1"
}
for study in city biobank island meta; do
    printf '\n%s: inflation should be near 1\n' $study
    show results/$study.threshold.tsv trait,n_samples,n_variants,heritability,inflation
done
printf '\nThe regions of the meta-analysis\n'
show results/meta.regions.tsv trait,chrom,start,end,p_fwer,log10_bf,directions,test
printf '\nThe true regions\n'
cut -f 1-3 truth.bed
for study in city biobank island; do
    printf '\nFor the paper: the carriers and the effect of an allele in %s\n' $study
    show results/$study.inspect.tsv trait,region,n_variants,n_carriers,n_case_carriers,beta_burden,se_burden,top_variant
done
