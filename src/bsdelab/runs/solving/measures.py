"""Mean squares under the law of the forward process."""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.interface import Space
from bsdelab.runs.solving.run import Run
from bsdelab.stepping.dates import laws_through_jumps
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.starts import sampled
from bsdelab.stepping.storing import stated_z


@cached_on_first_argument
def _laws(run: Run, mover: Space) -> Callable[[int], Array]:
    return mover.laws(run.times, run.law.K)


class MeanSquares:
    """E|δY|² and E|δZ|² of unknown k at each time, as the levels come in. The law is that of its own X."""

    def __init__(self, run: Run, k: int = 0) -> None:
        self.k, self.space, self.equation = k, run.space.parts[k], run.equation.unknowns[k]
        if self.equation.conditions.has_jumps:
            self.law_at = laws_through_jumps(self.space, run.times)
        else:
            self.law_at = _laws(run, run.space.movers[k])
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
            exact = Level(t, *sampled(space, t), level.f)
            y, z = exact.y[0, counted], stated_z(space, exact)[0][:, counted]
        self.add(i, weights, level.y[self.k, counted] - y, stated_z(space, level)[self.k][:, counted] - z)

    def weights(self, i: int, level: Level) -> tuple[Array, Mask]:
        law, magnitude = self.law_at(i), np.abs(level.y[self.k])
        shares = np.abs(law) * (1 + (magnitude / (self.space.importance.dot(magnitude) or 1)) ** 2)
        counted = shares >= self.negligible * shares.max()
        return law[counted], counted

    def add(self, i: int, weights: Array, in_y: Array, in_z: Array) -> None:
        # The weights are signed, so a sum at the level of round-off may be negative.
        self.of_y[i] = abs(weights.dot(in_y * in_y))
        self.of_z[i] = abs(weights.dot((in_z * in_z).sum(axis=0)))
