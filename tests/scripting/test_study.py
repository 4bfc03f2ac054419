"""`bsdelab.study`, against values worked out by hand and against plain solves."""

import json
import math
import subprocess
import sys
from statistics import NormalDist
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from study_inputs import results_of, study_of

import bsdelab
from bsdelab import BsdeWarning, InputError
from bsdelab.accuracy import automatic
from bsdelab.cli.solve import solve as solve_command
from bsdelab.problems import problem
from bsdelab.runs.files import summary_of
from bsdelab.studies import timing
from bsdelab.studies.analysis.identity import check_belongs, task_of
from bsdelab.studies.analysis.rates import ROUND_OFF
from bsdelab.studies.solving import solver_of

DECAY = {"T": 1, "x0": 0, "parameters": {"theta": 1}, "driver": "-theta*y", "solution": "exp(theta*(t - 1))"}


def study(*arguments, **keys):
    return bsdelab.study(*arguments, progress=False, **keys)


def theta_error(theta, rate, n):
    return abs(((1 - (1 - theta) * rate / n) / (1 + theta * rate / n)) ** n - math.exp(-rate))


@pytest.fixture(scope="module")
def adams():
    return study("logistic", "AMB", r=[1, 2], n=[16, 32, 64])


def test_the_errors_are_those_of_plain_solves_with_the_slope_from_the_run_before(adams):
    runs = [bsdelab.solve("logistic", "AMB", r=2, n=n) for n in (16, 32, 64)]
    rows = adams.errors.query("r == 2")
    assert rows["Z0_error"].tolist() == [float(run.Z0_error) for run in runs]
    assert rows["sqrt_E_Y"].tolist() == [math.sqrt(run.E_Y) for run in runs]
    slopes = [math.nan, *(math.log2(runs[k].E_Y / runs[k + 1].E_Y) / 2 for k in (0, 1))]
    assert rows["E_Y_slope"].tolist() == pytest.approx(slopes, nan_ok=True)
    assert adams.rates.query("measure == 'E_Y'")["rate"].tolist() == pytest.approx([2, 3], abs=0.15)


def test_what_is_saved_is_what_was_returned_and_a_series_is_picked_in_one_line(adams, tmp_path):
    adams.save(tmp_path)
    pd.testing.assert_frame_equal(adams.rates, pd.read_csv(tmp_path / "rates.csv"), check_dtype=False)
    assert adams.to_latex() == (tmp_path / "errors.tex").read_text()
    stored = xr.load_dataset(tmp_path / "runs.nc")
    xr.testing.assert_equal(stored, adams.runs)
    for runs in (stored, adams.runs):
        assert runs.query(run="scheme == 'AMB' and r == 2").n.values.tolist() == [16, 32, 64]
    assert not (tmp_path / "times.csv").exists() and adams.times is None


def test_python_functions_give_the_numbers_of_formulas_against_one_finer_solve():
    keys = {"T": 1, "x0": 0.5, "name": "mine"}
    formulas = bsdelab.Problem(**keys, driver="-y^2", terminal="cos(x)")
    functions = bsdelab.Problem(**keys, driver=lambda t, x, y, z: -(y**2), terminal=np.cos)
    heun = bsdelab.Scheme(a=[1], b=[0.5, 0.5], alpha=[1], beta=[1], predictor=[1], name="mine")
    found = study([formulas, functions], heun, n=np.array([8, 16, 32]), T=0.5, reference_tol=1e-8)
    first, second = (found.errors[found.errors.problem == name] for name in ("mine", "mine (2)"))
    assert second["Y0_error"].tolist() == pytest.approx(first["Y0_error"].tolist(), abs=2e-8)
    assert found.rates["rate"].tolist() == pytest.approx([2] * 4, abs=0.2)


def test_a_schemes_theta_is_swept_apart_from_the_problems():
    found = study(
        bsdelab.Problem(**DECAY),
        ["theta", "heun"],
        scheme_parameters={"theta": [0, "1/3", 0.5, 1]},
        parameters={"theta": [1, 2]},
        n=[16, 32, 64],
    )
    swept = found.errors.query("scheme == 'theta'")
    by_hand = map(theta_error, swept["scheme_parameter_theta"], swept["theta"], swept["n"])
    assert swept["Y0_error"].tolist() == pytest.approx(list(by_hand), rel=1e-7)
    rates = found.rates.query("measure == 'Y0' and theta == 1")
    assert rates["rate"].round().tolist() == rates["expected"].tolist() == [1, 1, 2, 1, 2]
    assert rates["label"].iloc[1] == "θ-scheme, theta = 1, scheme's theta = 1/3"
    assert {"parameter_theta", "scheme_parameter_theta"} <= set(found.runs)
    with pytest.raises(InputError, match=r"write parameters\.theta or scheme_parameters\.theta"):
        found.plot(against="theta")


