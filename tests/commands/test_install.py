"""qscan as it is installed and started."""

import compileall
import os
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.helpers import (
    ROOT,
    SCAN,
    Cohort,
    assert_same,
    ok,
    process,
    results,
)


def test_sixteen_jobs_from_a_wheel_on_an_empty_cache(cohort):
    """The package's own folder is read-only, and stays as it was."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", os.getcwd()], cwd=ROOT, check=True)
    (wheel,) = Path().glob("qscan_cli-*.whl")
    zipfile.ZipFile(wheel).extractall("site")
    compileall.compile_dir("site", quiet=1)  # as pip does
    installed = set(Path("site").rglob("*"))
    for path in installed:
        path.chmod(0o555)
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    env |= {
        "PYTHONPATH": os.path.abspath("site"),
        "XDG_CACHE_HOME": os.path.abspath("cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    start = [sys.executable, "-c", "import qscan_cli.cli as c; assert '/site/' in c.__file__; c.main()"]
    jobs = [
        subprocess.Popen([*start, *f"{SCAN} -o job{k}".split()], env=env, stderr=subprocess.PIPE, text=True)
        for k in range(16)
    ]
    logs = [job.communicate(timeout=500)[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0] * 16, logs
    assert any("compiling" in log for log in logs)
    ok(f"{SCAN} -o expected")
    assert all(results(f"job{k}") == results("expected") for k in range(16))
    assert set(Path("site").rglob("*")) == installed
    again = subprocess.run([*start, *SCAN.split()], env=env, capture_output=True, text=True, check=True)
    assert "compiling" not in again.stderr


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is x86's")
def test_the_kernels_run_without_avx2():
    """With integer draws and dosages, so that every vector operation is compiled."""
    cohort = Cohort(1, n=4100, m=40).write()
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: f"0/0:{dose * 0.999:g}".replace("nan", "."), fields="GT:DS"))
    baseline = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    assert process(f"{SCAN} --field DS -o old", env=baseline).returncode == 0
    ok(f"{SCAN} --field DS -o new")
    assert_same(results("old"), results("new"), rtol=1e-4)
