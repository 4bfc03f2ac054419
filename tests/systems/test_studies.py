"""Studies of systems: a series for each unknown, from one solve."""

import json

import numpy as np
import pandas as pd
import pytest

import bsdelab
from bsdelab import InputError, Problem
from bsdelab.archive.across_versions import check_within_errors
from bsdelab.archive.comparison import check_collected, check_same_run
from bsdelab.cli.solve import solve
from bsdelab.runs import api
from bsdelab.runs.files import summary_of
from bsdelab.studies.analysis.results import read_results

LADDER = {"scheme": "implicit-euler", "n": [4, 8, 16], "diagnostics": False, "progress": False}
N = np.array(LADDER["n"])


def decaying(first="a_b", second="α", **keys):
    """Implicit Euler gives (1 + 1/n)^-n and 3 (1 + 2/n)^-n."""
    system = {first: {"driver": "-y", "terminal": 1}, second: {"driver": "-2*y", "terminal": 3}}
    return Problem(T=1, x0=0, system=system, **keys)


VALUES = np.array([(1 + 1 / N) ** -N, 3 * (1 + 2 / N) ** -N])
EXACT = np.array([np.exp(-1), 3 * np.exp(-2)])
ERRORS = VALUES - EXACT[:, None]
KNOWN = {"Y0": EXACT.tolist(), "Z0": [0, 0]}


def test_one_solve_serves_every_unknown_and_so_does_the_finer_one(monkeypatch):
    requests, run = [], api.run
    monkeypatch.setattr(api, "run", lambda request: requests.append(request) or run(request))
    found = bsdelab.study(decaying(), **LADDER, reference_tol=1e-8)
    assert len(requests) == 1 + len(N)
    assert found.values.unknown.tolist() == ["a_b"] * 3 + ["α"] * 3
    np.testing.assert_allclose(found.values.Y0, VALUES.ravel(), atol=1e-9)
    np.testing.assert_allclose(found.values.Y0_error, ERRORS.ravel(), atol=1e-7)
    np.testing.assert_allclose(found.values.Y0_reference, EXACT.repeat(3), atol=1e-7)


@pytest.mark.filterwarnings("ignore:the claim fails")
def test_a_claim_picks_an_unknown():
    bound, ratio = ERRORS[:, 0].mean(), VALUES[1, -1] / VALUES[0, -1]
    small = {"statement": "small", "quantity": "Y0_error", "at_most": bound}
    claims = [small | {"where": {"unknown": "a_b"}}, small]
    relative = {"quantity": "Y0", "where": {"n": 16}, "relative_to": {"unknown": "a_b"}, "tolerance": 1e-8}
    claims.append({"statement": "ratio", "equals": ratio} | relative)
    found = bsdelab.study(decaying(reference=KNOWN), **LADDER, claims=claims).claims
    assert found.verdict.tolist() == ["pass", "fail", "pass"] and found.cases.tolist() == [3, 6, 1]
    assert "unknown = α" in found.worst_case[1]
    with pytest.raises(InputError, match=r"where\.unknown: no series has 'b'; the study has a_b, α"):
        bsdelab.study(decaying(), **LADDER, claims=small | {"where": {"unknown": "b"}})


@pytest.mark.parametrize("names", [("__x__", "α"), ("inf", "nan")])
def test_names_stay_text_beside_a_label_and_a_scalar_problem(names, tmp_path):
    series = [{"problem": decaying(*names, reference=KNOWN), "label": "ours"}]
    series += [{"problem": "logistic"}] * (names[0] != "inf")
    found = bsdelab.study(series=series, **LADDER)
    assert found.values.unknown[:6].tolist() == [names[0]] * 3 + [names[1]] * 3
    legend = [text.get_text() for text in found.plot().legends[0].get_texts()]
    assert legend[:2] == [f"ours, unknown = {name}" for name in names]
    if names[0] == "__x__":
        found.save(tmp_path)
        assert r"ours, unknown = \_\_x\_\_" in (tmp_path / "errors.tex").read_text()
        assert r"ours, unknown = $\alpha$" in (tmp_path / "rates.tex").read_text()
        assert pd.read_csv(tmp_path / "rates.csv").unknown.dropna().unique().tolist() == list(names)
        assert read_results(tmp_path / "runs.nc").runs["unknown"].unique().tolist() == [*names, ""]


