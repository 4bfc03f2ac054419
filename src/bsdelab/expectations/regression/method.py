"""Regression as a method.

A named scheme's resolution is a number of paths, the knots of its basis, and a seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.method import Direction, Goal, Load, Method, Resolution
from bsdelab.expectations.regression.basis import size_of
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.newton.sampler import PathSampler
from bsdelab.expectations.regression.newton.tails import Tails, tilted
from bsdelab.expectations.regression.reading import summaries_of
from bsdelab.expectations.regression.space import KEPT_BETWEEN, PathSpace
from bsdelab.expectations.regression.summaries import Summary, when_at
from bsdelab.expectations.sampling import Period, Reporter, Sampler, SamplingMethod
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.system import beside_terminals

# A named scheme gets so many paths by default.
_SAMPLES = 10_000
# Its basis has so many knots in each summary. That of the run which checks it has twice as many.
_KNOTS = 6
# The states at which the data are read come from paths of so many steps.
_STEPS = 32
# The widths of the summaries at x0 are measured along so many noises.
_NOISES = 256


class RegressionMethod(SamplingMethod):
    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        # Raises if they are undefined at the very start.
        self.forward = Forward(equation)
        self.forward.advanced(1e-9 * equation.T, 1e-9 * equation.T, self.forward.x0, 0 * self.forward.x0)

    @cached_on_first_argument
    def summaries(self, is_stored: bool) -> list[Summary]:
        return summaries_of(self.forward, calls_functions=not is_stored)

    @cached_on_first_argument
    def _paths(self, count: int, radius: float) -> Array:
        """Shaped (d, times, paths). W is linear in t, so data are as smooth along them as they are in x."""
        forward = Forward(self.equation, has_jumps=False) if self.forward.laws else self.forward
        T, states = self.equation.T, [forward.x0.repeat(count, axis=1)]
        W = math.sqrt(T) * np.random.default_rng(0).standard_normal(states[0].shape).clip(-radius, radius)
        # The first has no noise.
        W[:, 0] = 0
        for k in range(_STEPS):
            states.append(forward.advanced(k * T / _STEPS, T / _STEPS, states[-1], W / _STEPS))
        return np.stack(list(map(forward.inside, states)), axis=1)

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        paths, position = self._paths(count, radius), np.ravel(t) * (_STEPS / self.equation.T)
        steps = position.astype(int).clip(0, _STEPS - 1)
        states = paths[:, steps] + (position - steps)[:, None] * (paths[:, steps + 1] - paths[:, steps])
        return np.asarray(states if np.ndim(t) else states[:, 0])

    @cached_property
    def tails(self) -> list[Tails]:
        """For each unknown, along the directions of W in which the summaries vary at x0."""
        forward, when, directions = self.forward, when_at(0.0, self.equation.dates, self.equation.T), []
        x = forward.x0.repeat(_NOISES, axis=1)
        noise = np.random.default_rng(0).standard_normal(x.shape)
        for summary in self.summaries(False):
            gradient = np.zeros(forward.x0.shape)
            pull_back = summary.at(when, summary.width(when, x, forward.noise(0.0, x, noise)), forward.x0)[1]
            pull_back(np.ones((summary.count, 1)), gradient)
            directions.append(np.nan_to_num(forward.z(0.0, forward.x0, gradient)[:, 0], posinf=0, neginf=0))
        found = [each for each in (*directions[::-1], np.ones(self.equation.d)) if np.linalg.norm(each) > 0]
        equation, units = self.equation, found / np.linalg.norm(found, axis=1, keepdims=True)
        return [Tails(forward, beside_terminals(equation, k), units) for k in range(len(equation.unknowns))]

    def first(self, goal: Goal) -> "PathResolution":
        return PathResolution(self, goal, goal.samples or _SAMPLES)

    def replicate(self, resolution: Resolution, index: int) -> "PathResolution":
        assert isinstance(resolution, PathResolution)
        return replace(resolution, replicate=index)

    def sampler(self, goal: Goal, memory: int, periods: Sequence[Period], report: Reporter) -> Sampler:
        def resolution(paths: int) -> Resolution:
            return PathResolution(self, goal, paths)

        summaries = self.summaries(goal.cover > 0)
        return PathSampler(self.forward, summaries, self.tails, periods, goal, memory, resolution, report)


@dataclass(frozen=True)
class PathResolution(Resolution):
    method: RegressionMethod
    goal: Goal
    paths: int
    knots: int = _KNOTS
    replicate: int = 0

    @property
    def size(self) -> int:
        return self.paths

    @property
    def accuracy(self) -> float:
        return 1 / math.sqrt(self.paths)

    @property
    def directions(self) -> Sequence[Direction]:
        return [Direction("the basis", "the solution depends on x in a way that the formulas do not show")]

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "PathResolution":
        return replace(self, knots=round(self.knots * 2.0 ** levels[0]))

    def on(self, method: Method) -> "PathResolution":
        assert isinstance(method, RegressionMethod)
        return replace(self, method=method)

    def space(self) -> PathSpace:
        summaries, seed = self.method.summaries(self.goal.cover > 0), (self.goal.seed, self.replicate)
        return PathSpace(
            self.method.forward,
            tilted(self.method.tails) if self.method.forward.laws else [],
            summaries,
            self.goal.times or (0.0, self.method.equation.T),
            self.paths,
            self.knots,
            seed,
        )

    def memory(self, load: Load) -> int:
        """A solve to a tolerance keeps within whatever it is given."""
        if not self.goal.times:
            return 0
        d, functions = self.method.equation.d, size_of(self.method.summaries(self.goal.cover > 0), self.knots)
        # For each coordinate, a path has W and X at each time, and some copies of each unknown's z.
        of_paths = 2 * (len(self.goal.times) + KEPT_BETWEEN)
        of_z = (load.r + 10) * len(self.method.equation.unknowns)
        return 8 * self.paths * ((of_paths + of_z) * d + 5 * functions)

    def record(self) -> dict[str, object]:
        return {"method": "regression", "points": (self.paths,), "accuracy": self.accuracy}

    def __str__(self) -> str:
        return f"{self.paths:,} paths"
