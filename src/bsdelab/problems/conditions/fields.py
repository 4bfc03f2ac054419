"""Obstacles, a domain and events, in the form that the solver computes with."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.keys import SAME_DATE, Interval, state_formulas
from bsdelab.problems.fields import CallableField, Field, most_central, shown_point
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Larger, Smaller, constant
from bsdelab.problems.spec import ProblemSpec

# Relative. Obstacles that touch may seem to cross by this much.
ROUND_OFF = 1e-12
# Where the obstacles are read for a rough picture of the solution, as shares of T.
_TIMES = (0.97, 0.71, 0.43, 0.17)


class Event(NamedTuple):
    """Where X jumps to, and Y just before; either may be left as it is."""

    # By coordinate.
    x: Sequence[Field]
    y: Field | None

    def moved(self, t: float, x: Points, needed: Mask) -> Points:
        return [field.defined(t, x, needed) for field in self.x] or x


class Conditions:
    def __init__(self, spec: ProblemSpec, fields: Mapping[KeyPath, Field]) -> None:
        obstacles = fields.get(("obstacle",)), fields.get(("upper_obstacle",))
        # Those that read other unknowns, each with its side. They are in no `bounds`.
        self.tied = [
            (each, side) for each, side in zip(obstacles, (1, -1), strict=True) if each and each.reads_others
        ]
        self.lower, self.upper = (None if each and each.reads_others else each for each in obstacles)
        self.T = spec.T
        # By coordinate; none without a domain.
        self.intervals = spec.intervals
        self.boundary = _boundary(spec, fields) if self.intervals else None
        # For the lower and the upper end: u_x there, if it reflects X.
        self.slopes = [fields.get(("boundary", side, "u_x")) for side in (0, 1)]
        listed = [
            Event([fields[path] for path, _ in state_formulas(k, event)], fields.get(("events", k, "y")))
            for k, event in enumerate(spec.events or ())
        ]
        # By date, the earliest first; and on one date, in the order in which they happen.
        self.events = {t: [listed[k] for k in indices] for t, indices in spec.dates}
        self.dates = list(self.events)
        self.has_jumps = any(event.x for event in listed)
        # Those that act on dates.
        self.of_events = [field for event in listed for field in (*event.x, event.y) if field is not None]
        # g before it is moved between the obstacles.
        self.stated_terminal = fields.get(("terminal",)) or fields["solution",]

    @property
    def sided(self) -> list[tuple[Field, int]]:
        """The obstacles, each with 1 if Y stays above it, and else -1."""
        return [(field, side) for field, side in ((self.lower, 1), (self.upper, -1)) if field] + self.tied

    @cached_property
    def obstacles(self) -> list[Field]:
        return [field for field, _ in self.sided]

    @property
    def fields(self) -> list[Field]:
        """Those that hold at all times."""
        return [*self.obstacles, *filter(None, [self.boundary, *self.slopes])]

    def __bool__(self) -> bool:
        return bool(self.obstacles or self.intervals or self.events)

    def terminal(self) -> Field:
        g = self.stated_terminal
        for obstacle, is_lower in ((self.lower, True), (self.upper, False)):
            g = g if obstacle is None else _held(g, obstacle, is_lower, self.T)
        return g

    def changed(self, change: Callable[[Field], Field]) -> "Conditions":
        """With the obstacles, and what the events make of Y, in other coordinates."""
        other, changed = copy(self), cache(change)
        other.lower, other.upper = (each and changed(each) for each in (self.lower, self.upper))
        other.tied = [(changed(field), side) for field, side in self.tied]
        vars(other).pop("obstacles", None)
        other.events = {
            t: [event._replace(y=event.y and changed(event.y)) for event in events]
            for t, events in self.events.items()
        }
        other.of_events = list(map(changed, self.of_events))
        return other

    def bounds(self, t: float, x: Points, needed: Mask) -> tuple[Array | float, Array | float]:
        """The two obstacles. Raises if they cross where the process goes."""
        lower = -math.inf if self.lower is None else self.lower.defined(t, x, needed)
        if self.upper is None:
            return lower, math.inf
        upper = self.upper.defined(t, x, needed)
        if self.lower is not None and (cross := needed & (lower - upper > ROUND_OFF * np.abs(upper))).any():
            first = most_central(cross, needed)
            raise self.upper.blame(
                f"is below obstacle by {(lower - upper)[first]:.3g} at t = {t:.4g}, "
                f"x = {shown_point([coordinate[first] for coordinate in x])}; the obstacles must not cross"
            )
        return lower, upper

    def bounds_on(self, t: float, x: Points, needed: Mask, free: Array, fixed: tuple[Any, Any]) -> Any:
        """Those that hold where Y would be `free` without any.

        Only a system's differ from the `fixed` ones.
        """
        return fixed

    def held_by_tied(self, t: float, x: Points, needed: Mask, y: Array) -> Array:
        """The unknowns, moved onto any obstacles that name other unknowns and that they have passed."""
        unbounded = np.full(y.shape, -math.inf), np.full(y.shape, math.inf)
        return np.asarray(y.clip(*self.bounds_on(t, x, needed, y, unbounded)))

    def date_near(self, t: float) -> float | None:
        k = bisect_left(self.dates, t - SAME_DATE * self.T / 2)
        return self.dates[k] if k < len(self.dates) and self.dates[k] <= t + SAME_DATE * self.T / 2 else None

    def states(self, date: float, x: Points, needed: Mask) -> list[Points]:
        """X before each of the date's events, and after the last."""
        states = [x]
        for event in self.events.get(date, ()):
            states.append(event.moved(date, states[-1], needed))
        return states

    def stopped(self, date: float, states: list[Points], needed: Mask, y: Array) -> Array:
        """y just after a date, or the boundary's value where X has jumped out of the domain."""
        for x in states[:0:-1] if self.boundary else ():
            assert self.boundary is not None
            has_left = self.has_left(x)
            y = np.where(has_left, self.boundary.defined(date, x, needed & has_left), y)
        return y

    @property
    def stopping_intervals(self) -> list[Interval]:
        """The domain's. An end that does not stop X counts as infinite."""
        return [
            (-math.inf if self.slopes[0] else low, math.inf if self.slopes[1] else high)
            for low, high in self.intervals
        ]

    def has_left(self, x: Points) -> Mask:
        """Whether X stops there."""
        found = np.zeros(np.shape(x[0]), dtype=bool)
        for coordinate, (low, high) in zip(x, self.stopping_intervals, strict=False):
            found |= (coordinate <= low) | (coordinate >= high)
        return found

    def without_noise(self, g: Array, path: Callable[[float], Points]) -> Array:
        """What the events and the obstacles make of g along given paths: a rough picture of the solution."""
        y = g
        for t in sorted({*self.dates, *(share * self.T for share in _TIMES)}, reverse=True):
            x, before = path(t), y
            for event in reversed(self.events.get(t, ())):
                y = y if event.y is None else event.y(t, x, y, [0 * y] * len(x))
            for obstacle, side in self.sided:
                y = (np.maximum if side > 0 else np.minimum)(y, obstacle(t, x))
            y = np.where(np.isfinite(y), y, before)
        return y


