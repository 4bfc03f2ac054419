"""`evaluate`, `paths` and `plot`, against closed forms."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from closed_forms import PUT, put

import bsdelab
from bsdelab import BsdeWarning, InputError, Problem

RELEASE = Path(__file__).parents[1] / "fixtures" / "release-0.1.0"


def kept(problem, **settings):
    return bsdelab.solve(problem, keep="all", **settings or {"tol": 1e-6})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    kept(PUT).to_netcdf(file := tmp_path_factory.mktemp("run") / "put.nc")
    return bsdelab.open_run(file)


@pytest.fixture(scope="module")
def plane():
    """Correlated, and geometric in one coordinate: the nodes fill no box in x, and they move."""
    keys = {"drift": [1, "0.1*x2"], "diffusion": [[0.5, 0], ["0.15*x2", "0.2*x2"]], "driver": "y*z2"}
    return kept(Problem(T=1, x0=[0, 2], solution="sin(x1 - t)*log(x2)", manufactured=True, **keys))


def test_a_put_between_nodes_and_steps(run):
    t, x = np.random.default_rng(1).uniform([0, 60], [0.99, 180], (500, 2)).T
    found, (y, delta, gamma) = bsdelab.evaluate(run, t, x), put(t, x)
    for name, exact in {"y": y, "u_x": delta, "u_xx": gamma, "z": 0.2 * x * delta}.items():
        assert found[name].values == pytest.approx(exact, abs=1e-4 if name == "z" else 1e-5), name


def test_next_to_the_kink_a_value_is_right_or_missing(run):
    random = np.random.default_rng(2)
    t = 1 - 10 ** random.uniform(-7, -2, 1000)
    x = 100 + random.normal(size=1000) * 10 ** random.uniform(-2, 1, 1000)
    with pytest.warns(BsdeWarning, match="does not resolve y at"):
        found = bsdelab.evaluate(run, t, x)
    y, delta, _ = put(t, x)
    assert abs(found.y - y).max() < 5e-3 and abs(found.u_x - delta).max() < 5e-3
    assert found.y[(t < 0.998) | (abs(x - 100) > 6)].notnull().all()
    at_expiry = bsdelab.evaluate(run, 1, [99.99, 100.01])
    assert at_expiry.y.values == pytest.approx([0.01, 0]) and at_expiry.u_x.values.tolist() == [-1, 0]


@pytest.mark.parametrize(
    ("t", "x"), [(0.5, 300), (0, 30), (0.5, -1), (1.01, 100), (-0.01, 100), (np.nan, 90), (0, np.inf)]
)
def test_nothing_is_extrapolated(run, t, x):
    with pytest.warns(BsdeWarning, match="does not cover 1 of 2 points.* covers"):
        found = bsdelab.evaluate(run, [0.5, t], [100, x])
    assert found.isel(point=0).to_array().notnull().all() and found.isel(point=1).to_array().isnull().all()


def test_the_cover_ends_at_the_last_node(run):
    last = run.x[7].max().item()
    with pytest.warns(BsdeWarning, match=f"to {last:.6g}"):
        assert bsdelab.evaluate(run, run.t[7], [last, last * 1.0001]).y.isnull().values.tolist() == [
            False,
            True,
        ]


def test_shapes(run):
    assert bsdelab.evaluate(run, 0, 100).y.item() == pytest.approx(run.Y0.item(), abs=1e-6)
    table = bsdelab.evaluate(run, np.c_[[0.1, 0.2]], [90, 100, 110])
    assert table.y.values == pytest.approx(put(table.t.values, table.x.values)[0], abs=1e-5)
    named = bsdelab.evaluate(
        run, xr.DataArray([0.1, 0.2], dims="date"), xr.DataArray([90, 100, 110], dims="spot")
    )
    assert named.y.dims == ("date", "spot") and (named.y.values == table.y.values).all()
    assert bsdelab.evaluate(run, 0, []).y.shape == (0,)
    with pytest.raises(InputError, match="as a column"):
        bsdelab.evaluate(run, [0.1, 0.2], [90, 100, 110])
    with pytest.raises(InputError, match="x: expected a number"):
        bsdelab.evaluate(run, 0, "spot")


def test_two_dimensions(plane):
    drawn = bsdelab.paths(plane, 30, seed=3, t=[0.013, 0.4, 0.77, 1])
    found, (first, second) = bsdelab.evaluate(plane, drawn.t, drawn.X), drawn.X
    sine, cosine, log = np.sin(first - drawn.t), np.cos(first - drawn.t), np.log(second)
    exact = {
        "y": [sine * log],
        "z": [0.5 * cosine * log + 0.15 * sine, 0.2 * sine],
        "u_x": [cosine * log, sine / second],
        "u_xx": [-sine * log, cosine / second, cosine / second, -sine / second**2],
    }
    for name, values in exact.items():
        assert found[name].transpose(..., "path", "t").values.ravel() == pytest.approx(
            np.ravel(values), abs=2e-5
        )
    assert abs(drawn.Z - found.z).max() < 1e-12
    with pytest.warns(BsdeWarning, match="does not cover"):
        # Each coordinate is within its own range, but the correlation rules out the pair.
        assert np.isnan(bsdelab.evaluate(plane, 0, [-1.8, 5]).y)
    with pytest.raises(InputError, match="needs d = 2 numbers"):
        bsdelab.evaluate(plane, 0, [1, 2, 3])


@pytest.mark.parametrize("seed", range(4))
def test_manufactured_solutions_under_general_diffusions(seed):
    a, b, speed = np.random.default_rng(seed).uniform(0.5, 1.5, 3)
    drift, diffusion = [
        ("1 - x", "0.5 + 0.2*sin(x)"),
        ("40 + t", "-0.4"),
        ("-x/4", "0.1*x*(1 + t)"),
        ("0.5 - x", "sqrt(x*(1 - x))"),
    ][seed]
    solution = f"cos({a}*(x - {40 * (seed == 1)}*t) + {speed}*t)*{b}"
    problem = Problem(
        T=0.7, x0=0.4, drift=drift, diffusion=diffusion, driver="sin(y)", solution=solution, manufactured=True
    )
    run = kept(problem)
    drawn = bsdelab.paths(run, 50, seed, t=[0.05, 0.333, 0.69])
    phase = a * (drawn.X - 40 * (seed == 1) * drawn.t) + speed * drawn.t
    assert abs(drawn.Y - b * np.cos(phase)).max(skipna=False) < 2e-5


def test_a_jump_in_time_is_not_interpolated_across():
    run = kept(Problem(T=1, x0=0, driver="step(t - 0.3)", terminal="x"))
    t = np.linspace(0.2, 0.4, 41)
    assert bsdelab.evaluate(run, t, 1).y.values == pytest.approx(2 - np.maximum(t, 0.3), abs=1e-8)


def test_paths_of_a_put(run):
    drawn = bsdelab.paths(run, 1000, seed=1)
    assert drawn.Y.dims == ("path", "t") and drawn.to_array().notnull().all()
    before = drawn.isel(t=slice(-1))
    assert abs(before.Y - put(before.t.values, before.X.values)[0]).max() < 1e-5
    assert (drawn.Y[:, -1] == np.maximum(100 - drawn.X[:, -1], 0)).all()
    returns = np.diff(np.log(drawn.X))
    assert returns.std() == pytest.approx(0.02, rel=0.01) and returns.mean() == pytest.approx(3e-4, abs=2e-4)
    few = [bsdelab.paths(run, 3, seed, t=[0.5]).X.values.tolist() for seed in (1, 1, 2)]
    assert few[0] == few[1] != few[2]


@pytest.mark.parametrize(("kappa", "sigma"), [(0.5, 0.3), (300, 1)], ids=["reaches its wall", "stiff"])
def test_paths_have_the_law_of_a_square_root_process(kappa, sigma):
    run = kept(
        Problem(
            T=1, x0=0.03, drift=f"{kappa}*(0.04 - x)", diffusion=f"{sigma}*sqrt(x)", driver=0, terminal="x"
        )
    )
    drawn, decay = bsdelab.paths(run, 4000, t=[1]), np.exp(-kappa)
    variance = sigma**2 / kappa * (1 - decay) * (0.03 * decay + 0.02 * (1 - decay))
    assert drawn.X.min() >= 0 and drawn.X.var() == pytest.approx(variance, rel=0.15)
    assert drawn.X.mean() == pytest.approx(0.04 - 0.01 * decay, abs=4 * np.sqrt(variance / 4000))
    if kappa < 1:
        x = np.array([0, 1e-7, 1e-4])
        at_wall = bsdelab.evaluate(run, 0, x)
        assert at_wall.u_x.values == pytest.approx(decay, abs=1e-5)
        assert at_wall.z.values == pytest.approx(decay * sigma * np.sqrt(x), abs=1e-6)


@pytest.mark.parametrize(
    ("x0", "drift", "diffusion", "walls"),
    [
        (0.03, "(0.04 - x)/2", "0.3*sqrt(x)", [(0, 0, True)]),
        (1.97, "(1.96 - x)/2", "0.3*sqrt(2 - x)", [(1, 2, True)]),
        (0.2, "0.2 - x", "sqrt((x - 0.1)*(0.3 - x))", [(0, 0.1, True), (1, 0.3, True)]),
        (1, "1 - x", "0.4*sqrt(x)", [(0, 0, False)]),
    ],
)
def test_recorded_walls_are_those_that_the_nodes_show(x0, drift, diffusion, walls):
    run = kept(Problem(T=1, x0=x0, drift=drift, diffusion=diffusion, driver=0, terminal="x^2"))
    record = json.loads(run.settings)
    assert record["mesh"].pop("method") == "grid"
    assert [(wall["side"], wall["x"], wall["is_stored"]) for wall in record["mesh"].pop("walls")] == walls
    x = [x0, *(x0 + (wall - x0) * share for _, wall, stored in walls if stored for share in (1, 1 - 1e-7))]
    as_released = bsdelab.evaluate(run.assign_attrs(settings=json.dumps(record)), 0.4, x)
    xr.testing.assert_allclose(bsdelab.evaluate(run, 0.4, x), as_released, atol=1e-9)


def test_a_path_that_leaves_stays_missing():
    run = kept("sine", scheme="heun", n=16, grid={"radius": 5, "points": 41}, diagnostics=False)
    with pytest.warns(BsdeWarning) as caught:
        drawn = bsdelab.paths(run, 300)
    is_gone = drawn.X.isnull().values
    assert f"{is_gone[:, -1].sum()} of 300 paths left" in str(caught[0].message)
    assert (is_gone[:, 1:] >= is_gone[:, :-1]).all() and drawn.Y.isnull().values[is_gone].all()
    assert (drawn.t == run.t).all()


def test_python_functions():
    problem = Problem(T=1, x0=1, drift=lambda t, x: -x, driver=lambda t, x, y, z: -y, terminal=lambda x: x)
    run = kept(problem)
    assert bsdelab.evaluate(run, [0.5, 1], 2).u_x.values == pytest.approx([np.exp(-1), 1], abs=1e-6)
    with pytest.raises(InputError, match="problem: is needed: the run's drift was a Python function"):
        bsdelab.paths(run, 5)
    with pytest.raises(InputError, match="is not the run's"):
        bsdelab.paths(run, 5, problem=PUT)
    drawn = bsdelab.paths(run, 5, problem=problem)
    assert abs(drawn.Y - drawn.X * np.exp(2 * drawn.t - 2)).max(skipna=False) < 1e-5


def test_without_noise_there_is_no_derivative():
    run = kept(Problem(T=1, x0=1, drift=2, diffusion=0, driver=0, terminal="x^2"))
    assert bsdelab.paths(run, 2).Y.values == pytest.approx(9)
    with pytest.warns(BsdeWarning, match="does not resolve u_x at 1"):
        assert np.isnan(bsdelab.evaluate(run, 0, 1).u_x)


def test_runs_that_hold_less(run, plane, tmp_path):
    initial = bsdelab.solve(PUT, scheme="AMB", r=2, n=32)
    assert bsdelab.evaluate(initial, 0, 103).y.item() == pytest.approx(put(0, 103)[0], abs=1e-5)
    assert len(bsdelab.plot(initial).legends[0].get_texts()) == 1
    with zipfile.ZipFile(RELEASE / "supplement.zip") as bag:
        name = "supplement/data/results/orders/runs/wave/simpson-r2-Kinf/n16.nc"
        old = bsdelab.open_run(bag.extract(name, tmp_path))
    assert bsdelab.evaluate(old, 0, json.loads(old.settings)["problem"]["x0"]).y == pytest.approx(
        old.Y0.item()
    )
    shapeless = plane.assign_attrs(settings=plane.settings.replace("stored_shape", "other"))
    for call, message in [
        (lambda: bsdelab.evaluate(initial, 0.5, 100), 'keep="all"'),
        (lambda: bsdelab.paths(initial, 5), 'keep="all"'),
        (lambda: bsdelab.plot(bsdelab.open_run(RELEASE / "run.nc")), 'keep="all"'),
        (lambda: bsdelab.plot(shapeless), "its release stored no whole grid"),
        (lambda: bsdelab.plot(run.isel(node=slice(9))), "give the whole run"),
        (
            lambda: bsdelab.plot(run.assign_attrs(settings=run.settings.replace('d": "grid', 'd": "new'))),
            "upgrade",
        ),
        (lambda: bsdelab.plot("put.nc"), "open_run"),
        (lambda: bsdelab.plot(run.assign_attrs(status="diverged")), "no solution to read"),
        (lambda: bsdelab.paths(run, 0), "count"),
        (lambda: bsdelab.paths(run, 10**8), "batches"),
        (lambda: bsdelab.paths(run, 5, t=[0.5, 0.2]), "increase"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.warns(BsdeWarning, match="inaccurate"):
        bsdelab.evaluate(run.assign_attrs(status="inaccurate"), 0, 100)


def test_the_figure_shows_the_solution(run, plane):
    figure = bsdelab.plot(run, style={"width": "84mm", "black_and_white": True})
    prices, hedges = ([line for line in axes.lines if line.get_gid() == "curve"] for axes in figure.axes)
    x, y = prices[2].get_data()
    assert figure.get_figwidth() == pytest.approx(84 / 25.4) and x[0] < 60 and x[-1] > 170
    assert y == pytest.approx(put(0.5, x)[0], abs=1e-5)
    assert hedges[2].get_ydata() == pytest.approx(0.2 * x * put(0.5, x)[1], abs=1e-4)
    assert [axes.get_xlabel() for axes in bsdelab.plot(plane).axes] == ["$x_1$"] * 2 + ["$x_2$"] * 2


@pytest.mark.parametrize(
    ("words", "start"),
    [
        ("--tol 1e-4 --plot u.pdf", b"%PDF"),
        ("--scheme heun --n 4,8 --plot u.png", b"\x89PNG"),
        ("--plot u.txt", None),
    ],
)
def test_the_command(words, start, tmp_path):
    command = [sys.executable, "-m", "bsdelab", "solve", "sine", *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    if start is None:
        assert done.returncode and "must end in one of .pdf" in done.stderr and not done.stdout
    else:
        assert done.returncode == 0 and (tmp_path / words.split()[-1]).read_bytes().startswith(start)
