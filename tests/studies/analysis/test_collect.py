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
from bsdelab.runs.files import write_dataset
from bsdelab.studies.analysis.collect import collect
from bsdelab.studies.analysis.results import read_results
from bsdelab.studies.analysis.tables import write_tables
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
