"""A solution that jumps on dates, as one solution for each period. On a date it is that just after."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.stored.solution import Sample, Solution, StoredSolution
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.system import place_of
from bsdelab.stepping.dates import just_before


class Periods:
    """Of one `unknown`.

    `build` makes a solution of some levels, and `others` gives another unknown's periods.

    Unless it `knows_dates`, the equation lacks a function that acts on them, and the last step before each is
    NaN.
    """

    def __init__(
        self,
        equation: Equation,
        unknown: int,
        times: Array,
        solution: Solution,
        build: Callable[[Array, Solution], StoredSolution],
        others: Callable[[int], "Periods"],
        knows_dates: bool,
    ) -> None:
        self.equation, self.unknown, self.others, self.knows_dates = equation, unknown, others, knows_dates
        group, self.slots = place_of(equation, unknown)
        self.own = group.equation
        self.dates, self.times, self.levels, self.build = equation.dates, times, solution, build
        self.firsts = [0, *np.abs(times - np.c_[self.dates]).argmin(axis=1).tolist(), len(times) - 1]
        self.period, self.after, self.untied = cache(self._period), cache(self._after), cache(self._untied)
        self.walls = self.period(len(self.dates)).walls

    def _some(self, k: int) -> tuple[Array, Solution]:
        kept, (x, y, z, shape, *_) = slice(self.firsts[k], self.firsts[k + 1] + 1), self.levels
        return self.times[kept], Solution(x[:, kept], y[kept].copy(), z[:, kept].copy(), shape)

    def _place(self, k: int) -> tuple[float, Array, Mask]:
        """The time just before the date that ends period k, the nodes then, and a mask of none of them."""
        t, x = self.times[self.firsts[k + 1]], self.levels.x[:, self.firsts[k + 1]]
        return t - SAME_DATE * self.equation.T / 10, x, np.zeros(x.shape[1], dtype=bool)

    def _after(self, k: int) -> StoredSolution:
        return self.build(*self._some(k + 1))

    def later(self, k: int, x: Points | None) -> Array:
        """y just after the date that ends period k: at x, or else on the nodes."""
        if x is None:
            return np.asarray(self.levels.y[self.firsts[k + 1]])
        date = self.times[self.firsts[k + 1]]
        covered = np.clip(x, *self.after(k).extent(date)[..., None])
        return self.after(k).at(np.full(covered.shape[1], date), covered).values.y

    def _untied(self, k: int) -> Array:
        """y just before that date, but for the obstacles that name other unknowns."""
        (t, x, nowhere), conditions = self._place(k), self.own.conditions
        events = conditions.events.get(conditions.date_near(t) or t, ())
        reads_others = any(event.y is not None and event.y.reads_others for event in events)
        others = self.slots.tolist() if reads_others else []
        read = [self, *map(self.others, others)]
        return just_before(
            self.own, t, x, nowhere, lambda x: np.array([own.later(k, x) for own in read])
        ).values

    def _just_before(self, k: int) -> Array:
        if not self.own.conditions.tied:
            return self.untied(k)
        t, x, _ = self._place(k)
        y = np.array([self.others(j).untied(k) for j in range(len(self.equation.unknowns))])
        held = self.equation.conditions.held_by_tied(t, x, np.isfinite(y).all(axis=0), y)
        return np.asarray(held[self.unknown])

    def _period(self, k: int) -> StoredSolution:
        """Its last level is made from the first of the next, as the run made it."""
        times, levels = self._some(k)
        if k == len(self.dates):
            return self.build(times, levels)
        if not self.knows_dates:
            return self.build(
                times[:-1], Solution(levels.x[:, :-1], levels.y[:-1], levels.z[:, :-1], levels.shape)
            )
        t, x, _ = self._place(k)
        levels.y[-1] = self._just_before(k)
        # Z is then read from the slope of that level alone.
        last = self.build(times[-1:], Solution(x[:, None], levels.y[-1:], levels.z[:, -1:], levels.shape))
        slope = last.at(np.full(x.shape[1], times[-1]), x).values.u_x
        columns = (self.own.process.noise_at(t, x, unit[:, None]) for unit in np.eye(len(x)))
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
