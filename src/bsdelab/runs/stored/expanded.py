"""A solution that is held as the coefficients of an expansion, at each time."""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import Expansion
from bsdelab.runs.outcome import Solution
from bsdelab.runs.stored.in_time import TimeStencils
from bsdelab.runs.stored.solution import Sample, Values

_NUMBERS_AT_ONCE = 1_000_000
# As for a box: next to a time where u is not smooth, one level more removes only a sixth of the error.
_MARGIN_IN_TIME = 6


class Expanded:
    def __init__(self, times: Array, solution: Solution, expansion: Expansion, T: float) -> None:
        self.times, self.solution, self.expansion, self.T = times, solution, expansion, T
        self.d, self.in_time = len(solution.x), TimeStencils(times, solution.y)
        self.walls = np.array([[-math.inf] * self.d, [math.inf] * self.d])

    def extent(self, t: float) -> Array:
        return self.expansion.extent(t)

    def at(self, t: Array, x: Array) -> Sample:
        values, errors, sizes = (Values.filled(math.nan, self.d, len(t)) for _ in range(3))
        w, is_covered = self.expansion.locate(t, x)
        for time in np.unique(t[is_covered]).tolist():
            weights, every = (
                self.in_time.weights(np.array([time]))[:, 0],
                np.flatnonzero(is_covered & (t == time)),
            )
            used = np.flatnonzero(weights.any(axis=0))
            for points in np.array_split(
                every, min(1 + len(every) * self.d**2 // _NUMBERS_AT_ONCE, len(every))
            ):
                jets = [self.expansion.jets(self._coefficients[i], self.times[i], w[:, points]) for i in used]
                (best, *rougher), (in_time, *_) = np.tensordot(weights[:, used], jets, 1)
                gaps = [*(best - each for each in rougher), _MARGIN_IN_TIME * (best - in_time)]
                parts = zip(*(self.expansion.in_x(gap, x[:, points]) for gap in gaps), strict=True)
                values.put(points, Values(*self.expansion.in_x(best, x[:, points])))
                errors.put(points, Values(*(np.abs(part).sum(axis=0) for part in parts)))
            sizes.put(every, self._sizes(time, int(weights[0].argmax())))
        return Sample(values, errors, sizes, is_covered)

    @property
    def _coefficients(self) -> Array:
        assert self.solution.coefficients is not None
        return self.solution.coefficients

    def _sizes(self, t: float, level: int) -> Values:
        """How large y is, and how large its derivatives are if it varies as the stored nodes show."""
        x, y = self.solution.x[:, level], self.solution.y[level]
        of_y, of_x = y.std() + 1e-6 * np.abs(y).mean(), x.std(axis=1)[:, None]
        of_z = np.abs(self.solution.z[:, level]).mean(axis=1)[:, None] + of_y / math.sqrt(self.T)
        return Values(np.abs(y).mean(keepdims=True), of_z, of_y / of_x, of_y / of_x / of_x[:, None])
