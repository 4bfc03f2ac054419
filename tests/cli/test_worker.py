"""A job that the worker runs is like one that starts afresh."""

import os
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import pytest
from study_inputs import study_of

from bsdelab.studies.workflow.deployment import Worker, fresh_command
from bsdelab.studies.workflow.sources import freeze_software

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
    pytest.mark.xdist_group("worker"),
]


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("worker")):
        program = freeze_software()[1].absolute()
    worker = Worker(program)
    assert worker.command != fresh_command(program)
    yield worker
    worker.stop()
    assert not Path(worker.command[-1]).parent.exists()


def run(command, folder, *arguments):
    folder.mkdir()
    done = subprocess.run([*command, "job", *arguments], cwd=folder, capture_output=True, text=True)
    return (
        done.returncode,
        done.stdout,
        done.stderr,
        [file.read_bytes() for file in sorted(folder.rglob("*.nc"))],
    )


@pytest.mark.parametrize(("n", "status"), [("16", 0), ("0", 1)])
def test_it_gives_the_same_status_output_and_bytes(worker, tmp_path, n, status):
    (task,) = study_of(tmp_path, "problem: stiff, scheme: heun, n: 16").tasks
    job = ("solve", task.as_json(), "runs", n)
    forked = run(worker.command, tmp_path / "forked", *job)
    assert forked[0] == status and forked[1] + forked[2]
    # With no worker at its socket, the client starts Python itself.
    assert forked == run([*worker.command[:-1], str(tmp_path / "gone")], tmp_path / "fresh", *job)


def test_a_job_ends_with_its_client(worker, tmp_path):
    os.mkfifo(ledger := tmp_path / "claims.csv")
    client = subprocess.Popen([*worker.command, "job", "verdict", ledger, tmp_path / "verdict.txt"])
    # Opening waits for the job to open its end, and writing fails once nobody holds that end.
    with ledger.open("wb", buffering=0) as pipe, pytest.raises(BrokenPipeError):
        client.kill()
        client.wait()
        for _ in range(600):
            pipe.write(b"x")
            time.sleep(0.1)
