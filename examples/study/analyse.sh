#!/usr/bin/env bash
# Analyses the cohorts of make_cohorts.sh, from the same folder: each by itself, and then together.
set -euo pipefail

tests=(--statistic omnibus --annotation-file scores.tsv.gz --annotate PHRED --replicates "${REPLICATES:-2000}")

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

analyse city --vcf 'city/chr*.vcf.gz' \
    --pheno city/clinic.csv --pheno-name LDL,disease --covars city/clinic.csv --covar-name age,sex
analyse biobank --bgen biobank/wgs.bgen --ref-first \
    --pheno biobank/pheno.txt --covars biobank/covars.txt --missing-code=-9
analyse island --pfile island/wgs --kinship island/kinship.tsv \
    --pheno island/traits.csv --covars island/covariates.txt

qscan meta results/{city,biobank,island}.qsum "${tests[@]}" --genes genes.bed -o results/meta
qscan plot results/meta.qscan --max-regions 2 -o results/meta --quiet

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
