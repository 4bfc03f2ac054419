"""What a named scheme's run measures: its errors, and the paper's two tools of analysis."""

import math

import numpy as np

from bsdelab.accuracy.stability import LEVELS_READ, Amplification
from bsdelab.arrays import Array
from bsdelab.runs.solving.measures import MeanSquares
from bsdelab.runs.solving.run import Run, empty_solution, store, store_terminal
from bsdelab.schemes.analysis import analyse
from bsdelab.stepping.driver import Diverged
from bsdelab.stepping.loop import Values

# Small enough for the response to be linear, and large enough to stand clear of round-off.
_NOISE = 1e-6


def _mean_squares(run: Run) -> MeanSquares:
    return MeanSquares(run.equation, run.space, run.time_grid, run.law.K, run.outcome.resolution.accuracy)


def measure_convergence(run: Run) -> None:
    """Y0 and Z0, y and z near x0 and, if the solution is known, the global errors."""
    found, space, times, settings = run.outcome.measures, run.space, run.outcome.times, run.case.settings
    n, start = run.time_grid.n, np.full((1 + run.equation.d, 1 + len(run.case.goal.at)), math.nan)

    def enter(values: Array) -> None:
        found.Y0, found.Z0 = float(values[0, 0]), values[1:, 0]
        if run.case.goal.at:
            found.Y0_at, found.Z0_at = values[0, 1:], values[1:, 1:]

    enter(start)
    errors = _mean_squares(run) if settings.diagnostics and run.equation.solution is not None else None
    if errors is not None:
        found.E_Y = found.E_Z = math.nan
        found.Y_error = found.Z_error = times * math.nan
    kept = run.outcome.solution = empty_solution(
        run.case.method, space, times.tolist() if settings.keep == "all" else [0.0]
    )
    # A finite walk does not damp short waves as the analysis takes it to.
    growth = Amplification(run.equation, run.scheme, space, settings.diagnostics and math.isinf(run.law.K))
    read = [k * n // LEVELS_READ for k in range(LEVELS_READ)] * analyse(run.scheme).root_condition
    for level in run.levels(run.starting_values()):
        if errors is not None:
            errors.against_solution(level)
        if level.i < len(kept.y):
            store(kept, level.i, level.stored(space))
        if level.i in read:
            growth.read(level, times[level.i + 1] - times[level.i])
    if not np.isfinite(start := space.at_start(level.y, level.z)[..., 0]).all():
        raise Diverged("z overflows at t = 0")
    enter(start)
    run.outcome.warning = growth.warning(n)
    if settings.keep == "all":
        store_terminal(run.case.method, space, kept)
    if errors is not None:
        found.Y_error, found.Z_error = errors.of_y, errors.of_z
        found.E_Y, found.E_Z = errors.of_y.max(), errors.h.dot(errors.of_z[:-1])


def measure_truncation(run: Run) -> None:
    """Every step starts from the exact solution."""
    found, errors = run.outcome.measures, _mean_squares(run)
    found.T_Y = found.T_Z = math.nan
    found.eta_Y = found.eta_Z = run.outcome.times * math.nan
    for level in run.levels(run.starting_values(), restart=True):
        errors.against_solution(level)
    found.eta_Y, found.eta_Z = errors.of_y / np.append(errors.h, 1) ** 2, errors.of_z
    found.T_Y, found.T_Z = errors.h.dot(found.eta_Y[:-1]), errors.h.dot(errors.of_z[:-1])


def measure_stability(run: Run) -> None:
    """Run the scheme with and without noise, and divide the two sides of the stability inequality."""
    run.outcome.measures.stability_constant = math.nan
    time_grid, n, r = run.time_grid, run.time_grid.n, run.time_grid.r
    gaps = _mean_squares(run)
    noise, given = _noise(run), run.starting_values()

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
    run.outcome.measures.stability_constant = left / right


def _noise(run: Run) -> Values:
    """A random smooth function of x for each step.

    Its mean is not zero: noise that cancels over the steps would flatter the scheme.
    """
    space, d, T = run.space, run.equation.d, run.time_grid.T
    sizes = _NOISE * (run.driver.largest or 1) * np.array([1] + [T**-0.5] * d)[:, None]

    def noise(i: int, t: float) -> tuple[Array, Array]:
        mean, amplitude, phase = np.random.default_rng([run.case.seed, run.time_grid.n - i]).random(
            (3, 1 + d, 1)
        )
        drawn = sizes * (0.5 + mean + amplitude * np.cos(space.position + 2 * math.pi * phase))
        return drawn[0], drawn[1:]

    return noise
