"""What each target of the Makefile installs."""

import re
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bsdelab.locations import PROJECT


def pins(lock):
    return set(re.findall(r"^([\w.-]+)==(\S+)", (PROJECT / "envs" / lock).read_text(), re.MULTILINE))


def names(requirements):
    return {canonicalize_name(Requirement(each).name) for each in requirements}


def test_the_workflows_lock_has_its_packages_at_the_tested_versions_and_no_tools():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    tools = names(project["optional-dependencies"]["dev"])
    workflow, everything = pins("requirements.txt"), pins("requirements-dev.txt")
    assert workflow < everything
    assert names(project["dependencies"]) <= dict(workflow).keys()
    assert tools <= dict(everything).keys() - dict(workflow).keys()


def commands(folder, target):
    shutil.copytree(PROJECT / "envs", folder / "envs")
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy2(PROJECT / name, folder)
    return subprocess.check_output(["make", "--dry-run", target], cwd=folder, text=True)


@pytest.mark.parametrize(
    ("target", "locks"),
    [
        ("all", [""]),
        ("setup", ["", "-dev"]),
        ("test", ["", "-dev"]),
        ("benchmark", ["", "-dev", "-benchmark"]),
    ],
)
def test_a_target_installs_what_it_needs(tmp_path, target, locks):
    assert re.findall(r"-r envs/requirements(\S*)\.txt", commands(tmp_path, target)) == locks


@pytest.mark.parametrize("has_moved", [False, True])
def test_only_a_moved_checkout_gets_a_new_venv(tmp_path, has_moved):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/.runnable").write_text(f"{tmp_path.resolve()}{'-before' * has_moved}\n")
    assert ("venv --clear" in commands(tmp_path, "all")) == has_moved
