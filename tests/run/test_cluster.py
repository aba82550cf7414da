"""A real Dask scheduler and two workers, on 127.0.0.1 and under TLS."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import trustme

from tests.genes.exome import GENES, Exome, all_results
from tests.helpers import (
    QSCAN,
    SCAN,
    Cohort,
    edit,
    ok,
    process,
    results,
)

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --protocol tls --scheduler-file dask.json"


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def cluster():
    """The workers' processes, and the environment that holds the TLS settings."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("cert.pem")
    tls = {f"{role}__CERT": "cert.pem" for role in ("SCHEDULER", "WORKER", "CLIENT")} | {"CA_FILE": "ca.pem"}
    env = os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{key}": os.path.abspath(path) for key, path in tls.items()}
    env["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    commands = ["scheduler --port 0", *["worker --no-nanny --nthreads 1 --local-directory ."] * 2]
    with open("dask.log", "w") as log:
        started = [
            subprocess.Popen([sys.executable, "-m", "dask", *f"{command} {LOOPBACK}".split()], env=env, stderr=log)
            for command in commands
        ]
    try:
        wait_for(lambda: Path("dask.log").read_text().count("Registered to") == 2)
        yield started[1:], env
    finally:
        for each in started:
            each.kill()
            each.wait()


def test_a_cluster(cluster):
    (first, _), env = cluster
    Cohort(1, m=1500).write()
    ok(f"{SCAN} -o whole")
    command = f"{SCAN} --chunks 150 -q --scheduler"
    client = subprocess.Popen([*QSCAN, *f"{command} dask.json -o out".split()], env=env)
    wait_for(lambda: len(list(Path().glob("out.*-of-150.qscan"))) >= 5 or client.poll() is not None)
    first.kill()
    assert not Path("out.qscan").exists()
    assert client.wait(200) == 0
    assert results("out") == results("whole")

    address = json.loads(Path("dask.json").read_text())["address"]
    edit("g.vcf", "0/0\nchr2", "0/7\nchr2")
    failed = process(f"{command} {address} -o bad", env=env, text=True)
    (message,) = failed.stderr.splitlines()
    assert failed.returncode == 1 and message.startswith("Error: chunk ") and "allele 7, which ALT lacks" in message

    Exome(2).write()
    ok(f"{GENES} -o once")
    assert process(f"{GENES} --chunks 5 --scheduler {address} -o genes", env=env).returncode == 0
    assert all_results("genes") == all_results("once")

    no_certificate = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    refused = process(f"{command} {address} -o refused", env=no_certificate, text=True)
    assert refused.returncode == 1 and refused.stderr.startswith("Error: cannot reach the scheduler")
