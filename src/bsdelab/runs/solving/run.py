"""One scheme on one problem, one time grid and one space."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bsdelab.accuracy.automatic import size_of_solution
from bsdelab.expectations.interface import MeasuredSpace
from bsdelab.expectations.method import Method, Resolution
from bsdelab.runs.outcome import Outcome, Solution
from bsdelab.runs.request import Case
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level, Values, sweep
from bsdelab.stepping.starts import starting_values
from bsdelab.stepping.time_grids import AdamsTimeGrid, TimeGrid, UniformTimeGrid


class Run:
    def __init__(self, case: Case, resolution: Resolution) -> None:
        settings, scheme = case.settings, case.scheme
        assert scheme is not None and settings.n is not None
        self.case, self.equation, self.scheme, self.law = case, case.method.equation, scheme, case.law
        T, n = self.equation.T, settings.n
        self.time_grid: TimeGrid
        if settings.is_uniform:
            self.time_grid = UniformTimeGrid(scheme, T, n)
        elif settings.times is not None:
            self.time_grid = AdamsTimeGrid(scheme, T, settings.times[-1] - np.array(settings.times))
        else:
            self.time_grid = AdamsTimeGrid(scheme, T, T * (np.arange(n, -1, -1) / n) ** settings.grading)
        self.space = resolution.space()
        scale = partial(size_of_solution, case.method, resolution)
        self.driver = Driver(self.equation.driver, self.space, self.space.terminal(), scale)
        self.outcome = Outcome(scheme, settings, resolution, self.time_grid.times, self.time_grid.h_max)

    def starting_values(self) -> Values:
        how = self.case.settings.start
        assert how is not None
        return starting_values(
            how, self.equation, self.driver, self.space, self.scheme, self.time_grid, self.law
        )

    def levels(self, given: Values, forcing: Values | None = None, restart: bool = False) -> Iterator[Level]:
        return sweep(
            self.driver, self.space, self.time_grid, self.law, given, self.time_grid.r, forcing, restart
        )


def empty_solution(space: MeasuredSpace, times: Sequence[float]) -> Solution:
    x = np.array([[coordinate[space.window] for coordinate in space.points(t)] for t in times]).swapaxes(0, 1)
    return Solution(x, np.full(x.shape[1:], np.nan), np.full(x.shape, np.nan), space.window_shape)


def store_terminal(method: Method, space: MeasuredSpace, solution: Solution) -> None:
    """g itself at T, where the run began from values that only have its expectations."""
    equation, x = method.equation, solution.x[:, -1]
    g, nowhere = equation.terminal, np.zeros(x.shape[1], dtype=bool)
    solution.y[-1] = g.defined(equation.T, x, nowhere)
    if g.is_formula or method.kinks.terminal:
        solution.z[:, -1] = equation.z_of(g, equation.T, x, nowhere)
