"""Equations that are written for any d, against the same functions in numpy."""

import numpy as np
import pytest
from scipy.stats import norm

import bsdelab
from bsdelab import InputError, Problem
from bsdelab.problems.formulas import symbolic
from bsdelab.problems.problem import equation_of

# On either side of the dimension up to which formulas are written out.
DIMENSIONS = (3, 12)
SMOOTH = {
    "sum(x^2)/d + x1*x[d]": lambda x: (x**2).mean(0) + x[0] * x[-1],
    "log(1 + norm(x)^2)": lambda x: np.log(1 + (x**2).sum(0)),
    "prod(cos(x/2))*mean(exp(x))": lambda x: np.cos(x / 2).prod(0) * np.exp(x).mean(0),
    "sum(sin(x[k]*x[k + 1]), k, 1, d - 1)": lambda x: np.sin(x[:-1] * x[1:]).sum(0),
    "sum(x[k]*x[d + 1 - k]/k, k, 1, d)": lambda x: 1 / np.arange(1, len(x) + 1) @ (x * x[::-1]),
    "mean((x - mean(x))^2*x2)": lambda x: x.var(0) * x[1],
    "prod(1 + x[j]*mean(x)/9, j, 2, d) + sum(x[k], k, 3, 2)": lambda x: (1 + x[1:] * x.mean(0) / 9).prod(0),
}
OTHERS = {
    "max(max(x) - min(abs(x)), 0.5)": lambda x: np.maximum(x.max(0) - abs(x).min(0), 0.5),
    "max(x[k] + k, k, 1, 2) + sum(k, k, 1, d)": lambda x: (
        np.maximum(x[0] + 1, x[1] + 2) + sum(range(len(x) + 1))
    ),
    "sum(sum(x[j]*x[k], j, k + 1, d), k, 1, d)": lambda x: (x.sum(0) ** 2 - (x**2).sum(0)) / 2,
    "sum(sum(x*x[k], k, 1, 2)^2)": lambda x: ((x * (x[0] + x[1])) ** 2).sum(0),
}


def equation(d, **keys):
    return equation_of(Problem(**{"T": 1, "x0": 0, "dimension": d, "driver": 0, "terminal": 0} | keys))


def points(d, count=7):
    return np.random.default_rng(d).standard_normal((d, count))


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("text", [*SMOOTH, *OTHERS])
def test_values_and_gradients(text, d):
    function, found, x = (SMOOTH | OTHERS)[text], equation(d, terminal=text), points(d)
    assert found.terminal(1.0, x) == pytest.approx(function(x), rel=1e-12)
    slopes = [(function(x + 1e-6 * e[:, None]) - function(x - 1e-6 * e[:, None])) / 2e-6 for e in np.eye(d)]
    assert found.z_of(found.terminal, 1.0, x, np.ones(7, bool)) == pytest.approx(np.array(slopes), abs=1e-7)


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("text", SMOOTH)
def test_the_source_of_a_manufactured_solution_is_itos(text, d):
    keys = {"x0": 1, "drift": "0.1*x", "diffusion": "0.3*x", "correlation": 0.4, "terminal": None}
    found = equation(d, **keys, driver="y + z2", solution=f"exp(t)*({text})", manufactured=True)
    u, x, h = SMOOTH[text], 1 + points(d) / 4, 1e-4
    columns = [0.3 * x * column[:, None] for column in np.linalg.cholesky(0.4 + 0.6 * np.eye(d)).T]
    generator = u(x) + (u(x * (1 + 0.1 * h)) - u(x * (1 - 0.1 * h))) / (2 * h)
    generator += sum(u(x + h * each) - 2 * u(x) + u(x - h * each) for each in columns) / (2 * h * h)
    z2 = (u(x + h * columns[1]) - u(x - h * columns[1])) / (2 * h)
    assert found.driver(0.0, x, 0 * x[0], 0 * x) == pytest.approx(-generator - u(x) - z2, abs=1e-5)


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("text", ["y^2*sum(x*z) - norm(z)", "sum(y^2*x*z) - sqrt(sum(z[k]^2, k, 1, d))"])
def test_a_driver_and_its_slope_in_y(text, d):
    x, y, z = points(d, 30_000), points(1, 30_000)[0], points(d + 1, 30_000)[1:]
    value, slope = equation(d, driver=text).driver.with_slope_at(0.0, x)(y, z)
    assert np.allclose(value, y**2 * (x * z).sum(0) - np.linalg.norm(z, axis=0), rtol=0, atol=1e-12)
    assert np.allclose(slope, 2 * y * (x * z).sum(0), rtol=0, atol=1e-5)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_diffusion_is_multiplied_by_the_lower_cholesky_factor(d):
    matrix = 0.7 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    for given, full in ((matrix, matrix), (-0.05, 1.05 * np.eye(d) - 0.05), (1, np.ones((d, d)))):
        walk = equation(d, x0=1, drift="x/10", diffusion="0.2*x", correlation=given).process.walk
        sigma = walk.sigma
        assert all(walk.geometric) and walk.mu == pytest.approx(0.1) and not np.triu(sigma, 1).any()
        assert sigma @ sigma.T == pytest.approx(0.04 * full) and (sigma.diagonal() >= 0).all()


