"""One Newton step from the fit, by Monte Carlo on fresh paths.

Around the fit (ỹ, z̃), let a = ∂f/∂y and b = ∂f/∂z. On paths whose W drifts by b, with D = exp ∫a,

    Y0 ≈ E[ D_T g + ∫ D (f - a ỹ - b·z̃) dt - ∫ D z̃ dW ].

The bias is quadratic in the fit's error, and the last term only cuts the variance. a and b are held over each
step, and the first integral is taken by the trapezoidal rule. Jumps add a martingale of their own. Where rare
ones are drawn more often, a step's likelihood ratio L turns the later Y into ỹ + L (Y - ỹ).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.basis import Level
from bsdelab.expectations.regression.forward import Forward, dot
from bsdelab.expectations.regression.jumps import StepJumps, hidden_variance
from bsdelab.expectations.regression.newton.conditions import Rule, applied, rules_at
from bsdelab.expectations.regression.newton.curvature import (
    SNAPSHOT_PATHS,
    Snapshot,
    curved_direction,
    snapshot_spans,
)
from bsdelab.expectations.regression.newton.fit import Fit, driver_on, push_of, terminal_on
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.problems.jumps.drawing import Clocks

# A push of so many standard deviations in one step comes from a feedback that the steps are too long for.
_ASTRAY = 1e4
# For the second order, z is read again at this share of a step's standard deviation.
_DIFFERENCE = 0.25


def integrated_growth(a: Array, h: float) -> Array:
    """The integral of exp(as) from 0 to h."""
    return np.where(np.abs(a * h) > 1e-8, np.expm1(a * h) / a, h)


class _Taken(NamedTuple):
    """Over one step, Y becomes gain - hedge + growth × the later Y. The rules then act on it."""

    gain: Array
    hedge: Array
    growth: Array
    rules: list[Rule]
    y: Array
    # The likelihood ratio of the jumps.
    ratio: Array | float


class Paths:
    """One block of them, along one time grid. The martingale has this `order` in ΔW; 0 leaves it out."""

    def __init__(
        self,
        forward: Forward,
        fits: Sequence[Fit],
        steps: Sequence[Step],
        count: int,
        clocks: Clocks,
        order: int,
        keeps_snapshots: bool = False,
    ) -> None:
        self.forward, (self.fit,), self.steps, self.order = forward, fits, steps, order
        self.x, self.clocks, self.taken = forward.x0.repeat(count, axis=1), clocks, list[_Taken]()
        # a and b of the last step, and the weight of the driver at its end; None where a period has ended.
        self._open: tuple[Array, Array | None, Array] | None = None
        # The sum over the steps of the square of the standard increment along `curved_direction`, less 1.
        self.along_push = np.zeros(count)
        self._discount, self._snapshots = np.ones(count), dict[int, Snapshot]()
        self.hidden_variance = 0.0
        self._spans = snapshot_spans(steps) if keeps_snapshots else {}

    def advance(self, dW: Array) -> None:
        forward, equation, index = self.forward, self.forward.equation, len(self.taken)
        step, x = self.steps[index], forward.inside(self.x)
        t, h = step.t, step.h
        level = self.fit.level_for(index, len(self.steps))
        y, gradient = level.basis.at(level.coefficients, x)
        z = forward.z(t, x, gradient)
        f, a = (each + 0 * y for each in equation.driver.with_slope_at(t, x)(y, z))
        if not math.isfinite((f + a).sum()):
            f, a = driver_on(forward, t, x, y, z), np.nan_to_num(a, posinf=0, neginf=0)
        b = push_of(forward, step, x, y[None], z[None])
        if b is not None and np.abs(b).max() * math.sqrt(h) > _ASTRAY:
            # The estimate is then void. The paths stay near, so that no formula is blamed for overflowing.
            f, b = f * np.nan, 0 * b

        def source(a: Array, b: Array | None) -> Array:
            return np.asarray(f - a * y - (0 if b is None else dot(b, z)))

        if self._open is not None:
            self.taken[-1].gain[...] += self._open[2] * source(*self._open[:2])
        half_growth = np.exp(a * (h / 2))
        weight = integrated_growth(a, h) / (1 if step.ends_period else 2)
        gain = weight * source(a, b)
        hedge = dot(z, dW) if self.order else 0 * y
        if self.order == 2:
            hedge += self._second_order(level, step, x, z, dW)
        self.x, jumps = StepJumps.taken(forward, t, h, self.x, dW if b is None else dW + h * b, self.clocks)
        ratio = jumps.ratio
        if self.order and jumps.drawn:
            hedge = ratio * (hedge + jumps.martingale(level, x, y, gradient)) + (ratio - 1) * half_growth * y
        if index == 0:
            # What the first step's martingale takes out of Z0, and the increment that shows the rest.
            self.first_z, self.first_increment = (self.order > 0) * half_growth[0] * z[:, 0], dW
        is_fitted = self.fit.has_level_at(index, len(self.steps))
        rules = rules_at(equation, step, x, y, is_fitted) if equation.conditions else []
        self.taken.append(_Taken(gain, half_growth * hedge, ratio * half_growth**2, rules, y, ratio))
        self._open = None if step.ends_period else (a, b, ratio * weight)
        if index in self._spans:
            self._set_aside(index, x, y, z, b)
        self._discount = self._discount * self.taken[-1].growth
        if b is not None:
            self._measure_along(b, dW / math.sqrt(h))

    def _set_aside(self, index: int, x: Array, y: Array, z: Array, b: Array | None) -> None:
        discount, x, y, z = (each[..., :SNAPSHOT_PATHS].copy() for each in (self._discount, x, y, z))
        push = None if b is None else b[:, :SNAPSHOT_PATHS].copy()
        self._snapshots[index] = Snapshot(self.steps[index].t, self._spans[index], discount, x, y, z, push)

    def _second_order(self, level: Level, step: Step, x: Array, z: Array, dW: Array) -> Array:
        """Half of ΔW·Γ ΔW, less its mean, with the part of Γ that a move along z shows."""
        unit, length = z / (np.linalg.norm(z, axis=0) + 1e-300), _DIFFERENCE * math.sqrt(step.h)
        beside = self.forward.inside(x + self.forward.noise(step.t, x, length * unit))
        change, along = (level.at(self.forward, step.t, beside)[1] - z) / length, dot(unit, dW)
        return np.asarray(dot(change, dW) * along - dot(change, unit) * (along**2 + step.h) / 2)

    def _measure_along(self, b: Array, xi: Array) -> None:
        direction = curved_direction(b)
        squares = dot(direction, direction)
        self.along_push += np.where(squares > 0, dot(direction, xi) ** 2 / squares - 1, 0)

    def of_unknown(self, k: int) -> "Paths":
        return self

    def values(self, finer: "Paths | None" = None) -> tuple[Array, list[Snapshot]]:
        """Shaped (3, paths): by the policy, from below and from above.

        They may take the martingale of the same paths on `finer` steps. Any has the mean 0, and with that one
        the two differ by little but their bias.
        """
        equation, x = self.forward.equation, self.forward.inside(self.x)
        (g,) = terminal_on(equation, x)
        passes, snapshots = np.array([g] * (3 if equation.conditions else 1)), []
        errors, ratios = [], [each.ratio for each in self.taken]
        for index, (gain, hedge, growth, rules, y, _) in reversed([*enumerate(self.taken)]):
            if finer is not None:
                first, second = finer.taken[2 * index : 2 * index + 2]
                hedge = first.hedge + first.growth * second.hedge
            passes = gain - hedge + growth * passes
            if index in self._snapshots:
                likelihood = math.prod(ratios[:index], start=np.ones(len(y)))
                offset = float(np.average(passes[0] - y, weights=likelihood))
                snapshots.append(self._snapshots[index]._replace(offset=offset))
            if self._spans and self.forward.laws:
                errors.append(passes[0] - y)
            passes = applied(rules, passes)
        if errors:
            self.hidden_variance = hidden_variance(errors[::-1], ratios).item()
        return np.broadcast_to(passes, (3, len(g))), snapshots
