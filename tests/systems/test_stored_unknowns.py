"""`evaluate`, `paths` and `plot` on the runs of systems, against closed forms and scalar runs."""

import numpy as np
import pytest
import xarray as xr

import bsdelab
from bsdelab import InputError, Problem, evaluate, paths, plot, solve
from bsdelab.runs.api import recompute
from bsdelab.runs.files import read_summary, summary_of, write_dataset

# With dX = dW, the solution is (sin, cos)(x + t) exp((t - T)/2).
TURNING = {
    "α": {"driver": "-__x__", "terminal": "sin(x + T)"},
    "__x__": {"driver": "α", "terminal": "cos(x + T)"},
}


def turning(t, x):
    return np.array([np.sin(x + t), np.cos(x + t)]) * np.exp((t - 1) / 2)


@pytest.fixture(scope="module")
def run():
    return solve(Problem(T=1, x0=0.3, system=TURNING), "AMB", r=3, n=32, keep="all", diagnostics=False)


def test_each_unknown_has_its_values_and_derivatives(run):
    x = np.array([-1, 0.2, 1.5])
    found, (first, second) = evaluate(run, 0.41, x), turning(0.41, x)
    assert found.y.dims == ("unknown", "point") and found.unknown.values.tolist() == ["α", "__x__"]
    np.testing.assert_allclose(found.y, [first, second], atol=1e-6)
    np.testing.assert_allclose(found.z, [second, -first], atol=1e-5)
    np.testing.assert_allclose(found.u_t, [first / 2 + second, second / 2 - first], atol=1e-5)


