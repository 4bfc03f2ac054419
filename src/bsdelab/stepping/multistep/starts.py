"""The r - 1 levels before T that a multi-step scheme needs to start."""

import math
from itertools import islice

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import EXACT, Law, Space
from bsdelab.problems.systems.driver import rates_of
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.families import member
from bsdelab.schemes.lookup import CATALOGUE, read_scheme
from bsdelab.schemes.scheme import AdamsScheme, Scheme
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import sweep
from bsdelab.stepping.multistep.obstacles import multistep_for
from bsdelab.stepping.multistep.ramp import ramp_to
from bsdelab.stepping.multistep.stepper import Values
from bsdelab.stepping.multistep.time_grids import AdamsTimeGrid, TimeGrid, UnequalTimeGrid
from bsdelab.stepping.runge_kutta.stepper import runge_kutta_for
from bsdelab.stepping.unknowns import stacked

# A stiff driver gets at most so many starting steps to one of the scheme's; past that, Crank-Nicolson's.
_MOST_SUBSTEPS = 50
# Runge–Kutta steps are not asked for a smaller relative error than this.
_ROUND_OFF = 1e-13


def sampled(space: Space, t: float) -> tuple[Array, Array]:
    """(y, z) of the known solution, with the axis of unknowns."""
    x, found = space.points(t), []
    for part in space.parts:
        u = part.equation.solution
        assert u is not None
        y = u.defined(t, x, space.needed)
        found.append((y, part.equation.z_of(u, t, x, space.needed) if u.is_formula else part.z_from(t, y)))
    y, z = map(stacked, zip(*found, strict=True))
    return y, z


def starting_values(
    how: str | None, driver: Driver, scheme: Scheme, steps: TimeGrid, law: Law
) -> Values | None:
    """For the period that starts from `driver.terminal`."""
    if how == "exact" and driver.space.equation.solution is not None:
        return lambda i, t: sampled(driver.space, t)
    if steps.r == 1:
        return None
    if how == "runge-kutta":
        return _by_runge_kutta(driver, scheme, steps)
    targets = steps.remaining(np.arange(steps.n - 1, steps.n - steps.r, -1)).tolist()
    if how == "euler":
        ramp = AdamsTimeGrid(member("implicit-euler", 1), steps.end, np.array([*targets[::-1], 0.0]))
        indices = list(range(steps.r - 2, -1, -1))
    else:
        h = float(steps.lengths.max())
        order, longest = _order_and_longest_step(scheme, steps.end, h, driver)
        ramp, indices = ramp_to(tuple(targets), steps.end, order, h, longest)
        # These stand for the true solution, so they take no error from the run's own K or ψ.
        law = EXACT if math.isinf(law.psi) else Law(math.inf, ramp.r, ramp.r)
    stepper = multistep_for(driver, ramp, law)
    levels = enumerate(sweep(stepper, ramp, stepper.start(steps.end, *driver.terminal)), start=1)
    found = [(level.y, level.z) for count, level in levels if ramp.n - count in indices]
    return lambda i, t: found[steps.n - 1 - i]


def _by_runge_kutta(driver: Driver, scheme: Scheme, steps: TimeGrid) -> Values:
    """The classical scheme, in so many pieces of each step that its error is that of the scheme's order."""
    h, T, classical = float(steps.lengths.max()), steps.end, read_scheme(CATALOGUE["rk4"])
    order, longest = _order_and_longest_step(scheme, T, h, driver)
    # Over one step its error is h times the fourth power of a piece.
    accurate = T * max((h / T) ** (order - 1), _ROUND_OFF) ** (1 / 4)
    pieces = math.ceil(h / min(accurate, longest) - 1e-9)
    levels = np.arange(steps.r)
    remaining = np.interp(
        np.arange(levels[-1] * pieces, -1, -1) / pieces, levels, steps.remaining(steps.n - levels)
    )
    ramp = UnequalTimeGrid(classical, steps.end, remaining)
    stepper = runge_kutta_for(driver, ramp, EXACT)
    swept = sweep(stepper, ramp, stepper.start(steps.end, *driver.terminal))
    found = [(level.y, level.z) for level in islice(swept, pieces - 1, None, pieces)]
    return lambda i, t: found[steps.n - 1 - i]


def _order_and_longest_step(scheme: Scheme, t: float, h: float, driver: Driver) -> tuple[int, float]:
    order, space, (y, z) = max(analyse(scheme).order, 2), driver.space, driver.terminal
    if isinstance(scheme, AdamsScheme):
        return order, h
    # BDF takes steps on a stiff driver that AMB, beyond Crank–Nicolson, is unstable on.
    f, x = space.equation.driver, space.points(t)
    slopes = f.with_slope_at(t, x)(y, z)[1] if driver.is_system else f.derivative("y")(t, x, y[0], z[0])
    slopes = (rates_of(slopes) if slopes.ndim == 3 else slopes) + np.zeros(space.size)
    stiffness = max(-np.nan_to_num(slopes[..., space.needed]).min(), 1 / h)
    return (order, 1 / stiffness) if h * stiffness <= _MOST_SUBSTEPS else (2, h / _MOST_SUBSTEPS)
