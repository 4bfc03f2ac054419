"""`at`: Y0 and Z0 from further starting points, against closed forms."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from closed_forms import PUT, put

import bsdelab
from bsdelab.runs.api import recompute

WAVES = bsdelab.Problem(T=1, x0=[0, 0], drift=[0.5, 0], driver="-y", terminal="sin(x1)*cos(2*x2)")


def waves(points):
    first, second = np.transpose(points) + np.c_[[0.5, 0]]
    gradient = [np.cos(first) * np.cos(2 * second), -2 * np.sin(first) * np.sin(2 * second)]
    return np.exp(-3.5) * np.sin(first) * np.cos(2 * second), np.exp(-3.5) * np.array(gradient)


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize(
    "spots", [np.linspace(60, 180, 25), [1000, 100, 5, 100, 990, 20]], ids=["near", "far"]
)
def test_a_put_is_within_tol_and_its_estimates(spots, tol):
    run = bsdelab.solve(PUT, tol=tol, at=spots)
    y, delta, _ = put(0, np.array(spots))
    assert run.status == "ok" and run["at"].values.tolist() == list(spots) and run.Y0_at.dims == ("point",)
    for name, exact in ("Y0_at", y), ("Z0_at", 0.2 * delta * spots):
        estimate = run[f"{name}_error_estimate"]
        assert (abs(run[name] - exact) <= estimate + 1e-12).all() and (estimate <= tol).all()


def test_two_dimensions():
    points = [[0.3, -1], [9, 0.5], [0, 0], [9.5, 1]]
    run, (y, z) = bsdelab.solve(WAVES, tol=1e-6, at=points), waves(points)
    assert run.Z0_at.dims == run["at"].dims == ("component", "point")
    assert abs(run.Y0_at - y).max() < 1e-6 and abs(run.Z0_at - z).max() < 1e-6
    assert bsdelab.solve(WAVES, tol=1e-4, at=[0.3, -1]).Y0_at.values == pytest.approx(y[:1], abs=1e-4)


@pytest.mark.parametrize(("problem", "K"), [("logistic", 5), ("logistic-ou", "inf")])
def test_a_named_scheme_gives_what_it_would_from_each_point(problem, K):
    settings, points = {"scheme": "AMB", "r": 2, "n": 32, "K": K}, [0.7, 4.0]
    run = bsdelab.solve(problem, at=points, **settings)
    for k, point in enumerate(points):
        alone = bsdelab.solve(problem, x0=point, **settings)
        for name in "Y0", "Z0":
            allowed = run[f"{name}_at_space_error"][k] + alone[f"{name}_space_error"]
            assert abs(run[f"{name}_at"][k] - alone[name]) <= allowed < 1e-8


def test_the_ends_of_a_state_space():
    run = bsdelab.solve("cir-bond", tol=1e-7, at=[0, 1e-5, 0.9])
    root = np.sqrt(0.5**2 + 2 * 0.15**2)
    denominator = (root + 0.5) * np.expm1(2 * root) + 2 * root
    factor = (2 * root * np.exp(0.5 + root) / denominator) ** (0.04 / 0.15**2)
    exact = factor * np.exp(-2 * np.expm1(2 * root) / denominator * run["at"].values)
    assert run.status == "ok" and run.Y0_at.values == pytest.approx(exact, abs=1e-7)
    with pytest.raises(bsdelab.InputError, match=r"at\[1\]: from -0.01: .*diffusion.*undefined"):
        bsdelab.solve("cir-bond", tol=1e-5, at=[0.02, -0.01])
    # A price that starts at 0 stays there.
    assert bsdelab.solve(PUT, tol=1e-6, at=0).Y0_at.item() == pytest.approx(100 * np.exp(-0.05), abs=1e-6)


def test_a_coordinate_without_noise():
    problem = bsdelab.Problem(T=1, x0=[0, 1], diffusion=[[1, 0], [0, 0]], driver=0, terminal="x2*cos(x1)")
    run = bsdelab.solve(problem, tol=1e-6, at=[[1, 1], [1, 1.5]])
    assert run.Y0_at.values == pytest.approx(np.exp(-0.5) * np.cos(1) * np.array([1, 1.5]), abs=1e-6)


def test_a_point_from_which_the_solution_blows_up_spoils_the_status_and_no_other_value():
    problem = bsdelab.Problem(T=1, x0=0, diffusion=0.01, driver="y^2", terminal="x")
    with pytest.warns(bsdelab.BsdeWarning, match="inaccurate: from 2"):
        run = bsdelab.solve(problem, tol=1e-4, at=[2, -1])
    assert np.isnan(run.Y0_at[0]) and run.Y0_at[1] == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("at", "message"),
    [([], "from 1 point"), ([[1, 2, 3]], "needs d = 2"), ([1, 2, 3], "needs d = 2"), ([[1, np.nan]], "at")],
)
def test_bad_points(at, message):
    with pytest.raises(bsdelab.InputError, match=message):
        bsdelab.solve(WAVES, at=at)


@pytest.mark.parametrize("settings", [{"tol": 1e-5}, {"scheme": "AMB", "r": 1, "n": 4}])
def test_files_and_solving_again(settings, tmp_path):
    run = bsdelab.solve(WAVES, at=[[0.3, -1], [9, 0.5]], **settings)
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(stored := bsdelab.open_run(tmp_path / "run.nc"), run)
    xr.testing.assert_identical(recompute(stored), run)


def command(*words):
    return subprocess.run([sys.executable, "-m", "bsdelab", "solve", *words], capture_output=True, text=True)


def test_the_command():
    found = json.loads(command("sine-2d", "--tol", "1e-5", "--at", "-1,0.5;0,1", "--json").stdout)
    alone = bsdelab.solve("sine-2d", tol=1e-5, x0=[0, 1])
    assert found["at"] == [[-1, 0.5], [0, 1]] and found["Z0_at"][1] == pytest.approx(
        alone.Z0.values, abs=2e-5
    )
    assert json.loads(command("black-scholes-call", "--tol", "1e-3", "--at", "100,110", "--json").stdout)[
        "at"
    ] == [100, 110]
    refused = command("sine", "--scheme", "heun", "--n", "4,8", "--at", "1")
    assert refused.returncode and "--at cannot be combined with a list of n" in refused.stderr


def test_a_study_says_what_to_write_instead():
    with pytest.raises(bsdelab.InputError, match="as a list in x0"):
        bsdelab.study(PUT, tol=1e-5, at=[90, 110])
    values = bsdelab.study(PUT, tol=1e-5, x0=[90, 110], progress=False).values
    assert values["Y0"].tolist() == pytest.approx(put(0, np.array([90, 110]))[0], abs=1e-5)
    assert values["tolerance"].tolist() == [1e-5] * 2


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("sigma", "goes in parameters={'sigma': ...}"),
        ("toll", "Did you mean 'tol'"),
        ("steps", "write n"),
        ("driver", "a file or a Problem"),
    ],
)
def test_an_unknown_keyword(keyword, advice):
    with pytest.raises(bsdelab.InputError) as caught:
        bsdelab.solve("black-scholes-call", **{keyword: 0.2})
    assert advice in str(caught.value)
