"""Dates, on which the scheme starts again: those of the events, and the jumps of an obstacle in t."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.interface import DatedSpace, Space
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.keys import value_name
from bsdelab.problems.systems.system import groups_of
from bsdelab.stepping.unknowns import z_of_all


def before_date(space: Space, t: float, later: Array) -> tuple[Array, Array]:
    """(y, z) at t, which is just before a date, from y just after it. Each has the axis of unknowns."""
    y, conditions = later.copy(), space.equation.conditions
    for equation, own, others in groups_of(space.equation):
        part, has_events = space.parts[own[0]], equation.conditions.date_near(t) is not None
        if isinstance(part, DatedSpace) and (
            has_events or (equation.d == 1 and equation.conditions.obstacles)
        ):
            rows = later[np.vstack([own, others]).T]
            y[own] = part.transformed_each(t, rows, partial(just_before, equation, t))
        else:
            y[own] = later[own].clip(*equation.conditions.bounds(t, space.points(t), space.needed))
    if conditions.tied:
        fixed = np.full(y.shape, -math.inf), np.full(y.shape, math.inf)
        y = y.clip(*conditions.bounds_on(t, space.points(t), space.needed, y, fixed))
    return y, z_of_all(space, t, y)


def just_before(
    equation: Equation, t: float, x: Points, needed: Mask, later: Callable[[Points | None], Array]
) -> Sampled:
    """Y at these x and at t, which is just before a date. With the first two given, it is a `Change`."""
    conditions = equation.conditions
    date = conditions.date_near(t) or t
    in_x, in_y, states = list[Array](), list[Array](), conditions.states(date, x, needed)
    (value, *others), zero = later(None if states[-1] is x else states[-1]), [np.zeros_like(x[0])] * len(x)
    inputs = {value_name(slot): each for slot, each in enumerate(others)}
    if conditions.intervals and states[-1] is not x:
        sides = zip(states[-1], conditions.intervals, strict=True)
        in_x += [coordinate - end for coordinate, ends in sides for end in ends if math.isfinite(end)]
        value = conditions.stopped(date, states, needed, value)
    for event, state in reversed([*zip(conditions.events.get(date, ()), states, strict=False)]):
        for switch in (each for field in (*event.x, event.y) if field is not None for each in field.switches):
            (in_y if switch.depends_on("y") else in_x).append(switch(date, state, value, zero, **inputs))
        if event.y is not None:
            value = event.y.defined(date, state, needed, value, zero, **inputs)
    if obstacles := [each for each in (conditions.lower, conditions.upper) if each]:
        in_x += [switch(t, x) for field in obstacles for switch in field.switches]
        bounds = conditions.bounds(t, x, needed)
        in_y += [value - bound for bound in bounds if np.ndim(bound)]
        value = value.clip(*bounds)
    return Sampled(value, in_x, in_y)


def on_dates(equation: Equation, times: list[float]) -> list[float]:
    """Steps end a little after each date. Their times are shown as the date itself."""
    shown, dates = np.array(times), equation.dates
    shown[np.searchsorted(times, dates)] = dates
    return list(shown.tolist())


def laws_through_jumps(space: Space, times: Array) -> Callable[[int], Array]:
    """As `space.laws`; on a date, that just after it."""
    assert isinstance(space, DatedSpace)
    conditions, laws = space.equation.conditions, [space.laws(times[:2], math.inf)(0)]
    indices = [int(np.abs(times - t).argmin()) for t in (0, *conditions.dates, times[-1])]
    for (first, last), date in zip(pairwise(indices), [*conditions.dates, None], strict=True):
        laws += map(space.laws_from(laws[-1], times[first : last + 1]), range(1, last - first + 1))
        if date is not None:
            x = conditions.states(date, space.points(date), space.needed)[-1][0]
            laws[-1] = space.law_of(date, x, laws[-1])
    return laws.__getitem__
