"""Files of every released format, which each later version must go on reading. Never make them again."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bsdelab
from bsdelab.cli.verify import redraw, verify
from bsdelab.runs.api import recompute
from bsdelab.runs.variables import VARIABLES as RUN_VARIABLES
from bsdelab.studies.analysis.results import VARIABLES as COLLECTED_VARIABLES
from bsdelab.version import ARCHIVE_FORMAT, RUN_FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"
# logistic under AMB with r = 2, K = 7 and n = 8, from an independent implementation on whole trees.
Y0, Z0 = 0.49999837086622406, 0.24996560131917130
RELEASED_RUNS = sorted(FIXTURES.glob("release-*/**/*.nc"))
# What a release's own `evaluate` gave, at three points of each of its runs.
EVALUATED = {
    f"{file.parent.name}/runs/{name}.nc": values
    for file in sorted(FIXTURES.glob("release-*/evaluated.json"))
    for name, values in json.loads(file.read_text(encoding="utf-8")).items()
}


@pytest.mark.parametrize("version", range(1, RUN_FORMAT + 1))
def test_a_run_is_read_and_solved_again(version):
    stored = bsdelab.open_run(FIXTURES / f"run-format-{version}.nc")
    assert (stored.format_version, stored.status, stored.scheme, stored.K) == (version, "ok", "AMB", 7)
    for run in (stored, recompute(stored)):
        run = run.sel(unknown="logistic") if version > 1 else run
        assert (float(run.Y0), float(run.Z0)) == pytest.approx((Y0, Z0), abs=1e-12)


@pytest.mark.parametrize("version", range(1, ARCHIVE_FORMAT + 1))
def test_a_supplement_is_verified_and_redrawn(version, tmp_path):
    verify(archive := FIXTURES / f"supplement-format-{version}.zip")
    redraw(archive, tmp_path)
    values = pd.read_csv(tmp_path / "small" / "values.csv").set_index("n")
    assert (values.Y0[8], values.Z0[8]) == pytest.approx((Y0, Z0), abs=1e-12)
    assert pd.read_csv(tmp_path / "claims.csv").verdict.tolist() == ["pass"]
    assert (tmp_path / "small" / "convergence.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("file", RELEASED_RUNS, ids=lambda file: file.relative_to(FIXTURES).as_posix())
def test_a_released_run_opens_whole(file):
    xr.testing.assert_identical(bsdelab.open_run(file), xr.load_dataset(file))


@pytest.mark.parametrize("name", EVALUATED)
def test_a_released_run_is_evaluated_as_its_release_did(name):
    old = EVALUATED[name]
    new = bsdelab.evaluate(bsdelab.open_run(FIXTURES / name), old["t"], old["x"])
    for variable in ("y", "z", "u_x", "u_xx"):
        np.testing.assert_allclose(new[variable], old[variable], rtol=1e-7, atol=1e-9, err_msg=variable)


def test_the_manual_names_every_variable():
    page = (FIXTURES.parents[1] / "docs" / "formats.md").read_text(encoding="utf-8")
    assert {*RUN_VARIABLES, *COLLECTED_VARIABLES} - set(re.findall(r"`(\w+)`", page)) == set()
