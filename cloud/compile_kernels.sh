#!/usr/bin/env bash
# Runs each command, format, family and form of the draws once, so that the image holds their compiled kernels.
set -euo pipefail
data=$(cd "$(dirname "$0")/../test_data" && pwd)
cd "$(mktemp -d)"

qscan simulate -q -o wgs --samples 12000 --length 40000 --density biobank --format pgen --related-share 0.2 \
    --heritability 0.4 --effect 0.8
awk -v OFS='\t' '
    NR == 1 { print "IID", "normal", "skewed", "rare", "common", "count", "time", "event"; next }
    { print $1, $2, exp($2 / 2), (NR % 700 == 0 || $2 > 5), ($2 > 0), int($2 * $2), 100 - $2, ($2 > 1) }' \
    wgs.pheno.tsv >pheno.tsv
printf 'chr1\t0\t20000\tA\nchr1\t20000\t40000\tB\n' >genes.bed
awk -v OFS='\t' 'NR == 1 { print "chrom", "pos", "ref", "alt", "gene", "score" } NR > 1 { print $1, $2, $4, $5, "G" int(NR / 99), NR % 7 }' \
    wgs.pvar >scores.tsv

inputs=(-q --pfile wgs --pheno pheno.tsv --covars wgs.covars.tsv --family count=poisson --survival "time,event")
for relatives in "" "--kinship=wgs.kinship.tsv"; do
    own=("${inputs[@]}" ${relatives:+"$relatives"})
    qscan background "${own[@]}" --p 1e-3 -o out
    own+=(--background out.background.tsv --replicates 99)
    qscan scan "${own[@]}" --statistic omnibus --long 4000 --top 2 --stepwise -o out
    qscan inspect out.regions.tsv "${own[@]}" --carriers -o out
    qscan genes "${own[@]}" --annotation-file scores.tsv --mask 'high=score>2' -o genes
    qscan inspect genes.bed "${own[@]}" -o given
    qscan scan "${own[@]}" --null gaussian --top 1 -o plain
    qscan summarize -q --pfile wgs --pheno pheno.tsv --pheno-name normal,rare ${relatives:+"$relatives"} -o study
    qscan meta -q study.qsum --statistic omnibus --replicates 99 --top 1 -o meta
done
qscan sliding "${inputs[@]}" -o out
qscan merge -q out.qscan --plot -o merged
qscan simulate -q --pfile wgs --traits 9 -o many
for statistic in q omnibus; do
    qscan scan -q --pfile wgs --pheno many.pheno.tsv --null gaussian --replicates 99 --statistic $statistic -o many
done

formats=$data/formats
plink2 --silent --memory 1000 --pfile "$formats/imputed" --export bgen-1.2 bits=8 id-paste=iid --out imputed
small=(-q --pheno "$formats/pheno.tsv" --lmin 4 --lmax 12 --replicates 99 --max-maf 0.2 -o small)
for genotypes in "--vcf=$formats/"{cohort.vcf.gz,cohort.bcf} "--bfile=$formats/split" "--pfile=$formats/imputed" \
    --bgen=imputed.bgen; do
    qscan scan "$genotypes" "${small[@]}"
done
qscan scan --vcf "$formats/dosage.vcf.gz" --field DS "${small[@]}"