def drawn(figure):
    return [line.get_xydata() for axes in figure.axes for line in axes.lines if line.get_gid() == "curve"]


def call(spot=100.0, sigma=0.15, T=1.0):
    d1 = (math.log(spot / 100) + (0.03 + sigma**2 / 2) * T) / (sigma * math.sqrt(T))
    return spot * NormalDist().cdf(d1) - 100 * math.exp(-0.03 * T) * NormalDist().cdf(d1 - sigma * T**0.5)


@pytest.mark.parametrize(
    ("keys", "against", "argument"),
    [
        ({"parameters": {"sigma": [0.3, 0.1, 0.2]}}, "sigma", "sigma"),
        ({"T": "0.5 1 2"}, "T", "T"),
        ({"x0": [90, 100, 110]}, "x0", "spot"),
    ],
)
def test_y0_is_drawn_against_a_key(keys, against, argument):
    found = study("black-scholes-call", tol=1e-4, figure={"against": against}, **{"T": 1} | keys)
    ((x, y),) = (points.T for points in drawn(found.plot()))
    assert len(x) == 3 and (np.diff(x) > 0).all()
    assert y == pytest.approx([call(**{argument: value}) for value in x], abs=1e-4)


def test_points_in_two_dimensions_lie_along_the_coordinate_that_moves():
    keys = {"x0": [[0, 0.5], [0, 1]], "figure": {"against": "x0", "quantity": ["Y0", "Z0"]}}
    figure = study("logistic-2d", "heun", n=4, **keys).plot()
    assert [points[:, 0].tolist() for points in drawn(figure)] == [[0.5, 1]] * 3
    assert figure.axes[0].get_xlabel() == "Coordinate 2 of $x_0$"


def test_times_are_drawn_and_stay_out_of_the_runs():
    found = study("logistic", "heun", n=[4, 8], figure={"against": "cpu_time", "measures": "Y0"})
    xr.testing.assert_equal(found.runs, study("logistic", "heun", n=[4, 8]).runs)
    assert (found.times["cpu_time"] > 0).all()
    points = found.plot().axes[0].lines[0].get_xydata()
    assert points.tolist() == found.errors[["cpu_time", "Y0_error"]].to_numpy().tolist()


def test_tolerances_make_one_curve_against_time():
    found = study("logistic", tol=[1e-3, 1e-6], timing=True)
    (points,) = drawn(found.plot(against="cpu_time"))
    assert sorted(points[:, 0]) == sorted(found.times["cpu_time"])
    assert "Y0_error_estimate" in repr(found) and "Error estimate" in found.to_latex()


def test_a_range_typed_as_a_difference_warns_and_its_advice_sweeps():
    problem = bsdelab.Problem(**DECAY)
    with pytest.warns(BsdeWarning, match=r"parameters\.theta: '1-3' is the one number -2") as seen:
        study(problem, "heun", n=4, parameters={"theta": "1-3"})
    advised = str(seen[0].message).partition("write ")[2]
    assert study(problem, "heun", n=4, parameters={"theta": advised}).errors["theta"].tolist() == [1, 2, 3]
    assert study(problem, "heun", n=4, parameters={"theta": "1 - 0.25"}).runs.parameter_theta == 0.75


