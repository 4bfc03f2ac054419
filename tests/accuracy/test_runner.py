"""The accuracy benchmark must be able to fail."""

import csv
import math

import pytest
import xarray as xr

from benchmarks.accuracy import command
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.runner import Result, Verdict, judge, solve_all

CASE = Case("heat", {"T": 1, "x0": 0, "driver": 0, "terminal": "1 + x"}, 1e-3, 1.0, 1e-6, [1.0], 1e-6)


def run(status="ok", **changes):
    values = {"Y0": 1.0, "Z0": 1.0, "Y0_error_estimate": 1e-4, "Z0_error_estimate": 1e-4}
    values |= {"steps": 8, "grid_points": 9} | changes
    return xr.Dataset(values, attrs={"status": status, "status_detail": ""})


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (run(Y0=1.00019), "ok"),
        (run(Y0=1.0000009, Y0_error_estimate=0.0), "ok"),
        (run(Y0=1.00021), "wrong"),
        (run(Z0=1.00021), "wrong"),
        (run(Y0=math.nan), "wrong"),
        (run(Y0=1.0015, Y0_error_estimate=1e-3), "wrong"),
        (run("inaccurate", Y0=1.0015, Y0_error_estimate=1e-3), "inaccurate"),
        (run("inaccurate", Y0=1.0025, Y0_error_estimate=1e-3), "wrong"),
        (run("diverged"), "diverged"),
    ],
)
def test_the_verdict(answer, verdict):
    assert judge(CASE, "tol", answer).verdict == verdict


def test_with_no_options_a_run_is_held_to_the_tolerance_that_it_claims():
    result = judge(CASE, "default", run(Y0=1.00005, tolerance=1e-4, tolerance_sought=1e-8))
    assert (result.verdict, result.fell_back) == ("ok", True)
    result = judge(CASE, "default", run(Y0=1.00005, tolerance=1e-8, tolerance_sought=1e-8))
    assert (result.verdict, result.fell_back) == ("wrong", False)


def test_one_fault_or_too_few_ok_fail():
    def passes(*others):
        return command.passes([Result("", "tol", verdict) for verdict in (*[Verdict.OK] * 19, *others)])

    assert passes(Verdict.INACCURATE)
    assert not passes(Verdict.INACCURATE, Verdict.OVER_TIME)
    assert not passes(Verdict.REFUSED)


def test_refusals_and_solves_that_run_out_of_time_are_counted():
    bad = CASE._replace(name="bad", problem=CASE.problem | {"T": -1})
    results = solve_all([CASE, bad], ["tol"], limit=600, processes=1)
    assert [result.verdict for result in results] == ["ok", "refused"]
    endless = Case("heston-call", "heston-call", 1e-12)
    assert [result.verdict for result in solve_all([endless], ["tol"], 0.01, 1)] == ["over time"]


def test_the_command_writes_its_table(tmp_path):
    assert command.main(["logistic", "--processes", "1"], tmp_path) == 0
    with (tmp_path / "accuracy-selection.csv").open() as file:
        rows = [(row["mode"], row["verdict"]) for row in csv.DictReader(file)]
    assert rows == [("tol", "ok"), ("default", "ok")]
