"""Fitted rates, against errors whose slope is known."""

import math

import numpy as np
import pandas as pd
import pytest

from bsdelab.studies.analysis.rates import error_sequence, fit

N = np.array([4, 8, 16, 32, 64, 128])


def fitted(errors, measure="Y0", **columns):
    runs = pd.DataFrame({"n": N, "h_max": 1 / N, "Y0": 0.5, "diverged": False} | columns)
    return fit(error_sequence(runs.assign(Y0_error=errors, sqrt_E_Y=errors), measure))


def test_the_finest_three_points_are_fitted():
    result = fitted(np.array([1, 1, 1, 4.0**-1, 4.0**-2, 4.0**-3]))
    assert result.rate == pytest.approx(2)
    assert result.used == (32, 64, 128)
    assert result.pairwise == pytest.approx((0, 0, 2, 2, 2))


def test_the_slope_is_taken_against_the_largest_step():
    assert fitted(1.0 / N, h_max=N**-0.5).rate == pytest.approx(2)


def test_a_slope_bent_by_a_change_of_sign_is_flagged():
    assert fitted(np.abs(N**-2.0 - 60 * N**-3.0)).note.endswith("slope not settled")
    assert fitted(N**-2.0 + N**-3.0).note == ""


def test_a_growing_error_has_a_negative_rate():
    result = fitted(1e-6 * N**3.0)
    assert result.rate == pytest.approx(-3)
    assert "grows with n" in result.note


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_round_off_is_left_out_at_any_scale(scale):
    result = fitted(scale * (N**-7.0 + 1e-14), Y0=scale / 2)
    assert result.used == (8, 16, 32)
    assert result.rate == pytest.approx(7, abs=0.01)
    assert result.note == "at the floor: n = 64 128"


@pytest.mark.parametrize("cause", ["Y0_space_error", "reference_uncertainty"])
def test_an_error_of_another_origin_is_left_out(cause):
    errors = N**-3.0 + 2e-6
    assert fitted(errors).rate < 2.1
    assert fitted(errors, **{cause: 2e-6}).rate == pytest.approx(3, abs=0.05)


def test_the_reference_does_not_bound_errors_against_the_solution():
    assert fitted(N**-3.0, "E_Y", reference_uncertainty=1.0).used == (32, 64, 128)


def test_only_runs_after_the_last_divergence_count():
    stiff = fitted(np.where(N < 64, np.nan, 1.0 / N), diverged=N < 64)
    assert (stiff.rate, stiff.used) == (pytest.approx(1), (64, 128))
    assert stiff.note == "diverged: n = 4 8 16 32; two points only"
    unstable = fitted(np.where(N > 64, np.nan, 1.0 / N), diverged=N > 64)
    assert math.isnan(unstable.rate)
    assert unstable.used == ()


def test_an_exact_scheme_has_no_rate():
    result = fitted(np.zeros(len(N)))
    assert math.isnan(result.rate)
    assert "too few points" in result.note
