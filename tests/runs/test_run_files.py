import netCDF4
import numpy as np
import pytest
import xarray as xr

import bsdelab
from bsdelab.runs.api import recompute
from bsdelab.runs.files import read_summary, write_dataset

RUNS = [
    {"problem": "logistic", "scheme": "PC", "r": 2, "K": "auto", "times": [0, 0.2, 0.7, 0.9, 1]},
    {"problem": "logistic-ou", "scheme": "BDF", "r": 2, "n": 4, "parameters": {"kappa": 0.5}, "keep": "all"},
    {"problem": "sine-2d", "scheme": "heun", "n": 3, "keep": "all"},
    {"problem": "black-scholes-call", "tol": 1e-4, "keep": "all"},
    {
        "problem": "cubic",
        "scheme": bsdelab.Scheme(a=[1], alpha=[1], b=["1/3", "2/3"], beta=[0], name="AMB"),
        "n": 4,
    },
]


@pytest.mark.parametrize("arguments", RUNS)
def test_a_run_survives_its_file_and_is_made_again_from_it(arguments, tmp_path):
    run = bsdelab.solve(**arguments)
    xr.testing.assert_identical(run, xr.Dataset(run.data_vars, run.coords, run.attrs))
    write_dataset(run, tmp_path / "first.nc")
    opened = bsdelab.open_run(tmp_path / "first.nc")
    xr.testing.assert_identical(opened, run)
    write_dataset(recompute(opened), tmp_path / "second.nc")
    assert (tmp_path / "first.nc").read_bytes() == (tmp_path / "second.nc").read_bytes()
    assert read_summary(tmp_path / "first.nc").values["Z0"] == run.Z0.values.tolist()


@pytest.mark.parametrize("diffusion", [0.5, -0.5])
@pytest.mark.parametrize("drift", [0, 1])
def test_the_stored_fields_are_the_solution(drift, diffusion):
    problem = bsdelab.Problem(
        T=1, x0=1, drift=drift, diffusion=diffusion, driver="-y", solution="sin(x + t)", manufactured=True
    )
    run = bsdelab.solve(problem, "AMB", r=5, n=32, keep="all")
    assert abs(run.y - np.sin(run.x + run.t)).max() < 1e-8
    assert abs(run.z - diffusion * np.cos(run.x + run.t)).max() < 1e-8
    assert run.x.min() < 0 and run.x.max() > 2 and run.t.size == 33


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path, run = tmp_path / "run.nc", bsdelab.solve("logistic", "heun", n=2)
    write_dataset(run, path)
    with pytest.raises(TypeError):
        write_dataset(run.assign_attrs(unwritable={}), path)
    assert list(tmp_path.iterdir()) == [path]
    assert bsdelab.open_run(path).Y0 == run.Y0


def test_files_that_are_no_runs_are_named(tmp_path):
    path, run = tmp_path / "run.nc", bsdelab.solve("logistic", "heun", n=2)
    for dataset, message in [
        (run.assign_attrs(format_version=99), "upgrade"),
        (run.drop_attrs(), "not a bsdelab run"),
    ]:
        write_dataset(dataset, path)
        with pytest.raises(bsdelab.InputError, match=f"run.nc: .*{message}"):
            bsdelab.open_run(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(bsdelab.InputError, match="truncated"):
        bsdelab.open_run(path)


@pytest.mark.parametrize("keys", [{"problem": "logistic"}, {"problem": "sine-2d", "keep": "all"}])
def test_xarrays_own_to_netcdf_gives_our_file(tmp_path, keys):
    bsdelab.solve(**keys, scheme="heun", n=4).to_netcdf(tmp_path / "solved.nc")
    write_dataset(bsdelab.solve(**keys, scheme="heun", n=4), tmp_path / "ours.nc")
    bsdelab.open_run(tmp_path / "ours.nc").to_netcdf(tmp_path / "opened.nc")
    for name in ("solved.nc", "opened.nc"):
        with netCDF4.Dataset(tmp_path / name) as file:
            assert "_FillValue" not in file["x"].ncattrs() + file["t"].ncattrs()
        assert (tmp_path / name).read_bytes() == (tmp_path / "ours.nc").read_bytes(), name
