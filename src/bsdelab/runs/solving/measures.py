"""Mean squares under the law of the forward process."""

import math

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.interface import MeasuredSpace
from bsdelab.problems.equation import Equation
from bsdelab.stepping.dates import laws_through_jumps
from bsdelab.stepping.loop import Level
from bsdelab.stepping.starts import sampled
from bsdelab.stepping.time_grids import TimeGrid


class MeanSquares:
    """E|δY|² and E|δZ|² at each time, as the levels come in."""

    def __init__(
        self, equation: Equation, space: MeasuredSpace, time_grid: TimeGrid, K: float, accuracy: float
    ) -> None:
        self.equation, self.space, self.time_grid = equation, space, time_grid
        times, conditions = time_grid.times, equation.conditions
        self.law_at = (
            laws_through_jumps(equation, space, times) if conditions.has_jumps else space.laws(times, K)
        )
        self.h = time_grid.span(np.arange(time_grid.n), np.arange(1, time_grid.n + 1))
        self.of_y, self.of_z = np.zeros((2, time_grid.n + 1))
        # Nodes below this share of the greatest weight add nothing to a sum but the edges' error.
        self.negligible = min(max(0.1 * math.sqrt(accuracy), 1e-8), 1e-4)

    def against_solution(self, level: Level) -> None:
        u = self.equation.solution
        assert u is not None
        if level.i == self.time_grid.n:
            return
        weights, counted = self.weights(level)
        if u.is_formula:
            x, needed = [each[counted] for each in self.space.points(level.t)], self.space.needed[counted]
            y, z = u.defined(level.t, x, needed), self.equation.stated.z_of(u, level.t, x, needed)
        else:
            y, z = sampled(self.equation, u, self.space, level.t)
            y, z = y[counted], self.equation.stated_z(level.t, self.space.points(level.t), y, z)[:, counted]
        self.add(level.i, weights, level.y[counted] - y, level.z[:, counted] - z)

    def weights(self, level: Level) -> tuple[Array, Mask]:
        law = self.law_at(level.i)
        magnitude = np.abs(level.y)
        shares = np.abs(law) * (1 + (magnitude / (self.space.importance.dot(magnitude) or 1)) ** 2)
        counted = shares >= self.negligible * shares.max()
        return law[counted], counted

    def add(self, i: int, weights: Array, in_y: Array, in_z: Array) -> None:
        # The weights are signed, so a sum at the level of round-off may be negative.
        self.of_y[i] = abs(weights.dot(in_y * in_y))
        self.of_z[i] = abs(weights.dot((in_z * in_z).sum(axis=0)))