def test_a_claim_that_fails_and_an_unstable_scheme_warn():
    claim = {"statement": "Heun has order 3", "quantity": "order", "equals": 3}
    with pytest.warns(BsdeWarning, match="the claim fails: Heun has order 3"):
        assert study("logistic", "heun", n=4, claims=[claim]).claims["verdict"].tolist() == ["fail"]
    with pytest.warns(BsdeWarning) as seen:
        study("logistic", "BDF", r=7, n=[8, 9])
    assert sum("root condition" in str(each.message) for each in seen) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kappa": [1, 2]}, r"^kappa: unknown key 'kappa': a parameter goes under parameters"),
        ({"r": "1-3"}, r"^r: '1-3' is a difference, and no range; write \[1, 2, 3\]"),
        ({"scheme_parameters": {"theta": 1}}, r"^scheme_parameters\.theta: unknown parameter"),
        ({"figure": {"against": "T"}}, "T has one value"),
        ({"K": [3, "inf"], "figure": {"against": "K"}}, "finite number"),
        ({"figure": {"quantity": "Y0"}}, "against a key that varies"),
        ({"figure": {"width": "84mm"}}, r"write style: \{width"),
        ({"style": {"width": 84}}, "84mm"),
        ({"style": {"font": "No Such Font"}}, "not installed"),
        ({"style": {"formats": "doc"}}, "unknown choice 'doc'"),
    ],
)
def test_a_fault_names_its_keyword_before_anything_is_solved(keys, message, capsys):
    with pytest.raises(InputError, match=message):
        bsdelab.study("logistic", "heun", n=[4, 8], **keys)
    assert capsys.readouterr().err == ""


def test_an_untimed_study_has_no_figure_against_time(adams):
    with pytest.raises(InputError, match="timing=True"):
        adams.plot(against="cpu_time")


def test_progress_goes_to_standard_error_and_nothing_to_disk(tmp_path):
    code = "import bsdelab; bsdelab.study(problem='logistic', scheme='heun', n=[4, 8])"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("", "[1/2] Heun, n = 4\n[2/2] Heun, n = 8\n")
    assert not list(tmp_path.iterdir())


def test_psi_may_be_infinite(tmp_path):
    """YAML's .inf, the word inf and Python's are one value, from the config to the tables."""
    keys = {"problem": "logistic-ou", "scheme": "AMB", "r": 2, "n": [8, 16], "progress": False}
    claim = {"statement": "s", "where": {"psi": "inf"}, "quantity": "E_Y_rate", "at_least": 2}
    found = bsdelab.study(**keys, psi=[2, float("inf")], claims=[claim])
    assert found.runs["psi"].values.tolist() == [2, 2, np.inf, np.inf]
    assert found.claims["verdict"].tolist() == ["pass"]
    found.save(tmp_path)
    assert pd.read_csv(tmp_path / "values.csv")["psi"].tolist() == [2, 2, np.inf, np.inf]
    assert r"\infty" in (tmp_path / "errors.tex").read_text()
    assert xr.load_dataset(tmp_path / "runs.nc").query(run="psi > 2").sizes["run"] == 2
    with pytest.raises(bsdelab.InputError, match="both inf or neither"):
        bsdelab.study(**keys, psi="inf", phi=1)


def test_no_timed_run_searches_for_its_grid(monkeypatch, tmp_path):
    """Not even one that is timed once, as a long run is. The clock here counts the searches."""
    monkeypatch.setattr(timing, "_ROUNDS", 1)
    searches = Mock(wraps=automatic.Refinement)
    monkeypatch.setattr(automatic, "Refinement", searches)
    clock = SimpleNamespace(process_time=lambda: searches.call_count)
    monkeypatch.setattr(timing, "time", clock)
    (series,) = study_of(tmp_path, "problem: sine, scheme: heun, n: [16, 32]").series
    problem._compiled.cache_clear()
    times = timing.time_series([("sine", series.task, series.record.ns)])
    assert clock.process_time() == 1 and times["cpu_time"].tolist() == [0, 0]


def test_a_named_scheme_is_timed_without_its_sensitivities(monkeypatch, tmp_path):
    monkeypatch.setattr(timing, "solver_of", solver := Mock())
    (series,) = study_of(tmp_path, "problem: sine, scheme: heun, n: 4, sensitivities: x0").series
    timing.time_series([("sine", series.task, series.record.ns)])
    assert series.task.settings.sensitivities == ("x0",)
    assert solver.call_args.args[0].settings.sensitivities is None


def test_a_run_to_a_tolerance_without_diagnostics_is_the_planned_one(tmp_path):
    (task,) = study_of(tmp_path, "problem: logistic, tol: 1e-2, diagnostics: false").tasks
    solved = task_of(summary_of(solver_of(task)(None)))
    check_belongs(solved, task, None)
    assert solved.settings.tol == 1e-2


