"""Each step's equation, solved between the obstacles.

The push k that keeps Y there is a further term of the driver, and jumps at the edge of the contact region.
Where Y is held, it obeys the recurrence Σ b_j k_{i+j} = given, which is unstable for every Adams formula
beyond the trapezoidal rule. So those schemes integrate k by that rule, and f by their own.
"""

import math
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import MeasuredSpace, Step
from bsdelab.problems.equation import Equation
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.time_grids import Steps

# An averaged kink has ripples, which a push would turn into a bias. So pushing waits for so many times the
# time of diffusion across one cell, and at most for this share of T.
_CELL_TIMES, _LONGEST_WAIT = 2.0, 0.05
# A push that is so many times the greatest of the step before comes from a jump in t, and does not last.
_IMPULSE = 4.0
# The error goes as h^1.5, and steps of this many times rtol^(2/3) T leave about rtol on an American put.
_STEP_FACTOR = 22.0
# Steps shrink as the root of the time since the scheme started, where the contact region moves fast; and as
# that of t, where a start near its edge sees each step's own layer. They are whole from these shares of T on.
_AFTER_START, _BEFORE_ZERO = 1 / 4, 1 / 16
# f has a kink where contact ends, so more lags gain nothing.
MOST_LAGS = 2
# Counted work of a step, for Python and for each node.
_STEP_WORK, _NODE_WORK = 6e-5, 2e-8


def longest_step(elapsed: float, t: float, T: float, rtol: float) -> float:
    """For a step that starts at t, and ends `elapsed` after the scheme has started."""
    share = min(elapsed / T / _AFTER_START, t / T / _BEFORE_ZERO, 1)
    return float(_STEP_FACTOR * rtol ** (2 / 3) * T * math.sqrt(share))


class _State(NamedTuple):
    # When Y was last held between the obstacles, and the mean push over that step, if it is known.
    t: float
    push: Array | None = None
    # How much of the push at t lasts into the next step, and the greatest that it was.
    lasting: Array | None = None
    greatest: float = math.inf
    # While pushing waits, Y without it.
    free: Array | None = None


class Reflection:
    """For one sweep. `carried` and `reflected` serve a trial step, and `taken` makes it count."""

    def __init__(self, equation: Equation, driver: Driver, steps: Steps, is_stored: bool) -> None:
        assert isinstance(driver.space, MeasuredSpace)
        self.equation, self.driver, self.space, self.steps = equation, driver, driver.space, steps
        self.starts_at = steps.T - min(_CELL_TIMES / driver.space.z_gain**2, _LONGEST_WAIT * equation.T)
        self.state = self.trial = _State(steps.T)
        self.is_z_read = is_stored or equation.driver.depends_on("z")

    def carried(self, step: Step, y: Array, f: Array) -> tuple[Array, Array]:
        """The later Y, with its share of the push, and f."""
        self.trial = _State(step.t)
        if self.state.free is not None:
            return self.state.free, f
        lasting = self._lasting(step)
        return y if lasting is None else y + step.h / 2 * lasting, f

    def _lasting(self, step: Step) -> Array | None:
        """None unless the step takes the trapezoidal rule."""
        return self.state.lasting if self.steps.is_beyond_euler and step.f_lags else None

    def reflected(self, step: Step, sums: Array, y: Array, z: Array, f: Array) -> tuple[Array, Array, Array]:
        """(y, z, f), from those of the step without obstacles. The predictions in `sums` are held too."""
        t, x, conditions = step.t, self.space.points(step.t), self.equation.conditions
        self.space.spend(_STEP_WORK + _NODE_WORK * len(y))
        lower, upper = conditions.bounds(t, x, self.space.needed)
        held = np.minimum(np.maximum(y, lower), upper)
        sums[2:] = np.minimum(np.maximum(sums[2:], lower), upper)
        if t > self.starts_at:
            self.trial = _State(self.state.t, free=y)
            return held, z, f
        push = held - y
        for obstacle, touches in ((conditions.lower, push > 0), (conditions.upper, push < 0)):
            if obstacle is not None and (self.is_z_read or not t) and touches.any():
                there = [coordinate[touches] for coordinate in x]
                z[:, touches] = self.equation.z_of(obstacle, t, there, np.zeros(len(there[0]), dtype=bool))
        if push.any():
            free, f = f, np.where(push == 0, f, self.driver.values(t, held, z))
            push -= step.h_b0 * (f - free)
        if (lasting := self._lasting(step)) is not None:
            push /= step.h / 2
            mean = (push + lasting) / 2
        else:
            mean = push = push / (
                step.h_b0 + step.weights[0, step.y_lags :].sum() + self.state.t - t - step.h
            )
        magnitude = np.abs(push)
        lasting = push * (magnitude <= _IMPULSE * self.state.greatest)
        self.trial = _State(t, mean, lasting, float(magnitude[self.space.needed].max()))
        return held, z, f

    def taken(self) -> Array | None:
        self.state = self.trial
        return self.state.push


def reflection_for(
    equation: Equation, driver: Driver, steps: Steps, is_stored: bool = True
) -> Reflection | None:
    """Unless the levels are stored, z is only right where the driver or the result needs it."""
    return Reflection(equation, driver, steps, is_stored) if equation.conditions.obstacles else None
