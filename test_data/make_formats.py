"""Writes test_data/formats with the real bcftools and plink2: `python -m test_data.make_formats`."""

import os
import subprocess
from pathlib import Path

import numpy as np

from tests.helpers import DATA, Cohort

COMMANDS = """
bcftools view --no-version -Oz -o cohort.vcf.gz g.vcf
bcftools view --no-version -Ob -o cohort.bcf g.vcf
bcftools index -f cohort.bcf
bcftools norm --no-version -m- -Oz -o split.vcf.gz g.vcf
bcftools view --no-version -Oz -o dosage.vcf.gz d.vcf
bcftools view --no-version -Oz -o imputed.vcf.gz i.vcf
plink2 --silent --output-chr chrM --vcf cohort.vcf.gz --make-pgen --out cohort
plink2 --silent --output-chr chrM --vcf cohort.vcf.gz --make-pgen vzs --out packed
plink2 --silent --output-chr chrM --vcf split.vcf.gz --make-bed --out split
plink2 --silent --output-chr chrM --vcf imputed.vcf.gz dosage=DS --make-pgen --out imputed
mv p.tsv pheno.tsv
mv c.tsv covars.tsv
rm g.vcf d.vcf i.vcf *.log
"""

os.chdir(DATA / "formats")
cohort, rng = Cohort(11, step=9000).write(), np.random.default_rng(0)
hard, both = [], []
for number, line in enumerate(cohort.vcf().splitlines()):
    cells = line.split("\t")
    with_dosages = cells
    if line[0] != "#":
        alts = 2 if number % 6 == 0 else 1
        if alts == 2:  # a second ALT allele, also in calls 1/2
            cells[4], cells[7] = cells[4] + ",T", cells[7] + ",3"
            cells[9:] = [call[0] + "/2" if call != "./." and rng.random() < 0.04 else call for call in cells[9:]]
        dosages = ("." if "." in call else ",".join(str(call.count(k)) for k in "12"[:alts]) for call in cells[9:])
        with_dosages = [*cells[:8], "DS", *dosages]
    hard.append("\t".join(cells) + "\n")
    both.append("\t".join(with_dosages) + "\n")
Path("g.vcf").write_text("".join(hard))
Path("d.vcf").write_text("".join(both))
blurred = (rng.random(cohort.doses.shape) < rng.choice([0, 0.02, 1], (150, 1))) * rng.integers(0, 9, cohort.doses.shape)
cohort.doses = np.clip(cohort.doses + blurred / 32, 0, 2)
Path("i.vcf").write_text(cohort.vcf(call=lambda dose: "." if np.isnan(dose) else f"{dose:g}", fields="DS"))
subprocess.run(COMMANDS.strip().replace("\n", " && "), shell=True, check=True)
