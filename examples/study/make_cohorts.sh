#!/usr/bin/env bash
# Simulates three cohorts of one population in the current folder, each saved in another way.
# It needs qscan with its `simulate` extra, and plink2.
set -euo pipefail

samples=${SAMPLES:-6000}
length=${LENGTH:-3000000} # of each of three chromosomes
effect=${EFFECT:-0.3}

# One population, so that the cohorts share their variants and their two true regions.
qscan simulate -o simulated/all --samples "$samples" --length "$length" --chromosomes 3 \
    --related-share 0.3 --heritability 0.4 --effect "$effect" --positive 0.7
cp simulated/all.truth.bed truth.bed

# A row for each person: cohort, ID, LDL, disease, age and sex. All the families go to the island.
paste simulated/all.pheno.tsv simulated/all.covars.tsv | awk -v OFS='\t' '
    NR == FNR { related[$1]; related[$2]; next }
    FNR > 1 {
        cohort = ($1 in related) || FNR % 20 == 0 ? "island" : FNR % 2 ? "city" : "biobank"
        print cohort, $1, sprintf("%.2f", 3.4 + 0.6 * $2), ($2 > 1.8), sprintf("%.1f", 55 + 8 * $4), $5
    }' simulated/all.kinship.tsv - >simulated/people.tsv

people() { awk -v cohort="$1" '$1 == cohort' simulated/people.tsv; }
genotypes() { # of the cohort, with plink2's options for saving them
    mkdir -p "$1"
    people "$1" | cut -f 2 >"simulated/$1.ids"
    plink2 --silent --threads 1 --memory 1000 --pfile simulated/all --keep "simulated/$1.ids" --mac 1 "${@:2}"
}
plink2 --silent --threads 1 --memory 1000 --vcf simulated/all.vcf.gz --out simulated/all

# The city: a VCF for each chromosome, and one table from a spreadsheet, with a title and decimal commas.
for chromosome in 1 2 3; do
    genotypes city --chr $chromosome --output-chr chrM --export vcf bgz --out city/chr$chromosome
done
{
    printf '\xef\xbb\xbfLipid clinic, second export;;;;\r\nSample;LDL;disease;age;sex\r\n'
    people city | awk '{
        row = $2 ";" (NR % 50 ? $3 : "n/a") ";" ($4 ? "case" : "control") ";" $5 ";" ($6 ? "female" : "male")
        gsub(/\./, ",", row)
        printf "%s\r\n", row
    }'
} >city/clinic.csv

# The biobank: BGEN, and tables in PLINK's style, with 1 and 2 for controls and cases, and -9 for missing.
genotypes biobank --export bgen-1.2 ref-first bits=8 id-paste=iid --out biobank/wgs
people biobank | awk 'BEGIN { print "FID IID LDL disease" } { print 0, $2, (NR % 40 ? $3 : -9), $4 + 1 }' \
    >biobank/pheno.txt
people biobank | sort -k 5,5n | awk 'BEGIN { print "FID IID age sex" } { print 0, $2, $5, $6 + 1 }' >biobank/covars.txt

# The island: PGEN, its related pairs, and tables as R writes them.
genotypes island --make-pgen --out island/wgs
cp simulated/all.kinship.tsv island/kinship.tsv
people island | awk 'BEGIN { print "\"\",\"id\",\"LDL\",\"disease\"" }
    { printf "\"%d\",\"%s\",%s,%s\n", NR, $2, $3, ($4 ? "TRUE" : "FALSE") }' >island/traits.csv
people island | awk 'BEGIN { print "\"age\" \"sex\"" } { printf "\"%s\" %s \"%s\"\n", $2, $5, ($6 ? "F" : "M") }' \
    >island/covariates.txt

# Invented annotations: a score like CADD's, which tends to be higher in the true regions, and a gene every 40 kb.
awk -v OFS='\t' '
    BEGIN { print "#Chrom", "Pos", "Ref", "Alt", "PHRED" }
    NR == FNR { chrom[NR] = $1; start[NR] = $2; end[NR] = $3; next }
    !/^#/ {
        score = -10 * log(($2 * 7919 % 997 + 1) / 998) / log(10)
        for (k in chrom) if (chrom[k] == "chr" $1 && start[k] < $2 && $2 <= end[k]) score += 10
        print $1, $2, $4, $5, sprintf("%.1f", score)
    }' truth.bed simulated/all.pvar | gzip >scores.tsv.gz
awk -v OFS='\t' -v bases="$length" 'BEGIN {
    for (c = 1; c <= 3; c++) for (at = 5000; at < bases; at += 40000) print "chr" c, at, at + 25000, "GENE" ++k
}' >genes.bed
