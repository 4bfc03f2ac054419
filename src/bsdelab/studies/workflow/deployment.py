"""What `bsdelab` means in a rule's shell command: a worker's client, a new Python, or conda's Python."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import yaml

from bsdelab.locations import PACKAGE, PROJECT
from bsdelab.studies.workflow.store import STORE, place_of, store, write_once

# The interpreter that runs Snakemake, so that no PATH is needed. -P keeps a user's numpy.py off sys.path.
COMMAND = [sys.executable, "-P", "-m", "bsdelab"]


def shell_prefix(command: str) -> str:
    """As a param, the command's path would rerun every job when it changed. Snakemake formats the prefix."""
    return re.sub(r"[{}]", r"\g<0>\g<0>", f'set -euo pipefail; bsdelab() {{ {command} "$@"; }}; ')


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


def conda_command() -> str:
    """The environment's own Python and libraries, and this very bsdelab.

    A copy installed there would go stale, or have each edit to the source build the environment again.
    The link keeps the packages that lie beside ours off the path.
    """
    link = write_once(place_of("bsdelab", bytes(PACKAGE)), lambda partial: partial.symlink_to(PACKAGE))
    python = '"${CONDA_PREFIX:+$CONDA_PREFIX/bin/}python"'
    return f"PYTHONPATH={shlex.quote(str(link.parent))} {python} -s -P -m bsdelab"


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

    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="bsdelab-"))
        self._process: subprocess.Popen[bytes] | None = None
        self.command = COMMAND
        # macOS's numerical libraries do not survive a fork.
        if sys.platform == "linux":
            # As with a temporary folder whose path is too long for a socket. Jobs then start afresh.
            with suppress(OSError):
                self._start(str(self._folder / "socket"))

    def _start(self, address: str) -> None:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            self._process = subprocess.Popen(
                [*COMMAND, "job", "worker", str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
            )
        self.command = [sys.executable, "-I", "-S", str(PACKAGE / "cli" / "client.py"), address]

    def stop(self) -> None:
        """It leaves when its input closes, and so also when Snakemake is killed."""
        if self._process:
            self._process.communicate()
        shutil.rmtree(self._folder, ignore_errors=True)