def _boundary(spec: ProblemSpec, fields: Mapping[KeyPath, Field]) -> Field | None:
    """What is paid where X stops. None if both ends reflect it."""
    if not isinstance(spec.boundary, tuple):
        return fields.get(("boundary",)) or fields["solution",]
    lower, upper = (fields.get(("boundary", side)) for side in (0, 1))
    if lower is None or upper is None:
        return lower or upper
    (x0,), switches = spec.x0, (*lower.switches, *upper.switches)
    return CallableField(
        lambda t, x, y, z: np.where(x[0] < x0, lower(t, x), upper(t, x)), lower.blame, switches
    )


def _held(g: Field, obstacle: Field, is_lower: bool, T: float) -> Field:
    def blame(cause: str) -> InputError:
        return g.blame(f"or the obstacle at T {cause}")

    # If the obstacle jumps at T, what Y has met just before counts.
    has_breaks = any(not switch.depends_on("x") for switch in obstacle.switches)
    last = T * (1 - ROUND_OFF) if has_breaks else T
    if not (isinstance(g, FormulaField) and isinstance(obstacle, FormulaField)):
        choose = np.maximum if is_lower else np.minimum
        switches = [*g.switches, *(gap for gap in obstacle.switches if gap.depends_on("x"))]
        switches.append(CallableField(lambda t, x, y, z: g(t, x) - obstacle(last, x), blame))
        # A Python function may have kinks of its own, which must then all be searched for.
        known = tuple(switches) if g.is_formula and obstacle.is_formula else ()
        return CallableField(lambda t, x, y, z: choose(g(t, x), obstacle(last, x)), blame, known)
    bound = obstacle.expression.xreplace({sympy.Symbol("t"): constant(last)})
    if bound == g.expression:
        return g
    return FormulaField((Larger if is_lower else Smaller)(g.expression, bound), blame)