def test_a_ladder_with_sensitivities_is_printed_as_json(capsys, tmp_path):
    """Implicit Euler gives Y0 = (1 + a/n)^-n."""
    (file := tmp_path / "decay.yaml").write_text(
        "{T: 1, x0: 0, parameters: {a: 1}, driver: -a*y, terminal: 1}"
    )
    solve_command(str(file), scheme="implicit-euler", n="1,2", sensitivities=["a"], as_json=True)
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [run["dY0_a"] for run in runs] == pytest.approx([-(2**-2), -(1.5**-3)])
    assert all(run["dY0_a_error_estimate"] > 0 for run in runs)


def test_the_values_have_every_component_of_z0():
    problem = bsdelab.Problem(T=1, x0=0, dimension=10, driver=0, solution="100*x[10]")
    found = study(problem, "heun", n=2, diagnostics=False)
    assert found.values.filter(regex=r"^Z0_\d+$").iloc[0].tolist() == pytest.approx([0] * 9 + [100], abs=1e-9)
    assert found.rates.floor[0] == pytest.approx(100 * ROUND_OFF, abs=0)


def test_a_warning_that_the_study_expects_is_kept_and_not_raised():
    found = study("stiff", "heun", n=16, expected_warnings="diverged")
    assert found.warnings == [] and "diverged" in found.values["warnings"].item()


def test_a_problem_with_many_dates_is_timed():
    events = [{"at": "linspace(0.05, 0.95, 19)", "y": "y + 0.01"}]
    problem = bsdelab.Problem(T=1, x0=0, driver="0", terminal="cos(x)", events=events)
    (seconds,) = study(problem, "heun", n=20, timing=True, reference_tol=1e-3).times["cpu_time"]
    assert seconds > 0


@pytest.mark.parametrize(("fixed_cost", "warns"), [(40, True), (4, False)])
def test_a_time_that_hardly_grows_with_n_warns(tmp_path, fixed_cost, warns):
    planned = study_of(tmp_path, "problem: logistic, scheme: heun, n: [4, 8, 32]")
    results = results_of(planned, lambda series, n: {"cpu_time": fixed_cost + n})
    # Or a supplement's ledger would not follow from its runs.nc.
    assert results.warnings == []
    found = results.time_warnings()
    text = "the CPU time hardly grows with n: 72 s, against 44 s at n = 4"
    assert [(each.n, each.warning.split(". ")[0]) for each in found] == [(32, text)] * warns


def test_z_tol_is_a_key_of_a_study():
    found = study("logistic", tol=1e-4, z_tol=[1e-9, "inf"])
    assert found.runs.Z0_tolerance.values.tolist() == found.runs.z_tol.values.tolist() == [1e-9, math.inf]
    assert found.runs.Z0_error[0] < 1e-9 < found.runs.Z0_error_estimate[1]
    assert found.values["label"].tolist() == ["logistic, z_tol = 1e-09", "logistic, z_tol = ∞"]
    with pytest.raises(InputError, match="z_tol: is for a solve to a tolerance"):
        study("logistic", "heun", n=4, z_tol=1e-3)


def test_claims_on_a_tableau_and_on_gamma():
    claims = [
        {"statement": "rows", "where": {"scheme": "midpoint"}, "quantity": "a", "equals": [0, 0, "1/2", 0]},
        {"statement": "gamma", "where": {"scheme": "Zhao–Chen–Peng"}, "quantity": "gamma", "equals": -1},
        {"statement": "rates", "quantity": "E_Z_rate", "equals": "expected", "tolerance": 0.2},
        {"statement": "false", "quantity": "order", "equals": 3},
    ]
    with pytest.warns(BsdeWarning, match="false"):
        found = study("logistic-ou", ["midpoint", "zhao-chen-peng"], n=[16, 32], claims=claims)
    assert found.claims["verdict"].tolist() == ["pass", "pass", "pass", "fail"]


def test_a_parameter_called_forward_keeps_its_column_and_its_axis():
    problem = bsdelab.Problem(T=1, x0=0, parameters={"forward": 1}, driver=0, solution="forward + x")
    keys = {"parameters": {"forward": [1, 2]}, "n": 2, "figure": {"against": "forward"}}
    assert study(problem, "heun", **keys).values["forward"].tolist() == [1, 2]
    both = study(problem, "heun", forward=["exact", "euler"], **keys).values
    assert both["forward"].tolist() == pytest.approx(both["Y0"].tolist())
    assert both["setting_forward"].tolist() == ["exact", "exact", "euler", "euler"]
