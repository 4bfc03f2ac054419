"""The r - 1 levels before T that a multi-step scheme needs to start."""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import EXACT, Law, Space
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.families import member
from bsdelab.schemes.scheme import AdamsScheme, Scheme
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Values, sweep
from bsdelab.stepping.obstacles import reflection_for
from bsdelab.stepping.ramp import ramp_to
from bsdelab.stepping.time_grids import AdamsTimeGrid, TimeGrid


def sampled(equation: Equation, u: Field, space: Space, t: float) -> tuple[Array, Array]:
    x = space.points(t)
    y = u.defined(t, x, space.needed)
    return y, equation.z_of(u, t, x, space.needed) if u.is_formula else space.z_from(t, y)


def starting_values(
    how: str, equation: Equation, driver: Driver, space: Space, scheme: Scheme, time_grid: TimeGrid, law: Law
) -> Values:
    levels = {time_grid.n: driver.terminal}
    if how == "exact":
        u = equation.solution
        assert u is not None
        return lambda i, t: levels.get(i) or sampled(equation, u, space, t)
    if time_grid.r == 1:
        return lambda i, t: driver.terminal
    targets = time_grid.remaining(np.arange(time_grid.n - 1, time_grid.n - time_grid.r, -1)).tolist()
    if how == "euler":
        ramp = AdamsTimeGrid(member("implicit-euler", 1), time_grid.T, np.array([*targets[::-1], 0.0]))
        indices = list(range(time_grid.r - 2, -1, -1))
    else:
        order, longest = _order_and_longest_step(scheme, time_grid, driver)
        ramp, indices = ramp_to(tuple(targets), time_grid.T, order, time_grid.h_max, longest)
        # These stand for the true solution, so they take no error from the run's own K or ψ.
        law = EXACT if math.isinf(law.psi) else Law(math.inf, ramp.r, ramp.r)
    wanted = {index: time_grid.n - 1 - k for k, index in enumerate(indices)}
    reflection = reflection_for(equation, driver, ramp)
    for level in sweep(driver, space, ramp, law, lambda i, t: driver.terminal, reflection=reflection):
        if level.i in wanted:
            levels[wanted[level.i]] = level.y, level.z
    return lambda i, t: levels[i]


def _order_and_longest_step(scheme: Scheme, time_grid: TimeGrid, driver: Driver) -> tuple[int, float]:
    order, h = max(analyse(scheme).order, 2), time_grid.h_max
    if isinstance(scheme, AdamsScheme):
        return order, h
    # BDF takes steps on a stiff driver that AMB, beyond Crank–Nicolson, is unstable on.
    slopes = driver.field.derivative("y")(time_grid.T, driver.space.points(time_grid.T), *driver.terminal)
    stiffness = max(-np.nan_to_num(slopes[driver.space.needed]).min(), 1 / h)
    return (order, 1 / stiffness) if h * stiffness <= 50 else (2, h / 50)
