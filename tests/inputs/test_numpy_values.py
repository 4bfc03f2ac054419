"""What numpy, xarray and scipy pass for a number, and the name that an error goes by."""

import math
import pickle
import traceback

import numpy as np
import pytest
import xarray as xr

import bsdelab

ONE_NUMBER = [np.array([0.5]), np.array(0.5), xr.DataArray(0.5), xr.DataArray([0.5], dims="guess")]


@pytest.mark.parametrize("half", ONE_NUMBER)
def test_an_array_of_one_number_is_that_number(half):
    keys = {"x0": [0, 0], "driver": "-rate*y", "terminal": 1, "events": [{"at": "rate/2", "y": "2*y"}]}
    given = bsdelab.Problem(T=half, parameters={"rate": half}, **keys)._equation.spec
    assert (given.T, given.parameters) == (0.5, {"rate": 0.5})
    problem = bsdelab.Problem(T=1, x0=0, driver="-rate*y", terminal=1, parameters={"rate": 1})
    run = bsdelab.solve(problem, tol=1e-6, T=half, x0=half, parameters={"rate": half})
    assert float(run.Y0) == pytest.approx(math.exp(-0.25), abs=1e-6)


def test_a_data_array_may_be_a_vector():
    weights = xr.DataArray([1.0, 2.0], dims="asset")
    problem = bsdelab.Problem(T=1, x0=weights, driver=0, terminal="sum(w*x)", parameters={"w": weights})
    assert float(bsdelab.solve(problem, tol=1e-4).Y0) == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bsdelab.solve("logistic", parameters={"none": 1}),
        lambda: bsdelab.Problem(T=1),
        lambda: bsdelab.evaluate(None, 0, 0),
    ],
)
def test_an_error_is_called_input_error(call):
    with pytest.raises(bsdelab.InputError) as raised:
        call()
    assert traceback.format_exception_only(raised.value)[0].startswith("bsdelab.errors.InputError: ")
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
