#!/usr/bin/env bash
# The README's recipe on a simulated cohort, in results/demo. It needs qscan with its `simulate` extra.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p results/demo && cd results/demo
step() { echo "qscan $*" && qscan "$@" --quiet; }

step simulate --samples 10000 --chromosomes 3 --length "${LENGTH:-1000000}" --density biobank --format pgen \
    --regions 0 --seed "${SEED:-1}" -o wgs
python "$here/plant.py" "${SEED:-1}"

inputs=(--pfile wgs --pheno pheno.tsv --covars wgs.covars.tsv)
step background "${inputs[@]}" -o common
inputs+=(--background common.background.tsv)
step scan "${inputs[@]}" --statistic omnibus --alpha 0.01 --stepwise --plot -o genome
step genes "${inputs[@]}" --annotation-file vep.tsv --mask lof=Consequence:stop_gained --alpha 0.01 --plot -o genes
step inspect genome.regions.tsv "${inputs[@]}" -o genome

python "$here/show.py"
