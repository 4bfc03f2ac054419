"""Alternating directions: the trapezoidal rule on the whole PDE, with a matrix for each axis.

With F = L y + f + push, and P the product of I - θh F_k over the parts of F's Jacobian along the axes,

    P δ = h F(Y_{i+1}),      P ε = h (F(Y_{i+1}) + F(Y_{i+1} + δ))/2 - δ,      Y* = Y_{i+1} + δ + ε.

That is Hundsdorfer and Verwer's scheme, which is of second order whatever P leaves out, such as a mixed
derivative. The push is that of the step before, and is then corrected by the splitting of Ikonen and
Toivanen:

    Y_i = clip(Y* - h push_{i+1}),      push_i = push_{i+1} + (Y_i - Y*)/h.

The push gets the same correction after the first stage too, without which the error is of first order.
On an obstacle's corner it is all on one line of nodes, and that correction would take many steps to find it.
So Y is held there within the step, as it is where X stops.
"""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.implicit import SplitSpace
from bsdelab.expectations.interface import Law, Step
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.stepper import Multistep, WeightedSteps
from bsdelab.stepping.unknowns import z_of_all

# With this θ, what varies fast along one axis is damped in a single step.
_THETA = 0.5 + math.sqrt(3) / 6
# A coefficient may have no value at T, and is read this share of the first step before it.
_BEFORE_T = 1e-6
# Y starts on an obstacle if it is within this share of it.
_TOUCHING = 1e-6
# `longest_step` chooses most of the steps, so the control only guards them, and may be so much looser.
LOOSENESS = 300.0
# With steps of this many times T and the root of that control's rtol, the error is about the rtol asked for.
_STEP_FACTOR = 0.4
# Until this share of T has passed, steps grow only as the root of the time.
_GROWING_SHARE = 1 / 4


def longest_step(elapsed: float, t: float, space: SplitSpace, rtol: float) -> float:
    """For a step that starts at t, and ends `elapsed` after the scheme has started.

    What varies fast along both axes is hardly damped, and the push is slow to find a thin layer. So the first
    step is no longer than diffusion takes to cross a cell, and the steps then at most double. They
    halve again towards t = 0, which damps what the long ones have left in Z.
    """
    T = space.equation.T
    for_error = _STEP_FACTOR * T * math.sqrt(rtol * min(elapsed / T / _GROWING_SHARE, 1))
    return min(for_error, max(space.cell_time, min(elapsed, t) * (1 + 1e-9) / 2))


class AlternatingDirections(Multistep):
    """The later levels serve only to predict, for the control of the steps.

    Without `is_z_read`, z is right only at the levels where the driver or the result needs it.
    """

    def __init__(self, driver: Driver, steps: WeightedSteps, law: Law, is_z_read: bool) -> None:
        super().__init__(driver, steps, law)
        assert isinstance(driver.space, SplitSpace)
        self.space, equation = driver.space, driver.space.equation
        self.driver_reads_z = equation.driver.depends_on("z")
        self.is_z_read = is_z_read or self.driver_reads_z
        self.has_one_jacobian = (
            equation.is_linear
            and all(each.is_autonomous for each in equation.processes)
            and not equation.driver.depends_on("t")
        )
        # The last length of step and the nodes that were held in it, and P⁻¹ for those.
        self._factors: tuple[tuple[float, bytes], Callable[[Array], Array]] | None = None

    def step(self, step: Step, later: Level) -> Level:
        space, t, h, start, shape = self.space, step.t, step.h, later.y.ravel(), later.y.shape
        predictions, (lower, upper) = self.expectations(step, later)[0][:, 2:], map(np.ravel, space.bounds(t))
        has_obstacles = bool(space.equation.conditions.obstacles)
        first_rate = space.generated(min(later.t, space.equation.T - _BEFORE_T * h), start) + later.f.ravel()
        push = self._first_push(t, start, first_rate) if later.push is None else later.push.ravel()
        if space.bounds_vary and later.push is not None:
            # The push on a corner is too large to be left behind where that has moved on.
            push = push.copy()
            push[np.setdiff1d(space.corners(later.t), space.corners(t))] = 0
        corners = space.corners(t)
        corners = corners[push[corners] != 0]
        held, sides = np.append(space.stopping_nodes, corners), np.sign(push[corners])
        solve = self._inverse(step, later, held)

        right = h * (first_rate + push)
        right[held] = np.where(push[held] < 0, upper[held], lower[held]) - start[held]
        y = start + solve(right)
        if has_obstacles:
            y, push = self._pushed(t, y, h)[0], self._pushed(t, y - h * push, h)[1]

        z = z_of_all(space, t, y.reshape(shape)) if self.driver_reads_z else later.z
        rate = space.generated(t, y) + self.driver.values(t, y.reshape(shape), z).ravel()
        right = h * ((first_rate + rate) / 2 + push) - (y - start)
        right[held] = 0
        y = y + solve(right)
        if has_obstacles:
            y, push = self._pushed(t, y - h * push, h)
            # A corner is let go once it would have to be pulled.
            push[corners] = sides * np.maximum(sides * ((y - start)[corners] / h - rate[corners]), 0)

        y = y.reshape(shape)
        z = z_of_all(space, t, y) if self.is_z_read or t == 0 else later.z
        f = self.driver.values(t, y, z)
        return Level(t, y, z, f, push.reshape(shape) if has_obstacles else None, predictions)

    def _pushed(self, t: float, free: Array, h: float) -> tuple[Array, Array]:
        space, rows = self.space, free.reshape(-1, self.space.size)
        lower, upper = space.equation.conditions.bounds_on(
            t, space.points(t), space.needed, rows, space.bounds(t)
        )
        y = np.minimum(np.maximum(rows, lower), upper).ravel()
        return y, (y - free) / h

    def _first_push(self, t: float, y: Array, rate: Array) -> Array:
        """On the corners that Y starts on. Their neighbours would get a push that long outlasts its cause."""
        push, corners = np.zeros(len(y)), self.space.corners(t)
        for bound, side in zip(map(np.ravel, self.space.bounds(t)), (1, -1), strict=True):
            touched = corners[np.isclose(y[corners], bound[corners], rtol=_TOUCHING, atol=0)]
            push[touched] += side * np.maximum(-side * rate[touched], 0)
        return push

    def _inverse(self, step: Step, later: Level, held: Array) -> Callable[[Array], Array]:
        key = step.h, held.tobytes()
        if not (self.has_one_jacobian and self._factors and self._factors[0] == key):
            _, in_y, in_z, _ = self.driver.linearised(step.t)(
                later.y[self.driver.own], later.z[self.driver.own], None
            )
            self._factors = key, self.space.factorised(step.t, _THETA * step.h, in_y, in_z, held)
        return self._factors[1]
