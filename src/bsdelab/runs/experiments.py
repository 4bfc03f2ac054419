"""The paper's two tools of analysis, as measurements: truncation errors and the stability constant."""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.runs.measures import MeanSquares
from bsdelab.runs.run import Run
from bsdelab.stepping.loop import Values

# Small enough for the response to be linear, and large enough to stand clear of round-off.
_NOISE = 1e-6


def measure_truncation(run: Run) -> None:
    """Every step starts from the exact solution."""
    values, time_grid = run.outcome.values, run.time_grid
    values |= {"T_Y": math.nan, "T_Z": math.nan} | dict.fromkeys(
        ("eta_Y", "eta_Z"), np.full(time_grid.n + 1, math.nan)
    )
    errors = MeanSquares(run.equation, run.space, time_grid, run.law.K)
    for level in run.levels(run.starting_values(), restart=True):
        errors.against_solution(level)
    eta_Y = errors.of_y / np.append(errors.h, 1) ** 2
    values |= {"eta_Y": eta_Y, "eta_Z": errors.of_z}
    values |= {"T_Y": errors.h.dot(eta_Y[:-1]), "T_Z": errors.h.dot(errors.of_z[:-1])}


def measure_stability(run: Run, seed: int) -> None:
    """Run the scheme with and without noise, and divide the two sides of the stability inequality."""
    run.outcome.values["stability_constant"] = math.nan
    time_grid, n, r = run.time_grid, run.time_grid.n, run.time_grid.r
    gaps = MeanSquares(run.equation, run.space, time_grid, run.law.K)
    noise, given = _noise(run, seed), run.starting_values()

    def perturbed(i: int, t: float) -> tuple[Array, Array]:
        (y, z), (on_y, on_z) = given(i, t), noise(i, t)
        return y + on_y, z + on_z

    def forcing(i: int, t: float) -> tuple[Array, Array]:
        on_y, on_z = noise(i, t)
        return gaps.h[i] / time_grid.T * on_y, on_z

    from_steps = 0.0
    for plain, noisy in zip(run.levels(given), run.levels(perturbed, forcing), strict=True):
        weights, counted = gaps.weights(plain)
        gaps.add(plain.i, weights, (noisy.y - plain.y)[counted], (noisy.z - plain.z)[:, counted])
        if plain.i <= n - r:
            on_y, on_z = forcing(plain.i, plain.t)
            from_steps += weights.dot(((on_y / gaps.h[plain.i]) ** 2 + (on_z**2).sum(axis=0))[counted])
    computed, starting = slice(n - r + 1), slice(n - r + 1, None)
    left = gaps.of_y[computed].max() + gaps.h[computed].dot(gaps.of_z[computed])
    right = (gaps.of_y + time_grid.h_max * gaps.of_z)[starting].max() + time_grid.h_max * from_steps
    run.outcome.values["stability_constant"] = left / right


def _noise(run: Run, seed: int) -> Values:
    """A random smooth function of x for each step.

    Its mean is not zero: noise that cancels over the steps would flatter the scheme.
    """
    space, d, T = run.space, run.equation.d, run.time_grid.T
    position = sum(xi / unit for xi, unit in zip(space.xi, run.terrain.chart.units, strict=True))
    sizes = _NOISE * (run.driver.largest or 1) * np.array([1] + [T**-0.5] * d)[:, None]

    def noise(i: int, t: float) -> tuple[Array, Array]:
        mean, amplitude, phase = np.random.default_rng([seed, run.time_grid.n - i]).random((3, 1 + d, 1))
        drawn = sizes * (0.5 + mean + amplitude * np.cos(position + 2 * math.pi * phase))
        return drawn[0], drawn[1:]

    return noise
