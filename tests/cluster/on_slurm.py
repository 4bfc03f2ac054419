"""A study through the Slurm profile, on a real one-node cluster. Needs root: `make test-cluster`."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

from bsdelab.cli.verify import verify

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


@contextmanager
def cluster(*options):
    """The words that make a command run where it can reach the cluster."""
    # munge refuses a socket under pytest's private folder.
    state = tempfile.mkdtemp(prefix="slurm")
    try:
        subprocess.run([SCRIPT, "start", state, *options], check=True)
        daemons = subprocess.check_output([SCRIPT, "status", state], text=True).split()[1::2]
        yield [SCRIPT, "run", state]
    finally:
        subprocess.run([SCRIPT, "stop", state], check=True)
        shutil.rmtree(state)
    assert [pid for pid in daemons if is_running(pid)] == []


@pytest.fixture(scope="module")
def on_cluster():
    with cluster() as words:
        yield words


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


def first_running(on_cluster, workflow):
    deadline = time.monotonic() + 120
    while not (running := queue(on_cluster, "RUNNING")):
        assert workflow.poll() is None and time.monotonic() < deadline, "no job started"
        time.sleep(0.1)
    return running[0][0]


@pytest.fixture(scope="module")
def cluster_study(on_cluster, tmp_path_factory):
    """The study after a run in which the first job to start was cancelled."""
    folder = new_study(tmp_path_factory.mktemp("cluster"))
    with subprocess.Popen([*on_cluster, *SNAKEMAKE, *PROFILE], cwd=folder) as workflow:
        try:
            subprocess.run([*on_cluster, "scancel", first_running(on_cluster, workflow)], check=True)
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


def test_with_accounting_a_read_only_home_spaces_and_edits_on_the_way(tmp_path):
    folder = new_study(tmp_path / "my study")
    config = folder / "my config.yaml"
    config.write_text(CONFIG.partition("  by-run")[0])
    at_start = {name: (folder / name).read_text() for name in ("problem.yaml", "scheme.yaml", config.name)}
    (folder / "my python").symlink_to(sys.prefix)
    (home := tmp_path / "home").mkdir()
    env = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    with cluster("accounting") as on_cluster:
        subprocess.run([*on_cluster, "mount", "-o", "bind,ro", home, home], check=True)
        assert subprocess.run([*on_cluster, "touch", home / "file"], capture_output=True).returncode
        # One job at a time and no retry, so that the second starts after the edits, and must cope with them.
        command = [
            *on_cluster,
            folder / "my python/bin/python",
            "-m",
            "snakemake",
            *PROFILE,
            "--jobs=1",
            "--retries=0",
        ]
        command += [
            "--slurm-status-command=sacct",
            "--default-resources=slurm_account=science",
            f"--configfile={config}",
        ]
        options = {"cwd": folder, "env": env | {"HOME": str(home)}}
        with subprocess.Popen(command, **options) as workflow:
            try:
                first_running(on_cluster, workflow)
                (folder / "problem.yaml").write_text(at_start["problem.yaml"].replace("x0: 0.25", "x0: 0.5"))
                (folder / "scheme.yaml").unlink()
                config.write_text("studies: [half typed")
                assert workflow.wait(timeout=600) == 0
            finally:
                workflow.kill()
        verify(archive := folder / "results/supplement.zip", recompute=True)
        with zipfile.ZipFile(archive) as supplement:
            for kind in ("problem", "scheme"):
                assert (
                    supplement.read(f"supplement/data/inputs/{kind}s/{kind}.yaml").decode()
                    == at_start[f"{kind}.yaml"]
                )

        config.write_text(at_start[config.name])
        (folder / "scheme.yaml").write_text(at_start["scheme.yaml"])
        second = subprocess.run(
            [*command, "--jobs=2"], **options, check=True, stderr=subprocess.PIPE, text=True
        )
        assert "matplotlib" not in second.stderr.casefold()
        assert set(xr.load_dataset(folder / "results/by-series/runs.nc").x0.values) == {"0.5"}
        accounted = [
            *on_cluster,
            "sacct",
            "--allocations",
            "--noheader",
            "--parsable2",
            "--format=account,state",
        ]
        assert subprocess.check_output(accounted, text=True).split() == ["science|COMPLETED"] * 4
