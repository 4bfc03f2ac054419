"""The benchmark's known values, checked without the solver."""

import json
import math

import numpy as np
import pytest

from benchmarks.accuracy import cases, family
from benchmarks.accuracy.family import function
from benchmarks.accuracy.multivariate import heston_call, sabr_call

FIRST = np.array([1, -8, 0, 8, -1]) / 12
SECOND = np.array([-1, 16, -30, 16, -1]) / 12
NAMES = [f"{name}-0-{index}" for name in cases.FAMILIES for index in range(2)]
UNMANUFACTURED = [name for name in NAMES if not name.startswith(("manufactured", "singular"))]


def residual(known, t, step):
    """Of the PDE as the formulas state it, at x0, by finite differences, over the size of its terms."""
    problem, T = known.problem, known.problem["T"]
    x0, h = np.atleast_1d(problem["x0"]), step * np.atleast_1d(known.length)
    d, axes = len(x0), np.diag(h)

    def point(x):
        return x if d > 1 else x[0]

    def line(dt, dx):
        return np.array([known.u(T - t - k * dt, point(x0 + k * dx)) for k in range(-2, 3)])

    lines = [line(0, axis) for axis in axes]
    y, gradient = lines[0][2], lines @ FIRST / h
    hessian = np.diag(lines @ SECOND)
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        both = line(0, axes[i] + axes[j]) @ SECOND
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    sigma, dt = cases.diffusion_matrix(problem, t, point(x0)), step * T / 1000
    terms = [
        line(dt, 0) @ FIRST / dt,
        np.sum(function(problem, "drift")(t, point(x0)) * gradient),
        np.sum(sigma @ sigma.T * hessian / np.outer(h, h)) / 2,
        function(problem, "driver")(t, point(x0), y, point(gradient @ sigma)),
    ]
    return abs(sum(terms)) / (np.abs(terms).sum() + abs(y) / T)


@pytest.mark.parametrize("name", UNMANUFACTURED)
def test_the_solution_satisfies_the_pde(name):
    known, _ = cases.solved(name)
    for t in (0.0, 0.0437 * known.problem["T"], *known.events):
        assert any(residual(known, t, step) < 1e-6 for step in (0.02, 0.1, 0.004))


@pytest.mark.parametrize("name", UNMANUFACTURED)
def test_the_solution_ends_at_the_terminal_condition(name):
    known, _ = cases.solved(name)
    problem = known.problem
    x0, T = np.array(problem["x0"]), problem["T"]
    points = [x0 * k + 0.0137 * np.array(known.length) for k in (0.01, 0.3, 0.8, 1, 1.2, 3)]
    tau = 1e-13 * T
    if name.startswith(("heston", "cev")):
        # Their formulas lose accuracy as the time runs out.
        tau, points = 1e-3 * T, [x0 * 0.6, x0 * 1.5]
        points = [x for x in points if abs(np.ravel(x)[0] / problem["parameters"]["K"] - 1) > 0.2]
    g = np.array([function(problem, "terminal")(x) for x in points])
    size = np.abs(g).max() + abs(known.u(T, x0))
    np.testing.assert_allclose([known.u(tau, x) for x in points], g, rtol=0, atol=1e-5 * size)


@pytest.mark.parametrize("name", NAMES)
def test_the_uncertainties_cover_finer_quadrature_and_other_differences(name, monkeypatch):
    case = cases.drawn(name)
    monkeypatch.setattr(family, "PANELS", 2 * family.PANELS)
    slope = cases.slope
    monkeypatch.setattr(cases, "slope", lambda f, length, noise: slope(f, length / 4, noise / 10))
    finer = cases.drawn(name)
    assert abs(case.Y0 - finer.Y0) <= case.uncertainty <= case.tol / 30
    assert math.dist(case.Z0, finer.Z0) <= case.Z0_uncertainty <= case.tol / 30


def test_stochastic_volatility_against_published_values():
    published = {case.name: case for case in cases.from_file()}
    for name, value in {
        "heston-fang-oosterlee": heston_call(1, [100, 0.0175], 100, 1.5768, 0.0398, 0.5751, -0.5711),
        "sabr-high-strike": sabr_call(2, [0.5, 0.5], 0.575954955084, 0.4),
    }.items():
        assert abs(value - published[name].Y0) <= published[name].uncertainty


def test_draws_are_plain_data_that_load():
    drawn = cases.fresh(seed=1, count=100)
    assert {case.name.rsplit("-", 2)[0] for case in drawn} == set(cases.FAMILIES)
    assert any(case.functions for case in drawn)
    assert cases.fresh(seed=1, count=5) == drawn[:5] != cases.fresh(seed=2, count=5)
    for case in drawn:
        json.dumps(case, allow_nan=False)
        assert f"d = {len(case.Z0)}" in repr(case.load())
