"""A biobank's files beside a simulated cohort: missing calls, twenty covariates, relatives and many traits."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
from scipy import special

from benchmarks.cohorts import dense_cohort
from benchmarks.exomes import REGENIE
from qscan_cli.base.arrays import Array

COVARIATES = 20
WINDOW_BASES = 2000  # of regenie's
MISSING_CALLS, MISSING_VALUES = 0.005, 0.05
LOG_ODDS = -4.8  # with the covariates' effects, it gives 1% cases
RELATED_SHARE, SIBLINGS = 0.3, 3


class Phenome:
    """Each file is made on first use, and kept. They suit regenie too, which wants FIDs and the variants' names."""

    def __init__(self, folder: Path, samples: int, length: int) -> None:
        self.length = length
        self._cohort = dense_cohort(folder, samples, length)
        self._ids = pd.read_csv(f"{self._cohort}.psam", sep="\t").iloc[:, 0]
        self._covariates = np.random.default_rng(1).standard_normal((samples, COVARIATES)).round(4)

    def genotypes(self, missing_calls: bool = False) -> str:
        """Gives the prefix of PLINK 2 files."""
        prefix = f"{self._cohort}.{'gappy' if missing_calls else 'whole'}"
        if not Path(f"{prefix}.pgen").exists():
            sites = pd.read_csv(f"{self._cohort}.pvar", sep="\t")
            sites["ID"] = sites.drop(columns="ID").astype(str).agg(":".join, axis=1)
            sites.to_csv(f"{prefix}.pvar", sep="\t", index=False)
            samples = pd.DataFrame({"#FID": self._ids, "IID": self._ids, "SEX": 2})
            samples.to_csv(f"{prefix}.psam", sep="\t", index=False)
            if missing_calls:
                self._write_with_missing_calls(f"{prefix}.tmp")
                os.rename(f"{prefix}.tmp", f"{prefix}.pgen")
            else:
                os.symlink(os.path.basename(f"{self._cohort}.pgen"), f"{prefix}.pgen")
        return prefix

    def _write_with_missing_calls(self, path: str) -> None:
        rng, n = np.random.default_rng(2), len(self._ids)
        reader, calls = pgenlib.PgenReader(os.fsencode(f"{self._cohort}.pgen")), np.empty(n, np.int8)
        with pgenlib.PgenWriter(os.fsencode(path), n, reader.get_variant_ct(), False) as writer:
            for variant in range(reader.get_variant_ct()):
                reader.read(variant, calls)
                calls[rng.integers(n, size=round(n * MISSING_CALLS))] = -9
                writer.append_biallelic(calls)

    @cached_property
    def covariates(self) -> str:
        return self._table("covariates", {f"x{k}": column for k, column in enumerate(self._covariates.T, 1)})

    def traits(self, diseases: bool, count: int = 1, missing_values: bool = False) -> str:
        """Gives a table of normal traits, or of diseases with 1% cases. Siblings are alike in them."""
        rng, n = np.random.default_rng(3), len(self._ids)
        columns = {}
        for k in range(1, count + 1):
            noise = rng.standard_normal(n)
            shared = rng.standard_normal((len(self._siblings), 1))
            noise[self._siblings] = 0.75**0.5 * noise[self._siblings] + 0.5 * shared
            predictor = self._covariates @ rng.normal(0, 0.15, COVARIATES)
            values = special.ndtr(noise) < special.expit(LOG_ODDS + predictor) if diseases else predictor + noise
            columns[f"trait{k}"] = np.where(rng.random(n) < MISSING_VALUES * missing_values, np.nan, values).round(4)
        return self._table(f"{count}_{'diseases' if diseases else 'normal'}{'_gappy' * missing_values}", columns)

    @cached_property
    def masks(self) -> str:
        """Gives the options for two masks, of a tenth and of a half of the variants."""
        path = Path(f"{self._cohort}.kinds.tsv")
        if not path.exists():
            sites = pd.read_csv(f"{self._cohort}.pvar", sep="\t").drop(columns="ID")
            sites["kind"] = np.random.default_rng(5).choice(["a", "b", "c"], len(sites), p=[0.1, 0.4, 0.5])
            sites.to_csv(path, sep="\t", index=False)
        return f"--annotation-file {path} --mask tenth=kind:a --mask half=kind:a,b"

    def by_qscan(self, traits: str, missing_calls: bool = False) -> str:
        """Gives the command, without its prefix."""
        tables = f"--pheno {traits} --covars {self.covariates}"
        return f"qscan scan --pfile {self.genotypes(missing_calls)} {tables} --statistic omnibus"

    def by_regenie(self, traits: str, n_windows: int) -> str:
        """Gives the command for a burden test, SKAT and ACAT-V in the first so many windows, which lie end to end."""
        sites = pd.read_csv(f"{self.genotypes()}.pvar", sep="\t")
        sites = sites.assign(window=(sites["POS"] - 1) // WINDOW_BASES, kind="any").query(f"window < {n_windows}")
        prefix = f"{self._cohort}.{n_windows}_windows"
        sites[["ID", "window", "kind"]].to_csv(f"{prefix}.anno", sep="\t", index=False, header=False)
        sets = (f"{k} 1 {own['POS'].iloc[0]} {','.join(own['ID'])}\n" for k, own in sites.groupby("window"))
        Path(f"{prefix}.sets").write_text("".join(sets))
        Path(f"{prefix}.masks").write_text("all any\n")
        return (
            f"{REGENIE} --step 2 --ignore-pred --qt --threads 1 --bsize 1000 --pgen {self.genotypes()} "
            f"--phenoFile {traits} --covarFile {self.covariates} --anno-file {prefix}.anno --set-list {prefix}.sets "
            f"--mask-def {prefix}.masks --aaf-bins 0.05 --vc-maxAAF 0.05 --vc-tests skat,acatv --minMAC 1 --out peer"
        )

    @cached_property
    def _siblings(self) -> Array:
        n = len(self._ids)
        return np.random.default_rng(4).choice(n, (round(n * RELATED_SHARE / SIBLINGS), SIBLINGS), replace=False)

    @cached_property
    def kinship(self) -> str:
        """The genotypes know nothing of these relatives, so it serves only to time the start."""
        path = Path(f"{self._cohort}.siblings.tsv")
        if not path.exists():
            first, second = (self._ids.to_numpy()[self._siblings[:, k].ravel()] for k in np.triu_indices(SIBLINGS, 1))
            pd.DataFrame({"ID1": first, "ID2": second, "Kinship": 0.25}).to_csv(path, sep="\t", index=False)
        return str(path)

    def _table(self, name: str, columns: dict[str, Array]) -> str:
        path = Path(f"{self._cohort}.{name}.tsv")
        if not path.exists():
            table = pd.DataFrame({"FID": self._ids, "IID": self._ids, **columns})
            table.to_csv(path.with_suffix(".tmp"), sep="\t", index=False, na_rep="NA", float_format="%g")
            path.with_suffix(".tmp").rename(path)
        return str(path)
