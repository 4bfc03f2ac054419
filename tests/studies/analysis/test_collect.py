"""Collecting real runs: what goes into runs.nc, and what is kept out."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from study_inputs import LINEAR, study_of

import bsdelab
from bsdelab import InputError
from bsdelab.figures.study import draw_study
from bsdelab.locations import PROJECT
from bsdelab.runs.files import write_dataset
from bsdelab.studies.analysis.collect import collect
from bsdelab.studies.analysis.results import read_results
from bsdelab.studies.analysis.tables import write_tables
from bsdelab.studies.claims.ledger import write_ledger
from bsdelab.studies.solving import solve_series

HEUN = {"problem": "logistic", "scheme": "heun", "n": 8}


def solved(folder, keys):
    study = study_of(folder, keys)
    for series in study.series:
        solve_series(series.task, [n for n in series.record.ns if n], folder / "runs" / series.record.folder)
    return study


def collected(folder, study):
    collect(study.record, [series.task for series in study.series], folder)
    results = read_results(folder / "runs.nc")
    write_tables(results, folder)
    return results


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": 4}, "n is 4, not 8"),
        ({"K": 5}, "K is 5, not inf"),
        ({"T": 2}, "the problem's T is 2.0, not 1.0"),
        ({"problem": "cubic"}, "the problem's name is cubic"),
        ({"scheme": "crank-nicolson"}, "scheme is"),
        ({"grid": {"points": 41}}, "grid is"),
    ],
)
def test_another_run_under_the_planned_name_is_refused(tmp_path, change, cause):
    study = solved(tmp_path, "problem: logistic, scheme: heun, n: 8")
    file = tmp_path / "runs/logistic/heun-r1-Kinf/n8.nc"
    write_dataset(bsdelab.solve(**HEUN), file)
    collected(tmp_path, study)
    write_dataset(bsdelab.solve(**HEUN | change), file)
    with pytest.raises(InputError, match=f"n8.nc: holds another run: {cause}.*Delete it"):
        collected(tmp_path, study)


def test_a_file_that_is_no_run_is_named_and_a_stray_one_is_ignored(tmp_path):
    study = solved(tmp_path, "problem: logistic, scheme: heun, n: [4, 8]")
    file = tmp_path / "runs/logistic/heun-r1-Kinf/n8.nc"
    shutil.copy(file, file.with_name("n16.nc"))
    assert collected(tmp_path, study).runs.n.tolist() == [4, 8]
    with pytest.raises(InputError, match="not a study's collected runs"):
        read_results(file)
    xr.Dataset({"Y0": 0.5}).to_netcdf(file)
    with pytest.raises(InputError, match=r"n8\.nc: not a bsdelab run file"):
        collected(tmp_path, study)


def test_problems_of_different_kinds_share_a_study(tmp_path):
    (tmp_path / "p.yaml").write_text(LINEAR + "reference: {Y0: exp(-1)}\n")
    series = "[{problem: [sine-2d, p.yaml, stiff]}, {problem: logistic, diagnostics: false, keep: all}]"
    results = collected(tmp_path, solved(tmp_path, f"scheme: heun, n: [8, 16], series: {series}"))
    draw_study(results, tmp_path)
    rates = pd.read_csv(tmp_path / "rates.csv").set_index(["problem", "measure"])
    assert rates.loc["p"].index.tolist() == ["Y0"]
    assert rates.loc["logistic"].index.tolist() == ["Y0", "Z0"]
    assert rates.rate["p", "Y0"] == pytest.approx(2, abs=0.1)
    assert rates.rate["stiff"].isna().all()
    assert rates.note["stiff", "E_Y"].startswith("diverged: n = 8 16")
    Z0 = xr.load_dataset(tmp_path / "runs.nc").Z0
    assert Z0[1].values == pytest.approx([1, 1], abs=0.02)
    assert np.isnan(Z0[2:, 1]).all()


def test_a_study_to_a_tolerance_tabulates_value_estimate_and_reference(tmp_path):
    (tmp_path / "p.yaml").write_text(LINEAR + "reference: {Y0: exp(-1)}\n")
    study = solved(tmp_path, "problem: p.yaml, tol: 1e-6, parameters: {kappa: [1, 2]}")
    draw_study(collected(tmp_path, study), tmp_path)
    values = pd.read_csv(tmp_path / "values.csv")
    assert values.Y0.tolist() == pytest.approx(np.exp([-1, -2.5]), abs=1e-6)
    assert (values.Y0_error_estimate <= 1e-6).all()
    # The file's reference is for kappa = 1 only.
    assert values.Y0_reference.tolist() == pytest.approx([np.exp(-1), np.nan], nan_ok=True)


def test_a_study_to_a_tolerance_says_that_it_has_no_rates_and_puts_results_before_parameters(tmp_path):
    (tmp_path / "p.yaml").write_text(LINEAR)
    collected(
        tmp_path, solved(tmp_path, "problem: p.yaml, tol: 1e-3, parameters: {kappa: [1, 2], r: [0, 1]}")
    )
    table = (tmp_path / "rates.tex").read_text()
    assert "has no rates" in table and "--" not in table and "Theory" not in table
    columns = list(pd.read_csv(tmp_path / "values.csv"))
    assert "Y0" in columns and sorted(columns[-2:]) == ["kappa", "parameter_r"]


def test_the_solvers_warnings_reach_the_run_the_table_and_the_ledger(tmp_path):
    unstable = PROJECT / "examples" / "unstable.yaml"
    with pytest.warns(bsdelab.BsdeWarning) as said:
        bsdelab.solve("logistic", scheme=unstable, n=16)
    claim = "{statement: s, quantity: Y0, at_most: 1000, where: {scheme: %s}}"
    claims = ", ".join(claim % name for name in ("heun", "unstable"))
    keys = f"problem: logistic, scheme: [heun, {unstable}], n: 16, claims: [{claims}]"
    write_ledger([collected(tmp_path, solved(tmp_path, keys))], tmp_path)
    lines = [str(each.message) for each in said]
    assert bsdelab.open_run(tmp_path / "runs/logistic/unstable-r2-Kinf/n16.nc").warnings.splitlines() == lines
    assert pd.read_csv(tmp_path / "warnings.csv").values.tolist() == [
        ["s", "unstable", 16, line] for line in lines
    ]
    for table in ("values.csv", "claims.csv"):
        assert pd.read_csv(tmp_path / table).warnings.fillna("").tolist() == ["", "; ".join(lines)]
    for page in ("claims.md", "claims.html"):
        assert "root condition" in (tmp_path / page).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("bound", "verdict"),
    [
        ("at_least: order", "fail"),
        ("at_least: expected - 1", "fail"),
        ("equals: order", "fail"),
        ("at_most: 0.5", "pass"),
    ],
)
def test_no_bound_is_drawn_from_an_order_of_zero(tmp_path, bound, verdict):
    (tmp_path / "half.yaml").write_text("{a: [1], b: [0, 1/2], alpha: [1], beta: [0]}")
    claim = f"{{statement: s, quantity: E_Y_rate, {bound}, tolerance: 0.25}}"
    study = solved(tmp_path, f"problem: logistic, scheme: half.yaml, n: [16, 32], claims: [{claim}]")
    write_ledger([collected(tmp_path, study)], tmp_path)
    (row,) = pd.read_csv(tmp_path / "claims.csv").itertuples()
    assert (row.verdict, "order 0, so it does not converge" in row.prediction) == (verdict, verdict == "fail")
