"""The lower bounds of pyproject.toml, in an environment that has just those: `make test-oldest`."""

import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from bsdelab.locations import PROJECT


def test_each_library_is_at_its_lower_bound():
    declared = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"][
        "dependencies"
    ]
    bounds = {
        each.name: Version(next(bound.version for bound in each.specifier if bound.operator == ">="))
        for each in map(Requirement, declared)
    }
    assert {name: Version(version(name)) for name in bounds} == bounds


@pytest.mark.parametrize("command", ["", "solve", "list", "scheme", "init", "verify", "redraw"])
def test_help(command):
    done = subprocess.run(
        [sys.executable, "-m", "bsdelab", *command.split(), "--help"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Usage" in done.stdout
