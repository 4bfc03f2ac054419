"""The solver against the paper's formulas, written out on a whole tree with no grid."""

import itertools
from functools import cache

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.polynomial.hermite_e import hermegauss

import bsdelab


def adams(times, lags):
    """∫ over the first step of the Lagrange polynomials through times[lags]."""
    weights = np.zeros(len(times))
    for j in lags:
        basis = Polynomial([1.0])
        for other in set(lags) - {j}:
            basis *= Polynomial([-times[other], 1]) / (times[j] - times[other])
        weights[j] = basis.integ()(times[1]) - basis.integ()(times[0])
    return weights


def on_tree(scheme, r, K, times, d, f, start):
    """(Y0, Z0). f(t, w, y, z) and start(t, w) -> (y, z) take the value w of the walk."""
    nodes, masses = hermegauss((K + 1) // 2)
    moves = [
        (nodes[list(index)], np.prod(masses[list(index)] / masses.sum()))
        for index in itertools.product(range(len(nodes)), repeat=d)
    ]
    n, roots = len(times) - 1, np.sqrt(np.diff(times))

    def position(path):
        return sum((roots[i] * moves[k][0] for i, k in enumerate(path)), np.zeros(d))

    @cache
    def value(path):
        i, w = len(path), position(path)
        if i > n - r:
            y, z = start(times[i], w)
            return y, z, f(times[i], w, y, z)
        ahead = times[i : i + r + 1] - times[i]
        beta = adams(ahead, range(1, r + 1))
        b = beta if scheme == "ABB" else adams(ahead, range(r + 1))
        known, predicted, z = 0.0, 0.0, np.zeros(d)
        for j in range(1, r + 1):
            for rest in itertools.product(range(len(moves)), repeat=j):
                mass = np.prod([moves[k][1] for k in rest])
                y_j, _, f_j = value(path + rest)
                known += mass * ((j == 1) * y_j + b[j] * f_j)
                predicted += mass * ((j == 1) * y_j + beta[j] * f_j)
                z += mass * ((j == 1) * y_j + beta[j] * f_j) * (position(path + rest) - w) / ahead[j]
        y = predicted
        for _ in range(1 if scheme == "PC" else 60):
            y = known + b[0] * f(times[i], w, y, z)
        return y, z, f(times[i], w, y, z)

    return value(())[:2]


CASES = {
    "a short horizon, a drift and a cubic driver": (
        {"T": 0.05, "x0": -3, "drift": 2, "diffusion": 0.7, "driver": "-y^3 + t*x*z", "terminal": "cos(2*x)"},
        lambda t, w, y, z: -(y**3) + t * (-3 + 2 * t + 0.7 * w[0]) * z[0],
        lambda t, w: (np.cos(2 * (x := -3 + 2 * t + 0.7 * w[0])), np.array([-1.4 * np.sin(2 * x)])),
    ),
    "a long horizon": (
        {"T": 6, "x0": 1.5, "driver": "(sin(y) - z)/8", "terminal": "tanh(x/2)"},
        lambda t, w, y, z: (np.sin(y) - z[0]) / 8,
        lambda t, w: (u := np.tanh((1.5 + w[0]) / 2), np.array([(1 - u * u) / 2])),
    ),
    "geometric Brownian motion": (
        {
            "T": 1,
            "x0": 2,
            "drift": "x/10",
            "diffusion": "0.3*x",
            "driver": "-y/5 + cos(z)",
            "terminal": "sqrt(x)",
        },
        lambda t, w, y, z: -y / 5 + np.cos(z[0]),
        lambda t, w: (u := np.sqrt(2 * np.exp(0.055 * t + 0.3 * w[0])), np.array([0.15 * u])),
    ),
    "two correlated dimensions": (
        {
            "T": 0.5,
            "x0": [0.1, 0.4],
            "diffusion": [[1, 0], [0.3, 0.5]],
            "driver": "z1*y/2 - z2^2",
            "terminal": "sin(x1 - 2*x2)",
        },
        lambda t, w, y, z: z[0] * y / 2 - z[1] ** 2,
        lambda t, w: (np.sin(v := -0.7 + 0.4 * w[0] - w[1]), np.cos(v) * np.array([0.4, -1])),
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("scheme", "K"), [("AMB", 7), ("PC", 5), ("ABB", 3)])
def test_one_step_schemes(case, scheme, K):
    keys, f, terminal = CASES[case]
    problem, d = bsdelab.Problem(**keys), np.size(keys["x0"])
    times = keys["T"] * np.array([0, 0.3, 0.45, 0.8, 1] if d == 1 else [0, 0.6, 1])
    run = bsdelab.solve(problem, scheme, r=1, K=K, times=times, diagnostics=False)
    Y0, Z0 = on_tree(scheme, 1, K, times, d, f, terminal)
    np.testing.assert_allclose(
        [run.Y0, *np.atleast_1d(run.Z0)], [Y0, *Z0], atol=1e-12 if d == 1 else 1e-11, rtol=0
    )


@pytest.mark.parametrize("times", [np.linspace(0, 0.8, 5), np.array([0, 0.1, 0.35, 0.5, 0.8])])
@pytest.mark.parametrize(("scheme", "r"), [("AMB", 3), ("PC", 2), ("ABB", 2)])
@pytest.mark.parametrize(("name", "K"), [("sine", 7), ("sine-2d", 3)])
def test_multi_step_schemes(name, K, scheme, r, times):
    d = 1 + (name == "sine-2d")

    def f(t, w, y, z):
        v = t + 0.6 * d + w.sum()
        return (
            y - z.sum() / 2 if d == 2 else y * z[0] - z[0] + 2.5 * y - np.sin(v) * np.cos(v) - 2 * np.sin(v)
        )

    def start(t, w):
        return np.sin(t + 0.6 * d + w.sum()), np.full(d, np.cos(t + 0.6 * d + w.sum()))

    run = bsdelab.solve(name, scheme, r=r, K=K, times=times, T=0.8, x0=[0.6] * d, diagnostics=False)
    Y0, Z0 = on_tree(scheme, r, K, times, d, f, start)
    np.testing.assert_allclose(
        [run.Y0, *np.atleast_1d(run.Z0)], [Y0, *Z0], atol=1e-12 if d == 1 else 1e-11, rtol=0
    )
