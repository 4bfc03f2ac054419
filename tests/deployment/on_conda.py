"""`snakemake --sdm conda`, from a checkout and from a wheel: `make test-conda`.

It needs conda, or micromamba to fetch one, and reaches conda-forge and PyPI.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from checkout import Checkout

from bsdelab.cli.verify import verify
from bsdelab.locations import PROJECT

CONFIG = "studies: {s: {problem: logistic, scheme: AMB, r: 2, K: 7, n: [4, 8]}}\n"
# That series at n = 8, from an independent implementation on whole trees.
Y0 = 0.49999837086622406
# Python runs this as it starts, if it is that of conda's environment.
WITNESS = """\
import os, sys
if "job" in sys.orig_argv:
    import numpy
    with open("witnessed.txt", "a") as file:
        print(sys.orig_argv[sys.orig_argv.index("job") + 1], numpy.__file__, file=file)
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    if shutil.which("conda"):
        return os.environ["PATH"]
    assert shutil.which("micromamba"), "put conda or micromamba on PATH"
    home = tmp_path_factory.mktemp("conda") / "base"
    subprocess.run(["micromamba", "create", "-qy", "-p", home, "-c", "conda-forge", "conda"], check=True)
    return os.pathsep.join([os.environ["PATH"], str(home / "condabin")])


@pytest.fixture(scope="module")
def environments(tmp_path_factory):
    """Shared, so that both tests wait for one build. They find the same one only if no path is in it."""
    return tmp_path_factory.mktemp("environments")


def check_runs_in_conda(folder, environments, env):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "--cores=2",
        "--sdm=conda",
        f"--conda-prefix={environments}",
    ]
    subprocess.run([*command, "--conda-create-envs-only"], cwd=folder, env=env, check=True)
    (packages,) = {each.resolve() for each in environments.glob("*/lib/python3*/site-packages")}
    (packages / "sitecustomize.py").write_text(WITNESS)
    subprocess.run(command, cwd=folder, env=env, check=True)
    jobs = dict(line.split(" ", 1) for line in (folder / "witnessed.txt").read_text().splitlines())
    assert jobs.keys() == {"solve", "collect", "draw", "ledger", "pack", "verdict"}
    assert all(Path(numpy).is_relative_to(packages) for numpy in jobs.values())
    assert pd.read_csv(folder / "results/s/values.csv").Y0[1] == pytest.approx(Y0, abs=1e-12)
    verify(folder / "results/supplement.zip", recompute=True)


def test_from_a_checkout(path, environments, tmp_path):
    folder = Checkout(tmp_path / "a checkout", CONFIG).folder
    check_runs_in_conda(folder, environments, os.environ | {"PATH": path, "PYTHONPATH": str(folder / "src")})


def test_from_a_wheel(path, environments, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}"]
    subprocess.run(build, cwd=PROJECT, check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site := tmp_path / "site", "zip")
    # What lies beside the package outside must not shadow the environment's own.
    (site / "sitecustomize.py").touch()
    env = os.environ | {"PATH": path, "PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-m", "bsdelab", "init", tmp_path / "study"], env=env, check=True)
    (tmp_path / "study/config.yaml").write_text(CONFIG)
    check_runs_in_conda(tmp_path / "study", environments, env)
