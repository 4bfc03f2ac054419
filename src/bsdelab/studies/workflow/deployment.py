"""What `bsdelab` means in a rule's shell command: a worker's client, a new Python, or conda's Python."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

import yaml

from bsdelab.locations import PROJECT
from bsdelab.studies.workflow.store import STORE, store

# Holds the shell text that starts a job. As a param, the paths in it would rerun every job when they changed.
_COMMAND_VARIABLE = "BSDELAB_COMMAND"
# The interpreter that runs Snakemake, so that no PATH is needed.
_PYTHON = sys.executable


def job_command(arguments: str) -> str:
    """A rule's shell command. It asks nothing of `shell.prefix`, which is the user's.

    Errors are shown and logged. Runs' warnings are only logged, since the summary sorts them.
    """
    job = f'sh -c "${_COMMAND_VARIABLE}" bsdelab job {arguments}'
    return f"set -o pipefail; {job} 2>&1 >>{{log:q}} | tee -a {{log:q}}"


def fresh_command(program: Path) -> list[str]:
    """Python puts a folder that it runs first on its path, so the job imports that copy of the package."""
    return [_PYTHON, str(program.absolute())]


def conda_command(program: Path) -> str:
    """The environment's own Python and libraries, and this very bsdelab.

    A copy installed there would go stale, or have each edit to the source build the environment again.
    """
    return f'"${{CONDA_PREFIX:+$CONDA_PREFIX/bin/}}python" -s {shlex.quote(str(program.absolute()))}'


def start_jobs_with(command: str) -> None:
    os.environ[_COMMAND_VARIABLE] = f'exec {command} "$@"'


def offer_the_command() -> None:
    """A user's own rule may call `bsdelab`, though its environment was never activated."""
    if not shutil.which("bsdelab"):
        os.environ["PATH"] = os.pathsep.join([os.environ["PATH"], sysconfig.get_path("scripts")])


def shorten_interpreter() -> None:
    """Snakemake leaves `sys.executable` unquoted in a cluster job's command, where a space would split it."""
    python = Path(sys.executable)
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = os.pathsep.join([str(python.parent), os.environ["PATH"]])
        sys.executable = python.name


def spare_the_home_folder() -> None:
    """A job's inner Snakemake fails without a cache that it can write to, and matplotlib warns."""
    if not os.access(Path.home(), os.W_OK):
        for variable in ("XDG_CACHE_HOME", "MPLCONFIGDIR"):
            os.environ.setdefault(variable, str(STORE.absolute() / "cache"))


def conda_environment() -> str:
    """envs/environment.yaml with the requirements written into it, since Snakemake copies that file alone."""
    folder = PROJECT / "envs"
    environment = yaml.safe_load((folder / "environment.yaml").read_text(encoding="utf-8"))
    lock = (folder / "requirements.txt").read_text(encoding="utf-8").replace("\\\n", "")
    environment["dependencies"][-1] = {"pip": [" ".join(line.split()) for line in lock.splitlines()]}
    # JSON is YAML, and far quicker to write.
    return str(store("environment.yaml", json.dumps(environment, indent=1)).absolute())


class Worker:
    """A process that has loaded the libraries once, and forks for each local job: see cli/worker.py."""

    def __init__(self, program: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="bsdelab-"))
        self._process: subprocess.Popen[bytes] | None = None
        self.command = fresh_command(program)
        # macOS's numerical libraries do not survive a fork.
        if sys.platform == "linux":
            # As with a temporary folder whose path is too long for a socket. Jobs then start afresh.
            with suppress(OSError):
                self._start(program, str(self._folder / "socket"))

    def _start(self, program: Path, address: str) -> None:
        # From its first instant it must outlive Ctrl-C and a closed terminal, so as to tidy up after them.
        shielded = ["sh", "-c", 'trap "" INT HUP; exec "$@"', "sh"]
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            self._process = subprocess.Popen(
                [*shielded, *fresh_command(program), "job", "worker", str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
            )
        client = program.absolute() / "bsdelab" / "cli" / "client.py"
        self.command = [_PYTHON, "-I", "-S", str(client), address]

    def stop(self) -> None:
        """It leaves when its input closes, and so also when Snakemake is killed."""
        if self._process:
            self._process.communicate()
        shutil.rmtree(self._folder, ignore_errors=True)