def test_only_a_study_of_a_system_needs_the_later_format():
    once = LADDER | {"n": 4}
    scalar, system = (bsdelab.study(each, **once).runs for each in ("logistic", "rotation"))
    assert (scalar.format_version, system.format_version) == (1, 2)
    assert "unknown" not in scalar and "unknown" not in scalar.study


def test_a_parameter_called_unknown_keeps_its_column_and_its_axis():
    system = {"a": {"solution": "unknown"}, "b": {"solution": "2*unknown"}}
    problem = Problem(T=1, x0=0, driver=0, parameters={"unknown": 1}, system=system)
    keys = {"parameters": {"unknown": [1, 3]}, "figure": {"against": "unknown"}}
    found = bsdelab.study(problem, **LADDER | {"n": 2}, **keys)
    assert found.values.unknown.tolist() == [1, 1, 3, 3]
    assert found.values.setting_unknown.tolist() == ["a", "b"] * 2
    curves = [line.get_data() for line in found.plot().axes[0].lines if line.get_gid() == "curve"]
    np.testing.assert_allclose(curves, [[[1, 3], [1, 3]], [[1, 3], [2, 6]]])


def test_outside_results_say_which_unknown_they_are_of(tmp_path):
    keys = {"problem": decaying(reference=KNOWN), **LADDER}
    (file := tmp_path / "theirs.csv").write_text("n,Y0\n4,0.5\n")
    with pytest.raises(InputError, match=r"as in where: \{unknown: a_b\}"):
        bsdelab.study(**keys, outside=file)
    found = bsdelab.study(**keys, outside={"file": file, "where": {"unknown": "α"}})
    assert found.values.Y0_error.iloc[-1] == pytest.approx(0.5 - EXACT[1])
    file.write_text("unknown,n,Y0\nα,4,0.5\n,8,0.45\na_b,4,0.4\n", encoding="utf-8")
    found = bsdelab.study(**keys, outside=file)
    np.testing.assert_allclose(found.values.Y0_error[6:], [0.5, 0.45, 0.4] - EXACT[[1, 1, 0]])
    assert "theirs, unknown = α" in [text.get_text() for text in found.plot().legends[0].get_texts()]
    file.write_text("unknown,n,Y0\nb,4,0.5\n")
    with pytest.raises(InputError, match="'b'"):
        bsdelab.study(**keys, outside=file)


@pytest.mark.parametrize("check", [check_same_run, check_within_errors])
def test_recomputing_finds_a_change_in_any_unknown(check):
    run = bsdelab.solve("rotation", "AMB", r=1, n=4)
    assert check(run, api.recompute(run), 1e-12) < 1e-12
    with pytest.raises(InputError, match="Y0"):
        check(run.assign(Y0=run.Y0 + np.array([0, 1e-3])), run, 1e-12)
    with pytest.raises(InputError, match="unknown is"):
        check(run.assign_coords(unknown=["second", "first"]), run, 1e-12)
    row = {"file": "run.nc", "unknown": "second", "Y0": run.Y0[1].item()}
    check_collected(row, summary_of(run), "second")
    with pytest.raises(InputError, match="Y0 is"):
        check_collected(row | {"unknown": "first"}, summary_of(run), "first")


def test_the_command_shows_each_unknown(capsys):
    flags = {"scheme": "AMB", "r": "2", "diagnostics": False}
    solve("rotation", n="16", at="0.5,1,2", as_json=True, **flags)
    found = json.loads(capsys.readouterr().out)
    assert found["unknown"] == ["first", "second"] and found["steps"] == 16
    np.testing.assert_allclose(found["Y0_at"], [np.sin([0.5, 1, 2]), np.cos([0.5, 1, 2])], atol=1e-4)
    solve("rotation", n="16", **flags)
    _, *paragraphs = capsys.readouterr().out.strip().split("\n\n")
    shown = [dict(map(str.split, each.splitlines())) for each in paragraphs]
    assert {each["unknown"]: round(float(each["Y0"]), 3) for each in shown} == {"first": 0, "second": 1}
    solve("rotation", n="8,16", as_json=True, **flags)
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [(run["unknown"], round(run["Y0"])) for run in runs] == [("first", 0)] * 2 + [("second", 1)] * 2