@pytest.mark.parametrize("diffusion", ["sigma*x", lambda t, x: [[0.15 * x[0], 0], [0, 0.15 * x[1]]]])
def test_margrabes_price_and_its_z(diffusion):
    problem = Problem(
        **{
            "T": 1,
            "dimension": 2,
            "x0": 100,
            "drift": "0.03*x",
            "diffusion": diffusion,
            "correlation": "rho",
        },
        **{"driver": "-0.03*y", "terminal": "max(x1 - x2, 0)"},
        parameters={"rho": 0.5} | ({} if callable(diffusion) else {"sigma": 0.15}),
    )
    run, up, down = bsdelab.solve(problem, tol=1e-2), norm.cdf(0.075), norm.cdf(-0.075)
    assert float(run.Y0) == pytest.approx(100 * (up - down), abs=1e-2)
    assert run.Z0.values == pytest.approx([15 * (up - down / 2), -15 * down * 0.75**0.5], abs=1e-2)


def test_symbolic_work_does_not_grow_with_the_dimension():
    def expressions(d):
        symbolic.variables.cache_clear()
        keys = {"x0": 1, "drift": "x/9", "diffusion": "x/7", "correlation": 0.2, "driver": "-sum(z^2)"}
        found = equation(d, **keys, terminal="sum(sin(x[k] - x[k + 1]), k, 1, d - 1)")
        assert found.process.walk.sigma.shape == (d, d) and not found.is_linear
        return symbolic.variables.cache_info().misses

    assert 0 < expressions(1000) == expressions(10)


def test_a_parameter_keeps_its_meaning():
    found = equation(3, terminal="d*sum(x) + sum", parameters={"d": 0.5, "sum": 7})
    assert found.terminal(1.0, np.ones((3, 1))) == 8.5


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"terminal": "sin(x)"}, "terminal: is a vector"),
        ({"driver": "-z^2/2"}, "driver: is a vector"),
        ({"terminal": "max(mean(x) - 100)"}, "two or more arguments, or one vector"),
        ({"terminal": "sum(x1)"}, "needs a vector"),
        ({"terminal": "sum(x[k + 1], k, 1, d)"}, "terminal: has x.(4|13)., but"),
        ({"terminal": "sum(x[k], k, 0, d - 1)"}, "count from 1"),
        ({"terminal": "sum(x[k/2], k, 2, d)"}, "whole number"),
        ({"terminal": "sum(x[k], k, 1, d/5)"}, "whole numbers"),
        ({"terminal": "sum(x[k], k, 1, x1)"}, "a bound may depend"),
        ({"terminal": "sum(x[k], k, 1)"}, "over an index"),
        ({"terminal": "sum(k, k, 1, 1e9)"}, "more terms than the limit"),
        ({"terminal": "sum(x[k], k, 1, d)", "parameters": {"k": 1}}, "has a meaning already"),
        ({"terminal": "x[1] + x13"}, "write x1 to x"),
        ({"terminal": "sum(z)"}, "only the driver"),
        ({"x0": [0, 1]}, "x0: has 2 numbers"),
        ({"correlation": -0.6}, "not positive semidefinite"),
        ({"correlation": 1.5}, "between -1 and 1"),
        ({"correlation": [[1, 0], [0, 1]]}, "rows of"),
    ],
)
def test_faults(keys, words, d):
    with pytest.raises(InputError, match=words):
        equation(d, **keys)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]], "not positive semidefinite"),
        ([[1, 1, 0], [1, 1, 0.5], [0, 0.5, 1]], "not positive semidefinite"),
        ([[1, 0, 0], [0.5, 1, 0], [0, 0, 1]], "across the diagonal"),
        (0.04 * np.eye(3), "the diagonal is 1"),
    ],
)
def test_faulty_correlations(matrix, words):
    with pytest.raises(InputError, match=words):
        equation(3, correlation=matrix)


def test_in_one_dimension_reductions_need_the_key():
    assert equation(1, terminal="max(x - 1) + d").terminal(1.0, np.array([[3.0]])) == 3
    for text, words in (("max(x - 1)", "two or more"), ("sum(x)", "dimension: 1")):
        with pytest.raises(InputError, match=words):
            equation(None, terminal=text)


def test_a_manufactured_source_holds_a_drift_that_has_y():
    keys = {"drift": "0.1*y", "driver": 0, "solution": "sum(x) + t", "manufactured": True}
    found, x = equation_of(Problem(T=1, x0=0, dimension=12, **keys)), points(12)
    # u_t is 1 and ∇²u is 0, so the driver, with the drift in it, is -1 on the solution.
    assert found.driver(0.5, x, x.sum(axis=0) + 0.5, np.ones(x.shape)) == pytest.approx(-1)
