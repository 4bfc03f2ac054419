"""A solution that jumps on dates, as one solution for each period. On a date it is that just after."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.stored.solution import Sample, Solution, StoredSolution
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Equation
from bsdelab.stepping.dates import just_before


class Periods:
    """`build` makes a solution of some levels.

    Unless it `knows_dates`, the equation lacks a function that acts on them, and the last step before each is
    NaN.
    """

    def __init__(
        self,
        equation: Equation,
        dates: Sequence[float],
        times: Array,
        solution: Solution,
        build: Callable[[Array, Solution], StoredSolution],
        knows_dates: bool,
    ) -> None:
        self.knows_dates = knows_dates
        self.equation, self.dates, self.times = equation, dates, times
        self.levels, self.build = solution, build
        self.firsts = [0, *np.abs(times - np.c_[list(dates)]).argmin(axis=1).tolist(), len(times) - 1]
        self.period = cache(self._period)
        self.walls = self.period(len(dates)).walls

    def _some(self, k: int) -> tuple[Array, Solution]:
        kept, (x, y, z, shape, *_) = slice(self.firsts[k], self.firsts[k + 1] + 1), self.levels
        return self.times[kept], Solution(x[:, kept], y[kept].copy(), z[:, kept].copy(), shape)

    def _period(self, k: int) -> StoredSolution:
        """Its last level is made from the first of the next, as the run made it."""
        times, levels = self._some(k)
        if k == len(self.dates):
            return self.build(times, levels)
        if not self.knows_dates:
            return self.build(
                times[:-1], Solution(levels.x[:, :-1], levels.y[:-1], levels.z[:, :-1], levels.shape)
            )
        x, nowhere = levels.x[:, -1], np.zeros(levels.y.shape[1], dtype=bool)
        t, after = times[-1] - SAME_DATE * self.equation.T / 10, self.build(*self._some(k + 1))

        def later(other: Points | None) -> Array:
            if other is None:
                return np.asarray(self.levels.y[self.firsts[k + 1]])
            covered = np.clip(other, *after.extent(times[-1])[..., None])
            return after.at(np.full(covered.shape[1], times[-1]), covered).values.y

        levels.y[-1] = just_before(self.equation, t, x, nowhere, later).values
        # Z is then read from the slope of that level alone.
        last = self.build(times[-1:], Solution(x[:, None], levels.y[-1:], levels.z[:, -1:], levels.shape))
        slope = last.at(np.full(x.shape[1], times[-1]), x).values.u_x
        columns = (self.equation.process.noise_at(t, x, unit[:, None]) for unit in np.eye(len(x)))
        z = np.array([(slope * column).sum(axis=0) for column in columns])
        levels.z[:, -1] = np.where(np.isfinite(z), z, levels.z[:, -2])
        return self.build(times, levels)

    def _which(self, t: Array | float) -> Array:
        return np.asarray(
            np.searchsorted(self.times[self.firsts[1:-1]] - SAME_DATE * self.equation.T / 20, t)
        )

    def extent(self, t: float) -> Array:
        k = int(self._which(t))
        with np.errstate(all="ignore"):
            return self.period(k).extent(float(np.clip(t, *self.period(k).times[[0, -1]])))

    def at(self, t: Array, x: Array) -> Sample:
        sample, which = Sample.uncovered(len(x), len(t)), self._which(t)
        for k in np.unique(which).tolist():
            points, (start, end) = which == k, self.period(k).times[[0, -1]]
            sample.put(points, *self.period(k).at(t[points].clip(start, end), x[:, points]))
            sample.values.y[points & (t > end)] = np.nan
        return sample
