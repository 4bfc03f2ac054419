"""A multi-step scheme between obstacles: each step's Y is projected onto them.

The push k that keeps Y there is a further term of the driver, and jumps at the edge of the contact region.
Where Y is held, it obeys the recurrence Σ b_j k_{i+j} = given, which is unstable for every Adams formula
beyond the trapezoidal rule. So those schemes integrate k by that rule, and f by their own. With Y* the value
before the projection,

    Y_i - Y* - h b_0 (f(Y_i) - f(Y*)) = h k_i / 2,

and the next step builds on Y_i + h k_i / 2. Other schemes take k to be constant over each step.
"""

import math
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.implicit import SolvedSpace, SplitSpace
from bsdelab.expectations.interface import Law, Space, Step
from bsdelab.problems.equation import Equation
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.alternating import AlternatingDirections
from bsdelab.stepping.multistep.backward_differences import BackwardDifferences
from bsdelab.stepping.multistep.stepper import Multistep, Values, WeightedSteps

# An averaged kink has ripples, which a push would turn into a bias. So pushing waits until diffusion has
# crossed a cell so many times.
_WAITED_CELL_TIMES = 2.0
# On a coarse grid it waits no longer than this share of T.
_LONGEST_WAIT = 0.05
# A push that is so many times the greatest of the step before comes from a jump in t, and does not last.
_IMPULSE = 4.0
# The error goes as h^1.5, and steps of this many times rtol^(2/3) T leave about rtol on an American put.
_STEP_FACTOR = 22.0
# The contact region moves fast at first, so steps grow as the root of the time passed, up to this share of T.
_GROWING_SHARE = 1 / 4
# An x0 near its edge sees each step's own layer, so steps shrink as the root of t, from this share of T on.
_SHRINKING_SHARE = 1 / 16
# No step is shorter than this share of T for the sake of a drift, which bounds the work.
_SHORTEST_LAYER = 1e-5
# f has a kink where contact ends, so more lags gain nothing.
MOST_LAGS = 2
# The counted work of a projection, in about seconds, for Python.
_STEP_WORK = 6e-5
# The same, for each node.
_NODE_WORK = 2e-8


def longest_step(elapsed: float, t: float, equation: Equation, rtol: float) -> float:
    """For a step that starts at t, and ends `elapsed` after the scheme has started."""
    T = equation.T
    share = min(elapsed / T / _GROWING_SHARE, t / T / _SHRINKING_SHARE, 1)
    # Every run whose steps outlast the layer would return the obstacle itself, and they would all agree.
    in_layer = max(equation.time_in_layer, _SHORTEST_LAYER * T)
    return float(min(_STEP_FACTOR * rtol ** (2 / 3) * T * math.sqrt(share), in_layer))


class _Contact(NamedTuple):
    # When Y was last pushed.
    t: float
    # How much of the push at t lasts into the next step, and the greatest that it was.
    lasting: Array | None = None
    greatest: float = math.inf
    # While pushing waits, Y without it.
    free: Array | None = None


class ReflectedMultistep(Multistep):
    """Without `is_z_read`, z is right only at the levels where the driver or the result needs it."""

    def __init__(
        self, driver: Driver, steps: WeightedSteps, law: Law, given: Values | None, is_z_read: bool
    ) -> None:
        super().__init__(driver, steps, law, given)
        self.space, self.equation = driver.space, driver.space.equation
        wait = min(_WAITED_CELL_TIMES / self.space.z_gain**2, _LONGEST_WAIT * self.equation.T)
        self.first_push = steps.end - wait
        self.is_z_read = is_z_read or self.equation.driver.depends_on("z")
        self.contact = self.later_contact = _Contact(steps.end)

    def expectations(self, step: Step, later: Level) -> tuple[Array, Array]:
        self.later_contact, self.contact = self.contact, _Contact(step.t)
        if self.later_contact.free is not None:
            later = later._replace(y=self.later_contact.free)
        elif (lasting := self._lasting(step)) is not None:
            later = later._replace(y=later.y + step.h / 2 * lasting)
        return super().expectations(step, later)

    def undo(self) -> None:
        super().undo()
        self.contact = self.later_contact

    def _lasting(self, step: Step) -> Array | None:
        """None unless the step takes the trapezoidal rule."""
        return self.later_contact.lasting if self.steps.is_beyond_euler and step.f_lags else None

    def solved(self, step: Step, sums: Array, z: Array) -> Level:
        t, free, z, f, *_ = super().solved(step, sums, z)
        self.space.spend(_STEP_WORK + _NODE_WORK * free.size)
        conditions, x, needed = self.equation.conditions, self.space.points(t), self.space.needed
        lower, upper = conditions.bounds_on(t, x, needed, free, conditions.bounds(t, x, needed))
        y, predictions = (
            np.minimum(np.maximum(each, lower), upper) for each in (free, sums.swapaxes(0, 1)[2:])
        )
        predictions = predictions.swapaxes(0, 1)
        if t > self.first_push:
            self.contact = _Contact(self.later_contact.t, free=free)
            return Level(t, y, z, f, None, predictions)
        lift = y - free
        if lift.any():
            if self.is_z_read or t == 0:
                for part, *own in zip(self.space.parts, y, z, lift, strict=True):
                    _follow_obstacles(part, t, *own)
            free_f, f = f, np.where(lift.any(axis=0), self.driver.values(t, y, z), f)
            # One unknown's lift changes the driver of another, which its step has read without it.
            y = np.where(lift == 0, y + step.h_b0 * (f - free_f), y) if len(y) > 1 else y
            lift -= step.h_b0 * (f - free_f) * (lift != 0)
        if (lasting := self._lasting(step)) is not None:
            push = lift / (step.h / 2)
            mean = (push + lasting) / 2
        else:
            # The scheme's weights on a constant driver, and the time for which pushing has waited.
            weight = step.h_b0 + step.weights[0, step.y_lags :].sum()
            waited = self.later_contact.t - t - step.h
            mean = push = lift / (weight + waited)
        is_lasting = np.abs(push) <= _IMPULSE * self.later_contact.greatest
        self.contact = _Contact(t, push * is_lasting, float(np.abs(push[:, self.space.needed]).max()))
        return Level(t, y, z, f, mean, predictions)


def _follow_obstacles(space: Space, t: float, y: Array, z: Array, lift: Array) -> None:
    """Where one unknown is on an obstacle, z becomes that of the obstacle."""
    equation = space.equation
    for obstacle, side in equation.conditions.sided:
        if not (touches := side * lift > 0).any():
            continue
        if (obstacle, side) in equation.conditions.tied:
            z[:, touches] = space.z_from(t, y)[:, touches]
        else:
            x = [coordinate[touches] for coordinate in space.points(t)]
            z[:, touches] = equation.z_of(obstacle, t, x, np.zeros(len(x[0]), dtype=bool))


def multistep_for(
    driver: Driver, steps: WeightedSteps, law: Law, given: Values | None = None, is_z_read: bool = True
) -> Multistep:
    """The stepper that the equation's conditions call for."""
    if isinstance(driver.space, SplitSpace):
        return AlternatingDirections(driver, steps, law, is_z_read)
    if isinstance(driver.space, SolvedSpace):
        return BackwardDifferences(driver, steps, law)
    if driver.space.equation.conditions.obstacles:
        return ReflectedMultistep(driver, steps, law, given, is_z_read)
    return Multistep(driver, steps, law, given)
