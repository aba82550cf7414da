"""The workflow, and the image's pins. No container runs here, so miniwdl runs the tasks' own commands."""

import logging
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import WDL
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from WDL.runtime import task_container

from qscan_cli import __version__
from tests.helpers import ROOT, frame, ok, results

WORKFLOW = ROOT / "cloud/qscan.wdl"
SCAN = ["--statistic", "omnibus", "--replicates", "199"]
GENES = ["--mask", "rare=Consequence:stop_gained | MAC<3", "--replicates", "199"]


class WithoutContainer(task_container.TaskContainer):
    """A task sees copies of its inputs alone. Its first attempt is interrupted, as on a machine that is taken back."""

    @classmethod
    def global_init(cls, cfg, logger):
        pass

    @classmethod
    def detect_resource_limits(cls, cfg, logger):
        return {"cpu": 2, "mem_bytes": 16 << 30}

    def __init__(self, cfg, run_id, host_dir):
        super().__init__(cfg, run_id, host_dir)
        self.container_dir = host_dir

    def _run(self, logger, terminating, command):
        if self.try_counter == 1:
            raise WDL.runtime.error.Interrupted("pre-empted")
        self.copy_input_files(logger)
        command = command.replace(f"{self.host_dir}/work/", f"{self.host_work_dir()}/")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with open(self.host_stdout_txt(), "w") as out, open(self.host_stderr_txt(), "w") as log:
            options = {"cwd": self.host_work_dir(), "env": os.environ | {"PATH": path}, "stdout": out, "stderr": log}
            return subprocess.run(["bash", "-c", command], check=False, **options).returncode


def run_workflow(**inputs):
    workflow = WDL.load(str(WORKFLOW)).workflow
    values = WDL.values_from_json(inputs, workflow.available_inputs, workflow.required_inputs)
    values = WDL.Value.rewrite_env_paths(values, lambda file: os.path.abspath(file.value))
    settings = WDL.runtime.config.Loader(logging.getLogger(), overrides={"scheduler": {"task_concurrency": 2}})
    with mock.patch.object(task_container, "new", lambda cfg, _, *where: WithoutContainer(cfg, *where)):
        folder, outputs = WDL.runtime.run(settings, workflow, values, run_dir="run")
    return Path(folder), WDL.values_to_json(outputs)


def test_miniwdl_finds_nothing_to_mend():
    subprocess.run([sys.executable, "-m", "WDL", "check", "--strict", "--no-shellcheck", WORKFLOW], check=True)


@pytest.mark.usefixtures("shell")
def test_the_workflow_gives_the_results_of_a_plain_run():
    genotypes = [{"name": str(k), "files": [f"chr{k}.vcf.gz", f"chr{k}.vcf.gz.tbi"]} for k in (1, 2)]
    folder, outputs = run_workflow(
        image="qscan",
        genotypes=genotypes,
        samples=1000,
        pheno="pheno.tsv",
        covars="covars.tsv",
        kinship="kin.kin0",
        other_files=["segdups.bed"],
        options=["--pheno-name", "ldl", "--exclude", "segdups.bed"],
        scan_options=SCAN,
        gene_options=GENES,
        chunks=2,
        threads=1,
    )
    inputs = "--vcf chr*.vcf.gz --pheno pheno.tsv --covars covars.tsv --kinship kin.kin0 --pheno-name ldl"
    inputs += " --exclude segdups.bed" + "".join(f" --background {path}" for path in outputs["backgrounds"])
    for prefix, command, options, files in (
        ("genome", "scan", SCAN, outputs["scan_results"]),
        ("genes", "genes", GENES, outputs["gene_results"]),
    ):
        ok(f"{command} {inputs} -o plain/{prefix}", *options)
        Path("merged").mkdir(exist_ok=True)
        for path in map(Path, files):
            Path("merged", path.name).symlink_to(path)
        assert results(f"merged/{prefix}") == results(f"plain/{prefix}")
    assert set(frame(outputs["regions"])["chrom"]) == {"chr1", "chr2"}
    plain = ok(f"inspect plain/genome.regions.tsv {inputs}").stdout
    pd.testing.assert_frame_equal(frame(outputs["inspected"]), frame(plain))
    tasks = [task for name in ("background", "scan", "genes", "inspect") for task in folder.glob(f"call-{name}-*")]
    assert len(tasks) == 2 + 4 + 4 + 2
    for task in tasks:
        assert len({path.name for path in task.rglob("chr*.vcf.gz")}) == 1


def test_the_image_pins_what_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][extra] for extra in ("parquet", "simulate", "zarr"))
    lines = (ROOT / "cloud/requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for needed in map(Requirement, project["dependencies"] + [name for extra in extras for name in extra]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier
    assert f"qscan:{__version__} " in (ROOT / "cloud/Dockerfile").read_text()
