"""What a named scheme's run measures: its errors, and the paper's two tools of analysis."""

import math

import numpy as np

from bsdelab.accuracy.stability import LEVELS_READ, Amplification
from bsdelab.arrays import Array
from bsdelab.expectations.interface import Step
from bsdelab.runs.solving.measures import MeanSquares
from bsdelab.runs.solving.run import Run
from bsdelab.schemes.analysis import analyse
from bsdelab.stepping.driver import Diverged
from bsdelab.stepping.loop import Level, Stepper
from bsdelab.stepping.multistep.starts import sampled
from bsdelab.stepping.multistep.stepper import Multistep, Values
from bsdelab.stepping.storing import empty_solutions, stated_z, store, store_terminal, stored
from bsdelab.stepping.unknowns import start_of_all

# Small enough for the response to be linear, and large enough to stand clear of round-off.
_NOISE = 1e-6


def measure_convergence(run: Run) -> None:
    """Y0 and Z0, y and z near x0 and, if the solution is known, the global errors."""
    findings, space, settings = run.outcome.unknowns, run.space, run.case.settings
    is_measured = settings.diagnostics and run.equation.solution is not None
    errors = [MeanSquares(run, k) for k in range(len(findings)) if is_measured]
    kept = empty_solutions(space, run.times.tolist() if settings.keep == "all" else [0.0])
    for own, solution in zip(findings, kept, strict=True):
        found, own.solution = own.measures, solution
        found.enter_start(np.full((1 + run.equation.d, 1 + len(run.case.goal.at)), math.nan))
        if is_measured:
            found.E_Y = found.E_Z = math.nan
            found.Y_error = found.Z_error = run.times * math.nan
    # A finite walk does not damp short waves as the analysis takes it to.
    growth = Amplification(run.scheme, space, settings.diagnostics and math.isinf(run.law.K))
    read = [k * run.n // LEVELS_READ for k in range(LEVELS_READ) if analyse(run.scheme).root_condition]
    for i, level in run.levels(run.stepper_for):
        for each in errors:
            each.against_solution(i, level)
        if i < len(kept[0].y):
            store(kept, i, stored(space, level))
        if i in read:
            growth.read(level, run.h[i])
    if not np.isfinite(start := start_of_all(space, level.y, stated_z(space, level))[..., 0]).all():
        raise Diverged("z overflows at t = 0")
    for own, values in zip(findings, np.hsplit(start, len(findings)), strict=True):
        own.measures.enter_start(values)
    run.outcome.warning = growth.warning(run.n)
    if settings.keep == "all":
        store_terminal(space.equation, kept, run.case.method.kinks.terminal)
    for found, each in zip((own.measures for own in findings), errors, strict=False):
        found.Y_error, found.Z_error = each.of_y, each.of_z
        found.E_Y, found.E_Z = each.of_y.max(), run.h.dot(each.of_z[:-1])


class _FromSolution(Stepper):
    """Each step builds on the exact solution, so that it shows its own error alone."""

    def __init__(self, scheme: Multistep) -> None:
        super().__init__(scheme.driver)
        self.scheme = scheme

    def step(self, step: Step, later: Level) -> Level:
        space = self.driver.space
        if step.i + 1 < self.scheme.steps.n and space.equation.solution is not None:
            later = self.start(later.t, *sampled(space, later.t))
        return self.scheme.step(step, later)


def measure_truncation(run: Run) -> None:
    each = [(own.measures, MeanSquares(run, k)) for k, own in enumerate(run.outcome.unknowns)]
    for found, _ in each:
        found.T_Y = found.T_Z = math.nan
        found.eta_Y = found.eta_Z = run.times * math.nan
    for i, level in run.levels(lambda steps: _FromSolution(run.stepper_for(steps))):
        for _, errors in each:
            errors.against_solution(i, level)
    for found, errors in each:
        found.eta_Y, found.eta_Z = errors.of_y / np.append(run.h, 1) ** 2, errors.of_z
        found.T_Y, found.T_Z = run.h.dot(found.eta_Y[:-1]), run.h.dot(errors.of_z[:-1])


class _Perturbed(Stepper):
    """With noise on the starting values, and on both equations of each step.

    The noise is a random smooth function of x. Its mean is not zero: noise that cancels over the steps would
    flatter the scheme.
    """

    def __init__(self, run: Run, exact: Values | None) -> None:
        given = exact and (lambda i, t: self._with_noise(i, *exact(i, t)))
        super().__init__(run.driver)
        self.scheme = run.stepper_from(run.periods[0], given)
        self.run, T = run, run.equation.T
        self.sizes = _NOISE * (run.driver.largest or 1) * np.array([1] + [T**-0.5] * run.equation.d)[:, None]

    def noise(self, i: int) -> tuple[Array, Array]:
        random = np.random.default_rng([self.run.case.seed, self.run.n - i])
        mean, amplitude, phase = random.random((3, len(self.sizes), 1))
        drawn = self.sizes * (0.5 + mean + amplitude * np.cos(self.run.space.position + 2 * math.pi * phase))
        return drawn[0], drawn[1:]

    def _with_noise(self, i: int, y: Array, z: Array) -> tuple[Array, Array]:
        on_y, on_z = self.noise(i)
        return y + on_y, z + on_z

    def start(self, t: float, y: Array, z: Array) -> Level:
        return super().start(t, *self._with_noise(self.run.n, y, z))

    def step(self, step: Step, later: Level) -> Level:
        (sums, z), (on_y, on_z) = self.scheme.expectations(step, later), self.noise(step.i)
        sums[:, 0] += step.h / self.run.equation.T * on_y
        return self.scheme.completed(step, sums, z + on_z)


def measure_stability(run: Run) -> None:
    """Run the scheme with and without noise, and divide the two sides of the stability inequality."""
    run.outcome.unknowns[0].measures.stability_constant = math.nan
    (steps,), gaps, from_steps = run.periods, MeanSquares(run), 0.0
    given = run.starting_values(steps)
    unperturbed, perturbed = run.stepper_from(steps, given), _Perturbed(run, given)
    for (i, plain), (_, noisy) in zip(
        run.levels(lambda _: unperturbed), run.levels(lambda _: perturbed), strict=True
    ):
        weights, counted = gaps.weights(i, plain)
        (in_z,) = stated_z(run.space, noisy) - stated_z(run.space, plain)
        gaps.add(i, weights, (noisy.y - plain.y)[0, counted], in_z[:, counted])
        if i <= run.n - steps.r:
            on_y, on_z = perturbed.noise(i)
            from_steps += weights.dot(((on_y / run.equation.T) ** 2 + (on_z**2).sum(axis=0))[counted])
    computed = slice(run.n - steps.r + 1)
    starting = slice(run.n - steps.r + 1, None)
    h_max = run.outcome.h_max
    left = gaps.of_y[computed].max() + run.h[computed].dot(gaps.of_z[computed])
    right = (gaps.of_y + h_max * gaps.of_z)[starting].max() + h_max * from_steps
    run.outcome.unknowns[0].measures.stability_constant = left / right
