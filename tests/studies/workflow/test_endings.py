"""However a workflow ends, it leaves no worker and no folder of one."""

import os
import signal
import subprocess
import sys

import pytest
from checkout import Checkout

pytestmark = [
    pytest.mark.drill,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a worker"),
]

# Python imports this as it starts. At the worker's first job, the terminal signals the whole workflow.
TERMINAL = """\
import os, signal, sys

# Tests that run in the background, or under nohup, pass on that these are ignored.
if "snakemake" in sys.orig_argv:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

def strike(event, arguments):
    if event == "os.fork":
        os.killpg(0, int(os.environ["SIGNAL"]))

if "worker" in sys.orig_argv:
    sys.addaudithook(strike)
"""
THROUGH_THE_API = """\
import os, pathlib, tempfile
from snakemake.api import SnakemakeApi
from snakemake.settings.types import DAGSettings, ResourceSettings

with SnakemakeApi() as api:
    workflow = api.workflow(ResourceSettings(cores=1), snakefile=pathlib.Path("Snakefile"))
    workflow.dag(DAGSettings(targets={"runs"})).execute_workflow()
print("folders:", list(pathlib.Path(tempfile.gettempdir()).glob("bsdelab-*")))
try:
    os.waitpid(-1, os.WNOHANG)
except ChildProcessError:
    print("no process is left")
"""


@pytest.fixture
def project(tmp_path):
    """With a problem file, so that the opening check has work to do."""
    study = "{problem: examples/study/problem.yaml, scheme: heun, n: 4}"
    return Checkout(tmp_path / "checkout", f"studies: {{s: {study}}}")


@pytest.fixture
def temporary(tmp_path_factory):
    """Short enough for the path of a socket."""
    return tmp_path_factory.mktemp("t")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGHUP, -signal.SIGHUP)])
def test_ctrl_c_or_a_closed_terminal_during_the_opening_check(project, temporary, number, status):
    project.write("src/sitecustomize.py", TERMINAL)
    # This returns once the worker has closed its output too, and fails on a traceback.
    outcome = project.run(succeeds=False, SIGNAL=str(int(number)), TMPDIR=str(temporary))
    assert outcome.returncode == status
    assert list(temporary.glob("bsdelab-*")) == []


def test_a_run_through_the_api_ends_with_its_block(project, temporary):
    environment = os.environ | {"PYTHONPATH": str(project.folder / "src"), "TMPDIR": str(temporary)}
    command = [sys.executable, "-c", THROUGH_THE_API]
    done = subprocess.run(command, cwd=project.folder, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-2:] == ["folders: []", "no process is left"], done.stderr
    assert "1 run." in done.stderr