def test_a_picked_unknown_gives_the_same(run):
    one = run.sel(unknown="__x__")
    xr.testing.assert_equal(evaluate(one, 0.41, [0, 1]).y, evaluate(run, 0.41, [0, 1]).y.sel(unknown="__x__"))
    xr.testing.assert_equal(paths(one, 5), paths(run, 5).sel(unknown="__x__"))
    assert [axes.get_title() for axes in plot(one).axes] == ["__x__"] * 2
    with pytest.raises(InputError, match="which unknowns it holds"):
        evaluate(run.sel(unknown="α", drop=True), 0, 0)


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
def test_the_file_keeps_the_names_and_follows_cf(run, tmp_path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    write_dataset(run, file := tmp_path / "run.nc")
    for read in bsdelab.open_run(file), xr.load_dataset(file), recompute(bsdelab.open_run(file)):
        assert read.Y0.sel(unknown="α") == run.Y0[0]
    assert read_summary(file).of("__x__").values == summary_of(run).of("__x__").values
    assert read_summary(file).of("__x__").values["Y0"] == run.Y0[1]
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(file), ["cf:1.11"], 0, "strict", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()


@pytest.mark.parametrize(
    ("d", "keys", "atol"),
    [
        (1, {"tol": 1e-3, "expectations": "differences"}, 1e-3),
        (2, {"scheme": "AMB", "r": 2, "n": 8, "diagnostics": False}, 1e-3),
        (4, {"scheme": "AMB", "r": 2, "n": 8, "diagnostics": False, "expectations": "trains"}, 1e-3),
        (4, {"scheme": "crank-nicolson", "n": 8, "diagnostics": False, "samples": 2000}, 0.05),
        (8, {"tol": 1e-4}, 1e-3),
    ],
)
def test_on_other_methods(d, keys, atol):
    s = "x" if d == 1 else "sum(x)/sqrt(d)"
    system = {
        "a": {"driver": "-b", "terminal": f"sin({s} + T)"},
        "b": {"driver": "a", "terminal": f"cos({s} + T)"},
    }
    run = solve(Problem(T=1, x0=[0] * d, system=system), keep="all", **keys)
    found = evaluate(run, 0.5, [[0.4 / d**0.5] * d] if d > 1 else [0.4])
    np.testing.assert_allclose(found.y[:, 0], turning(0.5, 0.4), atol=atol)
    assert found.z.dims == ("unknown", *["component"] * (d > 1), "point")


def test_before_an_event_that_names_another_unknown():
    """The payment reads `rate` where X has jumped to, and just after the date."""
    system = {
        "rate": {"terminal": "x^2", "events": [{"at": 0.5, "y": "0"}]},
        "leg": {"terminal": 0, "events": [{"at": 0.5, "x": "x + 0.25"}, {"at": 0.5, "y": "y + rate"}]},
    }
    run = solve(Problem(T=1, x0=0, driver=0, system=system), "AMB", r=1, n=8, keep="all", diagnostics=False)
    found = evaluate(run, 0.49, 0.3)
    np.testing.assert_allclose(found.y, [0, 0.55**2 + 0.51], atol=1e-7)
    drawn = paths(run, 3, t=[0.25, 0.75])
    np.testing.assert_allclose(drawn.X.diff("unknown")[0], [[0, 0.25]] * 3, atol=1e-12)
    with pytest.raises(InputError, match="follows from the unknown 'rate'"):
        evaluate(run.sel(unknown="leg"), 0.49, 0.3)


def test_under_regimes_each_follows_its_own_x():
    system = {"calm": {"diffusion": 0.5}, "wild": {"diffusion": 1}}
    problem = Problem(T=1, x0=0, driver=0, terminal="x^2", system=system)
    run = solve(problem, "AMB", r=1, n=4, keep="all", diagnostics=False)
    drawn, sigma = paths(run, 20), xr.DataArray([0.5, 1], dims="unknown")
    np.testing.assert_allclose(2 * drawn.X[0], drawn.X[1])
    np.testing.assert_allclose(drawn.Y, drawn.X**2 + sigma**2 * (1 - drawn.t), atol=1e-6)
    np.testing.assert_allclose(drawn.Z, 2 * drawn.X * sigma, atol=1e-6)
    assert abs(evaluate(run, drawn.t, drawn.X).y - drawn.Y).max() < 1e-12


def test_each_unknown_stops_with_its_own_boundary():
    system = {"a": {"solution": "x"}, "b": {"solution": "x^2 + T - t"}}
    run = solve(Problem(T=1, x0=0, driver=0, domain=[-1, 1], system=system), tol=1e-5, keep="all")
    drawn = paths(run, 20, t=[1])
    stopped = np.isfinite(drawn.exit_time.values)
    assert stopped.any() and drawn.X.dims == ("path", "t")
    np.testing.assert_allclose(drawn.Y[0, :, 0], drawn.X[:, 0], atol=1e-5)
    np.testing.assert_allclose(drawn.Y[1, stopped, 0], 2 - drawn.exit_time[stopped])


@pytest.mark.filterwarnings("ignore::bsdelab.BsdeWarning")
def test_between_the_nodes_an_unknown_keeps_to_its_tied_obstacle():
    system = {
        "idle": {"driver": 0, "obstacle": "busy - 0.1"},
        "busy": {"driver": "x", "obstacle": "idle - 0.2"},
    }
    run = solve(
        Problem(T=1, x0=0, terminal=0, system=system), "implicit-euler", n=16, keep="all", diagnostics=False
    )
    idle, busy = evaluate(run, 0.333, np.linspace(-2, 2, 401)).y
    assert float((idle - busy).min()) == pytest.approx(-0.1, abs=1e-14)
    assert float((idle - busy).max()) == pytest.approx(0.2, abs=1e-14)


def test_a_python_function_under_one_unknown_is_asked_for():
    system = {"a": {}, "b": {"drift": lambda t, x: 0 * x + 0.1}}
    problem = Problem(T=1, x0=0, driver=0, terminal="x", system=system)
    run = solve(problem, "AMB", r=1, n=4, keep="all", diagnostics=False)
    with pytest.raises(InputError, match="problem: is needed"):
        paths(run, 2)
    drawn = paths(run, 2, problem=problem).sel(unknown="b")
    np.testing.assert_allclose(drawn.Y, drawn.X + 0.1 * (1 - drawn.t), atol=1e-6)


def test_the_figure_has_the_curves_of_each_unknown(run):
    axes = plot(run).axes
    assert [each.get_title() for each in axes] == ["α", "α", "__x__", "__x__"]
    x, y = next(line for line in axes[2].lines if line.get_gid() == "curve").get_data()
    np.testing.assert_allclose(y, turning(0, x)[1], atol=1e-6)


def test_many_unknowns_share_the_panels():
    system = {f"u{k}": {"terminal": f"x + {k}"} for k in range(9)}
    figure = plot(solve(Problem(T=1, x0=0, driver=0, system=system), "AMB", r=1, n=2, diagnostics=False))
    curves = [line.get_data() for line in figure.axes[0].lines if line.get_gid() == "curve"]
    np.testing.assert_allclose([(y - x).mean() for x, y in curves], range(9), atol=1e-9)
