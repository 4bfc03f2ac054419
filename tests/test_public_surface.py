"""What was written against a release keeps working. Anything may be added."""

import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
import surface
import xarray as xr

import bsdelab
from bsdelab.cli.verify import redraw
from bsdelab.problems.lookup import catalogue_names
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.api import recompute
from bsdelab.runs.variables import VARIABLES
from bsdelab.schemes.lookup import NAMES
from bsdelab.scripting.findings import Findings
from bsdelab.studies.planning.quantities import QUANTITIES
from bsdelab.studies.planning.schema import config_schema

FIXTURES = Path(__file__).parent / "fixtures"
# The numbers of runs and of tables in each release's supplement.
CONTENTS = {"0.1.0": (19, 11), "0.2.0": (14, 17)}
RELEASES = list(CONTENTS)


def folder_of(release):
    return FIXTURES / f"release-{release}"


@cache
def pinned(release):
    return json.loads((folder_of(release) / "surface.json").read_text(encoding="utf-8"))


def each_pinned(kind):
    return [(release, name) for release in RELEASES for name in pinned(release)[kind]]


@pytest.fixture
def released_results(release, tmp_path_factory):
    shutil.unpack_archive(folder_of(release) / "supplement.zip", folder := tmp_path_factory.mktemp("release"))
    return folder / "supplement" / "data" / "results"


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_keys(release):
    today = {
        "names": [name for name in bsdelab.__all__ if hasattr(bsdelab, name)],
        "problem keys": surface.keys(ProblemSpec.model_json_schema()),
        "config keys": surface.keys(json.loads(config_schema())),
        "problems": catalogue_names(),
        "schemes": NAMES,
        "quantities": QUANTITIES,
        "run variables": VARIABLES,
        "findings": dir(Findings),
    }
    old = pinned(release)
    assert [(kind, name) for kind in today for name in old.get(kind, ()) if name not in today[kind]] == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_scheme_file_with_every_key(release, tmp_path):
    heun = {"a": [1], "b": [0.5, 0.5], "alpha": [1], "beta": [1], "predictor": [1], "name": "mine"}
    assert sorted(heun) == sorted(pinned(release)["scheme keys"])
    (tmp_path / "s.yaml").write_text(json.dumps(heun))
    run = bsdelab.solve("logistic", scheme=tmp_path / "s.yaml", n=4)
    assert (run.scheme, run.Y0) == ("mine", bsdelab.solve("logistic", scheme="heun", n=4).Y0)


@pytest.mark.parametrize(("release", "name"), each_pinned("signatures"))
def test_arguments(release, name):
    """Positions, names and defaults stay. An argument may stop being required, and a new one never is."""
    old, new = (
        [each.split(" ", 2) for each in found[name]]
        for found in (pinned(release)["signatures"], surface.signatures())
    )
    positional = [key for key, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
    assert [key for key, kind, _ in new if kind == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    old_defaults, new_defaults = ({key: default for key, _, default in each} for each in (old, new))
    assert old_defaults.keys() <= new_defaults.keys()
    for key, default in new_defaults.items():
        if old_defaults.get(key) != "required":
            assert default == old_defaults.get(key, default) != "required", key


@pytest.mark.parametrize(("release", "command"), each_pinned("commands"))
def test_flags(release, command):
    old, new = set(pinned(release)["commands"][command]), set(surface.commands()[command])
    assert {word for word in old - new if word.replace("required", "optional") not in new} == set()
    assert {word for word in new - old if word.endswith("required")} == set()


@pytest.mark.filterwarnings("ignore::bsdelab.BsdeWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_each_kind_of_run_keeps_its_variables_and_attributes(release, released_results):
    files = sorted(released_results.glob("*/runs/*/*/*.nc"))
    assert len(files) == CONTENTS[release][0]
    for file in files:
        old = bsdelab.open_run(file)
        new = recompute(old)
        assert old.attrs.keys() <= new.attrs.keys()
        assert json.loads(old.settings).keys() <= json.loads(new.settings).keys()
        assert {name: new[name].dims for name in old.variables} == {
            name: old[name].dims for name in old.variables
        }


@pytest.mark.parametrize("release", RELEASES)
def test_the_tables_keep_their_columns(release, released_results, tmp_path):
    redraw(folder_of(release) / "supplement.zip", tmp_path)
    files = (file for file in released_results.rglob("*.csv") if file.name != "times.csv")
    tables = [file.relative_to(released_results) for file in files]
    assert len(tables) == CONTENTS[release][1]
    for table in tables:
        assert set(pd.read_csv(released_results / table)) <= set(pd.read_csv(tmp_path / table)), table


@pytest.mark.parametrize("release", RELEASES)
def test_the_folder_of_init_runs_unedited(release, released_results, tmp_path):
    folder = shutil.copytree(folder_of(release) / "study", tmp_path / "study")
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores=2"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(folder / "results/claims.csv").verdict.tolist() == ["pass"]
    assert (folder / "results/supplement.zip").exists()
    old, new = (
        xr.load_dataset(results / "orders/runs.nc") for results in (released_results, folder / "results")
    )
    assert set(old.variables) <= set(new.variables)
    run = "orders/runs/wave/simpson-r2-Kinf/n16.nc"
    old, new = (bsdelab.open_run(results / run) for results in (released_results, folder / "results"))
    assert float(new.Y0) == pytest.approx(float(old.Y0), abs=1e-12)
