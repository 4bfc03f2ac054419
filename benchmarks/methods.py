"""The methods that race: ours, and two methods of lines on the same PDE.

Each takes a spacing, a radius and an effort in time, and returns Y0 and Z0. All of them call the same
compiled formulas, and build their operators inside the timed call.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import odeint, solve_ivp

import bsdelab
from bsdelab.arrays import Array
from bsdelab.expectations.grid import stencils
from bsdelab.problems.problem import equation_of

# (problem, points on each axis, radius, effort) ↦ (Y0, Z0)
Method = Callable[[bsdelab.Problem, int, float, int], tuple[float, Array]]


def steps(effort: int) -> int:
    return effort // 2 + math.ceil(1.12**effort)


def _rtol(effort: int) -> float:
    return max(10 ** (-1 - effort / 4), 3e-14)


def multistep(
    scheme: str, r: int, problem: bsdelab.Problem, N: int, radius: float, effort: int
) -> tuple[float, Array]:
    stencils.symbols.cache_clear()
    stencils.first_difference.cache_clear()
    grid = {"points": N, "radius": radius, "accuracy": min(max(math.exp(radius**2 / -2), 1e-14), 0.1)}
    run = bsdelab.solve(
        problem,
        scheme,
        r=r,
        n=r + steps(effort),
        start="computed",
        psi=math.inf,
        grid=grid,
        diagnostics=False,
    )
    return float(run.variables["Y0"].values), run.variables["Z0"].values


def second_order_lines(problem: bsdelab.Problem, N: int, radius: float, effort: int) -> tuple[float, Array]:
    """Three-point differences, and LSODA with a banded Jacobian. One dimension."""
    equation = equation_of(problem)
    T, (drift,), ((diffusion,),) = equation.T, equation.entrywise.drift, equation.entrywise.diffusion
    offsets, dx = np.linspace(-radius, radius, N, retstep=True)
    x = [equation.x0[0] + offsets]

    def rate(s: float, u: Array) -> Array:
        padded = np.concatenate([u[:1], u, u[-1:]])
        slope = (padded[2:] - padded[:-2]) * (0.5 / dx)
        curvature = (padded[2:] - 2 * u + padded[:-2]) * (1 / dx**2)
        sigma = diffusion.at(T - s, x)(None, None)[0]
        change = sigma**2 / 2 * curvature + equation.driver.at(T - s, x)(u, [sigma * slope])[0]
        return change if drift.constant == 0 else change + drift.at(T - s, x)(None, None)[0] * slope

    tol = _rtol(effort)
    u = odeint(
        rate, equation.terminal(T, x), [0, T], ml=1, mu=1, rtol=tol, atol=tol, tfirst=True, mxstep=10**5
    )[-1]
    middle = N // 2
    return u[middle], diffusion(0.0, x)[middle] * (u[middle + 1] - u[middle - 1]) / (2 * dx)


def _wide_differences(N: int, dx: float) -> Array:
    """First and second differences on 21 points, with the edge values held beyond the ends."""
    j = np.arange(1, 11)
    first = (-1.0) ** (j + 1) / j * np.cumprod((11 - j) / (10 + j))
    second = 2 * first / j
    rows = np.arange(N)[:, None]
    cells = (rows * N + np.clip(rows + np.arange(-10, 11), 0, N - 1)).ravel()
    weights = ([*-first[::-1], 0, *first], [*second[::-1], -2 * second.sum(), *second])
    return np.array(
        [np.bincount(cells, np.tile(w, N), N * N).reshape(N, N) / dx**k for k, w in enumerate(weights, 1)]
    )


def expert_lines(problem: bsdelab.Problem, N: int, radius: float, effort: int) -> tuple[float, Array]:
    """21-point differences axis by axis, and DOP853. For X = W, or any diffusion in one dimension."""
    equation = equation_of(problem)
    T, d, is_brownian = equation.T, equation.d, equation.process.walk is not None
    offsets, dx = np.linspace(-radius, radius, N, retstep=True)
    x = [each.ravel() for each in np.meshgrid(*(x0 + offsets for x0 in equation.x0), indexing="ij")]
    first, half_second = _wide_differences(N, dx) * [[[1]], [[0.5]]]

    def along(matrix: Array, u: Array, axis: int) -> Array:
        if axis == d - 1:
            return u.reshape(-1, N).dot(matrix.T).ravel() if axis else matrix.dot(u)
        return (matrix @ u.reshape(N**axis, N, -1)).ravel()

    def rate(s: float, u: Array) -> Array:
        slopes = [along(first, u, axis) for axis in range(d)]
        change = along(half_second, u, 0)
        for axis in range(1, d):
            change += along(half_second, u, axis)
        if not is_brownian:
            drift, sigma = (field.at(T - s, x)(None, None)[0] for field in equation.process.fields)
            change, slopes = sigma * sigma * change + drift * slopes[0], [sigma * slopes[0]]
        return change + equation.driver.at(T - s, x)(u, slopes)[0]

    tol = _rtol(effort)
    u = solve_ivp(rate, (0, T), equation.terminal(T, x), "DOP853", rtol=tol, atol=tol).y[:, -1]
    middle = u.size // 2
    sigma = 1.0 if is_brownian else equation.entrywise.diffusion[0][0](0.0, x)[middle]
    return u[middle], sigma * np.array([along(first, u, axis)[middle] for axis in range(d)])


# Each has variants, of which the search keeps the fastest.
METHODS: dict[str, dict[str, Method]] = {
    "bsdelab": {f"AMB r={r}": partial(multistep, "AMB", r) for r in (2, 3, 4, 5, 6, 7)},
    "plain lines": {"LSODA": second_order_lines},
    "expert lines": {"DOP853": expert_lines},
    "Crank–Nicolson": {"AMB r=1": partial(multistep, "AMB", 1)},
    "Euler": {"implicit": partial(multistep, "implicit-euler", 1)},
}
