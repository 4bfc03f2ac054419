"""A study through the Slurm profile, on a real one-node cluster. Needs root: `make test-cluster`."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("local-slurm.sh")
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
# The plugin's usual waits between status checks suit a shared cluster, and would take minutes here.
PROFILE = [
    "--profile=workflow/profiles/slurm",
    "--slurm-init-seconds-before-status-checks=2",
    "--seconds-between-status-checks=2",
    "--latency-wait=3",
]
CONFIG = """
studies:
  by-series:
    problem: problem.yaml
    n: [8, 16, 32]
    series: [{scheme: AMB, r: 2, K: 7}, {scheme: scheme.yaml}]
  by-run:
    problem: logistic-ou
    scheme: heun
    n: [4, 8]
    jobs: run
"""


@pytest.fixture(scope="module")
def on_cluster():
    """The words that make a command run where it can reach the cluster."""
    # munge refuses a socket under pytest's private folder.
    state = tempfile.mkdtemp(prefix="slurm")
    try:
        subprocess.run([SCRIPT, "start", state], check=True)
        daemons = subprocess.check_output([SCRIPT, "status", state], text=True).split()[1::2]
        yield [SCRIPT, "run", state]
    finally:
        subprocess.run([SCRIPT, "stop", state], check=True)
        shutil.rmtree(state)
    assert [pid for pid in daemons if is_running(pid)] == []


def is_running(pid):
    status = Path("/proc", pid, "status")
    return status.exists() and "zombie" not in status.read_text()


def new_study(folder):
    subprocess.run([sys.executable, "-m", "bsdelab", "init", folder], check=True)
    (folder / "config.yaml").write_text(CONFIG)
    return folder


def queue(on_cluster, states):
    """Each job's id, state, megabytes and time limit."""
    command = [
        *on_cluster,
        "squeue",
        "--noheader",
        "--noconvert",
        f"--states={states}",
        "--format=%i %T %m %l",
    ]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.fixture(scope="module")
def cluster_study(on_cluster, tmp_path_factory):
    """The study after a run in which the first job to start was cancelled."""
    folder = new_study(tmp_path_factory.mktemp("cluster"))
    with subprocess.Popen([*on_cluster, *SNAKEMAKE, *PROFILE], cwd=folder) as workflow:
        try:
            deadline = time.monotonic() + 120
            while not (running := queue(on_cluster, "RUNNING")):
                assert workflow.poll() is None and time.monotonic() < deadline, "no job started"
                time.sleep(0.1)
            subprocess.run([*on_cluster, "scancel", running[0][0]], check=True)
            assert workflow.wait(timeout=600) == 0
        finally:
            workflow.kill()
    return folder


def results(folder):
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files if path.name[0] != "."}


def test_every_result_is_that_of_a_local_run(cluster_study, tmp_path):
    subprocess.run([*SNAKEMAKE, "--cores=2"], cwd=new_study(tmp_path), check=True)
    local, remote = results(tmp_path), results(cluster_study)
    assert sum("runs" in path.parts for path in local) == 8
    assert local.keys() == remote.keys()
    assert [path for path in local if local[path] != remote[path]] == []


def test_only_solving_jobs_are_submitted(on_cluster, cluster_study):
    states = Counter(state for _, state, *_ in queue(on_cluster, "all"))
    assert states == {"COMPLETED": 4, "CANCELLED": 1}


def test_the_retry_asks_for_twice_as_much(on_cluster, cluster_study):
    jobs = queue(on_cluster, "all")
    asked = [(int(memory.rstrip("M")), int(limit.split(":")[0])) for *_, memory, limit in jobs]
    memory, minutes = asked[[state for _, state, *_ in jobs].index("CANCELLED")]
    assert asked.count((2 * memory, 2 * minutes)) == 1
