"""Release 0.2.0, taken from git, to be timed in the same run as today's code."""

import compileall
import io
import shutil
import subprocess
import tarfile
from pathlib import Path

from bsdelab.locations import PROJECT

RELEASE = "bbe053f"


def check_out(folder: Path) -> bool:
    """Both sides start with their bytecode compiled, as `make` leaves it."""
    compileall.compile_dir(PROJECT / "src", quiet=1)
    tree = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE], cwd=PROJECT, capture_output=True
    )
    if not tree or tree.returncode:
        print(f"git has no commit {RELEASE} here, so the release is not timed.")
        return False
    with tarfile.open(fileobj=io.BytesIO(tree.stdout)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder / "src", quiet=1)
    return True
