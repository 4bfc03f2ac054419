"""One scheme on one problem, one time grid and one space."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bsdelab.accuracy.automatic import size_of_solution
from bsdelab.expectations.interface import MeasuredSpace
from bsdelab.expectations.method import Method, Resolution
from bsdelab.expectations.stored.solution import Solution
from bsdelab.runs.outcome import Outcome
from bsdelab.runs.request import Case
from bsdelab.stepping.dates import DatedTimeGrid, before_date, times_through
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.intervals import dates_of
from bsdelab.stepping.loop import Level, Values, as_stated, sweep
from bsdelab.stepping.obstacles import reflection_for
from bsdelab.stepping.starts import starting_values
from bsdelab.stepping.time_grids import AdamsTimeGrid, TimeGrid, UniformTimeGrid


class Run:
    def __init__(self, case: Case, resolution: Resolution) -> None:
        settings, scheme = case.settings, case.scheme
        assert scheme is not None and settings.n is not None
        self.case, self.equation, self.scheme, self.law = case, case.method.equation, scheme, case.law
        T, n = self.equation.T, settings.n
        self.time_grid: TimeGrid
        if dates := dates_of(self.equation):
            times = settings.times or times_through(dates, T, n, scheme.r, settings.grading)
            self.time_grid = DatedTimeGrid(scheme, dates, np.array(times))
        elif settings.is_uniform:
            self.time_grid = UniformTimeGrid(scheme, T, n)
        elif settings.times is not None:
            self.time_grid = AdamsTimeGrid(scheme, T, settings.times[-1] - np.array(settings.times))
        else:
            self.time_grid = AdamsTimeGrid(scheme, T, T * (np.arange(n, -1, -1) / n) ** settings.grading)
        self._periods = (
            self.time_grid.periods if isinstance(self.time_grid, DatedTimeGrid) else [(0, self.time_grid)]
        )
        self.space = resolution.space()
        scale = partial(size_of_solution, case.method, resolution)
        self.driver = Driver(self.equation.driver, self.space, self.space.terminal(), scale)
        self.outcome = Outcome(scheme, settings, resolution, self.time_grid.times, self.time_grid.h_max)

    def starting_values(self, period: int = 0) -> Values:
        how, (_, steps) = self.case.settings.start, self._periods[period]
        assert how is not None
        return starting_values(how, self.equation, self.driver, self.space, self.scheme, steps, self.law)

    def levels(self, given: Values, forcing: Values | None = None, restart: bool = False) -> Iterator[Level]:
        """`given` starts the last period. A date has one level, that just after its events."""
        driver, space, y = self.driver, self.space, self.driver.terminal[0]
        for period, (first, steps) in enumerate(self._periods):
            if period:
                driver.terminal = before_date(self.equation, space, steps.T, y)
                given = self.starting_values(period)
            reflection = reflection_for(self.equation, driver, steps)
            for level in sweep(driver, space, steps, self.law, given, steps.r, forcing, restart, reflection):
                if level.i < steps.n or not period:
                    yield as_stated(
                        self.equation, space, level._replace(i=level.i + first) if first else level
                    )
            y = level.y


def empty_solution(method: Method, space: MeasuredSpace, times: Sequence[float]) -> Solution:
    x = np.array([[coordinate[space.window] for coordinate in space.points(t)] for t in times]).swapaxes(0, 1)
    y = np.full(x.shape[1:], np.nan)
    push = y.copy() if method.equation.conditions.obstacles else None
    coefficients = np.full((len(times), len(space.coefficients(np.zeros(space.size)))), np.nan)
    return Solution(
        x, y, np.full(x.shape, np.nan), space.window_shape, push, space.stored_basis(), coefficients
    )


def store(solution: Solution, k: int, level: Level) -> None:
    """The level holds the stored nodes alone."""
    solution.y[k], solution.z[:, k] = level.y, level.z
    if solution.push is not None and level.push is not None:
        solution.push[k] = level.push
    if solution.coefficients is not None:
        solution.coefficients[k] = level.coefficients


def store_terminal(method: Method, space: MeasuredSpace, solution: Solution) -> None:
    """g itself at T, where the run began from values that only have its expectations."""
    equation, x = method.equation, solution.x[:, -1]
    g, nowhere = equation.terminal, np.zeros(x.shape[1], dtype=bool)
    solution.y[-1] = g.defined(equation.T, x, nowhere)
    if g.is_formula or method.kinks.terminal:
        solution.z[:, -1] = equation.stated.z_of(g, equation.T, x, nowhere)
