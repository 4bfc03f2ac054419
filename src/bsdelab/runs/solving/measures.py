"""Mean squares under the law of the forward process."""

import math

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.runs.solving.run import Run
from bsdelab.stepping.dates import laws_through_jumps
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.starts import sampled
from bsdelab.stepping.storing import stated_z


class MeanSquares:
    """E|δY|² and E|δZ|² at each time, as the levels come in."""

    def __init__(self, run: Run) -> None:
        self.equation, self.space = run.equation, run.space
        has_jumps = run.equation.conditions.has_jumps
        self.law_at = (
            laws_through_jumps(run.space, run.times) if has_jumps else run.space.laws(run.times, run.law.K)
        )
        self.of_y, self.of_z = np.zeros((2, run.n + 1))
        # Nodes below this share of the greatest weight add nothing to a sum but the edges' error.
        self.negligible = min(max(0.1 * math.sqrt(run.outcome.resolution.accuracy), 1e-8), 1e-4)

    def against_solution(self, i: int, level: Level) -> None:
        u, space, t = self.equation.solution, self.space, level.t
        if u is None or i == len(self.of_y) - 1:
            return
        weights, counted = self.weights(i, level)
        if u.is_formula:
            x, needed = [each[counted] for each in space.points(t)], space.needed[counted]
            y, z = u.defined(t, x, needed), self.equation.stated.z_of(u, t, x, needed)
        else:
            exact = Level(t, *sampled(u, space, t), level.f)
            y, z = exact.y[0, counted], stated_z(space, exact)[:, counted]
        self.add(i, weights, level.y[0, counted] - y, stated_z(space, level)[:, counted] - z)

    def weights(self, i: int, level: Level) -> tuple[Array, Mask]:
        law, magnitude = self.law_at(i), np.abs(level.y[0])
        shares = np.abs(law) * (1 + (magnitude / (self.space.importance.dot(magnitude) or 1)) ** 2)
        counted = shares >= self.negligible * shares.max()
        return law[counted], counted

    def add(self, i: int, weights: Array, in_y: Array, in_z: Array) -> None:
        # The weights are signed, so a sum at the level of round-off may be negative.
        self.of_y[i] = abs(weights.dot(in_y * in_y))
        self.of_z[i] = abs(weights.dot((in_z * in_z).sum(axis=0)))
