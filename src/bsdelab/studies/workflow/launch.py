"""What the Snakefile does before any job: find and check the config, and hand jobs their values."""

import json
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from bsdelab.errors import InputError
from bsdelab.locations import PACKAGE
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.naming import digest
from bsdelab.studies.planning.plan import Plan

# The interpreter that runs Snakemake, so that no PATH is needed. -P keeps a user's numpy.py off sys.path.
_bsdelab = [sys.executable, "-P", "-m", "bsdelab"]
# Makes that what rules mean by `bsdelab`. As a param, its path would rerun every job when it changed.
# Snakemake formats the prefix, hence the doubled braces.
SHELL_PREFIX = re.sub(
    r"[{}]", r"\g<0>\g<0>", f'set -euo pipefail; bsdelab() {{ {shlex.join(_bsdelab)} "$@"; }}; '
)
_STATE = Path(".snakemake", "bsdelab")


def choose_config(given: Sequence[Path], overrides: Mapping[str, object]) -> Path:
    """Snakemake would merge a given config into the default one, and run the studies of both."""
    if overrides:
        sys.exit("error: --config is not read; put the value in a config file, and give it with --configfile")
    if len(given) > 1:
        sys.exit("error: give one config file; several are not merged")
    config = Path(given[0]) if given else Path("config.yaml")
    here = Path.cwd()
    return config.relative_to(here) if config.is_relative_to(here) else config


def plan_or_exit(config: Path) -> Plan:
    try:
        return load_plan(config)
    except InputError as error:
        sys.exit(f"error: {error}")


def fingerprint(stage: str, files: Sequence[str]) -> str:
    """One input that changes when any of `files` does.

    Snakemake examines each input of each job, and prints them all above the message of a job that fails.
    """
    paths = {Path(file).relative_to(PACKAGE).as_posix(): Path(file) for file in files}
    text = "".join(f"{sha256(path.read_bytes()).hexdigest()}  {name}\n" for name, path in paths.items())
    file = _STATE / f"{stage}.sha256"
    if not file.exists():
        # As old as the sources, or losing .snakemake/ would make every result look stale.
        _write_whole(file, text, mtime=max(path.stat().st_mtime for path in paths.values()))
    elif file.read_text(encoding="utf-8") != text:
        _write_whole(file, text)
    return str(file)


def check_or_exit(config: Path, plan: Plan, solver_fingerprint: str, briefly: bool = False) -> None:
    """The checks that need sympy, in a process of their own, unless these very series have passed them."""
    series = plan.series_to_check(briefly)
    key = [
        [(each.task.as_json(), each.record.ns[-1], each.reference_file) for each in series],
        Path(solver_fingerprint).read_text(encoding="utf-8"),
    ]
    passed = _STATE / f"{digest(key)}.checked"
    if not series or passed.exists():
        return
    options = ["--briefly"] if briefly else []
    if subprocess.run([*_bsdelab, "job", "check", *options, "--", str(config)], check=False).returncode:
        sys.exit(1)
    _write_whole(passed, "")


def handover(values: object) -> str:
    """A file of values too long for a command line. Its name follows its content, so it is a fit param."""
    text = json.dumps(values, allow_nan=False)
    file = _STATE / f"{digest(text)}.json"
    if not file.exists():
        _write_whole(file, text)
    return str(file)


def _write_whole(file: Path, text: str, mtime: float | None = None) -> None:
    """Cluster jobs parse the Snakefile side by side, and none may find half a file."""
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(f".{uuid4().hex}.partial")
    partial.write_text(text, encoding="utf-8")
    if mtime is not None:
        os.utime(partial, (mtime, mtime))
    partial.replace(file)
