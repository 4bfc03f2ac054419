"""`verify --recompute` on the supplements of releases, whose grids and refinement were their own."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from forgery import forged, replacing

import bsdelab
from bsdelab import InputError
from bsdelab.archive.across_versions import Unconfirmed, check_within_errors
from bsdelab.cli.verify import verify
from bsdelab.runs.api import recompute

pytestmark = [pytest.mark.filterwarnings("ignore::bsdelab.BsdeWarning"), pytest.mark.xdist_group("release")]

FIXTURES = Path(__file__).parents[1] / "fixtures"
SUPPLEMENT = FIXTURES / "release-0.1.0" / "supplement.zip"
WAVE, PLANE = "orders/runs/wave/simpson*/n8.nc", "kinds/runs/sine-2d/*/*.nc"
TOLERANCE, DIVERGED = "tolerance/runs/logistic/*/*.nc", "kinds/runs/stiff/*/*.nc"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    shutil.unpack_archive(SUPPLEMENT, folder := tmp_path_factory.mktemp("release"))
    return folder / "supplement" / "data" / "results"


@cache
def stored_and_fresh(results, pattern):
    (file,) = results.glob(pattern)
    return (stored := bsdelab.open_run(file)), recompute(stored)


@pytest.mark.parametrize(("release", "runs"), [("0.1.0", 20), ("0.2.0", 14)])
def test_it_verifies(release, runs, capsys):
    verify(FIXTURES / f"release-{release}" / "supplement.zip", recompute=True)
    assert f"{runs} of {runs} runs were solved again, and agree within the errors" in capsys.readouterr().out


@pytest.mark.parametrize("accuracy", [1e-5, 1e-9])
@pytest.mark.parametrize("study", ["orders", "kinds", "truncation", "stability"])
def test_its_runs_agree_with_solves_on_other_grids(results, study, accuracy):
    for file in results.glob(f"{study}/runs/*/*/n8.nc"):
        stored = bsdelab.open_run(file)
        record = json.loads(stored.settings)
        record["request"] |= {"grid": {"accuracy": accuracy}, "diagnostics": True}
        fresh = recompute(stored.assign_attrs(settings=json.dumps(record)))
        assert check_within_errors(stored, fresh, 1e-10) < 1e-2, file


def test_a_run_to_a_tolerance_agrees_with_another_scheme_whatever_its_status(results):
    stored, _ = stored_and_fresh(results, TOLERANCE)
    fresh = bsdelab.solve("logistic", scheme="PC", r=3, n=64).assign_attrs(status="inaccurate")
    fresh = fresh.assign(Y0_error_estimate=2 * fresh.Y0_error, Z0_error_estimate=2 * fresh.Z0_error)
    assert 0 < check_within_errors(stored, fresh, 1e-10) < 1e-5


def with_bump(curve):
    return curve + 1e-2 * (np.arange(curve.size) == curve.size // 2 + 2)


@pytest.mark.parametrize(
    ("pattern", "name", "change"),
    [
        (WAVE, "Y0", lambda value: value + 1e-9),
        (WAVE, "Z0", lambda value: value * np.nan),
        (WAVE, "Y0_error", lambda value: value * 0.99),
        (WAVE, "E_Y", lambda value: value * 0.9999),
        (WAVE, "Z_error", lambda value: value * 0.99),
        (WAVE, "z", lambda value: value * (1 + 1e-8)),
        (WAVE, "y", with_bump),
        (WAVE, "h_max", lambda value: value * 2),
        (PLANE, "Z0", lambda value: value + 1e-8),
        (PLANE, "y", lambda value: value + 1e-8),
        # Far inside the estimate, but no longer at its stored distance from the solution.
        (TOLERANCE, "Y0", lambda value: value + 1e-9),
        ("tolerance/runs/allen-cahn/*/*.nc", "Z0", lambda value: value + 1e-5),
        ("truncation/runs/*/*/n8.nc", "T_Y", lambda value: value * 0.99),
        ("stability/runs/*/*/n8.nc", "stability_constant", lambda value: value * 0.95),
        (DIVERGED, "Y0", lambda value: 0.5),
    ],
)
def test_an_altered_value_is_caught(results, pattern, name, change):
    stored, fresh = stored_and_fresh(results, pattern)
    check_within_errors(stored, fresh, 1e-10)
    with pytest.raises(InputError):
        check_within_errors(stored.assign({name: change(stored[name])}), fresh, 1e-10)


@pytest.mark.parametrize(("pattern", "by"), [(WAVE, 1e-8), (TOLERANCE, 1e-5)])
def test_so_is_one_whose_companions_were_altered_to_match(results, pattern, by):
    stored, fresh = stored_and_fresh(results, pattern)
    altered = stored.assign(Y0=stored.Y0 + by, y=stored.y + by).drop_vars("Y0_error")
    with pytest.raises(InputError, match=r"Y0 is .* beyond their stated errors"):
        check_within_errors(altered, fresh, 1e-10)


def test_a_divergence_that_does_not_recur_is_said_to_be_unconfirmed(results):
    stored, fresh = stored_and_fresh(results, DIVERGED)
    with pytest.raises(Unconfirmed):
        check_within_errors(stored, fresh.assign(Y0=0.5).assign_attrs(status="ok"), 1e-10)
    with pytest.raises(InputError, match="status is ok"):
        check_within_errors(stored.assign_attrs(status="ok"), fresh, 1e-10)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("claims.csv", "pass", "fail"),
        ("kinds/values.csv", "0.6229", "0.6228"),
        ("orders/rates.csv", ",3.0,", ",4.0,"),
    ],
)
def test_an_altered_table_is_caught(tmp_path, name, old, new):
    with pytest.raises(InputError, match=f"{name}: line 2"):
        verify(forged(SUPPLEMENT, tmp_path, replacing(f"results/{name}", old, new)), recompute=True, sample=1)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("inputs/problems/problem.yaml", "x0: 0.25", "x0: 0.5", "x0 is"),
        ("config.yaml", "tolerance: 0.75", "tolerance: 0.1", "claim 1"),
        ("config.yaml", "reference_tol: 1.0e-07", "reference_tol: 1.0e-09", "needs this finer solve"),
    ],
)
def test_inputs_that_were_edited_while_it_ran_are_caught(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        verify(forged(SUPPLEMENT, tmp_path, replacing(name, old, new)))


def test_a_claim_that_passed_on_an_order_of_zero_is_mentioned_and_is_no_damage(capsys):
    verify(SUPPLEMENT.with_name("order-zero.zip"), recompute=True)
    assert "now fails: ≥ order = none (the scheme has order 0" in capsys.readouterr().out
